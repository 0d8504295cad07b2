"""The predicted run, looked up by time."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Array
from ..core.checks import as_count, as_times
from ..reference import extended_arcs
from ..trajectory import gather_by_arc
from ._perturbation import Perturbation


class Prediction:
    """x(t) ≈ ᾱ(t, arc) + z̄(t, arc), where the predicted ``event_times`` pick the arc.

    Made by ``Linearization.predict``.
    """

    def __init__(self, perturbation: Perturbation) -> None:
        self._perturbation = perturbation
        self.reference, self.order = perturbation.reference, perturbation.order
        nominal = [self.reference.span(arc)[1] for arc in range(len(perturbation.delays))]
        self.event_times: Array = nominal + perturbation.delays.sum(axis=1)

    def state(self, t: ArrayLike, arc: int | None = None) -> Array:
        """The predicted state, by default on the arc that the predicted events imply."""
        return self._look_up(t, arc, with_reference=True)

    def deviation(self, t: ArrayLike, arc: int | None = None) -> Array:
        """z̄, the predicted state minus the extended reference on the same arc."""
        return self._look_up(t, arc, with_reference=False)

    def _look_up(self, t: ArrayLike, arc: int | None, with_reference: bool) -> Array:
        arcs = extended_arcs(self.reference)

        def values(number: int, times: Array) -> Array:
            placed, course = arcs.place(number), self._perturbation.courses[number]
            total = course.deviation(times)
            if (outside := (times < course.path.start) | (times > course.path.end)).any():
                arcs.warn_outside(placed, times)
                extended = self._perturbation.extended(placed, times.max())
                total[outside] = extended.deviation(times[outside])
            return total + placed.signals(times)[:, : placed.mode.nx] * with_reference

        asked = as_times(t)
        times = np.atleast_1d(asked)
        numbers = np.searchsorted(np.maximum.accumulate(self.event_times), times, "right")
        if arc is not None:
            numbers[:] = as_count(arc, "arc", 0, len(self.event_times))
        result = gather_by_arc(times, numbers, values)
        return result if asked.ndim else result[0]

    def __repr__(self) -> str:
        times = np.array2string(self.event_times, precision=6, threshold=6)
        return f"Prediction of order {self.order} with events at {times}"
