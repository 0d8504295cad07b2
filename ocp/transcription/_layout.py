"""Where each state, input, duration and parameter of a problem lives in the program's vector w.

    parameters, links │ T, end │ x₀ u₀ · · │ x₁ u₁ · · │ … │ x_N │ T, end │ x₀ u₀ · · │ …
                        phase 0                                    phase 1

The variables go stage by stage: an interval's first state, its inputs and their rates, then its
other points. Constants and combinations follow all of them.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyvander
from numpy.typing import ArrayLike

from hybrid_models.core.arrays import Array, Indices, Mask

from ..solvers import Bounds, Combinations
from ._binding import BoundPhase
from ._formulation import Formulation
from ._mesh import STAGES, TO_POWERS, Mesh, bernstein, bernstein_to_powers, gauss_points
from ._motion import Motion, PhaseMotion, path_of, straight_through


@dataclass(frozen=True, eq=False)
class Slots:
    """Indices into w for one phase. ``stages`` has the first of each interval, and of the end."""

    mesh: Mesh
    x: Indices  # (points, states)
    u: Indices  # (intervals, coefficients, inputs)
    rates: Indices  # likewise
    last_input: Indices
    changes: int  # how many of the intervals have a rate
    duration: int
    start: int
    end: int
    stages: Indices


class Changes(NamedTuple):
    """later − earlier = duration · steps · rates, with a row for each pair of inputs."""

    earlier: Indices
    later: Indices
    rates: Indices
    steps: Array
    sigma: Array


class Layout:
    """Entries can be added until the bounds are read. A layout has no w of its own."""

    def __init__(self, problem: Formulation, meshes: Sequence[Mesh]) -> None:
        self.problem, self.size = problem, 0
        self._bounds: list[tuple[Indices, Array, Array]] = []
        self._constant: list[Indices] = []
        self._terms = [Combinations(np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0))]
        ranges = [problem.free_parameters.get(i, (0, 0)) for i in range(problem.parameter_count)]
        ranges += [(-math.inf, math.inf)] * len(problem.links)
        self.shared = self._add(*np.reshape(ranges, (-1, 2)).T)
        self._zero = start = int(self.constants(0.0))
        self.slots: list[Slots] = []
        known = 0.0
        for phase, mesh, (low, high) in zip(problem.phases, meshes, problem.ranges):
            known = known + low if low == high else math.nan
            bounded = phase is problem.phases[-1] and problem.total != (0.0, math.inf)
            window = problem.total if bounded else (-math.inf, math.inf)
            window = window if math.isnan(known) else (known, known)
            duration, end = self._add([low, window[0]], [high, window[1]]).tolist()
            self.slots.append(self._stages(phase, mesh, duration, start, end))
            start = end

    def _reserve(self, *shape: int) -> Indices:
        first, self.size = self.size, self.size + math.prod(shape)
        return np.arange(first, self.size).reshape(shape)

    def _add(self, low: ArrayLike, high: ArrayLike) -> Indices:
        entries = self._reserve(*np.shape(low))
        low, high = np.asarray(low, float), np.asarray(high, float)
        self._bounds.append((entries, low, high))
        self._constant.append(entries[low == high])
        return entries

    def constants(self, values: ArrayLike) -> Indices:
        return self._add(values, values)

    def combined(self, sources: Indices, weights: Array) -> Indices:
        """Entries for Σ_j weights[k, j] · w[sources[k, j, i]], shape (k, i)."""
        count, terms, width = sources.shape
        targets = self._reserve(count, width)
        factors = np.repeat(weights, width, axis=0).ravel()
        table = np.repeat(targets, terms), sources.transpose(0, 2, 1).ravel(), factors
        self._terms.append(Combinations(*(part[factors != 0] for part in table)))
        return targets

    def _stages(self, phase: BoundPhase, mesh: Mesh, duration: int, start: int, end: int) -> Slots:
        n, states, nu = mesh.intervals, len(phase.state_names), phase.mode.nu
        rated, terms, rate_terms = np.flatnonzero(phase.rated), mesh.degree + 1, mesh.degree or 1
        changes = n if mesh.degree or self._rates_go_on(phase) else n - 1
        controls = terms * nu + rate_terms * len(rated) * (np.arange(n) < changes)
        widths = np.full(len(mesh.points), states)
        widths[mesh.edge_points[:-1]] += controls
        steps_input = phase.ending.steps
        widths[-1] += nu * steps_input
        firsts = self._reserve(int(widths.sum()))[0] + np.cumsum(widths) - widths
        x, stages = firsts[:, None] + np.arange(states), firsts[mesh.edge_points]
        after_state = stages[:-1, None, None] + states
        u = after_state + np.arange(terms * nu).reshape(terms, nu)
        last_input = firsts[-1] + states + np.arange(nu) if steps_input else u[-1, -1]
        rates = np.full((n, rate_terms, nu), self._zero)
        offsets = terms * nu + np.arange(rate_terms * len(rated)).reshape(rate_terms, len(rated))
        rates[:changes, :, rated] = after_state[:changes] + offsets
        self._bounds += [
            (x, np.array(-np.inf), np.array(np.inf)),
            (u, phase.low[:nu], phase.high[:nu]),
            (last_input, phase.low[:nu], phase.high[:nu]),
            (rates[:changes, :, rated], phase.low[nu + rated], phase.high[nu + rated]),
        ]
        return Slots(mesh, x, u, rates, last_input, changes, duration, start, end, stages)

    def _rates_go_on(self, phase: BoundPhase) -> bool:
        """Whether the phase ends in a knot, with the same rates in use on both sides."""
        following = self.problem.following(phase)
        if following is None or following.number == 0 or phase.until is not None:
            return False
        return bool(phase.rated.any()) and np.array_equal(phase.rated, following.rated)

    def changes(self, phase: BoundPhase) -> Changes:
        """A held input changes from one interval to the next; a polynomial one is continuous."""
        slots = self.slots[phase.number]
        mesh, u = slots.mesh, slots.u
        following = u[1:, 0]
        if self._rates_go_on(phase):
            following = np.vstack([following, self.slots[phase.number + 1].u[:1, 0]])
        k, nu = np.arange(len(following)), phase.mode.nu
        steps = mesh.widths[k] * (mesh.degree == 0)
        across = Changes(u[k, -1], following, slots.rates[k, -1], steps, mesh.breaks[k])
        if not mesh.degree:
            return across
        pairs = (part.reshape(-1, nu) for part in (u[:, :-1], u[:, 1:], slots.rates))
        spans = (part.repeat(mesh.degree) for part in (mesh.widths / mesh.degree, mesh.breaks[:-1]))
        return Changes(*(np.concatenate(both) for both in zip([*pairs, *spans], across)))

    def arguments(
        self, slots: Slots, x: Indices, sigma: Array, intervals: Indices, steps: ArrayLike = 0.0
    ) -> Indices:
        """A phase's arguments with these states, under the inputs of these intervals at each σ."""
        fractions = (sigma - slots.mesh.breaks[intervals]) / slots.mesh.widths[intervals]
        u, rates = (self._value(part[intervals], fractions) for part in (slots.u, slots.rates))
        return self.pack(slots, x, u, rates, sigma, steps)

    def pack(
        self, slots: Slots, x: Indices, u: Indices, rates: Indices, sigma: Array, steps: ArrayLike
    ) -> Indices:
        common, clock = (
            np.array([[slots.duration, slots.start, *self.shared]]),
            np.empty((len(x), 2)),
        )
        clock[:, 0], clock[:, 1] = sigma, steps
        return np.hstack([x, u, rates, common.repeat(len(x), axis=0), self.constants(clock)])

    def _value(self, coefficients: Indices, fractions: Array) -> Indices:
        values = np.where(fractions[:, None] > 0.5, coefficients[:, -1], coefficients[:, 0])
        inner, used = (fractions > 0) & (fractions < 1), (coefficients[:1, 0] != self._zero).any(0)
        if coefficients.shape[1] > 1 and inner.any() and used.any():
            weights = bernstein(coefficients.shape[1] - 1, fractions[inner])
            values[np.ix_(inner, used)] = self.combined(coefficients[inner][:, :, used], weights)
        return values

    def states_at(self, slots: Slots, sigma: Array) -> Indices:
        """Under collocation, the states anywhere."""
        nodes = slots.mesh.nodes
        segments = np.searchsorted(nodes[1:-1], sigma)
        fractions = (sigma - nodes[segments]) / np.diff(nodes)[segments]
        weights = polyvander(fractions, STAGES) @ TO_POWERS
        return self.combined(segment_states(slots)[segments], weights)

    def varying(self, entries: Indices) -> Mask:
        """Whether each column of these entries has anything but constants."""
        varies = np.ones(self.size, dtype=bool)
        varies[np.concatenate(self._constant)] = False
        return np.asarray(varies[entries].any(axis=0))

    def finished(self) -> tuple[Bounds, Mask, Combinations]:
        """The bounds on w, which of its entries are variables, and the combinations."""
        low, high, is_free = np.zeros(self.size), np.zeros(self.size), np.zeros(self.size, bool)
        for entries, least, most in self._bounds:
            low[entries], high[entries], is_free[entries] = least, most, True
        is_free[np.concatenate(self._constant)] = False
        return Bounds(low, high), is_free, Combinations(*map(np.concatenate, zip(*self._terms)))

    def place(self, motion: Motion, w: Array) -> None:
        """Write the motion into the variables of w, and its parameters."""
        w[self.shared] = motion.shared
        for number, (slots, phase) in enumerate(zip(self.slots, motion.phases)):
            mesh, fractions = slots.mesh, gauss_points(slots.mesh.degree + 1)
            w[slots.duration], w[slots.end] = phase.duration, motion.start(number + 1)
            w[slots.x] = phase.states.sample(mesh.points)
            inputs = phase.inputs.sample(mesh.breaks[:-1, None] + mesh.widths[:, None] * fractions)
            w[slots.last_input] = phase.last_input
            w[slots.u] = np.linalg.inv(bernstein(mesh.degree, fractions)) @ inputs
        for bound, slots in zip(self.problem.phases, self.slots):
            if bound.rated.any() and w[slots.duration] > 0:
                earlier, later, rates, steps, _ = self.changes(bound)
                pairs = np.ix_(steps > 0, bound.rated)
                seconds = w[slots.duration] * steps[steps > 0, None]
                w[rates[pairs]] = (w[later[pairs]] - w[earlier[pairs]]) / seconds

    def motion(self, w: Array) -> Motion:
        phases = []
        for slots in self.slots:
            mesh = slots.mesh
            if mesh.collocated:
                states = path_of(mesh.nodes, TO_POWERS @ w[segment_states(slots)])
            else:
                states = straight_through(w[slots.x], mesh.nodes)
            inputs = path_of(mesh.breaks, bernstein_to_powers(mesh.degree) @ w[slots.u])
            duration = max(float(w[slots.duration]), 0.0)
            phases.append(PhaseMotion(duration, states, inputs, w[slots.last_input]))
        return Motion(phases, w[self.shared])


def segment_states(slots: Slots) -> Indices:
    """Under collocation, shape (segments, points of one, states)."""
    firsts = np.arange(0, len(slots.x) - 1, STAGES)
    return slots.x[firsts[:, None] + np.arange(STAGES + 1)]
