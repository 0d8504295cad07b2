"""The jump between two modes of a plan, and what it demands of the motion.

A run finds the modes from the motion. A plan names them, so complementarity turns into guards that
are zero and expressions that are not negative.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import casadi as ca

from ...core.arrays import Array, Mask
from ...core.expressions import stack
from ...core.kernels import Native
from ...errors import ArgumentError
from ...system import JumpModel
from ._catalogue import ContactModel
from ._demands import Demand, cone_rooms, mode_demands
from .laws import (
    AT_EDGE,
    BACKWARD,
    BY_FORCE,
    CLOSED,
    FORWARD,
    OPEN,
    SLIDING,
    STUCK,
    Act,
    Cause,
    Change,
    Grip,
    causes,
    changed,
    closed,
    usual_change,
)

_AFTER = {
    Act.LIFTS: OPEN,
    Act.SLIPS_FORWARD: FORWARD,
    Act.SLIPS_BACKWARD: BACKWARD,
    Act.SLIPS: SLIDING,
}

Steered = Callable[[JumpModel], bool]  # whether the input can change a trigger's guard


class PlannedJump:
    """``jump`` is only a trigger unless the plan has ``decided`` the outcome.

    - ``falling``: the triggers whose guards fall through zero. With none, the input steps.
    - ``ending``: those whose guards may be zero at the event.
    - ``impact``: the demands on the state before it.
    - ``entry``: those on the state and the input after it, that set each new motion going.
    - ``starting``: the triggers of the next mode whose guards then begin at zero, with no rate.
    - ``variants``: of a bounce, those that slide. Each is made instead where its slip is positive.
    """

    def __init__(
        self,
        source: ContactModel,
        change: Change,
        p: Array,
        steered: Steered,
        decided: bool = True,
        loose: int = -1,
    ) -> None:
        """The plan does not say whether the contact ``loose`` sticks during the impact."""
        catalogue, (before, after, cause, impulse, _) = source.catalogue, change
        self.source, self.target, self._change = source, catalogue.model(after), change
        self._equations, self._places = catalogue.equations, catalogue.equations.layout.places
        statuses = enumerate(zip(before, after, impulse or after))
        closing = {i for i, (a, b, c) in statuses if a is OPEN and {b, c} != {OPEN}}
        self._landing = sorted(closing | ({cause.contact} if cause.act is Act.LANDS else set()))
        self._islands = self._equations.layout.islands([*closed(before), *self._landing])
        struck = [island for island in self._islands if {*island} & {*self._landing}]
        self._struck = [i for island in struck for i in island if impulse]
        self._during = changed(before, [(i, impulse[i]) for i in self._struck if impulse])
        self._refuse_spatial_slips()

        falling = self._falling(steered)
        cause = next(
            c for c in [*causes(before, after)[:1], cause, *falling] if c in (falling or [c])
        )
        lifting = {i for i, act in falling if act is Act.LIFTS}
        self.falling = [source.triggers[c] for c in sorted(falling, key=lambda c: c != cause)]
        self.ending = self.falling + [
            trigger for c, trigger in source.triggers.items() if c.contact in lifting
        ]
        self.jump: JumpModel = source.triggers[change.cause]
        self.impact: list[Demand] = []
        self.entry: list[Demand] = []
        self.starting: list[JumpModel] = []
        self.variants: list[tuple[ca.SX, PlannedJump]] = []
        if decided:
            self.jump = source.jump(catalogue.jump(change._replace(cause=cause)).name)
            self.impact = list(self._impact(loose))
            self._enter([i for i, act in falling if act in BY_FORCE], self._bounces(p) > 0)
        if impulse and loose >= 0 and impulse[loose] is CLOSED:
            for way in (FORWARD, BACKWARD):
                sliding = change._replace(impulse=changed(impulse, [(loose, way)]))
                variant = PlannedJump(source, sliding, p, steered, loose=loose)
                self.variants.append((variant.slip_after(loose), variant))

    def _bounces(self, p: Array) -> Array:
        return Native([self.source.p], [stack(self._equations.bounce)])(p)[0]

    def _falling(self, steered: Steered) -> list[Cause]:
        """A landing or a stop changes the forces on its whole island at once, and so does a step
        of the input. Otherwise each force has to reach its limit."""
        every, found = causes(self._change.source, self._change.target), []
        for island in self._islands:
            own = [cause for cause in every if cause.contact in island]
            landings = [Cause(i, Act.LANDS) for i in self._landing if i in island]
            stops = [cause for cause in own if cause.act is Act.STOPS]
            guards = (self.source.triggers[cause] for cause in own)
            found += landings or stops or own * (not any(map(steered, guards)))
        return found

    def _refuse_spatial_slips(self) -> None:
        for place, *statuses in zip(self._places, self._during, self._change.target):
            if {*statuses} == {CLOSED, SLIDING}:
                raise ArgumentError(
                    f"Contact {place.name!r} cannot begin or stop sliding in space within a plan, "
                    "since its friction has no direction at zero slip. Plan the sliding alone, "
                    "from and to a small speed; or declare one direction of slip."
                )

    def _rate_after(self, row: int) -> ca.SX:
        impulses = self.source.catalogue.formulas.impulses(self._change)
        return self._equations.rates[row] + self._equations.coupling[row, :] @ impulses

    def slip_after(self, contact: int) -> ca.SX:
        """In the direction in which it slides during the impact."""
        sign = -1 if self._during[contact] is BACKWARD else 1
        return sign * self._rate_after(self._places[contact].tangents[0])

    def _impact(self, loose: int) -> Iterator[Demand]:
        impulses = self.source.catalogue.formulas.impulses(self._change, shared=True)
        for i in self._struck:
            place, status = self._places[i], self._during[i]
            name = f"contact {place.name!r}"
            if status is OPEN:
                yield Demand(self._rate_after(place.normal), f"{name} leaves at the impact")
            elif status in STUCK and place.has_cone and i != loose:
                for room in cone_rooms(self.source, i, impulses):
                    yield Demand(room, f"the impulse at {name} is within its friction cone")
            else:
                yield Demand(impulses[place.normal], f"the impulse at {name} does not pull")
            if status in (FORWARD, BACKWARD) and i != loose:
                yield Demand(self.slip_after(i), f"{name} slides {status.value[1:]} at the impact")

    def _enter(self, unforced: Sequence[int], bounces: Mask) -> None:
        """Where a force has reached its limit by itself, the motion begins with no acceleration."""
        model = self.target
        for i, (before, status) in enumerate(zip(self._during, model.pattern)):
            if status is OPEN and before is not OPEN and not (i in self._landing and bounces[i]):
                trigger, words = model.triggers[Cause(i, Act.LANDS)], "lifts off"
                room = model.rate(model.rate(trigger.guard))
            elif status in (FORWARD, BACKWARD) and before not in (status, OPEN):
                trigger = model.triggers[Cause(i, Act.STOPS)]
                room, words = model.rate(trigger.guard), f"begins to slide {status.value[1:]}"
            else:
                continue
            self.starting.append(trigger)
            if i not in unforced:
                self.entry.append(Demand(room, f"contact {self._places[i].name!r} {words}"))

    @property
    def choosing(self) -> list[Demand]:
        """All that makes the contacts choose the next mode, in its state and input."""
        demands = mode_demands(self.target)
        forces = [demands[t] for cause, t in self.target.triggers.items() if cause.act in BY_FORCE]
        return [*self.entry, *forces]

    def refuse_bounces(self, p: Array) -> None:
        """With these parameters, a contact that is to close may not."""
        for i, bounce in enumerate(self._bounces(p).tolist()):
            if (
                bounce > 0
                and i in self._struck
                and i in self._landing
                and i in closed(self.target.pattern)
            ):
                name = self._places[i].name
                raise ArgumentError(
                    f"Contact {name!r} has the restitution {bounce:g}, so it bounces, and no "
                    f"impact leads from {self.source.mode.name!r} to {self.target.mode.name!r}. "
                    f"Plan each bounce with Phase(..., until={name!r}), or give it no restitution."
                )


def planned_jump(
    source: ContactModel, target: ContactModel | None, until: str | None, p: Array, steered: Steered
) -> PlannedJump | None:
    """From a phase in ``source`` to one in ``target``, if any; None if there is no jump.

    ``until`` is the name of a jump, of a trigger or of a contact.
    """
    names, before = source.catalogue.names, source.pattern
    places = source.catalogue.equations.layout.places
    known = {names.of_cause(c): c for c in source.triggers if c.act not in (Act.JAMS, *AT_EDGE)}
    cause = known.get(until or "") or known.get(f"{until} lands") or known.get(f"{until} lifts")
    if until is not None and cause is None:
        if (change := names.change(until)) is None or change.source != before:
            raise ArgumentError(
                f"until={until!r} cannot end a phase in mode {source.mode.name!r}. Leave it out if "
                "the next phase has another mode. Or give the name of a contact, of a jump from "
                f"that mode, or one of {', '.join(map(repr, known))}."
            )
        return PlannedJump(source, change, p, steered)
    if target is None:
        if cause is None:
            return None
        after = changed(before, [(cause.contact, _AFTER.get(cause.act, CLOSED))])
        return PlannedJump(source, Change(before, after, cause), p, steered, decided=False)
    every, after = causes(before, target.pattern), target.pattern
    if cause is not None and cause.act is Act.LANDS and after[i := cause.contact] is OPEN:
        change = Change(before, after, cause, changed(after, [(i, CLOSED)]))  # a bounce
        return PlannedJump(
            source, change, p, steered, loose=i if places[i].grip is Grip.PLANAR else -1
        )
    if cause is not None and not any(until == places[c.contact].name or c == cause for c in every):
        raise ArgumentError(
            f"until={until!r} does not lead from mode {source.mode.name!r} to "
            f"{target.mode.name!r}. Leave it out: the jump follows from the two modes."
        )
    return PlannedJump(source, usual_change(before, after, every[0]), p, steered) if every else None
