"""The estimate across an event, and across the accumulation of events into a rest mode."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from hybrid_models import Event, SimulationError
from hybrid_models.core.arrays import Array
from hybrid_models.core.scales import fastest_rates
from hybrid_models.linearization import linearize_jump
from hybrid_models.switching import Side
from hybrid_models.system import JumpModel, bound_model, carried_states

from ._covariance import ROUNDING, carried, spread
from ._estimate import DOUBT, Estimate, Gap, LastEvent
from ._floors import FAINT_IN_A_ROW, least_change, moved_onto
from ._switches import side_at

_SLIDING = 1e3  # times the rate that a guard gains during the last arc: events at more are chatter


def jump_now(
    now: Estimate, jump: JumpModel, by_saltation: bool, late: float | None = None
) -> tuple[Estimate, Event]:
    """Jump where the guard is zero, which need not be exactly now. An event whose time the state
    does not decide was ``late`` seconds ago."""
    timed = late is not None
    if late is None:
        gap = now.gap(jump)
        late, timed = (_since_zero(now, gap), False) if gap.rate < 0 else (0.0, True)
    before = _shifted(now, -late)
    event = Event(before.t, jump.jump, before.x, jump.apply(*before.point)[0], now.u, timed)
    after = _shifted(across(before, event, by_saltation), late)
    return _checked(after._replace(t=now.t), event), event


def _since_zero(now: Estimate, gap: Gap) -> float:
    """Of a falling guard, going by its parabola if that can be trusted."""
    linear, square = gap.value / gap.rate, gap.rate * gap.rate - 2 * gap.acceleration * gap.value
    if square > 0 and _is_short(now, linear):
        return 2 * gap.value / (gap.rate - math.sqrt(square))
    return linear


def _shifted(now: Estimate, seconds: float) -> Estimate:
    """The mean a moment later or earlier, to second order: a stiff flow cannot be run backwards,
    and gets only the first."""
    t, x, u, p = now.point
    rate = now.model.ode.flow(t, x, u, p)[0]
    if seconds and _is_short(now, seconds):
        rate = now.model.ode.flow(t + seconds / 2, x + seconds / 2 * rate, u, p)[0]
    return now._replace(t=t + seconds, x=x + seconds * rate if seconds else x)


def _is_short(now: Estimate, seconds: float) -> bool:
    A = now.model.ode.jacobian(*now.point)[0].reshape(len(now.x), len(now.x))
    return fastest_rates(A)[1] * abs(seconds) < 1


def across(before: Estimate, event: Event, by_saltation: bool) -> Estimate:
    """P ← H P Hᵀ, with the saltation matrix H."""
    bound, jump = bound_model(before.system), event.jump
    model, nx, u = bound.jump(jump), before.mode.nx, before.input_in(jump.target)
    gap = None if event.timed else before.gap(model)
    timed = gap is None or not gap.rate < 0
    sides = _sides(before, event, u)
    linear = linearize_jump(bound, model, replace(event, timed=timed), 0 * before.u, u, sides)[0]
    last = before.last
    if not model.commanded:
        doubt = spread(before.P, linear.time[:nx])
        faint = gap is not None and gap.is_faint(before.P, DOUBT)
        settles = jump.rest is not None or model.trigger.undecided
        if gap is not None and settles and doubt > (most := _most_doubt(before, gap)):
            linear, doubt = replace(linear, time=linear.time * most / doubt), most
        last = LastEvent(jump, event.time, doubt, (last.faint + 1) * faint, last.unreported)
    H = (linear.saltation if by_saltation else linear.reset)[:, :nx]
    P = carried(before.P, H) if np.isfinite(H).all() else np.full((len(H), len(H)), np.nan)
    after = Estimate(before.system, event.time, jump.target, event.x_after, P, u, None, last)
    return _checked(after, event)


def _sides(before: Estimate, event: Event, u_after: Array) -> tuple[Side | None, Side | None]:
    """Of the switches that the flows before and after an event are on."""
    bound, t = bound_model(before.system), event.time
    jump, target = bound.jump(event.jump), bound.mode(event.jump.target)
    slopes = jump.derivatives(t, event.x_before, event.u, bound.p)[0]
    P = carried(before.P, slopes[1:, 1 : 1 + before.mode.nx])
    return (
        side_at(jump.source, bound.p, t, np.r_[event.x_before, event.u], before.P, arriving=True),
        side_at(target, bound.p, t, np.r_[event.x_after, u_after], P, arriving=False),
    )


def _most_doubt(before: Estimate, gap: Gap) -> float:
    """Of an event's time. δτ = δg / ġ has no bound as bounces die out, but once δg is more than
    the hop, it delays the event by no more than the time to fall that far."""
    if before.last.faint < FAINT_IN_A_ROW or not gap.is_faint(before.P, 1.0):
        return math.inf
    fall = math.sqrt(2 * spread(before.P, gap.gradients[0]) / -gap.acceleration)
    return max(before.last.doubt, fall)


def into_rest(before: Estimate, event: Event, last_arc: float, by_saltation: bool) -> Estimate:
    """The accumulation is itself an event, with no reset, after an arc of ``last_arc`` seconds.

    Its guard is ġ where bounces die out, and g where modes chatter. On the guard g has no doubt.
    """
    rest, model = event.jump.rest, bound_model(before.system).jump(event.jump)
    assert rest is not None
    chatter, kept = _slides(before.gap(model), last_arc), carried_states(before.mode, rest)
    x = before.x.copy()
    x[kept] = event.x_after
    before = before._replace(x=x)
    last, u = LastEvent(event.jump, event.time), before.input_in(rest)
    after = before._replace(mode=rest, x=event.x_after, u=u, applied=None, last=last)
    gap = before.gap(model)
    normal = gap.gradients[0]
    H = np.eye(len(x))[kept]
    if not chatter:
        H -= np.outer(least_change(before, normal[None], np.ones(1))[kept], normal)
    gradient, rate = (normal, gap.rate) if chatter else (gap.gradients[1], gap.acceleration)
    if by_saltation and rate:
        flows = [each.model.ode.flow(*each.point)[0] for each in (before, after)]
        H += np.outer((flows[1] - flows[0][kept]) / rate, gradient)
    H[np.abs(H) < ROUNDING * np.eye(len(x))[kept]] = 0.0  # a state that rest fixes is known exactly
    return _checked(after._replace(P=carried(before.P, H)), event)


def rest_now(now: Estimate, jump: JumpModel, by_saltation: bool) -> tuple[Estimate, Event]:
    """The plant is known to be at rest, though the estimate's own events have yet to end."""
    assert jump.jump.rest is not None
    last_arc = now.t - now.last.time + math.ulp(now.t)
    settled = moved_onto(now, jump, still=not _slides(now.gap(jump), last_arc))
    x = settled.x[carried_states(now.mode, jump.jump.rest)]
    event = Event(now.t, jump.jump, now.x, x, now.u, accumulated=True)
    return into_rest(settled, event, last_arc, by_saltation), event


def _slides(gap: Gap, last_arc: float) -> bool:
    return not gap.acceleration or abs(gap.rate) > _SLIDING * abs(gap.acceleration) * last_arc


def _checked(after: Estimate, event: Event) -> Estimate:
    if not (np.isfinite(after.x).all() and np.isfinite(after.P).all()):
        raise SimulationError(
            f"Jump {event.jump.name!r} at t = {event.time:.6g} gives an estimate that is not "
            "finite."
        )
    return after
