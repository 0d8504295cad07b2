"""The jump between two modes of a plan, and what it demands of the motion.

A run finds the modes from the motion. A plan names them, so complementarity turns into guards that
are zero and expressions that are not negative.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import casadi as ca

from ...core.arrays import Array
from ...core.expressions import stack
from ...core.kernels import Native
from ...errors import ArgumentError
from ...system import JumpModel
from ._catalogue import ContactModel, change_of
from ._layout import (
    BACKWARD,
    CLOSED,
    FORWARD,
    OPEN,
    SLIDING,
    STRAINED,
    STUCK,
    Grip,
    as_part,
    changed,
)
from ._names import BY_FORCE, Act, Cause, Change, causes

_NOTHING = 1e-200  # under a root, so that its slope is finite at zero


class Demand(NamedTuple):
    """``room``, in (t, x, u, p), is not negative."""

    room: ca.SX
    text: str


def mode_demands(model: ContactModel) -> dict[JumpModel, Demand]:
    """For each trigger, what has the sign of its guard and is smooth."""
    if STRAINED in model.pattern:
        raise ArgumentError(
            f"Mode {model.mode.name!r} shares its load by a search, so it cannot be planned. Leave "
            "out ':strained': the plan then keeps to loads that need none."
        )
    places, found = model.catalogue.equations.layout.places, {}
    for (i, act), trigger in model.triggers.items():
        room = trigger.guard
        if act is Act.SLIPS:
            (room,) = _cone(model, i, model.catalogue.formulas.forces(model.pattern))
        words = {
            Act.LANDS: "does not penetrate",
            Act.LIFTS: "does not pull",
            Act.STOPS: "keeps sliding",
            Act.JAMS: "does not jam",
        }.get(act, f"does not slip{act.value.removeprefix('slips')}")
        found[trigger] = Demand(room, f"contact {places[i].name!r} {words}")
    return dict(found.items())


def held_words(model: ContactModel) -> list[str]:
    """For each row of ``model.held``."""
    layout, part = model.catalogue.equations.layout, as_part(model.pattern)
    words = {}
    for place in layout.places:
        words[place.normal] = f"the rate of the gap of contact {place.name!r}"
        words |= dict.fromkeys(place.tangents, f"the slip of contact {place.name!r}")
    gaps = [f"the gap of contact {layout.places[i].name!r}" for i, _ in part]
    return gaps + [words[row] for row in layout.held_rows(part)]


def _cone(model: ContactModel, contact: int, forces: ca.SX) -> list[ca.SX]:
    """In space, μ N − |T| has a kink all along the cone's axis. This has one only at the tip."""
    equations = model.catalogue.equations
    place = equations.layout.places[contact]
    most, friction = equations.friction[contact] * forces[place.normal], forces[place.tangents, 0]
    if place.grip is Grip.PLANAR:
        return [most + friction, most - friction]
    return [2 * most - ca.sqrt(2 * (ca.sumsqr(friction) + most**2) + _NOTHING)]


