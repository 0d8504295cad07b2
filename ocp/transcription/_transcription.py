"""A problem as a nonlinear program, on given meshes.

phase 0                  jump                  phase 1
x₀ ─u₀─ x₁ ─ … ─ x_N  ── guard = 0, reset ──▶  x₀ ─u₀─ x₁ ─ …
junction 0            junction 1
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence

import casadi as ca
import numpy as np
from numpy.polynomial.polynomial import polyvander

from hybrid_models.core.arrays import Array, Indices
from hybrid_models.core.expressions import readable, stack

from ..solvers import Block, Bounds, Options, Units, row_numbers
from ._formulation import Formulation
from ._inertia import inertia_of
from ._layout import Layout
from ._mesh import COLLOCATION, QUADRATURE, SLOPES, STAGES
from ._motion import Motion
from ._path_rows import PathRows
from ._phase_rows import PhaseRows
from ._refinement import Refinement
from ._scales import Scales
from .elements import Elements

# How many times its size the cost counts against the barrier. At 30 the barrier is too weak to
# lead past the false optima of gear changes; at 1 it drags the iterates far from the guess.
_COST_WEIGHT = 5.0


class Transcription:
    """``blocks`` has the flow of each phase, then their ends. ``bounds`` are on w.

    ``given`` has equalities that hold without being asked for.
    """

    def __init__(
        self,
        problem: Formulation,
        elements: Elements,
        refinements: Sequence[Refinement],
        scales: Scales,
        x0: Array | None,
    ) -> None:
        self.problem, self.refinements, self.scales = problem, refinements, scales
        self.layout = layout = Layout(problem, [refinement.mesh for refinement in refinements])
        parts = [(p, layout, elements, own, scales) for p, own in zip(problem.phases, refinements)]
        phases, paths = [PhaseRows(*part) for part in parts], [PathRows(*part) for part in parts]
        self.blocks = [rows.flow() for rows in phases] + [rows.end() for rows in phases]
        for rows, path in zip(phases, paths):
            self.blocks += [*rows.rates(), *rows.start(), *path.blocks()]
        self.given = [block for rows in phases for block in rows.held()]
        self.end_arguments = [rows.end_arguments for rows in phases]
        self.blocks += self._integrals(elements)
        (low, high), self.is_free, self.combinations = layout.finished()
        for rows, path in zip(phases, paths):
            path.bound_states(Bounds(low, high))
            running, duration = rows.slots.x[0, rows.phase.mode.nx :], rows.slots.duration
            low[running] = high[running] = 0.0
            if self.is_free[duration]:
                low[duration], high[duration] = rows.duration_range()
        if x0 is not None:
            first = layout.slots[0].x[0, : len(x0)]
            low[first] = high[first] = x0
        self.bounds = Bounds(low, np.maximum(low, high))

    def _integrals(self, elements: Elements) -> Iterator[Block]:
        """The variable of an integral is the sum of its running values at the phases' ends."""

        def make() -> tuple[ca.SX, ca.SX]:
            pair = ca.SX.sym("pair", 2)
            return pair, stack([pair[0] - pair[1], 0])

        problem, layout = self.problem, self.layout
        for index, link in enumerate(problem.links):
            if link.link.kind != "integral":
                continue
            parts = [(problem.phases[k], layout.slots[k]) for k in link.phases]
            ends = [
                slots.x[-1, phase.mode.nx + phase.integrals.index(index)] for phase, slots in parts
            ]
            total = layout.combined(np.array(ends)[None, :, None], np.ones((1, len(ends))))
            number, zero = problem.parameter_count + index, np.zeros((1, 1))
            element, _, _ = elements.algebraic("equal", make, np.ones(2, dtype=bool), False)
            y, size = np.array([[layout.shared[number], total[0, 0]]]), self.scales.sizes[number]
            where = [readable(link.name)], link.phases[-1], np.ones(1)
            yield Block(element, y, y[:, :0], zero, zero, zero + size, *where)

    @property
    def structure(self) -> Hashable:
        """The same for transcriptions that differ in their bounds and scales alone."""
        meshes = tuple(refinement.mesh for refinement in self.refinements)
        return meshes, tuple(
            (id(block.element), len(block.y), block.phase) for block in self.blocks
        )

    @property
    def nodes(self) -> Indices:
        """Where in w each node of a shooting mesh begins."""
        return np.concatenate([slots.x[:, 0] for slots in self.layout.slots])

    @property
    def shape(self) -> Hashable:
        """The same for those whose variables and rows match, so that multipliers carry over."""
        points = tuple(refinement.mesh.points.tobytes() for refinement in self.refinements)
        return points, self.layout.size, tuple((len(b.y), *b.texts) for b in self.blocks)

    @property
    def options(self) -> Options:
        """For the solver. Where phases compete for time, a barrier that falls fast can leave one
        of them stuck short. And a clock far from zero has only so many digits."""
        problem, options = self.problem, {}
        if sum(low < high for low, high in problem.ranges) < 2:
            options["barrier_tol_factor"] = 100.0
        length = sum(scales.duration for scales in self.scales.phases)
        rounding = 10 * np.spacing(abs(problem.t0)) / length
        if rounding > 1e-9 and any(phase.time_varying for phase in problem.phases):
            tolerance = float(10 ** np.ceil(np.log10(rounding)))
            options |= {"tol": tolerance, "acceptable_tol": 100 * tolerance}
        return options

    def placed(self, motion: Motion) -> Array:
        """The motion as a w within the bounds."""
        w = np.where(self.is_free, 0.0, self.bounds.low)
        self.layout.place(motion, w)
        constant = ~self.is_free
        constant[self.layout.shared] = False
        w[constant] = self.bounds.low[constant]
        w[self.is_free] = np.clip(w, *self.bounds)[self.is_free]
        self.combinations.fill(w)
        return w

    def units(self, w: Array) -> Units:
        """For a solve that starts from w."""
        sizes = np.ones(len(w))
        for phase, slots, scales in zip(self.problem.phases, self.layout.slots, self.scales.phases):
            own = scales.arguments
            sizes[slots.x], sizes[slots.rates] = own[: phase.of_u.start], own[phase.of_rates]
            sizes[slots.u] = sizes[slots.last_input] = own[phase.of_u]
            sizes[[slots.duration, slots.end]] = own[phase.of_duration : phase.of_duration + 2]
        sizes[self.layout.shared] = self.scales.sizes[: len(self.layout.shared)]
        rows = [block.sizes_at(w).ravel() for block in self.blocks]
        return Units(w, sizes, np.concatenate([*rows, [self.scales.cost / _COST_WEIGHT]]))

    def evenly(self, w: Array) -> Array:
        """Sizes for w in which each state of a mechanism is worth as much energy as any other."""
        sizes = self.units(w).sizes
        alike = inertia_of(self.problem, self.layout.motion(w)).alike(self.scales.sizes)
        for phase, slots, numbers in zip(
            self.problem.phases, self.layout.slots, self.problem.numbers
        ):
            own, entries = alike[numbers[phase.of_x]], slots.x[:, phase.of_x]
            sizes[entries] = np.where(own > 0, own, sizes[entries])
        return sizes

    def interval_costs(self, number: int, w: Array) -> Array:
        """What the program takes the running cost of each interval of that phase to be."""
        block, mesh = self.blocks[number], self.layout.slots[number].mesh
        costs = block.element.values(w[block.y], w[block.d])[0][:, -1]
        return np.add.reduceat(costs, mesh.edge_points[:-1])

    def final_costs(self, w: Array) -> Array:
        ends = self.blocks[len(self.refinements) : 2 * len(self.refinements)]
        return np.array([block.element.values(w[block.y], w[block.d])[0][0, -1] for block in ends])

    def collocated_costates(self, number: int, row_multipliers: Array, sigma: Array) -> Array:
        """Of a collocated phase, λ at each σ: a polynomial through each segment's multipliers."""
        nodes, rows = self.layout.slots[number].mesh.nodes, row_numbers(self.blocks)[number]
        values = row_multipliers[rows].reshape(len(nodes) - 1, STAGES, -1) / QUADRATURE[:, None]
        segments = np.searchsorted(nodes[1:-1], sigma)
        fractions = (sigma - nodes[segments]) / np.diff(nodes)[segments]
        to_powers = np.linalg.inv(polyvander(COLLOCATION[1:], STAGES - 1))
        return ((polyvander(fractions, STAGES - 1) @ to_powers)[:, None] @ values[segments])[:, 0]

    def costates(self, w: Array, row_multipliers: Array) -> list[Array]:
        """For each phase, λ at the end of each interval.

        That is minus the gradient of the interval's share of the Lagrangian in its last state.
        """
        found = []
        for slots, block, rows in zip(self.layout.slots, self.blocks, row_numbers(self.blocks)):
            ends, multipliers = slots.mesh.edge_points[1:], row_multipliers[rows]
            if not slots.mesh.collocated:
                found.append(multipliers[ends - 1])
                continue
            y, (outputs, columns) = block.y[ends - 1], block.element.jacobian_pattern
            slopes = block.element.jacobian(w[y], w[block.d[ends - 1]], ())[0]
            slopes = (
                slopes * np.column_stack([multipliers[ends - 1], np.ones(len(ends))])[:, outputs]
            )
            of_state = y[0, columns, None] == slots.x[ends[0]]
            segments = multipliers[ends[:, None] + np.arange(-STAGES, 0)]
            with np.errstate(all="ignore"):
                found.append(SLOPES[:, -1] @ segments - slopes @ of_state)
        return found
