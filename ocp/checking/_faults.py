"""The verdict on the findings: each way in which a plan falls short, in the user's terms."""

from __future__ import annotations

import math
from collections.abc import Iterator
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from hybrid_models.system import JumpModel

from ..transcription import BoundPhase, Formulation, Role
from ._ends import Miss
from ._findings import Examined, Findings
from ._following import DRIFT_FACTOR, Crossing

_UNSTABLE = 1e3  # drift over the error of an interval
_STALLED = 1e-4  # of the fastest slip


class Kind(Enum):
    FLOW = auto()
    DRIFT = auto()  # of an arc so unstable that no open-loop input may follow it
    SUMS = auto()  # the cost or an integral
    TIMING = auto()  # of the planned event
    OUTCOME = auto()  # of the planned event, as the contacts decide it
    UNDEFINED = auto()  # a guard or a cost, somewhere along the motion
    SINGULAR = auto()  # a slip in space comes to nothing
    FIRES = auto()
    CONSTRAINT = auto()
    END = auto()  # an initial or a final condition


class Fault(NamedTuple):
    """``subject`` is the number of the constraint, the unplanned crossing, or the miss."""

    phase: int
    kind: Kind
    words: str
    subject: int | Crossing | Miss | None = None


def faults_of(problem: Formulation, examined: Examined, tolerance: float) -> list[Fault]:
    faults: list[Fault] = []
    for arc in problem.arcs():
        defect = max(float(examined.findings[phase.number].defects.max()) for phase in arc)
        drift = max(examined.findings[phase.number].drift for phase in arc)
        for phase in arc:
            found, motion = examined.findings[phase.number], examined.motion
            if stalls := list(_of_slips(phase, found)):  # which explain all else
                return stalls
            faults += _of_integration(phase, found, defect, drift, tolerance)
            start = problem.t0 + motion.start(phase.number)
            faults += _of_conditions(phase, found, start, motion.phases[phase.number].duration)
    return faults


def _of_slips(phase: BoundPhase, found: Findings) -> Iterator[Fault]:
    for trigger in phase.boundary.slips_in_space:
        speeds = -found.survey.residuals[:, phase.numbers(trigger, Role.CLEAR)[0]]
        if speeds.min() < _STALLED * speeds.max():
            words = f"{trigger.jump.name!r} in {phase.name}, where friction then has no direction"
            yield Fault(phase.number, Kind.SINGULAR, words)


def _of_integration(
    phase: BoundPhase, found: Findings, defect: float, drift: float, tolerance: float
) -> Iterator[Fault]:
    """``defect`` and ``drift`` are those of the whole arc, whose phases all add to its drift."""
    own, drifts = float(found.defects.max()), drift > DRIFT_FACTOR * tolerance
    if found.failure:
        words = f"{phase.name} cannot be simulated ({found.failure.split('. ')[0]})"
        yield Fault(phase.number, Kind.UNDEFINED if "NaN" in words else Kind.FLOW, words)
    elif drifts and defect <= tolerance and drift > _UNSTABLE * defect:
        words = (
            f"{phase.name} is so unstable that errors of {defect:.1e} per interval grow to a drift "
            f"of {drift:.1e} over the arc, so it can only be followed with feedback"
        )
        yield Fault(phase.number, Kind.DRIFT, words)
    elif own > tolerance or (drifts and own >= defect / 10):
        error = f"{own:.1e} per interval and {drift:.1e} over the arc"
        yield Fault(
            phase.number, Kind.FLOW, f"{phase.name} departs from the simulated flow by {error}"
        )
    if not np.abs(found.costs).max() < 1e100:
        yield Fault(
            phase.number, Kind.UNDEFINED, f"the cost of {phase.name} is not finite between nodes"
        )
    elif (error_of_sums := float(found.sum_errors.sum())) > DRIFT_FACTOR * tolerance:
        what = "the cost or an integral" if phase.integrals else "the cost"
        words = f"{what} of {phase.name} is off by {error_of_sums:.1e} along the simulated motion"
        yield Fault(phase.number, Kind.SUMS, words)
    if found.lateness and phase.until is not None:
        early = f"fires {-found.lateness:.2g} s early"
        how = "does not fire in time" if math.isinf(found.lateness) else early
        words = f"jump {phase.until.jump.name!r} {how} at the end of {phase.name}"
        yield Fault(phase.number, Kind.TIMING, words)
    if found.objection and phase.until is not None:
        planned = f"in place of {phase.until.jump.name!r} at the end of {phase.name}"
        yield Fault(phase.number, Kind.OUTCOME, f"{planned} the contacts {found.objection}")


def _of_conditions(
    phase: BoundPhase, found: Findings, start: float, duration: float
) -> Iterator[Fault]:
    def when(sigma: float) -> str:
        return f"at t = {start + duration * sigma:.6g} in {phase.name}"

    for miss in found.misses:
        words = f"'{miss.text}' is missed by {miss.amount:.2g} {when(miss.sigma)}"
        yield Fault(phase.number, Kind.END, words, miss)
    seen: set[JumpModel] = set()
    for crossing in found.crossings:
        if crossing.jump not in seen:
            seen.add(crossing.jump)
            words = f"jump {crossing.jump.jump.name!r} fires unplanned {when(crossing.sigma)}"
            if crossing.jump.undecided:
                words = f"{crossing.jump.jump.name!r} happens unplanned {when(crossing.sigma)}"
            yield Fault(phase.number, Kind.FIRES, words + _place(phase, crossing), crossing)
    for number in np.flatnonzero(found.excess > found.allowed).tolist():
        excess = found.excess[number]
        how = f"violated by {excess:.2g}" if excess < 1e100 else "not finite"
        words = f"'{phase.path[number].text}' is {how} between nodes {when(found.where[number])}"
        yield Fault(phase.number, Kind.CONSTRAINT, words, number)


def _place(phase: BoundPhase, crossing: Crossing) -> str:
    if crossing.jump.undecided:
        return ""
    if crossing.sigma < 1e-6:
        return ", which starts on its guard and moves into it"
    if crossing.sigma < 1 - 1e-4 or crossing.jump is phase.until:
        return ""
    if phase.until is None or phase.until.commanded:
        return ", which ends on its guard"
    return f", ahead of {phase.until.jump.name!r} (of two jumps at once, the first declared fires)"
