"""Whether the input can change a contact force. Its formula may read one that cancels out."""

from __future__ import annotations

import casadi as ca
import numpy as np

from hybrid_models.core.arrays import Array
from hybrid_models.core.expressions import stack
from hybrid_models.mechanics import ContactModel
from hybrid_models.system import JumpModel

_POINTS, _STEPS = 5, 12
_CANCELLED = 1e-9  # of the contact forces that the input would cause if it pushed straight at them


def is_steered(trigger: JumpModel, p: Array) -> bool:
    """Going by a few arbitrary states on the contacts. In doubt, it can."""
    model = trigger.source
    if not trigger.guard_reads_input or not isinstance(model, ContactModel):
        return trigger.guard_reads_input
    equations = model.catalogue.equations
    pushes = ca.fabs(ca.jacobian(equations.force, model.u))
    # The force along a row that has the same effect as each input, with no cancellation.
    alike = ca.fabs(equations.mobility).T @ pushes / ca.diag(equations.coupling)
    most = stack([ca.mmax(ca.densify(column)) for column in ca.horzsplit(alike)])
    slopes = model.native(ca.densify(ca.fabs(ca.jacobian(trigger.guard, model.u))).T, most)
    p = np.where(p == 0, 0.3, 1.1 * p)  # what holds for special values alone does not count
    read = np.array(ca.which_depends(trigger.guard, model.u, 1, False))
    count = 1 + model.mode.nx + model.mode.nu
    for point in np.sin(1 + 2.7 * np.arange(_POINTS * count) ** 2).reshape(_POINTS, count):
        t, x, u = point[0], *np.split(point[1:], [model.mode.nx])
        for _ in range(_STEPS):
            x = x if model.projection is None else model.projection(t, x, p)[0]
        found, limits = slopes(t, x, u, p)
        if not (found < _CANCELLED * limits)[read].all():
            return True
    return False
