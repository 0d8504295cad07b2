"""How the rows of a tracker's QP give way when not all can hold, and the status that follows.

exact ─▶ relaxed within tolerance ─▶ soft rows give way ─▶ hard ones too

Among the soft ones, and again among the hard, a limit on inputs alone gives way last. An input can
always meet it, and to pass it many times over would buy a state's limit little.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from hybrid_models.core.arrays import Array, Indices, Mask

from ._qp import shortest

# A row's kind: the higher, the sooner it gives way. If the first to do so is NO_KIND, none does.
BOUND, HARD_ON_INPUTS, HARD, SOFT_ON_INPUTS, SOFT, NO_KIND = range(6)
RELAXED = 0.5  # of a tolerance: how far a limit yields, at the horizon's start, before it is soft
FAINT = 1e-7  # of a constraint's longest row: no input could move a shorter one
ALONE = -1  # the group of a row that is measured by its own length


class LinearRows(NamedTuple):
    """``low`` ≤ M y ≤ ``high`` for a y of that ``size``. ``pick`` gives some rows of M, and
    ``times`` M y, for a y that may leave out zeros at its end."""

    size: int
    low: Array
    high: Array
    kinds: Indices
    pick: Callable[[Indices], Array]
    times: Callable[[Array], Array]

    def shortest(self, yielding: int) -> Array | None:
        """The shortest such y, where rows of the kind ``yielding`` or a softer one may give way."""
        gives = None if yielding == NO_KIND else self.kinds >= yielding
        y = shortest(self.low, self.high, self.pick, self.times, gives)
        return None if y is None else np.concatenate([y, np.zeros(self.size - len(y))])

    def followed_by(self, matrix: Array, high: Array, kinds: Indices) -> LinearRows:
        count = len(self.low)
        return LinearRows(
            self.size,
            np.concatenate([self.low, np.full(len(high), -np.inf)]),
            np.concatenate([self.high, high]),
            np.concatenate([self.kinds, kinds]),
            lambda k: np.concatenate([self.pick(k[k < count]), matrix[k[k >= count] - count]]),
            lambda y: np.concatenate([self.times(y), matrix[:, : len(y)] @ y]),
        )


class Units(NamedTuple):
    """What each row is divided by, whether the input moves it at all, and by group the longest.
    The last of those is zero, and stands for all further groups."""

    of_rows: Array
    movable: Mask
    longest: Array


def row_units(lengths: Array, groups: Indices) -> Units:
    """The rows of one constraint are a group, and share the length of its longest.
    A row that no input moves is to be left out: it would only make the others give way too."""
    longest = np.zeros(groups.max(initial=0) + 2)
    np.maximum.at(longest, groups, lengths * (groups != ALONE))
    units = np.where(groups == ALONE, lengths, longest[groups])
    movable = lengths > FAINT * units
    return Units(np.where(movable, units, 1.0), movable, longest)


class Try(NamedTuple):
    """Upper limits, the first kind of row that may pass them, and whether they are relaxed."""

    high: Array
    yielding: int = NO_KIND
    relaxed: bool = False


def tries(high: Array, room: Array, kinds: Indices) -> Iterator[Try]:
    yield Try(high)
    if room.any():
        yield Try(high + room, relaxed=True)
    yield from (Try(high, kind) for kind in range(SOFT, BOUND, -1) if kind in kinds)


class Breach(NamedTuple):
    """A step's status, and the most by which a constraint is broken, in its own units."""

    status: str = "ok"
    slack: float = 0.0

    def including(self, excess: Array, tolerances: Array, kinds: Indices) -> Breach:
        """Each argument has an entry per constraint."""
        if not (broken := excess > tolerances).any():
            return self
        hard = self.status == "infeasible" or kinds[broken].min() <= HARD
        slack = max(self.slack, float(excess[broken].max()))
        return Breach("infeasible" if hard else "softened", slack)
