"""What the simulator makes of a solution.

Each arc is run twice with its guards armed: once from every planned node, which gives the plan's
path and the error of each interval, and once from its start alone, as a user would run it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hybrid_models import Event, HybridSystem
from hybrid_models.core.arrays import Array, Indices
from hybrid_models.core.integrators import Accuracy
from hybrid_models.core.polynomials import PolynomialPath
from hybrid_models.simulation import Replay, Replayed, Script
from hybrid_models.system import JumpModel

from ..transcription import NOISE, BoundPhase, Motion, Role, Scales, Transcription
from ._signals import through_nodes

DRIFT_FACTOR = 10
_STIFF = 300.0  # an interval with this many time constants is quicker by implicit steps


class Crossing(NamedTuple):
    """``jump`` fires unplanned at ``sigma``; if ``by_drift``, only when the arc is run whole."""

    jump: JumpModel
    sigma: float
    by_drift: bool


class Followed(NamedTuple):
    """One phase's share of the two runs of its arc."""

    path: PolynomialPath
    edges: Indices
    defects: Array
    drift: float
    crossings: list[Crossing]
    lateness: float
    failure: str


@dataclass
class ArcFollower:
    """Follows the arcs in their order."""

    transcription: Transcription
    system: HybridSystem
    w: Array
    motion: Motion
    scales: Scales
    tolerance: float
    implicit: bool = False
    passed: Sequence[int] = ()

    def follow(
        self, phases: Sequence[BoundPhase], entered_by: Event | None, ended_by: Event | None
    ) -> list[Followed]:
        script = self._script(phases, entered_by)
        script = script if ended_by is None else script._replace(last_input=ended_by.u)
        sizes = self.scales.phases[phases[0].number].arguments[: script.mode.nx]
        replay = Replay(self.system, script, self._accuracy(phases, script), sizes)
        anchored, free = replay.follow(self.passed, True), replay.follow(self.passed, False)
        self.passed = anchored.passed
        defects, drifts = (
            np.nan_to_num(
                np.abs(run.reached - script.states[1:]) / sizes, nan=np.inf, posinf=np.inf
            ).max(axis=1)
            for run in (anchored, free)
        )
        firings, lateness = self._unplanned(phases[-1], script, anchored)
        by_drift = not (firings or lateness) and drifts.max() <= DRIFT_FACTOR * self.tolerance
        if by_drift:
            firings, lateness = self._unplanned(phases[-1], script, free)
        followed, first = [], 0
        for phase in phases:
            mesh, last = self.transcription.layout.slots[phase.number].mesh, phase is phases[-1]
            own, nodes = (
                slice(first, first + mesh.intervals),
                slice(first, first + mesh.intervals + 1),
            )
            times, first = script.times[nodes], own.stop
            path = through_nodes(
                mesh, times, script.states[nodes], script.inputs[own], anchored.steps[own]
            )
            inside = [(jump, t) for jump, t in firings if t <= times[-1] or last]
            firings, length = firings[len(inside) :], times[-1] - times[0] or 1.0
            crossings = [
                Crossing(j, min((t - times[0]) / length, 1.0), by_drift) for j, t in inside
            ]
            failure = "" if np.isfinite(defects[own]).all() else anchored.failure
            errors = defects[own], float(drifts[own].max())
            followed.append(Followed(*path, *errors, crossings, lateness if last else 0.0, failure))
        return followed

    def _script(self, phases: Sequence[BoundPhase], entered_by: Event | None) -> Script:
        problem, slots, nx = (
            self.transcription.problem,
            self.transcription.layout.slots,
            phases[0].mode.nx,
        )
        times, states, inputs = [np.zeros(1)], [self.w[slots[phases[0].number].x[:1, :nx]]], []
        for phase in phases:
            own, part = slots[phase.number], self.motion.phases[phase.number]
            times.append(times[-1][-1] + part.duration * own.mesh.breaks[1:])
            states.append(self.w[own.x[own.mesh.edge_points[1:], :nx]])
            inputs.append(part.inputs.pieces)
        # A clock that nothing reads would only cost digits.
        start = (
            problem.t0 + self.motion.start(phases[0].number)
            if any(phase.boundary.reads_time for phase in phases)
            else 0.0
        )
        until, length = phases[-1].until, max(times[-1][-1], 1e-3 * self.motion.durations.sum())
        overrun = max(DRIFT_FACTOR * self.tolerance * length, 8 * np.spacing(abs(start)))
        tables = np.concatenate(times), np.concatenate(states), np.concatenate(inputs)
        overrun *= until is not None and not until.commanded
        return Script(phases[0].mode, start, entered_by, *tables, part.last_input, overrun)

    def _accuracy(self, phases: Sequence[BoundPhase], script: Script) -> Accuracy:
        slots, scales = self.transcription.layout.slots, self.scales.phases
        stiff = any(
            scales[p.number].decay * slots[p.number].mesh.widths.mean() > _STIFF for p in phases
        )
        self.implicit |= stiff
        rounding = np.spacing(abs(script.start)) / (script.times[-1] or 1.0)
        atol = max(min(1e-9 if stiff else 1e-10, 1e-3 * self.tolerance), 1e-14, 0.1 * rounding)
        return Accuracy(1e-13, float(atol), "radau" if stiff else "dop853")

    def _unplanned(
        self, last: BoundPhase, script: Script, run: Replayed
    ) -> tuple[list[tuple[JumpModel, float]], float]:
        """The unplanned firings, and how late the planned one is if it is not in time."""
        end, firings = float(script.times[-1]), run.firings
        if not script.overrun:
            # Whether a guard that ends within rounding of zero fires is a matter of chance.
            sizes = self.scales.phases[last.number].path
            close = [
                j
                for j, at in run.armed
                if not j.guard_reads_input
                and at.value < NOISE * sizes[last.numbers(j, Role.CLEAR)[0]]
            ]
            return firings + [(jump, end) for jump in close], 0.0
        if last.ending.planned is not None:
            return _before_the_end(last, script, firings)
        # An input that varies can dip through the guard, however accurately the arc is followed.
        steered = last.until is not None and last.until.guard_reads_input
        near = end - (1 if steered and script.inputs[-1, 1:].any() else 1e2) * script.overrun
        for count, (jump, t) in enumerate(firings):
            if jump is last.until and t >= near:
                return firings[:count], (t - end) * (t < end - script.overrun)
        return firings, 0.0 if firings else np.inf


def _before_the_end(
    last: BoundPhase, script: Script, firings: list[tuple[JumpModel, float]]
) -> tuple[list[tuple[JumpModel, float]], float]:
    """Likewise on contacts, where any guard may set off the event, since all are then decided."""
    end = float(script.times[-1])
    for count, (jump, t) in enumerate(firings):
        due = jump in last.ending.zeros and t >= end - 1e2 * script.overrun
        # Ahead of a step of the input, another guard would be an event of its own.
        early = last.timed_event and last.until is not None and jump is not last.until.trigger
        if due or t >= end - script.overrun * (not early):
            return firings[:count], (t - end) * (t < end - script.overrun)
    return firings, 0.0 if firings else np.inf
