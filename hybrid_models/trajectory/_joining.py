"""One motion after another."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.polynomials import PolynomialPath, join
from ..system import HybridSystem, Wiring, bound_model, wire_inputs, wire_states
from ._parts import Arc, Event, Provenance, dense


class Motion(NamedTuple):
    arcs: Sequence[Arc]
    events: Sequence[Event]
    provenance: Provenance


@dataclass(frozen=True)
class _JoinedInput:
    """The input beyond either end of a joined arc: a function of time, or a value that is held."""

    before: Callable[[float], Array] | Array
    after: Callable[[float], Array] | Array
    time: float

    def __call__(self, t: float) -> Array:
        side = self.before if t < self.time else self.after
        return side(t) if callable(side) else side


@dataclass(frozen=True)
class _RelistedInput:
    function: Callable[[float], Array]
    wiring: Wiring

    def __call__(self, t: float) -> Array:
        return self.wiring.plant_input(self.function(t))


def relisted(motion: Motion, system: HybridSystem) -> Motion:
    """With its signals as ``system`` lists them, which need not be its own."""
    modes = dict.fromkeys(arc.mode for arc in motion.arcs)
    own = {mode.name: system.mode(mode) for mode in modes if mode.name in bound_model(system).modes}
    wirings = {
        mode: Wiring(
            wire_states(mode, own[mode.name], "the earlier trajectory"),
            wire_inputs(own[mode.name], mode, "the later trajectory"),
        )
        for mode in modes
        if mode.name in own
    }
    if all(states is None and inputs is None for states, inputs in wirings.values()):
        return motion
    arcs, events = [], []
    for arc in motion.arcs:
        mode, (path, held, function, nodes) = system.mode(arc.mode), dense(arc)
        wiring, (x, u) = wirings[arc.mode], np.split(path.pieces, [arc.mode.nx], axis=2)
        pieces = np.concatenate([wiring.model_state(x), wiring.plant_input(u)], axis=2)
        function = None if function is None else _RelistedInput(function, wiring)
        arcs.append(Arc(mode, PolynomialPath(path.times, pieces), held, function, nodes))
    for event, ended, begun in zip(motion.events, motion.arcs, motion.arcs[1:]):
        before, after = wirings[ended.mode], wirings[begun.mode]
        x_before, x_after = before.model_state(event.x_before), after.model_state(event.x_after)
        jump, u = system.jump(event.jump), before.plant_input(event.u)
        events.append(replace(event, jump=jump, x_before=x_before, x_after=x_after, u=u))
    origin = motion.provenance
    if (bookmark := origin.bookmark) is not None:
        u = wirings[motion.arcs[-1].mode].plant_input(bookmark.u)
        origin = replace(origin, bookmark=replace(bookmark, u=u))
    return Motion(arcs, events, origin)


def joined(last: Arc, first: Arc, event_follows: bool) -> Arc:
    ending, opening = dense(last), dense(first)
    if not (last.duration or event_follows or first.duration):
        return first
    path = join([ending.path, opening.path])
    if not first.duration and not event_follows and (first.x[-1] != last.x[-1]).any():
        # A push at the very end has no piece of its own yet, nor an event to record it.
        path = PolynomialPath(np.r_[path.times, path.end], [*path.pieces, opening.path.pieces[-1]])
    before, after = (last if last.duration else first), (first if first.duration else last)
    earlier, later = dense(before).function, dense(after).function
    function = None
    if earlier is not None or later is not None:
        function = _JoinedInput(
            earlier.before if isinstance(earlier, _JoinedInput) else earlier or before.u[0],
            later.after if isinstance(later, _JoinedInput) else later or after.u[-1],
            (path.start + path.end) / 2,
        )
    return Arc(last.mode, path, ending.held and opening.held, function)
