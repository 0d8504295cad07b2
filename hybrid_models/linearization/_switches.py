"""What the linear model about a reference cannot say of the switches inside its flows."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ..core.arrays import Array
from ..errors import HybridWarning
from ..reference import ExtendedArc, Reference, extended_arcs
from ..switching import Crossing, Fault, Trouble
from ._saltation import JumpLinearization


def switch_faults(
    reference: Reference, events: Sequence[JumpLinearization], with_inputs: bool
) -> Iterator[Fault]:
    """Those that a change of the motion meets, or ``with_inputs`` also a change of the input."""
    arcs = extended_arcs(reference)
    for arc in arcs:
        nx, nu = arc.mode.nx, arc.mode.nu
        for fault in arc.switching().faults:
            if fault.of_motion or (with_inputs and fault.gradient[nx : nx + nu].any()):
                yield fault
        if arc.event is None:
            continue
        event, following = events[arc.index], arcs[(arc.index + 1) % len(arcs)]
        count = nx + nu * with_inputs
        before = np.eye(len(event.time), count)
        after = np.vstack([event.saltation @ before, np.zeros((following.mode.nu, count))])
        after = np.vstack([after, before[nx + nu :]])
        at_event = [(each, before) for each in arc.switching().at("end")]
        at_event += [(each, after) for each in following.switching().at("start")]
        for crossing, changes in at_event:
            if crossing.parts_from_event(changes, event.time[:count]).any():
                yield crossing.fault._replace(trouble=Trouble.AT_EVENT)


def warn_of_faults(reference: Reference, events: Sequence[JumpLinearization]) -> None:
    """For gains, which are still of use where they are only near the truth."""
    if (fault := next(switch_faults(reference, events, with_inputs=True), None)) is not None:
        warnings.warn(f"The gains leave out a switch. {fault.error()}", HybridWarning, stacklevel=3)


def warn_of_crossings(
    arcs: Iterable[ExtendedArc], who: str, by_states: bool = True, by_inputs: bool = True
) -> None:
    """For ``who`` goes by A and B alone, if a change of those signals would move a crossing."""

    def is_moved(arc: ExtendedArc, crossing: Crossing) -> bool:
        nx, nu = arc.mode.nx, arc.mode.nu
        kick: Array = (crossing.saltation - np.eye(len(crossing.scales) - 1))[:nx]
        return bool(kick[:, : nx + nu].any(axis=0) @ np.repeat([by_states, by_inputs], [nx, nu]))

    for arc in arcs:
        for crossing in arc.switching().at("inside"):
            if is_moved(arc, crossing):
                warnings.warn(
                    f"{who} leaves out what {crossing.fault.name} does to small changes, first in "
                    f"mode {arc.mode.name!r} at t = {crossing.time:.6g}. Declare the switch as a "
                    "jump to include it.",
                    HybridWarning,
                    stacklevel=3,
                )
                return
