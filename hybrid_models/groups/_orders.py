"""Every order of a group's impacts, followed at the nominal instant.

            left ──▶ ● ── right
    before ●                    ▶ PASSED
           right ──▶ ● ── left

One due guard fires, and then another of those that are due in the new state, until none is. Orders
that reach the same state go on as one, so n independent impacts take 2ⁿ stops and not n!.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import casadi as ca
import numpy as np

from ..core.arrays import Array
from ..core.expressions import stack
from ..core.scales import first_positive
from ..errors import LinearizationError
from ..system import JumpModel, Mode
from ._contacts import fired, has_contacts
from ._instant import Due, Instant
from ._one_jump import JumpLinearization
from ._precedence import Way, contenders
from ._stops import Stop, by_name

PASSED = -1  # in place of a stop: the arc after the group
MOST_GUARDS, MOST_IN_A_ROW, MOST_STOPS = 8, 250, 2000
_MOMENT = 1e-5  # of the arcs' duration
_SAME_STOP = 1e-10  # of the states' sizes
_SAME_END = 1e-5  # likewise; ten times that across a period's seam, which closes no better


class OrderError(LinearizationError):
    """Simultaneous impacts end otherwise in another order."""

    @property
    def finding(self) -> str:
        return str(self).partition(" The smallest change")[0]


class Impact(NamedTuple):
    """One jump from a stop to the stop ``target``. ``linear`` has the columns of its source."""

    jump: JumpModel
    target: int
    linear: JumpLinearization
    x_after: Array


class Orders:
    """``impacts`` has those that can come next at each of the ``stops``; the first is before them
    all. ``sequence`` lists each stop before any that it leads to. ``start`` has a column for each
    change of (x, u, p) before the group, of one size and along the contacts that are closed.
    ``joint`` names the jumps that do the whole group's work by themselves."""

    def __init__(self, instant: Instant, width: float) -> None:
        self._instant, self._width = instant, width
        first, due = instant.first, instant.due(instant.first, width)
        self._refuse_many(len(due), MOST_GUARDS, "guards are met")
        # What each does alone gives a size to the states that the reference leaves still.
        jumps = [self._fired(first, each) for each in due]
        alone = {jump.jump.name: instant.fire(first, jump, 1)[0] for jump in jumps}
        self.joint = [name for name, stop in alone.items() if self._is_nominal(stop)]
        self.start = _admissible_changes(instant)
        self._due = due
        self.stops: list[Stop] = []
        self.impacts: list[list[Impact]] = []
        self.sequence: list[int] = []
        # By mode and by the guards behind. A stop is shared once all is known that can follow it.
        self._alike: dict[tuple[str, frozenset[JumpModel]], list[int]] = {}
        self._shared: dict[int, bool] = {PASSED: True}
        self._visit(first, Way((), self.start, np.zeros((0, len(self.start))), frozenset()))
        self.sequence.reverse()

    def columns(self, mode: Mode, x: Array, start: Array) -> Array:
        """Changes of (x, u, p) in a mode, given those of ``x`` there and all at the ``start``."""
        first = self.stops[0].mode
        inputs = by_name(mode.input_names, first.input_names) @ start[first.nx :][: first.nu]
        return np.vstack([x, inputs, start[first.nx + first.nu :]])

    @property
    def _subject(self) -> str:
        names = [repr(each.trigger.jump.name) for each in self._due if each.enabled]
        names = names if len(names) > 1 else [repr(e.jump.name) for e in self._instant.events]
        return f"the simultaneous jumps {listed(names)} {self._instant}"

    def _refuse_many(self, count: int, most: int, what: str) -> None:
        if count > most:
            raise LinearizationError(
                f"With jump {self._instant.events[0].jump.name!r} {self._instant}, more than "
                f"{most} {what} at one instant, too many to try the simultaneous impacts in every "
                "order. Part some of them in time, or declare them as one jump."
            )

    def _fired(self, stop: Stop, guard: Due, alone: bool = True) -> JumpModel:
        instant = self._instant
        moment = _MOMENT * instant.sizes.duration + instant.width
        sizes = instant.sizes.scales(stop.mode.state_names)
        return fired(instant.system, guard.trigger, stop, instant.time, moment, sizes, alone)

    def _visit(self, stop: Stop, way: Way) -> int:
        """Follow all orders from there. Returns the stop's number, or ``PASSED``."""
        alike = self._alike.setdefault((stop.mode.name, way.behind), [])
        for number in self._equal_to(stop, alike):
            if number not in self._shared:
                raise LinearizationError(
                    f"In the order {_in_turn(way.names)}, {self._subject} set each other off for "
                    "ever, so they have no linearisation. Part them in time."
                )
            if self._shared[number]:
                return number
        due = [d for d in self._instant.due(stop, self._width) if d.trigger not in way.behind]
        firsts, narrowed = contenders(self._instant, stop, due, way)
        if not firsts and way.names:
            return PASSED
        self._refuse_many(len(self.stops) + 1, MOST_STOPS, "states can be passed")
        self._refuse_many(len(way.names), MOST_IN_A_ROW, "impacts follow each other")
        alike.append(number := len(self.stops))
        self.stops.append(stop)
        self.impacts.append(own := [])
        for tied, cone in firsts:
            jump = self._fired(stop, tied[0], alone=not 1 < len(tied) == len(due))
            own.append(self._impact(stop, way._replace(cone=cone), jump))
        self._shared[number] = not narrowed and all(self._shared[each.target] for each in own)
        self.sequence.append(number)
        return number

    def _equal_to(self, stop: Stop, numbers: Sequence[int]) -> list[int]:
        states = np.reshape([self.stops[k].x for k in numbers], (-1, len(stop.x)))
        near = _SAME_STOP * self._instant.sizes.scales(stop.mode.state_names)
        same = (np.abs(states - stop.x) <= near + 8 * np.spacing(np.abs(stop.x))).all(axis=1)
        return [k for k in compress(numbers, same) if (self.stops[k].u == stop.u).all()]

    def _impact(self, stop: Stop, way: Way, jump: JumpModel) -> Impact:
        instant, names = self._instant, (*way.names, jump.jump.name)
        after, linear = instant.fire(stop, jump, len(names))
        if not (np.isfinite(after.x).all() and np.isfinite(linear.saltation).all()):
            raise LinearizationError(
                f"In the order {_in_turn(names)}, {self._subject} lead to a state or a derivative "
                "that is not finite."
            )
        left = way.behind | {jump.trigger} if after.model is stop.model else frozenset()
        behind = frozenset(each.trigger for each in instant.due(after, self._width, among=left))
        reach = self.columns(after.mode, linear.saltation @ way.reach, self.start)
        onward = Way(names, reach, way.cone, behind)
        if (target := self._visit(after, onward)) == PASSED:
            self._check_end(stop, after, names)
            linear = replace(linear, rate_after=instant.last.flow)
        return Impact(jump, target, linear, after.x)

    def tolerance(self, names: Sequence[str]) -> Array:
        """Within which a state counts as the reference's."""
        sizes, share = self._instant.sizes, _SAME_END * (10 if self._instant.spans_seam else 1)
        return share * sizes.scales(names) + sizes.errors(names)

    def _is_nominal(self, end: Stop) -> bool:
        instant = self._instant
        if end.model is not instant.last.model:
            return False
        misses = np.abs(end.x - instant.x_after(len(instant.events)))
        return bool((misses <= self.tolerance(end.mode.state_names)).all())

    def _check_end(self, before: Stop, end: Stop, names: Sequence[str]) -> None:
        instant, signals = self._instant, end.mode.state_names
        last, nominal = instant.last, instant.x_after(len(instant.events))
        where = f"in mode {end.mode.name!r}, and the trajectory in {last.mode.name!r}"
        if signals == last.mode.state_names:
            misses = np.abs(end.x - nominal) / self.tolerance(signals)
            if misses.max() <= 1 and self._is_as_good(before, end):
                return
            if misses[k := int(misses.argmax())] > 1:
                where = (
                    f"with {signals[k]} = {end.x[k]:.6g}, and the trajectory with {nominal[k]:.6g}"
                )
        advice = "Part them in time, or declare them as one jump."
        if instant.arcs[-1].event is None and not instant.arcs[-1].nominal.duration:
            advice = "If the trajectory ends between them, let it go on. Or else part them in time."
        raise OrderError(
            f"The motion is not continuous in the order of {self._subject}: {_in_turn(names)} ends "
            f"{where}. The smallest change decides between those, so there is no linearisation. "
            f"{advice}"
        )

    def _is_as_good(self, before: Stop, end: Stop) -> bool:
        """Whether ``end``, which has the nominal state, can stand for the nominal mode."""
        instant, names = self._instant, end.mode.state_names
        if end.model is instant.last.model:
            return True
        if before.mode.state_names == names and len(self.stops) > 2:  # impacts that have died out
            change = np.abs(end.x - before.x)
            if change.any() and (change <= self.tolerance(names)).all():
                return True
        # A contact that adds nothing to the others, as the fourth leg of a table, need not close.
        flow = instant.last.model.ode.flow(instant.time, end.x, end.u, instant.bound.p)[0]
        apart = np.abs(flow - end.flow) * instant.sizes.duration
        return has_contacts(instant.system) and bool((apart <= self.tolerance(names)).all())


def _admissible_changes(instant: Instant) -> Array:
    first, p = instant.first, instant.bound.p
    names, model, nx = first.mode.state_names + first.mode.input_names, first.model, first.mode.nx
    sizes = np.r_[instant.sizes.scales(names), first_positive(np.abs(p))]
    changes = np.eye(len(sizes))
    if model.held.numel():
        slopes = model.native(ca.jacobian(model.held, stack(model.arguments[1:])))
        rows = slopes(instant.time, first.x, first.u, p)[0].reshape(-1, len(sizes)) * sizes
        rows /= first_positive(np.abs(rows[:, :nx]).max(axis=1))[:, None]
        changes[:nx] -= np.linalg.pinv(rows[:, :nx], _SAME_END) @ rows
    return sizes[:, None] * changes


def listed(names: Sequence[str]) -> str:
    return ", ".join(names[:-1]) + " and " * (len(names) > 1) + names[-1]


def _in_turn(names: Sequence[str]) -> str:
    return ", then ".join(map(repr, names[:4])) + ", and so on" * (len(names) > 4)
