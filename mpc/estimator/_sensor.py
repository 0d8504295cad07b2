"""What the filter measures in one mode."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import casadi as ca
import numpy as np

from hybrid_models import ArgumentError, HybridSystem, Mode, SimulationError
from hybrid_models.core.arrays import Array
from hybrid_models.core.expressions import Expression, Formula, Symbolic
from hybrid_models.core.kernels import Native
from hybrid_models.errors import ArgumentTypeError
from hybrid_models.system import bound_model
from ocp.weights import ByMode

from ._covariance import deviations

Angles: TypeAlias = int | Expression | Sequence[int | Expression] | None


class Sensor:
    """A mode's measurements y = h(t, x, u), the covariance of their ``noise``, and the indices of
    those that are ``angles``. Sensors with the same ``text`` measure the same things."""

    def __init__(
        self, system: HybridSystem, mode: Mode, formula: Formula, noise: Array, angles: list[int]
    ) -> None:
        self._arguments = system, mode, formula, noise, angles
        self.labels, self.text, self._angles = labels(formula.size), _texts(formula), angles
        model, self._p = bound_model(system).mode(mode), bound_model(system).p
        values = model.bind(formula)
        self._kernel: Native = model.native(ca.horzcat(values, ca.jacobian(values, model.x)))
        sizes = deviations(noise)
        mixing = np.linalg.cholesky(noise / sizes / sizes[:, None])
        self._colouring, self._whitening = sizes[:, None] * mixing, np.linalg.inv(mixing) / sizes

    def _read(self, t: float, x: Array, u: Array) -> Array:
        """h and C = ∂h/∂x, side by side."""
        return self._kernel(t, x, u, self._p)[0].reshape(len(self.labels), 1 + len(x))

    def compare(self, y: Array, t: float, x: Array, u: Array) -> tuple[Array, Array]:
        """C and y − h, both in units in which the noise's covariance is the identity."""
        table = self._read(t, x, u)
        if not np.isfinite(table).all():
            raise SimulationError(
                f"The measurements or their derivatives are not finite at t = {t:.6g}."
            )
        return self._whitening @ table[:, 1:], self._whitening @ self._wrapped(y - table[:, 0])

    def draw(self, t: float, x: Array, u: Array, random: np.random.Generator) -> Array:
        """A noisy reading of the state."""
        noise = self._colouring @ random.standard_normal(len(self.labels))
        return self._wrapped(self._read(t, x, u)[:, 0] + noise)

    def _wrapped(self, values: Array) -> Array:
        if self._angles:
            values[self._angles] -= 2 * np.pi * np.round(values[self._angles] / (2 * np.pi))
        return values

    def __reduce__(self) -> tuple[type[Sensor], tuple[object, ...]]:
        return Sensor, self._arguments  # a kernel cannot be pickled


def labels(count: int) -> list[str]:
    return [f"measurement {i}" for i in range(count)]


def read_angles(
    given: ByMode[Angles], system: HybridSystem, measured: Mapping[str, Formula]
) -> dict[str, list[int]]:
    """By mode name, the indices of the measurements that wrap. A dict may leave modes out."""
    if isinstance(given, Mapping):
        shares = [([system.mode(mode).name], value) for mode, value in given.items()]
    else:
        shares = [(list(measured), given)]
    found: dict[str, set[int]] = {mode: set() for mode in measured}
    for modes, value in shares:
        for item in _items(value):
            if isinstance(item, Symbolic):
                for mode, index in _places(item, {mode: measured[mode] for mode in modes}):
                    found[mode].add(index)
            else:
                for mode in modes:
                    found[mode].add(_as_index(item, mode, measured[mode].size))
    return {mode: sorted(indices) for mode, indices in found.items()}


def _items(value: object) -> list[object]:
    if isinstance(value, np.ndarray):
        return value.ravel().tolist()
    if isinstance(value, (list, tuple, range, set, frozenset)):
        return list(value)
    return [] if value is None else [value]


def _as_index(item: object, mode: str, count: int) -> int:
    if isinstance(item, bool) or not isinstance(item, (int, np.integer)):
        raise ArgumentTypeError(
            "angles must list measurements by their index, such as [1], or by their expression, "
            f"but has {item!r:.80}."
        )
    if not 0 <= item < count:
        raise ArgumentError(
            f"angles has the index {item}, but mode {mode!r} has {count} measurements, counted "
            "from 0. Modes may have their own angles: give a dict by mode name."
        )
    return int(item)


def _places(angles: Symbolic, measured: Mapping[str, Formula]) -> list[tuple[str, int]]:
    """Each mode and index at which one of these expressions is measured."""
    known = [
        (mode, index, text)
        for mode, formula in measured.items()
        for index, text in enumerate(_texts(formula))
    ]
    wanted = _texts(Formula(angles, "angles"))
    if strays := set(wanted) - {text for _, _, text in known}:
        raise ArgumentError(
            f"angles has {min(strays):.80}, which is not among the measurements of mode "
            f"{' or '.join(map(repr, measured))}. Write it as it stands there, or give its index."
        )
    return [(mode, index) for mode, index, text in known if text in wanted]


def _texts(formula: Formula) -> list[str]:
    return [str(ca.cse(entry)) for entry in formula.sx.elements()]
