"""Telling arcs apart with no detection of the jumps."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hybrid_models import ArgumentError
from hybrid_models.core.arrays import Array
from hybrid_models.groups import Route, groups_of
from hybrid_models.reference import extended_arcs
from ocp import Gains

from ._track import Track


class Nearness(NamedTuple):
    """zᵀ metric z from a ``track``, at the nearest ``stop`` of the group that ends it."""

    distance: float
    track: Track
    stop: int


def nearness(track: Track, route: Route | None, metric: Array, t: float, x: Array) -> Nearness:
    """With no ``route``, from the arc itself."""
    z = x - track.signals(t)[: track.nx]
    if route is None or len(route.stops) == 1:
        return Nearness(float(z.dot(metric).dot(z)), track, 0)
    errors = z - np.array([stop.x - route.stops[0].x for stop in route.stops])
    distances = (errors @ metric * errors).sum(axis=1)
    return Nearness(float(distances.min()), track, int(distances.argmin()))


def refuse_without_detection(gains: Gains, rule: str) -> None:
    modes = [arc.mode for arc in extended_arcs(gains.reference)]
    if rule == "nearest":
        modes += [s.mode for group in groups_of(gains.reference).values() for s in group.stops]
    for mode in modes:
        if (mode.state_names, mode.input_names) != (modes[0].state_names, modes[0].input_names):
            raise ArgumentError(
                f"switching={rule!r} compares one measurement with several arcs, but modes "
                f"{modes[0].name!r} and {mode.name!r} have different signals. Use "
                'switching="event".'
            )
    if gains.restart_clock and (rule == "clock" or gains.dt is None):
        raise ArgumentError(
            f"These gains restart the clock at each event, whose time switching={rule!r} does not "
            'know here. Use switching="event", or design without restart_clock.'
        )
