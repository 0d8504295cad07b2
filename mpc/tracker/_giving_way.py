"""How the rows of a tracker's QP give way when not all can hold, and the status that follows.

exact ─▶ relaxed within tolerance ─▶ soft rows give way ─▶ hard ones too
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hybrid_models.core.arrays import Array, Indices, Mask

BOUND, HARD, SOFT = 0, 1, 2  # a row's kind: the higher, the sooner it gives way
RELAXED = 0.5  # of a tolerance: how far a limit yields, at the horizon's start, before it is soft
FAINT = 1e-7  # of a constraint's longest row: no input could move a shorter one
ALONE = -1  # the group of a row that is measured by its own length


def row_units(lengths: Array, groups: Indices) -> tuple[Array, Mask]:
    """What to divide rows of these ``lengths`` by, and which of them the input moves at all.

    The rows of one constraint are a group, and share the length of its longest. A row that no input
    moves is to be left out: it would only make the others give way too.
    """
    longest = np.zeros(groups.max(initial=0) + 2)
    np.maximum.at(longest, groups, lengths)
    units = np.where(groups == ALONE, lengths, longest[groups])
    moved = lengths > FAINT * units
    return np.where(moved, units, 1.0), moved


def tries(high: Array, room: Array, kinds: Indices) -> Iterator[tuple[Array, Mask | None]]:
    """The upper limits to try in turn, each with the rows that may pass theirs."""
    yield high, None
    if room.any():
        yield high + room, None
    yield from ((high, kinds >= kind) for kind in (SOFT, HARD) if kind in kinds)


class Breach(NamedTuple):
    """A step's status, and the most by which a constraint is broken, in its own units."""

    status: str = "ok"
    slack: float = 0.0

    def including(self, excess: Array, tolerances: Array, kinds: Indices) -> Breach:
        """Each argument has an entry per constraint."""
        if not (broken := excess > tolerances).any():
            return self
        hard = self.status == "infeasible" or HARD in kinds[broken]
        slack = max(self.slack, float(excess[broken].max()))
        return Breach("infeasible" if hard else "softened", slack)
