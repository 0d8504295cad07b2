"""A size for every quantity of a problem, from its guess alone, even one that is all zeros.

What the guess moves has that size. A condition that it misses says how far its signals must move.
The flow hands sizes on: forwards to the states that it drives, and backwards to the signals that
must supply a move. What is then still open is taken from the cost, a magnitude or a bound.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hybrid_models.core.arrays import Array, Indices, Mask
from hybrid_models.core.progress import say
from hybrid_models.core.scales import RESOLUTION, Response, first_positive, respond, rounding_of

from ..transcription import (
    BoundPhase,
    Condition,
    Formulation,
    Motion,
    Movement,
    Role,
    Scales,
    Table,
    inertia_of,
    movement,
    off_zero,
    scales_for,
)
from ._confinement import movable, on_the_contacts
from ._coupling import coupled

_SAMPLES = np.array([0.0, 0.43, 1.0])
_ENOUGH = 0.1  # of what a row asks for: signals that supply this much need not grow
_LOOSE = 1e3  # times what the constraints leave of the room between bounds
_WORTH_RAISING = 2.9  # not round, or rounding would decide for round data
_FAR_BELOW = 30.0  # the size that the cost asks for
_WORTH_LOWERING = 1e-2  # of the cost
_INCREDIBLE = 1e9  # times larger or smaller than a mechanism's other signals
_ASKED = Role.CONSTRAINT, Role.LINK, Role.EVENT, Role.STEP, Role.HELD, Role.ENTRY


class _Demand(NamedTuple):
    """``rows`` of a table at some points must change by ``asked``, and do by ``supplied``."""

    phase: BoundPhase
    table: Table
    points: Array
    rows: Indices
    asked: Array
    supplied: Array


def find_scales(problem: Formulation, guess: Motion, x0: Array | None) -> Scales:
    with np.errstate(all="ignore"):
        moved = movement(problem, guess, x0)
        sizes = first_positive(_Search(problem, guess, moved).sizes_found())
        return scales_for(problem, guess, np.maximum(sizes, RESOLUTION * moved.magnitudes), moved)


def stated_sizes(problem: Formulation, still: Motion, x0: Array | None) -> Array:
    """From a motion that stands ``still``, so from the problem alone; inf where it says nothing."""
    with np.errstate(all="ignore"):
        moved = movement(problem, still, x0)
        sizes = _Search(problem, still, moved).sizes_found()
    return np.where(sizes > 0, np.maximum(sizes, RESOLUTION * moved.magnitudes), np.inf)


class _Search:
    """``sizes`` has zero for what has none yet. Durations and fixed parameters take no part."""

    def __init__(self, problem: Formulation, guess: Motion, moved: Movement) -> None:
        self.problem, self.guess, self.moved = problem, guess, moved
        self.sizes, self._inertia = moved.extents.copy(), inertia_of(problem, guess)
        self._sampled = [guess.arguments(k, _SAMPLES) for k in range(len(problem.phases))]
        self._rounding = [
            rounding_of(phase.along, points)[: len(phase.state_names)]
            for phase, points in zip(problem.phases, self._sampled)
        ]
        self.sought = np.zeros(problem.quantities, dtype=bool)
        self.sought[list(problem.free_parameters)] = True
        self.sought[problem.parameter_count : len(guess.shared)] = True
        self.widths = np.full(problem.quantities, np.inf)  # between bounds
        for phase, numbers in zip(problem.phases, problem.numbers):
            self.sought[numbers[: phase.of_rates.start]] = True
            self.widths[numbers[phase.of_u]] = 0.0
        for phase, numbers in zip(problem.phases, problem.numbers):
            inputs, room = numbers[phase.of_u], (phase.high - phase.low)[: phase.mode.nu]
            self.widths[inputs] = np.maximum(self.widths[inputs], room)
        for index, (low, high) in problem.free_parameters.items():
            self.widths[index] = high - low
        self.widths[self.widths == 0] = np.inf
        self.sizes = np.minimum(self.sizes, self.widths) * self.sought
        self.sizes *= self._is_credible(self.sizes)

    def sizes_found(self) -> Array:
        self._drive(only_open=False)
        self._balance()
        if self._adopt(self._wanted_by_cost(), _FAR_BELOW):
            self._balance()
        fallbacks: list[Callable[[], Array]] = [
            lambda: self.moved.magnitudes,
            self._widths_unless_loose,
            lambda: self._inertia.unless_beyond(self._room(with_cost=True), self.sizes),
            lambda: self._inertia.alike(self.sizes),
        ]
        for fallback in fallbacks:
            if self.open.any() and self._adopt(fallback()):
                self._balance()
        known = self.sizes, self.widths, self._is_credible
        return coupled(self.problem, self._sampled, self.moved, *known)

    def _is_credible(self, steps: Array, numbers: Indices | slice = slice(None)) -> Mask:
        """Whether more than rounding suggests these steps, by quantity on the last axis."""
        alike = self._inertia.alike(self.sizes)[numbers]
        return (alike == 0) | ((steps > alike / _INCREDIBLE) & (steps < alike * _INCREDIBLE))

    @property
    def open(self) -> Mask:
        return self.sought & (self.sizes == 0)

    def _adopt(self, sizes: Array, raising: float = np.inf) -> bool:
        """For what is open, and for what they would raise by more than that factor."""
        sizes = np.minimum(sizes, np.where(np.isfinite(sizes), self.widths, np.inf))
        larger = np.where(self.open, sizes > 0, sizes > raising * self.sizes)
        chosen = larger & self.sought & np.isfinite(sizes) & self._is_credible(sizes)
        self.sizes[chosen] = sizes[chosen]
        return bool(chosen.any())

    def _points(self, phase: BoundPhase) -> Array:
        numbers, points = self.problem.numbers[phase.number], self._sampled[phase.number]
        points = off_zero(phase, points, self.sizes[numbers], self.moved.magnitudes[numbers])
        return on_the_contacts(phase, points)

    def _rates(self, phase: BoundPhase, points: Array, response: Response) -> Array:
        """How fast each state can change. A flow such as sin(π) does not change it."""
        rates = np.maximum(np.abs(response.values), response.changes.max(axis=1)).max(axis=0)
        rates = rates[: len(phase.state_names)]
        return rates * (rates > self._rounding[phase.number]) * movable(phase, points)

    def _balance(self) -> None:
        for _ in range(2 * int(self.sought.sum()) + 2):
            say("finding the scales")
            first, raised = np.full(len(self.sizes), np.inf), np.zeros(len(self.sizes))
            for demand in self._demands():
                self._suggest(demand, first, raised)
            if not (
                self._adopt(first) | self._adopt(raised, _WORTH_RAISING)
                or self._drive(only_open=True)
            ):
                return

    def _demands(self) -> list[_Demand]:
        """Those of the conditions, then those of the flows: a state must get across its size."""
        demands, flows, supplied = [], [], np.zeros(len(self.sizes))
        total = self.guess.durations.sum()
        for phase, numbers in zip(self.problem.phases, self.problem.numbers):
            points, sizes, count = self._points(phase), self.sizes[numbers], len(phase.state_names)
            along, ends = (respond(table, points, sizes) for table in (phase.along, phase.ends))
            for table, response, part, where, conditions in (
                (phase.along, along, 2, slice(None), phase.path),
                (phase.ends, ends, 0, slice(0, 1), phase.initial),
                (phase.ends, ends, 1, slice(-1, None), phase.final),
            ):
                if not any(chosen := list(map(_is_asked, conditions))):
                    continue
                rows = table.parts[part].start + np.flatnonzero(chosen)
                equal = np.array([c.equality for c in conditions if _is_asked(c)], dtype=bool)
                values = response.values[where][:, rows]
                asked = np.where(equal, np.abs(values), values).max(axis=0, initial=0.0)
                changes = response.changes[where][:, :, rows].max(axis=(0, 1))
                kept = equal | (asked > 0)
                demand = rows[kept], asked[kept], changes[kept]
                demands.append(_Demand(phase, table, points[where], *demand))
            following, kick = self.problem.following(phase), phase.ends.parts[3]
            if following is not None and kick.stop > kick.start:  # only sizes an input that is open
                after = self.sizes[self.problem.numbers[following.number][following.of_x]]
                rows = np.arange(kick.start, kick.stop)
                demands.append(_Demand(phase, phase.ends, points[-1:], rows, 0 * after, after))
            rates = self._rates(phase, points, along)
            supplied[numbers[:count]] += rates * self.guess.phases[phase.number].duration
            flows.append((phase, points, numbers[:count], rates))
        for phase, points, states, rates in flows if total else []:
            asked = self.sizes[states] / total * (supplied[states] < self.sizes[states])
            supplies = np.maximum(rates, supplied[states] / total)
            rows = np.flatnonzero(movable(phase, points))
            demands.append(_Demand(phase, phase.along, points, rows, asked[rows], supplies[rows]))
        return demands

    def _suggest(self, demand: _Demand, first: Array, raised: Array) -> None:
        """An open signal gets the least step that matters to any row. A row that falls short with
        no open signal raises the one that has to grow least."""
        numbers = self.problem.numbers[demand.phase.number]
        reads = demand.table.reads[demand.rows] & self.sought[numbers]
        wanted, is_open = np.maximum(demand.asked, demand.supplied), self.open[numbers]
        short = (demand.supplied < _ENOUGH * demand.asked) & ~(reads & is_open).any(axis=1)
        columns = np.flatnonzero(reads[wanted > 0].any(axis=0) & is_open | reads[short].any(axis=0))
        if not len(columns):
            return
        ladder = demand.table.ladder(demand.points, columns).of(demand.rows).over_points()
        steps, owners = ladder.step_for(wanted), numbers[columns]
        steps[~self._is_credible(steps.T, owners).T] = np.inf
        np.minimum.at(first, owners, steps.min(axis=1))
        for row in np.flatnonzero(short):
            cheapest = np.nan_to_num(steps[:, row] / self.sizes[owners], nan=np.inf).argmin()
            if np.isfinite(step := steps[cheapest, row]):
                raised[owners[cheapest]] = max(raised[owners[cheapest]], step)

    def _drive(self, only_open: bool) -> bool:
        """A state moves as far as its flow takes it, unless it comes to an equilibrium sooner."""
        found = np.zeros(len(self.sizes))
        for phase, numbers in zip(self.problem.phases, self.problem.numbers):
            states = numbers[: len(phase.state_names)]
            if only_open and not self.open[states].any():
                continue
            points = self._points(phase)
            response = respond(phase.along, points, self.sizes[numbers] * only_open)
            rates = self._rates(phase, points, response)
            moves = rates * self.guess.phases[phase.number].duration
            damped = phase.along.reads.diagonal()[: len(states)]
            own = np.flatnonzero(damped & (moves > _WORTH_RAISING * self.sizes[states]))
            if len(own):
                steps = phase.along.ladder(points, own).of(own).over_points().step_for(rates[own])
                moves[own] = np.minimum(moves[own], steps.diagonal())
            np.maximum.at(found, states, moves)
        return self._adopt(found, np.inf if only_open else _WORTH_RAISING)

    def _wanted_by_cost(self) -> Array:
        """For a signal that can lower the cost: the step that takes a good share of it away."""
        found = np.zeros(len(self.sizes))
        for phase, numbers in zip(self.problem.phases, self.problem.numbers):
            points = self._points(phase)
            for table, part, where in ((phase.along, 1, points), (phase.ends, 2, points[-1:])):
                row = table.parts[part].start
                if not (read := table.reads[row] & self.sought[numbers]).any():
                    continue
                values, slopes, bends = (
                    a[..., row] for a in respond(table, where, self.sizes[numbers])
                )
                felt = (np.abs(slopes) + np.abs(bends)).max(axis=0) * _FAR_BELOW
                columns = np.flatnonzero(read & (felt < np.abs(values).max()))
                for sign in (1.0, -1.0) if len(columns) else ():
                    ladder = table.ladder(where, columns, sign).of(table.parts[part])
                    least = _WORTH_LOWERING * np.abs(values)[:, None] * ~self.open[numbers[columns]]
                    lowers = (ladder.changes < -least[..., None]).any(axis=0)
                    steps = ladder.step_for(np.abs(values)[:, None, None] * lowers)[..., 0]
                    np.maximum.at(found, numbers[columns], _largest(steps))
        return found

    def _widths_unless_loose(self) -> Array:
        room = self._room(with_cost=False)
        is_loose = (_LOOSE * room < self.widths) & np.isfinite(self.widths)
        return np.where(is_loose, room, self.widths)

    def _room(self, with_cost: bool) -> Array:
        """The step that reaches a constraint or a guard, or else doubles the running cost."""
        found = np.full(len(self.sizes), np.inf)
        for phase, numbers in zip(self.problem.phases, self.problem.numbers):
            # The room of a rate is that of its input, over the plan's duration.
            owners, factors = numbers.copy(), np.ones(len(numbers))
            owners[phase.of_rates] = numbers[phase.of_u]
            factors[phase.of_rates] = self.guess.durations.sum() or 1.0
            if not len(columns := np.flatnonzero(self.open[owners])):
                continue
            points, along, ends = self._points(phase), phase.along, phase.ends
            _, cost, path = along.parts
            for table, where, rows in (
                (along, points, slice(cost.start, path.stop) if with_cost else path),
                (ends, points[:1], ends.parts[0]),
                (ends, points[-1:], ends.parts[1]),
            ):
                ladder = table.ladder(where, columns).of(rows)
                steps = _largest(ladder.step_for(np.abs(table(where)[:, None, rows])))
                steps *= self._is_credible(steps.T * factors[columns], owners[columns]).T
                least = np.where(steps, steps, np.inf).min(axis=1, initial=np.inf)
                np.minimum.at(found, owners[columns], least * factors[columns])
        return found


def _largest(steps: Array) -> Array:
    """Over the points, since at one of them a value may be zero but for rounding."""
    return np.where(np.isfinite(steps), steps, 0.0).max(axis=0)


def _is_asked(condition: Condition) -> bool:
    return condition.role in _ASKED
