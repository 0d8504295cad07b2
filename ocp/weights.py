"""The weights Q, R and Qf as users may give them: scalar, diagonal, matrix, function, by mode."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from hybrid_models import ArgumentError, HybridSystem, Mode, Reference
from hybrid_models.core.arrays import Array
from hybrid_models.core.checks import as_array
from hybrid_models.core.expressions import Expression
from hybrid_models.reference import ExtendedArc

from .varying import find_breaks, within_period

T = TypeVar("T")
ByMode: TypeAlias = T | Mapping[str, T] | Mapping[Mode, T]
Varying: TypeAlias = ArrayLike | Callable[[float], ArrayLike]  # a constant, or a function of time

Setting = TypeVar("Setting", Varying, Expression)

# Of a weight that is scaled to a diagonal of ones, which is the same in any units:
_ASYMMETRY = 1e-8
_NEGATIVE = 1e-12  # of the largest eigenvalue
_SINGULAR = 1e-15  # likewise

_NOISE = 1e-12  # of a computed matrix's norm
_GROSS = 1e-4  # a negative eigenvalue, on a diagonal of ones, that was meant and not computed
_ALIKE = 1e4  # entries that are all rounding differ by less than this factor


def for_mode(given: ByMode[Setting], system: HybridSystem, mode: Mode, what: str) -> Setting:
    if not isinstance(given, Mapping):
        return given
    by_name = {system.mode(key).name: value for key, value in given.items()}
    if mode.name not in by_name:
        raise ArgumentError(f"{what} has no entry for mode {mode.name!r}.")
    return by_name[mode.name]


def as_weight(value: object, names: Sequence[str], what: str, definite: bool = False) -> Array:
    """A symmetric matrix with a row per name, positive semidefinite or ``definite``."""
    return _checked(_as_matrix(value, names, what)[None], names, lambda _: what, definite)[0]


def weight_sizes(weights: Array) -> Array:
    """√(W_ii W_jj), which bounds entry (i, j) of a semidefinite W and has its unit."""
    roots = np.sqrt(np.abs(np.diagonal(weights, axis1=-2, axis2=-1)))
    return roots[..., :, None] * roots[..., None, :]


def _as_matrix(value: object, names: Sequence[str], what: str) -> Array:
    array, size = as_array(value, what), len(names)
    if array.ndim == 0 or array.shape in ((size,), (size, 1)):
        return np.diag(array.ravel() if array.ndim else np.full(size, array))
    if array.shape != (size, size):
        raise ArgumentError(
            f"{what} has shape {array.shape}, but must be a number, {size} diagonal entries "
            f"({', '.join(names)}) or a {size} by {size} matrix. Modes may have their own: "
            "give a dict by mode name."
        )
    return array


def _checked(
    stack: Array, names: Sequence[str], what: Callable[[int], str], definite: bool
) -> Array:
    """The symmetric parts of a stack of weights. ``what`` names one by its place in the stack."""
    if not stack.size:
        return stack
    if (bad := ~np.isfinite(stack)).any():
        raise ArgumentError(f"{what(np.argwhere(bad)[0, 0])} must be finite.")
    try:
        return _judged(stack, names, what, definite)
    except ArgumentError:
        if definite:
            raise
    # A computed matrix, such as a P of low rank, may be wrong by the rounding of its largest entry.
    mended = [_without_rounding(matrix) for matrix in stack]
    stack = np.array([given if new is None else new for given, new in zip(stack, mended)])
    return _judged(stack, names, what, definite)


def _judged(
    stack: Array, names: Sequence[str], what: Callable[[int], str], definite: bool
) -> Array:
    """By rules that are the same in any units."""
    rule = "must be positive " + ("definite" if definite else "semidefinite")
    diagonals, sizes = np.diagonal(stack, axis1=1, axis2=2), weight_sizes(stack)
    if (bad := diagonals <= 0 if definite else diagonals < 0).any():
        k, i = np.argwhere(bad)[0]
        raise ArgumentError(f"{what(k)} {rule}, but has {diagonals[k, i]:.3g} for {names[i]}.")
    mirrored = stack.transpose(0, 2, 1)
    if (bad := np.abs(stack - mirrored) > _ASYMMETRY * np.maximum(sizes, np.abs(stack))).any():
        raise ArgumentError(f"{what(np.argwhere(bad)[0, 0])} must be symmetric.")
    stack = (stack + mirrored) / 2
    if (bad := np.abs(stack) > 2 * sizes).any():
        k, i, j = np.argwhere(bad)[0]
        raise ArgumentError(
            f"{what(k)} {rule}, but its entry for {names[i]} and {names[j]}, {stack[k, i, j]:.3g}, "
            "is too large for their entries on the diagonal."
        )
    values = np.linalg.eigvalsh(stack / np.where(sizes > 0, sizes, 1.0))
    least, most = values[:, 0], values[:, -1]
    if (bad := least <= _SINGULAR * most if definite else least < -_NEGATIVE * most).any():
        k = np.argmax(bad)
        raise ArgumentError(
            f"{what(int(k))} {rule}, but scaled to a diagonal of ones it has eigenvalue "
            f"{least[k]:.3g}."
        )
    return stack


def _without_rounding(matrix: Array) -> Array | None:
    """The semidefinite matrix that this is but for the rounding of its largest entry, if any.

    It is rebuilt from Cholesky factors, heaviest state first, so that a faint weight is kept.
    """
    if not (matrix - np.diag(matrix.diagonal())).any():
        return None  # a diagonal was typed, not computed
    rest, rounding = (matrix + matrix.T) / 2, _NOISE * np.linalg.norm(matrix, 2)
    if np.abs(matrix - rest).max() > rounding or np.linalg.eigvalsh(rest)[0] < -rounding:
        return None
    if _wrong_as_written(matrix, rounding):
        return None
    rebuilt = np.zeros_like(rest)
    while rest.diagonal().max() > 0:
        k = np.argmax(rest.diagonal())
        root = np.sqrt(rest[k, k])
        factor = np.clip(rest[k] / root, -root, root)  # only rounding exceeds the pivot
        rebuilt += np.outer(factor, factor)
        rest -= np.outer(factor, factor)
        rest[k, k] = 0.0
    return rebuilt


def _wrong_as_written(matrix: Array, rounding: float) -> bool:
    """Whether its fault is small only because of its units. Rounding would have left a trace: a
    lack of symmetry, or a faint row whose entries are all of one size."""
    diagonal = matrix.diagonal()
    ties = np.abs(matrix[diagonal > _ALIKE * rounding]).max(axis=0, initial=0.0)
    noise = (diagonal <= rounding) & (ties > 0) & (ties <= _ALIKE * diagonal)
    written = matrix[np.ix_(*[(diagonal > 0) & ~noise] * 2)]
    scaled = written / weight_sizes(written)
    is_symmetric = np.allclose(scaled, scaled.T, rtol=_NOISE, atol=_NOISE)
    return is_symmetric and bool((np.linalg.eigvalsh(scaled) < -_GROSS).any())


class Weight:
    """Q or R in one mode, as a function of many times."""

    def __init__(
        self, given: ByMode[Varying], reference: Reference, mode: Mode, letter: str
    ) -> None:
        self._names = mode.input_names if letter == "R" else mode.state_names
        self.what, self._definite = f"{letter} in mode {mode.name!r}", letter == "R"
        value: Varying = for_mode(given, reference.system, mode, letter) if self._names else 1.0
        self._reference, self._function = reference, value if callable(value) else None
        self.varies = self._function is not None
        if not self.varies:
            self._constant = as_weight(value, self._names, self.what, self._definite)

    def __call__(self, times: Array) -> Array:
        if self._function is None:
            return np.broadcast_to(self._constant, (len(times), *self._constant.shape))
        asked = within_period(self._reference, times).tolist()

        def what(k: int) -> str:
            return f"{self.what} at t = {asked[k]:.6g}"

        stack = np.empty((len(asked), len(self._names), len(self._names)))
        for k, t in enumerate(asked):
            stack[k] = _as_matrix(self._function(t), self._names, what(k))
        return _checked(stack, self._names, what, self._definite)


class ArcWeights:
    """``Q`` and ``R`` along one arc. Between their ``breaks``, which count from the arc's start,
    both are smooth."""

    def __init__(
        self,
        Q: ByMode[Varying],
        R: ByMode[Varying],
        reference: Reference,
        arc: ExtendedArc,
        dt: float | None,
    ) -> None:
        self.Q, self.R = Weight(Q, reference, arc.mode, "Q"), Weight(R, reference, arc.mode, "R")
        found = [
            find_breaks(w, arc, dt, w.what, weight_sizes) for w in (self.Q, self.R) if w.varies
        ]
        self.varies = bool(found)
        self.breaks: Array = np.concatenate([np.zeros(0), *found])

    def __call__(self, times: Array) -> Array:
        """diag(Q, R), the weight of [z; v]."""
        states, inputs = self.Q(times), self.R(times)
        nx, size = states.shape[1], states.shape[1] + inputs.shape[1]
        both = np.zeros((len(times), size, size))
        both[:, :nx, :nx], both[:, nx:, nx:] = states, inputs
        return both
