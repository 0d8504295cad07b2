"""A planned event of a contact system, put to the simulator's own decision.

The contacts choose the next mode under the input of the moment. Where the phase's last input would
not give the planned mode, the input steps at the event: to the next phase's first one, or to the
nearest that leaves no doubt.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import casadi as ca
import numpy as np

from hybrid_models import Event, HybridSystem, SimulationError
from hybrid_models.core.arrays import Array
from hybrid_models.core.expressions import stack
from hybrid_models.mechanics import Decision, Heading, PlannedJump, Precision, umpire_of
from hybrid_models.system import bound_model

from ..transcription import BoundPhase, PhaseScales, Role, Scales, Table, Transcription

_FIRMNESSES = (3e-2, 3e-3, 3e-4, 3e-5)  # of what the inputs can do to a force or an acceleration
_KNOWN = 1e-10  # of a state's size, as in a run
_ROUNDING = 1e-9  # of what the inputs can do to a constraint


class Ruling(NamedTuple):
    """``objection`` says what the contacts do instead of the planned jump, if they do."""

    event: Event
    objection: str = ""


def rulings_on(
    transcription: Transcription,
    system: HybridSystem,
    w: Array,
    events: Sequence[Event],
    scales: Scales,
    tolerance: float,
) -> list[Ruling]:
    """Each of the ``events`` comes with its phase's last input."""
    problem, rulings = transcription.problem, []
    for (*_, phase), event in zip(problem.arcs(), events):
        if (planned := phase.ending.planned) is None or not np.isfinite(w).all():
            rulings.append(Ruling(event))
            continue
        own, following = scales.phases[phase.number], problem.following(phase)
        found = _judged(system, planned, event, own, tolerance)
        if following is not None and len(event.u) and (found.objection or event.timed):
            point = w[transcription.end_arguments[following.number][0]]
            u = _firm(planned, following, point, scales.phases[following.number].arguments)
            found = _judged(system, planned, replace(event, u=u), own, tolerance)
        rulings.append(found)
    return rulings


def _judged(
    system: HybridSystem, planned: PlannedJump, event: Event, scales: PhaseScales, tolerance: float
) -> Ruling:
    catalogue, sizes = planned.source.catalogue, scales.arguments[: len(event.x_before)]
    try:
        decision = _decision(system, planned, event, sizes, scales.duration)
    except SimulationError as error:
        return Ruling(event, f"have no solution ({str(error).split('. ')[0]})")
    if decision.change is None:
        return Ruling(event, "stay as they are")
    made = catalogue.jump(decision.change)
    if planned.jump.undecided:
        return Ruling(replace(event, jump=made, x_after=decision.x))
    if decision.target != planned.target.pattern:
        return Ruling(event, f"make the jump {made.name!r}")
    if not (off := (np.abs(decision.x - event.x_after) / sizes).max()) <= tolerance:
        return Ruling(event, f"make the jump {made.name!r}, to a state that is off by {off:.1e}")
    return Ruling(event)


def _decision(
    system: HybridSystem, planned: PlannedJump, event: Event, sizes: Array, seconds: float
) -> Decision:
    umpire, model = umpire_of(system), planned.source
    assert umpire is not None
    point = event.time, event.x_before, event.u
    now = umpire.instant(*point, Precision(_KNOWN, _KNOWN * sizes))
    flow = model.ode.flow(*point, bound_model(system).p)[0]
    heading = Heading(seconds, seconds * flow, 0 * event.u)
    # A plan may also change contacts that do not feel the one whose guard fires.
    everywhere = event.timed or not planned.jump.undecided
    return umpire.decide(now, model.mode, planned.jump.trigger, everywhere, heading)


_tables: WeakKeyDictionary[PlannedJump, Table] = WeakKeyDictionary()


def _rooms(planned: PlannedJump, phase: BoundPhase) -> Table:
    """What chooses the mode of that phase, then the user's limits on its inputs."""
    if planned not in _tables:
        demands = phase.timed(stack([demand.room for demand in planned.choosing]))
        limits = [-c.residual for c in phase.path if c.role is Role.CONSTRAINT]
        limits += [c.residual for c in phase.path if c.role is Role.CONSTRAINT and c.equality]
        rooms = stack([demands, *limits])
        slopes = ca.vec(ca.densify(ca.jacobian(rooms, phase.model.u)).T)
        _tables[planned] = Table(phase.arguments, demands, stack(limits), slopes)
    return _tables[planned]


def _firm(planned: PlannedJump, phase: BoundPhase, start: Array, scales: Array) -> Array:
    """The input nearest to the first of that next phase under which its mode is chosen with room
    to spare, so that a tracker's feedback does not undo the jump."""
    table, nu = _rooms(planned, phase), phase.mode.nu
    first, sizes = start[phase.of_u], scales[phase.of_u]

    def read(step: Array) -> tuple[Array, Array]:
        point = start.copy()
        point[phase.of_u] += step * sizes
        rooms, slopes = np.split(table(point[None])[0], [table.parts[2].start])
        return rooms, slopes.reshape(-1, nu) * sizes

    rooms, slopes = read(np.zeros(nu))
    reach = np.linalg.norm(slopes, axis=1)
    steered, is_demand = reach > 0, np.arange(len(rooms)) < table.parts[1].start
    low, high = ((side[:nu] - first) / sizes for side in (phase.low, phase.high))
    for firmness in _FIRMNESSES:
        least = np.where(is_demand, firmness * reach, np.minimum(rooms, 0))
        if (rooms >= least).all():
            break
        from scipy.optimize import Bounds, minimize

        def spare(step: Array, least: Array = least) -> Array:
            return (read(step)[0] - least)[steered] / reach[steered]

        def slope(step: Array) -> Array:
            return read(step)[1][steered] / reach[steered, None]

        step = minimize(
            lambda step: (step @ step / 2, step),
            np.zeros(nu),
            jac=True,
            method="SLSQP",
            bounds=Bounds(low, high),
            constraints={"type": "ineq", "fun": spare, "jac": slope},
            options={"ftol": _ROUNDING**2, "maxiter": 30},
        ).x
        if (spare(step) >= -_ROUNDING).all():
            return np.asarray(np.clip(first + step * sizes, phase.low[:nu], phase.high[:nu]))
    return first
