"""A prediction's constraints: their values at every point, and what those amount to."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hybrid_models.core.arrays import Array, Indices, Mask

from ..tracker import BREACH, HARD, ModeConstraints, ModeLimits, Readings, Sample
from ._rollout import Leg

ACTIVE = 1e-3  # of a tolerance: with less room than this, a constraint is at its limit


class Examined(NamedTuple):
    """The constraints on one ``leg``. ``sources`` has, for each hold, the two holds of the horizon
    that its rates are taken from; a negative one is already past, or has no such input."""

    leg: Leg
    limits: ModeLimits
    constraints: ModeConstraints
    sources: Indices
    points: Array
    readings: Readings
    counted: Mask
    tolerances: Array

    @property
    def excess(self) -> Array:
        """By how much each hold passes each constraint, in its own units."""
        peaks = np.where(self.counted, self.readings.peaks, -np.inf).max(axis=1)
        return np.where(np.isnan(peaks), np.inf, peaks)

    @property
    def beyond_bounds(self) -> tuple[Array, Array]:
        """By how much each input passes its bounds, and the tolerance for that."""
        u, limits = self.leg.u, self.limits
        return np.maximum(u - limits.high, limits.low - u), BREACH * np.abs(u).max(axis=0)


class Verdict(NamedTuple):
    """``worst`` is the largest breach of any constraint or bound, as a share of its tolerance."""

    worst: float
    status: str
    slack: float


def examine(
    legs: Sequence[Leg],
    sample: Sample,
    limits: Mapping[str, ModeLimits],
    constraints: Mapping[str, ModeConstraints],
    columns: Mapping[str, list[int]],
) -> list[Examined]:
    sources = _sources(legs)
    history = None if sample.previous is None else _history(legs, sample.previous, columns)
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
        readings, counted = kept.read(points), kept.counted(count, twofold)
        tolerances = kept.tolerances(readings.values)
        examined.append(
            Examined(leg, limits[name], kept, own, points, readings, counted, tolerances)
        )
        first += count
    return examined


def judge(examined: Sequence[Examined]) -> Verdict:
    worst, status, slack = 0.0, "ok", 0.0
    for each in examined:
        excess, (beyond, tolerance) = each.excess.max(axis=0), each.beyond_bounds
        shares = np.r_[
            excess / (each.tolerances + 1e-300), beyond.max(axis=0) / (tolerance + 1e-300)
        ]
        worst = max(worst, float(shares.max(initial=0)))
        if (broken := excess > each.tolerances).any():
            hard = status == "infeasible" or (each.constraints.kinds[broken] == HARD).any()
            status, slack = "infeasible" if hard else "softened", max(slack, excess[broken].max())
    return Verdict(worst, status, float(slack))


def active(examined: Sequence[Examined]) -> tuple[tuple[str, int], ...]:
    """(constraint, stage) of each that the prediction meets or passes."""
    found = []
    for each in examined:
        leg, (beyond, tolerance) = each.leg, each.beyond_bounds
        for hold, i in np.argwhere(beyond >= -ACTIVE * tolerance).tolist():
            upper = leg.u[hold, i] - each.limits.high[i] == beyond[hold, i]
            found.append((each.limits.describe(leg.track.mode, i, upper), leg.sample + hold))
        reached = (each.counted & ~(each.readings.targets < -each.tolerances)).any(axis=1)
        for hold, row in np.argwhere(reached).tolist():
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
    count, width = (
        sum(len(leg.starts) for leg in legs),
        1 + max(map(max, filter(None, columns.values()))),
    )
    history, first = np.full((count + 2, width), np.nan), 0
    history[-2:, columns[legs[0].track.mode.name]] = previous[::-1]
    for leg in legs:
        history[first : first + len(leg.u), columns[leg.track.mode.name]] = leg.u
        first += len(leg.u)
    return history
