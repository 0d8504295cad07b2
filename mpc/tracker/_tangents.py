"""Where to linearise a curved constraint that a prediction breaks by far.

    reference ●────────×──────────────● prediction
                       ▲ c = 0

The tangent at the prediction may be flat, or so steep that it takes dozens of rounds to get back.
The one where the way from the reference crosses the limit touches the limit itself.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hybrid_models.core.arrays import Array

from ._constraints import ModeConstraints, Readings

FAR_BEYOND = 0.01  # of the reference's room: a smaller breach is left to its own tangent
BENT = 0.1  # of the fall of c to the reference: a tangent that misses that by less will do
HALVINGS = 30


class Tangents(NamedTuple):
    """c ≈ ``values`` + ``gradients`` · the change of a point. ``margins`` is the part of the values
    that is room for peaks, and ``touch`` has the points that the tangents are taken at."""

    gradients: Array
    values: Array
    margins: Array
    touch: Array


def tangents(
    kept: ModeConstraints, points: Array, readings: Readings, x: Array, u: Array
) -> Tangents:
    """``x`` and ``u`` are the reference's at the ``points``."""
    values, touch = readings.values, points[:, :, None].repeat(kept.count, axis=2)
    found = Tangents(
        kept.gradients(points), readings.targets.copy(), readings.targets - readings.peaks, touch
    )
    hold, point, row = (kept.curved & ~(values <= 0)).nonzero()
    if not len(row):
        return found
    ends, own = points[hold, point], (np.arange(len(row)), row)
    anchors = kept.points(points[:, :, 0], x, u)[hold, point]
    beyond, room = values[hold, point, row], -kept.values_at(anchors)[own]
    fall = (found.gradients[hold, point, row] * (ends - anchors)[:, : kept.width]).sum(axis=1)
    fits = np.isfinite(beyond) & (np.abs(fall - beyond - room) <= BENT * (beyond + room))
    chosen = (room > 0) & ~(beyond <= FAR_BEYOND * room) & ~fits
    if not chosen.any():
        return found
    ends, inside, outside = ends[chosen], anchors[chosen], ends[chosen]
    place, own = (hold[chosen], point[chosen], row[chosen]), (np.arange(chosen.sum()), row[chosen])
    for _ in range(HALVINGS):
        middle = (inside + outside) / 2
        holds = kept.values_at(middle)[own][:, None] <= 0
        inside, outside = np.where(holds, middle, inside), np.where(holds, outside, middle)
    slopes = kept.gradients_at(inside)[own]
    found.gradients[place], found.margins[place], touch[place] = slopes, 0.0, inside
    found.values[place] = kept.values_at(inside)[own] + (
        slopes * (ends - inside)[:, : kept.width]
    ).sum(axis=1)
    return found
