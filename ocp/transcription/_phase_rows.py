"""The blocks of rows of one phase: its flow, its inputs' rates and its two ends."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import casadi as ca
import numpy as np

from hybrid_models.core.arrays import Array, Indices
from hybrid_models.core.expressions import stack

from ..solvers import RELAXATION, Block
from ._conditions import Condition, Role, held_conditions
from ._layout import segment_states
from ._mesh import QUADRATURE, SLOPES, STAGES
from ._refinement import SLOWEST_APPROACH, Refinement
from ._rows import Rows
from ._scales import PhaseScales


def slowest_approach(refinement: Refinement, scales: PhaseScales) -> float:
    """The least rate at which the guard of a phase's jump falls, if the user has set none."""
    return refinement.approach * (refinement.guard_size or scales.final[0]) / scales.duration


class PhaseRows(Rows):
    def flow(self) -> Block:
        return self._collocation() if self.slots.mesh.collocated else self._shooting()

    @property
    def _flow_texts(self) -> list[str]:
        return [f"the flow of {name}" for name in self.phase.state_names]

    def _shooting(self) -> Block:
        """Each segment, integrated by RK4, ends where the next begins."""
        phase, slots, mesh = self.phase, self.slots, self.slots.mesh
        sigma, steps = mesh.nodes[:-1], np.diff(mesh.nodes)
        indices = self.layout.arguments(slots, slots.x[:-1], sigma, mesh.interval_at(sigma), steps)

        def make() -> tuple[ca.SX, ca.SX]:
            return phase.arguments, phase.duration * stack([phase.flow, phase.cost])

        key, varying = (phase.number, "flow"), self.layout.varying(indices)
        flow, y, d = self.elements.flow(key, make, varying)
        element, zeros = self.elements.shooting(flow, mesh.substeps), np.zeros(slots.x[1:].shape)
        places = np.hstack([indices[:, y], slots.x[1:]]), indices[:, d]
        limits = zeros, zeros, zeros + self.sizes.arguments[: len(phase.state_names)]
        block = Block(element, *places, *limits, self._flow_texts, phase.number, sigma)
        return replace(block, defines=slots.x[1:])

    def _collocation(self) -> Block:
        """At each point but a segment's first, the slope of its polynomial is the flow."""
        phase, slots, mesh, layout = self.phase, self.slots, self.slots.mesh, self.layout
        sigma, steps = mesh.points[1:], np.diff(mesh.nodes).repeat(STAGES)
        segments, intervals = len(mesh.nodes) - 1, mesh.interval_at(sigma, "left")
        states = segment_states(slots).repeat(STAGES, axis=0)
        slopes = layout.combined(states, np.tile(SLOPES, (segments, 1)))
        weights = layout.constants(np.tile(QUADRATURE, segments))
        arguments = layout.arguments(slots, slots.x[1:], sigma, intervals, steps)
        slope, weight = ca.SX.sym("slope", slopes.shape[1]), ca.SX.sym("weight")
        seconds = phase.step * phase.duration
        gaps = (seconds * phase.flow - slope).elements()
        rows = [Condition(gap, True, text) for gap, text in zip(gaps, self._flow_texts)]
        moves = np.outer(steps * self.sizes.duration, self.sizes.flow)
        sizes = np.maximum(self.sizes.arguments[: len(rows)], moves)
        indices, cost = np.column_stack([arguments, slopes, weights]), weight * seconds * phase.cost
        return self._block("collocation", rows, sizes, indices, sigma, [slope, weight], cost)

    def rates(self) -> Iterator[Block]:
        phase, rated = self.phase, np.flatnonzero(self.phase.rated)
        if not len(rated) or not len((pairs := self.layout.changes(phase)).steps):
            return
        later = ca.SX.sym("later", phase.mode.nu)
        gaps = later - phase.model.u - phase.duration * phase.step * phase.rates
        rows = [Condition(gaps[i], True, f"the rate of {phase.mode.input_names[i]}") for i in rated]
        x = np.tile(self.slots.x[0], (len(pairs.steps), 1))
        first = self.layout.pack(
            self.slots, x, pairs.earlier, pairs.rates, pairs.sigma, pairs.steps
        )
        sizes, indices = self.sizes.arguments[phase.of_u][rated], np.hstack([first, pairs.later])
        yield self._block("rates", rows, sizes, indices, pairs.sigma, [later])

    @cached_property
    def end_arguments(self) -> Indices:
        """At the start, and as the jump sees them at the end."""
        slots = self.slots
        u, rates = (
            np.array([slots.u[0, 0], slots.last_input]),
            slots.rates[[0, max(slots.changes - 1, 0)], [0, -1]],
        )
        return self.layout.pack(slots, slots.x[[0, -1]], u, rates, np.array([0.0, 1.0]), 0.0)

    def _end_sizes(self, sizes: Array, first: int) -> list[float]:
        return [
            self.refinement.end_sizes.get(first + i, size) for i, size in enumerate(sizes.tolist())
        ]

    def start(self) -> Iterator[Block]:
        if initial := self.phase.initial:
            sizes = np.array(self._end_sizes(self.sizes.initial, 0))
            block = self._block("start", initial, sizes, self.end_arguments[:1], np.zeros(1))
            entering = np.array([[condition.role is Role.ENTRY for condition in initial]])
            limits = -self.refinement.entry_margin * sizes * entering
            spare = np.array([condition.role is Role.HELD for condition in initial])
            yield replace(block, high=limits, junction=self._junction(False), spare=spare)

    def held(self) -> Iterator[Block]:
        """What the flow keeps at zero, at the end. The solver need not be told."""
        phase = self.phase
        rows = [replace(c, residual=phase.timed(c.residual)) for c in held_conditions(phase.model)]
        if rows:
            sizes = np.full(len(rows), np.finfo(float).tiny)  # so they go by their slopes
            block = self._block("held", rows, sizes, self.end_arguments[1:], np.ones(1))
            yield replace(block, junction=self._junction(True))

    def end(self) -> Block:
        """The final conditions, then what joins the phase to the next, and the final cost."""
        phase, slots, problem, sizes = self.phase, self.slots, self.layout.problem, self.sizes
        following, nx = problem.following(phase), phase.reset.numel()
        after, end = ca.SX.sym("after", nx), ca.SX.sym("end")
        rows, row_sizes, joined = (
            list(phase.final),
            self._end_sizes(sizes.final, len(phase.initial)),
            slots.x[0, :1].repeat(nx),
        )
        defined = {}  # by row: the next phase's first states
        if following is not None:
            joined = self.layout.slots[following.number].x[0, :nx]
            says = f"the reset of {phase.until.jump.name!r}" if phase.until else "continuity"
            says = says if following.number else "periodicity"
            gaps, names = (after - phase.reset).elements(), following.mode.state_names
            for i in range(nx) if following.number else problem.closure or ():
                defined[len(rows)] = joined[i] if following.number else -1
                rows.append(Condition(gaps[i], True, f"{says} in {names[i]}"))
                row_sizes.append(self.scales.phases[following.number].arguments[i])
        if self.layout.varying(np.array([[slots.start, slots.duration, slots.end]])).any():
            rows.append(Condition(end - phase.start - phase.duration, True, "the durations add up"))
            row_sizes.append(sizes.arguments[phase.of_duration + 1])
        sigma, arguments = np.ones(1), self.end_arguments[1:]
        indices, extra = np.hstack([arguments, [[*joined, slots.end]]]), [after, end]
        block = self._block(
            "end", rows, np.array(row_sizes), indices, sigma, extra, phase.final_cost
        )
        limits = np.zeros((1, len(rows)))
        limits[0, : len(phase.final)] = self._final_limits()
        defines = np.array([[defined.get(row, -1) for row in range(len(rows))]], dtype=np.intp)
        block = replace(block, junction=self._junction(True), defines=defines)
        return replace(block, low=block.low + limits, high=limits)

    def duration_range(self) -> tuple[float, float]:
        """Of a free duration. It stays above zero by more than the solver may relax a bound, unless
        it vanishes: in however short a time, an unbounded input could still move the state."""
        low, high = self.layout.problem.ranges[self.phase.number]
        if self.refinement.vanishes:
            return low, low
        least = max(self.refinement.floor, 10 * RELAXATION * self.sizes.duration)
        return min(max(low, least), high), high

    def _final_limits(self) -> list[float]:
        limits, refinement = [], self.refinement
        for i, (condition, size) in enumerate(zip(self.phase.final, self.sizes.final.tolist())):
            if condition.role is Role.APPROACH and i > 1:  # a further guard, in the row before
                limits.append(-refinement.approach * self.sizes.final[i - 1] / self.sizes.duration)
            elif condition.role is Role.APPROACH:
                limits.append(-slowest_approach(refinement, self.sizes))
            elif condition.role is Role.STEP:
                limits.append(-SLOWEST_APPROACH * size)
            elif condition.role is Role.WHEN:
                limits.append(-refinement.when_margin * size)
            else:
                limits.append(refinement.shifts.get(i, 0.0))
        return limits
