"""What an event does to small changes, and whether it has a linearisation at all.

    δτ = −(D_x g z⁻ + D_u g v + D_p g δp) / ġ
    z⁺ = D_x R z⁻ + D_u R v + D_p R δp − (f⁺ − Ṙ) δτ

Here ġ and Ṙ are total time derivatives along the arc before the event.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Array
from ..errors import GrazingError, LinearizationError
from ..prediction import series_at_end
from ..reference import ExtendedArc, Reference, extended_arcs
from ..switching import Side
from ..system import BoundModel, JumpModel, bound_model, is_commanded
from ..trajectory import Arc, Event, dense

_GRAZING = 1e-5  # the guard's rate at the event, over its typical rate along the arc
_SIMULTANEOUS = 1e-9  # seconds between events, over the duration of the arcs around them


@dataclass(frozen=True)
class JumpLinearization:
    """Each matrix has the columns (x, u, p), taken just before the event."""

    reset: Array  # of the state after the event, at the event's own time
    time: Array  # of the event's time
    rate_before: Array  # Ṙ
    rate_after: Array  # f⁺
    guard_rate: float
    nx: int
    nu: int

    @property
    def saltation(self) -> Array:
        """Of the state after the event, at a fixed time: DR − (f⁺ − Ṙ) Dτ."""
        return self.reset - np.outer(self.rate_after - self.rate_before, self.time)

    @property
    def restarted(self) -> Array:
        """Of the state after the event, on a clock that restarts with it: DR + Ṙ Dτ."""
        return self.reset + np.outer(self.rate_before, self.time)


def linearize_events(reference: Reference) -> list[JumpLinearization]:
    """One for each event of the reference, or of its period."""
    arcs, bound = extended_arcs(reference), bound_model(reference.system)
    found = []
    for k, arc in enumerate(arcs):
        if arc.event is not None:
            # A push at an event's own time follows the event, wherever a change moves that.
            event = replace(arc.event, x_after=reference.trajectory.arcs[k + 1].x[0])
            after = arcs[(k + 1) % len(arcs)]
            found.append(_linearize_event(bound, arc, event, after, arcs[k - 1].event))
    return found


def _linearize_event(
    bound: BoundModel,
    ending: ExtendedArc,
    event: Event,
    opening: ExtendedArc,
    started_by: Event | None,
) -> JumpLinearization:
    """``started_by`` is the event at the start of the arc that is ``ending``, if there is one."""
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
    _refuse_simultaneous(bound, before, event, after, started_by, name)
    terms = np.abs(gradient[: len(velocity)] * velocity).sum()
    least = _GRAZING * max(terms, _typical_rate(before, gradient))
    if not event.timed and not -found.guard_rate > least:
        raise GrazingError(
            f"{name} meets its guard almost tangentially, or where the guard has no slope "
            f"(rate {found.guard_rate:.2g}), so it has no linearisation. Plan with a faster "
            "approach, or end the trajectory before this event."
        )
    return found


def linearize_jump(
    bound: BoundModel,
    jump: JumpModel,
    event: Event,
    input_rate: Array,
    u_after: Array,
    sides: tuple[Side | None, Side | None] = (None, None),
) -> tuple[JumpLinearization, Array, Array]:
    """Unchecked; with the guard's gradient in (t, x, u, p) and the velocity of (t, x, u).

    ``sides`` say which branch holds before and after, where a flow is on a switch.
    """
    mode, p = jump.source.mode, bound.p
    point = event.time, event.x_before, event.u, p
    jacobian = jump.derivatives(*point)[0]
    velocity = np.r_[1.0, jump.source.ode.flow(*point)[0], input_rate]
    flow = bound.mode(jump.jump.target).ode.flow(event.time, event.x_after, u_after, p)[0]
    if sides[0] is not None:
        velocity[1 : 1 + mode.nx] = sides[0].flow
    if sides[1] is not None:
        flow = sides[1].flow
    with np.errstate(all="ignore"):
        rates = jacobian[:, : len(velocity)] @ velocity
        time = np.zeros(jacobian.shape[1] - 1) if event.timed else -jacobian[0, 1:] / rates[0]
    found = JumpLinearization(jacobian[1:, 1:], time, rates[1:], flow, rates[0], mode.nx, mode.nu)
    return found, jacobian[0], velocity


def _typical_rate(arc: Arc, gradient: Array) -> float:
    """How fast the guard, linearised at the event, falls on average along the arc."""
    times = np.linspace(dense(arc).path.start, dense(arc).path.end, 9)
    signals = np.column_stack([times, dense(arc).path.sample(times)])
    heights = (signals - signals[-1]) @ gradient[: signals.shape[1]]
    return float(np.abs(heights).max() / arc.duration) if arc.duration > 0 else 0.0


def _refuse_simultaneous(
    bound: BoundModel, before: Arc, event: Event, after: Arc, other: Event | None, name: str
) -> None:
    instant = _SIMULTANEOUS * max(before.duration, after.duration)
    rival = other.jump if other is not None and before.duration <= instant else None
    model, commanded = bound.mode(before.mode), is_commanded(event.jump)
    if commanded and rival is not None and is_commanded(rival):
        rival = None  # no change of the state moves either, so their order stands
    if len(model.jumps) > (0 if commanded else 1):
        point = event.time, event.x_before, event.u, bound.p, [instant] + [0.0] * before.mode.nx
        for jump, (_, rate, enabled, low, high) in zip(
            model.jumps, model.guard_kernels.reading(*point)[0]
        ):
            if jump.jump.name != event.jump.name and enabled and rate < 0 and low <= 0 <= high:
                rival = jump.jump
    if rival is not None:
        raise LinearizationError(
            f"{name} is simultaneous with jump {rival.name!r}. The smallest change decides which "
            "fires first, so there is no single linearisation. Part the two events in time, or "
            "declare them as one jump."
        )
