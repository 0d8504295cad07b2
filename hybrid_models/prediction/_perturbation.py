"""A perturbed run as Taylor coefficients about a reference, carried from arc to arc.

x(ε) = ᾱ + ε z + ε² w,    τ(ε) = τ̄ + ε δτ₁ + ε² δτ₂
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import cache
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Array
from ..core.integrators import (
    FUNCTION_STEP,
    TooRough,
    fit_signal,
)
from ..core.polynomials import PolynomialPath, constant_piece, join
from ..errors import LinearizationError
from ..groups import Group, groups_of
from ..reference import Placed, Reference, extended_arcs, series_at_end
from ..simulation import NamedConstant
from ..switching import Trouble
from ..system import Mode, as_input, bound_model
from ..trajectory import provenance_of
from ._course import Course
from ._jet_flow import JetFlow
from ._jets import jets
from ._nominal import side_by_side
from ._ordered import Interlude, through_group
from ._switches import SwitchedJet

_Change: TypeAlias = ArrayLike | Callable[[float], ArrayLike] | None
InputChange: TypeAlias = _Change | Mapping[str, _Change]

_BRIEFLY = 1e-2  # of the arcs around a group: for how long v is read in a mode between its impacts


class Perturbation:
    """``courses`` has the jet over each nominal arc; ``delays`` a row δτ for each event.

    With ``one_sided``, a change leaves the motion on its own side of any switch that it starts or
    rests on, and the caller answers for the switches' faults. The delays are then those of the
    reference's own events, also in a group. Otherwise they go by the predicted order there, the
    last event takes the last impact's, and ``interludes`` has the motion between by first arc.
    """

    def __init__(
        self,
        reference: Reference,
        z0: Array,
        v: InputChange,
        dp: Array,
        order: int,
        events: int,
        one_sided: bool = False,
    ) -> None:
        self.reference, self.order, self._dp, self._one_sided = reference, order, dp, one_sided
        self._v, self._constant = v, NamedConstant(v)
        if isinstance(v, Mapping):
            self._v = {reference.system.mode(name).name: value for name, value in v.items()}
        self._extensions: dict[int, Course] = {}
        self.courses: list[Course] = []
        self.interludes: dict[int, list[Interlude]] = {}
        self.p = bound_model(reference.system).p + dp
        arcs, groups = extended_arcs(reference), groups_of(reference)
        delays: list[Array] = []
        opened: tuple[Group, Placed, SwitchedJet] | None = None
        deviation = np.r_[z0, np.zeros((order - 1) * len(z0))]
        jet = self._jet(arcs.place(0), reference.trajectory.t_span[0], reference.span(0)[1])
        if not one_sided:
            deviation = jet.entered(deviation)
        for arc in map(arcs.place, range(events + 1)):
            self.courses.append(self._course(arc, jet, deviation))
            if arc.number < events:
                following = arcs.place(arc.number + 1)
                before, jet = jet, self._jet(following, *following.span)
                deviation, delay = self._cross(arc, before, jet)
                delays.append(delay)
                if arc.extended.index in groups:
                    opened = groups[arc.extended.index], arc, before
                if opened is not None and opened[1].number + opened[0].count == following.number:
                    deviation = self._cross_group(*opened, jet, delays)
        self.delays: Array = np.array(delays).reshape(events, order)

    def extended(self, arc: Placed, until: float) -> Course:
        """The jet over the arc's whole window; where that has no end, at least ``until`` then."""
        course, (start, end) = self.courses[arc.number], arc.window
        path = course.path
        known, endless = self._extensions.get(arc.number), end == math.inf
        if known is None or (endless and until > known.path.end):
            if endless:
                end = max(arc.extended.path.end, 2 * until - path.end)
            first, last = course.ends
            before = self._extension(arc, first, path.start, min(start, path.start), True)
            after = self._extension(arc, last, path.end, end, may_end_early=not endless)
            known = self._extensions[arc.number] = course._replace(
                path=join([before.path, path, after.path]),
                partings=before.partings + after.partings,
                faults=before.faults + after.faults,
            )
        return known

    def _course(self, arc: Placed, jet: SwitchedJet, deviation: Array) -> Course:
        path = jet.integrated(deviation, jet.along.start, jet.along.end)
        course = Course(path, arc.mode.nx, self.order, jet.partings)
        if self._one_sided:
            return course
        for fault in jet.faults_felt(course.path):
            raise fault.error()
        for crossing in jet.switching.at("end"):
            if crossing.passable:  # a change may bring it before the end
                jet.across(crossing, course.ends[1], passed=False)
            elif arc.extended.event is None:
                raise crossing.fault._replace(trouble=Trouble.ENDS).error()
        return course

    def _extension(
        self, arc: Placed, deviation: Array, start: float, end: float, may_end_early: bool
    ) -> Course:
        """From an end of the nominal arc at ``start``, forwards or backwards."""
        backwards = end < start
        jet = self._jet(arc, *sorted((start, end)))
        faults = jet.faults_felt()
        for crossing in jet.switching.at("end" if backwards else "start") if end != start else []:
            if crossing.passable:
                deviation = jet.across(crossing, deviation, backwards)
            else:
                faults.append(
                    crossing.fault._replace(trouble=Trouble.AT_EVENT, span=(start, start))
                )
        stop = None
        if faults:
            stop = (max if backwards else min)(faults, key=lambda fault: fault.span[backwards])
            end = stop.span[backwards]
        path = jet.integrated(deviation, start, end, may_end_early)
        stops = () if stop is None else ((stop, backwards),)
        return Course(path, arc.mode.nx, self.order, jet.partings, stops)

    def _jet(self, arc: Placed, start: float, end: float) -> SwitchedJet:
        along, mode = self._along(arc, start, end), arc.mode
        if (start, end) == arc.span and not arc.delay:
            switching = arc.extended.switching(self.order)
        else:
            signals = PolynomialPath(along.times, along.pieces[:, :, : mode.nx + mode.nu])
            switching = arc.extended.switching_along(signals, self.order)
        flow = JetFlow(self.reference.trajectory, arc.extended, self.order, self._dp)
        return SwitchedJet(flow, along, switching)

    def _along(self, arc: Placed, start: float, end: float) -> PolynomialPath:
        """(x, u, v) on the extended arc between two times."""
        first, last = arc.span
        path = arc.extended.nominal_path if first <= start <= end <= last else arc.extended.path
        pieces = path.pieces.copy()
        if arc.shift is not None:
            pieces[:, 0, : arc.mode.nx] += arc.shift
        nominal = PolynomialPath(path.times + arc.delay, pieces)
        return side_by_side([nominal, self._change(arc.mode, start, end)], start, end)

    def _change(self, mode: Mode, start: float, end: float) -> PolynomialPath:
        v = self._v.get(mode.name) if isinstance(self._v, Mapping) else self._v
        if mode.nu and v is self._v and not (v is None or callable(v)):  # one for all modes
            self._constant = self._constant.entering(mode, start)
            v = [self._constant.values[name] for name in mode.input_names]
        if not (callable(v) and mode.nu):
            value = np.zeros(mode.nu) if v is None or not mode.nu else as_input(v, mode, "v", start)
            return PolynomialPath([start, end], [constant_piece(value)])

        def read(times: Array) -> Array:
            return np.array([as_input(v(t), mode, "v", t) for t in times.tolist()])

        first, last = self.reference.trajectory.t_span
        longest = FUNCTION_STEP * max(last - first, end - start)
        try:
            return fit_signal(
                read, start, end, longest, provenance_of(self.reference.trajectory).accuracy.rtol
            )
        except TooRough as rough:
            raise LinearizationError(
                f"v varies too fast to be integrated from t = {rough.t:.6g} on. It must give the "
                "same value whenever it is asked for the same time; hold noise over intervals."
            ) from None

    def _cross(self, arc: Placed, ending: SwitchedJet, opening: SwitchedJet) -> tuple[Array, Array]:
        """The deviation after the event between two arcs, and that event's delay."""
        before, after = ending.along, opening.along
        bound, event = bound_model(self.reference.system), arc.extended.event
        assert event is not None
        entered = self.reference.trajectory.arcs[arc.extended.index + 1]
        source, target = bound.mode(arc.mode), bound.mode(entered.mode)
        jump = bound.jump(event.jump)
        crossing = jets(source, self.order).crossing(jump, target, event.timed)
        ante = series_at_end(before, last=True)[:, arc.mode.nx :]
        post = series_at_end(after, last=False)[:, target.mode.nx :]
        ante[0, : len(event.u)] = event.u
        jet = self.courses[arc.number].path.nodes()[-1, : arc.mode.nx * (self.order + 1)]
        jet[: arc.mode.nx] = event.x_before + (0.0 if arc.shift is None else arc.shift)
        push = entered.x[0] - event.x_after
        t = before.end
        x, u, u_after = jet[: arc.mode.nx], ante[0, : arc.mode.nu], post[0, : target.mode.nu]
        nudges = (
            ending.nudge("end", lambda: np.r_[t, x, u, bound.p]),
            opening.nudge(
                "start", lambda: np.r_[t, jump.apply(t, x, u, bound.p)[0] + push, u_after, bound.p]
            ),
        )
        arguments = t, jet, ante.ravel(), post.ravel(), np.r_[bound.p, self._dp], push
        crossed, delay = crossing(*arguments, *nudges)
        if not np.isfinite(crossed).all():
            raise LinearizationError(
                f"Jump {event.jump.name!r} at t = {t:.6g} has derivatives that are not finite."
            )
        deviation = crossed[target.mode.nx :]
        if not self._one_sided:
            ending.refuse_to_part("end", jet[arc.mode.nx :], delay[1])
            opening.refuse_to_part("start", deviation, delay[1])
        return deviation, delay[1:]

    def _cross_group(
        self,
        group: Group,
        arc: Placed,
        ending: SwitchedJet,
        opening: SwitchedJet,
        delays: list[Array],
    ) -> Array:
        """The deviation after the group that ends ``arc``. Its events' ``delays`` are mended."""
        before, after, t = ending.along, opening.along, ending.along.end
        ante = series_at_end(before, last=True)[:, arc.mode.nx :]
        post = series_at_end(after, last=False)[:, group.instant.last.mode.nx :]
        ante[0, : arc.mode.nu] = group.stops[0].u

        @cache
        def change(mode: Mode) -> Array:
            return series_at_end(
                self._change(mode, t, t + _BRIEFLY * group.instant.duration), False
            )

        deviation = self.courses[arc.number].ends[1]
        passage = through_group(group, deviation, (ante, post), change, self._dp, self.order)
        if not self._one_sided:
            rows = np.minimum(np.arange(group.count), len(passage.delays) - 1)
            delays[-group.count :] = passage.delays[np.r_[rows[:-1], -1]]
            self.interludes[arc.number] = passage.interludes
        return passage.deviation
