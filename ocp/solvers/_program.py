"""A sparse nonlinear program put together from elements.

One vector w holds the variables and the constants alike, so a new parameter value or initial
state is a change of numbers, not of structure.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol, TypeAlias, TypeVar, cast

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


class Element(Protocol):
    """A function of variables y and constants d: ``rows`` constraint values, then a cost."""

    rows: int
    jacobian_pattern: Pattern
    hessian_pattern: Pattern

    def values(self, y: Array, d: Array) -> tuple[Array, Reuse]:
        """The outputs, and whatever ``jacobian`` can reuse."""

    def jacobian(self, y: Array, d: Array, reuse: Reuse) -> tuple[Array, Reuse]:
        """The Jacobian's nonzeros, and whatever ``hessian`` can reuse."""

    def hessian(self, y: Array, d: Array, weights: Array, reuse: Reuse) -> Array:
        """The nonzeros of the Hessian of weights · outputs."""


@dataclass(frozen=True, eq=False)
class Block:
    """An element applied at several points, whose arguments are entries of w, a row per point."""

    element: Element
    y: Indices
    d: Indices
    low: Array  # (points, rows)
    high: Array
    texts: Sequence[str]  # per row, in the user's words
    phase: int
    fractions: Array  # per point, how far through the phase
    junction: int | None = None  # for blocks at a phase's end: which meeting of two phases


def row_numbers(blocks: Sequence[Block]) -> list[Indices]:
    """Where each block's rows stand in the program, shape (points, rows)."""
    firsts = np.cumsum([0] + [block.low.size for block in blocks])
    return [first + np.arange(b.low.size).reshape(b.low.shape) for b, first in zip(blocks, firsts)]


def row_bounds(blocks: Sequence[Block]) -> Bounds:
    return Bounds(_flat([block.low for block in blocks]), _flat([block.high for block in blocks]))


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

    def __init__(self, blocks: Sequence[Block], is_free: Mask) -> None:
        self.free = free = np.flatnonzero(is_free)
        self.rows = sum(block.low.size for block in blocks)
        by_element: dict[int, list[tuple[Block, Indices]]] = {}
        for block, numbers in zip(blocks, row_numbers(blocks)):
            by_element.setdefault(id(block.element), []).append((block, numbers))
        self.groups = groups = [_Group(members, self.rows) for members in by_element.values()]
        self.outputs = np.concatenate([group.outputs.ravel() for group in groups])

        position = np.full(len(is_free), -1)
        position[free] = np.arange(size := len(free))
        rows = _flat([g.outputs[:, g.element.jacobian_pattern[0]] for g in groups])
        columns = position[_flat([g.y[:, g.element.jacobian_pattern[1]] for g in groups])]
        of_cost = rows == self.rows
        self.jacobian = _Sparse(rows, np.where(of_cost, -1, columns), self.rows, size)
        self.gradient_entries = np.flatnonzero(of_cost & (columns >= 0))
        self.gradient_columns = columns[self.gradient_entries]
        first, second = (
            position[_flat([g.y[:, g.element.hessian_pattern[k]] for g in groups])] for k in (0, 1)
        )
        self.hessian = _Sparse(np.minimum(first, second), np.maximum(first, second), size, size)
        # Where one variable fills two places of an element, both mixed terms land on the diagonal.
        mixed = [np.tile(np.not_equal(*g.element.hessian_pattern), len(g.y)) for g in groups]
        self.hessian_factor = 1.0 + (_flat(mixed) & (first == second))


class Evaluation:
    """A program at one w: its ``values``, and when asked its derivatives in the free entries."""

    def __init__(self, program: Program, w: Array) -> None:
        self._program = program
        self._arguments = [(group, w[group.y], w[group.d]) for group in program.groups]
        self._forward = [group.element.values(y, d) for group, y, d in self._arguments]
        outputs = _flat([values for values, _ in self._forward])
        self.values: Array = _summed(program.outputs, outputs, program.rows + 1)

    @cached_property
    def _first_order(self) -> tuple[Array, list[Reuse]]:
        parts = [
            group.element.jacobian(y, d, reuse)
            for (group, y, d), (_, reuse) in zip(self._arguments, self._forward)
        ]
        return _flat([nonzeros for nonzeros, _ in parts]), [reuse for _, reuse in parts]

    def gradient(self) -> Array:
        program, nonzeros = self._program, self._first_order[0]
        return _summed(
            program.gradient_columns, nonzeros[program.gradient_entries], len(program.free)
        )

    def jacobian(self) -> Array:
        return self._program.jacobian.gather(self._first_order[0])

    def hessian(self, weights: Array) -> Array:
        """Of weights · values."""
        parts = [
            group.element.hessian(y, d, weights[group.outputs], reuse)
            for (group, y, d), reuse in zip(self._arguments, self._first_order[1])
            if len(group.element.hessian_pattern[0])
        ]
        program = self._program
        return program.hessian.gather(_flat([np.empty(0), *parts]) * program.hessian_factor)


class _Sparse:
    """Sums scattered entries into compressed columns. Those with a negative index are dropped."""

    def __init__(self, rows: Indices, columns: Indices, height: int, width: int) -> None:
        self._kept = np.flatnonzero((rows >= 0) & (columns >= 0))
        keys = columns[self._kept] * (height + 1) + rows[self._kept]
        unique, self._slots = np.unique(keys, return_inverse=True)
        starts = np.searchsorted(unique // (height + 1), np.arange(width + 1))
        self.structure: Structure = height, width, starts.tolist(), (unique % (height + 1)).tolist()
        self._count = len(unique)

    def gather(self, entries: Array) -> Array:
        return _summed(self._slots, entries[self._kept], self._count)


def _summed(places: Indices, values: Array, size: int) -> Array:
    """``size`` zeros, with each of ``values`` added at its place."""
    return cast(Array, np.bincount(places, values, size))


def _flat(arrays: Sequence[NDArray[_Number]]) -> NDArray[_Number]:
    return np.concatenate([array.ravel() for array in arrays])
