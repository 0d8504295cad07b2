"""What all the rows of one phase are made from."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np

from hybrid_models.core.arrays import Array, Indices
from hybrid_models.core.expressions import stack

from ..solvers import Block
from ._binding import BoundPhase, residuals
from ._conditions import Condition
from ._layout import Layout, Slots
from ._refinement import Refinement
from ._scales import PhaseScales, Scales
from .elements import Elements


@dataclass(frozen=True, eq=False)
class Rows:
    phase: BoundPhase
    layout: Layout
    elements: Elements
    refinement: Refinement
    scales: Scales

    @property
    def slots(self) -> Slots:
        return self.layout.slots[self.phase.number]

    @property
    def sizes(self) -> PhaseScales:
        return self.scales.phases[self.phase.number]

    def _block(
        self,
        key: Hashable,
        conditions: Sequence[Condition],
        sizes: Array,
        indices: Indices,
        sigma: Array,
        extra: Sequence[ca.SX] = (),
        cost: ca.SX | float = 0,
    ) -> Block:
        """``indices`` has the entries of w for the phase's arguments, then for the ``extra``."""
        phase = self.phase

        def make() -> tuple[ca.SX, ca.SX]:
            return stack([phase.arguments, *extra]), stack([residuals(conditions), cost])

        varying, often = self.layout.varying(indices), len(indices) > 1
        element, y, d = self.elements.algebraic((phase.number, key), make, varying, often)
        zeros, texts = np.zeros((len(indices), len(conditions))), [c.text for c in conditions]
        low = zeros + [0.0 if c.equality else -np.inf for c in conditions]
        limits = low, zeros, zeros + sizes
        return Block(element, indices[:, y], indices[:, d], *limits, texts, phase.number, sigma)

    def _junction(self, at_end: bool) -> int:
        return self.layout.problem.junctions[self.phase.number + at_end]

    def _at(self, points: Indices, side: str = "right") -> tuple[Array, Indices]:
        """σ and the arguments at these points; at an edge, with the input on that side."""
        slots = self.slots
        sigma = slots.mesh.points[points]
        intervals = slots.mesh.interval_at(sigma, side)
        return sigma, self.layout.arguments(slots, slots.x[points], sigma, intervals)
