"""The arcs and the events on a finished tape."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

from ...core.arrays import Array
from ...core.polynomials import TERMS, PolynomialPath
from ...system import Mode, ModeModel
from ...trajectory import Arc, Event
from ._tape import HEAD


class Record:
    """The run began in the ``first`` of the ``models``, and ended in the mode ``last``.

    Its input was ``held`` or not, and in some modes is known as one of the ``functions``.
    """

    def __init__(
        self,
        tape: tuple[Array, Array, Array],
        models: Sequence[ModeModel],
        first: int,
        last: Mode,
        held: bool,
        functions: Mapping[Mode, Callable[[float], Array] | None],
    ) -> None:
        (self._times, self._pieces, self._events), self._first = tape, first
        self._models, self._last, self._held, self._functions = models, last, held, functions

    def x_final(self) -> Array:
        width = self._last.nx + self._last.nu
        return self._pieces[-TERMS * width :].reshape(TERMS, width).sum(axis=0)[: self._last.nx]

    @property
    def events(self) -> tuple[Event, ...]:
        return self._events_and_ends[0]

    @cached_property
    def _events_and_ends(self) -> tuple[tuple[Event, ...], list[tuple[Mode, int]]]:
        """For each arc that an event ends: its mode and its number of steps."""
        numbers, model, at = self._events, self._models[self._first], 0
        events, ends = [], []
        while at < len(numbers):
            jump, target, time, timed, rests, steps = numbers[at : at + HEAD].tolist()
            mode, fired = model.mode, model.fired(int(jump))
            model, before = self._models[int(target)], at + HEAD
            inputs, after = before + mode.nx, before + mode.nx + mode.nu
            at = after + model.mode.nx
            x_before, u, x_after = numbers[before:inputs], numbers[inputs:after], numbers[after:at]
            events.append(Event(time, fired, x_before, x_after, u, timed != 0, rests != 0))
            ends.append((mode, int(steps)))
        return tuple(events), ends

    @cached_property
    def arcs(self) -> tuple[Arc, ...]:
        ends, arcs, time, piece = self._events_and_ends[1], [], 0, 0
        last_steps = len(self._times) - sum(steps + 1 for _, steps in ends) - 1
        for mode, steps in [*ends, (self._last, last_steps)]:
            size = steps * TERMS * (mode.nx + mode.nu)
            pieces = self._pieces[piece : piece + size].reshape(steps, TERMS, -1)
            path = PolynomialPath(self._times[time : time + steps + 1], pieces)
            arcs.append(Arc(mode, path, self._held, self._functions[mode]))
            time, piece = time + steps + 1, piece + size
        return tuple(arcs)
