"""All that the check finds out about a solution: from the simulator, and along its path."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from hybrid_models import Event, HybridSystem
from hybrid_models.core.arrays import Array, Indices
from hybrid_models.core.polynomials import PolynomialPath
from hybrid_models.core.progress import say

from ..transcription import IDLE, BoundPhase, Motion, Role, Scales, Transcription
from ._allowance import noise_of, size_near_limit
from ._deciding import rulings_on
from ._ends import Miss, missed_at_ends
from ._following import ArcFollower, Crossing, Followed
from ._settling import settled
from ._signals import arguments_of
from ._survey import Survey, sizes_at, survey


class Tolerances(NamedTuple):
    flow: float
    constraints: float


@dataclass
class Findings:
    """Of one phase. Errors are relative; the last four arrays go by path condition.

    ``path`` has the states and inputs over σ, and ``edges`` says which of its breaks end intervals.
    ``lateness`` is the planned event's, in seconds, if that is too much; infinite for none.
    """

    path: PolynomialPath
    edges: Indices
    arguments: PolynomialPath
    survey: Survey
    defects: Array  # of each interval
    drift: float
    costs: Array
    sum_errors: Array  # of the cost and the integrals, over each interval
    excess: Array
    where: Array
    allowed: Array
    local_sizes: Array  # where each is violated or crossed
    crossings: list[Crossing] = field(default_factory=list)
    lateness: float = 0.0
    failure: str = ""  # why the simulator could not go on
    misses: Sequence[Miss] = ()
    objection: str = ""  # what the contacts do instead of the planned jump


@dataclass(frozen=True, eq=False)
class Examined:
    """``w`` and ``motion`` have the ends of the phases made to fit; ``scales`` are their own."""

    system: HybridSystem
    w: Array
    motion: Motion
    scales: Scales
    findings: Sequence[Findings]
    events: Sequence[Event]
    cost: float
    implicit: bool


def examine(
    transcription: Transcription,
    system: HybridSystem,
    w: Array,
    scales: Scales,
    tolerances: Tolerances,
    converged: bool = True,
) -> Examined:
    """``scales`` are those measured on w."""
    say("checking the plan against the simulator")
    with np.errstate(all="ignore"):
        problem, layout = transcription.problem, transcription.layout
        p = np.nan_to_num(w[layout.shared[: problem.parameter_count]])
        system = system.with_parameters(**dict(zip(system.parameters, p)))
        w, events = settled(transcription, system, w, scales, converged)
        motion = layout.motion(w)
        rulings = rulings_on(transcription, system, w, events, scales, tolerances.flow)
        events = [each.event for each in rulings]
        arcs = ArcFollower(transcription, system, w, motion, scales, tolerances.flow)
        followed = [
            part
            for k, arc in enumerate(problem.arcs())
            for part in arcs.follow(arc, *[None, *events, None][k : k + 2])
        ]
        findings = [
            _findings(transcription, phase, w, motion, scales, tolerances, part)
            for phase, part in zip(problem.phases, followed)
        ]
        for arc, each in zip(problem.arcs(), rulings):
            findings[arc[-1].number].objection = each.objection
        parts = np.concatenate([*(f.costs for f in findings), transcription.final_costs(w)])
        least = min(IDLE**2 * transcription.scales.cost, scales.cost)
        size = max(float(np.abs(parts).sum()), least)
        for number, found in enumerate(findings):
            misses = np.abs(found.costs - transcription.interval_costs(number, w)) / size
            found.sum_errors = np.nan_to_num(np.maximum(found.sum_errors, misses), nan=np.inf)
        cost = float(parts.sum())
    return Examined(system, w, motion, scales, findings, events, cost, arcs.implicit)


def _findings(
    transcription: Transcription,
    phase: BoundPhase,
    w: Array,
    motion: Motion,
    scales: Scales,
    tolerances: Tolerances,
    followed: Followed,
) -> Findings:
    slots, sizes = transcription.layout.slots[phase.number], scales.phases[phase.number]
    mesh, duration = slots.mesh, motion.phases[phase.number].duration
    refinement = transcription.refinements[phase.number]
    owners = np.repeat(np.arange(mesh.intervals), np.diff(followed.edges))
    rates = None if mesh.degree else w[slots.rates[owners, 0]]
    arguments = arguments_of(phase, motion, followed.path, rates)
    constraints = [i for i, c in enumerate(phase.path) if c.role is Role.CONSTRAINT]
    crossed = {phase.numbers(c.jump, Role.CLEAR)[0]: c.sigma for c in followed.crossings[::-1]}
    solved = transcription.scales.phases[phase.number]
    resolved = np.clip(solved.arguments, sizes.arguments, sizes.arguments / IDLE)
    coarsest = replace(sizes, arguments=resolved)
    found = survey(phase, arguments, [*constraints, *crossed], coarsest)

    (excess, where, allowed), local = np.zeros((3, len(phase.path))), sizes.path.copy()
    for number in constraints:
        values = found.residuals[:, number]
        values = np.abs(values) if phase.path[number].equality else values
        if phase.path_reads[number, phase.of_rates].any():
            values = values * (owners[found.pieces] < slots.changes)
        if not values[worst := int(values.argmax())] > 0:
            continue
        slope = sizes_at(phase, found.arguments[[worst]], coarsest)[0][0, number]
        noise = noise_of(phase, number, slope, max(sizes.path[number], solved.path[number]))
        if number in refinement.implied:  # it is off by the error of the nodes alone
            noise = max(noise, tolerances.flow * sizes.path[number])
        if values[worst] > noise:
            excess[number], where[number] = values[worst], found.sigma[worst]
            local[number] = size_near_limit(phase, number, mesh, found, worst, sizes)
            allowed[number] = noise + min(tolerances.constraints * local[number], 1e100)
    for number, sigma in crossed.items():
        point = found.arguments[[np.abs(found.sigma - sigma).argmin()]]
        local[number] = min(sizes_at(phase, point, sizes)[1][0, number] or np.inf, local[number])

    ends = w[transcription.end_arguments[phase.number]]
    magnitudes = np.abs(np.vstack([found.arguments, ends])).max(axis=0)
    sums = np.add.reduceat(found.integrals, followed.edges[:-1]) * duration
    planned = np.diff(w[slots.x[mesh.edge_points, phase.mode.nx :]], axis=0)
    off = np.abs(sums[:, :-1] - planned) / sizes.arguments[phase.mode.nx : phase.of_u.start]
    return Findings(
        followed.path,
        followed.edges,
        arguments,
        found,
        followed.defects,
        followed.drift,
        sums[:, -1],
        off.max(axis=1, initial=0.0),
        excess,
        where,
        allowed,
        local,
        followed.crossings,
        followed.lateness,
        followed.failure,
        missed_at_ends(phase, ends, magnitudes, refinement, coarsest, tolerances.flow),
    )
