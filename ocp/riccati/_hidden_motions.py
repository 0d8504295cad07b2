"""The motions that Q never sees, and by duality those that no input reaches."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hybrid_models.core.arrays import Array, Indices, Mask
from hybrid_models.core.integrators import step_couplings
from hybrid_models.core.scales import first_positive

from ..loop import NEUTRAL
from ._maps import RiccatiMap


class Threshold(NamedTuple):
    """In units of the states' sizes: the most that a hidden motion may cost, and the most that it
    may lead into the others."""

    cost: float
    escape: float


BARELY = Threshold(1e-12, 1e-7)  # allows for the errors of a reference and its linearisation
NOT_AT_ALL = Threshold(1e-14, 1e-11)


class Costless(NamedTuple):
    """``projection`` maps a state, along the motions that cost nothing and do not grow, onto the
    ``kept`` coordinates. ``neutral`` of those motions do not decay either. ``unseen`` also counts
    the ones that grow."""

    kept: Indices
    projection: Array
    neutral: int
    unseen: int


def state_sizes(whole: RiccatiMap, doubted: Mask | None = None) -> Array:
    """The error in each state that costs 1. For one that never costs anything, it is how far the
    input and the other states move it; a ``doubted`` one is given no more than that."""
    A, prices = np.abs(whole.A), np.sqrt(np.maximum(whole.H.diagonal(), 0.0))
    for _ in range(len(A)):  # some states cost only in a later period
        prices = np.where(prices > 0, prices, (prices[:, None] * A).max(axis=0))
    free = prices == 0
    sizes = np.where(free, 0.0, 1 / first_positive(prices))
    sure = sizes if doubted is None else np.where(doubted, 0.0, sizes)
    moved = np.maximum(np.sqrt(np.abs(whole.G.diagonal())), (A * sure).max(axis=1))
    if doubted is not None:
        sizes = np.where(doubted & (moved > 0), np.minimum(sizes, moved), sizes)
    if free.any():
        among = step_couplings(A[np.ix_(free, free)][None]).reach
        sizes[free] = among @ first_positive(among @ moved[free])
    return sizes


def costless_motions(scaled: RiccatiMap, threshold: Threshold) -> Costless:
    """Of a map in units of ``state_sizes``."""
    from scipy import linalg

    unseen, count = _unseen(scaled, threshold), len(scaled.A)
    if not unseen.size:
        return Costless(np.arange(count), np.eye(count), 0, 0)
    form, basis, harmless = linalg.schur(
        unseen.T @ scaled.A @ unseen, sort=lambda re, im: np.hypot(re, im) <= 1 + NEUTRAL
    )
    neutral = int((np.abs(np.linalg.eigvals(form[:harmless, :harmless])) >= 1 - NEUTRAL).sum())
    motions = unseen @ basis[:, :harmless]
    motions[np.abs(motions) < threshold.cost] = 0.0
    # Coordinates are dropped, not rotated, so that small ones are not mixed with large ones.
    order = linalg.qr(motions.T, pivoting=True)[2] if harmless else np.arange(count)
    dropped, kept = order[:harmless], np.sort(order[harmless:])
    projection = np.eye(count)[kept]
    projection[:, dropped] = -motions[kept] @ np.linalg.inv(motions[dropped])
    return Costless(kept, projection, neutral, unseen.shape[1])


def unreached_multiplier(A: Array, G: Array) -> float:
    """The largest modulus among the motions that no input reaches; 0 if there are none."""
    dual = RiccatiMap(A.T, np.zeros_like(G), G)
    dual = dual.in_units(state_sizes(dual))
    basis = _unseen(dual, NOT_AT_ALL)
    return float(np.abs(np.linalg.eigvals(basis.T @ dual.A @ basis)).max(initial=0.0))


def _unseen(scaled: RiccatiMap, threshold: Threshold) -> Array:
    """An orthonormal basis of the states that cost nothing, and never lead to one that does."""
    A = scaled.A
    values, vectors = np.linalg.eigh(scaled.H)
    unseen = vectors[:, values <= threshold.cost * max(values[-1], 0.0)]
    while unseen.size:
        escape = A @ unseen - unseen @ (unseen.T @ A @ unseen)
        _, sizes, directions = np.linalg.svd(escape)
        stays = sizes <= threshold.escape * max(float(np.linalg.norm(A @ unseen, 2)), 1.0)
        if stays.all():
            break
        unseen = unseen @ directions[stays].T
    return unseen
