"""The states that a plant can be in between simultaneous impacts, and their sizes."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from ..core.arrays import Array, Mask
from ..core.scales import finite_magnitudes, first_positive
from ..reference import motion_sizes
from ..system import Mode, ModeModel
from ..trajectory import Trajectory
from ._one_jump import JumpLinearization

_DRIVEN = 1e-3  # of what the other states' sizes do to a state in a reset


class Stop(NamedTuple):
    """A state ``x`` at the group's instant, with the input ``u`` and its rate, and the ``flow``."""

    model: ModeModel
    x: Array
    u: Array
    input_rate: Array
    flow: Array

    @property
    def mode(self) -> Mode:
        return self.model.mode

    @property
    def velocity(self) -> Array:
        """Of (t, x, u)."""
        return np.r_[1.0, self.flow, self.input_rate]


@lru_cache(256)
def by_name(wanted: tuple[str, ...], given: tuple[str, ...]) -> Array:
    """The matrix that picks the ``wanted`` signals; one that is not ``given`` is zero."""
    same = [[a == b for b in given] for a in wanted]
    picks = np.array(same, float).reshape(len(wanted), len(given))
    picks.flags.writeable = False
    return picks


def positions_of(model: ModeModel) -> Mask:
    """The states whose rate is another state."""
    states = model.x.elements()
    return np.array([any(ca.is_equal(f, v) for v in states) for f in model.flow.elements()])


def rates_of(model: ModeModel) -> Mask:
    """The states that are another's rate."""
    rates = model.flow.elements()
    return np.array([any(ca.is_equal(v, f) for f in rates) for v in model.x.elements()])


class StateSizes:
    """By name: how far each state moves, along the trajectory or in the impacts so far.

    A flat landing never tilts. So a state that no impact changes also gets the size to which the
    change of its rate would take it in the ``duration`` of the arcs around the group.
    """

    def __init__(self, trajectory: Trajectory, modes: Sequence[Mode], duration: float) -> None:
        self.duration = duration
        self._moves: dict[str, float] = {}
        self._errors: dict[str, float] = {}
        self._magnitudes: dict[str, float] = {}
        self._positions: dict[ModeModel, Mask] = {}
        for mode in modes:
            sizes, names = motion_sizes(trajectory, mode), mode.state_names + mode.input_names
            self._moves.update(zip(names, sizes.moves.tolist()))
            self._errors.update(zip(names, sizes.errors.tolist()))
            self._magnitudes.update(zip(names, sizes.magnitudes.tolist()))

    def moves(self, names: Sequence[str]) -> Array:
        return _read(self._moves, names)

    def errors(self, names: Sequence[str]) -> Array:
        """How far off the trajectory itself may be."""
        return _read(self._errors, names)

    def scales(self, names: Sequence[str]) -> Array:
        """Positive, also for a signal that nothing moves."""
        return first_positive(self.moves(names), _read(self._magnitudes, names))

    def widen(self, before: Stop, after: Stop, linear: JumpLinearization) -> None:
        names, earlier = after.mode.state_names, before.mode.state_names
        pick = by_name(names, earlier)
        jump = finite_magnitudes(after.x - pick @ before.x)
        bend = finite_magnitudes(after.flow - pick @ before.flow) * self.duration
        if after.model not in self._positions:
            self._positions[after.model] = positions_of(after.model)
        moves = np.maximum(self.moves(names), np.where(self._positions[after.model], bend, 0.0))
        moves = np.maximum(moves, jump)
        drivers = np.maximum(self.moves(earlier), pick.T @ moves)
        driven = _DRIVEN * finite_magnitudes(linear.reset[:, : len(earlier)]) @ drivers
        self._moves.update(zip(names, np.maximum(moves, driven).tolist()))


def _read(table: dict[str, float], names: Sequence[str]) -> Array:
    return np.array([table.get(name, 0.0) for name in names])
