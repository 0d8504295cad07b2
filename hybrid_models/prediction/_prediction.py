"""The predicted run, looked up by time."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Array
from ..core.checks import as_count, as_times
from ..errors import ArgumentError
from ..groups import by_name
from ..reference import extended_arcs
from ..system import Mode
from ..trajectory import gather_by_arc
from ._ordered import state_between
from ._perturbation import Perturbation


class Prediction:
    """x(t) ≈ ᾱ(t, arc) + z̄(t, arc), where the predicted ``event_times`` pick the arc.

    Simultaneous impacts come in the order that the offset implies. Their events have the times in
    that order, and one that stands for several has the time of the last. Made by
    ``Linearization.predict``.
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
        if arc is None:
            for row, mode, x in self._between_impacts(times):
                nominal = arcs.place(int(numbers[row]))
                if with_reference and len(times) == 1:
                    result = x[None]
                elif mode.state_names != nominal.mode.state_names:
                    raise ArgumentError(
                        f"At t = {times[row]:.6g} the prediction is between two impacts in mode "
                        f"{mode.name!r}, whose states are not those of arc {nominal.number}. Ask "
                        "for the state at that time alone, or give arc=."
                    )
                else:
                    result[row] = x - nominal.signals(times[[row]])[0, : len(x)] * (
                        not with_reference
                    )
        return result if asked.ndim else result[0]

    def _between_impacts(self, times: Array) -> Iterator[tuple[int, Mode, Array]]:
        """The row, the mode and the state for each time that falls within a group."""
        for number, interludes in self._perturbation.interludes.items():
            arc = extended_arcs(self.reference).place(number)
            since, t = times - arc.span[1], arc.extended.nominal_path.end
            for each in interludes:
                mode, shift = each.stop.mode, np.zeros(each.stop.mode.nx)
                if arc.shift is not None:
                    shift = by_name(mode.state_names, arc.mode.state_names) @ arc.shift
                for row in np.flatnonzero((each.start <= since) & (since < each.end)).tolist():
                    yield (
                        row,
                        mode,
                        state_between(each, t, since[row], self._perturbation.p) + shift,
                    )

    def __repr__(self) -> str:
        times = np.array2string(self.event_times, precision=6, threshold=6)
        return f"Prediction of order {self.order} with events at {times}"
