"""What a part of the problem does to the cost-to-go: a stage, a jump, or many of them in a row.

    P ↦ H + Aᵀ P (I + G P)⁻¹ A

A is the part's transition matrix, G what the input can reach, and H the cost on the way.
"""

from __future__ import annotations

from typing import NamedTuple, cast

import numpy as np

from hybrid_models.core.arrays import Array


class RiccatiMap(NamedTuple):
    A: Array
    G: Array
    H: Array

    def closed_loop(self, P: Array) -> Array:
        """(I + G P)⁻¹ A."""
        return cast(Array, np.linalg.solve(np.eye(len(P)) + self.G @ P, self.A))

    def before(self, P: Array) -> Array:
        """The cost-to-go at the start, given that at the end."""
        return symmetric(self.H + self.A.T @ P @ self.closed_loop(P))

    def then(self, later: RiccatiMap) -> RiccatiMap:
        """A = A₂ M A₁ and G = G₂ + A₂ M G₁ A₂ᵀ, with M = (I + G₁ H₂)⁻¹."""
        pull = np.linalg.inv(np.eye(len(self.G)) + self.G @ later.H)
        G = later.G + later.A @ pull @ self.G @ later.A.T
        return RiccatiMap(later.A @ pull @ self.A, symmetric(G), self.before(later.H))


def symmetric(matrix: Array) -> Array:
    return (matrix + matrix.swapaxes(-1, -2)) / 2


def event_map(S: Array) -> RiccatiMap:
    """P ↦ Sᵀ P S."""
    return RiccatiMap(S, np.zeros((len(S), len(S))), np.zeros((S.shape[1], S.shape[1])))


def stage_map(step: Array, weight: Array, nx: int) -> RiccatiMap:
    """Of z⁺ = step [z; v] with cost [z; v]ᵀ weight [z; v].

    The weight's cross term N is removed first: A − B R⁻¹Nᵀ and Q − N R⁻¹Nᵀ, with G = B R⁻¹Bᵀ.
    """
    A, B, R = step[:, :nx], step[:, nx:], weight[nx:, nx:]
    cross = np.linalg.solve(R, weight[nx:, :nx])
    H = weight[:nx, :nx] - weight[:nx, nx:] @ cross
    return RiccatiMap(A - B @ cross, B @ np.linalg.solve(R, B.T), H)


def hamiltonian_map(phi: Array) -> RiccatiMap:
    """From the forward transition matrix Φ of the state and its costate.

    A = Φ₂₂⁻ᵀ,    G = −Φ₁₂ Φ₂₂⁻¹,    H = −Φ₂₂⁻¹ Φ₂₁
    """
    n = len(phi) // 2
    inverse = cast(Array, np.linalg.inv(phi[n:, n:]))
    return RiccatiMap(
        inverse.T, symmetric(-phi[:n, n:] @ inverse), symmetric(-inverse @ phi[n:, :n])
    )
