"""The input that a plan steps to at an event, so that the contacts choose the planned mode.

It is the nearest to the next phase's first input that leaves room to spare, or else a tracker's
feedback could undo the jump.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import casadi as ca
import numpy as np

from hybrid_models.core.arrays import Array, Mask
from hybrid_models.core.expressions import stack

from ..transcription import BoundPhase, Role, Table

_FIRMNESSES = (3e-2, 3e-3, 3e-4, 3e-5)  # of what the inputs can do to a force or an acceleration
_ROUNDING = 1e-9  # likewise, to any of the rooms


class Side(NamedTuple):
    """A phase, and its arguments at the event."""

    phase: BoundPhase
    point: Array


class _Rooms(NamedTuple):
    """Expressions that are not to be negative, then their slopes in the inputs. The contacts' own
    are ``firm``, and the user's limits are not."""

    table: Table
    firm: Mask

    def at(self, side: Side, u: Array) -> Array:
        """A row for each: its value, then its slopes."""
        point = side.point.copy()
        point[side.phase.of_u] = u
        values, slopes = np.split(self.table(point[None])[0], [len(self.firm)])
        return np.column_stack([values, slopes.reshape(-1, len(u))])


_built: WeakKeyDictionary[BoundPhase, tuple[_Rooms, _Rooms]] = WeakKeyDictionary()


def firm_input(before: Side, after: Side, sizes: Array) -> Array:
    """``sizes`` are those of the inputs. A step just ahead of a landing or a stop should also keep
    the old mode, if it can."""
    if before.phase not in _built:
        _built[before.phase] = _keeping(before.phase), _choosing(before.phase, after.phase)
    sides = list(zip(_built[before.phase], (before, after)))
    for asked in [sides] * (not before.phase.timed_event) + [sides[1:]]:
        for firmness in _FIRMNESSES:
            if (u := _nearest(asked, firmness, sizes)) is not None:
                return u
    return after.point[after.phase.of_u]


def _rooms(phase: BoundPhase, firm: Sequence[ca.SX], limits: Sequence[ca.SX]) -> _Rooms:
    rooms = stack([*firm, *limits])
    slopes = ca.vec(ca.densify(ca.jacobian(rooms, phase.model.u)).T)
    return _Rooms(Table(phase.arguments, rooms, slopes), np.arange(rooms.numel()) < len(firm))


def _keeping(phase: BoundPhase) -> _Rooms:
    guards = (c for c in phase.path if c.jump is not None and c.jump not in phase.ending.zeros)
    return _rooms(phase, [-condition.residual for condition in guards], [])


def _choosing(phase: BoundPhase, following: BoundPhase) -> _Rooms:
    assert phase.ending.planned is not None
    demands = [following.timed(demand.room) for demand in phase.ending.planned.choosing]
    given = [condition for condition in following.path if condition.role is Role.CONSTRAINT]
    limits = [-c.residual for c in given] + [c.residual for c in given if c.equality]
    return _rooms(following, demands, limits)


def _nearest(asked: Sequence[tuple[_Rooms, Side]], firmness: float, sizes: Array) -> Array | None:
    """Within the bounds of the last side's phase; None if there is no such input."""
    phase, point = asked[-1][1]
    first, low, high = point[phase.of_u], phase.low[: len(sizes)], phase.high[: len(sizes)]

    def read(step: Array) -> Array:
        rows = [rooms.at(side, first + step * sizes) for rooms, side in asked]
        return np.vstack(rows) * np.r_[1.0, sizes]

    table, firm = read(0 * first), np.concatenate([rooms.firm for rooms, _ in asked])
    reach = np.linalg.norm(table[:, 1:], axis=1)
    least, steered = np.where(firm, firmness * reach, np.minimum(table[:, 0], 0)), reach > 0

    def spare(step: Array) -> Array:
        return (read(step)[:, 0] - least)[steered] / reach[steered]

    def slopes(step: Array) -> Array:
        return read(step)[steered, 1:] / reach[steered, None]

    if (spare(0 * first) >= 0).all():
        return first
    from scipy.optimize import Bounds, minimize

    step = minimize(
        lambda step: (step @ step / 2, step),
        0 * first,
        jac=True,
        method="SLSQP",
        bounds=Bounds((low - first) / sizes, (high - first) / sizes),
        constraints={"type": "ineq", "fun": spare, "jac": slopes},
        options={"ftol": _ROUNDING**2, "maxiter": 30},
    ).x
    if not (spare(step) >= -_ROUNDING).all():
        return None
    return np.asarray(np.clip(first + step * sizes, low, high))
