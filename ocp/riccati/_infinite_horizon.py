"""The stabilising solution of a Riccati equation over an infinite horizon.

Any stretch of the problem acts on the cost-to-go as P ↦ H + Aᵀ P (I + G P)⁻¹ A. One period is
such a map too, so its fixed point solves a single algebraic equation.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import reduce
from typing import NamedTuple

import numpy as np

from hybrid_models.core.checks import Array

from ..errors import RiccatiError

NEUTRAL = 1e-5  # multipliers this close to the unit circle count as on it


class Stretch(NamedTuple):
    A: Array
    G: Array
    H: Array

    def closed_loop(self, P: Array) -> Array:
        return np.linalg.solve(np.eye(len(P)) + self.G @ P, self.A)

    def before(self, P: Array) -> Array:
        """The cost-to-go at the start, given that at the end."""
        return symmetric(self.H + self.A.T @ P @ self.closed_loop(P))

    def then(self, later: Stretch) -> Stretch:
        pull = np.linalg.inv(np.eye(len(self.G)) + self.G @ later.H)
        G = later.G + later.A @ pull @ self.G @ later.A.T
        return Stretch(later.A @ pull @ self.A, symmetric(G), self.before(later.H))


def symmetric(matrix: Array) -> Array:
    return (matrix + matrix.swapaxes(-1, -2)) / 2


def jump_stretch(S: Array) -> Stretch:
    return Stretch(S, np.zeros((len(S), len(S))), np.zeros((S.shape[1], S.shape[1])))


def stage_stretch(step: Array, weight: Array, nx: int) -> Stretch:
    """Of z⁺ = step [z; v] with cost [z; v]ᵀ weight [z; v]."""
    A, B, R = step[:, :nx], step[:, nx:], weight[nx:, nx:]
    cross = np.linalg.solve(R, weight[nx:, :nx])
    H = weight[:nx, :nx] - weight[:nx, nx:] @ cross
    return Stretch(A - B @ cross, B @ np.linalg.solve(R, B.T), H)


def hamiltonian_stretch(phi: Array) -> Stretch:
    """From the forward transition matrix of the state and its costate."""
    n = len(phi) // 2
    inverse = np.linalg.inv(phi[n:, n:])
    return Stretch(inverse.T, symmetric(-phi[:n, n:] @ inverse), symmetric(-inverse @ phi[n:, :n]))


def stationary(stretches: Iterable[Stretch], what: str) -> tuple[Array, Array, int]:
    """P at the start of the endlessly repeated stretches, the multipliers, and how many of them
    are neutral: on the unit circle, and left there because Q does not see them.
    """
    from scipy import linalg

    whole = reduce(Stretch.then, stretches)
    ignored, neutral = _costless_directions(whole)
    kept = linalg.null_space(ignored.T) if ignored.size else np.eye(len(whole.A))
    P = np.zeros_like(whole.A)
    if kept.size:
        A, G, H = (kept.T @ matrix @ kept for matrix in whole)
        values, vectors = np.linalg.eigh(symmetric(G))
        B = vectors * np.sqrt(np.where(values > 1e-15 * values[-1], values, 0.0))
        try:
            solution = linalg.solve_discrete_are(A, B, symmetric(H), np.eye(len(A)))
            loop = np.abs(np.linalg.eigvals(Stretch(A, G, H).closed_loop(solution))).max()
        except (np.linalg.LinAlgError, ValueError):
            loop = np.inf
        if not loop < 1 - 1e-7:
            raise RiccatiError(
                f"{what} cannot be stabilised: the input has no hold on a motion with multiplier "
                f"{_least_controllable(A, G):.6g}. Add an input that moves it. If it is a phase or "
                "a cyclic coordinate, give it no weight in Q, or use restart_clock=True."
            )
        P = kept @ solution @ kept.T
    multipliers = np.linalg.eigvals(whole.closed_loop(P))
    return P, multipliers[np.argsort(-np.abs(multipliers), kind="stable")], neutral


def _costless_directions(whole: Stretch) -> tuple[Array, int]:
    """A basis of the motions that cost nothing and do not grow; and how many are neutral."""
    from scipy import linalg

    values, vectors = np.linalg.eigh(whole.H)
    unseen = vectors[:, values <= 1e-12 * max(values[-1], 0.0)]
    while unseen.size:
        escape = whole.A @ unseen - unseen @ (unseen.T @ whole.A @ unseen)
        _, sizes, directions = np.linalg.svd(escape)
        stays = sizes <= 1e-7 * max(float(np.linalg.norm(whole.A, 2)), 1.0)
        if stays.all():
            break
        unseen = unseen @ directions[stays].T
    if not unseen.size:
        return unseen, 0
    form, basis, count = linalg.schur(
        unseen.T @ whole.A @ unseen, sort=lambda re, im: np.hypot(re, im) <= 1 + NEUTRAL
    )
    sizes = np.abs(np.linalg.eigvals(form[:count, :count]))
    return unseen @ basis[:, :count], int((sizes >= 1 - NEUTRAL).sum())


def _least_controllable(A: Array, G: Array) -> float:
    values, left = np.linalg.eig(A.T)
    authority = np.abs(np.einsum("ik,ij,jk->k", left.conj(), G, left))
    authority[np.abs(values) < 1 - NEUTRAL] = np.inf
    return float(np.abs(values[authority.argmin()]))
