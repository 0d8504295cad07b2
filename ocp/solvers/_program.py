"""A sparse nonlinear program put together from elements.

One vector w holds the variables and the constants alike, so a new parameter value or initial
state is a change of numbers, not of structure. It also holds linear combinations of its other
entries, such as a polynomial's value between its nodes.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from hybrid_models.core.arrays import Array, Indices, Mask

Pattern: TypeAlias = tuple[Indices, Indices]  # the row and the column of each nonzero
Reuse: TypeAlias = tuple[Array, ...]
Structure: TypeAlias = tuple[int, int, list[int], list[int]]  # height, width, columns' starts, rows
_Number = TypeVar("_Number", bound=np.generic)


class Bounds(NamedTuple):
    low: Array
    high: Array

    def excess(self, values: Array) -> Array:
        """How far each value is beyond its bounds; infinitely far if it is NaN."""
        with np.errstate(all="ignore"):
            beyond = np.maximum(self.low - values, values - self.high)
        return np.nan_to_num(beyond, nan=np.inf, posinf=np.inf)

    def without(self, entries: Sequence[int]) -> Bounds:
        low, high = self.low.copy(), self.high.copy()
        low[entries], high[entries] = -np.inf, np.inf
        return Bounds(low, high)


class Combinations(NamedTuple):
    """A term per entry, in the order of the targets: w[target] = Σ weight · w[source]."""

    targets: Indices
    sources: Indices
    weights: Array

    def fill(self, w: Array) -> None:
        if len(self.targets):
            w[self.targets] = summed(self.targets, self.weights * w[self.sources], len(w))[
                self.targets
            ]


class Fidelity(IntEnum):
    """Of the derivatives of a costly element. Any other has its exact ones at every level."""

    SKETCH = 0  # as the next, with a Jacobian that is right only to the second order in a step
    GAUSS_NEWTON = 1  # the Hessian is the cost's alone
    EXACT = 2


class Derivatives(Protocol):
    """Those of an element."""

    @property
    def hessian_pattern(self) -> Pattern: ...

    def jacobian(self, y: Array, d: Array, reuse: Reuse) -> tuple[Array, Reuse]:
        """The Jacobian's nonzeros, and whatever ``hessian`` can reuse."""

    def hessian(self, y: Array, d: Array, weights: Array, reuse: Reuse) -> Array:
        """The nonzeros of the Hessian of weights · outputs."""


class Element(Derivatives, Protocol):
    """A function of variables y and constants d: ``rows`` constraint values, then a cost."""

    rows: int
    jacobian_pattern: Pattern

    def derivatives(self, fidelity: Fidelity) -> Derivatives:
        """The element itself, unless it has approximations that are far cheaper."""

    def values(self, y: Array, d: Array) -> tuple[Array, Reuse]:
        """The outputs, and whatever ``jacobian`` can reuse."""


@dataclass(frozen=True, eq=False)
class Block:
    """An element applied at several points, whose arguments are entries of w, a row per point."""

    element: Element
    y: Indices
    d: Indices
    low: Array  # (points, rows)
    high: Array
    sizes: Array  # how large a change of each row is
    texts: Sequence[str]  # per row, in the user's words
    phase: int
    fractions: Array  # per point, how far through the phase
    junction: int | None = None  # for blocks at a phase's end: which meeting of two phases
    least_sizes: Array | None = None  # per row, if it is smaller than ``sizes`` near its bound
    spare: Mask | None = None  # per row: of equalities that imply each other, these are left out
    defines: Indices | None = None  # per point and row: the entry of w that it solves for, or −1

    def sizes_at(self, w: Array) -> Array:
        """Such a row is as large as its value, for a solve that stays near w."""
        if self.least_sizes is None:
            return self.sizes
        values = self.element.values(w[self.y], w[self.d])[0][:, :-1]
        return np.clip(np.nan_to_num(np.abs(values)), self.least_sizes, self.sizes)


def row_numbers(blocks: Sequence[Block]) -> list[Indices]:
    """Where each block's rows stand in the program, shape (points, rows)."""
    firsts = np.cumsum([0] + [block.low.size for block in blocks])
    return [first + np.arange(b.low.size).reshape(b.low.shape) for b, first in zip(blocks, firsts)]


def row_bounds(blocks: Sequence[Block]) -> Bounds:
    return Bounds(flat([block.low for block in blocks]), flat([block.high for block in blocks]))


def row_sizes(blocks: Sequence[Block]) -> Array:
    return flat([block.sizes for block in blocks])


class _Terms:
    """Each entry of w as a weighted sum of the free ones: no term, itself, or a combination."""

    def __init__(self, is_free: Mask, combinations: Combinations) -> None:
        free = np.flatnonzero(is_free)
        targets, sources, weights = (part[is_free[combinations.sources]] for part in combinations)
        owners = np.concatenate([free, targets])
        order = np.argsort(owners, kind="stable")
        self._counts = np.bincount(owners, minlength=len(is_free))
        self._ends = np.cumsum(self._counts)
        self._columns = (np.cumsum(is_free) - 1)[np.concatenate([free, sources])][order]
        self._weights = np.concatenate([np.ones(len(free)), weights])[order]

    def of(self, entries: Indices) -> tuple[Indices, Indices, Array]:
        """For each term of these: which of them it belongs to, its variable and its weight."""
        counts = self._counts[entries]
        owners = np.repeat(np.arange(len(entries)), counts)
        places = np.arange(len(owners)) + (self._ends[entries] - np.cumsum(counts))[owners]
        return owners, self._columns[places], self._weights[places]


