"""Multiple shooting: the blocks of rows that make phases into a nonlinear program.

phase 0                  jump                  phase 1
x₀ ─u₀─ x₁ ─ … ─ x_N  ── guard = 0, reset ──▶  x₀ ─u₀─ x₁ ─ …
junction 0            junction 1
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import TypeVar

import casadi as ca
import numpy as np

from hybrid_models.core.arrays import Array, Indices
from hybrid_models.core.expressions import stack
from hybrid_models.core.relations import simple_bound

from ..solvers import Block, Bounds
from ._binding import BoundPhase, Condition
from ._derivatives import Algebraic, Flow, Shooting
from ._layout import MOST_POINTS_BETWEEN_NODES, Layout, Nodes, Slots
from ._refinement import Refinement

_ROUNDING_MARGIN = 1e-6  # so that rounding cannot cross a `when` or a guard
_Kind = TypeVar("_Kind", Algebraic, Flow)


class Transcription:
    """``closure`` lists the states that must repeat, or is None if the problem is not periodic."""

    def __init__(
        self, phases: Sequence[BoundPhase], layout: Layout, closure: Sequence[int] | None
    ) -> None:
        self.phases, self.layout, self.closure = phases, layout, closure
        # Built once, so that the same structure is met by the same solver.
        self._distinct: dict[Hashable, Algebraic | Flow] = {}
        self._made: dict[Hashable, tuple[Algebraic | Flow, Indices, Indices]] = {}
        self._shootings: dict[tuple[Flow, int], Shooting] = {}

    def blocks(self, refinements: Sequence[Refinement]) -> tuple[list[Block], Bounds]:
        """The blocks, and the bounds on w. Rows between nodes come last."""
        low, high = self.layout.low.copy(), self.layout.high.copy()
        blocks, between = [], []
        for phase, slots, refinement in zip(self.phases, self.layout.slots, refinements):
            blocks += self._dynamics(phase, slots, refinement.substeps)
            blocks += self._ends(phase, slots)
            blocks += self._path(phase, slots, refinement, low, high)
            between += [self._between(phase, slots, refinement, n) for n in refinement.parts]
        return blocks + between, Bounds(low, high)

    def _element(
        self,
        key: Hashable,
        make: Callable[[], tuple[ca.SX, ca.SX]],
        indices: Indices,
        kind: type[_Kind],
    ) -> tuple[_Kind, Indices, Indices]:
        """The element for ``make()`` = (arguments, outputs), and its variables and constants."""
        free = self.layout.is_free[indices].any(axis=0)
        key = key, free.tobytes()
        if key not in self._made:
            arguments, outputs = make()
            used = np.array(ca.which_depends(outputs, arguments, 1, False), dtype=bool)
            used[: outputs.numel() - 1] |= kind is Flow  # a flow's variables begin with all of x
            varied, fixed = np.flatnonzero(free & used), np.flatnonzero(~(free & used))
            y, d = (arguments[columns.tolist(), 0] for columns in (varied, fixed))
            # Phases that say the same thing share an element, and so are evaluated together.
            identity = kind.__name__, ca.Function("element", [y, d], [outputs]).serialize()
            if identity not in self._distinct:
                often = len(indices) > 1
                made = Flow(y, d, outputs) if kind is Flow else Algebraic(y, d, outputs, often)
                self._distinct[identity] = made
            self._made[key] = self._distinct[identity], varied, fixed
        element, varied, fixed = self._made[key]
        assert isinstance(element, kind)
        return element, indices[:, varied], indices[:, fixed]

    def _block(
        self,
        phase: BoundPhase,
        key: Hashable,
        conditions: Sequence[Condition],
        indices: Indices,
        nodes: Nodes | Array,
        extra: Sequence[ca.SX] = (),
        cost: ca.SX | float = 0,
    ) -> Block:
        def make() -> tuple[ca.SX, ca.SX]:
            return stack([phase.arguments, *extra]), stack(
                [*(c.residual for c in conditions), cost]
            )

        element, y, d = self._element((phase.number, key), make, indices, Algebraic)
        low = np.tile([0.0 if c.equality else -np.inf for c in conditions], (len(indices), 1))
        texts, fractions = [c.text for c in conditions], np.asarray(nodes) / phase.intervals
        return Block(element, y, d, low, np.zeros_like(low), texts, phase.number, fractions)

    def _dynamics(self, phase: BoundPhase, slots: Slots, substeps: int) -> list[Block]:
        k = np.arange(phase.intervals)

        def make() -> tuple[ca.SX, ca.SX]:
            return phase.arguments, phase.duration * stack([phase.flow, phase.cost])

        flow, y, d = self._element((phase.number, "flow"), make, slots.arguments(k, k), Flow)
        if (flow, substeps) not in self._shootings:
            self._shootings[flow, substeps] = Shooting(flow, substeps)
        zeros = np.zeros((len(k), phase.mode.nx))
        texts = [f"the flow of {name}" for name in phase.mode.state_names]
        element, y = self._shootings[flow, substeps], np.hstack([y, slots.x[1:]])
        blocks = [Block(element, y, d, zeros, zeros, texts, phase.number, k / len(k))]
        if phase.uses_rates and len(k) > 1:
            later = ca.SX.sym("later", phase.mode.nu)
            gaps = later - phase.model.u - phase.duration * phase.step * phase.rates
            rows = [
                Condition(gap, True, f"the rate of {name}")
                for gap, name in zip(gaps.elements(), phase.mode.input_names)
            ]
            indices = np.hstack([slots.arguments(k[:-1], k[:-1]), slots.u[k[1:]]])
            blocks.append(self._block(phase, "rates", rows, indices, k[:-1], [later]))
        return blocks

    def _ends(self, phase: BoundPhase, slots: Slots) -> list[Block]:
        """What joins the phase to the next, then the user's own conditions at its two ends."""
        n, last = phase.intervals, phase is self.phases[-1]
        following = self.layout.slots[0 if last else phase.number + 1].x[0]
        after, end = ca.SX.sym("after", len(following)), ca.SX.sym("end")
        rows = self._event_conditions(phase)
        if not last or self.closure is not None:
            names = self.phases[0 if last else phase.number + 1].mode.state_names
            reset = phase.timed(phase.until.reset) if phase.until else phase.model.x
            says = (
                f"the reset of {phase.until.jump.name!r}"
                if phase.until and not last
                else "periodicity"
            )
            states = self.closure if last else range(len(names))
            rows += [
                Condition(after[i] - reset[i], True, f"{says} in {names[i]}") for i in states or ()
            ]
        if self.layout.is_free[[slots.start, slots.duration, slots.end]].any():
            gap = end - phase.start - phase.duration
            rows.append(Condition(gap, True, "the durations add up"))
        indices = np.hstack([slots.arguments([n], [n]), [[*following, slots.end]]])
        rows += phase.final
        ending = self._block(phase, "end", rows, indices, [n], [after, end], phase.final_cost)
        blocks = [replace(ending, junction=self._junction(phase, n))]
        if phase.initial:
            opening = self._block(phase, "start", phase.initial, slots.arguments([0], [0]), [0])
            blocks.append(replace(opening, junction=self._junction(phase, 0)))
        return blocks

    def _junction(self, phase: BoundPhase, node: int) -> int:
        number = phase.number + (node > 0)
        return number if self.closure is None else number % len(self.phases)

    @staticmethod
    def _event_conditions(phase: BoundPhase) -> list[Condition]:
        if (jump := phase.until) is None:
            return []
        index, name = phase.model.jumps.index(jump), repr(jump.jump.name)
        guard, least = phase.guards[index], phase.phase.approach_rate
        if phase.timed_event:
            rows = [Condition(guard + least, True, f"the input steps across the guard of {name}")]
        else:
            rate = phase.timed(phase.model.rate(jump.guard)) * phase.scales[index]
            rows = [
                Condition(guard, True, f"the guard of {name} is zero at the event"),
                Condition(rate + least, False, f"the guard of {name} falls at the event"),
            ]
        for residual, relation in zip(phase.timed(jump.conditions).elements(), jump.when):
            rows.append(
                Condition(residual + _ROUNDING_MARGIN, False, f"{name} when {relation.text}")
            )
        return rows

    def _path(
        self, phase: BoundPhase, slots: Slots, refinement: Refinement, low: Array, high: Array
    ) -> list[Block]:
        n, x = phase.intervals, phase.model.x
        inner, k = np.arange(1, n), np.arange(n)
        places: dict[str, tuple[Nodes, Nodes]] = {
            "first": ([0], [0]),
            "last": ([n], [n - 1]),
            "inner": (inner, inner),
            "sides": (np.r_[inner, inner], np.r_[inner, inner - 1]),
            "starts": (k, k),
            "changes": (k[:-1], k[:-1]),
        }
        members: dict[str, list[int]] = {place: [] for place in places}
        for number, condition in enumerate(phase.path):
            residual = condition.residual
            if condition.guard is not None and number not in refinement.windows:
                continue
            varies = phase.reads(residual, stack([x, phase.sigma]))
            bound = None if condition.equality else simple_bound(residual, x)
            if phase.reads(residual, phase.rates):
                chosen = ["changes"]
            elif phase.reads(residual, phase.model.u):
                sides = varies and not condition.equality
                chosen = ["first", "last", "sides"] if sides else ["starts"]
            else:
                chosen = ["first", "last"] + ["inner"] * (bound is None) if varies else ["first"]
            for place in chosen:
                members[place].append(number)
            if bound is not None:
                slope = abs(float(ca.jacobian(residual, x[bound[0]])))
                margin = -self._limits(phase, refinement, number, inner / n) / slope
                nodes = slots.x[inner, bound[0]]
                low[nodes] = np.maximum(low[nodes], bound[1] + margin)
                high[nodes] = np.minimum(high[nodes], bound[2] - margin)
        blocks = []
        for place, numbers in members.items():
            nodes, intervals = places[place]
            if numbers and len(nodes):
                conditions, indices = (
                    [phase.path[i] for i in numbers],
                    slots.arguments(nodes, intervals),
                )
                block = self._block(phase, ("path", *numbers), conditions, indices, nodes)
                limits = [self._limits(phase, refinement, i, block.fractions) for i in numbers]
                junction = self._junction(phase, nodes[0]) if place in ("first", "last") else None
                blocks.append(replace(block, high=np.column_stack(limits), junction=junction))
        return blocks

    @staticmethod
    def _limits(phase: BoundPhase, refinement: Refinement, number: int, sigma: Array) -> Array:
        """Upper bounds on a residual. A state's margin fades at the ends, where feet land."""
        condition = phase.path[number]
        fades = condition.guard is not None or not phase.reads(condition.residual, phase.model.u)
        shape = np.minimum(1, 8 * np.minimum(sigma, 1 - sigma)) if fades else np.ones(len(sigma))
        limits = -refinement.margins.get(number, 0.0) * shape
        if condition.guard is not None and condition.guard.guard_reads_input:
            # An input that is planned to sit on the guard would be behind it by rounding.
            lands = condition.guard is phase.until and not phase.timed_event
            limits = limits - _ROUNDING_MARGIN * (sigma < 1 if lands else 1)
        return np.where(refinement.imposed(number, condition, sigma), limits, np.inf)

    def _between(
        self, phase: BoundPhase, slots: Slots, refinement: Refinement, number: int
    ) -> Block:
        """A condition inside the intervals, on the cubic through its values and slopes."""
        condition, parts = phase.path[number], refinement.parts[number]
        later, s = ca.SX.sym("later", phase.mode.nx), ca.SX.sym("fraction")
        left = stack([condition.residual, phase.step * phase.slope(condition.residual)])
        moved = stack([phase.model.x, phase.sigma]), stack([later, phase.sigma + phase.step])
        right = ca.substitute(left, *moved)
        cubic = (1 - s) ** 2 * ((1 + 2 * s) * left[0] + s * left[1])
        cubic += s**2 * ((3 - 2 * s) * right[0] - (1 - s) * right[1])
        k = np.repeat(np.arange(phase.intervals), parts - 1)
        points = np.tile(np.arange(1, parts), phase.intervals)
        fractions = self.layout.fractions[points * MOST_POINTS_BETWEEN_NODES // parts]
        indices = np.column_stack([slots.arguments(k, k), slots.x[k + 1], fractions])
        rows = [Condition(cubic, False, condition.text)]
        block = self._block(
            phase, ("between", number), rows, indices, k + points / parts, [later, s]
        )
        return replace(
            block, high=self._limits(phase, refinement, number, block.fractions)[:, None]
        )
