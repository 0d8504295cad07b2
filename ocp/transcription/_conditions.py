"""The conditions on a phase: the user's, and those that fire the planned jump and no other."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

import casadi as ca

from hybrid_models.core.expressions import stack
from hybrid_models.mechanics import ContactModel, Demand, mode_demands
from hybrid_models.system import JumpModel, ModeModel


class Role(Enum):
    CONSTRAINT = auto()  # the user's
    LINK = auto()  # defines the variable that stands for at_start or at_end
    HELD = auto()  # a free first state lies on the closed contacts
    ENTRY = auto()  # a contact lifts off or begins to slide, as the phase's mode says
    # Of the jump that ends the phase:
    EVENT = auto()  # its guard is zero
    APPROACH = auto()  # and falls, at a rate relative to the guard's size
    STEP = auto()  # or the input steps across it, by a share of that size
    GIVEN_APPROACH = auto()  # either of those two, by as much as the user asks
    WHEN = auto()
    # Ways to keep a jump from firing. Each is imposed only where it turns out to be needed.
    CLEAR = auto()  # the guard stays positive
    LEAVES = auto()  # it rises
    BEHIND = auto()  # it stays negative
    DISABLED = auto()  # a relation of its `when` is false


@dataclass(frozen=True, eq=False)
class Condition:
    """``residual <= 0``, or ``== 0``. ``jump`` is the one that it keeps from firing."""

    residual: ca.SX
    equality: bool
    text: str
    role: Role = Role.CONSTRAINT
    jump: JumpModel | None = None

    @property
    def is_limit(self) -> bool:
        """Whether it is one of the user's inequalities."""
        return self.role is Role.CONSTRAINT and not self.equality


def is_timed(jump: JumpModel) -> bool:
    """Whether a command or a step of the input fires the jump, and not the motion."""
    return jump.commanded or (jump.guard_reads_input and jump.source.rate(jump.guard).is_zero())


def event_conditions(jump: JumpModel, approach_rate: float | None, timed: bool) -> list[Condition]:
    """What holds at the end of a phase that ``jump`` ends. The one on its guard comes first."""
    if jump.commanded:
        return []
    name, guard = repr(jump.jump.name), jump.guard
    falling = guard if timed else jump.source.rate(guard)
    role = Role.STEP if timed else Role.APPROACH
    if approach_rate is not None:
        normal = ca.jacobian(guard, stack(jump.source.arguments[:3]))
        length = ca.sqrt(ca.sumsqr(normal) + 1e-200)  # a guess may lie where the guard is flat
        falling, role = falling + approach_rate * length, Role.GIVEN_APPROACH
    if timed:
        rows = [Condition(falling, True, f"the input steps across the guard of {name}", role)]
    else:
        rows = [
            Condition(guard, True, f"the guard of {name} is zero at the event", Role.EVENT),
            Condition(falling, False, f"the guard of {name} falls at the event", role),
        ]
    return rows + [
        Condition(residual, False, f"{name} when {relation.text}", Role.WHEN)
        for residual, relation in zip(jump.conditions.elements(), jump.when)
    ]


def demanded(demands: Sequence[Demand], role: Role = Role.WHEN) -> list[Condition]:
    return [Condition(-demand.room, False, demand.text, role) for demand in demands]


def held_conditions(model: ModeModel) -> list[Condition]:
    text = f"the state lies on the contacts of mode {model.mode.name!r}"
    return [Condition(row, True, text, Role.HELD) for row in model.held.elements()]


def ways_to_avoid(model: ModeModel) -> list[Condition]:
    """For all its guarded jumps. A contact's guard fires wherever it is negative, so it has one."""
    if not isinstance(model, ContactModel):
        return [way for jump in model.jumps for way in _ways_to_avoid(jump)]
    demands = mode_demands(model).items()
    return [Condition(-room, False, text, Role.CLEAR, jump) for jump, (room, text) in demands]


def _ways_to_avoid(jump: JumpModel) -> list[Condition]:
    name, guard = repr(jump.jump.name), jump.guard
    ways = [
        (-guard, f"the guard of {name} is not crossed early", Role.CLEAR),
        (-jump.source.rate(guard), f"the motion leaves the guard of {name}", Role.LEAVES),
        (guard, f"the motion stays behind the guard of {name}", Role.BEHIND),
    ]
    for residual, relation in zip(jump.conditions.elements(), jump.when):
        ways.append((-residual, f"{name} is kept off by not {relation.text}", Role.DISABLED))
    return [Condition(residual, False, text, role, jump) for residual, text, role in ways]
