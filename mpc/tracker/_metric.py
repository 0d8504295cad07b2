"""The distance by which ``switching="nearest"`` tells two arcs apart."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from hybrid_models import ArgumentError
from hybrid_models.core.arrays import Array
from hybrid_models.core.scales import RESOLUTION, extents, first_positive
from hybrid_models.groups import groups_of
from hybrid_models.system import is_commanded
from ocp import Gains
from ocp.gains import gain_schedule
from ocp.weights import as_weight

_LEAST_SHARE = 0.05  # of the feedback that the weightiest state's range calls for
_UNCHANGED = 0.2  # what a state counts for if no jump changes it


def read_metric(gains: Gains, given: ArrayLike | None) -> Array:
    """By default each state counts relative to its size along the reference, and by how much the
    jumps change it. In the others two arcs differ only by their feedforward, which misleads."""
    reference = gains.reference
    sizes, names = _sizes(gains), reference.mode(0).state_names
    events = [event for event in reference.trajectory.events if not is_commanded(event.jump)]
    changes = np.reshape([event.x_after - event.x_before for event in events], (-1, len(names)))
    units = np.where(sizes > 0, sizes, np.inf)
    shares = np.abs(changes).max(axis=0, initial=0.0) / units
    usual = np.diag((np.maximum(shares / first_positive(shares.max()), _UNCHANGED) / units) ** 2)
    metric = usual if given is None else as_weight(given, names, "metric")
    for event, change in zip(events, changes):
        if change @ metric @ change <= RESOLUTION**2 * (sizes @ np.abs(metric) @ sizes):
            raise ArgumentError(
                f"Jump {event.jump.name!r} at t = {event.time:.6g} changes no state that the "
                'metric weighs, so its two arcs cannot be told apart. Use switching="event".'
            )
    return metric


def _sizes(gains: Gains) -> Array:
    """Each state's range. One that hardly moves would make its least error decide, so it gets
    the size at which the gains begin to mind it."""
    ranges = extents(np.vstack([arc.x for arc in gains.reference.trajectory.arcs]))
    for group in groups_of(gains.reference).values():  # one foot first stirs what both do not
        ranges = np.maximum(ranges, group.instant.sizes.moves(group.stops[0].mode.state_names))
    K = np.concatenate([np.abs(arc.K) for arc in gain_schedule(gains).arcs]).mean(axis=0)
    influence = (K / first_positive((K * ranges).max(axis=1))[:, None]).max(axis=0, initial=0.0)
    minded = influence * ranges > np.finfo(float).eps
    floors = np.divide(_LEAST_SHARE, influence, out=np.zeros(len(ranges)), where=minded)
    return np.clip(floors, ranges, ranges / RESOLUTION)
