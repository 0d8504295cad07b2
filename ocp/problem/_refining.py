"""The answer to each fault of a plan: finer steps, more nodes, or a margin."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..attempts import Attempt, solver_error
from ..checking import DRIFT_FACTOR, Crossing, Examined, Fault, Findings, Kind, Miss
from ..transcription import BoundPhase, Formulation, Mesh, PhaseScales, Refinement, Shooting
from ._events import avoiding, keeping_contact
from ._meshing import STIFF, split
from ._tightening import tightened

MOST_SUBSTEPS = 256
_MOST_SEGMENTS = 32  # of collocation, to an interval
_FAR = 30.0  # times what is allowed
_FIRMER = 5.0
_PLAINLY = 2.0  # times what is allowed


def refined(
    problem: Formulation,
    refinements: Sequence[Refinement],
    examined: Examined,
    faults: Sequence[Fault],
    tolerance: float,
    other_way: bool = False,
) -> list[Refinement]:
    """Unchanged where nothing more can be done. Some faults also have an ``other_way``."""
    finer = list(refinements)
    for phase, found, scales in zip(problem.phases, examined.findings, examined.scales.phases):
        own, refinement = [f for f in faults if f.phase == phase.number], finer[phase.number]
        drifted = phase.on_contacts and any(fault.kind is Kind.END for fault in faults)
        excess = _excess_of_error(found, own, tolerance, drifted)
        if phase.on_contacts and (following := problem.following(phase)) is not None:
            excess = max(excess, _handed_on(examined.findings[following.number], tolerance))
        for fault in own:
            if isinstance(fault.subject, Crossing) and fault.subject.jump.undecided:
                remeshed = refinement.mesh != refinements[phase.number].mesh
                refinement = keeping_contact(
                    phase, refinement, found, scales, fault.subject, tolerance, remeshed
                )
            elif isinstance(fault.subject, Crossing):
                refinement = avoiding(
                    phase, refinement, found, scales, fault.subject, tolerance, other_way
                )
            elif isinstance(miss := fault.subject, Miss):
                sizes = {**refinement.end_sizes, miss.number: max(miss.size, miss.amount)}
                refinement = replace(refinement, end_sizes=sizes)
            elif isinstance(fault.subject, int):
                refinement = _kept(phase, refinement, found, fault.subject, other_way)
            elif fault.kind is Kind.TIMING:
                refinement = _in_time(refinement, by_accuracy=excess > _FIRMER)
            elif fault.kind is Kind.OUTCOME:
                refinement = _in_time(refinement, by_accuracy=True)
        if excess:
            mesh = _more_accurate(
                refinement.mesh, found, scales, excess, refinements[phase.number].mesh
            )
            refinement = replace(refinement, mesh=mesh)
        finer[phase.number] = refinement
    for number in {f.phase for f in faults if f.kind in (Kind.TIMING, Kind.OUTCOME)}:
        following = problem.following(problem.phases[number])
        if following is not None and following.boundary.starting:
            entered = finer[following.number]
            margin = min(30 * entered.entry_margin, 1e-3)
            finer[following.number] = replace(entered, entry_margin=margin)
    return finer


@np.errstate(all="ignore")
def with_foreseen_steps(attempt: Attempt, tolerance: float) -> list[Refinement]:
    """With finer steps where halving them shows that the check would fail, which spares it."""
    finer, transcription, w = list(attempt.refinements), attempt.transcription, attempt.solution.w
    phases = zip(transcription.problem.phases, transcription.blocks, attempt.measured.phases)
    for phase, block, scales in phases:
        if not isinstance(block.element, Shooting):
            continue
        slight = tolerance * scales.arguments[: block.element.rows] * phase.is_large
        defect, drift = (
            float((np.abs(errors[:, phase.of_x]) / scales.arguments[phase.of_x]).max())
            for errors in block.element.errors(w[block.y], w[block.d], slight)
        )
        excess = max(defect, drift / DRIFT_FACTOR) / tolerance
        excess, own = min(excess, defect / solver_error(tolerance)), finer[phase.number]
        if _PLAINLY < excess < math.inf:
            mesh = _with_more_substeps(own.mesh, scales, excess)
            finer[phase.number] = own if mesh.collocated else replace(own, mesh=mesh)
    return finer


def _in_time(refinement: Refinement, by_accuracy: bool) -> Refinement:
    """A ``when`` that barely holds can miss its event, and so can a guard that barely falls."""
    approach = refinement.approach if by_accuracy else min(_FIRMER * refinement.approach, 0.1)
    margin = min(10 * refinement.when_margin, 1e-3)
    return replace(refinement, when_margin=margin, approach=approach)


def _handed_on(following: Findings, tolerance: float) -> float:
    """A phase's end is put back on its contacts, so its drift shows as an error of the next phase's
    first interval. How many times too large that is; zero if the error is that phase's own."""
    first, others = float(following.defects[0]), float(following.defects[1:].max(initial=0.0))
    excess = max(first, following.drift / DRIFT_FACTOR) / tolerance
    return excess if 1 < excess < math.inf and first > _PLAINLY * others else 0.0


