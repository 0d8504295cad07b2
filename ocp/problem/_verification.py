"""Check a solved problem against the simulator's integrator and event finder."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hybrid_models import Arc
from hybrid_models.core.arrays import Array
from hybrid_models.core.integrators import Accuracy, StepFailure, Stepper, follow_input, integrate
from hybrid_models.core.polynomials import PolynomialPath, constant_piece
from hybrid_models.simulation import GuardWatch, TooIntricate, UndefinedGuard
from hybrid_models.trajectory import dense

from ..transcription import BoundPhase, Refinement, Slots, Transcription

_SAMPLES = 16  # parts of each interval in which constraints are examined
_MOST_STEPS_PER_INTERVAL = 2000
_EDGE = 0.02  # the share of a phase, at each end, in which touching a guard is not an event
_TOUCH = 1e-6  # how deep such a touch may go
DRIFT_FACTOR = 10


@dataclass
class Findings:
    """Errors in states are relative to 1 + |x|; the arrays go by path condition."""

    arc: Arc
    defect: float  # worst gap at the end of an interval
    drift: float  # worst gap when the whole arc is run from its start
    excess: Array  # worst violation between nodes
    where: Array  # its σ
    size: Array  # the residual's largest magnitude
    events: list[tuple[int, float]] = field(default_factory=list)  # unplanned: condition and σ
    enabled: dict[int, tuple[float, float]] = field(default_factory=dict)  # σ of `when` round each


class Fault(NamedTuple):
    """Why a plan fails its check: in which phase, and which path condition (None: the flow)."""

    phase: int
    condition: int | None
    words: str


def examine(
    transcription: Transcription, w: Array, refinements: Sequence[Refinement]
) -> list[Findings]:
    """The findings on each phase of an aligned w."""
    parts = zip(transcription.phases, transcription.layout.slots, refinements)
    with np.errstate(all="ignore"):
        return [_examine_phase(phase, slots, w, refinement) for phase, slots, refinement in parts]


def _examine_phase(phase: BoundPhase, slots: Slots, w: Array, refinement: Refinement) -> Findings:
    n, nx = phase.intervals, phase.mode.nx
    x, u, p = w[slots.x], w[slots.u], w[slots.parameters]
    start, duration = w[slots.start], max(w[slots.duration], 0.0)
    times = start + duration * w[slots.sigma]
    path, nodes, gaps, crossings = _integrate_intervals(phase, times, x, u, p)
    scale = 1 + np.abs(x).max(axis=0)
    if phase.timed_event:
        step = constant_piece(np.r_[x[-1], u[-1]])
        path = PolynomialPath(np.r_[path.times, path.end], [*path.pieces, step])
        nodes[-1] += 1
    arc = Arc(phase.mode, path, nodes=np.array(nodes))

    k = np.repeat(np.arange(n), _SAMPLES + 1)
    sigma = (k + np.tile(np.linspace(0, 1, _SAMPLES + 1), n)) / n
    arguments = w[slots.arguments(np.arange(n), np.arange(n))][k]
    arguments[:, :nx], arguments[:, -2] = path.sample(start + duration * sigma)[:, :nx], sigma
    values, enabled = phase.path_values.batch(len(k), arguments)
    values = _with_peaks(np.nan_to_num(values, nan=1e300).reshape(n, _SAMPLES + 1, len(phase.path)))
    excess = np.zeros_like(values)
    for number, condition in enumerate(phase.path):
        imposed = refinement.imposed(number, condition, sigma)
        if phase.reads(condition.residual, phase.rates):
            imposed = imposed & (k < n - 1)
        residual = np.abs(values[:, number]) if condition.equality else values[:, number]
        excess[:, number] = np.where(imposed, np.maximum(residual, 0), 0)
    found = Findings(
        arc,
        float((gaps / scale).max()),
        _drift(phase, arc, p, scale) if np.isfinite(gaps).all() else math.inf,
        excess.max(axis=0),
        sigma[excess.argmax(axis=0)],
        np.abs(values).max(axis=0),
    )
    first_guard = len(phase.path) - len(phase.model.jumps)
    for index, t in crossings:
        number, at = first_guard + index, (t - start) / duration
        edge = sigma >= at if at > 0.5 else sigma <= _EDGE
        depth = max(_TOUCH, 10 * float(gaps.max()))
        if min(at, 1 - at) > _EDGE or values[edge, number].max(initial=0) > depth:
            found.events.append((number, at))
            off = sigma[enabled[:, index] == 0]
            found.enabled[number] = off[off < at].max(initial=0), off[off > at].min(initial=1)
            behind = (sigma >= at - 1 / (n * _SAMPLES)) & (sigma <= found.enabled[number][1])
            found.excess[number] = values[behind, number].max(initial=0)
            found.where[number] = at
    return found


def _with_peaks(values: Array) -> Array:
    """A row per sample, each local maximum raised to the top of the parabola through it.

    Through equally spaced a, m, b, the top is m + (b − a)² / (8 (2m − a − b)).
    """
    before, middle, after = values[:, :-2], values[:, 1:-1], values[:, 2:]
    peaks = (middle > before) & (middle > after) & (middle < 1e100)
    middle += np.where(peaks, (after - before) ** 2 / (8 * (2 * middle - before - after)), 0.0)
    return values.reshape(values.shape[0] * values.shape[1], values.shape[2])


def _integrate_intervals(
    phase: BoundPhase, times: Array, x: Array, u: Array, p: Array
) -> tuple[PolynomialPath, list[int], Array, list[tuple[int, float]]]:
    """Run each interval from its own node, then tilt it to meet the next one.

    Returns that path, its breaks that are nodes, the gaps that were closed and the guards crossed.
    """
    stepper = Stepper(phase.model.ode, p, Accuracy(), times[0])
    watch, nx = GuardWatch(phase.model, stepper), phase.mode.nx
    watch.begin(watch.readings(times[0], x[0], u[0], 1e-13), ())
    breaks, pieces, nodes = [times[0]], [], [0]
    gaps, crossings = np.zeros_like(x[1:]), []
    for k, width in enumerate(np.diff(times).tolist()):
        stepper.x[:], stepper.origin = x[k], times[k]
        stepper.hold(u[k])
        steps: list[Array] = []
        ends, reach = [0.0], width
        try:
            while ends[-1] < width and len(steps) < _MOST_STEPS_PER_INTERVAL:
                room = width - ends[-1]
                h = stepper.advance(ends[-1], min(room, reach))
                try:
                    crossing = watch.search()
                except TooIntricate:
                    reach = h / 8
                    continue
                if crossing is not None:
                    crossings.append((crossing[1], times[k] + ends[-1] + crossing[0] * h))
                    watch.begin(
                        watch.readings(times[k] + ends[-1] + h, stepper.x_next, u[k], 0), ()
                    )
                steps.append(stepper.piece.copy())
                ends.append(width if h == room else ends[-1] + h)
                stepper.accept()
        except (StepFailure, UndefinedGuard):
            pass
        gap = x[k + 1] - stepper.x
        gaps[k] = np.abs(gap) if ends[-1] == width else math.inf
        if ends[-1] < width or not width:  # a straight line stands in, so that it can be looked at
            ends, steps, gap = [0.0, 1.0], [constant_piece(np.r_[x[k], u[k]])], x[k + 1] - x[k]
        for step, a, b in zip(steps, ends, ends[1:]):
            step[0, :nx] += gap * (a / ends[-1])
            step[1, :nx] += gap * ((b - a) / ends[-1])
        breaks += [*(times[k] + end for end in ends[1:-1]), times[k + 1]]
        pieces += steps
        nodes.append(len(pieces))
    return PolynomialPath(breaks, pieces), nodes, gaps, crossings


def _drift(phase: BoundPhase, arc: Arc, p: Array, scale: Array) -> float:
    stepper, nx = Stepper(phase.model.ode, p, Accuracy(), 0.0), phase.mode.nx
    stepper.x[:] = arc.x[0]
    path = dense(arc).path
    most = 100 + 10 * len(path.pieces)
    run = integrate(
        stepper,
        path.start,
        path.end,
        lambda t: follow_input(stepper, path, slice(nx, None), t),
        lambda state, steps: steps > most,
    )
    return float((np.abs(run.sample(arc.t)[:, :nx] - arc.x) / scale).max())


def faults_of(
    phase: BoundPhase, found: Findings, tolerance: float, constraint_tolerance: float
) -> list[Fault]:
    start, duration = found.arc.t[0], found.arc.duration
    faults = []
    # Below 1e-9 the drift comes from the arc's own instability, which no finer step removes.
    drifts = found.drift > DRIFT_FACTOR * tolerance and found.defect > 1e-9
    if found.defect > tolerance or drifts:
        error = f"{found.defect:.1e} per interval and {found.drift:.1e} over the arc"
        faults.append(
            Fault(phase.number, None, f"{phase.name} departs from the simulated flow by {error}")
        )
    crossed = dict(reversed(found.events))
    for number, condition in enumerate(phase.path):
        when = f"at t = {start + duration * found.where[number]:.6g} in {phase.name}"
        allowed = constraint_tolerance * (1 if condition.equality else found.size[number]) + 1e-7
        if number in crossed and condition.guard is not None:
            faults.append(
                Fault(
                    phase.number,
                    number,
                    f"jump {condition.guard.jump.name!r} fires unplanned {when}",
                )
            )
        elif found.excess[number] > (
            allowed if condition.guard is None else DRIFT_FACTOR * tolerance
        ):
            by = f"by {found.excess[number]:.2g} between nodes"
            faults.append(
                Fault(phase.number, number, f"'{condition.text}' is violated {by} {when}")
            )
    return faults
