"""The derivatives of F(y, z(y)), where r(y, z) = 0, at many points.

    Z = ∂z/∂y = −r_z⁻¹ r_y            Jacobian = F_y + F_z Z
    μ = −r_z⁻ᵀ F_zᵀ w                 Hessian of w·F = [I; Z]ᵀ ∇²(w·F + μ·r) [I; Z]

Without the term in μ, which is most of the work, that is the Gauss-Newton Hessian.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, Protocol

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Indices, Mask
from ..expressions import stack
from ..kernels import LinearSystems, Native, nonzeros_of, pattern_of
from ._cutting import Cut, cut_at_solutions


class Jacobian(Protocol):
    """A kernel with one output, a matrix."""

    def __call__(self, *arguments: ArrayLike) -> list[Array]: ...

    def batch(self, count: int, *arguments: ArrayLike) -> list[Array]: ...


def jacobian_kernel(inputs: Sequence[ca.SX], column: ca.SX, variables: ca.SX) -> Jacobian:
    """∂``column``/∂``variables`` as a function of the ``inputs``."""
    if variables.numel() > 1 and (cut := cut_at_solutions(column, stack(inputs))) is not None:
        return ImplicitDerivatives(inputs, cut, variables)
    return Native(inputs, [ca.jacobian(column, variables)])


class FirstOrder(NamedTuple):
    """A row per point. Beside the ``jacobian``, what the Hessian needs of the same work."""

    jacobian: Array
    slopes: Array  # Z
    solution: Array  # z
    system: Array  # the nonzeros of [r_z −r_y]
    outer: Array  # F_z


class ImplicitDerivatives:
    """Of the expression that was ``cut``. ``reads`` says which entries may depend on what."""

    def __init__(self, inputs: Sequence[ca.SX], cut: Cut, variables: ca.SX) -> None:
        self._inputs, self._cut, self._variables = list(inputs), cut, variables
        self._n = n = cut.unknowns.numel()
        self._shape = cut.outputs.numel(), variables.numel()
        both = stack([cut.unknowns, variables])  # in one sweep, which shares most of the work
        inner, outer = (ca.jacobian(column, both) for column in (cut.residual, cut.outputs))
        system = ca.horzcat(inner[:, :n], -inner[:, n:])
        direct, outer = outer[:, n:], outer[:, :n]
        self._system, self._direct, self._outer = map(pattern_of, (system, direct, outer))
        self._systems = LinearSystems(n, system.size2(), *self._system)
        nonzeros = [nonzeros_of(matrix) for matrix in (system, direct, outer)]
        put_in = ca.substitute(nonzeros, [cut.unknowns], [cut.solution])
        self._kernel = Native(inputs, [*put_in, cut.solution], in_batches=True)
        self._moves_solution = np.isin(n + np.arange(self._shape[1]), self._system[1])
        self.reads: Mask = np.zeros(self._shape, dtype=bool)
        self.reads[self._direct] = True
        self.reads[self._outer[0]] |= self._moves_solution

    def __call__(self, *arguments: ArrayLike) -> list[Array]:
        return [self.first_order(1, *arguments).jacobian[0]]

    def batch(self, count: int, *arguments: ArrayLike) -> list[Array]:
        return [self.first_order(count, *arguments).jacobian]

    def first_order(self, count: int, *arguments: ArrayLike) -> FirstOrder:
        system, direct, through, solution = self._kernel.batch(count, *arguments)
        slopes, outer = self._systems.solve(system), np.zeros((count, self._shape[0], self._n))
        outer[:, self._outer[0], self._outer[1]] = through
        with np.errstate(all="ignore"):
            jacobian = outer @ slopes
        jacobian[:, self._direct[0], self._direct[1]] += direct
        return FirstOrder(jacobian, slopes, solution, system, outer)

    @cached_property
    def exact(self) -> Curvature:
        return Curvature(self._inputs, self._cut, self._variables, self._moves_solution, True)

    @cached_property
    def gauss_newton(self) -> Curvature:
        return Curvature(self._inputs, self._cut, self._variables, self._moves_solution, False)

    @cached_property
    def _adjoint_systems(self) -> LinearSystems:
        (rows, columns), n = self._system, self._n
        own = columns < n
        return LinearSystems(n, n + 1, np.r_[columns[own], :n], np.r_[rows[own], [n] * n])

    def multipliers(self, first: FirstOrder, weights: Array) -> Array:
        """μ"""
        pulled = (weights[:, None] @ first.outer)[:, 0]
        entries = np.hstack([first.system[:, self._system[1] < self._n], -pulled])
        return self._adjoint_systems.solve(entries)[:, :, 0]


class Curvature:
    """A Hessian's nonzeros, at the ``pattern`` of its upper triangle."""

    def __init__(
        self, inputs: list[ca.SX], cut: Cut, variables: ca.SX, moves_solution: Mask, exact: bool
    ) -> None:
        weights, mu = ca.SX.sym("weights", cut.outputs.numel()), ca.SX.sym("mu", cut.unknowns.shape)
        lagrangian = ca.dot(weights, cut.outputs) + (ca.dot(mu, cut.residual) if exact else 0)
        hessian = ca.triu(ca.hessian(lagrangian, stack([variables, cut.unknowns]))[0])
        arguments = [*inputs, cut.unknowns, weights, mu]
        self._kernel = Native(arguments, [nonzeros_of(hessian)], in_batches=True)
        self._places, self._size = pattern_of(hessian), variables.numel()
        self._is_direct = bool((self._places[1] < self._size).all())
        self.pattern: tuple[Indices, Indices] = self._places
        if not self._is_direct:
            chain = np.vstack([np.eye(self._size), [moves_solution] * cut.unknowns.numel()])
            both = np.zeros(hessian.shape)
            both[self._places] = 1
            rows, columns = np.nonzero(np.triu(chain.T @ (both + both.T) @ chain))
            self.pattern = rows, columns

    def __call__(
        self, arguments: Sequence[Array], first: FirstOrder, weights: Array, mu: Array | float
    ) -> Array:
        count, size, slopes = len(weights), self._size, first.slopes
        nonzeros = self._kernel.batch(count, *arguments, first.solution, weights, mu)[0]
        if self._is_direct:
            return nonzeros
        (rows, columns), whole = self._places, size + slopes.shape[1]
        both = np.zeros((count, whole, whole))
        both[:, rows, columns] = both[:, columns, rows] = nonzeros
        half = both[:, :, :size] + both[:, :, size:] @ slopes
        total = half[:, :size] + slopes.swapaxes(1, 2) @ half[:, size:]
        return total[:, self.pattern[0], self.pattern[1]]
