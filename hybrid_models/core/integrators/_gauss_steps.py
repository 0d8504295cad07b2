"""Single Gauss-Legendre steps of ż = M(t) z with a quadratic cost, and runs of them."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ._couplings import Couplings

STAGES = 4
_points, _weights = np.polynomial.legendre.leggauss(STAGES)
NODES, _WEIGHTS = (_points + 1) / 2, _weights / 2
_powers = np.arange(1, STAGES + 1)
_BUTCHER = (NODES[:, None] ** _powers / _powers) @ np.linalg.inv(NODES[:, None] ** (_powers - 1))


def compose(phi: Array, cost: Array, run: int) -> tuple[Array, Array]:
    """Each ``run`` of intervals as one: Φ = Φ₂ Φ₁ and cost = cost₁ + Φ₁ᵀ cost₂ Φ₁."""
    total, summed = phi[::run], cost[::run]
    for k in range(1, run):
        summed = summed + total.transpose(0, 2, 1) @ cost[k::run] @ total
        total = phi[k::run] @ total
    return total, summed


def collocate(
    top: Array, weights: Array | None, widths: Array, coupled: Couplings
) -> tuple[Array, Array]:
    """One step over each interval, from M and W at its nodes t_i, with the slopes K_i there:

    K_i = h M(t_i) Φ_i,    Φ_i = I + Σ_j a_ij K_j
    Φ = I + Σ_i b_i K_i,    cost = h Σ_i b_i Φ_iᵀ W(t_i) Φ_i
    """
    count, _, n, m = top.shape
    ratios = coupled.ratios[:n]
    top = top * (widths[:, None, None, None] / ratios)
    system = top[:, :, :, None, :n] * -_BUTCHER[:, None, :, None]
    system = system.reshape(count, STAGES * n, STAGES * n)
    system += np.eye(STAGES * n)
    slopes = np.linalg.solve(system, top.reshape(count, STAGES * n, m))
    # Where no chain of entries leads, pivoting must not leave its rounding.
    slopes = slopes.reshape(count, STAGES, n * m) * (ratios * (coupled.reach[:n] > 0)).ravel()
    phi = np.tile(np.eye(m), (count, 1, 1))
    phi[:, :n] += (_WEIGHTS @ slopes).reshape(count, n, m)
    if weights is None:
        return phi, np.zeros_like(phi)
    inner = np.tile(np.eye(m), (count, STAGES, 1, 1))
    inner[:, :, :n] += (_BUTCHER @ slopes).reshape(count, STAGES, n, m)
    integrand = (inner.transpose(0, 1, 3, 2) @ weights @ inner).reshape(count, STAGES, m * m)
    return phi, widths[:, None, None] * (_WEIGHTS @ integrand).reshape(count, m, m)


def product(matrices: Array) -> Array:
    """The transition over all the intervals, first to last."""
    while len(matrices) > 1:
        pairs = len(matrices) // 2 * 2
        matrices = np.concatenate([matrices[1:pairs:2] @ matrices[:pairs:2], matrices[pairs:]])
    return matrices[0]
