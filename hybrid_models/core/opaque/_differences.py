"""Finite differences, where a function has no derivatives or its range ends; and the shapes that
CasADi expects of a derivative."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import casadi as ca
import numpy as np

from ..arrays import Array
from ._workspace import sizes

Evaluation = Callable[[Array], "Array | None"]  # None where the function fails

_STEPS = [10.0**-k for k in range(3, 16)]  # of the argument's magnitude, or of 1 if that is larger
_CONVERGED, _ROUGHLY, _EPSILON = 1e-7, 1e-3, math.ulp(1.0)


class _Agreement(NamedTuple):
    """How far a ``slope`` is from the estimate before it."""

    relative: float
    gap: float
    slope: Array


def slope_by(evaluate: Evaluation, point: Array, value: Array, index: int) -> Array | None:
    """The derivative by one argument; None if the function fails on both sides of it.

    The argument's scale is unknown, so the step shrinks until two estimates agree, or until
    rounding makes them agree less.
    """
    at, level = float(point[index]), _largest(value)
    if math.isinf(at):  # a bound that is not there
        return np.zeros_like(value)
    reach = max(abs(at), 1.0)
    slope, bend, agreements = None, math.inf, list[_Agreement]()
    for step in ((at + share * reach) - at for share in _STEPS):
        if (found := _estimate(evaluate, point, value, index, step)) is None:
            continue
        earlier, earlier_bend, slope, bend = slope, bend, found[0], _largest(found[1])
        if earlier is None:
            continue
        gap = _largest(slope - earlier) + _EPSILON * level / step
        size = _largest(slope) + level / reach
        # Steps that span a whole bump agree on a slope of zero, but keep their bend.
        resolved = bend <= earlier_bend / 5 + _ROUGHLY * size * step + 4 * _EPSILON * level
        if resolved and gap <= _CONVERGED * size:
            return slope
        agreements.append(_Agreement(gap / size if resolved and size else math.inf, gap, slope))
        best = min(agreements, key=lambda each: each.relative)
        if best.relative <= _ROUGHLY and all(each is not best for each in agreements[-2:]):
            return best.slope
    # Where the slope is nothing but noise, no two estimates agree, and the long steps damp it.
    rough = [each for each in agreements if each.relative <= _ROUGHLY] or agreements
    return min(rough, key=lambda each: each.gap).slope if rough else slope


def secant(evaluate: Evaluation, point: Array, index: int) -> tuple[Array, Array] | None:
    """The central difference over the longest of the steps, and the size to judge it by."""
    if math.isinf(reach := max(abs(float(point[index])), 1.0)):
        return None
    step = _STEPS[0] * reach * (np.arange(len(point)) == index)
    ahead, behind = evaluate(point + step), evaluate(point - step)
    if ahead is None or behind is None:
        return None
    slope = (ahead - behind) / (2 * step[index])
    return slope, np.abs(slope) + np.abs(ahead) / reach


def _estimate(
    evaluate: Evaluation, point: Array, value: Array, index: int, step: float
) -> tuple[Array, Array] | None:
    """The slope of the parabola through three values, and their second difference."""

    def rise(distance: float) -> Array | None:
        moved = point.copy()
        moved[index] += distance
        there = evaluate(moved)
        return None if there is None or np.isnan(there).any() else there - value

    ahead, behind = rise(step), rise(-step)
    if ahead is not None and behind is not None:
        return (ahead - behind) / (2 * step), ahead + behind
    near, step = (ahead, step) if behind is None else (behind, -step)
    if near is None or (far := rise(2 * step)) is None:
        return None
    return (4 * near - far) / (2 * step), far - 2 * near


def _largest(values: Array) -> float:
    return max(map(abs, values.tolist()), default=0.0)


def shapes_of_derivative(function: ca.Function, reverse: bool, directions: int) -> ca.Function:
    """A function with the derivative's inputs and outputs, each of which depends on all."""
    inputs = [function.sparsity_in(i) for i in range(function.n_in())]
    outputs = [function.sparsity_out(i) for i in range(function.n_out())]
    seeds, results = (
        [ca.repmat(shape, 1, directions) for shape in shapes]
        for shapes in ((outputs, inputs) if reverse else (inputs, outputs))
    )
    unread = [ca.Sparsity(*shape.shape) for shape in outputs]
    given = [ca.SX.sym("given", shape) for shape in (*inputs, *unread, *seeds)]
    total = ca.sum1(ca.veccat(*given))
    return ca.Function("shapes", given, [ca.SX(shape, total) for shape in results])


def is_differences(function: ca.Function) -> bool:
    return bool(
        function.class_name() in ("CentralDiff", "ForwardDiff", "BackwardDiff", "Smoothing")
    )


def filled(derivative: ca.Function, shapes: ca.Function, first_seed: int) -> ca.Function:
    """With zeros for the seeds and results that it leaves out, which an SX graph takes for NaN."""
    (inputs, outputs), (full_inputs, full_outputs) = sizes(derivative), sizes(shapes)
    if inputs[first_seed:] == full_inputs[first_seed:] and outputs == full_outputs:
        return derivative
    given = derivative.mx_in()[:first_seed] + shapes.mx_in()[first_seed:]
    results = derivative.call(given)
    results = [ca.project(result, shapes.sparsity_out(i)) for i, result in enumerate(results)]
    return ca.Function(derivative.name(), given, results)
