"""How each phase begins and ends: by the jump that it names, or the one that its modes imply."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import casadi as ca

from hybrid_models import ArgumentError, HybridSystem, Jump
from hybrid_models.core.expressions import stack
from hybrid_models.mechanics import ContactModel, PlannedJump, planned_jump, slips_in_space
from hybrid_models.system import JumpModel, ModeModel, bound_model

from ..phase import Phase
from ._conditions import Condition, Role, demanded, event_conditions, held_conditions, is_timed
from ._steering import is_steered


class Ending(NamedTuple):
    """``conditions`` hold at the phase's end. If it ``steps``, the solver chooses one more input
    there, to cross the guard with. ``planned`` is for a contact system."""

    jump: JumpModel | None = None
    conditions: Sequence[Condition] = ()
    timed: bool = False
    steps: bool = False
    planned: PlannedJump | None = None

    @property
    def zeros(self) -> Sequence[JumpModel]:
        """The jumps whose guards the motion takes to zero at the end."""
        if self.planned is not None:
            return self.planned.ending
        return [] if self.jump is None or self.timed else [self.jump]


class Boundary(NamedTuple):
    """``initial`` holds at the phase's start, where the guards of ``starting`` are at rest on zero.
    ``reset`` gives the next phase's first state. ``reads_time`` says whether the system does.
    The flow is singular where a guard of ``slips_in_space`` is zero."""

    ending: Ending
    initial: Sequence[Condition]
    starting: Sequence[JumpModel]
    reset: ca.SX
    reads_time: bool
    slips_in_space: Sequence[JumpModel] = ()


def boundaries_of(
    system: HybridSystem, phases: Sequence[Phase], closure: Sequence[int] | None
) -> list[Boundary]:
    """``closure`` lists the states that repeat, if the plan is periodic."""
    models = [bound_model(system).mode(system.mode(phase.mode)) for phase in phases]
    endings, found = _endings(system, phases, models, closure is not None), []
    for number, (model, ending) in enumerate(zip(models, endings)):
        before = endings[number - 1].planned if number or closure is not None else None
        reset = model.x if ending.jump is None else ending.jump.reset
        if not isinstance(model, ContactModel):
            found.append(Boundary(ending, (), (), reset, model.time_varying))
            continue
        initial = _placing(model, closure) if number == 0 else []
        initial += demanded(before.entry, Role.ENTRY) if before else []
        if ending.planned is not None:
            reset = _by_variant(ending.planned, lambda each: each.jump.reset)
        elif number == len(phases) - 1:
            # What the mode holds repeats by itself, so a period must not ask for it again.
            reset = model.catalogue.formulas.projection(model.pattern)
        rows = [reset, *(c.residual for c in [*initial, *ending.conditions])]
        reads_time = model.time_varying or bool(ca.depends_on(stack(rows), model.t))
        starting = before.starting if before else ()
        found.append(Boundary(ending, initial, starting, reset, reads_time, slips_in_space(model)))
    return found


def _by_variant(planned: PlannedJump, part: Callable[[PlannedJump], ca.SX]) -> ca.SX:
    """That of the jump that is made. They agree where one gives way to another."""
    chosen = part(planned)
    for slip, variant in planned.variants:
        chosen = ca.if_else(slip > 0, part(variant), chosen)
    return chosen


def _placing(model: ModeModel, closure: Sequence[int] | None) -> list[Condition]:
    """A period's last reset puts the state on the contacts, but for the states that advance."""
    free = model.x[[i for i in range(model.mode.nx) if i not in (closure or ())], 0]
    return [c for c in held_conditions(model) if free.numel() and ca.depends_on(c.residual, free)]


def _endings(
    system: HybridSystem, phases: Sequence[Phase], models: Sequence[ModeModel], periodic: bool
) -> list[Ending]:
    bound, endings = bound_model(system), []
    for number, following in enumerate([*models[1:], models[0] if periodic else None]):
        phase, model = phases[number], models[number]
        if isinstance(model, ContactModel):
            assert following is None or isinstance(following, ContactModel)
            name = phase.until.name if isinstance(phase.until, Jump) else phase.until
            planned = planned_jump(model, following, name, bound.p, partial(is_steered, p=bound.p))
            endings.append(_on_contacts(planned, phase.approach_rate, following is None))
        else:
            endings.append(_named(system, model, phase, number))
    return endings


def leaving(model: ModeModel) -> str:
    return ", ".join(repr(jump.jump.name) for jump in model.jumps + model.commands) or "none"


def _named(system: HybridSystem, model: ModeModel, phase: Phase, number: int) -> Ending:
    if phase.until is None:
        return Ending()
    declared = system.jump(phase.until)
    if declared.source is not model.mode:
        raise ArgumentError(
            f"Jump {declared.name!r} leaves mode {declared.source.name!r}, so it cannot end "
            f"phase {number} ({model.mode.name!r}). Jumps that can: {leaving(model)}."
        )
    jump = model.jump(declared.name)
    timed = is_timed(jump)
    conditions = event_conditions(jump, phase.approach_rate, timed)
    return Ending(jump, conditions, timed, timed and not jump.commanded)


def _on_contacts(planned: PlannedJump | None, approach_rate: float | None, last: bool) -> Ending:
    """The input that makes the contacts choose the next mode is that mode's own first one, so a
    step to it costs the plan nothing. Only the last phase has to find one for itself."""
    if planned is None:
        return Ending()
    jump, timed = planned.jump, not planned.falling
    conditions = [c for t in planned.falling for c in event_conditions(t, approach_rate, False)]
    rooms = _by_variant(planned, lambda each: stack([demand.room for demand in each.impact]))
    pairs = zip(planned.impact, ca.densify(rooms).elements())
    conditions += demanded([d._replace(room=room) for d, room in pairs if not room.is_zero()])
    if last and timed and jump.undecided:
        conditions += event_conditions(jump, approach_rate, True)
    elif last and not jump.undecided:
        demands = planned.choosing
        conditions += demanded(
            [d._replace(room=ca.substitute(d.room, jump.source.x, jump.reset)) for d in demands]
        )
    return Ending(jump, conditions, timed, timed and last, planned)
