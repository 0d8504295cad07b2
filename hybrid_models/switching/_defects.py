"""Where the flow changes along a path by more than its Jacobian accounts for.

The flow solves its own variational equation, so over each piece of a path

    f(end) − f(start) = ∫ (∂f/∂t + A f + B u̇) dt

Where samples of the integrand do not add up to that, derivatives lose something too.
"""

from __future__ import annotations

import numpy as np

from ..core.arrays import Array, Indices
from ..core.polynomials import FIT_NODES, POWERS, PolynomialPath, fit
from ..system import ModeModel
from ._kernels import SwitchKernels, in_batches, switch_kernels
from ._signals import Signals

_MISFITS = 1e-6, 1e-3  # the least and the most allowed, of a rate's largest on the path
_AT_NODES = FIT_NODES[:, None] ** POWERS
_CELLS, _AT_ONCE = 4, 128
_nodes, _weights = np.polynomial.legendre.leggauss(6)
_THETAS = ((np.arange(_CELLS)[:, None] + (1 + _nodes) / 2) / _CELLS).ravel()
_WEIGHTS = np.tile(_weights, _CELLS) / (2 * _CELLS)
_SLOPES = POWERS * _THETAS[:, None] ** np.maximum(POWERS - 1, 0)


def rough_pieces(model: ModeModel, p: Array, path: PolynomialPath, rtol: float) -> Indices:
    """Those on which no polynomial fits the flow, on a path that was made to within ``rtol``."""
    kernels, count = switch_kernels(model, 1), len(path.pieces)
    if not kernels.may_be_steep:
        return np.zeros(0, np.intp)
    points = np.empty((count, len(FIT_NODES), 1 + path.pieces.shape[2] + len(p)))
    points[:, :, 0] = path.times[:-1, None] + np.diff(path.times)[:, None] * FIT_NODES
    points[:, :, 1 : 1 + path.pieces.shape[2]] = _AT_NODES @ path.pieces
    points[:, :, 1 + path.pieces.shape[2] :] = p
    flows = in_batches(kernels.rates, points.reshape(-1, points.shape[2]))[0]
    flows = np.where(np.isfinite(flows), flows, 0.0)
    misfits = fit(flows.reshape(count, len(FIT_NODES), -1))[1]
    allowed = np.clip(rtol, *_MISFITS) * np.abs(flows).max(axis=0)
    return np.flatnonzero((misfits > allowed).any(axis=1))


def defects(kernels: SwitchKernels, signals: Signals, index: Indices) -> Array:
    """By how much each rate misses that equation, a row for each of those pieces."""
    parts = np.split(index, range(_AT_ONCE, len(index), _AT_ONCE))
    return np.vstack([_defects(kernels, signals, part) for part in parts])


def _defects(kernels: SwitchKernels, signals: Signals, index: Indices) -> Array:
    count, nx, thetas = len(index), signals.nx, np.r_[_THETAS, 0.0, 1.0]
    points = signals.points(np.repeat(index, len(thetas)), np.tile(thetas, count))
    flows, jacobians = (
        np.where(np.isfinite(each), each, 0.0).reshape(count, len(thetas), nx, -1)
        for each in in_batches(kernels.flow, points)
    )
    widths = signals.widths[index, None]
    moves = np.zeros((count, len(_THETAS), points.shape[1]))  # dy/dθ
    moves[:, :, 0], moves[:, :, 1 : 1 + nx] = widths, widths[:, None] * flows[:, :-2, :, 0]
    moves[:, :, signals.inputs] = _SLOPES @ signals.path.pieces[index, :, nx:]
    explained = _WEIGHTS @ (jacobians[:, :-2] @ moves[..., None])[..., 0]
    # Where the least change of the time matters, as on a late clock, samples add up only by chance.
    rates = jacobians[..., 0] + (jacobians[..., 1 : 1 + nx] @ flows)[..., 0]
    jitter = signals.nudges[0] * np.ptp(rates, axis=1)
    return np.asarray(np.abs(flows[:, -1, :, 0] - flows[:, -2, :, 0] - explained) + jitter)
