"""The record of a run, in flat arrays that C can fill."""

from __future__ import annotations

import numpy as np

from ...core.arrays import Array
from ...core.polynomials import TERMS
from ...core.portable import portable

_FIRST_STEPS = 256
_COPIED_AT_ONCE = 2**22
HEAD = 6  # numbers before an event's states and input; see add_event


@portable
class Tape:
    """Each arc has its ``times``, one more than its ``pieces``. The counts are of numbers."""

    time_count: int
    piece_count: int
    event_count: int
    arc_steps: int  # of the open arc
    spare: int  # how many more steps or events are sure to fit
    times: Array
    pieces: Array
    events: Array

    def __init__(self) -> None:
        self.time_count = self.piece_count = self.event_count = self.arc_steps = self.spare = 0
        self.times = self.pieces = self.events = np.empty(0)
        self._width = 0

    def make_room(self, width: int = 0) -> bool:
        """For states and inputs of up to this ``width``. Says whether the arrays are new."""
        if self.spare > 2 and width <= self._width:
            return False
        self._width = width = max(width, self._width)
        self.spare = max(_FIRST_STEPS, self.time_count)
        self.times = _longer(self.times[: self.time_count], 2 * self.spare)
        self.pieces = _longer(self.pieces[: self.piece_count], TERMS * width * self.spare)
        self.events = _longer(self.events[: self.event_count], (HEAD + 2 * width) * self.spare)
        return True

    def open_arc(self, time: float) -> None:
        self.times[self.time_count] = time
        self.time_count += 1
        self.arc_steps = 0

    def add_step(self, coefficients: Array, time: float) -> None:
        start = self.piece_count
        self.piece_count += len(coefficients)
        self.pieces[start : self.piece_count] = coefficients
        self.times[self.time_count] = time
        self.time_count += 1
        self.arc_steps += 1
        self.spare -= 1

    def move_end(self, time: float) -> float:
        """Let the last step end at this time, if that is not before its start."""
        self.times[self.time_count - 1] = time = max(time, self.times.item(self.time_count - 2))
        return time

    def last_input(self, u: Array, width: int) -> None:
        """Write the input at the end of the last piece into ``u``."""
        for i in range(len(u)):
            total = 0.0
            for k in range(TERMS):
                total += self.pieces.item(self.piece_count - (TERMS - 1 - k) * width - len(u) + i)
            u[i] = total

    def close_arc(self, signals: Array) -> None:
        """An arc with no step gets a piece of no length."""
        if not self.arc_steps:
            start = self.piece_count
            self.piece_count += TERMS * len(signals)
            self.pieces[start : self.piece_count] = 0.0
            self.pieces[start : start + len(signals)] = signals
            self.times[self.time_count] = self.times.item(self.time_count - 1)
            self.time_count += 1
            self.arc_steps = 1

    def add_event(
        self, jump: int, target: int, time: float, timed: bool, rests: bool, before: Array, x: Array
    ) -> None:
        """``before`` has the states and inputs, and ``x`` the states after."""
        self.close_arc(before)
        events, start = self.events, self.event_count
        events[start], events[start + 1], events[start + 2] = jump, target, time
        events[start + 3], events[start + 4], events[start + 5] = timed, rests, self.arc_steps
        middle = start + HEAD + len(before)
        self.event_count = middle + len(x)
        events[start + HEAD : middle] = before
        events[middle : self.event_count] = x
        self.spare -= 1

    def open_path(self, width: int) -> tuple[Array, Array]:
        """Copies of the times and the pieces of the open arc."""
        steps = self.arc_steps
        pieces = self.pieces[self.piece_count - steps * TERMS * width : self.piece_count]
        times = self.times[self.time_count - steps - 1 : self.time_count]
        return times.copy(), pieces.reshape(steps, TERMS, width).copy()

    def last_piece(self, width: int) -> tuple[Array, Array]:
        """The times at its two ends, and its coefficients."""
        piece = self.pieces[self.piece_count - TERMS * width : self.piece_count]
        return self.times[self.time_count - 2 : self.time_count], piece.reshape(TERMS, width)

    def rewind(self) -> None:
        self.time_count = self.piece_count = self.event_count = 0

    def finish(self, signals: Array) -> tuple[Array, Array, Array]:
        """Close the last arc, and hand over the times, the pieces and the events."""
        self.close_arc(signals)
        self.times.resize(self.time_count, refcheck=False)  # in place: a long run fills the memory
        self.pieces.resize(self.piece_count, refcheck=False)
        self.events.resize(self.event_count, refcheck=False)
        return self.times, self.pieces, self.events


def _longer(used: Array, more: int) -> Array:
    longer = np.empty(len(used) + more)
    for start in range(0, len(used), _COPIED_AT_ONCE):  # Ctrl-C is heard in between
        part = used[start : start + _COPIED_AT_ONCE]
        longer[start : start + len(part)] = part
    return longer
