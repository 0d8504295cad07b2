"""What a sampled tracker remembers of its last steps: when they were, and what it applied.

    samples    │           │    event    │           │
    holds      ├───────────┼──────┼──────┼───────────┤
                                  ▲ a step between samples holds until the next one

An event earns the input no extra change. So a rate is taken twice, over dt: from the last input,
and from the first input of the sample before. Away from events the two are the same.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hybrid_models import Mode, Reference
from hybrid_models.core.arrays import Array
from hybrid_models.core.polynomials import clock_rounding
from hybrid_models.groups import listed_modes

from ._feedforward import INSTANT
from ._limits import ModeLimits


class Sample(NamedTuple):
    """One step, as a law sees it. ``z`` is the error from the reference, which may be waiting.

    ``previous`` has the two inputs that rates are taken from; it is None if nothing limits those.
    ``faded`` is the part of the error that ``fade=`` has taken out of ``z``. The feedback leaves
    that alone, but constraints are on the whole state.
    """

    t: float
    z: Array
    feedforward: Array
    hold: float
    between: bool
    previous: Array | None
    faded: Array | None


class Recollection(NamedTuple):
    """``inputs`` has a column per input name, and NaN where the plant's mode has no such input.
    Its rows: the last input, and the other one for a step between samples and for one on them."""

    sample_time: float = -math.inf
    jumped: bool = False
    inputs: Array | None = None


def input_columns(reference: Reference) -> dict[str, list[int]]:
    """By mode, where its inputs stand among all the system's. Inputs go by name across a jump."""
    modes = listed_modes(reference)
    names = list(dict.fromkeys(name for mode in modes for name in mode.input_names))
    return {mode.name: [names.index(name) for name in mode.input_names] for mode in modes}


def column_count(columns: Mapping[str, list[int]]) -> int:
    """How many those are; at least one."""
    return 1 + max(max(own, default=0) for own in columns.values())


class Sampler:
    def __init__(self, reference: Reference, limits: dict[str, ModeLimits], dt: float) -> None:
        self.dt, self._limits, self.columns = dt, limits, input_columns(reference)
        self.rated = any(any(each.reads_rate) for each in limits.values())
        self.width = column_count(self.columns)
        self.recollection = Recollection()

    @property
    def recollection(self) -> Recollection:
        return Recollection(self._sample_time, self.jumped, self._inputs)

    @recollection.setter
    def recollection(self, recollection: Recollection) -> None:
        self._sample_time, self.jumped, self._inputs = recollection

    def hold(self, t: float) -> tuple[float, bool]:
        """How long the input of a step at ``t`` will hold, and whether that is between samples."""
        if self.jumped:
            left, rounding = self._sample_time + self.dt - t, clock_rounding(t)
            if INSTANT * self.dt + rounding < left <= self.dt + rounding:
                return left, True
        return self.dt, False

    def previous(self, mode: Mode, between: bool, feedforward: Array) -> Array:
        """An input that the plant did not have before starts from the reference's."""
        start = self._limits[mode.name].clip(feedforward)
        if self._inputs is None:
            return np.array([start, start])
        known = self._inputs[[0, 1 if between else 2]][:, self.columns[mode.name]]
        last = np.where(np.isnan(known[0]), start, known[0])
        return np.array([last, np.where(np.isnan(known[1]), last, known[1])])

    def applied(self, mode: Mode, sample: Sample, u: Array) -> None:
        self.jumped = False
        if not sample.between:
            self._sample_time = sample.t
        if sample.previous is not None:
            last, other = sample.previous
            self._inputs = np.full((3, self.width), np.nan)
            self._inputs[:, self.columns[mode.name]] = u, other, last if sample.between else u
