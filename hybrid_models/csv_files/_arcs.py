"""The rows between events joined into arcs, and how well they obey the model."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from itertools import repeat
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, Indices, Mask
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
    ``firsts`` and ``lasts`` are the points at its ends, and ``end_times`` has the time of the last.
    """

    def __init__(
        self, system: HybridSystem, mode: Mode, rows: Rows, events: list[Found], numbers: list[int]
    ) -> None:
        super().__init__(system, mode)
        self.numbers = numbers
        added: list[tuple[int, float, Array]] = []  # for events between rows: place, time, point
        edges, steps = [0], []  # a step leads from a place to its row
        for number in numbers:
            opening = events[number - 1] if number else None
            closing = events[number] if number < len(events) else None
            start = opening.row + 1 if opening else 0
            place = edges[-1]
            if opening and opening.sides:
                added.append((place, opening.time, opening.sides[1]))
                place += 1
            steps.append(start - place)
            place += (closing.row + 1 if closing else len(rows.t)) - start
            if closing and closing.sides:
                added.append((place, closing.time, closing.sides[0]))
                place += 1
            edges.append(place)
        self.edges, shifts = np.array(edges), np.array(steps)
        # The points are the first term of the pieces to come. Stored term by term, the terms that
        # are never written take no memory.
        self._pieces = np.zeros((TERMS, mode.nx + mode.nu, edges[-1])).transpose(2, 0, 1)
        self.t, self.points = np.empty(edges[-1]), self._pieces[:, 0]
        is_row = np.ones(edges[-1], dtype=bool)
        if added:
            at, times, points = map(list, zip(*added))
            self.t[at], self.points[at], is_row[at] = times, points, False
        for places in _where(is_row):
            k = places + shifts[np.searchsorted(self.edges, places, "right") - 1]
            self.t[places], self.points[places] = rows.t[k], (signals := rows.signals(mode, k))
            refuse_gaps(rows, mode, k, signals)
        ends = self.edges[1:] - 1
        self.firsts, self.lasts = self.points[self.edges[:-1]], self.points[ends]
        self.end_times = self.t[ends]
        self._spans = np.r_[self.t[1:] > self.t[:-1], False]  # an interval of some length starts
        self._spans[ends] = False

    def _intervals(self, k: Indices, inputs: str) -> tuple[Array, Array, Array, Array]:
        """Their starts and lengths, and the points at both ends."""
        after = k + self._spans[k]
        first, last = (self.points.T.take(places, axis=1).T for places in (k, after))
        if inputs == "hold":
            last[:, self.nx :] = first[:, self.nx :]
        return self.t[k], self.t[after] - self.t[k], first, last

    def has_steady_inputs(self) -> bool:
        return bool((self.points[:, self.nx :] == self.points[0, self.nx :]).all())

    def flow_error(self, inputs: str) -> FlowError:
        worst, when, total = -1.0, float(self.t[0]), 0.0
        for k in _where(self._spans):
            t, h, first, last = self._intervals(k, inputs)
            ends = self.ahead(t, h, first, last[:, self.nx :])
            misses = gaps(ends[:, : self.nx], last[:, : self.nx])
            total += float(misses.sum())
            if misses.max() > worst:
                worst, when = float(misses.max()), float(t[misses.argmax()])
        return FlowError(max(worst, 0.0), when, total)

    def arcs(self, inputs: str) -> dict[int, Arc]:
        """Made in the place of ``t`` and ``points``, which are of no use afterwards."""
        kept = self._spans.copy()
        kept[self.edges[1:] - 1] = True  # for the time at which an arc ends
        done = 0
        for k in _where(kept):  # each moves forward, over the intervals of no length
            part = slice(done, done := done + len(k))
            t, *rest = self._intervals(k, inputs)
            self._write_cubics(self._pieces[part], t, *rest)
            self.t[part] = t
        dropped = np.searchsorted(np.flatnonzero(~kept), self.edges)
        cuts, arcs = (self.edges - dropped).tolist(), {}
        for number, a, b in zip(self.numbers, cuts, cuts[1:]):
            if instant := b - a == 1:
                path = PolynomialPath(self.t[[a, a]], [constant_piece(self.points[a])])
            else:
                path = PolynomialPath(self.t[a:b], self._pieces[a : b - 1])
            arcs[number] = Arc(self.mode, path, held=inputs == "hold" or instant)
        return arcs

    def _write_cubics(self, pieces: Array, t: Array, h: Array, first: Array, last: Array) -> None:
        """Through the rows, with the slopes a = h f(x₀) and b = h f(x₁) at their ends.

        x(θ) = x₀ + a θ + (3 Δx − 2a − b) θ² + (a + b − 2 Δx) θ³
        """
        nx = self.nx
        change, climb = np.hsplit(last - first, [nx])
        slopes = (
            h[:, None] * self.rates(when, point[:, :nx], point[:, nx:])
            for when, point in ((t, first), (t + h, last))
        )
        a, b = (np.where(np.isfinite(slope), slope, change) for slope in slopes)
        pieces[:, 0], pieces[:, 1, :nx] = first, a
        pieces[:, 2, :nx], pieces[:, 3, :nx] = 3 * change - 2 * a - b, a + b - 2 * change
        if climb.any():
            pieces[:, 1, nx:] = climb


def _where(mask: Mask) -> Iterator[Indices]:
    """Its true places, a chunk at a time."""
    places = (part.start + np.flatnonzero(mask[part]) for part in chunks(len(mask)))
    return (k for k in places if len(k))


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
        words = f"{rows.path} has no column for {', '.join(missing)} of mode {mode.name!r}."
        if near := [repr(title) for name in missing for title in rows.missing[name]]:
            words += (
                f" It has {', '.join(near):.200}: to have one read, give it the signal's name, "
                "with any unit in brackets."
            )
        raise FileFormatError(words)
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
        ending = np.searchsorted(source.numbers, own)
        t, before = source.end_times[ending], source.lasts[ending]
        after = target.firsts[np.searchsorted(target.numbers, np.add(own, 1)), : mode.nx]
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
