"""More tangents for a curved limit, such as a disc or a friction cone.

With one tangent per point, a cheap input slides far along it, and along the next one back again. So
each solution is tried on the limit itself, and gets a tangent where it fails, beside those that
still bind. This is Kelley's cutting-plane method. It settles on any convex limit, corners included.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hybrid_models.core.arrays import Array, Indices, Mask

from ._constraints import ModeConstraints, Watched
from ._giving_way import FAINT, RELAXED, LinearRows
from ._tangents import supporting

MOST_PASSES = 40
MOST_SOFT_CUTS = 2  # of one constraint in one hold, while that gives way
DEEPER = 1.01  # a new cut must be broken by this times as much as those that gave way
# All of these count in tolerances.
CUT_BEYOND = 0.6  # a smaller excess calls for no cut; a relaxed limit allows nearly that much
LEAST_CUT = 0.05
BINDING = 1e-3  # a cut with more room is dropped
DEPTH_NOW, DEPTH_LATER = 0.5, 10.0  # a limit on inputs is cut this far inside, to save passes


def most_cuts(inputs: int) -> int:
    """Of one constraint in one hold: enough for a corner, and for the cut that takes it off."""
    return min(inputs, 5) + 2


class Curves(NamedTuple):
    """The constraints on some holds, of which the first ``coming`` make up the present sample.

    ``anchors`` are the reference's points. ``change`` takes the unknowns d to the change of the
    signals at all points. ``slopes`` takes holds, points and gradients there to rows in d.
    """

    kept: ModeConstraints
    watched: Watched
    anchors: Array
    coming: int
    change: Callable[[Array], Array]
    slopes: Callable[[Indices, Indices, Array], Array]


class _Cuts(NamedTuple):
    """``matrix`` y ≤ ``high``. A key tells which constraint in which hold a cut is of."""

    matrix: Array
    high: Array
    tolerances: Array
    kinds: Indices
    keys: Indices

    def excess(self, y: Array) -> Array:
        return (self.matrix @ y - self.high) / self.tolerances

    def only(self, which: Mask) -> _Cuts:
        return _Cuts._make(part[which] for part in self)


class Cutter(NamedTuple):
    """For the solver's y, the unknowns are d = ``origin`` + ``basis`` y, or + y if that is None.
    ``longest`` is the length of each constraint's longest row, by group."""

    curves: Sequence[Curves]
    longest: Array
    origin: Array
    basis: Array | None = None

    def shortest(self, rows: LinearRows, yielding: int, relaxed: bool) -> Array | None:
        """The shortest y for these rows and the curved limits. Kinds from ``yielding`` give way."""
        y = rows.shortest(yielding)
        if not self.curves:
            return y
        cuts, most = _no_cuts(rows.size), most_cuts(max(each.kept.mode.nu for each in self.curves))
        for _ in range(MOST_PASSES):
            if y is None:
                break
            new = _joined([self._cuts_at(y, k, relaxed) for k in range(len(self.curves))])
            old = cuts.only(cuts.excess(y) > -BINDING)
            same = new.keys[:, None] == old.keys
            given = (same * old.excess(y)).max(axis=1, initial=0.0)
            room = np.where(new.kinds >= yielding, MOST_SOFT_CUTS, most)
            new = new.only((new.excess(y) > DEEPER * given + LEAST_CUT) & (same.sum(axis=1) < room))
            if not len(new.keys):
                break
            cuts = _joined([old, new])
            y = rows.followed_by(cuts.matrix, cuts.high, cuts.kinds).shortest(yielding)
        return y

    def _cuts_at(self, y: Array, number: int, relaxed: bool) -> _Cuts:
        """In each hold, one for the worst point of each curved constraint that y breaks."""
        curves = self.curves[number]
        kept, watched = curves.kept, curves.watched
        d = self.origin + (y if self.basis is None else self.basis @ y)
        points = watched.points.copy()
        points[:, :, 1 : kept.width] += curves.change(d)
        values = np.where(watched.counted & kept.curved, kept.values(points), -np.inf)
        values[np.isnan(values)] = np.inf
        values[: curves.coming, :, ~kept.reads_input] = -np.inf  # a state moves too little by then
        hold, row = (values.max(axis=1) > CUT_BEYOND * watched.tolerances).nonzero()
        if not len(row):
            return _no_cuts(len(y))
        point, tolerances = values.argmax(axis=1)[hold, row], watched.tolerances[row]
        ends, anchors = points[hold, point], curves.anchors[hold, point]
        own = kept.gradients_at(ends)[np.arange(len(row)), row], values[hold, point, row]
        gradients, excess, _ = supporting(kept, ends, anchors, row, *own)
        depths = np.where(hold < curves.coming, DEPTH_NOW, DEPTH_LATER)
        excess += tolerances * np.where(kept.reads_input[row] & (not relaxed), depths, -RELAXED)

        matrix = curves.slopes(hold, point, gradients[:, 1:])
        matrix = matrix if self.basis is None else matrix @ self.basis
        lengths = np.linalg.norm(matrix, axis=1)
        units = np.maximum(lengths, self.longest.take(kept.groups[row], mode="clip"))
        keys = (hold * kept.count + row) * len(self.curves) + number
        matrix /= units[:, None]
        cuts = _Cuts(matrix, matrix @ y - excess / units, tolerances / units, kept.kinds[row], keys)
        return cuts.only((lengths > FAINT * units) & np.isfinite(cuts.high) & (tolerances > 0))


def _no_cuts(size: int) -> _Cuts:
    numbers, indices = np.zeros(0), np.zeros(0, dtype=np.intp)
    return _Cuts(np.zeros((0, size)), numbers, numbers, indices, indices)


def _joined(parts: Sequence[_Cuts]) -> _Cuts:
    return _Cuts._make(map(np.concatenate, zip(*parts)))
