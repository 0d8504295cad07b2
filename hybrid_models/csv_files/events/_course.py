"""A file's rows as one mode sees them, and an event among them."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, Indices, Mask
from ...core.scales import extents, first_positive
from ...system import HybridSystem, JumpModel, Mode
from ..tables import Rows
from ._dynamics import Dynamics

QUIET = 3  # rows from a jolt, where the flow fits again
_WIDEST_SMEAR = 32  # rows
_LEAST_JOLT = 0.02
_LEAST_FOR_NOISE = 12  # rows; fewer cannot tell noise from motion
_MOST_FOR_NOISE = 5000
_BLOCKS = 64  # into which the rows are cut to look for a standstill
_LEAST_MOVING = 8  # of them
_STILL = 10.0  # deviations of the noise, over a block
_QUARTILE = 0.3186  # the lower one of |N(0, 1)|
_ONLY_ROUNDING = 1e-9  # of a state's magnitude in the other modes


class Found(NamedTuple):
    """An event after ``row``. Between two rows, it brings the points on its two ``sides``."""

    row: int
    time: float
    jump: JumpModel
    target: Mode
    sides: tuple[Array, Array] | None = None
    doubt: str | None = None
    exact: bool = False  # two rows show it, as the model has it


class Suspicion(NamedTuple):
    """Something wrong with these rows, unless an event there explains it."""

    first: int
    last: int
    words: str
    row: int | None = None  # to be named, if not the one in their middle


class Course(Dynamics):
    """``points`` has a row for each of the file's, with NaN where that names another mode."""

    def __init__(self, system: HybridSystem, mode: Mode, rows: Rows) -> None:
        super().__init__(system, mode)
        self.rows, self.t = rows, rows.t
        self.points = rows.signals(mode)
        if (elsewhere := (rows.modes.codes >= 0) & ~rows.modes.are(mode.name)).any():
            self.points = np.where(elsewhere, np.nan, self.points.T).T

    @cached_property
    def known(self) -> Mask:
        return np.asarray(np.isfinite(self.points).all(axis=1))

    @cached_property
    def apart(self) -> Mask:
        """Whether time passes before the next row."""
        return self.t[1:] > self.t[:-1]

    @cached_property
    def predicted(self) -> Array:
        """Where the flow takes each row but the last by the time of the next."""
        return self.ahead(self.t[:-1], np.diff(self.t), self.points[:-1])

    def surprises(self, k: Indices) -> Array:
        """How far the states of the rows after ``k`` are from that, in their sizes."""
        return (self.points[k + 1, : self.nx] - self.predicted[k, : self.nx]) / self.sizes

    def _all_surprises(self, state: int) -> Array:
        return self.points[1:, state] - self.predicted[:, state]

    @cached_property
    def sizes(self) -> Array:
        if not self.known.any():
            return np.ones(self.nx)
        columns = (self.points[self.known, state] for state in range(self.nx))
        ends = np.array([(column.min(), column.max()) for column in columns]).T
        sizes = first_positive(extents(ends), np.abs(ends).max(axis=0))
        if self.known.all():
            return sizes
        # What a closed contact holds at zero shows only rounding in its own mode.
        anywhere = np.fmax.reduce(np.abs(self.rows.signals(self.mode)[:, : self.nx]))
        return np.where(sizes < _ONLY_ROUNDING * anywhere, anywhere, sizes)

    @cached_property
    def noise(self) -> Array:
        """The standard deviation of each state."""
        white = [noise_of(self._all_surprises(state)[self.apart]) for state in range(self.nx)]
        rounding = [_rounding_of(self.points[self.known, state]) for state in range(self.nx)]
        return np.maximum(white, rounding)

    @cached_property
    def jolts(self) -> Array:
        """By row, the greatest surprise that stands out from the noise and from the surprises a few
        rows away, in sizes of its state; else 0."""
        jolts, last = np.zeros(len(self.t)), len(self.t) - 2
        if last < _LEAST_FOR_NOISE:
            return jolts
        for state, (size, noise) in enumerate(zip(self.sizes, self.noise)):
            surprises = np.abs(self._all_surprises(state))
            k = np.flatnonzero(surprises > _LEAST_JOLT * size + 12 * noise)
            beside = (np.abs(last - np.abs(last - k - way)) for way in (-QUIET, QUIET))
            k = k[surprises[k] > 5 * np.fmin(*(surprises[rows] for rows in beside))]
            jolts[k] = np.maximum(jolts[k], surprises[k] / size)
        return jolts

    def is_smear(self, k: Indices, event_rows: Indices) -> Mask:
        """Whether the surprise after each row is part of an event's, which a filter has spread.

        It then goes on, in the same direction, through all the rows up to that event.
        """
        smears = np.zeros(len(k), dtype=bool)
        own = np.nan_to_num(self.surprises(k))
        for way in (-1, 1):
            going = np.arange(len(k))
            for distance in range(1, _WIDEST_SMEAR):
                rows = np.clip(k[going] + way * distance, 0, len(self.t) - 2)
                smears[going] |= np.isin(rows, event_rows)
                along = (self.surprises(rows) * own[going]).sum(axis=1)
                if not len(going := going[along > (own[going] ** 2).sum(axis=1) / 4]):
                    break
        return smears


