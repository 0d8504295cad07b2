"""The estimate from one time to a later one."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache

import casadi as ca
import numpy as np

from hybrid_models import Event, LinearizationError, SimulationError, ZenoError
from hybrid_models.core.arrays import Array
from hybrid_models.core.scales import RESOLUTION
from hybrid_models.simulation import Leg, coast
from hybrid_models.switching import Crossing
from hybrid_models.system import ModeModel, bound_model

from ._covariance import carried, deviations
from ._estimate import Estimate
from ._floors import moved_onto
from ._jumps import across, into_rest
from ._lyapunov import under_constant, under_varying
from ._switches import switching_on

_LEAST_INTERVALS = 16  # where A depends on time itself, which the state's steps need not show


def predicted(
    now: Estimate,
    t: float,
    guarded: bool,
    process_noise: Mapping[str, Array],
    by_saltation: bool,
) -> tuple[Estimate, list[Event]]:
    """The mean moves as the simulator has it. No jump fires unless ``guarded``."""
    least_sizes = RESOLUTION * deviations(now.P)
    try:
        run = coast(now.system, now.mode, now.x, now.u, (now.t, t), least_sizes, guarded)
    except SimulationError as error:
        kind = ZenoError if isinstance(error, ZenoError) else SimulationError
        raise kind(f"The estimate cannot go from t = {now.t:.9g} to {t:.9g}. {error}") from None
    events = []
    for leg in run.legs:
        P = _covariance_after(now, leg, process_noise[leg.mode.name], by_saltation)
        if (event := leg.event) is None:
            now = now._replace(t=t, x=run.x, P=P, applied=now.u)
            break
        events.append(event)
        now = now._replace(t=event.time, x=event.x_before, P=P)
        if event.accumulated and event.jump.rest is not None:
            now = into_rest(now, event, leg.path.end, by_saltation)
        else:
            now = across(now, event, by_saltation)
    for jump in run.grazed:  # the next prediction has other sizes, and so another idea of rounding
        if now.gap(jump).value < 0:
            now = moved_onto(now, jump)
    return now, events


def _covariance_after(now: Estimate, leg: Leg, N: Array, by_saltation: bool) -> Array:
    path, model, p, nx = leg.path, now.model, bound_model(now.system).p, leg.mode.nx
    if path.end == 0 or not (now.P.any() or N.any()):
        return now.P
    where = f"in mode {leg.mode.name!r} between t = {leg.start:.9g} and {leg.start + path.end:.9g}"

    def finite(A: Array) -> Array:
        if not np.isfinite(A).all():
            raise LinearizationError(
                f"The Jacobian of the flow is not finite {where}. Smooth the expression there: "
                "sqrt(x**2 + 1e-12), not sqrt(x**2)."
            )
        return A.reshape(-1, nx, nx)

    def A(times: Array) -> Array:
        x = path.sample(times, np.searchsorted(path.times[1:-1], times, "right"))[:, :nx]
        return finite(model.ode.jacobian.batch(len(x), leg.start + times[:, None], x, leg.u, p)[0])

    def between(P: Array, start: float, end: float) -> Array:
        with_time = model.ode.jacobian_reads_time
        if not end > start:
            return P
        if not (with_time or _jacobian_reads_state(model)):
            return under_constant(finite(model.ode.jacobian(*now.point)[0])[0], N, P, end - start)
        even = np.linspace(start, end, 1 + (_LEAST_INTERVALS if with_time else 1))
        return under_varying(A, N, P, np.union1d(path.times.clip(start, end), even), where)

    P, reached = now.P, 0.0
    crossings = switching_on(model, p, path, leg.start, P).crossings if by_saltation else []
    with np.errstate(over="ignore", invalid="ignore"):
        for crossing in crossings:
            if crossing.place == "inside" or _was_left_over(now, leg, crossing):
                time = min(max(crossing.time - leg.start, reached), path.end)
                P, reached = carried(between(P, reached, time), crossing.saltation[:nx, :nx]), time
        P = between(P, reached, path.end)
    if not np.isfinite(P).all():
        raise SimulationError(f"The covariance overflows {where}. Measure more often.")
    return P


def _was_left_over(now: Estimate, leg: Leg, crossing: Crossing) -> bool:
    """Whether the last prediction ended on this switch, and this one goes on through it."""
    goes_on = crossing.passable and leg.path.end > RESOLUTION * crossing.scales[0]
    return crossing.place == "start" and now.applied is not None and bool(goes_on)


@lru_cache(maxsize=64)
def _jacobian_reads_state(model: ModeModel) -> bool:
    """By its symbols, since a derivative would miss a state under a step."""
    read = {symbol.name() for symbol in ca.symvar(ca.jacobian(model.flow, model.x))}
    return not read.isdisjoint(model.mode.state_names)
