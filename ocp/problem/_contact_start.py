"""What a solve on a contact system refuses before it begins."""

from __future__ import annotations

import casadi as ca
import numpy as np

from hybrid_models import ArgumentError, HybridSystem
from hybrid_models.core.arrays import Array
from hybrid_models.core.expressions import stack
from hybrid_models.mechanics import ContactModel, Precision, fitted_state, held_words, umpire_of
from hybrid_models.system import bound_model

from ..transcription import Formulation

_AS_GIVEN = 1e-5  # of an expression's terms: a start that is no further off is meant to be on it
_SOON = 0.03  # of the plan: the motion over this long gives a size to a state that is zero
_NO_SLIP = 1e-90  # the size of a slip is kept off zero by less than this


def checked_start(
    problem: Formulation, system: HybridSystem, x0: Array | None, seconds: float
) -> Array | None:
    """``x0``, put exactly on the contacts of the first mode, for a plan of about that length."""
    p, first, umpire = bound_model(system).p, problem.phases[0], umpire_of(system)
    if umpire is None or not isinstance(model := first.model, ContactModel):
        return x0
    for phase in problem.phases:
        if phase.ending.planned is not None:
            phase.ending.planned.refuse_bounces(p)
    gaps = stack([model.held, *model.catalogue.equations.gaps])
    if x0 is None or any(ca.depends_on(gaps, model.p[i]) for i in problem.free_parameters):
        return x0
    t, u = problem.t0, np.zeros(model.mode.nu)
    now = umpire.instant(t, x0, u, Precision())
    now.check()
    sizes = np.maximum(now.sizes(_SOON * seconds), np.abs(x0))
    umpire.touched(umpire.instant(t, x0, u, Precision(atol=_AS_GIVEN**2 * sizes)))
    rows = stack([model.held, *(trigger.guard for trigger in first.boundary.slips_in_space)])
    values, terms = model.native(rows, ca.fabs(ca.jacobian(rows, model.x)) @ sizes)(t, x0, u, p)
    off, words = np.abs(values) > _AS_GIVEN * terms, held_words(model)
    for text, value in ((w, v) for w, v, is_off in zip(words, values, off) if is_off):
        raise ArgumentError(
            f"x0 is not in mode {model.mode.name!r}, in which the plan begins: {text} is "
            f"{value:.3g}, not zero. Begin with a phase in the mode of x0."
        )
    if (values[len(words) :] <= _AS_GIVEN * terms[len(words) :] + _NO_SLIP).any():
        raise ArgumentError(
            f"x0 has no slip, so the friction in mode {model.mode.name!r} has no direction. A plan "
            "can slide in space only from and to a speed; give it a small one."
        )
    return fitted_state(system, model.mode, t, x0)
