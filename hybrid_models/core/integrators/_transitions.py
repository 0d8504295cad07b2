"""Transition matrices of ż = M(t) z along a path, for many intervals at once.

Gauss-Legendre collocation of order 8 is A-stable, so stiff arcs need no other method, and it
never evaluates M at an interval's ends, where the norm of a zero speed has no derivative.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...errors import LinearizationError
from ..arrays import Array, Mask

_STAGES = 4
_points, _weights = np.polynomial.legendre.leggauss(_STAGES)
_NODES, _WEIGHTS = (_points + 1) / 2, _weights / 2
_powers = np.arange(1, _STAGES + 1)
_BUTCHER = (_NODES[:, None] ** _powers / _powers) @ np.linalg.inv(_NODES[:, None] ** (_powers - 1))
_MOST_HALVINGS = 40
_MOST_INTERVALS = 400_000
_CHUNK = 1000

MatrixFunction = Callable[[Array], Array]  # times (n,) to matrices (n, rows, columns)


def transitions(
    matrix: MatrixFunction,
    grid: Array,
    where: str,
    weight: MatrixFunction | None = None,
    tolerance: float = 1e-10,
) -> tuple[Array, Array]:
    """Φ and ∫ Φᵀ W Φ dt over each interval of ``grid``; M must be smooth inside each.

    ``matrix`` may give only the top rows of M, the others being zero: constant inputs or
    parameters. Intervals are halved until the halves agree with the whole.
    """
    parts = [
        _refined(matrix, weight, chunk[:-1], np.diff(chunk), None, where, tolerance, 0)
        for chunk in (grid[k : k + _CHUNK + 1] for k in range(0, len(grid) - 1, _CHUNK))
    ]
    return np.concatenate([p[0] for p in parts]), np.concatenate([p[1] for p in parts])


def _refined(
    matrix: MatrixFunction,
    weight: MatrixFunction | None,
    starts: Array,
    widths: Array,
    whole: tuple[Array, Array] | None,
    where: str,
    tolerance: float,
    depth: int,
) -> tuple[Array, Array]:
    whole = whole or _collocate(matrix, weight, starts, widths, where)
    halves = np.column_stack([starts, starts + widths / 2]).ravel(), np.repeat(widths / 2, 2)
    phi, cost = _collocate(matrix, weight, *halves, where)
    joined = _compose(phi, cost)
    # The halves are 2⁸ times more accurate than the whole that they are compared with.
    rough = _differ(whole[0], joined[0], 50 * tolerance) | _differ(whole[1], joined[1], 1e-7)
    if not rough.any():
        return joined
    if depth == _MOST_HALVINGS or 2 * rough.sum() * phi[0].size > 100 * _MOST_INTERVALS:
        raise LinearizationError(
            f"The linearisation of {where} varies too fast near t = {starts[rough][0]:.6g}."
        )
    both = np.repeat(rough, 2)
    finer = halves[0][both], halves[1][both], (phi[both], cost[both])
    phi[both], cost[both] = _refined(matrix, weight, *finer, where, tolerance, depth + 1)
    return _compose(phi, cost)


def _differ(a: Array, b: Array, tolerance: float) -> Mask:
    return np.abs(a - b).max(axis=(1, 2)) > tolerance * np.abs(b).max(axis=(1, 2)) + 1e-300


def _compose(phi: Array, cost: Array) -> tuple[Array, Array]:
    """Each pair of intervals as one: Φ = Φ₂ Φ₁ and cost = cost₁ + Φ₁ᵀ cost₂ Φ₁."""
    first = phi[::2]
    return phi[1::2] @ first, cost[::2] + first.transpose(0, 2, 1) @ cost[1::2] @ first


def _collocate(
    matrix: MatrixFunction, weight: MatrixFunction | None, starts: Array, widths: Array, where: str
) -> tuple[Array, Array]:
    """One step over each interval, with the slopes K_i at the nodes t_i:

    K_i = h M(t_i) Φ_i,    Φ_i = I + Σ_j a_ij K_j
    Φ = I + Σ_i b_i K_i,    cost = h Σ_i b_i Φ_iᵀ W(t_i) Φ_i
    """
    count = len(starts)
    times = (starts[:, None] + widths[:, None] * _NODES).ravel()
    top = matrix(times)
    if (bad := ~np.isfinite(top).all(axis=(1, 2))).any():
        raise LinearizationError(
            f"The Jacobian of the flow of {where} is not finite at t = {times[bad][0]:.6g}. "
            "Smooth the expression there: sqrt(x**2 + 1e-12), not sqrt(x**2)."
        )
    _, n, m = top.shape
    top = top.reshape(count, _STAGES, n, m) * widths[:, None, None, None]
    coupling = top[:, :, :, None, :n] * _BUTCHER[:, None, :, None]
    system = np.eye(_STAGES * n) - coupling.reshape(count, _STAGES * n, _STAGES * n)
    slopes = np.linalg.solve(system, top.reshape(count, _STAGES * n, m))
    slopes = slopes.reshape(count, _STAGES, n * m)
    phi = np.tile(np.eye(m), (count, 1, 1))
    phi[:, :n] += (_WEIGHTS @ slopes).reshape(count, n, m)
    if weight is None:
        return phi, np.zeros_like(phi)
    inner = np.tile(np.eye(m), (count, _STAGES, 1, 1))
    inner[:, :, :n] += (_BUTCHER @ slopes).reshape(count, _STAGES, n, m)
    integrand = inner.transpose(0, 1, 3, 2) @ weight(times).reshape(count, _STAGES, m, m) @ inner
    return phi, np.einsum("k,i,kiab->kab", widths, _WEIGHTS, integrand)


def product(matrices: Array) -> Array:
    """The transition over all the intervals, first to last."""
    while len(matrices) > 1:
        pairs = len(matrices) // 2 * 2
        matrices = np.concatenate([matrices[1:pairs:2] @ matrices[:pairs:2], matrices[pairs:]])
    return matrices[0]
