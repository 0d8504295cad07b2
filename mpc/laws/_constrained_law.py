"""The linear MPC with constraints on states, on rates, or on several signals at once.

    predict ─▶ examine ─▶ all hold? ─▶ input
       ▲                     │
       └── shortest moves ◀──┘

The first prediction is the plain LQR's. The status is that of the last one, not the solver's.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from hybrid_models.core.arrays import Array
from hybrid_models.reference import extended_arcs
from ocp import Gains

from ..report import Account, Explain, PredictedArc
from ..tracker import ModeConstraints, ModeLimits, Sample, Track, input_columns
from ._arc_model import ArcModel
from ._examination import Examined, Verdict, active, examine, judge
from ._leg import Leg
from ._program import Program
from ._ringing import ringing
from ._rollout import Moves, Rollouts, most_legs
from ._size import refuse_too_large

MOST_ROUNDS = 25
ACCEPTED = 1e-3  # of a tolerance: a prediction that breaks nothing by more is the answer
_ACCEPTED_ON_CURVES = 0.1  # after a correction, where each further digit takes a round
SETTLED = 1e-4  # of the moves: a round that changes them by less is the last
_SETTLED_ON_CURVES = 1e-2  # where those give way: cuts then place the moves no better


class _Judged(NamedTuple):
    examined: list[Examined]
    verdict: Verdict

    @property
    def cost(self) -> float:
        """Beyond that of the plain LQR."""
        return sum(float((each.leg.y**2).sum()) for each in self.examined)


class ConstrainedLaw:
    def __init__(self, gains: Gains, limits: dict[str, ModeLimits], horizon: int) -> None:
        self._gains, self._limits, self.horizon = gains, limits, horizon
        reference, arcs = gains.reference, extended_arcs(gains.reference)
        modes = {arc.mode.name: arc.mode for arc in arcs}
        rows = max(mode.nu + len(limits[name].rows) for name, mode in modes.items())
        numbers = max(2 * horizon**2 * (mode.nx + mode.nu) * mode.nu for mode in modes.values())
        refuse_too_large(horizon, rows, numbers)
        self.constraints = {
            n: ModeConstraints(reference, m, limits[n], gains.dt or 0.0) for n, m in modes.items()
        }
        self.has_curves = not all(kept.flat.all() for kept in self.constraints.values())
        self.has_steps = any(kept.stepped for kept in self.constraints.values())
        self.enough = _ACCEPTED_ON_CURVES if self.has_curves else ACCEPTED
        curved = any(kept.curved.any() for kept in self.constraints.values())
        self.settled_softly = _SETTLED_ON_CURVES if curved else SETTLED
        self.models = [ArcModel(gains, arc.index) for arc in arcs]
        self.most_legs = most_legs(gains, self.models, horizon)
        self._columns = input_columns(reference)

    def too_fast(self) -> list[str]:
        """The constraints whose peaks can fall between the points at which they are read."""
        kept = (self.constraints[arc.mode.name] for arc in extended_arcs(self._gains.reference))
        pairs = enumerate(zip(self.models, kept))
        return [text for k, (m, c) in pairs if c.count for text in ringing(self._gains, k, m, c)]

    def __call__(self, track: Track, sample: Sample) -> tuple[Array, str, Explain]:
        """The input, its status, and how to account for it."""
        predict = Rollouts(self._gains, self.models, track, sample, self.most_legs)
        with np.errstate(all="ignore"):
            examined, verdict = self._best(predict, sample)
        u = self._limits[track.mode.name].clip(examined[0].leg.u[0], sample.previous)
        return u, verdict.status, partial(_account, predict, sample, examined, verdict)

    def _best(self, predict: Rollouts, sample: Sample) -> _Judged:
        examined = self._examine(predict(self.horizon), sample)
        plain = _Judged(examined, judge(examined, sample, solvable=False))
        if plain.verdict.worst <= ACCEPTED:
            return plain
        # The plain LQR may go where no bounded input could, and a tangent from there would mislead.
        best = self._search(predict, sample, plain, self.has_curves and plain.verdict.saturates)
        if self.has_steps and best.verdict.worst <= self.enough:
            # That plan may keep the strict side of a step which it no longer comes near.
            other = self._search(predict, sample, best, flat_first=False)
            usable = other.verdict.status == "ok" and other.verdict.worst <= self.enough
            return other if usable and other.cost < best.cost else best
        return best

    def _search(
        self, predict: Rollouts, sample: Sample, start: _Judged, flat_first: bool
    ) -> _Judged:
        """The last prediction that keeps the constraints; failing that, the last of all."""
        examined, best = start.examined, None
        for number in range(MOST_ROUNDS):
            flat_only = number < flat_first
            program = Program(examined, self._columns, self.horizon, flat_only)
            y, solvable = program.solve(number <= flat_first, self.has_steps)
            if y is None or not math.isfinite(y.sum()):
                break
            examined = self._examine(predict(self.horizon, _by_leg(examined, y)), sample)
            verdict = judge(examined, sample, solvable and not flat_only)
            if best is None or verdict.worst <= 1 or best.verdict.worst > 1:
                best = _Judged(examined, verdict)
            least = SETTLED if solvable else self.settled_softly
            settled = np.linalg.norm(y - program.y) <= least * np.linalg.norm(y)
            mendable = flat_only or (solvable and verdict.status != "ok")
            if verdict.worst <= self.enough or (settled and not mendable):
                break
        return best or start._replace(verdict=start.verdict._replace(status="failed"))

    def _examine(self, legs: Sequence[Leg], sample: Sample) -> list[Examined]:
        return examine(legs, sample, self._limits, self.constraints, self._columns)


def _by_leg(examined: Sequence[Examined], y: Array) -> list[Moves]:
    legs = [each.leg for each in examined]
    parts = np.split(y, np.cumsum([leg.y.size for leg in legs[:-1]], dtype=np.intp))
    return [Moves(leg.sample, part.reshape(leg.y.shape)) for leg, part in zip(legs, parts)]


def _account(
    predict: Rollouts, sample: Sample, examined: Sequence[Examined], verdict: Verdict
) -> Account:
    legs = [each.leg for each in examined]
    arcs = tuple(
        PredictedArc(
            leg.track.arc,
            sample.t + np.append(leg.starts, leg.end),
            np.vstack([leg.states[:, 0], leg.states[-1, -1]]),
            leg.u.copy(),
        )
        for leg in legs
    )
    event_time = _event_time(predict, sample, legs[0])
    return Account(active(examined), verdict.slack, event_time, arcs)


def _event_time(predict: Rollouts, sample: Sample, leg: Leg) -> float | None:
    """If it is beyond the horizon, then under the plain LQR from there on."""
    track = leg.track
    if track.event is None:
        return None
    if not leg.jumps and not track.event.timed:
        samples = len(leg.y) + max(math.ceil((track.latest - sample.t) / track.dt), 0)
        with np.errstate(all="ignore"):
            leg = predict(samples, [Moves(0, np.vstack([leg.y, 0 * leg.y[:1]]))])[0]
    if track.event.timed or not leg.jumps:
        return track.end
    return sample.t + leg.end
