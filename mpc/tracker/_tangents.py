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

from ._constraints import ModeConstraints, Watched

FAR_BEYOND = 0.01  # of the reference's room: a smaller breach is left to its own tangent
BENT = 0.1  # of the fall of c to the reference: a tangent that misses that by less will do
HALVINGS = 30


class Tangents(NamedTuple):
    """c ≈ ``values`` + ``gradients`` · the change of a point. ``margins`` is the part of the values
    that is room for peaks."""

    gradients: Array
    values: Array
    margins: Array


def tangents(kept: ModeConstraints, watched: Watched, anchors: Array) -> Tangents:
    """At all points. ``anchors`` are the reference's at the same times."""
    points, readings = watched.points, watched.readings
    found = Tangents(
        kept.gradients(points), readings.targets.copy(), readings.targets - readings.peaks
    )
    hold, point, row = broken = (kept.curved & ~(readings.values <= 0)).nonzero()
    if len(row):
        ends, beyond = points[hold, point], readings.values[broken]
        gradients, values, moved = supporting(kept, ends, anchors[hold, point], row, beyond)
        place = hold[moved], point[moved], row[moved]
        found.gradients[place], found.values[place] = gradients[moved], values[moved]
        found.margins[place] = 0.0
    return found


def supporting(
    kept: ModeConstraints, ends: Array, anchors: Array, rows: Indices, beyond: Array
) -> tuple[Array, Array, Mask]:
    """For points where these ``rows`` are ``beyond`` their limits: the gradient of each one's
    tangent, its value there, and whether it is taken at the limit and not at the point itself."""
    if not len(rows):
        return np.zeros((0, kept.width)), np.zeros(0), np.zeros(0, dtype=bool)
    own = np.arange(len(rows)), rows
    gradients, values, room = (
        kept.gradients_at(ends)[own],
        beyond.copy(),
        -kept.values_at(anchors)[own],
    )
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
