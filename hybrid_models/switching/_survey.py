"""From the stretches on which a path is on a switch to its crossings and faults."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, Indices
from ..core.polynomials import PolynomialPath
from ..system import ModeModel
from ._encounters import Crossing, Fault, Place, Switching, Trouble, saltation_of
from ._hidden import HiddenSwitches, stepped_pieces, unexplained_steps
from ._kernels import SwitchKernels, switch_kernels
from ._layers import Layers
from ._overlaps import apart_from, beyond
from ._passage import Passage
from ._search import Stretch, stretches
from ._signals import Signals
from ._surfaces import Surfaces

_LINGERS = 20.0  # times as long as it takes to go through the band of errors around a switch
_LASTS = 2e-3  # of the path: a longer stretch is no mere touch
_SHARES = np.arange(1, 13) * 0.618034 % 1  # of a stretch, where it is examined
_SAME = 1e-6  # in the signals' sizes


def may_switch(model: ModeModel, path: PolynomialPath, order: int = 1) -> bool:
    """Whether a ``survey`` could find anything. This costs a smooth flow next to nothing."""
    kernels = switch_kernels(model, order)
    return bool(kernels.count or kernels.hides or len(stepped_pieces(path, model.mode.nx)))


def survey(
    model: ModeModel,
    p: Array,
    path: PolynomialPath,
    scales: Array,
    errors: Array,
    order: int = 1,
    origin: float = 0.0,
    rough: Indices | None = None,
) -> Switching:
    """What derivatives of that ``order`` meet along a ``path`` of (x, u), timed from ``origin``.

    ``scales`` are the sizes of (t, x, u), and ``errors`` how far off the path's (x, u) may be.
    Layers are looked for in the ``rough`` pieces.
    """
    kernels = switch_kernels(model, order)
    signals = Signals(path, origin, p, model.mode.nx, scales, errors)
    named = _Survey(kernels, signals, order).found() if kernels.count else Switching([], [])
    found = [named]
    searched = np.arange(len(path.pieces)) if kernels.hides else unexplained_steps(kernels, signals)
    if len(searched):
        found.append(HiddenSwitches(kernels, signals, order).found(searched))
    if rough is not None and len(rough := apart_from(named, kernels, signals, rough)):
        layers = Layers(kernels, signals, order).found(rough)
        found = [*(beyond(layers, part) for part in found), layers]
    return Switching(
        sorted((each for part in found for each in part.crossings), key=lambda each: each.time),
        sorted((each for part in found for each in part.faults), key=lambda each: each.span),
    )


class _Visit(NamedTuple):
    """A stretch on which the path goes firmly through one switch, from its side ``sign``."""

    stretch: Stretch
    surface: Surfaces
    sign: float
    place: Place


class _Survey:
    def __init__(self, kernels: SwitchKernels, signals: Signals, order: int) -> None:
        self._kernels, self._signals, self._order = kernels, signals, order
        self._crossings: list[Crossing] = []
        self._faults: list[Fault] = []

    def found(self) -> Switching:
        together: list[_Visit] = []
        for stretch in stretches(self._kernels, self._signals):
            if together and stretch.first > max(visit.stretch.last for visit in together):
                self._add_crossings(together)
                together = []
            if (visit := self._visit(stretch)) is not None:
                together.append(visit)
            last = self._faults[-1] if self._faults else None
            if last is not None and last.trouble is Trouble.SLIDES and last.of_motion:
                break  # what follows is chatter
        self._add_crossings(together)
        return Switching(self._crossings, self._faults)

    def _surfaces(self, switches: list[int], near: Array) -> Surfaces:
        return Surfaces(self._kernels, self._signals, switches, near)

    def _visit(self, stretch: Stretch) -> _Visit | None:
        """None if the path turns back in time, or stays; a fault is noted if that matters."""
        signals = self._signals
        surface = self._surfaces([stretch.switch], signals.points(*stretch.nearest())[0])
        opens, closes = stretch.first == (0, 0.0), stretch.last == (len(signals.widths) - 1, 1.0)
        came, left = np.sign(stretch.lefts[0]) * (not opens), np.sign(stretch.rights[-1])
        left *= not closes
        below = above = 0.0
        if surface.sided:
            passage = surface.passage(0, -np.ones(1))
            below, above = (surface.clear_rate(passage, s) for s in (passage.before, passage.after))
        sign = float(came or -left or -np.sign(above))
        if opens != closes and came + left:  # only the side that the path is on counts
            rate = above if came + left > 0 else below
            firm = rate * sign < 0
        else:
            rate, firm = min(abs(below), abs(above)), below * above > 0
        duration = stretch.durations(signals).sum() - 8 * signals.tick
        if not (firm and duration * abs(rate) <= _LINGERS * surface.bands[0]):
            self._add_stay(stretch, surface, trapped=below > 0 > above)
        elif not came * left > 0:
            return _Visit(
                stretch, surface, sign, "start" if opens else "end" if closes else "inside"
            )
        return None

    def _add_stay(self, stretch: Stretch, nearest: Surfaces, trapped: bool) -> None:
        signals = self._signals
        elapsed = np.cumsum(stretch.durations(signals))
        lasts = bool(elapsed[-1] >= _LASTS * signals.widths.sum())
        cells = np.searchsorted(elapsed, _SHARES * elapsed[-1]) if lasts else np.zeros(0, np.intp)
        thetas = (
            stretch.starts[cells] + _SHARES[: len(cells)] * (stretch.ends - stretch.starts)[cells]
        )
        own = signals.points(stretch.pieces[cells], thetas)
        # Off any other switch that the path rests on too, in a different way each time.
        ways = np.cos(np.outer(np.arange(1, len(own) + 1), np.sqrt(np.arange(own.shape[1]) + 2)))
        others = [self._surfaces([stretch.switch], near) for near in own + ways * signals.nudges]
        for surface, on in [(nearest, None), *zip(others, own)]:
            # A change moves a stay off the switch for all of its length, a touch for a moment.
            if surface.sided and surface.breaks(
                self._order - 1 + (lasts and self._order > 1), on=on
            ):
                trouble = Trouble.SLIDES if trapped or lasts else Trouble.GRAZES
                ends = signals.points(
                    stretch.pieces[[0, -1]], np.r_[stretch.first[1], stretch.last[1]]
                )
                self._faults.append(self._fault(trouble, surface, tuple(ends[:, 0].tolist())))
                return

    def _fault(self, trouble: Trouble, surfaces: Surfaces, span: tuple[float, float]) -> Fault:
        kernels, gradients = self._kernels, surfaces.gradients[:, 1:]
        names = kernels.mode.name, kernels.name(surfaces.switches[0])
        of_motion = bool(gradients[:, : kernels.mode.nx][:, ~kernels.held].any())
        return Fault(trouble, *names, span, gradients[0], of_motion, self._order)

    def _add_crossings(self, together: list[_Visit]) -> None:
        distinct: list[_Visit] = []
        for visit in sorted(together, key=lambda visit: visit.stretch.switch):
            surface, known = visit.surface, (each.surface for each in distinct)
            if not any(surface.is_parallel_to(each) and surface.lies_on(each) for each in known):
                distinct.append(visit)
        # The order of parallel switches is certain, however close they are.
        if all(visit.surface.is_parallel_to(distinct[0].surface) for visit in distinct[1:]):
            for visit in distinct:
                self._add_crossing([visit])
        else:
            self._add_crossing(distinct)

    def _add_crossing(self, visits: list[_Visit]) -> None:
        switches = [visit.stretch.switch for visit in visits]
        first, signs = visits[0], np.array([visit.sign for visit in visits])
        place = next((visit.place for visit in visits if visit.place != "inside"), first.place)
        time = float(self._signals.points(*first.stretch.nearest())[0, 0])
        if place != "inside":
            path = self._signals.path
            time = self._signals.origin + (path.start if place == "start" else path.end)
        nears = self._around_steps(first.stretch) or [first.surface.point]
        if len(visits) == len(nears) == 1:
            variants = [first.surface]
        else:
            variants = [self._surfaces(switches, near) for near in nears]
        fault = self._fault(Trouble.TWO_AT_ONCE, variants[0], (time, time))
        orders = [range(len(visits)), range(len(visits))[::-1]][: len(visits)]
        ways = [self._way(each, signs, order) for each in variants for order in orders]
        if not any(ways) and all(each.sided for each in variants):
            return
        passable = all(
            each.sided
            and each.clear_rate(passage, passage.before) * each.clear_rate(passage, passage.after)
            > 0
            for each, way in zip((each for each in variants for _ in orders), ways)
            for passage in way
        )
        landed = any(self._is_off(switches, near) for near in nears[: 2 * (len(nears) > 1)])
        agreed = passable and all(ways) and not landed and self._agree(ways)
        if agreed or (place != "inside" and ways[0]):
            sizes = self._signals.scales, self._signals.errors
            self._crossings.append(Crossing(time, place, ways[0], ways[1:], agreed, fault, *sizes))
        else:
            self._faults += [
                self._fault(Trouble.TWO_AT_ONCE, visit.surface, (time, time)) for visit in visits
            ]

    def _way(self, surfaces: Surfaces, signs: Array, order: range) -> list[Passage]:
        """Through the surfaces in that order, leaving out those that the flow does not feel."""
        passages, signs = [], signs.copy()
        for k in order:
            if surfaces.breaks(self._order - 1, k, signs):
                passages.append(surfaces.passage(k, signs))
            signs[k] *= -1
        return passages

    def _around_steps(self, stretch: Stretch) -> list[Array]:
        """The points before and after the largest step of an input or a state, if there is one."""
        signals, (first, start), (last, end) = self._signals, stretch.first, stretch.last
        index = np.arange(
            max(first - (start == 0), 0), min(last + (end == 1), len(signals.widths) - 1)
        )
        if not len(index):
            return []
        before = signals.points(index, np.ones(len(index)))
        after = signals.points(index + 1, np.zeros(len(index)))
        gaps = (np.abs(after - before) / (signals.errors + _SAME * signals.scales)).max(axis=1)
        return [before[gaps.argmax()], after[gaps.argmax()]] if gaps.max() > 1 else []

    def _is_off(self, switches: list[int], point: Array) -> bool:
        values, gradients = (part[0, switches] for part in self._kernels.levels(point[None]))
        return bool((np.abs(values) > _LINGERS * np.abs(gradients) @ self._signals.errors).any())

    def _agree(self, ways: list[list[Passage]]) -> bool:
        scales = self._signals.scales[1:]
        first, *others = (saltation_of(way) * scales / scales[:, None] for way in ways)
        return all(np.allclose(other, first, _SAME, _SAME) for other in others)
