"""A tracker's constraints, sorted by mode into input bounds and general rows."""

from __future__ import annotations

from dataclasses import dataclass, field

import casadi as ca
import numpy as np

from hybrid_models import ArgumentError, HybridSystem, Mode, Reference
from hybrid_models.core.checks import Array
from hybrid_models.core.expressions import stack
from hybrid_models.core.relations import Relation, Relations, read_relations, simple_bound


@dataclass
class ModeLimits:
    """``low <= u <= high``, and ``residual <= 0`` for each of ``rows``."""

    low: Array
    high: Array
    rows: list[Relation] = field(default_factory=list)
    hard: list[bool] = field(default_factory=list)
    reads_input: list[bool] = field(default_factory=list)

    def residuals(self, system: HybridSystem, mode: Mode) -> ca.SX:
        return stack([system._models[mode.name].bind(row.residual) for row in self.rows])

    def describe(self, mode: Mode, row: int, upper: bool) -> str:
        """Words for a row, counting the inputs first."""
        if row >= mode.nu:
            return self.rows[row - mode.nu].text
        sign, limit = ("<=", self.high[row]) if upper else (">=", self.low[row])
        return f"{mode.input_names[row]} {sign} {limit:g}"


def read_limits(
    reference: Reference, constraints: Relations, hard: Relations = ()
) -> dict[str, ModeLimits]:
    """By the name of each mode of the system. ``hard=True`` makes all ``constraints`` hard."""
    system = reference.system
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
        models = [m for name, m in system._models.items() if relation.applies(name, m.scope)]
        for model in models or [system._models[system.modes[0].name]]:  # binding names the stray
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
