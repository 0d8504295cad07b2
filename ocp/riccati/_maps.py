"""What a part of the problem does to the cost-to-go: a stage, a jump, or many of them in a row.

    P ↦ H + Aᵀ P (I + G P)⁻¹ A

A is the part's transition matrix, G what the input can reach, and H the cost on the way.
"""

from __future__ import annotations

from typing import NamedTuple, cast

import numpy as np

from hybrid_models.core.arrays import Array
from hybrid_models.core.integrators import step_couplings

_NOTHING = 1e-200  # stands in for a zero on a diagonal


class RiccatiMap(NamedTuple):
    """One part, or with a leading axis on each matrix a run of parts."""

    A: Array
    G: Array
    H: Array

    def closed_loop(self, P: Array) -> Array:
        """(I + G P)⁻¹ A."""
        return _pulled(self.G, P, self.A)

    def before(self, P: Array) -> Array:
        """The cost-to-go at the start, given that at the end."""
        return symmetric(self.H + self.A.swapaxes(-1, -2) @ P @ self.closed_loop(P))

    def then(self, later: RiccatiMap) -> RiccatiMap:
        """A = A₂ M A₁ and G = G₂ + A₂ M G₁ A₂ᵀ, with M = (I + G₁ H₂)⁻¹."""
        both = _pulled(self.G, later.H, np.concatenate([self.A, self.G], axis=-1))
        loop, spread = both[..., : self.A.shape[-1]], both[..., self.A.shape[-1] :]
        G = later.G + later.A @ spread @ later.A.swapaxes(-1, -2)
        H = self.H + self.A.swapaxes(-1, -2) @ later.H @ loop
        return RiccatiMap(later.A @ loop, symmetric(G), symmetric(H))

    def in_units(self, sizes: Array) -> RiccatiMap:
        """For the states divided by ``sizes``."""
        areas = np.outer(sizes, sizes)
        return RiccatiMap(self.A * sizes / sizes[:, None], self.G / areas, self.H * areas)

    def part(self, index: int | slice | tuple[slice, int]) -> RiccatiMap:
        return RiccatiMap(self.A[index], self.G[index], self.H[index])

    def whole(self) -> RiccatiMap:
        """A run of parts as one."""
        run = self
        while (count := len(run.A)) > 1:
            pairs = run.part(slice(0, count - 1, 2)).then(run.part(slice(1, count, 2)))
            odd = run.part(slice(count - count % 2, count))
            run = RiccatiMap(*map(np.concatenate, zip(pairs, odd)))
        return run.part(0)


def symmetric(matrix: Array) -> Array:
    return (matrix + matrix.swapaxes(-1, -2)) / 2


def solve_definite(R: Array, right: Array) -> Array:
    """R⁻¹ ``right``, with pivots that do not depend on the units."""
    if R.shape[-1] == 1:
        return right / R
    rows = R.diagonal(0, -2, -1)[..., None] ** -0.5
    return cast(Array, np.linalg.solve(rows * R, rows * right))


def _pulled(G: Array, P: Array, right: Array) -> Array:
    """(I + G P)⁻¹ ``right``, in the units that give G and P the same diagonal.

    What no input reaches, and what costs nothing, then also keeps its exact zeros.
    """
    reach, cost = (np.abs(matrix.diagonal(0, -2, -1)) + _NOTHING for matrix in (G, P))
    rows = (cost**0.25 / reach**0.25)[..., None]
    return cast(Array, np.linalg.solve(rows * (np.eye(G.shape[-1]) + G @ P), rows * right))


def event_map(S: Array) -> RiccatiMap:
    """P ↦ Sᵀ P S."""
    return RiccatiMap(S, np.zeros((len(S), len(S))), np.zeros((S.shape[1], S.shape[1])))


def stage_map(step: Array, weight: Array, nx: int) -> RiccatiMap:
    """Of z⁺ = step [z; v] with cost [z; v]ᵀ weight [z; v].

    The weight's cross term N is removed first: A − B R⁻¹Nᵀ and Q − N R⁻¹Nᵀ, with G = B R⁻¹Bᵀ.
    """
    A, B, R = step[..., :nx], step[..., nx:], weight[..., nx:, nx:]
    cross = solve_definite(R, weight[..., nx:, :nx])
    H = weight[..., :nx, :nx] - weight[..., :nx, nx:] @ cross
    return RiccatiMap(A - B @ cross, B @ solve_definite(R, B.swapaxes(-1, -2)), H)


def hamiltonian_maps(phi: Array) -> RiccatiMap:
    """From a stack of forward transition matrices Φ of the state and its costate.

    A = Φ₂₂⁻ᵀ,    G = −Φ₁₂ Φ₂₂⁻¹,    H = −Φ₂₂⁻¹ Φ₂₁
    """
    n = phi.shape[-1] // 2
    coupled = step_couplings(phi[:, n:, n:])
    inverse = np.linalg.inv(phi[:, n:, n:] / coupled.ratios) * coupled.ratios * (coupled.reach > 0)
    G, H = symmetric(-phi[:, :n, n:] @ inverse), symmetric(-inverse @ phi[:, n:, :n])
    return RiccatiMap(inverse.swapaxes(1, 2), G, H)
