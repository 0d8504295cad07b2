"""Which rows of a contact's Jacobian J say something new, judged in sample poses.

No fixed choice of rows is regular in every pose: of a sole's heel and toe, the toe's x is redundant
when the sole is flat and its z when it is upright. A choice of columns is. With B = J C spanning
the range of J, the forces λ = B y are also the smallest that do the job.
"""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca
import numpy as np

from ...core.arrays import Array, Mask
from ...core.expressions import stack
from ...core.kernels import Native
from ...core.opaque import calls_stand_ins
from ...core.steps import is_rigid

_SIZES = (
    1.0,
    1.0,
    1.0,
    -1.0,
    2.0,
    1e-3,
    1e3,
    1e-6,
)  # of the sample values, since their units are unknown
_NOTHING = 1e-13  # of the longest row
_DEPENDENT = 1e-8  # the angle between a row and the others' span
_NUDGE, _NUDGES = 1e-13, 4  # of a sample, which changes only rounding errors by much
_STEADY = 0.05  # a column's least share in any sample, over its greatest


class Span(NamedTuple):
    """J[``rows``] has the range of J[``rows``] @ ``columns``, or with None is independent."""

    rows: list[int]
    columns: Array | None

    @property
    def rank(self) -> int:
        return len(self.rows) if self.columns is None else self.columns.shape[1]

    def basis(self, jacobian: ca.SX) -> ca.SX | None:
        """B, with a row for each of the Jacobian's; None if that is the identity."""
        if self.rank == jacobian.size1():
            return None
        kept = ca.sparsify(ca.DM(np.eye(jacobian.size1())[:, self.rows]))
        if self.columns is None:
            return ca.SX(kept)
        return kept @ jacobian[self.rows, :] @ ca.sparsify(ca.DM(self.columns))


def sample_values(count: int) -> Array:
    """A row per sample: the same on every call, and special in no way."""
    values = np.random.default_rng(0).uniform(0.2, 1.4, (len(_SIZES), count))
    return values * np.array(_SIZES)[:, None]


def sampled_span(jacobian: ca.SX, inertias: ca.SX) -> Span:
    """With every symbol drawn at random. ``inertias`` is the mass matrix's diagonal."""
    symbols = stack(ca.symvar(ca.vertcat(jacobian, inertias.T)))
    kernel = Native([symbols], [ca.vec(jacobian.T), inertias])
    # A few samples do not tell the rank on a ground with a step or a bump.
    if calls_stand_ins(kernel.function) or not is_rigid(jacobian):
        return Span(list(range(jacobian.size1())), None)
    values = sample_values(symbols.numel())
    nudged = np.vstack([values * (1 + k * _NUDGE) for k in range(_NUDGES)])
    rows, sizes = kernel.batch(len(nudged), nudged)
    rows = rows.reshape(_NUDGES, len(values), *jacobian.shape)
    lengths, changes = np.abs(rows).max(axis=(0, 3)), np.ptp(rows, axis=0).max(axis=2)
    is_noise = 2 * (changes > 0.1 * lengths).sum(axis=0) > (lengths > 0).sum(axis=0)
    return span_of(np.where(is_noise[:, None], 0.0, rows[0]), sizes[: len(values)])


def span_of(jacobians: Array, inertias: Array) -> Span:
    """From J and the mass matrix's diagonal in some poses. That makes the columns' units alike."""
    with np.errstate(all="ignore"):
        weights = np.abs(inertias[:, None]) ** -0.5
        usable = np.isfinite(jacobians * weights).all(axis=(1, 2))
    if not usable.any():
        return Span(list(range(jacobians.shape[1])), None)
    scaled, weights = (jacobians * weights)[usable], weights[usable]
    lengths = np.linalg.norm(scaled, axis=2)
    moving: Mask = lengths > _NOTHING * lengths.max(axis=1, keepdims=True)
    if not (rows := np.flatnonzero(moving.any(axis=0)).tolist()):
        return Span([], None)
    scaled = (scaled / np.where(moving, lengths, np.inf)[:, :, None])[:, rows]
    ranks = (np.linalg.svd(scaled, compute_uv=False) > _DEPENDENT).sum(axis=1)
    if ranks.max() == len(rows):
        return Span(rows, None)
    best = ranks == ranks.max()
    return Span(rows, weights[best][0].T * _steadiest_columns(scaled[best], int(ranks.max())))


def _steadiest_columns(scaled: Array, rank: int) -> Array:
    """One by one, the column whose part outside those before it varies least between the poses."""
    choice, least = np.zeros((scaled.shape[2], rank)), 1.0
    for k in range(rank):
        shares = np.linalg.norm(scaled, axis=1)
        clear = shares.max(axis=0) > max(1e-3 * shares.max(), _DEPENDENT / 10)
        steadiness = shares.min(axis=0) / np.where(clear, shares.max(axis=0), np.inf) - ~clear
        best = int(steadiness.round(6).argmax())
        choice[best, k], least = 1.0, min(least, steadiness[best])
        unit = scaled[:, :, [best]] / np.maximum(shares[:, None, [best]], 1e-300)
        scaled = scaled - unit * (unit * scaled).sum(axis=1, keepdims=True)
    if least < _STEADY:  # so that they do not fail just where a robot stands: with straight joints
        others = ~choice.any(axis=1)
        choice[others] = 0.3 * np.cos(np.outer(1 + np.arange(others.sum()), 2 + np.arange(rank)))
    return choice
