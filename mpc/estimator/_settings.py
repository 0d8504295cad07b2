"""What a user has set for each mode of the filter."""

from __future__ import annotations

from collections.abc import Mapping
from typing import cast

from numpy.typing import ArrayLike

from hybrid_models import HybridSystem, Mode
from hybrid_models.core.arrays import Array
from hybrid_models.core.expressions import Expression, Formula
from ocp.weights import ByMode, as_weight, for_mode

from ._sensor import Angles, Sensor, labels, read_angles


class ModeSettings:
    """``checked`` names the modes to read at once: all, or ``on_contacts`` the ``first`` and those
    that a dict names. It holds no expression as it was given, and so can be pickled."""

    def __init__(
        self,
        system: HybridSystem,
        measurements: ByMode[Expression],
        noise: ByMode[ArrayLike],
        process_noise: ByMode[ArrayLike],
        angles: ByMode[Angles],
        first: Mode,
        on_contacts: bool,
    ) -> None:
        self._system, self._noise, self._process_noise = system, noise, process_noise
        self._measurements: ByMode[Formula]
        if isinstance(measurements, Mapping):
            self._measurements = {
                system.mode(k).name: Formula(v, "measurements") for k, v in measurements.items()
            }
        else:
            self._measurements = Formula(measurements, "measurements")
        named = [k for each in (measurements, angles) if isinstance(each, Mapping) for k in each]
        modes = [first, *map(system.mode, named)] if on_contacts else system.modes
        self.checked = list(dict.fromkeys(mode.name for mode in modes))
        self._angles = read_angles(angles, system, {n: self._measured(n) for n in self.checked})
        self._other_angles = [] if isinstance(angles, Mapping) else self._angles[first.name]

    def _measured(self, name: str) -> Formula:
        given, mode = self._measurements, self._system.mode(name)
        return cast(Formula, for_mode(given, self._system, mode, "measurements"))

    def sensor(self, name: str) -> Sensor:
        mode, formula = self._system.mode(name), self._measured(name)
        given = for_mode(self._noise, self._system, mode, "noise")
        covariance = as_weight(given, labels(formula.size), "noise", definite=True)
        angles = self._angles.get(name, self._other_angles)
        return Sensor(self._system, mode, formula, covariance, angles)

    def growth(self, name: str) -> Array:
        """The process noise."""
        mode = self._system.mode(name)
        given = for_mode(self._process_noise, self._system, mode, "process_noise")
        return as_weight(given, mode.state_names, "process_noise")
