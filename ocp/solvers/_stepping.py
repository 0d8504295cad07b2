"""From one iterate of the stage-wise solver to the next.

The first try is bold: Mehrotra's predictor and corrector choose the barrier, and a step passes if
it is not worse than a recent iterate in both cost and violation. Where that gets nowhere, ever more
cautious tries follow, which damp the step and meet the linearised constraints only in part.
"""

from __future__ import annotations

from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hybrid_models.core.arrays import Array

from ._barrier import Barrier, Direction, Iterate
from ._program import Fidelity


class _Caution(NamedTuple):
    """The δ of the constraints, and the least that is added to the Hessian's diagonal."""

    delta: float
    damping: float


_CAUTIONS = [
    _Caution(1e-8, 0.0),
    _Caution(1e-8, 0.0),
    _Caution(1e-6, 1e-2),
    _Caution(1e-4, 1e-1),
    _Caution(1e-2, 1.0),
    _Caution(1.0, 1e2),
]
_WORTH_TAKING = 0.03  # of a full step
_MOST_HALVINGS, _MOST_CRAWLS, _REMEMBERED = 4, 5, 4
_FIRST_SHIFT, _MOST_SHIFT = 1e-4, 1e12
_MOST_USES = 5  # of one Gauss-Newton Hessian
_CENTRED = 0.05  # of the cost: the least that the products s z add up to, far from feasibility
_TO_BOUNDARY = 0.995
_SMALL_STEP, _SMALL_MISS = 1e-3, 1e-6  # within these, only rounding and curvature make it worse
_FAR_FROM_CENTRE = 1e10


class _Merits(NamedTuple):
    violation: float
    cost: float
    logs: float

    def beats(self, other: _Merits, mu: float) -> bool:
        gain = other.cost - self.cost - mu * (other.logs - self.logs)
        return self.violation < (1 - 1e-5) * other.violation or gain > -1e-14 * abs(other.cost)


def _merits(point: Iterate) -> _Merits:
    return _Merits(float(point.misses.sum()), point.f, float(np.log(point.s).sum()))


