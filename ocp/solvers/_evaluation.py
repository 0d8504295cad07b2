"""The numbers of a program at one point."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from hybrid_models.core.arrays import Array

from ._program import Fidelity, Program, Reuse, Sparse, flat, summed


class Evaluation:
    """A program at one w: its ``values``, and when asked its derivatives in the free entries.

    Their ``fidelity`` can be changed until then.
    """

    def __init__(self, program: Program, w: Array, fidelity: Fidelity = Fidelity.EXACT) -> None:
        self._program, self.fidelity = program, fidelity
        self._arguments = [(group, w[group.y], w[group.d]) for group in program.groups]
        self._forward = [group.element.values(y, d) for group, y, d in self._arguments]
        outputs = flat([values for values, _ in self._forward])
        self.values: Array = summed(program.outputs, outputs, program.rows + 1)

    @property
    def hessian_structure(self) -> Sparse:
        is_exact = self.fidelity is Fidelity.EXACT
        return self._program.hessian if is_exact else self._program.gauss_newton

    @cached_property
    def _first_order(self) -> tuple[Array, list[Reuse]]:
        parts = [
            group.element.derivatives(self.fidelity).jacobian(y, d, reuse)
            for (group, y, d), (_, reuse) in zip(self._arguments, self._forward)
        ]
        return flat([nonzeros for nonzeros, _ in parts]), [reuse for _, reuse in parts]

    def gradient(self) -> Array:
        sparse = self._program.gradient
        return summed(sparse.columns, sparse.gather(self._first_order[0]), sparse.shape[1])

    def jacobian(self) -> Array:
        return self._program.jacobian.gather(self._first_order[0])

    def hessian(self, weights: Array) -> Array:
        """Of weights · values."""
        parts = [
            derivatives.hessian(y, d, weights[group.outputs], reuse)
            for (group, y, d), reuse in zip(self._arguments, self._first_order[1])
            if len((derivatives := group.element.derivatives(self.fidelity)).hessian_pattern[0])
        ]
        return self.hessian_structure.gather(flat([np.empty(0), *parts]))
