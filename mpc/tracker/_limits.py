"""A tracker's constraints, sorted by mode into input bounds and general rows."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import casadi as ca
import numpy as np

from hybrid_models import ArgumentError, HybridSystem, Mode, Reference
from hybrid_models.core.arrays import Array
from hybrid_models.core.expressions import stack
from hybrid_models.core.relations import Relation, Relations, read_relations, simple_bound
from hybrid_models.system import bound_model


@dataclass
class ModeLimits:
    """``low <= u <= high``, and ``residual <= 0`` for each of ``rows``."""

    low: Array
    high: Array
    rows: list[Relation] = field(default_factory=list)
    hard: list[bool] = field(default_factory=list)
    reads_input: list[bool] = field(default_factory=list)

    def clip(self, u: Array) -> Array:
        u = np.minimum(np.maximum(u, self.low), self.high)
        if not math.isfinite(sum(u.tolist())):
            raise ArgumentError("x is so far from the reference that the input overflows.")
        return u

    def residuals(self, system: HybridSystem, mode: Mode) -> ca.SX:
        return stack([bound_model(system).mode(mode).bind(row.residual) for row in self.rows])

    def describe(self, mode: Mode, row: int, upper: bool) -> str:
        """Words for a row, counting the inputs first."""
        if row >= mode.nu:
            return self.rows[row - mode.nu].text
        sign, limit = ("<=", self.high[row]) if upper else (">=", self.low[row])
        return f"{mode.input_names[row]} {sign} {limit:g}"


def read_limits(
    reference: Reference, constraints: Relations, hard: Relations | bool = ()
) -> dict[str, ModeLimits]:
    """By the name of each mode of the system. ``hard=True`` makes all ``constraints`` hard."""
    system, by_name = reference.system, bound_model(reference.system).modes
    limits = {
        m.name: ModeLimits(np.full(m.nu, -np.inf), np.full(m.nu, np.inf)) for m in system.modes
    }
    given = [(r, hard is True) for r in read_relations(constraints, "constraints", limits)]
    if not isinstance(hard, bool):
        given += [(relation, True) for relation in read_relations(hard, "hard", limits)]
    for relation, is_hard in given:
        if relation.equality:
            raise ArgumentError(
                f"A tracker's constraints must be inequalities, not '{relation.text}'."
            )
        models = [model for name, model in by_name.items() if relation.applies(name, model.scope)]
        # If it applies nowhere, binding it in any mode raises an error that names the stray.
        for model in models or [by_name[system.modes[0].name]]:
            residual, here = model.bind(relation.residual), limits[model.mode.name]
            if bound := simple_bound(residual, model.u):
                _tighten(here, model.mode, *bound)
            elif not (residual.is_constant() and float(residual) <= 0):
                here.rows.append(relation)
                here.hard.append(is_hard)
                here.reads_input.append(bool(model.mode.nu and ca.depends_on(residual, model.u)))
    return limits


def _tighten(limits: ModeLimits, mode: Mode, index: int, low: float, high: float) -> None:
    low = limits.low[index] = max(limits.low[index], low)
    high = limits.high[index] = min(limits.high[index], high)
    if low > high:
        raise ArgumentError(
            f"In mode {mode.name!r}, {mode.input_names[index]} must be at least {low:g} and at "
            f"most {high:g}, which cannot both hold."
        )
