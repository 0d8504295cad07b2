"""The algebra of covariances, on square roots: P = L Lᵀ stays positive semidefinite.

Each entry is only compared with others of its own units.
"""

from __future__ import annotations

import math

import numpy as np

from hybrid_models.core.arrays import Array

ROUNDING = 1e-14


def deviations(P: Array) -> Array:
    return np.sqrt(np.maximum(P.diagonal(), 0.0))


def spread(P: Array, gradient: Array) -> float:
    """The standard deviation of gradient · x."""
    return math.sqrt(max(float(gradient @ P @ gradient), 0.0))


def root(P: Array) -> Array:
    """L, with no column for a direction whose variance is only rounding."""
    try:
        L = np.asarray(np.linalg.cholesky(P), dtype=float)
        if (L.diagonal() ** 2 > math.sqrt(ROUNDING) * P.diagonal()).all():
            return L
    except np.linalg.LinAlgError:
        pass
    sizes = deviations(P)
    divisors = np.where(sizes > 0, sizes, np.inf)
    values, vectors = np.linalg.eigh(P / divisors / divisors[:, None])
    kept = values > ROUNDING
    return sizes[:, None] * vectors[:, kept] * np.sqrt(values[kept])


def carried(P: Array, M: Array) -> Array:
    """M P Mᵀ."""
    L = _product(M, root(P))
    return L @ L.T


def conditioned(P: Array, C: Array, misses: Array, noise: float) -> tuple[Array, Array]:
    """The change of the mean, and the new P, on learning that C δx = ``misses``.

    Each row has an independent error, with the standard deviation ``noise``, which may be zero.
    Row by row, in Joseph's form: k = P c / (cᵀ P c + noise²), L ← [L − k cᵀ L, k noise].
    """
    L, change = root(P), np.zeros(len(P))
    for row, miss in zip(C, misses.tolist()):
        seen = row @ L if noise else _product(row, L)
        variance = seen @ seen + noise * noise
        if not variance:  # it is known exactly already
            continue
        gain = L @ seen / variance
        change += gain * (miss - row @ change)
        left = L - gain[:, None] * seen
        if not noise:
            left[np.abs(left).max(axis=1) <= ROUNDING * np.abs(L).max(axis=1)] = 0.0
        L = np.concatenate([left, noise * gain[:, None]], axis=1)
    return change, L @ L.T


def _product(M: Array, L: Array) -> Array:
    """M L, with zeros where the terms cancel: a noiseless measurement would trust the remains."""
    product = M @ L
    product[np.abs(product) < ROUNDING * (np.abs(M) @ np.abs(L))] = 0.0
    return product
