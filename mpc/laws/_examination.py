"""A prediction's constraints: their values at every point, and what those amount to."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hybrid_models.core.arrays import Array, Indices

from ..tracker import (
    BREACH,
    INSTANT,
    Breach,
    ModeConstraints,
    ModeLimits,
    Sample,
    Watched,
    column_count,
)
from ._leg import Leg

ACTIVE = 1e-3  # of a tolerance: with less room than this, a constraint is at its limit


class Examined(NamedTuple):
    """The constraints on one ``leg``. ``sources`` has, for each hold, the two holds of the horizon
    that its rates are taken from; a negative one is already past, or has no such input."""

    leg: Leg
    limits: ModeLimits
    constraints: ModeConstraints
    sources: Indices
    watched: Watched

    @property
    def anchors(self) -> Array:
        """The reference at the times of the watched points."""
        leg = self.leg
        x, u = leg.states - leg.x + leg.target[:, None], leg.feedforward[:, None]
        return self.constraints.points(self.watched.points[:, :, 0], x, u)

    @property
    def beyond_bounds(self) -> tuple[Array, Array]:
        """By how much each input passes its bounds, and the tolerance for that."""
        u, limits = self.leg.u, self.limits
        return np.maximum(u - limits.high, limits.low - u), BREACH * np.abs(u).max(axis=0)


class Verdict(NamedTuple):
    """``worst`` is the largest breach of any constraint or bound, as a share of its tolerance.
    ``saturates``: an input is beyond its bounds."""

    worst: float
    saturates: bool
    status: str
    slack: float


def examine(
    legs: Sequence[Leg],
    sample: Sample,
    limits: Mapping[str, ModeLimits],
    constraints: Mapping[str, ModeConstraints],
    columns: Mapping[str, list[int]],
) -> list[Examined]:
    sources, history = np.zeros((0, 2), dtype=np.intp), None
    if sample.previous is not None:
        sources, history = _sources(legs), _history(legs, sample.previous, columns)
    examined, first = [], 0
    for leg in legs:
        name, count = leg.track.mode.name, len(leg.starts)
        own, kept = sources[first : first + count], constraints[name]
        rates = twofold = None
        if kept.rated and history is not None:
            previous = history[own][:, :, columns[name]]
            start = limits[name].clip(leg.feedforward[0])
            previous[:, 0] = np.where(np.isnan(previous[:, 0]), start, previous[:, 0])
            previous[:, 1] = np.where(np.isnan(previous[:, 1]), previous[:, 0], previous[:, 1])
            rates, twofold = (leg.u[:, None] - previous) / leg.track.dt, own[:, 0] != own[:, 1]
        points = kept.points(sample.t + leg.times, leg.states, leg.u[:, None], rates)
        examined.append(Examined(leg, limits[name], kept, own, kept.watch(points, twofold)))
        first += count
    return examined


def judge(examined: Sequence[Examined], sample: Sample, solvable: bool) -> Verdict:
    """If the linearised constraints were ``solvable``, a breach after the coming hold is only one
    that the rounds did not get to, and the next steps will."""
    worst, saturates, breach = 0.0, False, Breach()
    soon = sample.hold * (1 + INSTANT)
    for each in examined:
        beyond, tolerance = each.beyond_bounds
        if beyond.max(initial=0) > 0:
            worst, saturates = max(worst, float((beyond / (tolerance + 1e-300)).max())), True
        if each.watched.readings.peaks.max(initial=0) <= 0:
            continue
        excess, tolerances = each.watched.excess, each.watched.tolerances
        worst = max(worst, float((excess / (tolerances + 1e-300)).max()))
        excess = excess[each.leg.starts <= soon] if solvable else excess
        breach = breach.including(excess.max(axis=0, initial=0), tolerances, each.constraints.kinds)
    return Verdict(worst, saturates, *breach)


def active(examined: Sequence[Examined]) -> tuple[tuple[str, int], ...]:
    """(constraint, stage) of each that the prediction meets or passes."""
    found = []
    for each in examined:
        leg, (beyond, tolerance) = each.leg, each.beyond_bounds
        for hold, i in np.argwhere(beyond >= -ACTIVE * tolerance).tolist():
            upper = leg.u[hold, i] - each.limits.high[i] == beyond[hold, i]
            found.append((each.limits.describe(leg.track.mode, i, upper), leg.sample + hold))
        for hold, row in each.watched.reached():
            found.append((each.constraints.texts[row], leg.sample + hold))
    return tuple(sorted(dict.fromkeys(found), key=lambda pair: pair[1]))


def _sources(legs: Sequence[Leg]) -> Indices:
    """The last hold, and the first of the sample before; −1 and −2 are those of the step itself."""
    count = sum(len(leg.starts) for leg in legs)
    sources = np.repeat(np.arange(-1, count)[:, None], 2, axis=1)
    sources[0, 1], first = -2, 0
    for leg in legs:
        if leg.between:
            sources[first, 1] = sources[first - 1, 1] if first else -2
            sources[first + 1, 1] = first - 1
        first += len(leg.starts)
    return sources[:-1]


def _history(legs: Sequence[Leg], previous: Array, columns: Mapping[str, list[int]]) -> Array:
    """Every hold's input by name, with NaN where its mode has none; and at the end the past's."""
    count, width = sum(len(leg.starts) for leg in legs), column_count(columns)
    history, first = np.full((count + 2, width), np.nan), 0
    history[-2:, columns[legs[0].track.mode.name]] = previous[::-1]
    for leg in legs:
        history[first : first + len(leg.u), columns[leg.track.mode.name]] = leg.u
        first += len(leg.u)
    return history
