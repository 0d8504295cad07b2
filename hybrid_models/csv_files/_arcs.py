"""The rows between events joined into arcs, and how well they obey the model."""

from __future__ import annotations

from collections import defaultdict
from itertools import repeat
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, Indices
from ..core.polynomials import TERMS, PolynomialPath, constant_piece
from ..errors import FileFormatError
from ..system import HybridSystem, JumpModel, Mode
from ..trajectory import Arc, Event
from .events import Dynamics, Found, chunks, gaps
from .tables import Rows


class FlowError(NamedTuple):
    worst: float
    time: float
    total: float


class ModeArcs(Dynamics):
    """All arcs of one mode, end to end in ``t`` and ``points``, so that one call treats them all.

    The arc ``numbers[i]`` of the motion has the points from ``edges[i]`` up to ``edges[i + 1]``.
    """

    def __init__(
        self, system: HybridSystem, mode: Mode, rows: Rows, events: list[Found], numbers: list[int]
    ) -> None:
        super().__init__(system, mode)
        self.numbers = numbers
        taken: list[Indices] = []
        added: list[tuple[int, float, Array]] = []  # for events between rows: place, time, point
        edges = [0]
        for number in numbers:
            opening = events[number - 1] if number else None
            closing = events[number] if number < len(events) else None
            start, end = opening.row + 1 if opening else 0, closing.row + 1 if closing else None
            end = len(rows.t) if end is None else end
            place = edges[-1] - len(added)
            size, count = end - start, len(added)
            if opening and opening.sides:
                added.append((place, opening.time, opening.sides[1]))
            if closing and closing.sides:
                added.append((place + size, closing.time, closing.sides[0]))
            taken.append(np.arange(start, end))
            edges.append(edges[-1] + size + len(added) - count)
        self.edges, k = np.array(edges), np.concatenate(taken)
        self.t, self.points = rows.t[k], rows.signals(mode, k)
        refuse_gaps(rows, mode, k, self.points)
        if added:
            places, times, points = zip(*added)
            self.t = np.insert(self.t, places, times)
            self.points = np.insert(self.points, places, np.array(points), axis=0)
        spans = np.diff(self.t) > 0
        spans[self.edges[1:-1] - 1] = False
        self._starts = np.flatnonzero(spans)  # of the intervals that have some length

    def _intervals(self, part: slice, inputs: str) -> tuple[Array, Array, Array, Array]:
        """Their starts and lengths, and the points at both ends."""
        k = self._starts[part]
        first, last = (self.points.T.take(rows, axis=1).T for rows in (k, k + 1))
        if inputs == "hold":
            last[:, self.nx :] = first[:, self.nx :]
        return self.t[k], self.t[k + 1] - self.t[k], first, last

    def has_steady_inputs(self) -> bool:
        return bool((self.points[:, self.nx :] == self.points[0, self.nx :]).all())

    def flow_error(self, inputs: str) -> FlowError:
        misses = np.empty(len(self._starts))
        for part in chunks(len(misses)):
            t, h, first, last = self._intervals(part, inputs)
            ends = self.ahead(t, h, first, last[:, self.nx :])
            misses[part] = gaps(ends[:, : self.nx], last[:, : self.nx])
        if not len(misses):
            return FlowError(0.0, float(self.t[0]), 0.0)
        worst = self._starts[misses.argmax()]
        return FlowError(float(misses.max()), float(self.t[worst]), float(misses.sum()))

    def arcs(self, inputs: str) -> dict[int, Arc]:
        pieces, starts = self._cubics(inputs), self.t[self._starts]
        cuts, ends = np.searchsorted(self._starts, self.edges).tolist(), self.edges[1:] - 1
        times, arcs = np.insert(starts, cuts[1:], self.t[ends]), {}
        for i, (number, a, b) in enumerate(zip(self.numbers, cuts, cuts[1:])):
            if a < b:
                path = PolynomialPath(times[a + i : b + i + 1], pieces[a:b])
            else:
                path = PolynomialPath(times[[a + i] * 2], [constant_piece(self.points[ends[i]])])
            arcs[number] = Arc(self.mode, path, held=inputs == "hold" or a == b)
        return arcs

    def _cubics(self, inputs: str) -> Array:
        """Through the rows, with the slopes a = h f(x₀) and b = h f(x₁) at their ends.

        x(θ) = x₀ + a θ + (3 Δx − 2a − b) θ² + (a + b − 2 Δx) θ³
        """
        # Stored term by term, the higher terms are never written, and so take no memory.
        nx, pieces = self.nx, np.zeros((TERMS, self.points.shape[1], len(self._starts)))
        pieces = pieces.transpose(2, 0, 1)
        for part in chunks(len(pieces)):
            t, h, first, last = self._intervals(part, inputs)
            change = (last - first)[:, :nx]
            slopes = (
                h[:, None] * self.rates(when, point[:, :nx], point[:, nx:])
                for when, point in ((t, first), (t + h, last))
            )
            a, b = (np.where(np.isfinite(slope), slope, change) for slope in slopes)
            piece = pieces[part]
            piece[:, 0], piece[:, 1, :nx], piece[:, 1, nx:] = first, a, (last - first)[:, nx:]
            piece[:, 2, :nx], piece[:, 3, :nx] = 3 * change - 2 * a - b, a + b - 2 * change
        return pieces


