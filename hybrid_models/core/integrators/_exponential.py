"""Matrix exponentials of a whole stack, with the same digits in any units.

SciPy's ``expm`` halves by a norm, which mixed units make huge, and each needless squaring then
costs digits. Here e^M − I is doubled instead, F ← 2F + F², which loses none.
"""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array

SERIES_TERMS = 10
SERIES_RADIUS = 0.2  # at which the first term left out is 3e-15 of the first


def rate_bound(jacobians: Array) -> float:
    """No rate of ż = A z is faster, for any A of the stack. It is near the spectral radius of |A|,
    which units do not change: max (|A| v / v) for a v that a few powers have evened out."""
    sizes = np.abs(jacobians).reshape(-1, *jacobians.shape[-2:]).max(axis=0)
    v, bound = np.ones(len(sizes)), 0.0
    for _ in range(3):
        moved = sizes.dot(v)
        if not (bound := float((moved / v).max())) > 0:
            break
        v = 1e-6 * v + moved / bound
    return bound


def exponential(generators: Array, rate: float) -> Array:
    """e^M for each square M. ``rate`` is a ``rate_bound`` of the block that feeds back."""
    halvings = math.ceil(math.log2(rate / SERIES_RADIUS)) if SERIES_RADIUS < rate < math.inf else 0
    scaled = generators * 0.5**halvings
    change = scaled / SERIES_TERMS
    for order in range(SERIES_TERMS - 1, 0, -1):
        change = scaled @ change
        change += scaled
        change /= order
    for _ in range(halvings):
        change = 2 * change + change @ change
    return change + np.eye(generators.shape[-1])
