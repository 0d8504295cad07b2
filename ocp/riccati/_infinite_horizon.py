"""The stabilising solution of a Riccati equation over an infinite horizon.

One period acts on the cost-to-go as a single ``RiccatiMap``, so its fixed point solves one
algebraic equation: P = H + Aᵀ P (I + G P)⁻¹ A.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import reduce
from typing import NamedTuple

import numpy as np

from hybrid_models.core.arrays import Array, Multipliers

from ..errors import RiccatiError
from ._maps import RiccatiMap, symmetric

NEUTRAL = 1e-5  # multipliers this close to the unit circle count as on it


class Stationary(NamedTuple):
    """``P`` at the start, the closed loop's ``multipliers``, and how many of those are ``neutral``:
    on the unit circle, and left there because Q does not see them."""

    P: Array
    multipliers: Multipliers
    neutral: int


def stationary(maps: Iterable[RiccatiMap], what: str) -> Stationary:
    """The solution for these maps, repeated for ever. ``what`` is the subject of an error."""
    from scipy import linalg

    whole = reduce(RiccatiMap.then, maps)
    ignored, neutral = _costless_directions(whole)
    kept = linalg.null_space(ignored.T) if ignored.size else np.eye(len(whole.A))
    P = np.zeros_like(whole.A)
    if kept.size:
        A, G, H = (kept.T @ matrix @ kept for matrix in whole)
        values, vectors = np.linalg.eigh(symmetric(G))
        B = vectors * np.sqrt(np.where(values > 1e-15 * values[-1], values, 0.0))
        try:
            solution = linalg.solve_discrete_are(A, B, symmetric(H), np.eye(len(A)))
            loop = np.abs(np.linalg.eigvals(RiccatiMap(A, G, H).closed_loop(solution))).max()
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
    return Stationary(P, multipliers[np.argsort(-np.abs(multipliers), kind="stable")], neutral)


def _costless_directions(whole: RiccatiMap) -> tuple[Array, int]:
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