class _Group:
    """All the blocks that share an element, evaluated in one call."""

    def __init__(self, members: Sequence[tuple[Block, Indices]], cost_row: int) -> None:
        blocks, numbers = zip(*members)
        self.element: Element = blocks[0].element
        self.y, self.d = np.vstack([b.y for b in blocks]), np.vstack([b.d for b in blocks])
        rows = np.vstack(numbers)
        self.outputs = np.column_stack([rows, np.full(len(rows), cost_row)])


class Program:
    """Constraint rows, with the cost as one more row below them: the structure, with no numbers."""

    def __init__(self, blocks: Sequence[Block], is_free: Mask, combinations: Combinations) -> None:
        self.free, self.combinations = np.flatnonzero(is_free), combinations
        self.rows = sum(block.low.size for block in blocks)
        by_element: dict[int, list[tuple[Block, Indices]]] = {}
        for block, numbers in zip(blocks, row_numbers(blocks)):
            by_element.setdefault(id(block.element), []).append((block, numbers))
        self.groups = groups = [_Group(members, self.rows) for members in by_element.values()]
        self.outputs = np.concatenate([group.outputs.ravel() for group in groups])

        self._terms = terms = _Terms(is_free, combinations)
        size = len(self.free)
        entries = flat([g.y[:, g.element.jacobian_pattern[1]] for g in groups])
        origins, columns, weights = terms.of(entries)
        rows = flat([g.outputs[:, g.element.jacobian_pattern[0]] for g in groups])[origins]
        self.jacobian, self.gradient = (
            Sparse(origins[own], weights[own], rows[own], columns[own], (height, size))
            for own, height in ((rows < self.rows, self.rows), (rows == self.rows, self.rows + 1))
        )

    @cached_property
    def hessian(self) -> Sparse:
        return self._hessian([group.element for group in self.groups])

    @cached_property
    def gauss_newton(self) -> Sparse:
        return self._hessian([g.element.derivatives(Fidelity.GAUSS_NEWTON) for g in self.groups])

    @cached_property
    def is_costly(self) -> bool:
        """Whether the exact derivatives are worth doing without."""
        return any(g.element.derivatives(Fidelity.SKETCH) is not g.element for g in self.groups)

    def _hessian(self, parts: Sequence[Derivatives]) -> Sparse:
        terms, patterns = self._terms, [part.hessian_pattern for part in parts]
        first, second = (
            flat([g.y[:, pattern[k]] for g, pattern in zip(self.groups, patterns)]) for k in (0, 1)
        )
        origins, rows, row_weights = terms.of(first)
        pairs, columns, column_weights = terms.of(second[origins])
        origins, rows, weights = origins[pairs], rows[pairs], row_weights[pairs] * column_weights
        # A mixed term stands for two, and a pair off the diagonal is met from both sides.
        mixed = [np.tile(np.not_equal(*own), len(g.y)) for g, own in zip(self.groups, patterns)]
        weights *= (1.0 + flat(mixed)[origins]) / (1.0 + (rows != columns))
        upper = np.minimum(rows, columns), np.maximum(rows, columns)
        return Sparse(origins, weights, *upper, (len(self.free), len(self.free)))


class Sparse:
    """A matrix whose nonzeros, at ``rows`` and ``columns``, are weighted sums of given numbers."""

    def __init__(
        self,
        origins: Indices,
        weights: Array,
        rows: Indices,
        columns: Indices,
        shape: tuple[int, int],
    ) -> None:
        self._origins, self._weights, self.shape = origins, weights, shape
        unique, self._slots = np.unique(columns * (shape[0] + 1) + rows, return_inverse=True)
        self.columns, self.rows = np.divmod(unique, shape[0] + 1)
        self._picked: Indices | None = None  # where each nonzero is just one of the numbers
        if len(unique) == len(origins) and (weights == 1).all():
            self._picked = origins[np.argsort(self._slots)]

    @property
    def structure(self) -> Structure:
        starts = np.searchsorted(self.columns, np.arange(self.shape[1] + 1))
        return *self.shape, starts.tolist(), self.rows.tolist()

    def gather(self, numbers: Array) -> Array:
        if self._picked is not None:
            return numbers.take(self._picked)
        return summed(self._slots, numbers[self._origins] * self._weights, len(self.rows))


def summed(places: Indices, values: Array, size: int) -> Array:
    """``size`` zeros, with each of ``values`` added at its place."""
    return np.bincount(places, values, size).astype(float, copy=False)


def flat(arrays: Sequence[NDArray[_Number]]) -> NDArray[_Number]:
    return np.concatenate([array.ravel() for array in arrays])
