"""What the user gets for an attempt: a plan."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hybrid_models import Arc, Event, Trajectory
from hybrid_models.core.integrators import Accuracy
from hybrid_models.core.polynomials import POWERS, PolynomialPath, constant_piece
from hybrid_models.reference import NotPeriodic, advances_per_period
from hybrid_models.system import bound_model
from hybrid_models.trajectory import Provenance

from ..attempts import Attempt, Attempts
from ..checking import Examined, Fault, Kind
from ..plan import Plan, Violation
from ..transcription import NOISE, BoundPhase, Transcription
from ._costates import costates_of
from ._meshing import goal

# Of a phase's duration. A step of the input that chooses the mode after a landing or a stop comes
# this much sooner, so that it is there even if the plan's drift makes the event early.
_LEAST_LEAD, _MOST_LEAD = 1e-7, 3e-6


@dataclass(frozen=True, eq=False)
class Outcome:
    """``cost_error`` is the estimate of automatic meshes. ``refusal`` is the solver's status, if it
    failed on the problem that was refined for the faults."""

    attempt: Attempt
    examined: Examined
    faults: Sequence[Fault]
    cost_error: float | None = None
    refusal: str = ""

    @property
    def reasons(self) -> list[str]:
        """Why it is not verified."""
        words = [fault.words for fault in self.faults]
        if self.cost_error is not None and self.cost_error > goal(self.attempt):
            off = (
                f"still by {self.cost_error:.1e}"
                if self.cost_error < np.inf
                else "by an unknown amount"
            )
            words.append(
                f"the intervals could not be refined further, and the cost may be off {off}"
            )
        if self.refusal:
            words.append(f"the solver failed on the problem refined for that ({self.refusal})")
        return words

    @property
    def only_unstable(self) -> bool:
        """Whether all that is wrong is what feedback is for."""
        drifts = sum(fault.kind is Kind.DRIFT for fault in self.faults)
        return 0 < drifts == len(self.reasons) - bool(self.refusal)


def as_plan(attempts: Attempts, outcome: Outcome, failure: str = "") -> Plan:
    """``failure`` says why the solver did not converge, if it did not."""
    attempt, examined = outcome.attempt, outcome.examined
    problem, findings, motion = attempts.built.problem, examined.findings, examined.motion
    trajectory, bound = _trajectory(attempt.transcription, examined), bound_model(examined.system)
    rates = [
        bound.jump(e.jump).read_guard(e.time, e.x_before, e.u, bound.p)[1] for e in examined.events
    ]
    violations, unplanned = [], []
    for phase, found, duration in zip(problem.phases, findings, motion.durations.tolist()):
        start = problem.t0 + motion.start(phase.number)
        for i in np.flatnonzero(found.excess).tolist():
            at, amount = float(start + duration * found.where[i]), float(found.excess[i])
            violation = Violation(phase.path[i].text, phase.number, at, amount)
            violations.append((amount / found.allowed[i], violation))
        unplanned += [(c.jump.jump.name, start + duration * c.sigma) for c in found.crossings]
    faults = [failure] if failure else outcome.reasons
    return Plan(
        trajectory,
        examined.cost if abs(examined.cost) < 1e100 else attempt.cost,
        motion.durations,
        float(attempt.excess.max(initial=0.0)),
        max(float(found.defects.max()) for found in findings),
        max(found.drift for found in findings),
        max(violations)[1] if violations else None,
        tuple(unplanned),
        np.array(rates),
        (*faults, *_faults_of_clock(attempts, examined, trajectory, sound=not faults)),
        attempt.solution.status,
        attempts.iterations,
        attempts.solves,
        attempts.seconds,
        outcome.cost_error,
        None if failure else costates_of(attempt, examined),
        attempt.solution.solver,
    )


def _trajectory(transcription: Transcription, examined: Examined) -> Trajectory:
    """The arcs and events; after a jump at the very end, one more arc of no length."""
    problem, events = transcription.problem, examined.events
    ended = zip(problem.arcs(), [*events, None])
    arcs = [_arc(transcription, examined, phases, event) for phases, event in ended]
    if len(events) == len(arcs):
        last = events[-1]
        u = arcs[0].u[0] if problem.closure is not None else np.zeros(last.jump.target.nu)
        path = PolynomialPath([last.time, last.time], [constant_piece(np.r_[last.x_after, u])])
        arcs.append(Arc(last.jump.target, path))
    accuracy = Accuracy(method="radau" if examined.implicit else "dop853")
    noise = {
        name: NOISE * size
        for phase, scales in zip(problem.phases, transcription.scales.phases)
        for name, size in zip(phase.mode.state_names, scales.arguments.tolist())
    }
    return Trajectory(examined.system, arcs, events, Provenance(accuracy, noise=noise))


def _arc(
    transcription: Transcription,
    examined: Examined,
    phases: Sequence[BoundPhase],
    event: Event | None,
) -> Arc:
    """Of phases that meet in knots. Its rows are the edges of their intervals."""
    w, slots = examined.w, [transcription.layout.slots[phase.number] for phase in phases]
    times, pieces, rows = [w[[slots[0].start]]], [], [np.zeros(1, dtype=np.intp)]
    for phase, own in zip(phases, slots):
        found = examined.findings[phase.number]
        breaks = w[own.start] + w[own.duration] * found.path.times[1:-1]
        times.append(np.append(np.minimum(breaks, w[own.end]), w[own.end]))
        pieces.append(found.path.pieces)
        rows.append(rows[-1][-1] + found.edges[1:])
    path, nodes = (
        PolynomialPath(np.concatenate(times), np.concatenate(pieces)),
        np.concatenate(rows),
    )
    if event is not None and (phase.ending.steps or (event.u != w[own.last_input]).any()):
        drift = sum(found.drift for found in examined.findings[: phase.number + 1])
        lead = min(max(3 * drift, _LEAST_LEAD), _MOST_LEAD) * w[own.duration] * (not event.timed)
        last_interval = path.times[-1] - path.times[nodes[-2]]
        path = _with_a_step(path, event, min(lead, last_interval / 2))
        nodes[-1] = len(path.pieces)
    path = PolynomialPath(transcription.problem.t0 + path.times, path.pieces)
    return Arc(phase.mode, path, not any(own.mesh.degree for own in slots), nodes=nodes)


def _with_a_step(path: PolynomialPath, event: Event, lead: float) -> PolynomialPath:
    """With the event's input for the last ``lead`` seconds, which may be none."""
    times, pieces, nx = path.times, path.pieces, len(event.x_before)
    last, start = constant_piece(np.r_[event.x_before, event.u]), times[-1] - lead
    if start < times[-1]:
        count = int(np.searchsorted(times, start))
        share = (start - times[count - 1]) / (times[count] - times[count - 1])
        times, pieces = np.append(times[:count], start), pieces[:count].copy()
        pieces[-1] *= (share**POWERS)[:, None]
        last[0, :nx] = pieces[-1, :, :nx].sum(axis=0)
        last[1, :nx] = event.x_before - last[0, :nx]
    return PolynomialPath(np.append(times, path.times[-1]), np.concatenate([pieces, last[None]]))


def _faults_of_clock(
    attempts: Attempts, examined: Examined, trajectory: Trajectory, sound: bool
) -> list[str]:
    """The rows make the state repeat, but not the system's time dependence.

    That is only examined on a trajectory that is otherwise ``sound``.
    """
    problem, length = attempts.built.problem, float(examined.motion.durations.sum())
    guessed = float(attempts.request.guess.durations.sum())
    if (rounding := float(np.spacing(abs(problem.t0)))) > 1e-3 * max(length, 1e-6 * guessed):
        return [
            f"times near t0 are {rounding:.1e} s apart, too coarse for a plan of {length:.1e} s"
        ]
    if problem.closure is None:
        return []
    if length < 1e-6 * guessed and length < 1e-6 * attempts.request.own_guess().durations.sum():
        return ["the period shrank to zero; give the duration a lower bound"]
    if sound and trajectory.events and any(p.boundary.reads_time for p in problem.phases):
        found = advances_per_period(trajectory)
        return [found.reason] if isinstance(found, NotPeriodic) else []
    return []