def arcs_by_mode(
    system: HybridSystem, rows: Rows, first: Mode, events: list[Found]
) -> dict[Mode, ModeArcs]:
    numbers = defaultdict(list)
    for number, mode in enumerate([first, *(event.target for event in events)]):
        numbers[mode].append(number)
    return {mode: ModeArcs(system, mode, rows, events, own) for mode, own in numbers.items()}


def refuse_gaps(rows: Rows, mode: Mode, k: Indices, points: Array) -> None:
    """``points`` has the mode's signals in the rows ``k``."""
    names = mode.state_names + mode.input_names
    if missing := [name for name in names if name in rows.missing]:
        raise FileFormatError(
            f"{rows.path} has no column for {', '.join(missing)} of mode {mode.name!r}."
        )
    for row, column in np.argwhere(~np.isfinite(points))[:1]:
        raise FileFormatError(
            f"Line {rows.lines[k[row]]} of {rows.path} has no finite value for {names[column]} of "
            f"mode {mode.name!r}. Fill the cell, or remove the row."
        )


def events_between(
    parts: dict[Mode, ModeArcs], found: list[Found]
) -> tuple[list[Event], float, float]:
    """The events, their worst distance from a guard in seconds, and the worst miss of a reset."""
    numbers: dict[tuple[JumpModel, Mode], list[int]] = defaultdict(list)
    for number, event in enumerate(found):
        numbers[event.jump, event.target].append(number)
    events: dict[int, Event] = {}
    guard_error, reset_error = 0.0, 0.0
    for (model, mode), own in numbers.items():
        source, target, rests = parts[model.jump.source], parts[mode], mode is not model.jump.target
        ends = source.edges[np.searchsorted(source.numbers, own) + 1] - 1
        starts = target.edges[np.searchsorted(target.numbers, np.add(own, 1))]
        t, before, after = source.t[ends], source.points[ends], target.points[starts, : mode.nx]
        value, rate, _ = source.reading(model, t, before)
        timed = model.guard_reads_input & (value < 0) & (np.abs(value) > 1e-6 * np.abs(rate))
        if not rests:
            misses = gaps(source.reset(model, t, before), after)
            reset_error = max(reset_error, float(misses[~timed].max(initial=0)))
        if not (rests or model.commanded):
            seconds = np.abs(value) / np.maximum(np.abs(rate), 1e-300)
            guard_error = max(guard_error, float(seconds[~timed].max(initial=0)))
        x, u = np.hsplit(before, [source.nx])
        flags = (timed | model.commanded).tolist()
        made = map(Event, t.tolist(), repeat(model.jump), x, after, u, flags, repeat(rests))
        events |= zip(own, made)
    return [events[number] for number in range(len(found))], guard_error, reset_error