class Courses(dict[Mode, Course]):
    """Each is made when its mode is first met."""

    def __init__(self, system: HybridSystem, rows: Rows) -> None:
        super().__init__()
        self.system, self.rows = system, rows

    def __missing__(self, mode: Mode) -> Course:
        self[mode] = Course(self.system, mode, self.rows)
        return self[mode]

    @cached_property
    def moving(self) -> Indices:
        """The rows outside of a long standstill, which shows neither a unit nor a pace."""
        states = {name for mode in self.system.modes for name in mode.state_names}
        columns = [own for name, own in zip(self.rows.names, self.rows.values) if name in states]
        rows = everywhere = np.arange(len(self.rows.t))
        while len(rows) > _LEAST_MOVING * _LEAST_FOR_NOISE:  # a brief motion takes a closer look
            starts = np.arange(0, len(rows), max(len(rows) // _BLOCKS, _LEAST_FOR_NOISE))
            moves = np.zeros(len(starts), dtype=bool)
            for values in columns:
                moves |= _moves(values[rows], starts)
            rows = rows[moves.repeat(np.diff(starts, append=len(rows)))]
            if moves.sum() >= _LEAST_MOVING:
                return rows
        return everywhere


def _moves(values: Array, starts: Indices) -> Mask:
    """Whether they change by more than noise, in each block from one of the ``starts``."""
    spans = np.fmax.reduceat(values, starts) - np.fmin.reduceat(values, starts)
    noise = max(noise_of(np.diff(values)), _rounding_of(values[np.isfinite(values)]))
    return np.asarray(spans > _STILL * noise + 1e-3 * np.fmax.reduce(spans))


def _rounding_of(values: Array) -> float:
    """The deviation of a signal that moves in steps of a sensor's last digit; else 0.

    Steps that are both large and rare are events.
    """
    steps = np.abs(np.diff(values))
    moves = steps[steps > 0]
    if len(steps) < _LEAST_FOR_NOISE or not 0 < len(moves) < 0.9 * len(steps):
        return 0.0
    slight = moves.min() < 0.03 * np.ptp(values)
    return float(moves.min() / 3) if slight or len(moves) > 0.2 * len(steps) else 0.0


def noise_of(surprises: Array, lag: int = 1) -> float:
    """The deviation of a signal, from its surprises over ``lag`` rows.

    Events drop out of a lower quartile, and a model's smooth error out of differences; but these
    spread each event over more rows, so the least estimate counts. Noise that was filtered shows
    in full only over a longer lag.
    """
    sums = surprises
    if lag > 1:
        sums = surprises[: len(surprises) // lag * lag].reshape(-1, lag).sum(axis=1)
    estimates, places = [], np.flatnonzero(np.isfinite(sums))
    places = places[:: 1 + len(places) // _MOST_FOR_NOISE].copy()
    for order, variance in enumerate([2, 6, 20]):  # of white noise, differenced once more
        k = places[places + order < len(sums)]
        sample = np.abs(np.diff(sums[k[:, None] + np.arange(order + 1)], order))[:, 0]
        if len(sample := sample[np.isfinite(sample)]) < _LEAST_FOR_NOISE:
            return 0.0
        estimates.append(np.sort(sample)[len(sample) // 4] / (_QUARTILE * np.sqrt(variance)))
    return float(min(estimates))
