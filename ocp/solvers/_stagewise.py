"""An interior-point method whose Newton steps come from the Riccati recursion.

``_stages`` sorts a program into stages, ``_barrier`` states its Newton system, ``_riccati`` solves
that, and ``_stepping`` decides how far to go. An iteration's work is linear in the stages.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hybrid_models.core.arrays import Array

from ._barrier import Barrier, Iterate
from ._program import Bounds, Fidelity
from ._scaling import Scaled
from ._solution import Options, Progress, Solution, Start
from ._stages import Stages
from ._stepping import Stepper

_TOLERANCE = 1e-9
_MOST_ITERATIONS = 400
_PATIENCE = 30  # iterations in which the error must halve
_MOST_BY_GAUSS_NEWTON, _GAUSS_NEWTON_PATIENCE = 40, 4
_NEAR = 1e-2  # a violation
_SOLVED, _INFEASIBLE = "Solve_Succeeded", "Infeasible_Problem_Detected"
_LARGE_MULTIPLIER = 100.0
_MU_PER_ERROR = 1e-4  # a barrier far below the error leaves the iterate stuck at its limits
VIOLATION_PER_ACCURACY = 3e-3


class _Opening(NamedTuple):
    """How far inside its bounds a solve starts, the least slack of its rows, and its barrier."""

    push: float
    slack: float
    mu: float


_OPENINGS = {
    Start.COLD: _Opening(1e-2, 1e-2, 1e-2),
    Start.NEAR: _Opening(1e-2, 1e-2, 1e-6),
    Start.WARM: _Opening(1e-2, 1e-2, 1e-8),
}
# A robot's guess breaks the limits on its forces. With such slack the first steps pass them by.
_BOLD = _Opening(1e-2, 10.0, 1e-3)


class _Errors(NamedTuple):
    stationarity: float
    violation: float
    complementarity: float
    gain: float  # what another step like the last could take off the cost, in whatever units


class Stagewise:
    """Built once for a structure. Its units may differ from one solve to the next."""

    def __init__(self, stages: Stages) -> None:
        self._stages, self._program = stages, stages.program

    @np.errstate(all="ignore")
    def solve(
        self,
        scaled: Scaled,
        start: Array | Solution,
        rows: Bounds,
        progress: Progress | None,
        options: Options,
        kind: Start,
        accuracy: float,
    ) -> Solution:
        """Of IPOPT's ``options`` it reads ``tol`` and ``max_iter``.

        Gauss-Newton steps gain the last digits slowly, so with those it aims only at ``accuracy``.
        """
        barrier = Barrier(scaled, scaled.row_bounds(rows), self._stages)
        is_bold = kind is Start.COLD and self._program.is_costly
        point = _first_iterate(barrier, start, _BOLD if is_bold else _OPENINGS[kind])
        tolerance = float(options.get("tol", _TOLERANCE))
        stepper = Stepper(barrier, point)
        most = min(int(options.get("max_iter", _MOST_ITERATIONS)), _MOST_ITERATIONS)
        fidelity = Fidelity.SKETCH if self._program.is_costly else Fidelity.EXACT
        past: list[float] = []  # the greatest error of each iterate
        costs: list[float] = []  # of each that is about feasible
        while True:
            if progress is not None:
                excess = max(np.abs(point.c).max(), point.g.max(initial=0.0))
                progress(len(past), float(point.f * scaled.row_units[-1]), float(excess))
            point.evaluation.fidelity = fidelity = _raised(fidelity, point, past)
            stationarity = barrier.stationarity(point)
            errors = _errors(point, stationarity, stepper.last_change)
            goals = self._goals(point, tolerance, accuracy)
            past.append(max(errors.stationarity, errors.violation, errors.complementarity))
            costs.append(point.f if errors.violation < 10 * _NEAR else np.inf)
            is_spent = len(past) > most or (
                _has_stalled(past, _PATIENCE) and not _is_falling(costs)
            )
            if status := _verdict(point, errors, goals, is_spent):
                break
            error = max(errors.stationarity, errors.violation * point.cost_unit)
            least_mu = max(goals.complementarity / 10, _MU_PER_ERROR * error)
            following = stepper.step(point, stationarity, least_mu)
            if following is None:
                is_feasible = errors.violation < _NEAR**3
                status = "Search_Direction_Becomes_Too_Small" if is_feasible else _INFEASIBLE
                break
            point = following
            if (
                self._program.is_costly
                and stepper.was_full
                and _is_all_but_done(point, errors, goals)
            ):
                past.append(past[-1])
                status = _SOLVED
                break
        multipliers = scaled.own_multipliers(*barrier.multipliers(point.y, point.z))
        w = scaled.placed(np.clip(point.v, *scaled.bounds))
        return Solution(status, len(past) - 1, w, *multipliers, "stagewise")

    def _goals(self, point: Iterate, tolerance: float, accuracy: float) -> _Errors:
        if not self._program.is_costly:
            return _Errors(tolerance, tolerance, tolerance * min(point.cost_unit, 1.0), np.inf)
        # The cost is off by about the square of the first, and by the sum of the second.
        cost = min(abs(point.f), 1.0)
        stationarity = 0.05 * accuracy**0.5 * cost
        products = accuracy * cost / max(len(point.s), 1)
        violation = max(VIOLATION_PER_ACCURACY * accuracy, tolerance)
        least = max(stationarity, tolerance), violation, max(products, tolerance / 1e3)
        return _Errors(*least, gain=max(0.1 * accuracy * cost, tolerance / 1e3))


def _first_iterate(barrier: Barrier, start: Array | Solution, opening: _Opening) -> Iterate:
    """Each slack is raised to where it meets the barrier with its multiplier, if that is known."""
    scaled = barrier.scaled
    y, z = np.zeros(scaled.program.rows), np.zeros(len(barrier.is_bound))
    if isinstance(start, Solution):
        y, z = barrier.split(*scaled.multipliers(start))
        start = start.w
    least = np.minimum(opening.mu / z, np.where(barrier.is_bound, opening.push, opening.slack))
    point = barrier.at(barrier.inside(scaled.point(start), least), y, least, z)
    s = np.where(barrier.is_bound, -point.g, np.maximum(np.abs(point.g), least))
    return replace(point, s=s, z=np.maximum(z, opening.mu / s))


def _raised(fidelity: Fidelity, point: Iterate, past: list[float]) -> Fidelity:
    """Each level serves until its own error would slow the method."""
    if len(past) > _MOST_BY_GAUSS_NEWTON or _has_stalled(past, _GAUSS_NEWTON_PATIENCE):
        return Fidelity.EXACT
    return max(fidelity, Fidelity.GAUSS_NEWTON) if point.misses.max() < _NEAR else fidelity


def _errors(point: Iterate, stationarity: Array, change: Array) -> _Errors:
    """Those that multipliers enter are relative to them, where these are large."""
    mean = (np.abs(point.y).sum() + point.z.sum()) / (len(point.y) + len(point.z))
    size = max(1.0, mean / _LARGE_MULTIPLIER)
    slopes = np.abs(stationarity)
    gain = float(slopes @ np.abs(change))
    return _Errors(slopes.max() / size, point.misses.max(), point.mu / size, gain)


def _verdict(point: Iterate, errors: _Errors, goals: _Errors, is_spent: bool) -> str:
    """Nothing, if it is to go on."""
    if not (point.is_finite and np.isfinite(errors).all()):
        return "Invalid_Number_Detected"
    if all(error <= goal for error, goal in zip(errors, goals)):
        return _SOLVED
    return "Maximum_Iterations_Exceeded" if is_spent else ""


def _is_all_but_done(point: Iterate, before: _Errors, goals: _Errors) -> bool:
    """A full step from so near the optimum needs no more derivatives to vouch for it."""
    was_near = before.stationarity <= 3 * goals.stationarity and before.gain <= goals.gain
    return was_near and point.misses.max() <= goals.violation and point.mu <= goals.complementarity


def _has_stalled(errors: list[float], patience: int) -> bool:
    """The first iterations do not count: they find the multipliers, and the error rises."""
    earlier = errors[patience:-patience]
    return bool(earlier) and min(errors[-patience:]) > min(earlier) / 2


def _is_falling(costs: list[float]) -> bool:
    """On a long way down a winding valley, the errors do not fall until the end."""
    recent, earlier = min(costs[-_PATIENCE:]), min(costs[-2 * _PATIENCE : -_PATIENCE])
    return recent < earlier - 1e-3 * abs(recent)
