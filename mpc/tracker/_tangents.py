"""Where to linearise a curved constraint that a prediction breaks by far.

    reference ●────────×──────────────● prediction
                       ▲ c = 0

The tangent at the prediction may be flat, or so steep that it takes dozens of rounds to get back.
The one where the way from the reference crosses the limit touches the limit itself.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hybrid_models.core.arrays import Array, Indices, Mask

from ._constraints import BREACH, ModeConstraints, Watched

FAR_BEYOND = 0.01  # of the reference's room: a smaller breach is left to its own tangent
BENT = 0.1  # of the fall of c to the reference: a tangent that misses that by less will do
HALVINGS = 30


class Tangents(NamedTuple):
    """c ≈ ``values`` + ``gradients`` · the change of a point. ``margins`` is the part of the values
    that is room for peaks."""

    gradients: Array
    values: Array
    margins: Array


def tangents(kept: ModeConstraints, watched: Watched, anchors: Array | None) -> Tangents:
    """At all points. ``anchors`` are the reference's at the same times, or None if no row is
    curved."""
    points, readings = watched.points, watched.readings
    found = Tangents(
        kept.gradients(points), readings.targets.copy(), readings.targets - readings.peaks
    )
    if kept.shoots.any():  # a margin is a constant, and that of a wild input would outlast it
        highest = np.fmax.reduce(readings.values, axis=(0, 1))
        wild = kept.shoots & (highest > FAR_BEYOND / BREACH * watched.tolerances)
        found.values[..., wild], found.margins[..., wild] = readings.values[..., wild], 0.0
    if anchors is None:
        return found
    hold, point, row = broken = (kept.curved & ~(readings.values <= 0)).nonzero()
    if len(row):
        own = found.gradients[broken], readings.values[broken]
        gradients, values, moved = supporting(
            kept, points[hold, point], anchors[hold, point], row, *own
        )
        place = hold[moved], point[moved], row[moved]
        found.gradients[place], found.values[place] = gradients[moved], values[moved]
        found.margins[place] = 0.0
    return found


def supporting(
    kept: ModeConstraints, ends: Array, anchors: Array, rows: Indices, slopes: Array, beyond: Array
) -> tuple[Array, Array, Mask]:
    """For points where these ``rows`` have these ``slopes`` and are ``beyond`` their limits: the
    gradient of each one's tangent, its value there, and whether it was moved to the limit."""
    gradients, values = slopes.copy(), beyond.copy()
    room = -kept.values_at(anchors)[np.arange(len(rows)), rows]
    fall = (gradients * (ends - anchors)[:, : kept.width]).sum(axis=1)
    fits = np.isfinite(beyond) & (np.abs(fall - beyond - room) <= BENT * (beyond + room))
    moved = (room > 0) & ~(beyond <= FAR_BEYOND * room) & ~fits
    if moved.any():
        inside, outside, own = anchors[moved], ends[moved], (np.arange(moved.sum()), rows[moved])
        for _ in range(HALVINGS):
            middle = (inside + outside) / 2
            holds = kept.values_at(middle)[own][:, None] <= 0
            inside, outside = np.where(holds, middle, inside), np.where(holds, outside, middle)
        gradients[moved] = kept.gradients_at(inside)[own]
        rise = (gradients[moved] * (ends[moved] - inside)[:, : kept.width]).sum(axis=1)
        values[moved] = kept.values_at(inside)[own] + rise
    return gradients, values, moved
