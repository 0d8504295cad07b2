"""The linear-quadratic regulator with jumps: P⁻ = Sᵀ P⁺ S at each event."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hybrid_models import ArgumentError, Reference
from hybrid_models.core.arrays import Array
from hybrid_models.linearization import linearize_events, warn_if_left_out, warn_of_faults
from hybrid_models.reference import as_reference, extended_arcs

from ..errors import RiccatiError
from ..gains import Gains, GainSchedule, Schedule, Spectrum
from ..loop import Loop
from ..stages import check_stages, checked_sample_time, jump_matrices, mean_weights, sample_arc
from ..weights import ArcWeights, ByMode, Varying, as_weight, for_mode
from ._continuous import ContinuousArc
from ._held_motions import mechanical
from ._periodic import periodic_cost
from ._sampled import SampledArc
from ._standstill import holding_schedule, standstill_design

_MOST_ENTRIES = 50_000_000  # the design holds about five numbers for each


def jump_lqr(
    reference: Reference,
    Q: ByMode[Varying],
    R: ByMode[Varying],
    Qf: ByMode[Varying] | None = None,
    dt: float | None = None,
    *,
    restart_clock: bool = False,
    jump_map: str = "saltation",
) -> Gains:
    """The gains that minimise ∫ zᵀQz + vᵀRv dt + zᵀ Qf z about ``reference``.

    A weight is a scalar, a diagonal, a matrix or a function of time, or a dict of those by mode
    name. With ``dt`` the input is held over stages of about that length; without, the feedback
    is continuous. A function of time may step anywhere. A pulse in it is found if it lasts
    dt / 20, or without ``dt`` 1/2000 of its arc. On a periodic reference it is read over the
    trajectory's own span.

    A periodic reference gets the stabilising periodic solution, and takes no ``Qf``. On a finite
    one, ``Qf=None`` means the cost of staying for ever if the reference ends at rest, and no
    terminal cost otherwise. ``RiccatiError`` says why a reference cannot be stabilised. After the
    end, a rest is held by the algebraic gain for the last Q and R, whatever ``Qf`` is; if
    ``Qf`` weighs a motion that Q hardly sees, Qf / duration is added to Q for that.

    Q may weigh what a closed contact holds, which no input moves; the rest of the state is then
    stabilised. Simultaneous impacts count with the mean of their maps over the orders.

    ``restart_clock`` designs for a tracker that restarts the reference's clock at each event,
    which an autonomous gait allows. ``jump_map`` is for comparisons: ``"reset"`` carries P across
    events by the reset's Jacobian alone, ``"identity"`` ignores them.
    """
    events = linearize_events(as_reference(reference))
    dt = checked_sample_time(reference, dt)
    if dt is not None:
        what = "Stages times (states + inputs) squared"
        check_stages(reference, dt, lambda mode: (mode.nx + mode.nu) ** 2, _MOST_ENTRIES, what)
    jumps = jump_matrices(reference, events, dt, restart_clock, jump_map)
    system, arcs = reference.system, extended_arcs(reference)
    warn_of_faults(reference, events)
    if dt is None:  # as for a jump that reads the input, an impulse would cost nothing
        warn_if_left_out(arcs, "Without dt, the design", "u")
    weights = [ArcWeights(Q, R, reference, arc, dt) for arc in arcs]
    models: list[ContinuousArc | SampledArc] = [
        ContinuousArc(arc, weight, jump)
        if dt is None
        else SampledArc(sample_arc(arc, dt, weight, jump))
        for arc, weight, jump in zip(arcs, weights, jumps)
    ]
    last, multipliers, neutral, standstill = arcs[-1], None, 0, None
    end = last.nominal.t[-1:]
    if reference.periodic:
        if Qf is not None:
            raise ArgumentError(
                "A periodic reference has no end, so it takes no Qf. Did you mean dt=?"
            )
        weighted = (
            weights[0].Q(np.linspace(*reference.span(0), 9)).diagonal(0, 1, 2).max(axis=0) > 0
        )
        P, multipliers, neutral = periodic_cost(
            models, weighted, mechanical(reference, arcs[0], False)
        )
    elif Qf is not None:
        final: Varying = for_mode(Qf, system, last.mode, "Qf")
        P = as_weight(final(end[0]) if callable(final) else final, last.mode.state_names, "Qf")
        standstill = holding_schedule(reference, dt, weights[-1](end)[0], P)
    elif last.standstill_input is not None:
        try:
            solution, standstill, _ = standstill_design(reference, dt, weights[-1](end)[0])
        except RiccatiError as error:
            raise RiccatiError(f"{error} Or give Qf, and what can be held will be.") from None
        P, multipliers, neutral, _ = solution
    else:
        P = np.zeros((last.mode.nx, last.mode.nx))
    with np.errstate(over="ignore", invalid="ignore"):
        swept = _sweep(models, P)
    if not all(np.isfinite(schedule.K).all() for schedule in swept):
        raise RiccatiError("The cost-to-go overflows: Q sees a growing motion that no input holds.")
    schedules = [
        replace(s, weights=weight(s.times) if dt is None else mean_weights(arc, s.times, weight))
        for s, arc, weight in zip(swept, arcs, weights)
    ]
    schedule = GainSchedule(schedules, standstill)
    if not reference.periodic:
        spectrum = None if multipliers is None else Spectrum(multipliers)
        return Gains(reference, dt, schedule, restart_clock, spectrum, neutral)
    if jump_map != "saltation":  # the plant does not jump as the design supposed
        jumps, multipliers = jump_matrices(reference, events, dt, restart_clock, "saltation"), None
    loop = Loop(reference, dt, schedules, jumps, multipliers, neutral)
    return Gains(reference, dt, schedule, restart_clock, loop.checked_spectrum(), neutral)


def _sweep(models: Sequence[ContinuousArc | SampledArc], P: Array) -> list[Schedule]:
    """Backwards from the cost-to-go ``P`` after the last arc and its jump."""
    schedules = []
    for model in reversed(models):
        schedules.append(model.schedule(P))
        P = schedules[-1].costs[0]
    return schedules[::-1]
