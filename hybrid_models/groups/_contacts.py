"""What the groups need to know of a system with contacts."""

from __future__ import annotations

from collections.abc import Sequence

import casadi as ca

from ..core.arrays import Array
from ..system import HybridSystem, JumpModel, ModeModel


def has_contacts(system: HybridSystem) -> bool:
    return False


def trigger_of(jump: JumpModel) -> JumpModel:
    return jump


def held_by(model: ModeModel) -> ca.SX:
    return ca.SX(0, 1)


def may_group(system: HybridSystem, trigger: JumpModel) -> bool:
    return True


def fired(
    system: HybridSystem, triggers: Sequence[JumpModel], t: float, x: Array, u: Array
) -> JumpModel:
    return triggers[0]


def closed_in(mode: str) -> frozenset[str]:
    return frozenset(part.split(":")[0] for part in mode.split("+")) - {"free"}
