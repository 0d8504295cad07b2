"""How high a constraint c gets between the points at which it is read.

    hold   ●──●──●──●──●     five points, a quarter of its length apart

Between two points c is taken to be a parabola. But a fast state may shoot up after the input's step
and sink again, as a motor's current does. That peak is bounded by tracing the later points back.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hybrid_models import Mode, Reference
from hybrid_models.core.arrays import Array, Mask
from hybrid_models.reference import extended_arcs

POINTS = 5
SHARES = np.linspace(0, 1, POINTS)
AGREEMENT = 4.0  # a hold's bend is the median of three, but at most this times the least
SHARPER = 1.5  # with a fast state it is this times the median, as c may turn where it bends more
_FAST, _RINGING = 0.1, 0.5  # time constants, and radians, between two points


class Readings(NamedTuple):
    """Each has the shape (holds, points, rows). ``peaks`` is the most that c reaches since the
    point before. ``targets`` is c with a margin that leaves room for such a peak."""

    values: Array
    peaks: Array
    targets: Array


def with_peaks(values: Array, shoots: Mask) -> Readings:
    """The rows marked in ``shoots`` may have a fast state's transient."""
    rises = values[:, 1:] - values[:, :-1]
    bends = rises[:, :-1] - rises[:, 1:]
    # A step, a fast transient or an oscillation is no parabola: its three bends disagree.
    ordered = np.sort(bends, axis=1)
    bend = np.fmax(np.fmin(ordered[:, 1:2], AGREEMENT * ordered[:, :1]), 0.0)
    steepness = np.abs(rises)
    if fast := shoots.any():
        bend = np.where(shoots, SHARPER * np.fmax(ordered[:, 1:2], 0.0), bend)
    peaks, targets = values.copy(), values.copy()
    inside = np.fmax(bend / 2 - steepness, 0.0)  # positive where the parabola turns between points
    if (inside > 0).any():
        tops = np.maximum(values[:, 1:], values[:, :-1]) + inside**2 / (2 * bend + 1e-300)
        peaks[:, 1:] = np.where(inside > 0, tops, values[:, 1:])
    targets[:, 1:] += np.fmin(np.fmax(3 * bend - steepness, 0.0), bend) / 8
    if fast:
        tops = values[:, 1:3] + _overshoots(rises, bends) * shoots
        for readings in (peaks, targets):
            readings[:, 1:3] = np.maximum(readings[:, 1:3], tops)
    return Readings(values, peaks, targets)


def _overshoots(rises: Array, bends: Array) -> Array:
    """By how much c may pass its value at the second and the third point, just before each.

    That is about its fall after the point, with some more where that fall is slowing. It fades to
    nothing as the first bend becomes like the next, so that the margin has no step of its own.
    """
    first = -rises[:, 1] - 1.5 * np.fmin(bends[:, 1], 0.0)
    second = np.minimum(-rises[:, 2] / 2, bends[:, 1] / 2.5)
    transient = AGREEMENT * (bends[:, 0] - 2 * np.fmax(bends[:, 1], 0.0))
    return np.fmax(np.minimum(np.stack([first, second], axis=1), transient[:, None]), 0.0)


def has_transients(reference: Reference, mode: Mode, dt: float) -> bool:
    """Whether a motion of the flow dies out within a few holds, and none rings."""
    arcs = (arc for arc in extended_arcs(reference) if arc.mode.name == mode.name)
    jacobians = [arc.jacobians(arc.nominal.t[0] + arc.nominal.duration * SHARES) for arc in arcs]
    A = np.nan_to_num(np.concatenate(jacobians)[:, :, : mode.nx])
    rates = SHARES[1] * dt * np.linalg.eigvals(A)
    rings = np.abs(rates.imag) > np.maximum(_RINGING, -rates.real)
    return bool((rates.real < -_FAST).any() and not rings.any())
