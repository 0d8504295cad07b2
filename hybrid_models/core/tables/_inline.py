"""Tables written out in MX operations. CasADi can do that only when a table is made."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import casadi as ca
import numpy as np

from ._reading import grid_sizes, linear_fields, spline_axes


def inline_linear(function: ca.Function, outputs: int) -> ca.Function:
    """The table behind a linear interpolant or its Jacobian, with the same arguments."""
    named = zip(function.name_in(), function.mx_in())
    given = {name: each for name, each in named if name in ("x", "g", "c")}
    own_grid, own_values = (ca.MX(ca.DM(each)) for each in linear_fields(function))
    grids = ca.vertsplit(given.get("g", own_grid), [0, *itertools.accumulate(grid_sizes(function))])
    axes = [(ca.vertcat(grid[0], grid, grid[-1]), 1) for grid in grids]
    value = _spline(given["x"], axes, given.get("c", own_values), outputs)
    return ca.Function("inline_table", list(given.values()), [value])


def inline_spline(function: ca.Function) -> ca.Function:
    """The function ends in a spline, whose coefficients it may first compute from the data."""
    operations = list(map(function.instruction_id, range(function.n_instructions())))
    spline = function.instruction_MX(operations.index(ca.OP_BSPLINE))
    place, coefficients = ca.vec(spline.dep(0)), spline.dep(1)
    axes = [(ca.MX(ca.DM(axis.knots)), axis.degree) for axis in spline_axes(function)]
    first, last = (ca.vcat([knots[end] for knots, _ in axes]) for end in (0, -1))
    on_grid = ca.mmin(ca.logic_and(first <= place, place <= last))
    value = ca.if_else(on_grid, _spline(place, axes, coefficients, spline.nnz()), 0)
    return ca.Function("inline_table", function.mx_in(), [value])


def _spline(
    place: ca.MX, axes: Sequence[tuple[ca.MX, int]], coefficients: ca.MX, outputs: int
) -> ca.MX:
    """Each axis has its knots and its degree. The outermost cells are extrapolated."""
    weights, start, offsets, stride = ca.MX(1), ca.MX(0), np.arange(outputs), outputs
    for x, (knots, degree) in zip(ca.vertsplit(place), axes):
        cell = ca.low(knots[degree : knots.numel() - degree], x)
        nearby = knots.nz[cell + ca.DM(range(1, 2 * degree + 1))] if degree else ca.MX(0, 1)
        weights = ca.vec(weights @ _basis(x, ca.vec(nearby), degree).T)
        start += stride * cell
        offsets = np.add.outer(stride * np.arange(degree + 1), offsets).ravel()
        stride *= knots.numel() - degree - 1
    return ca.reshape(coefficients.nz[start + ca.DM(offsets)], outputs, -1) @ weights


def _basis(x: ca.MX, knots: ca.MX, degree: int) -> ca.MX:
    """De Boor's recursion, from the ``degree`` knots on either side of x."""
    weights = ca.MX(1)
    for order in range(1, degree + 1):
        left, right = knots[degree - order : degree], knots[degree : degree + order]
        passed_on = weights * (x - left) / (right - left)
        weights = ca.vertcat(weights - passed_on, 0) + ca.vertcat(0, passed_on)
    return weights
