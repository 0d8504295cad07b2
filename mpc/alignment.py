"""A finished run laid against a reference, arc by arc."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from hybrid_models import Arc, Reference, Trajectory
from hybrid_models.core.arrays import Array
from hybrid_models.reference import extended_arcs
from hybrid_models.trajectory import provenance_of


class Paired(NamedTuple):
    """An ``arc`` of the run, and the reference's arc ``number`` with its clock ``offset`` later."""

    arc: Arc
    reference: Reference
    number: int
    offset: float

    @property
    def span(self) -> tuple[float, float]:
        start, end = self.reference.span(self.number)
        return start + self.offset, end + self.offset

    def target(self, times: Array) -> Array:
        """The extended reference's states, then its inputs."""
        return extended_arcs(self.reference).place(self.number).signals(times - self.offset)


def align(
    run: Trajectory, reference: Reference, restart_clock: bool | None = None
) -> Iterator[Paired]:
    """By the plant's jump count, for as long as the reference has the run's modes."""
    origin = provenance_of(run)
    restarts = origin.restarts_clock if restart_clock is None else restart_clock
    first = origin.first_arc
    if first is None:
        opening = run.arcs[0]
        first = extended_arcs(reference).number_to_start(run.t_span[0], opening.mode, opening.x[0])
    for number, arc in enumerate(run.arcs, first):
        if number >= len(extended_arcs(reference)) and not reference.periodic:
            return
        mode = reference.mode(number)
        if (mode.state_names, mode.input_names) != (arc.mode.state_names, arc.mode.input_names):
            return
        restarted = restarts and number > first
        yield Paired(arc, reference, number, (arc.t[0] - reference.span(number)[0]) * restarted)
