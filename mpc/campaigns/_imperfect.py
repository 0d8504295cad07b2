"""The tracker behind noisy sensors, a slow actuator and a slow contact sensor."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hybrid_models import HybridSystem, Mode, SimulationError
from hybrid_models.core.arrays import Array
from hybrid_models.core.kernels import Native
from hybrid_models.core.opaque import has_failed
from hybrid_models.simulation import AccumulatedName
from hybrid_models.system import (
    Unmatched,
    Wiring,
    bound_model,
    held_input,
    is_commanded,
    wire,
    wire_inputs,
    wire_states,
)
from hybrid_models.wiring import counterpart, in_signals_of

from ..tracker import Tracker

_INSTANT = 1e-9  # seconds


class Rig(NamedTuple):
    """What stands between tracker and plant. ``noise`` goes by state, and ``falls`` by mode."""

    first_mode: Mode
    noise: Mapping[str, float]
    delay: float
    late_detection: float
    falls: Mapping[str, Native | None]  # the plant has fallen where an entry is at most zero


class Imperfect:
    """A controller for one trial, which it ends with an error once the plant has fallen."""

    def __init__(
        self, tracker: Tracker, rig: Rig, plant: HybridSystem, random: np.random.Generator
    ) -> None:
        self._inner, self._rig, self._plant, self._random = tracker, rig, plant, random
        self.dt, self.input_limits = tracker.dt, tracker.input_limits
        self.reference, self.restarts_clock = tracker.reference, tracker.restarts_clock

    @property
    def arc(self) -> int:
        return self._inner.arc

    def reset(self, t: float, arc: int | None = None) -> None:
        self._inner.reset(t, arc)
        self._enter(self._rig.first_mode)
        self._reports: deque[tuple[float, str]] = deque()
        self._inputs: deque[tuple[float, Array]] = deque()

        self._has_new_inputs = False

    def _enter(self, mode: Mode) -> None:
        """``_model`` is the plant's mode as the tracker's system declares it."""
        self._mode = mode
        self._model = counterpart(self._plant, mode, self.reference.system) or mode
        self._wiring = wire(mode, self._model, "the tracker")
        noise = [self._rig.noise.get(name, 0.0) for name in mode.state_names]
        self._noise = self._wiring.model_state(np.array(noise))

    def on_jump(self, t: float, name: str) -> None:
        jump, before = self._plant.jump(name), self._mode
        self._enter(jump.rest if jump.rest and isinstance(name, AccumulatedName) else jump.target)
        if set(before.input_names).isdisjoint(self._mode.input_names):
            self._inputs.clear()
        elif before.input_names != self._mode.input_names:
            self._inputs = deque(
                (due, held_input(before, self._mode, u, math.nan)) for due, u in self._inputs
            )
            self._has_new_inputs = True
        if is_commanded(jump):  # the tracker asked for it, so no sensor has to notice
            self._inner.on_jump(t, name)
        else:
            self._reports.append((t + self._rig.late_detection, name))

    def next_command(self) -> tuple[float, str] | None:
        return self._inner.next_command()

    @in_signals_of(lambda imperfect, plant, mode: mode)
    def step(self, t: float, x: Array) -> Array:
        u, falls = self._input(t, x), self._rig.falls[self._mode.name]
        if falls is not None:
            margins = falls(t, x, u, bound_model(self._plant).p)[0]
            if (margins <= 0).any():
                raise SimulationError(f"The plant has fallen by t = {t:.6g}.")
            if has_failed() and np.isnan(margins).any():
                raise SimulationError(f"falls_when has no value at t = {t:.6g}.")
        return u

    def _input(self, t: float, x: Array) -> Array:
        while self._reports and self._reports[0][0] <= t + _INSTANT:
            self._inner.on_jump(t, self._reports.popleft()[1])
        model, believed = self._model, self._inner.mode
        if self._reports and set(believed.state_names) != set(model.state_names):
            return np.zeros(self._mode.nu)  # the tracker still expects another mode's measurements
        x = self._wiring.model_state(x)
        if self._noise.any():
            x = x + self._noise * self._random.standard_normal(len(x))
        u = self._inner.step(t, x) if believed is model else self._step_in(believed, t, x)
        u = self._wiring.plant_input(u)
        if self._has_new_inputs:  # nothing is on its way to those, as at the start
            self._inputs = deque(
                (due, np.where(np.isnan(sent), u, sent)) for due, sent in self._inputs
            )
            self._has_new_inputs = False
        self._inputs.append((t + self._rig.delay, u))
        while len(self._inputs) > 1 and self._inputs[1][0] <= t + _INSTANT:
            self._inputs.popleft()
        return self._inputs[0][1]

    def _step_in(self, believed: Mode, t: float, x: Array) -> Array:
        """The input from a tracker that takes the plant to be in another mode."""
        model = self._model
        u = self._inner.step(t, Wiring(wire_states(model, believed, "the tracker")).model_state(x))
        try:
            return Wiring(inputs=wire_inputs(model, believed, "the tracker")).plant_input(u)
        except Unmatched:
            return held_input(believed, model, u)
