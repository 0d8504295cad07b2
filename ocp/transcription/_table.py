"""Several expressions of a phase, evaluated together at any number of points."""

from __future__ import annotations

from functools import cached_property
from itertools import pairwise

import casadi as ca
import numpy as np

from hybrid_models.core.arrays import Array, Indices, Mask
from hybrid_models.core.expressions import stack
from hybrid_models.core.kernels import Native
from hybrid_models.core.scales import Ladder, climb, periods

_WORTH_MERGING = 4000  # nodes: a robot's flow and its forces are mostly the same


class Table:
    """Expressions in a phase's arguments, evaluated at many points. Each part has its columns."""

    def __init__(self, arguments: ca.SX, *parts: ca.SX) -> None:
        self._arguments, self.column = arguments, stack(parts)
        if len(parts) > 1 and ca.n_nodes(self.column) > _WORTH_MERGING:
            self.column = ca.cse(self.column)
        ends = np.cumsum([0] + [part.numel() for part in parts]).tolist()
        self.parts = [slice(a, b) for a, b in pairwise(ends)]
        self._native = Native([arguments], [self.column], cse=False, in_batches=True)

    def __call__(self, points: Array) -> Array:
        return self._native.in_blocks(points)

    def ladder(self, points: Array, arguments: Indices, sign: float = 1.0) -> Ladder:
        return climb(self, points, arguments, self.periods[arguments], sign)

    @cached_property
    def periods(self) -> Array:
        """One turn of each argument that is an angle; inf for the others."""
        return periods(self.column, self._arguments)

    @cached_property
    def reads(self) -> Mask:
        """Which expression, by row, depends on which argument."""
        reads = np.zeros((self.column.numel(), self._arguments.numel()), dtype=bool)
        if reads.size:
            rows, columns = ca.jacobian_sparsity(self.column, self._arguments).get_triplet()
            reads[rows, columns] = True
        return reads
