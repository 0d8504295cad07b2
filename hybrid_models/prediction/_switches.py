"""A jet through the switches inside one arc's flow."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..core.arrays import Array
from ..core.polynomials import PolynomialPath, join
from ..switching import Crossing, Fault, Passage, Place, Switching, Trouble, rates_of
from ._course import Parting
from ._nominal import side_by_side

_SAME = 1e-6  # of a deviation, in the states' sizes


class SwitchedJet:
    """The jet along a path of (x, u, v), with the ``switching`` that was found on it.

    A deviation has the rows z, or z and w, in one vector. ``partings`` grows with each crossing.
    """

    def __init__(self, along: PolynomialPath, switching: Switching, nx: int, dp: Array) -> None:
        self.along, self.switching = along, switching
        self._nx, self._dp = nx, dp
        self._of_v = slice((along.pieces.shape[2] + nx) // 2, None)
        self.partings: list[Parting] = []

    def integrated(
        self,
        smoothly: Callable[[PolynomialPath, Array], PolynomialPath],
        deviation: Array,
        span: tuple[float, float],
    ) -> PolynomialPath:
        """Over the ``span``, which may run backwards. ``smoothly`` integrates between switches."""
        (start, end), nx, parts = span, self._nx, []
        way = -1 if end < start else 1
        inside = self.switching.at("inside")[::way]
        for crossing in [*(each for each in inside if way * (end - each.time) > 0), None]:
            until = end if crossing is None else crossing.time
            first, last = sorted((start, until))
            whole = (first, last) == (self.along.start, self.along.end)
            part = smoothly(
                self.along if whole else side_by_side([self.along], first, last), deviation
            )
            parts.append(part)
            if crossing is None or (part.start, part.end) != (first, last):
                break
            reached = part.nodes()[-1 if way > 0 else 0, nx : nx + len(deviation)]
            start, deviation = until, self.across(crossing, reached, backwards=way < 0)
        return join(parts[::way])

    def change_at(self, t: float) -> Array:
        """(v, δp)."""
        return np.r_[self.along.at(t)[self._of_v], self._dp]

    def across(
        self, crossing: Crossing, deviation: Array, backwards: bool = False, passed: bool = True
    ) -> Array:
        rows = deviation.reshape(-1, self._nx)
        found, partings = self._carried(crossing, crossing.passages, rows, backwards)
        scales = crossing.scales[1 : 1 + self._nx]
        sizes = np.maximum(np.abs(found), np.abs(rows)) / scales
        allowed = _SAME * (sizes.max(axis=1) + sizes[0].max() ** 2)[:, None] * scales
        for way in crossing.other_ways:
            if (np.abs(self._carried(crossing, way, rows, backwards)[0] - found) > allowed).any():
                raise crossing.fault.error()
        self.partings += [parting._replace(passed=passed) for parting in partings]
        return found.ravel()

    def _carried(
        self, crossing: Crossing, passages: list[Passage], rows: Array, backwards: bool
    ) -> tuple[Array, list[Parting]]:
        t, partings = crossing.time, []
        change = self.change_at(t)
        rate = np.r_[rates_of(self.along, self._of_v, t, backwards)[0], np.zeros_like(self._dp)]
        for passage in passages[::-1] if backwards else passages:
            earlier = rows
            rows, delays = (passage.backwards() if backwards else passage).carry(rows, change, rate)
            rates = passage.parting((rows if backwards else earlier)[0], change, delays[0])
            partings.append(Parting(t, float(delays.sum()), rates))
        return rows, partings

    def entered(self, deviation: Array) -> Array:
        """At a start on a switch: a change to its other side has to cross it first."""
        for crossing in self.switching.at("start"):
            offset = np.r_[0.0, deviation[: self._nx], self.change_at(self.along.start)]
            delays = [
                -(each.gradient @ offset) * (each.gradient @ crossing.inner.velocity)
                for each in crossing.passages
            ]
            if max(delays) > 0:
                if not crossing.passable or min(delays) < 0:
                    raise crossing.fault._replace(trouble=Trouble.STARTS).error()
                deviation = self.across(crossing, deviation)
        return deviation

    def faults_felt(self, jet: PolynomialPath | None = None) -> list[Fault]:
        """By that ``jet``; without one, those that some deviation of the motion would feel."""

        def is_felt(fault: Fault) -> bool:
            times, nx = np.linspace(*fault.span, 35)[1:-1], self._nx
            z = np.zeros((len(times), nx)) if jet is None else jet.sample(times)[:, nx : 2 * nx]
            v, dp = self.along.sample(times)[:, self._of_v], np.tile(self._dp, (len(times), 1))
            return bool(fault.felt_by(np.hstack([z, v, dp]).T).any())

        return [f for f in self.switching.faults if (jet is None and f.of_motion) or is_felt(f)]

    def nudge(self, place: Place, point: Callable[[], Array]) -> Array | float:
        """From the ``point`` (t, x, u, p) of an event to this arc's side of a switch there."""
        side = self.switching.inner(place)
        return 0.0 if side is None else side.point - point()

    def refuse_to_part(self, place: Place, deviation: Array, delay: float) -> None:
        """An event on a switch must stay on it, when it comes ``delay`` later."""
        for crossing in self.switching.at(place):
            changes = np.r_[deviation[: self._nx], self.change_at(crossing.time)]
            if crossing.parts_from_event(changes[:, None], np.array([delay]))[0]:
                raise crossing.fault._replace(trouble=Trouble.AT_EVENT).error()
