"""What the groups need to know of a system with contacts."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from ..core.arrays import Array
from ..mechanics import Precision, contacts_of, umpire_of
from ..system import HybridSystem, Jump, JumpModel
from ._stops import Stop

_BLUR = 1e-8  # of the states' sizes: the moment below may itself cause a hop this small
_LANDS = " lands"
_IMPULSE = re.compile(r"impulse at ([^;)]+)")


def has_contacts(system: HybridSystem) -> bool:
    return contacts_of(system) is not None


def may_group(trigger: JumpModel) -> bool:
    """Of a contact's guards only its landing does. In whatever order forces vanish or slips end,
    the state comes out the same to first order."""
    return not trigger.undecided or trigger.jump.name.endswith(_LANDS)


def fired(
    system: HybridSystem,
    trigger: JumpModel,
    stop: Stop,
    t: float,
    moment: float,
    sizes: Array,
    alone: bool,
) -> JumpModel:
    """The jump that this guard makes, ``alone`` or with all that land with it."""
    if (umpire := umpire_of(system)) is None:
        return trigger
    # After any offset, a contact that has just rebounded is clear of its surface. A ``moment``
    # later it is so here too, and takes no share of the impulse.
    half = len(stop.x) // 2
    x = stop.x + moment * np.r_[stop.flow[:half], np.zeros(half)]
    now = umpire.instant(t + moment, x, stop.u, Precision(atol=_BLUR * sizes))
    change = umpire.decide(now, stop.mode, trigger, alone=alone).change
    return trigger if change is None else stop.model.jump(umpire.catalogue.jump(change).name)


def closed_in(mode: str) -> frozenset[str]:
    """The contacts that a mode's name lists."""
    return frozenset(part.split(":")[0] for part in mode.split("+")) - {"free"}


def rebounds_in(jump: Jump) -> Sequence[str]:
    """The guards of the contacts that strike in this jump, and are open before and after it."""
    struck = _IMPULSE.search(jump.name)
    names = closed_in(struck[1]) - closed_in(jump.source.name) if struck else frozenset()
    return [name + _LANDS for name in sorted(names - closed_in(jump.target.name))]
