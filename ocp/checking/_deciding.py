"""A planned event of a contact system, put to the simulator's own decision.

The contacts choose the next mode under the input of the moment. Where the phase's last input would
not give the planned mode, the input steps at the event.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hybrid_models import Event, HybridSystem, SimulationError
from hybrid_models.core.arrays import Array
from hybrid_models.mechanics import Decision, Heading, PlannedJump, Precision, umpire_of
from hybrid_models.system import bound_model

from ..transcription import PhaseScales, Scales, Transcription
from ._stepping import Side, firm_input

_KNOWN = 1e-10  # of a state's size, as in a run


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
            before = Side(phase, w[transcription.end_arguments[phase.number][1]])
            after = Side(following, w[transcription.end_arguments[following.number][0]])
            u = firm_input(before, after, scales.phases[following.number].arguments[following.of_u])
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
