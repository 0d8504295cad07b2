"""The linearisation of each event of a reference, and whether it has one at all."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..core.arrays import Array
from ..errors import GrazingError, LinearizationError
from ..groups import JumpLinearization, groups_of, linearize_jump
from ..reference import ExtendedArc, Reference, extended_arcs, series_at_end
from ..system import BoundModel, bound_model
from ..trajectory import Arc, Event, dense

_GRAZING = 1e-5  # the guard's rate at the event, over its typical rate along the arc


def linearize_events(reference: Reference) -> list[JumpLinearization]:
    """One for each event of the reference, or of its period, in the order that it has them. Where
    impacts are simultaneous, ``groups_of`` has what they do in any order."""
    arcs, bound = extended_arcs(reference), bound_model(reference.system)
    found = []
    for k, arc in enumerate(arcs):
        if arc.event is not None:
            # A push at an event's own time follows the event, wherever a change moves that.
            event = replace(arc.event, x_after=reference.trajectory.arcs[k + 1].x[0])
            after = arcs[(k + 1) % len(arcs)]
            found.append(_linearize_event(bound, arc, event, after))
    groups_of(reference)  # refuses those that have no linearisation
    return found


def _linearize_event(
    bound: BoundModel, ending: ExtendedArc, event: Event, opening: ExtendedArc
) -> JumpLinearization:
    before, after = ending.nominal, opening.nominal
    name = f"Jump {event.jump.name!r} at t = {event.time:.6g}"
    if event.accumulated:
        raise LinearizationError(
            f"{name} ends an accumulation of events, which has no linearisation. End the "
            "trajectory before the bounces die out."
        )
    jump, nx = bound.jump(event.jump), before.mode.nx
    input_rate = series_at_end(dense(before).path, last=True)[1, nx:]
    sides = ending.switching().inner("end"), opening.switching().inner("start")
    found, gradient, velocity = linearize_jump(bound, jump, event, input_rate, after.u[0], sides)
    if not (
        np.isfinite(found.reset).all()
        and np.isfinite(gradient).all()
        and np.isfinite(found.rate_before).all()
    ):
        raise LinearizationError(f"{name} has a guard or reset whose derivative is not finite.")
    terms = np.abs(gradient[: len(velocity)] * velocity).sum()
    least = _GRAZING * max(terms, _typical_rate(before, gradient))
    if not event.timed and not -found.guard_rate > least:
        raise GrazingError(
            f"{name} meets its guard almost tangentially, or where the guard has no slope "
            f"(rate {found.guard_rate:.2g}), so it has no linearisation. Plan with a faster "
            "approach, or end the trajectory before this event."
        )
    return found


def _typical_rate(arc: Arc, gradient: Array) -> float:
    """How fast the guard, linearised at the event, falls on average along the arc."""
    times = np.linspace(dense(arc).path.start, dense(arc).path.end, 9)
    signals = np.column_stack([times, dense(arc).path.sample(times)])
    heights = (signals - signals[-1]) @ gradient[: signals.shape[1]]
    return float(np.abs(heights).max() / arc.duration) if arc.duration > 0 else 0.0
