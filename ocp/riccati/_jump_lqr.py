"""The linear-quadratic regulator with jumps: P⁻ = Sᵀ P⁺ S at each event."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hybrid_models import ArgumentError, Reference
from hybrid_models.core.arrays import Array
from hybrid_models.linearization import linearize_events
from hybrid_models.reference import as_reference, extended_arcs

from ..errors import RiccatiError
from ..gains import Gains, GainSchedule, Schedule
from ..stages import checked_sample_time, jump_matrices, sample_arc
from ..weights import ByMode, Varying, Weight, as_weight, for_mode, joined
from ._continuous import ContinuousArc
from ._infinite_horizon import stationary
from ._sampled import SampledArc
from ._standstill import standstill_design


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
    is continuous.

    A periodic reference gets the stabilising periodic solution, and takes no ``Qf``. On a finite
    one, ``Qf=None`` means the cost of staying for ever if the reference ends at rest, and no
    terminal cost otherwise. ``RiccatiError`` says why a reference cannot be stabilised.

    ``restart_clock`` designs for a tracker that restarts the reference's clock at each event,
    which an autonomous gait allows. ``jump_map`` is for comparisons: ``"reset"`` carries P across
    events by the reset's Jacobian alone, ``"identity"`` ignores them.
    """
    events = linearize_events(as_reference(reference))
    dt = checked_sample_time(reference, dt)
    jumps = jump_matrices(reference, events, dt, restart_clock, jump_map)
    system, arcs = reference.system, extended_arcs(reference)
    weights = [(Weight(Q, system, a.mode, "Q"), Weight(R, system, a.mode, "R")) for a in arcs]
    models: list[ContinuousArc | SampledArc] = [
        ContinuousArc(arc, *pair, jump)
        if dt is None
        else SampledArc(sample_arc(arc, dt, joined(*pair), jump))
        for arc, pair, jump in zip(arcs, weights, jumps)
    ]
    last, multipliers, neutral, standstill = arcs[-1], None, 0, None
    if reference.periodic:
        if Qf is not None:
            raise ArgumentError(
                "A periodic reference has no end, so it takes no Qf. Did you mean dt=?"
            )
        period = [step for model in models for step in model.maps()]
        P, multipliers, neutral = stationary(period, "This periodic reference")
    elif Qf is not None:
        final: Varying = for_mode(Qf, system, last.mode, "Qf")
        value = final(last.nominal.t[-1]) if callable(final) else final
        P = as_weight(value, last.mode.state_names, "Qf")
    elif (u := last.standstill_input) is not None:
        (P, multipliers, neutral), standstill = standstill_design(last, u, dt, *weights[-1])
    else:
        P = np.zeros((last.mode.nx, last.mode.nx))
    with np.errstate(over="ignore", invalid="ignore"):
        swept = _sweep(models, P)
        if reference.periodic:  # a second period polishes the algebraic solution
            swept = _sweep(models, swept[0].costs[0])
    if not all(np.isfinite(schedule.K).all() for schedule in swept):
        raise RiccatiError("The cost-to-go overflows: Q sees a growing motion that no input holds.")
    schedules = [replace(s, weights=joined(*pair)(s.times)) for s, pair in zip(swept, weights)]
    schedule = GainSchedule(schedules, standstill)
    return Gains(reference, dt, schedule, restart_clock, multipliers, neutral)


def _sweep(models: Sequence[ContinuousArc | SampledArc], P: Array) -> list[Schedule]:
    """Backwards from the cost-to-go ``P`` after the last arc and its jump."""
    schedules = []
    for model in reversed(models):
        schedules.append(model.schedule(P))
        P = schedules[-1].costs[0]
    return schedules[::-1]
