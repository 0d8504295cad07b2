"""A jet through the switches inside one arc's flow."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from ..core.arrays import Array
from ..core.polynomials import PolynomialPath, join
from ..switching import Crossing, Fault, Passage, Place, Side, Switching, Trouble, rates_of
from ._course import Parting
from ._jet_flow import JetFlow
from ._nominal import side_by_side

_SAME = 1e-6  # of a deviation, in the states' sizes


class SwitchedJet:
    """The jet along a path of (x, u, v), with the ``switching`` that was found on it.

    A deviation has the rows z, or z and w, in one vector. ``partings`` grows with each crossing.
    """

    def __init__(self, flow: JetFlow, along: PolynomialPath, switching: Switching) -> None:
        self._flow, self.along, self.switching = flow, along, switching
        self._nx, self._dp = flow.mode.nx, flow.dp
        self._of_v = slice(flow.mode.nx + flow.mode.nu, None)
        self.partings: list[Parting] = []

    def integrated(
        self, deviation: Array, start: float, end: float, may_end_early: bool = False
    ) -> PolynomialPath:
        """From one end of the path, forwards or backwards. A switch at an end is not crossed."""
        way = -1 if end < start else 1
        parts: list[PolynomialPath] = []
        at_ends = {each.time: each for each in self.switching.crossings if each.place != "inside"}
        inside = [each for each in self.switching.at("inside") if way * (end - each.time) > 0]
        stops = [(start, at_ends.get(start)), *((each.time, each) for each in inside[::way])]
        for (first, left), (last, met) in pairwise([*stops, (end, at_ends.get(end))]):
            if left is not None and left.place == "inside":
                deviation = self.across(left, deviation, backwards=way < 0)
            sides = left and left.side(later=way > 0), met and met.side(later=way < 0)
            margins = [
                min(crossing.margin(side), abs(last - first) / 2) if crossing and side else 0.0
                for crossing, side in zip((left, met), sides)
            ]
            times = first, first + way * margins[0], last - way * margins[1], last
            for (a, b), side in zip(pairwise(times), (sides[0], None, sides[1])):
                if way * (b - a) > 0 or (a == b == last and not parts):
                    parts.append(self._part(deviation, a, b, side, may_end_early))
                    if b not in (parts[-1].start, parts[-1].end):
                        return join(parts[::way])
                    deviation = parts[-1].nodes()[-(way > 0), self._nx :][: len(deviation)]
        return join(parts[::way])

    def _part(
        self, deviation: Array, start: float, end: float, side: Side | None, may_end_early: bool
    ) -> PolynomialPath:
        along, span = self.along, sorted((start, end))
        if side is not None:
            return self._flow.bridged(side, along, deviation, start, end)
        if span != [along.start, along.end]:
            along = side_by_side([along], *span)
        return self._flow.integrated(along, deviation, end < start, may_end_early)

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
