"""A finished run laid against a reference, arc by arc."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hybrid_models import Arc, Mode, Reference, Trajectory
from hybrid_models.core.arrays import Array
from hybrid_models.groups import Progress
from hybrid_models.reference import extended_arcs
from hybrid_models.system import Unmatched, Wiring, wire
from hybrid_models.trajectory import provenance_of


class Paired(NamedTuple):
    """An ``arc`` of the run, and the reference's arc ``number`` with its clock ``offset`` later."""

    arc: Arc
    reference: Reference
    number: int
    offset: float
    wiring: Wiring

    @property
    def mode(self) -> Mode:
        """The reference's."""
        return self.reference.mode(self.number)

    @property
    def span(self) -> tuple[float, float]:
        start, end = self.reference.span(self.number)
        return start + self.offset, end + self.offset

    def target(self, times: Array) -> Array:
        """The extended reference's states, then its inputs."""
        return extended_arcs(self.reference).place(self.number).signals(times - self.offset)

    def errors(self, times: Array, signals: Array) -> Array:
        """Of the run's states and inputs, a row per time, in the reference's order. An input that
        the plant lacks counts as zero."""
        x, u = np.hsplit(signals, [self.arc.mode.nx])
        if self.wiring.inputs is not None:
            u, applied = np.zeros((len(u), self.mode.nu)), u
            u[:, self.wiring.inputs] = applied
        return np.hstack([self.wiring.model_state(x), u]) - self.target(times)


def align(
    run: Trajectory, reference: Reference, restart_clock: bool | None = None
) -> Iterator[Paired]:
    """By the plant's jump count, for as long as the reference has the run's modes. Between
    simultaneous impacts, a plant is still on the arc before them."""
    origin = provenance_of(run)
    restarts = origin.restarts_clock if restart_clock is None else restart_clock
    first = origin.first_arc
    if first is None:
        opening = run.arcs[0]
        first = extended_arcs(reference).number_to_start(run.t_span[0], opening.mode, opening.x[0])
    offset, present = 0.0, first
    for number, arc in zip(_numbers(run, reference, first), run.arcs):
        if number >= len(extended_arcs(reference)) and not reference.periodic:
            return
        if (wiring := _wiring(reference, number, arc.mode)) is None:
            return
        if restarts and number != present:
            offset, present = arc.t[0] - reference.span(number)[0], number
        yield Paired(arc, reference, number, offset, wiring)


def _numbers(run: Trajectory, reference: Reference, number: int) -> Iterator[int]:
    """The reference's arc for each of the run's, from that ``number`` on."""
    progress = Progress(reference, number)
    yield number
    for event in run.events:
        progress.on_jump(event.time, event.jump)
        yield progress.arc


def _wiring(reference: Reference, number: int, mode: Mode) -> Wiring | None:
    """None if a plant in ``mode`` cannot be compared with that arc. A mode that the reference
    knows to be another one needs the same names: its positions mean other things."""
    planned = reference.mode(number)
    another = mode.name != planned.name and any(m.name == mode.name for m in reference.system.modes)
    if another and _names(mode) != _names(planned):
        return None
    try:
        return wire(mode, planned, "the reference")
    except Unmatched:
        return None


def _names(mode: Mode) -> tuple[set[str], set[str]]:
    return set(mode.state_names), set(mode.input_names)
