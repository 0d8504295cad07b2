"""What the linear model about a reference cannot say of the switches inside its flows."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

import numpy as np

from ..errors import HybridWarning
from ..groups import JumpLinearization
from ..reference import ExtendedArc, Reference, extended_arcs
from ..switching import Fault, Trouble, may_switch
from ..system import bound_model
from ..trajectory import Trajectory, dense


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
    last = extended_arcs(reference)[-1]
    at_rest = (
        crossing.fault._replace(trouble=Trouble.SLIDES)
        for crossing in last.switching().at("end")
        if crossing.fault.of_motion and last.standstill_input is not None
    )
    for fault in islice(chain(switch_faults(reference, events, with_inputs=True), at_rest), 1):
        warnings.warn(f"The gains leave out a switch. {fault.error()}", HybridWarning, stacklevel=3)


def left_out(arcs: Iterable[ExtendedArc], who: str, changing: str) -> str | None:
    """The words for the first crossing that ``who``, going by the flow's Jacobians alone, misses.

    ``changing`` has those of the letters t, x, u and p that may move it.
    """
    for arc in arcs:
        for crossing in arc.switching().at("inside"):
            counts = [1, arc.mode.nx, arc.mode.nu]
            counts.append(len(crossing.scales) - sum(counts))
            changes = np.repeat([letter in changing for letter in "txup"], counts)
            if any(passage.gradient[changes].any() for passage in crossing.passages):
                return (
                    f"{who} leaves out what {crossing.fault.name} does to small changes, first in "
                    f"mode {arc.mode.name!r} at t = {crossing.time:.6g}. Declare the switch as a "
                    "jump to include it."
                )
    return None


def warn_if_left_out(arcs: Iterable[ExtendedArc], who: str, changing: str) -> None:
    if (words := left_out(arcs, who, changing)) is not None:
        warnings.warn(words, HybridWarning, stacklevel=3)


def left_out_of_plan(trajectory: Trajectory, who: str, changing: str) -> str | None:
    """The same for a motion that need not have a linearisation at all."""
    modes = bound_model(trajectory.system).modes
    if not any(may_switch(modes[arc.mode.name], dense(arc).path) for arc in trajectory.arcs):
        return None
    arcs = extended_arcs(Reference(trajectory))
    for fault in (fault for arc in arcs for fault in arc.switching().faults if fault.of_motion):
        return f"{who} leaves out a switch. {fault.error()}"
    return left_out(arcs, who, changing)
