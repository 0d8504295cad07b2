"""True bounds on a table over a box, from its own data.

The extremes of the cells that the box touches hold however wide it is. As it shrinks, the value
and the gradient at its middle take over, with the extremes of the next derivative as their error.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from functools import reduce

import casadi as ca
import numpy as np

from ..expressions import stack
from ..kernels import times
from ..rewriting import called
from ..tables import Table
from ._enclosure import MAYBE, Enclosure, chosen, general, level, unpacked
from ._extremes import Orders, derivatives, orders_of, searched_extremes, stored_extremes
from ._interval import (
    EVERYTHING,
    INFINITY,
    ZERO,
    Interval,
    absolute,
    add,
    around,
    both,
    choose,
    clipped,
    either,
    hull,
    is_point,
    multiply,
    reaches_infinity,
    union,
)

_MOST_CORNERS = 64


def table_enclosures(
    table: Table, place: Sequence[Enclosure], data: ca.SX | Sequence[Enclosure], infinity: ca.SX
) -> list[ca.SX]:
    """An enclosure of each output. ``data`` are the coefficients, if the table takes them."""
    if not isinstance(data, ca.SX):
        return _with_moving_data(table, place, data, infinity)
    given = [ca.SX.sym("place", 6) for _ in place]
    known = data.is_constant() and ca.DM(data).is_regular()
    symbols = ca.SX.sym("data", 0 if known else data.numel())
    if known and data.numel():
        table = _with_coefficients(table, ca.DM(data))
    results = _Box(table, list(map(unpacked, given)), symbols).enclosures()
    # As one call, since CasADi serialises all of a table for each call that it compares.
    outputs, options = [each.packed() for each in results], {"never_inline": True}
    function = ca.Function("table_bounds", [INFINITY, symbols, *given], outputs, options)
    return list(function.call([infinity, symbols if known else data, *(a.packed() for a in place)]))


def _with_coefficients(table: Table, coefficients: ca.DM) -> Table:
    place = ca.MX.sym("place", table.dimensions)
    value = table.function.call([place, ca.reshape(coefficients, table.function.size_in(1))])
    function = ca.Function("table", [place], value, {"never_inline": True})
    return table._replace(function=function, coefficients=coefficients.full().ravel())


class _Box:
    def __init__(self, table: Table, place: Sequence[Enclosure], data: ca.SX) -> None:
        self._table, self._place, self._data = table, place, data.elements()
        self._grid = [Interval(*map(ca.SX, axis.edges[[0, -1]])) for axis in table.axes]
        self._sides = [a.value for a in place]
        if not table.extrapolates:
            self._sides = list(map(clipped, self._sides, self._grid))
        self._radii = [(high - low) / 2 for low, high in self._sides]
        first, last = (_cells(table)(ca.vcat(ends)) for ends in zip(*self._sides))
        if table.coefficients is None:
            found = searched_extremes(table.axes, data, first, last)
        else:
            found = stored_extremes(table.axes, table.coefficients, first, last)
        least, greatest = (
            ca.vertsplit(half, table.function.nnz_out()) for half in ca.vertsplit_n(found, 2)
        )
        self._extremes = dict(zip(derivatives(table.axes), map(Interval, least, greatest)))
        self._kinked = [
            ca.SX(0) if axis.repeats < axis.degree else first[index] != last[index]
            for index, axis in enumerate(table.axes)
        ]

    def enclosures(self) -> list[Enclosure]:
        value, gradient = self._ranges()
        finite = value.high - value.low < math.inf  # data that overflow give NaN even outside
        if not self._table.extrapolates:
            pairs = [(a.value, grid) for a, grid in zip(self._place, self._grid)]
            leaves = either(*(either(x.low < g.low, x.high > g.high) for x, g in pairs))
            outside = either(*(either(x.high < g.low, x.low > g.high) for x, g in pairs))
            value = choose(outside, ZERO, choose(leaves, union(value, ZERO), value))
        else:
            leaves = ca.SX(0)
        infinite = either(*(reaches_infinity(a.value) for a in self._place))
        results = []
        for output in range(self._table.function.nnz_out()):
            slopes = [multiply(_entry(g, output), a.slope) for g, a in zip(gradient, self._place)]
            bounds = _entry(value, output)
            wild = either(infinite, 1 - finite[output])
            undefined = level(wild, both(*(is_point(a.value) for a in self._place)))
            bounds = choose(wild, EVERYTHING, bounds)
            results.append(general(self._place, bounds, reduce(add, slopes), leaves, undefined))
        return results

    def _ranges(self) -> tuple[Interval, list[Interval]]:
        """Of the value and of each entry of the gradient, as columns with a row per output."""
        table, axes = self._table, range(self._table.dimensions)
        middle = ca.vcat([low + radius for (low, _), radius in zip(self._sides, self._radii)])
        at_middle, jacobian = _tangent(table)(middle, stack(self._data))
        gradient = []
        for i in axes:
            bends = (absolute(self._within_cells(i, j)).high * self._radii[j] for j in axes)
            coarse = self._within_cells(i)
            fine = clipped(around(jacobian[:, i], sum(bends)), coarse)
            gradient.append(choose(self._kinked[i], coarse, fine))
        reach = sum(absolute(g).high * radius for g, radius in zip(gradient, self._radii))
        value = around(at_middle, reach)
        if table.extrapolates and 2**table.dimensions <= _MOST_CORNERS:
            # Within one cell a linear table has its extremes at the corners, and flat is flat.
            corners = itertools.product(*self._sides)
            exact = hull(*(ca.vcat(called(table.function, [*at, *self._data])) for at in corners))
            value = choose(either(*self._kinked), value, exact)
        return clipped(value, self._within_cells()), gradient

    def _within_cells(self, *along: int) -> Interval:
        """A derivative's extremes. Beyond the grid they spread with the distance, in cells."""
        orders: Orders = orders_of(self._table.axes, *along)
        if orders not in self._extremes:
            return hull(ca.SX.zeros(self._table.function.nnz_out()))
        low, high = self._extremes[orders]
        beyond = _overshoots(self._table, self._sides)
        growth = reduce(times, [1 + 2 * far for far, n in zip(beyond, orders) if not n], ca.SX(1))
        extra = (high - low) * (growth - 1) / 2
        return Interval(low - extra, high + extra)


