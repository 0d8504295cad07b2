"""The constraints of one prediction, linearised in its moves.

    least |δy|²   with   low ≤ M δy ≤ high

A row of M is the slope of a bound or a constraint in its hold's signals, times their response to y.
Only the rows that the solver asks for are ever multiplied out.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hybrid_models.core.arrays import Array, Indices, Mask

from ..tracker import (
    ALONE,
    BOUND,
    NO_KIND,
    POINTS,
    RELAXED,
    SHARES,
    Curves,
    Cutter,
    LinearRows,
    column_count,
    row_units,
    tangents,
    tries,
)
from ._examination import Examined
from ._sensitivity import responses


class _Block(NamedTuple):
    """The rows of one leg: ``slopes`` (holds, rows, signals) and ``response`` (holds, signals,
    moves). The others have the shape (holds, rows); ``room`` is what a relaxed row gains.

    Where a constraint gives way, the ends of the holds say enough, and the solver has far fewer
    rows to hold at once. So inner points are ``spared``, except in the coming hold and where a step
    may come between the ends.
    """

    slopes: Array
    response: Array
    low: Array
    high: Array
    room: Array
    kinds: Indices
    lengths: Array
    groups: Indices
    spared: Mask


class Program:
    """With ``flat_only``, constraints that are curved or have steps are left out."""

    def __init__(
        self,
        examined: Sequence[Examined],
        columns: Mapping[str, list[int]],
        horizon: int,
        flat_only: bool,
    ) -> None:
        legs = [each.leg for each in examined]
        moved = responses(legs)
        if any(each.constraints.rated for each in examined):
            moved = _with_rates(examined, moved, columns)
        anchors = [each.anchors if each.constraints.curved.any() else None for each in examined]
        self._blocks = blocks = [
            _block(each, own, at, horizon, each is examined[0], flat_only)
            for each, own, at in zip(examined, moved, anchors)
        ]
        self._edges = np.cumsum([0] + [block.low.size for block in blocks])
        low, high, room, self._kinds, lengths, groups, self._spared = (
            np.concatenate([getattr(block, name).ravel() for block in blocks])
            for name in ("low", "high", "room", "kinds", "lengths", "groups", "spared")
        )
        self._units, movable, self._longest = row_units(lengths, groups)
        self._low, self._room = low / self._units, room / self._units
        self._high = np.where(movable, high / self._units, np.inf)
        self._curves = [
            _curves(each, own, at, each is examined[0])
            for each, own, at in zip(examined, moved, anchors)
            if at is not None and not flat_only
        ]
        self.y = np.concatenate([leg.y.ravel() for leg in legs])

    def solve(self, afresh: bool, has_steps: bool) -> tuple[Array | None, bool]:
        """The new moves, and whether no row had to give way.

        They keep the rows, or failing that limits that yield by less than their tolerance. They are
        the shortest if ``afresh``, and otherwise the nearest to the present ones: always starting
        over would go round in circles on a curved constraint. Where rows must give way, soft ones
        first, they are the shortest, unless there are steps. Then braking a little harder in each
        round is what moves a step out of the way.
        """
        now = self._response(self.y)
        for high, yielding, relaxed in tries(self._high, self._room, self._kinds):
            exact = yielding == NO_KIND
            nearest = not afresh and (exact or has_steps)
            start, shift = (self.y, 0.0) if nearest else (0 * self.y, now)
            most = np.where((self._kinds >= yielding) & self._spared, np.inf, high + shift)
            rows = LinearRows(
                len(start), self._low + shift, most, self._kinds, self._rows, self._response
            )
            cutter = Cutter(self._curves, self._longest, start - self.y)
            if (change := cutter.shortest(rows, yielding, relaxed)) is not None:
                return start + change, exact
        return None, False

    def _response(self, y: Array) -> Array:
        parts = [b.slopes @ (b.response[:, :, : len(y)] @ y)[:, :, None] for b in self._blocks]
        return np.concatenate([part.ravel() for part in parts]) / self._units

    def _rows(self, picked: Indices) -> Array:
        parts = []
        for block, own, first in zip(
            self._blocks, np.split(picked, picked.searchsorted(self._edges[1:-1])), self._edges
        ):
            hold, row = np.divmod(own - first, max(block.low.shape[1], 1))
            parts.append((block.slopes[hold, row, None] @ block.response[hold])[:, 0])
        return np.concatenate(parts) / self._units[picked, None]


def _with_rates(
    examined: Sequence[Examined], moved: Sequence[Array], columns: Mapping[str, list[int]]
) -> list[Array]:
    """The responses, followed where a constraint reads them by those of a hold's two rates."""
    edges = np.cumsum([0] + [len(each) for each in moved])
    width = column_count(columns)
    inputs, known = (
        np.zeros((edges[-1] + 2, width, moved[0].shape[2])),
        np.zeros((edges[-1] + 2, width), dtype=bool),
    )
    for each, own, first in zip(examined, moved, edges):
        place = slice(first, first + len(own)), columns[each.leg.track.mode.name]
        inputs[place], known[place] = own[:, each.leg.model.nx : -2], True
    known[-2:] = known[0]
    widened = list(moved)
    for k, (each, own) in enumerate(zip(examined, moved)):
        if each.constraints.rated:
            names = columns[each.leg.track.mode.name]
            previous = inputs[each.sources][:, :, names]
            unknown = ~known[each.sources[:, 1]][:, names]
            previous[:, 1][unknown] = previous[:, 0][unknown]
            rates = (own[:, None, each.leg.model.nx : -2] - previous) / each.leg.track.dt
            widened[k] = np.concatenate([own, rates.reshape(len(own), -1, own.shape[2])], axis=1)
    return widened