class PlannedJump:
    """``jump`` is a trigger if the plan leaves the outcome to the contacts.

    - ``falling``: the triggers whose guards fall through zero. With none, the input steps.
    - ``ending``: those whose guards may be zero at the event.
    - ``impact``: the demands on the state before it.
    - ``entry``: those on the state and the input after it, that set each new motion going.
    - ``starting``: the triggers of the next mode whose guards then begin at zero, with no rate.
    """

    def __init__(self, source: ContactModel, change: Change, p: Array, decided: bool) -> None:
        self.source, self._catalogue = source, (catalogue := source.catalogue)
        self._equations, self._places = catalogue.equations, catalogue.equations.layout.places
        self._bounces = Native([source.p], [stack(self._equations.bounce)])(p)[0] > 0
        self._change, self.target = change, catalogue.model(change.target)
        self.impact: list[Demand] = []
        self.entry: list[Demand] = []
        self.starting: list[JumpModel] = []
        self._refuse_spatial_slips()
        falling = self._falling() if decided else [change.cause]
        if not decided and change.cause.act in BY_FORCE and self._is_steered(falling):
            falling = []
        self.falling: list[JumpModel] = [source.triggers[cause] for cause in falling]
        lifting = {i for i, act in falling if act is Act.LIFTS}
        self.ending: list[JumpModel] = [
            trigger
            for cause, trigger in source.triggers.items()
            if cause in falling or (cause.contact in lifting and cause.act in BY_FORCE)
        ]
        self.jump: JumpModel = source.triggers[change.cause]
        if decided:
            usual = [c for c in causes(change.source, change.target)[:1] if c in falling]
            if falling:
                cause = (usual or [change.cause] * (change.cause in falling) or falling)[0]
                self._change = change._replace(cause=cause)
                self.falling.sort(key=lambda trigger: trigger is not source.triggers[cause])
            self.jump = source.jump(catalogue.jump(self._change).name)
            self.impact = [d for d in self._impact() if not d.room.is_zero()]
            self._enter([cause.contact for cause in falling if cause.act in BY_FORCE])

    @property
    def _landing(self) -> list[int]:
        source, target, cause, impulse, _ = self._change
        after = zip(source, target, impulse or target)
        closing = {i for i, (a, b, c) in enumerate(after) if a is OPEN and {b, c} != {OPEN}}
        return sorted(closing | ({cause.contact} if cause.act is Act.LANDS else set()))

    def _islands(self) -> list[list[int]]:
        touching = [i for i, status in enumerate(self._change.source) if status is not OPEN]
        return self._equations.layout.islands([*touching, *self._landing])

    def _is_steered(self, some: Sequence[Cause]) -> bool:
        return any(self.source.triggers[cause].guard_reads_input for cause in some)

    def _falling(self) -> list[Cause]:
        """A landing or a stop changes the forces on its whole island at once, and so does a step
        of the input. Otherwise each force has to reach its limit."""
        every, found = causes(self._change.source, self._change.target), []
        for island in self._islands():
            own = [cause for cause in every if cause.contact in island]
            landings = [Cause(i, Act.LANDS) for i in self._landing if i in island]
            stops = [cause for cause in own if cause.act is Act.STOPS]
            found += landings or stops or own * (not self._is_steered(own))
        return found

    def _refuse_spatial_slips(self) -> None:
        struck = {i for island in self._islands() if {*island} & {*self._landing} for i in island}
        source, target, _, impulse, _ = self._change
        for i, place in enumerate(self._places):
            before = impulse[i] if impulse and i in struck else source[i]
            if {before, target[i]} == {CLOSED, SLIDING}:
                raise ArgumentError(
                    f"Contact {place.name!r} cannot begin or stop sliding in space within a plan, "
                    "since its friction has no direction at zero slip. Plan the sliding alone, "
                    "from and to a small speed; or declare one direction of slip."
                )

    def _impact(self) -> Iterator[Demand]:
        change, equations, formulas = self._change, self._equations, self._catalogue.formulas
        if change.impulse is None:
            return
        impulses = formulas.impulses(change, shared=True)
        after = equations.rates + equations.coupling @ formulas.impulses(change)
        struck = (i for island in self._islands() if {*island} & {*self._landing} for i in island)
        for i in struck:
            place, status = self._places[i], change.impulse[i]
            name = f"contact {place.name!r}"
            if status is OPEN:
                yield Demand(after[place.normal], f"{name} leaves at the impact")
            elif status in STUCK and place.has_cone:
                for room in _cone(self.source, i, impulses):
                    yield Demand(room, f"the impulse at {name} is within its friction cone")
            else:
                yield Demand(impulses[place.normal], f"the impulse at {name} does not pull")
            if status in (FORWARD, BACKWARD):
                slip = (-1) ** (status is BACKWARD) * after[place.tangents[0]]
                yield Demand(slip, f"{name} slides {status.value[1:]} after the impact")

    def _enter(self, unforced: Sequence[int]) -> None:
        """Where a force has reached its limit by itself, the motion begins with no acceleration."""
        source, target, _, impulse, _ = self._change
        landing, model = self._landing, self.target
        struck = {i for island in self._islands() if {*island} & {*landing} for i in island}
        for i, (place, status) in enumerate(zip(self._places, target)):
            before = impulse[i] if impulse and i in struck else source[i]
            if status is OPEN and before is not OPEN and not (i in landing and self._bounces[i]):
                trigger, words = model.triggers[Cause(i, Act.LANDS)], "lifts off"
                room = model.rate(model.rate(trigger.guard))
            elif status in (FORWARD, BACKWARD) and before not in (status, OPEN):
                trigger = model.triggers[Cause(i, Act.STOPS)]
                room, words = model.rate(trigger.guard), f"begins to slide {status.value[1:]}"
            else:
                continue
            self.starting.append(trigger)
            if i not in unforced:
                self.entry.append(Demand(room, f"contact {place.name!r} {words}"))

    @property
    def choosing(self) -> list[Demand]:
        """All that makes the contacts choose the next mode, in its state and input."""
        demands = mode_demands(self.target)
        forces = [demands[t] for cause, t in self.target.triggers.items() if cause.act in BY_FORCE]
        return [*self.entry, *forces]

    def refuse_bounces(self, p: Array) -> None:
        """With these parameters, a contact that is to close may not."""
        bounces = Native([self.source.p], [stack(self._equations.bounce)])(p)[0]
        for i in self._landing if not self.jump.undecided else ():
            if bounces[i] > 0 and self._change.target[i] is not OPEN:
                name = self._places[i].name
                raise ArgumentError(
                    f"Contact {name!r} has the restitution {bounces[i]:g}, so it bounces, and no "
                    f"impact leads from {self.source.mode.name!r} to {self.target.mode.name!r}. "
                    f"Plan each bounce with Phase(..., until={name!r}), or give it no restitution."
                )


