"""The Jacobian of a linear table. CasADi's hides its steps, and its own derivatives are wrong:
NaN in an SX graph, and otherwise zero, even across the axes or by the data."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import casadi as ca
import numpy as np

from ..arrays import Array
from ._inline import inline_linear
from ._reading import Table, linear_table


def slopes(jacobian: ca.Function, arguments: Sequence[ca.SX]) -> list[ca.SX]:
    """The outputs of a function of the class LinearInterpolantJac."""
    if (table := linear_table(jacobian)) is not None:
        return [_from_differences(table, arguments[0])]
    inline = inline_linear(jacobian, jacobian.size1_out(0))
    given = inline.mx_in()
    by_place = ca.densify(ca.jacobian(inline(*given), given[0]))
    function = ca.Function("table_slopes", given, [by_place], {"never_inline": True})
    others = [ca.SX.zeros(jacobian.sparsity_out(i)) for i in range(1, jacobian.n_out())]
    return [function(*arguments[: len(given)]), *others]


def looked_up(grid: Iterable[float], values: Iterable[float], places: ca.SX) -> ca.SX:
    table = ca.interpolant("lookup", "linear", [list(map(float, grid))], list(map(float, values)))
    return ca.vcat([table(place) for place in places.nonzeros()])


def cell_numbers(grid: Array, places: ca.SX) -> ca.SX:
    cells = ca.floor(looked_up(grid, range(len(grid)), places))
    return ca.fmin(ca.fmax(cells, 0), len(grid) - 2)


def _from_differences(table: Table, place: ca.SX) -> ca.SX:
    """Each column is a linear table of differences, which is read at the number of a cell."""
    grids, columns = [axis.edges for axis in table.axes], []
    values = np.reshape(np.asarray(table.coefficients), (-1, *map(len, grids)), order="F")
    for index, grid in enumerate(grids):
        gaps = np.diff(grid).reshape(-1, *[1] * (len(grids) - 1 - index))
        rises = np.diff(values, axis=index + 1) / gaps
        rises = rises.take(range(len(grid)), index + 1, mode="clip")  # a grid needs two points
        counted, at = list(grids), ca.SX(place)
        counted[index], at[index] = np.arange(float(len(grid))), cell_numbers(grid, place[index])
        columns.append(ca.interpolant("slopes", "linear", counted, rises.ravel(order="F"))(at))
    return ca.hcat(columns)
