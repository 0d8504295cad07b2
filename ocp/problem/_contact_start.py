"""What a solve on a contact system refuses before it begins."""

from __future__ import annotations

import casadi as ca
import numpy as np

from hybrid_models import ArgumentError, HybridSystem
from hybrid_models.core.arrays import Array
from hybrid_models.mechanics import ContactModel, Precision, held_words, umpire_of
from hybrid_models.system import bound_model

from ..transcription import Formulation

_AS_GIVEN = 1e-5  # of an expression's terms: a start that is no further off is meant to be on it


def checked_start(problem: Formulation, system: HybridSystem, x0: Array | None) -> Array | None:
    """``x0``, put exactly on the contacts of the first phase's mode."""
    p, model, umpire = bound_model(system).p, problem.phases[0].model, umpire_of(system)
    if umpire is None or not isinstance(model, ContactModel):
        return x0
    for phase in problem.phases:
        if phase.ending.planned is not None:
            phase.ending.planned.refuse_bounces(p)
    gaps = ca.vcat([model.held, *umpire.catalogue.equations.gaps])
    if x0 is None or any(ca.depends_on(gaps, model.p[i]) for i in problem.free_parameters):
        return x0
    u = np.zeros(model.mode.nu)
    now = umpire.touched(umpire.instant(problem.t0, x0, u, Precision(_AS_GIVEN**2, 0.0)))
    if not model.held.numel():
        return now.x
    terms = ca.fabs(ca.jacobian(model.held, model.x)) @ ca.fabs(model.x)
    held, sizes = model.native(model.held, terms)(problem.t0, x0, u, p)
    if (off := np.abs(held) > _AS_GIVEN * sizes).any():
        raise ArgumentError(
            f"x0 is not in mode {model.mode.name!r}, in which the plan begins: "
            f"{held_words(model)[int(off.argmax())]} is {held[off][0]:.3g}, not zero. "
            "Begin with a phase in the mode of x0."
        )
    return umpire.placed(now, model.mode)