def planned_jump(
    source: ContactModel, target: ContactModel | None, until: str | None, p: Array
) -> PlannedJump | None:
    """From a phase in ``source`` to one in ``target``, if any; None if there is no jump.

    ``until`` is the name of a jump, of a trigger or of a contact.
    """
    catalogue, before = source.catalogue, source.pattern
    if until is not None and (cause := _cause(source, until)) is None:
        if catalogue.names.change(until) is None:
            known = ", ".join(repr(t.jump.name) for c, t in source.triggers.items() if _can(c))
            raise ArgumentError(
                f"until={until!r} cannot end a phase in mode {source.mode.name!r}. Leave it out if "
                f"the next phase has another mode; or give the name of a contact, or of a jump "
                f"such as 'free -> {catalogue.names.words[1]}', or one of {known}."
            )
        change = change_of(jump := catalogue.named_jump(until))
        if change is None or change.source != before:
            raise ArgumentError(
                f"Jump {until!r} leaves mode {jump.source.name!r}, so it cannot end a phase in "
                f"mode {source.mode.name!r}."
            )
        return PlannedJump(source, change, p, decided=True)
    if target is None:
        if until is None or cause is None:
            return None
        after = changed(before, [(cause.contact, CLOSED)] * (cause.act is not Act.LIFTS))
        if cause.act is Act.SLIPS:
            after = before
        return PlannedJump(source, Change(before, after, cause), p, decided=False)
    every = causes(before, impulse := target.pattern)
    if until is not None and cause is not None:
        if cause.act is Act.LANDS and impulse[cause.contact] is OPEN:  # a bounce
            every, impulse = [cause], changed(impulse, [(cause.contact, CLOSED)])
        elif not any(
            c == cause or (c.contact == cause.contact and _is_name(source, until)) for c in every
        ):
            raise ArgumentError(
                f"until={until!r} does not lead from mode {source.mode.name!r} to "
                f"{target.mode.name!r}. Leave it out: the jump follows from the two modes."
            )
    if not every:
        return None
    struck = impulse if every[0].act is Act.LANDS else None
    return PlannedJump(source, Change(before, target.pattern, every[0], struck), p, decided=True)


def _can(cause: Cause) -> bool:
    return cause.act is not Act.JAMS


def _is_name(model: ContactModel, name: str) -> bool:
    return any(place.name == name for place in model.catalogue.equations.layout.places)


def _cause(model: ContactModel, name: str) -> Cause | None:
    """A contact's name stands for its landing, or if it is closed for its lifting."""
    names = model.catalogue.names
    for cause in filter(_can, model.triggers):
        if names.of_cause(cause) in (name, f"{name} lands", f"{name} lifts"):
            return cause
    return None
