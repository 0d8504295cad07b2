"""The covariance along an arc: Ṗ = A P + P Aᵀ + N, whatever the time constants.

    P(T) = Φ(T, 0) P(0) Φ(T, 0)ᵀ + Q,    Q = ∫ Φ(T, s) N Φ(T, s)ᵀ ds

As a function of s, Φ(T, s) has its fast transients just before T and is smooth elsewhere. So an
L-stable method, run backwards, needs short steps only there.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hybrid_models import LinearizationError
from hybrid_models.core.arrays import Array, Indices, Mask
from hybrid_models.core.integrators import MatrixFunction

from ._covariance import carried, deviations

# Lobatto IIIC of order 8. It reads A at both ends, so a step in A cannot hide there.
_STAGES = 5
_NODES = (1 + np.array([-1, -math.sqrt(3 / 7), 0, math.sqrt(3 / 7), 1])) / 2
_WEIGHTS = np.array([9, 49, 64, 49, 9]) / 180
_powers = np.arange(1, _STAGES)
_BUTCHER = np.c_[np.full(_STAGES, _WEIGHTS[0]), _NODES[:, None] ** _powers / _powers] @ (
    np.linalg.inv(np.c_[np.eye(_STAGES)[0], _NODES[:, None] ** (_powers - 1)])
)
# From an interval's start, and just inside it: v ‖v‖ has no derivative at a start from rest.
_SAMPLES = np.clip(1 - _NODES, 1e-10, 1 - 1e-10)

_TOLERANCE = 1e-8  # of √(Pii Pjj) at the end: what halving any one interval may change there
_CANCELLED = 1e-5  # a variance is not judged below this share of the terms that it is the sum of
_DECAYED = 1e-20  # nor below this share of what it was at the start
_MOST_ROUNDS = 200
_MOST_ENTRIES = 4_000_000  # intervals times nx²
_CHUNK = 2_000_000  # entries of the linear systems that are solved in one call


class _Maps(NamedTuple):
    """P ↦ Φ P Φᵀ + Q, for each of some intervals."""

    phi: Array
    noise: Array

    def at(self, which: slice | Mask | Indices) -> _Maps:
        return _Maps(self.phi[which], self.noise[which])

    def applied(self, P: Array) -> Array:
        return self.phi @ P @ self.phi.swapaxes(-1, -2) + self.noise

    def then(self, later: _Maps) -> _Maps:
        return _Maps(later.phi @ self.phi, later.applied(self.noise))


def under_constant(A: Array, N: Array, P: Array, duration: float) -> Array:
    """One step that is short enough to be exact, doubled until it spans ``duration``."""
    units, rate = _units(np.abs(A), N, P, duration)
    doublings = math.ceil(math.log2(max(4 * rate * duration, len(A) / 2, 1.0)))
    stages = np.broadcast_to(A, (1, _STAGES, *A.shape))
    change, noise = (m[0] for m in _step(stages, np.array([duration / 2**doublings]), N, units))
    identity = np.eye(len(A))
    phi = identity + change
    for _ in range(doublings):
        # Φ − I keeps the digits of slow states beside fast ones, and Φ those of a decayed state.
        noise, change = noise + phi @ noise @ phi.T, change + phi @ change
        phi = np.where(np.abs(identity + change) > 0.5, identity + change, phi @ phi)
    return carried(P, phi) + (noise + noise.T) / 2


def under_varying(A: MatrixFunction, N: Array, P: Array, grid: Array, where: str) -> Array:
    """Over the times ``grid``, whose intervals are halved until that no longer changes the end."""
    duration = float(grid[-1] - grid[0])
    sampled = _sample(A, grid[:-1], np.diff(grid))
    if (sampled == sampled[0, 0]).all() and (_halved_samples(A, grid) == sampled[0, 0]).all():
        return under_constant(sampled[0, 0], N, P, duration)
    units, rate = _units(np.abs(sampled).max(axis=(0, 1)), N, P, duration)
    last = 0.5 ** np.arange(1, math.log2(max(rate * duration, 1.0)))
    grid = np.union1d(grid, grid[-1] - duration * last)

    def maps(starts: Array, widths: Array) -> _Maps:
        count = max(_CHUNK // (_STAGES * len(P)) ** 2, 1)
        chunks = (slice(k, k + count) for k in range(0, len(starts), count))
        parts = [_step(_sample(A, starts[c], widths[c]), widths[c], N, units) for c in chunks]
        change, noise = map(np.concatenate, zip(*parts))
        return _Maps(np.eye(len(P)) + change, noise)

    wholes = maps(grid[:-1], np.diff(grid))
    starts, widths = _halved(grid[:-1], np.diff(grid))
    halves = maps(starts, widths)
    for _ in range(_MOST_ROUNDS):
        joined = halves.at(np.s_[::2]).then(halves.at(np.s_[1::2]))
        total, rough = _judge(wholes, joined, P)
        if not rough.any():
            return carried(P, total.phi) + (total.noise + total.noise.T) / 2
        if halves.phi.size > _MOST_ENTRIES:
            break
        # The halves of a rough interval become intervals, and get halves of their own.
        split = np.repeat(rough, 2)
        new, newer = np.repeat(rough, 1 + rough), np.repeat(split, 1 + split)
        wholes = wholes.at(np.repeat(np.arange(len(rough)), 1 + rough))
        wholes.phi[new], wholes.noise[new] = halves.at(split)
        quarters = _halved(starts[split], widths[split])
        sources = np.repeat(np.arange(len(split)), 1 + split)
        halves, starts, widths = halves.at(sources), starts[sources], widths[sources]
        starts[newer], widths[newer] = quarters
        halves.phi[newer], halves.noise[newer] = maps(*quarters)
    raise LinearizationError(
        f"The covariance cannot be integrated {where}: the flow's Jacobian varies or turns too "
        "often. Predict in shorter steps."
    )


def _judge(wholes: _Maps, halved: _Maps, P: Array) -> tuple[_Maps, Mask]:
    """All intervals as one map, and those whose two versions lead to different ends."""
    count = len(wholes.phi)
    so_far = _Maps(halved.phi.copy(), halved.noise.copy())
    onward = np.concatenate([halved.phi[1:], np.eye(len(P))[None]])  # Φ from each end to the last
    for k in 2 ** np.arange(math.ceil(math.log2(count))):
        so_far.phi[k:], so_far.noise[k:] = so_far.at(np.s_[:-k]).then(so_far.at(np.s_[k:]))
        onward[:-k] = onward[k:] @ onward[:-k]
    after = so_far.applied(P)
    before = np.concatenate([P[None], after[:-1]])
    errors = onward @ (wholes.applied(before) - halved.applied(before)) @ onward.swapaxes(1, 2)
    terms = np.abs(onward) @ np.sqrt(np.abs(after.diagonal(axis1=1, axis2=2)))[:, :, None]
    variances = np.abs(after[-1].diagonal()) + _DECAYED * P.diagonal()
    sizes = np.sqrt(variances[:, None] + _CANCELLED * terms**2)
    allowed = _TOLERANCE * sizes * sizes.swapaxes(1, 2) + np.finfo(float).tiny
    return _Maps(so_far.phi[-1], so_far.noise[-1]), (np.abs(errors) > allowed).any(axis=(1, 2))


def _step(A: Array, widths: Array, N: Array, units: Array) -> tuple[Array, Array]:
    """Φ − I and Q of each interval, from A at its nodes. With Y_i = Φ(end, node i):

    Y_i = I + h Σ_j a_ij Y_j A_j,    Φ = Y_last,    Q = h Σ_i b_i Y_i N Y_iᵀ
    """
    count, n = len(widths), len(units)
    ratios = units[:, None] / units
    slopes = (A / ratios).swapaxes(2, 3) * widths[:, None, None, None]
    coupling = _BUTCHER[:, None, :, None] * slopes.swapaxes(1, 2)[:, None]
    system = np.eye(_STAGES * n) - coupling.reshape(count, _STAGES * n, _STAGES * n)
    changes = np.linalg.solve(system, coupling.sum(axis=3).reshape(count, _STAGES * n, n))
    changes = changes.reshape(count, _STAGES, n, n).swapaxes(2, 3) * ratios
    Y = np.eye(n) + changes
    noise = _WEIGHTS @ (Y @ N @ Y.swapaxes(2, 3)).reshape(count, _STAGES, n * n)
    return changes[:, -1], widths[:, None, None] * noise.reshape(count, n, n)


def _units(magnitudes: Array, N: Array, P: Array, duration: float) -> tuple[Array, float]:
    """Units of the states in which no entry of |A| is far above its fastest rate, and that rate.

    Elimination picks its pivots by size, so it needs them.
    """
    rate = float(np.abs(np.linalg.eigvals(magnitudes)).max(initial=0.0))
    reach = magnitudes / (rate + 1 / duration)
    units = deviations(P + N * duration)
    for _ in range(len(units) - 1):
        if ((reached := reach @ units) <= units).all():
            break
        units = np.maximum(units, reached)
    # A state that no doubt reaches gets so small a unit that it drives no other.
    least = 1e-100 * units.max(initial=0.0) or 1.0
    return np.maximum(units, least), rate


def _sample(A: MatrixFunction, starts: Array, widths: Array) -> Array:
    values = A((starts[:, None] + widths[:, None] * _SAMPLES).ravel())
    return values.reshape(len(starts), _STAGES, *values.shape[1:])


def _halved_samples(A: MatrixFunction, grid: Array) -> Array:
    return _sample(A, *_halved(grid[:-1], np.diff(grid)))


def _halved(starts: Array, widths: Array) -> tuple[Array, Array]:
    return np.column_stack([starts, starts + widths / 2]).ravel(), np.repeat(widths / 2, 2)
