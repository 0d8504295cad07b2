"""The extended arcs of a reference in their order, which for a periodic one never ends.

    number      0         1         2         3         counts jumps since the start
    index       0         1         0         1         within the first period
            ├─────────┼─────────┼─────────┼─────────┤
            ◀───── period ─────▶

Gains and trackers read a reference through these.
"""

from __future__ import annotations

import math
import warnings
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Array
from ..core.checks import MOST_NUMBERS, as_count, as_times, check_size
from ..core.polynomials import PolynomialPath, clock_rounding, join
from ..core.scales import RESOLUTION, extents
from ..errors import ArgumentError, HybridWarning
from ..system import Mode, Unmatched, Wiring, is_commanded, wire_states
from ..trajectory import Arc, Trajectory, dense, gather_by_arc
from ._brief_arcs import leaps, lengths_to_extend_by
from ._extended_arc import ExtendedArc, Placed
from ._near_periods import reference_advances

BEFORE_EVENT = 2 / 3, 2.0  # of the way back across a jump: there a state has yet to make it
_MOST_ARCS = 10**15  # from the start; further out, a double cannot tell one arc's times apart
_MANY_TIMES = 1000


class ExtendedArcs:
    """All the arcs of a finite reference, or those of one ``period``, and any arc by its number."""

    def __init__(
        self, trajectory: Trajectory, periodic: bool, extension: float | None, stored: bool = False
    ) -> None:
        start, end = trajectory.t_span
        self.period = _meant_period(start, end) if periodic else None
        self._frozen, self._duration = extension == 0, end - start
        self._event_times: list[float] = trajectory.event_times.tolist()
        arcs = list(trajectory.arcs)
        advances: Sequence[Array | None] = [None] * len(arcs)
        if periodic:
            advances, tail = reference_advances(trajectory, stored), arcs.pop()
            arcs[0] = _begun_by(tail, arcs[0], end - start, advances[0])
        commanded = [is_commanded(event.jump) for event in trajectory.events]
        self.has_commands, self._start = any(commanded), start
        commanded += [False] * (not periodic)
        self._leaps = leaps(arcs, commanded, periodic)
        durations = lengths_to_extend_by(arcs, commanded, self._leaps)
        # An arc at a finite reference's end has only one neighbour, which counts both ways.
        around = np.pad(durations, 1, "wrap" if periodic else "reflect").tolist()
        self._members = []
        for k, (arc, advance) in enumerate(zip(arcs, advances)):
            usual = max(around[k : k + 2]), max(around[k + 1 : k + 3])
            reach = usual if extension is None else (extension, extension)
            self._members.append(ExtendedArc(trajectory, k, arc, reach, advance))

    def __len__(self) -> int:
        return len(self._members)

    def __iter__(self) -> Iterator[ExtendedArc]:
        return iter(self._members)

    def __getitem__(self, index: int) -> ExtendedArc:
        return self._members[index]

    def extend_all(self) -> list[PolynomialPath]:
        """The path of each arc. An extension is otherwise integrated when first needed."""
        return [arc.path for arc in self._members]

    def has(self, number: int) -> bool:
        return self.period is not None or 0 <= number < len(self)

    def leap(self, number: int) -> int:
        """How many guarded events end this arc at one instant; 1 for any other end. It is 0 for
        the arcs of no length between them."""
        return self._leaps[number % len(self)]

    def lasting(self, number: int, way: int = -1) -> int:
        """That arc, or for one between simultaneous events the arc before or after them all."""
        while not self.leap(number):
            number += way
        return number

    def checked(self, arc: object) -> int:
        """A user's arc number."""
        number = as_count(arc, "arc", 0 if self.period is None else -_MOST_ARCS, _MOST_ARCS)
        if not self.has(number):
            raise ArgumentError(f"arc is {number}, but the last arc is {len(self) - 1}.")
        return number

    def place(self, number: int) -> Placed:
        if self.period is None:
            return Placed(number, self._members[number], 0.0, None)
        periods, index = divmod(number, len(self._members))
        arc = self._members[index]
        shift = None if arc.advance is None else periods * arc.advance
        return Placed(number, arc, periods * self.period, shift)

    def number_at(self, t: float) -> int:
        t += clock_rounding(t, self._duration)
        if self.period is None:
            return bisect_right(self._event_times, t)
        laps = (t - self._members[0].nominal_path.start) / self.period
        if not (arcs := abs(laps) * len(self._members)) < _MOST_ARCS:
            what = f"The number of arcs from the reference's start to t = {t:.6g}"
            check_size(arcs, _MOST_ARCS, what, "Is t in seconds?")
        periods = math.floor(laps)
        within = bisect_right(self._event_times, t - periods * self.period)
        return periods * len(self._members) + within

    def number_to_start(self, t: float, mode: Mode | None = None, x: Array | None = None) -> int:
        """The arc that a run from ``t`` begins on. Commands at the reference's own start are
        still to come then, or they could never fire. So is a guarded event at ``t``, if the
        plant's ``mode`` or its state ``x`` is that before it."""
        at_start = abs(t - self._start) <= clock_rounding(t, self._duration)
        if at_start and self._members[0].command is not None:
            return 0
        number = self.lasting(self.number_at(t), 1)
        if mode is None or not self.begins_by_guard(number, t):
            return number
        after, before = self.place(number), self.place(self.lasting(number - 1))
        if before.mode.name != after.mode.name:
            named = (
                k for k in range(before.number, number) if self.place(k).mode.name == mode.name
            )
            return next(named, number)
        if x is None:
            return number
        try:
            x = Wiring(wire_states(mode, after.mode, "the reference")).model_state(x)
        except Unmatched:  # a reference may well give the input to a plant with other states
            return number
        error = x - after.signals(np.array([t]))[0, : len(x)]
        is_before = BEFORE_EVENT[0] < self.way_back(number).dot(error) < BEFORE_EVENT[1]
        return before.number if is_before else number

    def begins_by_guard(self, number: int, t: float) -> bool:
        """Whether ``t`` is the time of a guarded event that leads to this arc."""
        if not self.has(number - 1) or self._is_commanded(number - 1):
            return False
        return abs(t - self.place(number).span[0]) <= clock_rounding(t, self._duration)

    def way_back(self, number: int) -> Array:
        """w such that w · z is 1 for the state just before the event that leads to this arc, and 0
        for that just after. Each state counts relative to how far it moves around the event."""
        around = self.lasting(number - 1), number - 1, number
        before, last, after = (self._members[k % len(self)] for k in around)
        if not self.has(number - 1) or before.mode.name != after.mode.name:
            return np.zeros(after.mode.nx)
        assert before.event is not None and last.event is not None
        x_after = last.event.x_after
        if last.index < before.index and after.advance is not None:  # across the period's seam
            x_after = x_after + after.advance
        sizes = extents(np.vstack([before.nominal.x, after.nominal.x, x_after]))
        sizes[sizes == 0] = np.inf
        change = (before.event.x_before - x_after) / sizes
        return change / sizes / change.dot(change) if abs(change).max() > RESOLUTION else 0 * change

    def next_commanded(self, number: int) -> int | None:
        """The first arc from ``number`` on that a commanded jump ends."""
        ahead = range(number, len(self) + (0 if self.period is None else number))
        return next(filter(self._is_commanded, ahead), None) if self.has_commands else None

    def without_command(self, number: int, wanted: int) -> int:
        """The arc nearest to ``wanted`` that no commanded event parts from arc ``number``."""
        if not self.has_commands:
            return wanted
        while number < wanted and not self._is_commanded(number):
            number += 1
        while number > wanted and not self._is_commanded(number - 1):
            number -= 1
        return number

    def _is_commanded(self, number: int) -> bool:
        return self._members[number % len(self)].command is not None

    def gather(
        self, t: ArrayLike, arc: int | None, values: Callable[[Placed, Array], Array]
    ) -> Array:
        """``values(arc, times)`` at a user's time or times, on the given or the nominal arcs."""
        asked = as_times(t)
        times = np.atleast_1d(asked)
        if len(times) > _MANY_TIMES:
            each = self.gather(times[0], arc, values).size
            what = f"The number of values at {len(times):,} times"
            check_size(len(times) * each, MOST_NUMBERS, what, "Ask for fewer times at once.")
        if arc is not None or len(times) == 1:
            number = self.number_at(times[0]) if arc is None else self.checked(arc)
            result = values(self.place(number), times)
        else:
            numbers = np.array([self.number_at(time) for time in times.tolist()], dtype=np.intp)
            result = gather_by_arc(times, numbers, lambda n, part: values(self.place(n), part))
        return result if asked.ndim else result[0]

    def warn_outside(self, arc: Placed, times: Array) -> None:
        start, end = arc.span
        if self._frozen or not len(times) or start <= times.min() <= times.max() <= end:
            return
        start, end = arc.window
        slack = 1e-9 * (arc.span[1] - arc.span[0]) + clock_rounding(start, self._duration)
        if times.min() < start - slack or times.max() > end + slack:
            warnings.warn(
                f"Arc {arc.number} is extended from t = {start:.6g} to {end:.6g} only; beyond "
                "that its last value is held. Reference(extension=) sets how far it goes.",
                HybridWarning,
                stacklevel=6,
            )


def _meant_period(start: float, end: float) -> float:
    """A late clock rounds the span, and that would add up against a forcing, period by period. A
    number with far fewer digits, if the clock cannot tell it from the span, is what was meant."""
    span, tick = end - start, math.ulp(max(abs(start), abs(end)))
    plain = round(span, -math.ceil(math.log10(200 * tick)))
    return plain if abs(plain - span) <= tick and tick > 100 * math.ulp(span) else span


def _begun_by(tail: Arc, first: Arc, period: float, advance: Array | None) -> Arc:
    """What follows a period's last event is the beginning of its first arc, one period later."""
    if not tail.duration > 0:
        return first
    ending, opening = dense(tail).path, dense(first)
    pieces = ending.pieces.copy()
    if advance is not None:
        pieces[:, 0, : tail.mode.nx] -= advance
    times = np.minimum(ending.times - period, opening.path.start)
    path = join([PolynomialPath(times, pieces), opening.path])
    return Arc(first.mode, path, opening.held and dense(tail).held, opening.function)
