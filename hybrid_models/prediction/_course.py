"""The deviation along one arc, read from its jet."""

from __future__ import annotations

import warnings
from typing import NamedTuple

from ..core.arrays import Array
from ..core.polynomials import PolynomialPath
from ..errors import HybridWarning
from ..switching import Fault


class Parting(NamedTuple):
    """A switch that the jet passes at ``time`` and the perturbed motion ``delay`` later. From then
    on that leaves its old course with the ``rates`` of first and second order."""

    time: float
    delay: float
    rates: Array
    passed: bool = True  # the jet does pass it; not so at the end of a path

    def correction(self, times: Array, slack: Array) -> Array:
        """What the jet lacks between the two times, where it is on the wrong branch. ``slack`` is
        that with which its path is read."""
        since = times - self.time - self.delay
        way = (since > 0) * 1.0 - (times + slack >= self.time) * self.passed
        return (way * since)[:, None] * (self.rates[0] + since[:, None] / 2 * self.rates[1])


class Course(NamedTuple):
    """The jet (ᾱ, z, w) as a ``path``. On an extension, it ends at ``faults`` of the flow."""

    path: PolynomialPath
    nx: int
    order: int
    partings: list[Parting]
    faults: tuple[tuple[Fault, bool], ...] = ()  # each with whether it is at the start

    @property
    def ends(self) -> Array:
        """The terms z and w side by side, at the first and the last time."""
        return self.path.nodes()[[0, -1], self.nx : self.nx * (self.order + 1)]

    def deviation(self, times: Array) -> Array:
        for fault, at_start in self.faults:
            if (times < self.path.start if at_start else times > self.path.end).any():
                words = (
                    f"Beyond a switch on the extended arc the deviation is held. {fault.error()}"
                )
                warnings.warn(words, HybridWarning, stacklevel=2)
        terms = self.path.sample(times)[:, self.nx : self.nx * (self.order + 1)]
        total = terms.reshape(len(times), self.order, self.nx).sum(axis=1)
        slack = self.path.slack(times)
        return sum((parting.correction(times, slack) for parting in self.partings), total)
