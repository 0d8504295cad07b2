"""A program as a chain of stages, each of which hands a state on to the next.

A stage's *front* is the state that it inherits, then the variables that are new in it:

    front_k = (state_k, new_k)        state_k+1 = (what the rows of stage k define, what is carried)

The flow and the resets each *define* a variable of the next stage. Any other variable that a later
stage still reads is *carried* there unchanged: a free duration through its phase, a parameter or
the first state of a periodic plan through all of them. Every front is padded to one size.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hybrid_models.core.arrays import Array, Indices, Mask

from ._program import Block, Program, Sparse, summed

_MOST_ENTRIES = 30_000_000  # of the stages' dense matrices


def stages_of(
    program: Program, blocks: Sequence[Block], nodes: Indices, fixed: Mask
) -> Stages | None:
    """``nodes`` has the entry of w at which each stage begins. The ``fixed`` variables never move.

    None if the program is not such a chain, or its fronts would be too large.
    """
    defined = [np.full(b.low.shape, -1) if b.defines is None else b.defines for b in blocks]
    entries = np.concatenate([part.ravel() for part in defined])
    rows = np.flatnonzero(entries >= 0)
    variables = np.searchsorted(program.free, entries[rows])
    if fixed[variables].any():
        return None
    nominal = (np.searchsorted(nodes, program.free, "right") - 1).clip(0)
    stages = Stages(program, nominal, rows, variables, fixed)
    return stages if stages.is_chain and stages.entries <= _MOST_ENTRIES else None


class Places(NamedTuple):
    """Flat indices into stacks with a vector or a matrix per stage."""

    variables: Indices  # of each that moves, in the front where it first appears
    is_used: Mask  # of each place for a new variable
    defining: Indices  # of each such row, in the next state
    plain: Indices  # of each such row, among those of its stage
    carried: Indices  # of the ones in the transitions
    pivots: Indices  # the Jacobian's nonzero at which each defining row meets its variable
    jacobian: Indices  # of each of those, among the next state's rows and then the plain ones


class Stages:
    """There are ``count``, each with room for a ``state``, ``new`` variables and plain ``rows``.

    ``defining`` lists the rows that define the variables ``defined``; the others are ``plain``.
    """

    def __init__(
        self, program: Program, nominal: Indices, defining: Indices, defined: Indices, fixed: Mask
    ) -> None:
        self.program, self.defining, self.defined, self.moving = program, defining, defined, ~fixed
        self.plain = np.delete(np.arange(program.rows), defining)
        self._is_defined = np.zeros(len(fixed), dtype=bool)
        self._is_defined[defined] = True
        rows, columns = program.jacobian.rows, program.jacobian.columns
        defines = np.full(program.rows, -1)
        defines[defining] = defined
        self._is_pivot = defines[rows] == columns
        self._is_read = ~self._is_pivot & ~fixed[columns]
        rows, columns = rows[self._is_read], columns[self._is_read]

        self._of_row = np.zeros(program.rows, dtype=np.intp)
        np.maximum.at(self._of_row, rows, nominal[columns])
        self.is_chain = bool((self._of_row[defining] < nominal[defined]).all())
        self._of_row[defining] = nominal[defined] - 1
        self._first, self._last = np.full(len(fixed), nominal.max() + 1), np.full(len(fixed), -1)
        np.minimum.at(self._first, columns, self._of_row[rows])
        np.maximum.at(self._last, columns, self._of_row[rows])
        self._first = np.where(self._is_defined | (self._last < 0), nominal, self._first)
        self._last = np.maximum(self._last, self._first)
        self._keep_until_paired()
        self._spread_the_first()
        self._size_up()
        self._hessians: dict[Sparse, tuple[Indices, Indices]] = {}

    def _keep_until_paired(self) -> None:
        """A cost may couple variables that no row does."""
        for group in self.program.groups:
            if (group.element.jacobian_pattern[0] < group.element.rows).all():
                continue
            outputs, read = group.element.jacobian_pattern
            entries = group.y[:, read[outputs == group.element.rows]]
            variables = np.searchsorted(self.program.free, entries).clip(0, len(self.moving) - 1)
            counts = (self.program.free[variables] == entries) & self.moving[variables]
            latest = np.where(counts, self._first[variables], 0).max(axis=1, keepdims=True)
            np.maximum.at(self._last, variables, np.where(counts, latest, 0))

    def _spread_the_first(self) -> None:
        """A free first state is new over several stages in front, or all would be padded to it."""
        is_new = self.moving & ~self._is_defined
        counts = np.bincount(self._first[is_new], minlength=1)
        self.new = int(max(counts[1:].max(initial=0), np.ceil(counts[0] / 8), 1))
        early = np.flatnonzero(is_new & (self._first == 0))
        self._first[early] -= np.arange(len(early))[::-1] // self.new
        ahead = -int(self._first.min(initial=0))
        self._first, self._last, self._of_row = (
            stage + ahead for stage in (self._first, self._last, self._of_row)
        )

    def _size_up(self) -> None:
        self.count = int(self._last.max()) + 1
        self._inherited_from = self._first + ~self._is_defined
        changes = np.zeros(self.count + 1, dtype=np.intp)
        np.add.at(changes, self._inherited_from[self.moving], 1)
        np.add.at(changes, self._last[self.moving] + 1, -1)
        self.state = max(int(np.cumsum(changes).max()), 1)
        self.front = self.state + self.new
        self.rows = int(np.bincount(self._of_row[self.plain], minlength=1).max())
        self.entries = self.count * self.front * (self.front + self.state + self.rows)

    @cached_property
    def _fronts(self) -> tuple[Indices, Indices]:
        """A sorted key for each variable in each of its stages, and its place in that front."""
        spans = (self._last - self._first + 1) * self.moving
        variables = np.arange(len(spans)).repeat(spans)
        stages = self._first[variables] + _ranks(variables)
        order = np.argsort(keys := stages * len(spans) + variables)
        is_new = (stages < self._inherited_from[variables])[order]
        return keys[order], _ranks(2 * stages[order] + is_new) + self.state * is_new

    def _in_front(self, stages: Indices, variables: Indices) -> Indices:
        keys, places = self._fronts
        return places[np.searchsorted(keys, stages * len(self.moving) + variables)]

    @cached_property
    def places(self) -> Places:
        moving, jacobian = np.flatnonzero(self.moving), self.program.jacobian
        variables = self._first[moving] * self.front + self._in_front(self._first[moving], moving)
        is_used = np.zeros((self.count, self.front), dtype=bool)
        is_used.flat[variables] = True
        of_row, height = np.zeros(self.program.rows, dtype=np.intp), self.state + self.rows
        of_row[self.defining] = self._in_front(self._first[self.defined], self.defined)
        of_row[self.plain] = _ranks(self._of_row[self.plain])
        defining = (self._of_row * self.state + of_row)[self.defining]
        plain = (self._of_row * self.rows + of_row)[self.plain]
        of_row[self.plain] += self.state

        rows, columns = jacobian.rows[self._is_read], jacobian.columns[self._is_read]
        stages = self._of_row[rows]
        nonzeros = np.full(len(jacobian.rows), self.count * height * self.front)  # beyond the stack
        nonzeros[self._is_read] = (stages * height + of_row[rows]) * self.front
        nonzeros[self._is_read] += self._in_front(stages, columns)
        pivots = np.zeros(self.program.rows, dtype=np.intp)
        pivots[jacobian.rows[self._is_pivot]] = np.flatnonzero(self._is_pivot)

        stages, kept = np.divmod(self._fronts[0], len(self.moving))
        stages, kept = (part[stages < self._last[kept]] for part in (stages, kept))
        carried = (stages * height + self._in_front(stages + 1, kept)) * self.front
        carried += self._in_front(stages, kept)
        new = is_used[:, self.state :]
        return Places(variables, new, defining, plain, carried, pivots[self.defining], nonzeros)

    def summed(self, fronts: Array) -> Array:
        """For each variable, the sum of its entries in these flattened fronts."""
        owners, places = self._owners
        return summed(owners, fronts[places], len(self.moving))

    @cached_property
    def _owners(self) -> tuple[Indices, Indices]:
        stages, variables = np.divmod(self._fronts[0], len(self.moving))
        return variables, stages * self.front + self._fronts[1]

    def of_hessian(self, hessian: Sparse) -> tuple[Indices, Indices]:
        """The places of its nonzeros, and of their mirror images. Unread ones go beyond the end."""
        if hessian not in self._hessians:
            rows, columns = hessian.rows, hessian.columns
            stages = np.maximum(self._first[rows], self._first[columns])
            kept = self.moving[rows] & self.moving[columns]
            kept &= stages <= np.minimum(self._last[rows], self._last[columns])
            i, j = (self._in_front(stages[kept], each[kept]) for each in (rows, columns))
            upper, lower = np.full((2, len(rows)), self.count * self.front**2)
            upper[kept] = (stages[kept] * self.front + i) * self.front + j
            lower[kept] = (stages[kept] * self.front + j) * self.front + i
            self._hessians[hessian] = upper, lower
        return self._hessians[hessian]


def _ranks(labels: Indices) -> Indices:
    """For each label, how many before it are the same."""
    order, ranks = np.argsort(labels, kind="stable"), np.empty_like(labels)
    ranks[order] = np.arange(len(labels)) - np.searchsorted(labels[order], labels[order])
    return ranks