class Stepper:
    """For one solve from ``first``."""

    def __init__(self, barrier: Barrier, first: Iterate) -> None:
        self._barrier, self._shift = barrier, 0.0
        self._curvature, self._uses = np.zeros(0), 0
        self.was_full = False  # the last step: undamped, and all but whole
        self._crawls = 0  # steps in a row that were not worth taking
        self.last_change: Array = np.ones(len(first.v))  # of the variables, by a full step
        # In scaled units a step that more than doubles the violation has left the model's range.
        self._most_violation = max(2 * _merits(first).violation, 10.0)
        self._recent: deque[_Merits] = deque(maxlen=_REMEMBERED)

    def step(self, point: Iterate, stationarity: Array, least_mu: float) -> Iterate | None:
        """None if no try gets anywhere, or none has for several steps."""
        self._recent.append(_merits(point))
        curvature = self._curvature_at(point)
        best, longest = None, 0.0
        for tries, caution in enumerate(_CAUTIONS):
            if not self._factorised(point, curvature, caution):
                break
            mu, direction = self._direction(point, stationarity, least_mu, is_bold=not tries)
            following, length = self._searched(point, stationarity, direction, mu)
            if length > longest:
                best, longest, self.last_change = following, length, direction.v
            if length >= _WORTH_TAKING:
                break
            self._recent = deque([self._recent[-1]], maxlen=_REMEMBERED)
        self._uses *= longest > 0.5
        self.was_full = longest > 0.9 and not self._shift
        self._crawls = self._crawls + 1 if longest < _WORTH_TAKING else 0
        return best if self._crawls <= _MOST_CRAWLS else None

    def _curvature_at(self, point: Iterate) -> Array:
        """Gauss-Newton's is no more than an estimate, so it serves for as long as it does well."""
        if point.evaluation.fidelity is Fidelity.EXACT or self._uses <= 0:
            self._curvature, self._uses = self._barrier.curvature(point), _MOST_USES
        self._uses -= 1
        return self._curvature

    def _factorised(self, point: Iterate, curvature: Array, caution: _Caution) -> bool:
        """With the least shift, to a factor of ten, that makes the step a minimum."""
        self._barrier.weigh(point, curvature, caution.delta)
        shift = caution.damping * point.cost_unit
        while not self._barrier.factorise(shift):
            shift = max(8 * shift, self._shift / 3) or _FIRST_SHIFT * point.cost_unit
            if shift > _MOST_SHIFT:
                return False
        self._shift = shift
        return True

    def _direction(
        self, point: Iterate, stationarity: Array, least_mu: float, is_bold: bool
    ) -> tuple[float, Direction]:
        """With the barrier that it aims at."""
        barrier, count = self._barrier, max(len(point.s), 1)
        # Far from the constraints, a barrier that is slight beside the cost blocks every step.
        floor = _CENTRED * abs(point.f) / count * min(point.misses.max(), 1.0)
        mu = max(point.mu, floor)
        if not (is_bold and len(point.s)):
            return mu, barrier.direction(point, stationarity, mu)
        probe = barrier.direction(point, stationarity, 0.0)
        primal, dual = _reach(point.s, probe.s, 1.0), _reach(point.z, probe.z, 1.0)
        reached = (point.s + primal * probe.s) @ (point.z + dual * probe.z) / (point.s @ point.z)
        mu = min(mu, max(mu * float(reached) ** 3, floor, least_mu))
        return mu, barrier.direction(point, stationarity, mu - primal * dual * probe.s * probe.z)

    def _searched(
        self, point: Iterate, stationarity: Array, direction: Direction, mu: float
    ) -> tuple[Iterate | None, float]:
        """The first acceptable iterate along it, and the share of the step that leads there."""
        length = _reach(point.s, direction.s, max(_TO_BOUNDARY, 1 - mu))
        is_small = np.abs(direction.v).max() < _SMALL_STEP
        for halvings in range(_MOST_HALVINGS + 1):
            trial = self._moved(point, direction, length, mu)
            if self._passes(trial, mu) or (is_small and trial.misses.max() < _SMALL_MISS):
                return trial, length
            if trial.is_finite and halvings in (0, 2):
                corrected, share = self._corrected(point, stationarity, trial, length, mu)
                if self._passes(corrected, mu):
                    return corrected, share
            length /= 2
        return None, 0.0

    def _corrected(
        self, point: Iterate, stationarity: Array, trial: Iterate, length: float, mu: float
    ) -> tuple[Iterate, float]:
        """A step that also takes back what the constraints' curvature did to the ``trial``."""
        gaps = point.g + point.s
        c, missed = trial.c - (1 - length) * point.c, trial.g + trial.s - (1 - length) * gaps
        shifted = replace(point, c=point.c + c / length, g=point.g + missed / length)
        direction = self._barrier.direction(shifted, stationarity, mu)
        length = min(length, _reach(point.s, direction.s, max(_TO_BOUNDARY, 1 - mu)))
        return self._moved(point, direction, length, mu), length

    def _moved(self, point: Iterate, direction: Direction, length: float, mu: float) -> Iterate:
        z = point.z + _reach(point.z, direction.z, max(_TO_BOUNDARY, 1 - mu)) * direction.z
        v, y, s = (old + length * new for old, new in zip((point.v, point.y, point.s), direction))
        trial = self._barrier.at(v, y, s, z)
        # A limit that has room to spare needs no slack to say how much.
        s = np.where((-trial.g > 0.1 * s) & ~self._barrier.is_bound, -trial.g, s)
        return replace(
            trial, s=s, z=np.clip(z, mu / _FAR_FROM_CENTRE / s, mu * _FAR_FROM_CENTRE / s)
        )

    def _passes(self, trial: Iterate, mu: float) -> bool:
        merits = _merits(trial)
        is_near = trial.is_finite and merits.violation <= self._most_violation
        return is_near and all(merits.beats(other, mu) for other in self._recent)


def _reach(values: Array, changes: Array, share: float) -> float:
    """How much of the ``changes`` takes at most that ``share`` of any of the values."""
    worst = float((-changes / values).max(initial=0.0))
    return min(1.0, share / worst) if worst > 0 else 1.0
