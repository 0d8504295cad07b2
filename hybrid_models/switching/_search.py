"""The stretches of a path on which a switch's function is zero, to within the path's errors.

Bounds over ever smaller cells clear the rest of the path, so no visit is too short to be found.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, Indices, Mask
from ..errors import LinearizationError
from ._kernels import SwitchKernels, in_batches
from ._signals import Signals

_PARTS = 8  # of a cell; a power of two, so that neighbours share their ends exactly
_MOST_DEPTH = 17  # by then a cell is as narrow as the rounding of θ
_SAMPLED_DEPTH = 3  # from here on, a cell whose ends and middle are on the switch is on it
_CROWD = 50_000  # cells at one depth, beyond a few per piece: the bounds are then too loose to help


class Stretch(NamedTuple):
    """Cells in a row, from θ = ``starts`` to ``ends`` of the pieces ``index``, with the values of
    the ``switch``'s function there."""

    switch: int
    pieces: Indices
    starts: Array
    ends: Array
    lefts: Array
    rights: Array

    @property
    def first(self) -> tuple[int, float]:
        return int(self.pieces[0]), float(self.starts[0])

    @property
    def last(self) -> tuple[int, float]:
        return int(self.pieces[-1]), float(self.ends[-1])

    def nearest(self) -> tuple[Indices, Array]:
        """The one place that is most nearly on the switch."""
        with np.errstate(all="ignore"):
            shares = np.nan_to_num(self.lefts / (self.lefts - self.rights)).clip(0, 1)
        k = np.abs(self.lefts + shares * (self.rights - self.lefts)).argmin(keepdims=True)
        return self.pieces[k], (self.starts + shares * (self.ends - self.starts))[k]

    def durations(self, signals: Signals) -> Array:
        return (self.ends - self.starts) * signals.widths[self.pieces]


def stretches(kernels: SwitchKernels, signals: Signals) -> list[Stretch]:
    """Of all the switches, in the order in which they begin."""
    count = len(signals.widths)
    index, starts, width = np.arange(count), np.zeros(count), 1.0
    open_ = np.ones((count, kernels.count), dtype=bool)
    cells = []
    for depth in range(_MOST_DEPTH + 1):
        on, clear, lefts, rights = _judged(kernels, signals, index, starts, width, depth)
        rows, switches = np.nonzero(open_ & on)
        places = index[rows], starts[rows], starts[rows] + width
        cells.append((switches, *places, lefts[rows, switches], rights[rows, switches]))
        open_ &= ~(on | clear)
        if not (kept := open_.any(axis=1)).any():
            break
        if _is_crowded(int(kept.sum()), signals):
            raise _too_often(kernels, signals, index, open_)
        width /= _PARTS
        starts = (starts[kept, None] + width * np.arange(_PARTS)).ravel()
        index, open_ = np.repeat(index[kept], _PARTS), np.repeat(open_[kept], _PARTS, axis=0)
    found = _joined(*map(np.concatenate, zip(*cells)))
    return sorted(found, key=lambda stretch: stretch.first)


def _is_crowded(cells: int, signals: Signals) -> bool:
    return cells > _CROWD + 4 * _PARTS * len(signals.widths)


def _too_often(
    kernels: SwitchKernels, signals: Signals, index: Indices, open_: Mask
) -> LinearizationError:
    switch = int(open_.sum(axis=0).argmax())
    time = signals.origin + signals.path.times[index[open_[:, switch].argmax()]]
    return LinearizationError(
        f"In mode {kernels.mode.name!r} from t = {time:.6g}, {kernels.name(switch)} changes too "
        "often to be differentiated. If rounding does that, as near the zero of sinh(x) - x, write "
        "a function with a simple zero."
    )


def _judged(
    kernels: SwitchKernels,
    signals: Signals,
    index: Indices,
    starts: Array,
    width: float,
    depth: int,
) -> tuple[Mask, Mask, Array, Array]:
    """By cell and switch: whether it is on the switch, or clear of it; and the values at its ends.
    The two verdicts overlap, so that every small cell gets one."""
    count, path = len(index), signals.path
    clocks = np.zeros((count, 4))
    clocks[:, 0], clocks[:, 1] = signals.origin + path.times[index], signals.widths[index]
    spans, p = np.column_stack([starts, starts + width]), np.tile(signals.p, (count, 1))
    table = in_batches(kernels.bounds, clocks, path.pieces[index].reshape(count, -1), spans, p)[0]
    low, high, _, _, lefts, rights = table.reshape(count, kernels.count, -1).transpose(2, 0, 1)
    middles, gradients = kernels.levels(signals.points(index, starts + width / 2))
    band = np.abs(gradients) @ signals.errors
    samples = np.array([lefts, middles, rights])
    reach = np.abs(samples).max(axis=0) if depth >= _SAMPLED_DEPTH else np.maximum(-low, high)
    on = (reach <= band) & (band > 0)
    # A function with no slope, or no value, is on a branch that nothing near can leave.
    flat = (band == 0) & (low == high)
    clear = (low > band / 2) | (high < -band / 2) | flat | np.isnan(samples).all(axis=0)
    if _is_crowded(count, signals):
        clear |= ~((samples.min(axis=0) <= band / 2) & (samples.max(axis=0) >= -band / 2))
        clear |= ~samples.any(axis=0)
    return on, clear, lefts, rights


def _joined(
    switches: Indices, index: Indices, starts: Array, ends: Array, lefts: Array, rights: Array
) -> Iterator[Stretch]:
    order = np.lexsort((starts, index, switches))
    before, after = order[:-1], order[1:]
    touching = (switches[before] == switches[after]) & (
        index[after] - index[before] == ends[before] - starts[after]
    )
    for run in np.split(order, np.flatnonzero(~touching) + 1) if len(order) else []:
        yield Stretch(
            int(switches[run[0]]), index[run], starts[run], ends[run], lefts[run], rights[run]
        )
