"""The grid and the data of CasADi's tables, each read as a tensor-product B-spline.

CasADi has no call that returns them. They are taken from the labelled form of its serialisation.
"""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca
import numpy as np

from ..arrays import Array

_REAL = np.dtype([("tag", "S1"), ("value", "<f8")])
_WHOLE = np.dtype([("tag", "S1"), ("value", "<i8")])


class Axis(NamedTuple):
    """The first and the last of the ``knots`` each stand ``degree`` + 1 times."""

    knots: Array
    degree: int

    @property
    def size(self) -> int:
        """How many coefficients lie along it."""
        return len(self.knots) - self.degree - 1

    @property
    def edges(self) -> Array:
        """Of its cells, which are empty at a repeated knot."""
        return self.knots[self.degree : -self.degree]

    @property
    def repeats(self) -> int:
        """The most that an inner knot stands. If that is the degree, the table has kinks."""
        return int(np.unique(self.edges, return_counts=True)[1].max())


class Table(NamedTuple):
    """``function`` takes the place, and then the coefficients if the table has none of its own.

    Those run through the outputs first, then along the first axis. Outside its grid a table is
    zero, unless it ``extrapolates`` its outermost cells.
    """

    function: ca.Function
    axes: list[Axis]
    coefficients: Array | None
    extrapolates: bool

    @property
    def dimensions(self) -> int:
        return len(self.axes)


def read_table(function: ca.Function) -> Table | None:
    """None for another function, and for a table with a step or a gap in it."""
    try:
        if function.class_name() == "LinearInterpolant":
            table = _linear(function)
        elif function.is_a("MXFunction") and _is_one_spline(function):
            table = _spline(function)
        else:
            return None
    except ValueError:
        return None
    size = function.nnz_out() * np.prod([axis.size for axis in table.axes])
    own = np.zeros(0) if table.coefficients is None else table.coefficients
    complete = function.nnz_in() + len(own) == table.dimensions + size
    return (
        table if complete and np.isfinite(own).all() and all(map(_is_plain, table.axes)) else None
    )


def linear_table(function: ca.Function) -> Table | None:
    """The table behind a linear interpolant or its Jacobian, if the place is its only argument."""
    try:
        table = _linear(function)
    except ValueError:
        return None
    complete = table.coefficients is not None and function.nnz_in() == table.dimensions
    return table if complete else None


def grid_sizes(function: ca.Function) -> list[int]:
    """Of a linear interpolant whose grid is an argument."""
    return list(map(int, np.diff(_Labelled(function).wholes("Interpolant::offset"))))


def linear_fields(function: ca.Function) -> tuple[Array, Array]:
    """A linear interpolant's grids, end to end, and its values. Either is empty if an argument."""
    fields = _Labelled(function)
    return fields.reals("Interpolant::grid"), fields.reals("Interpolant::values")


def spline_axes(function: ca.Function) -> list[Axis]:
    """Of an MX function with one spline in it."""
    return _axes(_Labelled(function))


def _is_one_spline(function: ca.Function) -> bool:
    operations = list(map(function.instruction_id, range(function.n_instructions())))
    if operations != [ca.OP_INPUT] * function.n_in() + [ca.OP_BSPLINE, ca.OP_OUTPUT]:
        return False
    spline = function.instruction_MX(function.n_in())
    in_order = [function.instruction_input(k)[0] for k in range(function.n_in())]
    return spline.n_dep() == function.n_in() and in_order == sorted(set(in_order))


def _is_plain(axis: Axis) -> bool:
    if axis.degree < 1 or axis.size <= axis.degree:
        return False
    clamped = axis.knots[0] == axis.edges[0] and axis.knots[-1] == axis.edges[-1]
    return bool(clamped and axis.edges[0] < axis.edges[1] and axis.edges[-2] < axis.edges[-1]) and (
        axis.repeats <= axis.degree
    )


def _linear(function: ca.Function) -> Table:
    fields = _Labelled(function)
    grids = np.split(fields.reals("Interpolant::grid"), fields.wholes("Interpolant::offset")[1:-1])
    axes = [Axis(np.pad(grid, 1, mode="edge"), 1) for grid in grids]
    values = fields.reals("Interpolant::values")
    return Table(function, axes, values if values.size else None, extrapolates=True)


def _axes(fields: _Labelled) -> list[Axis]:
    offsets, degrees = (fields.wholes(f"BSplineCommon::{name}") for name in ("offset", "degree"))
    return list(map(Axis, np.split(fields.reals("BSplineCommon::knots"), offsets[1:-1]), degrees))


def _spline(function: ca.Function) -> Table:
    fields = _Labelled(function)
    # The spline's derivatives, where it has cached them, stand between its knots and its data.
    own = fields.reals("BSpline::coeffs", last=True) if function.n_in() == 1 else None
    return Table(function, _axes(fields), own, extrapolates=False)


class _Labelled:
    """A vector stands after its label as "VJ", its length, and a tag and eight bytes per entry."""

    def __init__(self, function: ca.Function) -> None:
        nibbles = np.frombuffer(function.serialize({"debug": True}).encode(), np.uint8) - ord("a")
        self._bytes = (nibbles[::2] + 16 * nibbles[1::2]).astype(np.uint8).tobytes()

    def reals(self, label: str, last: bool = False) -> Array:
        return np.array(self._vector(label, _REAL, last), dtype=float)

    def wholes(self, label: str) -> list[int]:
        return list(map(int, self._vector(label, _WHOLE, False)))

    def _vector(self, label: str, entry: np.dtype[np.void], last: bool) -> Array:
        head = f"{label}VJ".encode()
        start = (self._bytes.rindex if last else self._bytes.index)(head) + len(head)
        count = int.from_bytes(self._bytes[start : start + 8], "little")
        return np.frombuffer(self._bytes, entry, count, start + 8)["value"]
