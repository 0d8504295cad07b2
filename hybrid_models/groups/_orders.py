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
from graphlib import CycleError, TopologicalSorter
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
from ._precedence import contenders
from ._stops import Stop, by_name

PASSED = -1  # in place of a stop: the arc after the group
MOST_GUARDS, MOST_STOPS = 8, 1000
_MOMENT = 1e-5  # of the arcs' duration
_SAME_STOP = 1e-10  # of the states' sizes
_SAME_END = 1e-5  # likewise; ten times that across a period's seam, which closes no better


class Impact(NamedTuple):
    """One jump from a stop to the stop ``target``. ``linear`` has the columns of its source."""

    jump: JumpModel
    target: int
    linear: JumpLinearization
    x_after: Array


class _Way(NamedTuple):
    """The first way to a stop: its jumps' ``names``, and the changes of x that arrive by it."""

    names: tuple[str, ...]
    reach: Array
    due: list[Due]


class Orders:
    """``impacts`` has those that can come next at each of the ``stops``; the first is before them
    all. ``sequence`` lists each stop before any that it leads to. ``start`` has a column for each
    change of (x, u, p) before the group, of one size and along the contacts that are closed."""

    def __init__(self, instant: Instant, width: float) -> None:
        self._instant, self._width = instant, width
        first, due = instant.first, instant.due(instant.first, width)
        self._refuse_many(len(due), MOST_GUARDS, "guards are met")
        for each in due:  # what each does alone gives a size to the states that the nominal spares
            instant.fire(first, self._fired(first, each), 1)
        self.start = _admissible_changes(instant)
        self.stops, self._ways = [first], [_Way((), self.start[: first.mode.nx], due)]
        self.impacts: list[list[Impact]] = []
        self._alike: dict[tuple[object, ...], list[int]] = {}
        for stop, way in zip(self.stops, self._ways):  # both grow meanwhile
            reach = self.columns(stop.mode, way.reach, self.start)
            firsts = contenders(instant, stop, way.due, reach) if way.due else []
            self.impacts.append([self._impact(stop, way, reach, tied) for tied in firsts])
        later = {k: {each.target for each in own} - {PASSED} for k, own in enumerate(self.impacts)}
        try:
            self.sequence = list(TopologicalSorter(later).static_order())[::-1]
        except CycleError:
            raise LinearizationError(
                f"In some order, {self._subject} set each other off for ever, so they have no "
                "linearisation. Part them in time, or declare them as one jump."
            ) from None

    def columns(self, mode: Mode, x: Array, start: Array) -> Array:
        """Changes of (x, u, p) in a mode, given those of ``x`` there and all at the ``start``."""
        first = self.stops[0].mode
        inputs = by_name(mode.input_names, first.input_names) @ start[first.nx :][: first.nu]
        return np.vstack([x, inputs, start[first.nx + first.nu :]])

    @property
    def _subject(self) -> str:
        names = [repr(each.trigger.jump.name) for each in self._ways[0].due if each.enabled]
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
        return fired(instant.system, guard.trigger, stop, instant.time, moment, alone)

    def _impact(self, stop: Stop, way: _Way, reach: Array, tied: Sequence[Due]) -> Impact:
        instant, jump = (
            self._instant,
            self._fired(stop, tied[0], alone=not 1 < len(tied) == len(way.due)),
        )
        names = (*way.names, jump.jump.name)
        after, linear = instant.fire(stop, jump, len(names))
        if not (np.isfinite(after.x).all() and np.isfinite(linear.saltation).all()):
            raise LinearizationError(
                f"In the order {_in_turn(names)}, {self._subject} lead to a state or a derivative "
                "that is not finite."
            )
        due = instant.due(after, self._width)
        if after.model is stop.model:  # as in a run, a guard that its jump leaves falling is behind
            armed = {each.trigger for each in way.due} - {jump.trigger}
            behind = {each.trigger for each in instant.due(stop, self._width)} - armed
            due = [each for each in due if each.trigger not in behind]
        onward = _Way(names, linear.saltation @ reach, due)
        if not (
            due
            and contenders(instant, after, due, self.columns(after.mode, onward.reach, self.start))
        ):
            self._check_end(stop, after, names)
            return Impact(jump, PASSED, replace(linear, rate_after=instant.last.flow), after.x)
        return Impact(jump, self._number(after, onward), linear, after.x)

    def _number(self, stop: Stop, way: _Way) -> int:
        key = stop.mode.name, stop.u.tobytes(), *(each.trigger for each in way.due)
        alike = self._alike.setdefault(key, [])
        least = _SAME_STOP * self._instant.sizes.scales(stop.mode.state_names)
        for number in alike:
            if (np.abs(self.stops[number].x - stop.x) <= least + 8 * np.spacing(abs(stop.x))).all():
                return number
        self._refuse_many(len(self.stops) + 1, MOST_STOPS, "states can be passed")
        alike.append(len(self.stops))
        self.stops.append(stop)
        self._ways.append(way)
        return alike[-1]

    def tolerance(self, names: Sequence[str]) -> Array:
        """Within which a state counts as the reference's."""
        sizes, share = self._instant.sizes, _SAME_END * (10 if self._instant.spans_seam else 1)
        return share * sizes.scales(names) + sizes.errors(names)

    def _check_end(self, before: Stop, end: Stop, names: Sequence[str]) -> None:
        instant, signals = self._instant, end.mode.state_names
        last, nominal = instant.last, instant.x_after(len(instant.events))
        where = f"in mode {end.mode.name!r}, and the trajectory in {last.mode.name!r}"
        if signals == last.mode.state_names:
            misses = np.abs(end.x - nominal) / self.tolerance(signals)
            if misses.max() <= 1 and self._is_as_good(before, end):
                return
            if (k := int(misses.argmax())) >= 0 and misses[k] > 1:
                where = (
                    f"with {signals[k]} = {end.x[k]:.6g}, and the trajectory with {nominal[k]:.6g}"
                )
        advice = "Part them in time, or declare them as one jump."
        if instant.arcs[-1].event is None and not instant.arcs[-1].nominal.duration:
            advice = "If the trajectory ends between them, let it go on. Or else part them in time."
        raise LinearizationError(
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