def _curves(each: Examined, response: Array, anchors: Array, is_first: bool) -> Curves:
    leg, nx, nu = each.leg, each.leg.model.nx, each.leg.model.nu
    # From the signals of a hold's response to those of its points, which have no delays.
    own = np.delete(np.eye(response.shape[1]), [nx + nu, nx + nu + 1], axis=0)
    maps = np.tile(own, (*leg.maps.shape[:2], 1, 1))
    maps[:, :, :nx, : nx + nu] = leg.maps
    # The first hold's points move with its event. Before that, a fast lag would be far off.
    maps[0, :, :nx, nx + nu] = leg.flows(0) * (1 - SHARES[:, None])
    return Curves(
        each.constraints,
        each.watched,
        anchors,
        coming=int(is_first),
        change=lambda d: (maps @ (response @ d)[:, None, :, None])[..., 0],
        slopes=lambda hold, point, by: (by[:, None] @ maps[hold, point] @ response[hold])[:, 0],
    )


def _block(
    each: Examined,
    response: Array,
    anchors: Array | None,
    horizon: int,
    is_first: bool,
    flat_only: bool,
) -> _Block:
    """Each hold has the bounds of its inputs, and then the constraints point by point."""
    leg, kept = each.leg, each.constraints
    (count, nu), nx = leg.u.shape, leg.model.nx
    gradients, values, margins = tangents(kept, each.watched, anchors)
    by_state = gradients[..., 1 : 1 + nx]
    slopes = np.zeros((*gradients.shape[:3], response.shape[1]))
    slopes[..., : nx + nu] = by_state @ leg.maps
    slopes[..., nx : nx + nu] += gradients[..., 1 + nx : 1 + nx + nu]
    slopes[..., nx + nu + 2 :] = gradients[..., 1 + nx + nu :]
    for hold, column, shares in ((0, nx + nu, 1 - SHARES), (-1, nx + nu + 1, SHARES)):
        if response[hold, column].any():
            rates = (
                gradients[hold, :, :, 0] + (by_state[hold] @ leg.flows(hold)[:, :, None])[..., 0]
            )
            slopes[hold, :, :, column] = rates * shares[:, None]

    usable = (
        each.watched.counted
        & np.isfinite(values + slopes.sum(axis=3))
        & (kept.flat | (not flat_only))
    )
    slopes[~usable] = 0.0
    high = np.where(usable, -values, np.inf)
    if is_first:
        high[0] = kept.forgiving(high[0], each.watched)
    share = RELAXED * (1 - (leg.sample + np.arange(count)) / (horizon + 1))
    room = margins + share[:, None, None] * each.watched.tolerances

    def after_bounds(bounds: Array | float, rows: ArrayLike) -> Array:
        both = np.empty((count, nu + high[0].size))
        both[:, :nu], both[:, nu:] = bounds, np.broadcast_to(rows, high.shape).reshape(count, -1)
        return both

    spared = np.zeros(high.shape, dtype=bool)
    spared[int(is_first) :, 1 : POINTS - 1] = ~kept.steps
    own = np.broadcast_to(np.eye(nu, response.shape[1], nx), (count, nu, response.shape[1]))
    slopes = np.concatenate([own, slopes.reshape(count, -1, response.shape[1])], axis=1)
    squares = (slopes @ (response @ response.swapaxes(1, 2)) * slopes).sum(axis=2)
    return _Block(
        slopes,
        response,
        after_bounds(each.limits.low - leg.u, -np.inf),
        after_bounds(each.limits.high - leg.u, high),
        after_bounds(0.0, np.where(usable, room, 0.0)),
        after_bounds(BOUND, kept.kinds).astype(np.intp),
        np.sqrt(np.maximum(squares, 0.0)),
        after_bounds(ALONE, kept.groups).astype(np.intp),
        after_bounds(False, spared).astype(bool),
    )
