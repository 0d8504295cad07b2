"""Elements of a nonlinear program with their first and second derivatives, many points at a time.

An element maps variables y and constants d to ``rows`` constraint values and, last, a cost. Its
derivatives are the nonzeros at ``jacobian_pattern`` and, upper triangle only, ``hessian_pattern``.
"""

from __future__ import annotations

from functools import cached_property, partial

import casadi as ca
import numpy as np

from hybrid_models.core.arrays import Array
from hybrid_models.core.expressions import stack
from hybrid_models.core.implicit import Cut, ImplicitDerivatives, cut_at_solutions
from hybrid_models.core.kernels import Native, nonzeros_of, pattern_of

from ...solvers import Derivatives, Fidelity, Pattern, Reuse

_batched = partial(Native, in_batches=True)


def differentiated(y: ca.SX, d: ca.SX, outputs: ca.SX, often: bool = True) -> Algebraic | Implicit:
    cut = cut_at_solutions(outputs, stack([y, d])) if y.numel() else None
    return Algebraic(y, d, outputs, often) if cut is None else Implicit(y, d, cut)


class Algebraic:
    """An element differentiated by CasADi as it stands.

    Merging common subexpressions takes as long as a thousand evaluations, so only an element that
    is evaluated ``often`` has it done to its derivatives.
    """

    def __init__(self, y: ca.SX, d: ca.SX, outputs: ca.SX, often: bool = True) -> None:
        self.rows = outputs.numel() - 1
        outputs = ca.cse(outputs)
        self._values = _batched([y, d], [outputs], cse=False)
        jacobian = ca.jacobian(outputs, y)
        self.jacobian_pattern, self._slopes = pattern_of(jacobian), None
        if jacobian.is_constant():  # as most conditions are
            self._slopes = np.array([float(entry) for entry in jacobian.nonzeros()])
            self.hessian_pattern = pattern_of(ca.SX(0, 0))
            return
        weights = ca.SX.sym("weights", outputs.numel())
        hessian = ca.triu(ca.hessian(ca.dot(weights, outputs), y)[0])
        self.hessian_pattern = pattern_of(hessian)
        self._jacobian = _batched([y, d], [nonzeros_of(jacobian)], cse=often)
        self._hessian = _batched([y, d, weights], [nonzeros_of(hessian)], cse=often)

    def derivatives(self, fidelity: Fidelity) -> Derivatives:
        return self

    def values(self, y: Array, d: Array) -> tuple[Array, Reuse]:
        return self._values.batch(len(y), y, d)[0], ()

    def jacobian(self, y: Array, d: Array, reuse: Reuse = ()) -> tuple[Array, Reuse]:
        if self._slopes is not None:
            return self._slopes[None].repeat(len(y), axis=0), ()
        return self._jacobian.batch(len(y), y, d)[0], ()

    def dense_jacobian(self, y: Array, d: Array, reuse: Reuse) -> tuple[Array, Reuse]:
        matrices, (rows, columns) = (
            np.zeros((len(y), self.rows + 1, y.shape[1])),
            self.jacobian_pattern,
        )
        matrices[:, rows, columns] = self.jacobian(y, d)[0]
        return matrices, ()

    def hessian(self, y: Array, d: Array, weights: Array, reuse: Reuse = ()) -> Array:
        return self._hessian.batch(len(y), y, d, weights)[0]


class Implicit:
    """An element that solves equations, differentiated by the implicit function theorem.

    Its exact Hessian takes seconds to build, so that waits until a solver asks for it.
    """

    def __init__(self, y: ca.SX, d: ca.SX, cut: Cut) -> None:
        self.rows = cut.outputs.numel() - 1
        outputs = ca.substitute(cut.outputs, cut.unknowns, cut.solution)
        self._values = _batched([y, d], [outputs, cut.solution], cse=False)
        self._derivatives = ImplicitDerivatives([y, d], cut, y)
        rows, columns = np.nonzero(self._derivatives.reads)
        self.jacobian_pattern: Pattern = rows, columns
        self._places = rows * y.numel() + columns

    def values(self, y: Array, d: Array) -> tuple[Array, Reuse]:
        outputs, solution = self._values.batch(len(y), y, d)
        return outputs, (solution,)

    def jacobian(self, y: Array, d: Array, reuse: Reuse) -> tuple[Array, Reuse]:
        matrices, reuse = self.dense_jacobian(y, d, reuse)
        return matrices.reshape(len(y), -1).take(self._places, axis=1), reuse

    def dense_jacobian(self, y: Array, d: Array, reuse: Reuse) -> tuple[Array, Reuse]:
        arguments = [y, d, *(reuse or self.values(y, d)[1])]
        found = self._derivatives.slopes(len(y), arguments)
        return self._derivatives.jacobian(len(y), arguments, found.slopes), (arguments[2], *found)

    def jacobian_by_steps(self, y: Array, d: Array, reuse: Reuse) -> tuple[Array, Reuse]:
        """The points are the four stages of RK4 steps, stage by stage. All four of a step take the
        slopes of the solution from its middle, which is right to second order."""
        arguments = [y, d, *reuse]
        middles = [part.reshape(4, len(y) // 4, -1)[1:3].mean(axis=0) for part in arguments]
        found = self._derivatives.slopes(len(y) // 4, middles)
        return self._derivatives.jacobian(len(y), arguments, found.slopes), (*reuse, *found)

    @property
    def hessian_pattern(self) -> Pattern:
        return self._derivatives.exact.pattern

    def hessian(self, y: Array, d: Array, weights: Array, reuse: Reuse) -> Array:
        solution, slopes, system = reuse
        mu = self._derivatives.multipliers([y, d, solution], system, weights)
        return self._derivatives.exact([y, d, solution], slopes, weights, mu)

    def derivatives(self, fidelity: Fidelity) -> Derivatives:
        return self if fidelity is Fidelity.EXACT else self._gauss_newton

    @cached_property
    def _gauss_newton(self) -> _GaussNewton:
        return _GaussNewton(self, self._derivatives)


class _GaussNewton:
    def __init__(self, element: Implicit, derivatives: ImplicitDerivatives) -> None:
        self._curvature, self.jacobian = derivatives.gauss_newton, element.jacobian
        self.hessian_pattern = self._curvature.pattern

    def hessian(self, y: Array, d: Array, weights: Array, reuse: Reuse) -> Array:
        solution, slopes, _ = reuse
        return self._curvature([y, d, solution], slopes, weights)
