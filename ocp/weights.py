"""The weights Q, R and Qf as users may give them: scalar, diagonal, matrix, function, by mode."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from hybrid_models import ArgumentError, HybridSystem, Mode
from hybrid_models.core.arrays import Array
from hybrid_models.core.checks import as_array
from hybrid_models.core.expressions import Expression
from hybrid_models.core.integrators import MatrixFunction

T = TypeVar("T")
ByMode: TypeAlias = T | Mapping[str, T] | Mapping[Mode, T]
Varying: TypeAlias = ArrayLike | Callable[[float], ArrayLike]  # a constant, or a function of time

Setting = TypeVar("Setting", Varying, Expression)

_ROUNDING = 1e-12


def for_mode(given: ByMode[Setting], system: HybridSystem, mode: Mode, what: str) -> Setting:
    if not isinstance(given, Mapping):
        return given
    by_name = {system.mode(key).name: value for key, value in given.items()}
    if mode.name not in by_name:
        raise ArgumentError(f"{what} has no entry for mode {mode.name!r}.")
    return by_name[mode.name]


def as_weight(value: object, names: Sequence[str], what: str, definite: bool = False) -> Array:
    """A symmetric matrix with a row per name, positive semidefinite or ``definite``."""
    array, size = as_array(value, what), len(names)
    if not np.isfinite(array).all():
        raise ArgumentError(f"{what} must be finite.")
    if array.ndim == 0 or array.shape in ((size,), (size, 1)):
        array = np.eye(size) * array.ravel() if array.ndim else np.eye(size) * array
    if array.shape != (size, size):
        raise ArgumentError(
            f"{what} has shape {array.shape}, but must be a number, {size} diagonal entries "
            f"({', '.join(names)}) or a {size} by {size} matrix. Modes may have their own: "
            "give a dict by mode name."
        )
    if np.abs(array - array.T).max(initial=0) > 1e-8 * np.abs(array).max(initial=0):
        raise ArgumentError(f"{what} must be symmetric.")
    array = (array + array.T) / 2
    values = np.linalg.eigvalsh(array)
    if size and (
        values[0] <= 1e-15 * values[-1] if definite else values[0] < -_ROUNDING * values[-1]
    ):
        kind = "definite" if definite else "semidefinite"
        raise ArgumentError(f"{what} must be positive {kind}, but has eigenvalue {values[0]:.3g}.")
    return array


class Weight:
    """Q or R in one mode, as a function of many times."""

    def __init__(
        self, given: ByMode[Varying], system: HybridSystem, mode: Mode, letter: str
    ) -> None:
        self._names = mode.input_names if letter == "R" else mode.state_names
        self._what, self._definite = f"{letter} in mode {mode.name!r}", letter == "R"
        value: Varying = for_mode(given, system, mode, letter) if self._names else 1.0
        self._function = value if callable(value) else None
        if self._function is None:
            self._constant = as_weight(value, self._names, self._what, self._definite)

    def __call__(self, times: Array) -> Array:
        if self._function is None:
            return np.broadcast_to(self._constant, (len(times), *self._constant.shape))
        return np.array(
            [
                as_weight(
                    self._function(t), self._names, f"{self._what} at t = {t:.6g}", self._definite
                )
                for t in times.tolist()
            ]
        )


def joined(Q: Weight, R: Weight) -> MatrixFunction:
    """diag(Q, R), the weight of [z; v]."""

    def weight(times: Array) -> Array:
        states, inputs = Q(times), R(times)
        nx, size = states.shape[1], states.shape[1] + inputs.shape[1]
        both = np.zeros((len(times), size, size))
        both[:, :nx, :nx], both[:, nx:, nx:] = states, inputs
        return both

    return weight
