"""The derivatives of F(y, z(y)), where r(y, z) = 0, at many points.

    Z = ∂z/∂y = −r_z⁻¹ r_y            Jacobian = F_y + F_z Z
    μ = −r_z⁻ᵀ F_zᵀ w                 Hessian of w·F = [I; Z]ᵀ ∇²(w·F + μ·r) [I; Z]

Without the term in μ, which is most of the work, that is the Gauss-Newton Hessian.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial
from typing import NamedTuple, Protocol

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Indices, Mask
from ..expressions import stack
from ..kernels import LinearSystems, Native, nonzeros_of, pattern_of
from ._cutting import Cut, cut_at_solutions
from ._residuals import Residual

_batched = partial(Native, cse=False, in_batches=True)


class Jacobian(Protocol):
    """A kernel with one output, a matrix."""

    def __call__(self, *arguments: ArrayLike) -> list[Array]: ...

    def batch(self, count: int, *arguments: ArrayLike) -> list[Array]: ...


def jacobian_kernel(inputs: Sequence[ca.SX], column: ca.SX, variables: ca.SX) -> Jacobian:
    """∂``column``/∂``variables`` as a function of the ``inputs``."""
    if variables.numel() > 1 and (cut := cut_at_solutions(column, stack(inputs))) is not None:
        return ImplicitDerivatives(inputs, cut, variables)
    return Native(inputs, [ca.jacobian(column, variables)])


class Slopes(NamedTuple):
    """A row per point: Z, and the nonzeros of the ``system`` [r_z −r_y] that it solves."""

    slopes: Array
    system: Array


class ImplicitDerivatives:
    """Of the expression that was ``cut``. ``reads`` says which entries may depend on what.

    The ``arguments`` of the steps are those of the inputs and then z, with a row per point.
    """

    def __init__(self, inputs: Sequence[ca.SX], cut: Cut, variables: ca.SX) -> None:
        self._inputs, self._cut = [*inputs, cut.unknowns], cut
        self._n, self._columns = cut.unknowns.numel(), stack([cut.unknowns, variables])
        n, outer = self._n, ca.jacobian(cut.outputs, self._columns)
        parts = outer[:, n:], outer[:, :n]
        self._direct, self._through = map(pattern_of, parts)
        self._outer = _batched(self._inputs, list(map(nonzeros_of, parts)))
        self._residual = Residual(self._inputs, cut, variables)
        self._system = self._residual.pattern
        self._systems = LinearSystems(n, self._columns.numel(), *self._system)
        self._moves_solution = np.isin(n + np.arange(variables.numel()), self._system[1])
        self.reads: Mask = np.zeros(parts[0].shape, dtype=bool)
        self.reads[self._direct] = True
        self.reads[self._through[0]] |= self._moves_solution
        self._picks = len(set(self._through[0].tolist())) == len(self._through[0])

    def __call__(self, *arguments: ArrayLike) -> list[Array]:
        return [self.batch(1, *arguments)[0][0]]

    def batch(self, count: int, *arguments: ArrayLike) -> list[Array]:
        whole = [*arguments, *[0.0] * (len(self._inputs) - 1 - len(arguments))]
        whole += [self._solution.batch(count, *arguments)[0]]
        return [self.jacobian(count, whole, self.slopes(count, whole).slopes)]

    @cached_property
    def _solution(self) -> Native:
        return _batched(self._inputs[:-1], [self._cut.solution])

    def slopes(self, count: int, arguments: Sequence[ArrayLike]) -> Slopes:
        system = self._residual.system(count, arguments)
        return Slopes(self._systems.solve(system), system)

    @np.errstate(all="ignore")
    def jacobian(self, count: int, arguments: Sequence[ArrayLike], slopes: Array) -> Array:
        """With fewer ``slopes`` than points, they go round again."""
        direct, through = self._outer.batch(count, *arguments)
        (rows, unknowns), rounds = self._through, count // max(len(slopes), 1)
        jacobian = np.zeros((rounds, len(slopes), *self.reads.shape))
        through = through.reshape(rounds, len(slopes), len(rows))
        if self._picks:  # as a flow does: each row has at most one of the unknowns
            jacobian[:, :, rows] = through[..., None] * slopes[:, unknowns]
        else:
            outer = np.zeros((*jacobian.shape[:3], self._n))
            outer[:, :, rows, unknowns] = through
            np.matmul(outer, slopes, out=jacobian)
        jacobian = jacobian.reshape(count, *self.reads.shape)
        jacobian[:, self._direct[0], self._direct[1]] += direct
        return jacobian

    @cached_property
    def exact(self) -> Curvature:
        return Curvature(
            self._inputs, self._cut, self._columns, self._moves_solution, self._residual
        )

    @cached_property
    def gauss_newton(self) -> Curvature:
        return Curvature(self._inputs, self._cut, self._columns, self._moves_solution, None)

    @cached_property
    def _adjoint_systems(self) -> LinearSystems:
        (rows, columns), n = self._system, self._n
        own = columns < n
        return LinearSystems(n, n + 1, np.r_[columns[own], :n], np.r_[rows[own], [n] * n])

    def multipliers(self, arguments: Sequence[Array], system: Array, weights: Array) -> Array:
        """μ"""
        (rows, unknowns), through = self._through, self._outer.batch(len(weights), *arguments)[1]
        pulled = (weights[:, rows] * through) @ np.eye(self._n)[unknowns]
        entries = np.hstack([system[:, self._system[1] < self._n], -pulled])
        return self._adjoint_systems.solve(entries)[:, :, 0]


class Curvature:
    """A Hessian's nonzeros, at the ``pattern`` of its upper triangle. ``columns`` has z and then y.

    Without the ``residual`` it is Gauss-Newton's, of the last entry alone, which is a cost.
    """

    def __init__(
        self,
        inputs: list[ca.SX],
        cut: Cut,
        columns: ca.SX,
        moves_solution: Mask,
        residual: Residual | None,
    ) -> None:
        weights = ca.SX.sym("weights", cut.outputs.numel())
        total = ca.dot(weights, cut.outputs) if residual else weights[-1] * cut.outputs[-1]
        hessian = ca.triu(ca.hessian(total, columns)[0])
        self._kernel = _batched([*inputs, weights], [nonzeros_of(hessian)])
        self._places, self._residual = pattern_of(hessian), residual
        self._n = n = cut.unknowns.numel()
        self._is_direct = residual is None and bool((self._places[0] >= n).all())
        self.pattern: tuple[Indices, Indices] = self._places[0] - n, self._places[1] - n
        if not self._is_direct:
            chain = np.vstack([[moves_solution] * n, np.eye(len(moves_solution))])
            both = np.zeros(hessian.shape)
            both[self._places] = both[residual.hessian_pattern if residual else self._places] = 1
            rows, later = np.nonzero(np.triu(chain.T @ (both + both.T) @ chain))
            self.pattern = rows, later

    def __call__(
        self, arguments: Sequence[Array], slopes: Array, weights: Array, mu: Array | None = None
    ) -> Array:
        count, n = len(weights), self._n
        nonzeros = self._kernel.batch(count, *arguments, weights)[0]
        if self._is_direct:
            return nonzeros
        slopes = np.tile(slopes, (count // len(slopes), 1, 1))
        both = np.zeros((count, n + slopes.shape[2], n + slopes.shape[2]))
        if self._residual is not None and mu is not None:
            rows, columns = self._residual.hessian_pattern
            both[:, rows, columns] = both[:, columns, rows] = self._residual.hessian(arguments, mu)
        rows, columns = self._places
        both[:, rows, columns] = both[:, columns, rows] = both[:, rows, columns] + nonzeros
        half = both[:, :, n:] + both[:, :, :n] @ slopes
        total = half[:, n:] + slopes.swapaxes(1, 2) @ half[:, :n]
        return total[:, self.pattern[0], self.pattern[1]]