def _excess_of_error(
    found: Findings, faults: Sequence[Fault], tolerance: float, drifted: bool
) -> float:
    """How many times too large the error of integration is; zero if finer steps would not help.

    An end that has ``drifted`` off its contacts may miss a condition once it is put back.
    """
    defect, kinds = float(found.defects.max()), {fault.kind for fault in faults}
    drifts_in = any(isinstance(f.subject, Crossing) and f.subject.by_drift for f in faults)
    excesses = [found.sum_errors.sum() / (DRIFT_FACTOR * tolerance) * (Kind.SUMS in kinds)]
    if defect > (least := solver_error(tolerance)):
        if kinds & {Kind.FLOW, Kind.DRIFT}:
            excesses += [defect / tolerance, found.drift / (DRIFT_FACTOR * tolerance), 2.0]
        if drifted or Kind.TIMING in kinds or (drifts_in and found.drift > tolerance / 10):
            excesses.append(30.0)
    excess = float(np.nan_to_num(excesses, posinf=1e300).max())
    return excess if Kind.SUMS in kinds else min(excess, defect / least)


@np.errstate(invalid="ignore")
def _more_accurate(
    mesh: Mesh, found: Findings, scales: PhaseScales, excess: float, examined: Mesh
) -> Mesh:
    """The aim is half the tolerance. ``mesh`` may already be finer than that ``examined``."""
    if not mesh.collocated:
        return _with_more_substeps(mesh, scales, excess)
    stiff = scales.decay * mesh.widths.max() > STIFF
    parts = min(max(math.ceil((2 * excess) ** (1 / 7)), 2), 4)
    if stiff and not scales.decay / 2 < mesh.decay < 2 * scales.decay:
        return replace(mesh, decay=scales.decay)
    if stiff or not mesh.degree:
        return replace(mesh, substeps=min(mesh.substeps * parts, _MOST_SEGMENTS))
    errors = [
        np.nan_to_num(e / e.max(), nan=float(e.max() > 0))
        for e in (found.defects, found.sum_errors)
        if e.max() > 1e-9
    ]
    worst = np.maximum.reduce([np.zeros(examined.intervals), *errors]) * excess > 0.3
    return split(mesh, np.where(worst, parts, 1)[examined.interval_at(mesh.breaks[:-1])])


def _with_more_substeps(mesh: Mesh, scales: PhaseScales, excess: float) -> Mesh:
    """Or collocated, if it is stiffness that calls for them, or if there can be no more."""
    substeps = math.ceil(mesh.substeps * min(max((2 * excess) ** 0.25, 1.5), 8))
    if substeps > 8 and scales.decay * mesh.widths.max() > STIFF / 2:
        return replace(mesh, collocated=True, substeps=1, decay=scales.decay)
    if mesh.substeps == MOST_SUBSTEPS:
        return replace(mesh, collocated=True, substeps=_MOST_SEGMENTS)
    return replace(mesh, substeps=min(substeps, MOST_SUBSTEPS))


def _kept(
    phase: BoundPhase, refinement: Refinement, found: Findings, number: int, other_way: bool
) -> Refinement:
    """With an answer to a constraint's violation between nodes.

    An inequality gets more nodes. Where automatic inputs are far from keeping it, or for an
    equality, it is the inputs that need more freedom.
    """
    allowed, mesh, equality = found.allowed[number], refinement.mesh, phase.path[number].equality
    if number in refinement.implied:
        return tightened(phase, refinement, found, number, allowed)
    if mesh.degree:
        values, worst = found.survey.residuals[:, number], np.zeros(mesh.intervals)
        np.maximum.at(
            worst, mesh.interval_at(found.survey.sigma), abs(values) if equality else values
        )
        parts = np.ceil((2 * worst / allowed) ** (1 / 3)).clip(1, 4).astype(np.intp)
        if not (equality or other_way):
            # A corner looks the same at every magnification, and splitting never rounds it.
            helped = worst.max() < refinement.split_for.get(number, math.inf) / 2
            parts[(worst < _FAR * allowed) | (not helped)] = 1
            split_for = {**refinement.split_for, number: float(worst.max())}
            refinement = replace(refinement, split_for=split_for)
        refinement = replace(refinement, mesh=split(mesh, parts))
    if equality or (other_way and mesh.degree):
        return refinement
    return tightened(phase, refinement, found, number, allowed)