def _entry(columns: Interval, row: int) -> Interval:
    return Interval(columns.low[row], columns.high[row])


def _overshoots(table: Table, sides: Sequence[Interval]) -> list[ca.SX]:
    if not table.extrapolates:
        return [ca.SX(0)] * table.dimensions
    overshoots = []
    for (low, high), edges in zip(sides, (axis.edges for axis in table.axes)):
        before = (edges[0] - low) / float(edges[1] - edges[0])
        after = (high - edges[-1]) / float(edges[-1] - edges[-2])
        overshoots.append(ca.fmax(0, ca.fmax(before, after)))
    return overshoots


def _cells(table: Table) -> ca.Function:
    """From a place to the number of its cell along each axis."""
    place, options = ca.MX.sym("place", table.dimensions), {"lookup_mode": "binary"}
    cells = [ca.low(ca.MX(ca.DM(a.edges)), place[i], options) for i, a in enumerate(table.axes)]
    return ca.Function("cells", [place], [ca.vcat(cells)], {"never_inline": True})


def _tangent(table: Table) -> ca.Function:
    """From a place and the data to the value and the Jacobian."""
    place, *data = table.function.mx_in()
    value = ca.vec(table.function(place, *data))
    outputs = [value, ca.densify(ca.jacobian(value, place))]
    flat = ca.vec(data[0]) if data else ca.MX.sym("data", 0)
    return ca.Function("tangent", [place, flat], outputs, {"never_inline": True})


def _with_moving_data(
    table: Table, place: Sequence[Enclosure], data: Sequence[Enclosure], infinity: ca.SX
) -> list[ca.SX]:
    """A table is linear in its data: f(x, c + δ) = f(x, c) + f(x, δ).

    f(x, δ) is no greater than the greatest δ that bears on the box, times what extrapolation adds.
    The slope gains f(x, c′), which is bounded in the same way.
    """
    sides = [a.value for a in place]
    first, last = (_cells(table)(ca.vcat(ends)) for ends in zip(*sides))
    growth = reduce(times, [1 + 2 * far for far in _overshoots(table, sides)])

    def greatest(entries: ca.SX) -> ca.SX:
        outputs = table.function.nnz_out()
        found = searched_extremes(table.axes, entries, first, last)
        return ca.mmax(ca.vertsplit_n(found, 2)[1][:outputs])

    parts, errors = [], []
    for ranges in ([a.value for a in data], [a.slope for a in data]):
        low, high = map(ca.vcat, zip(*ranges))
        finite = high - low < math.inf
        middle = ca.if_else(finite, (low + high) / 2, 0)
        parts.append(map(unpacked, table_enclosures(table, place, middle, infinity)))
        errors.append(growth * greatest(ca.if_else(finite, (high - low) / 2, math.inf)))
    steepest = [2 * a.degree / np.diff(np.unique(a.edges)).min() for a in table.axes]
    stirred = errors[0] * sum(float(s) * absolute(a.slope).high for s, a in zip(steepest, place))
    steps = greatest(ca.vcat([a.steps for a in data]))
    undefined = greatest(ca.vcat([a.undefined for a in data])) > 0
    unknown, results = Enclosure(EVERYTHING, EVERYTHING, MAYBE, MAYBE), []
    for held, changing in zip(*parts):
        value = Interval(held.value.low - errors[0], held.value.high + errors[0])
        low, high = (s + c for s, c in zip(held.slope, changing.value))
        slope = Interval(low - errors[1] - stirred, high + errors[1] + stirred)
        unsure = either(steps, held.steps, changing.steps, 1 - (slope.high - slope.low < math.inf))
        wild = either(undefined, 1 - (value.high - value.low < math.inf))
        results.append(chosen(wild, unknown, Enclosure(value, slope, unsure, held.undefined)))
    return [result.packed() for result in results]
