"""Solve, check against the simulator, refine, and solve again."""

from __future__ import annotations

import time
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hybrid_models import Arc, ArgumentError, Event, HybridSystem, Trajectory
from hybrid_models.core.checks import Array
from hybrid_models.core.polynomials import Path, constant_piece
from hybrid_models.reference import advances_per_period

from ..errors import SolveError
from ..plan import Plan, Violation
from ..solvers import Block, Ipopt, Program, Progress, Scaled, Solution, implied_rows, time_unit
from ..transcription import Refinement, Transcription
from ._verification import Findings, examine, refine, shortcomings

_FEASIBLE = 1e-6
_MOST_SOLVERS_KEPT = 8
_STUCK = ("Infeasible_Problem_Detected", "Restoration_Failed", "Error_In_Step_Computation")
# Exact bounds keep a vanishing phase from a slightly negative length, where its inputs turn round.
# The adaptive barrier gets out of other corners, but strays further from the guess.
_FALLBACKS: list[dict[str, Any]] = [
    {"bound_relax_factor": 0, "barrier_tol_factor": 10},
    {"mu_strategy": "adaptive"},
]
_ADVICE = {
    "Infeasible_Problem_Detected": "the constraints cannot all be met near this guess",
    "Maximum_Iterations_Exceeded": "the solver ran out of iterations (options={'max_iter': …})",
    "Invalid_Number_Detected": "an expression or its derivative is not finite; give a guess "
    "at which the model is defined, and smooth any norm or square root at zero",
    "Not_Enough_Degrees_Of_Freedom": "there are more equalities than unknowns; free a duration "
    "or drop an end condition",
    "Diverging_Iterates": "the cost has no minimum; bound the inputs or the durations",
}


@dataclass(frozen=True)
class Settings:
    tolerance: float
    constraint_tolerance: float
    refinements: int
    options: Mapping[str, Any]
    progress: Progress | None


class Planner:
    """Keeps the solvers of one problem, so that solving again builds nothing."""

    _program: Program  # of the last run, with its rows' bounds
    _row_bounds: tuple[Array, Array]

    def __init__(self, transcription: Transcription) -> None:
        self.transcription, self.layout = transcription, transcription.layout
        self.phases = transcription.phases
        self._solvers: dict[Hashable, Ipopt] = {}

    def solve(self, system: HybridSystem, x0: Array | None, settings: Settings) -> Plan:
        """From the guess in ``layout.w``. The plan returned may have faults."""
        self._began, self._iterations, self._solves = time.perf_counter(), 0, 0
        self._time_unit = time_unit([self.layout.w[slots.duration] for slots in self.layout.slots])
        refinements = self._first_refinements(x0)
        solution = self._first_solution(refinements, x0, settings)
        if not solution.converged:
            raise self._failure(system, solution, refinements)
        for round_ in range(settings.refinements + 1):
            findings = self._examine(refinements)
            faults = [
                (phase.number, *fault)
                for phase, found in zip(self.phases, findings)
                for fault in shortcomings(
                    phase, found, settings.tolerance, settings.constraint_tolerance
                )
            ]
            plan = self._plan(system, solution, findings, [words for *_, words in faults])
            if not faults or round_ == settings.refinements:
                break
            answered = [
                refine(self.phases[k], findings[k], refinements[k], number, settings.tolerance)
                for k, number, _ in faults
            ]
            if not any(answered):
                break
            start = self.layout.w.copy()
            solution = self._run(refinements, x0, settings, solution)
            if not solution.converged:
                self.layout.w[:] = start
                solution = self._run(refinements, x0, settings, None)
            if not solution.converged:
                refusal = f"the solver failed on the refined problem ({solution.status})"
                return replace(plan, faults=(*plan.faults, refusal))
        return plan

    def _first_refinements(self, x0: Array | None) -> list[Refinement]:
        """Guards with no ``when`` are kept clear from the start; the others once they fire."""
        refinements = [Refinement() for _ in self.phases]
        for phase, refinement in zip(self.phases, refinements):
            for number, condition in enumerate(phase.path):
                if condition.guard is not None and not condition.guard.conditions.numel():
                    refinement.windows[number] = [(0.0, 1.0)]
        if x0 is not None:
            self._release_guards_behind(refinements[:1])
        return refinements

    def _release_guards_behind(self, refinements: list[Refinement]) -> bool:
        """A phase may begin behind a guard; it then only has to avoid crossing it."""
        released = False
        for phase, slots, refinement in zip(self.phases, self.layout.slots, refinements):
            values = phase.path_values(self.layout.w[slots.arguments([0], [0])[0]])[0]
            for number in list(refinement.windows):
                guard = phase.path[number].guard
                if values[number] > _FEASIBLE and guard and not guard.guard_reads_input:
                    released = bool(refinement.windows.pop(number))
        return released

    def _first_solution(
        self, refinements: list[Refinement], x0: Array | None, settings: Settings
    ) -> Solution:
        w = self.layout.w
        guess = w.copy()
        solution = self._run(refinements, x0, settings, None)
        if solution.status not in _STUCK:
            return solution
        kept = w.copy(), self._program, self._row_bounds
        released = [replace(r, windows=dict(r.windows)) for r in refinements]
        attempts = [(released, settings)] * self._release_guards_behind(released)
        for fallback in _FALLBACKS:
            if not fallback.keys() & settings.options.keys():
                changed = replace(settings, options={**settings.options, **fallback})
                attempts.append((refinements[:], changed))
        for tried, options in attempts:
            w[:] = guess
            if (second := self._run(tried, x0, options, None)).converged:
                refinements[:] = tried
                return second
        w[:], self._program, self._row_bounds = kept
        return solution

    def _run(
        self,
        refinements: list[Refinement],
        x0: Array | None,
        settings: Settings,
        previous: Solution | None,
    ) -> Solution:
        layout = self.layout
        blocks, low, high = self.transcription.blocks(refinements)
        if x0 is not None:
            low[layout.slots[0].x[0]] = high[layout.slots[0].x[0]] = x0
        warm = previous is not None and len(previous.row_multipliers) == sum(
            block.low.size for block in blocks
        )
        solver = self._solver(blocks, settings.options, warm)
        self._program = program = solver.program
        self._row_bounds = program.bounds()
        start = Solution(
            "", 0, layout.w[layout.free], np.zeros(len(layout.free)), np.zeros(program.rows)
        )
        start = previous if previous is not None and warm else start
        skipped = implied_rows(program, low < high)
        while True:
            row_low, row_high = program.bounds()
            row_low[skipped], row_high[skipped] = -np.inf, np.inf
            bounds = low[layout.free], np.maximum(low, high)[layout.free]
            solution = solver.solve(start, bounds, (row_low, row_high), settings.progress)
            self._iterations += solution.iterations
            self._solves += 1
            layout.w[layout.free] = solution.point
            excess = self._excess()
            if not solution.converged or excess[skipped].max(initial=0) <= _FEASIBLE:
                return solution
            skipped = [row for row in skipped if excess[row] <= _FEASIBLE]

    def _solver(self, blocks: list[Block], options: Mapping[str, Any], warm: bool) -> Ipopt:
        key = tuple((id(block.piece), len(block.y), block.phase) for block in blocks)
        key = key, warm, self._time_unit, repr(sorted(options.items()))  # type: ignore[assignment]
        if key not in self._solvers:
            if len(self._solvers) == _MOST_SOLVERS_KEPT:
                del self._solvers[next(iter(self._solvers))]
            program = Program(blocks, self.layout.free, self.layout.w)
            self._solvers[key] = Ipopt(
                Scaled(program, self.layout.times, self._time_unit), options, warm
            )
        solver = self._solvers[key]
        for kept, block in zip(solver.program.blocks, blocks):
            kept.low, kept.high = block.low, block.high
        return solver

    def _values(self) -> Array:
        with np.errstate(all="ignore"):
            return self._program.values(self.layout.w[self.layout.free])

    def _excess(self) -> Array:
        values, (low, high) = self._values()[:-1], self._row_bounds
        with np.errstate(all="ignore"):
            return np.nan_to_num(np.maximum(low - values, values - high), nan=np.inf, posinf=np.inf)

    def _examine(self, refinements: list[Refinement]) -> list[Findings]:
        with np.errstate(all="ignore"):
            return [
                examine(phase, slots, self.layout.w, refinement)
                for phase, slots, refinement in zip(self.phases, self._aligned(), refinements)
            ]

    def _aligned(self) -> Any:
        """The slots, after making each phase start exactly where the one before ends."""
        w = self.layout.w
        for slots in self.layout.slots:
            if not self.layout.is_free[slots.end] and self.layout.is_free[slots.duration]:
                w[slots.duration] = w[slots.end] - w[slots.start]
            w[slots.duration] = max(w[slots.duration], 0.0)
            if self.layout.is_free[slots.end]:
                w[slots.end] = w[slots.start] + w[slots.duration]
        return self.layout.slots

    def _failure(
        self, system: HybridSystem, solution: Solution, refinements: list[Refinement]
    ) -> SolveError:
        excess, w = self._excess(), self.layout.w
        violations = []
        for block in self._program.blocks:
            amounts, slots = excess[block.row_numbers], self.layout.slots[block.phase]
            for text, column in zip(block.texts, amounts.T):
                if column.max() > _FEASIBLE:
                    t = w[slots.start] + w[slots.duration] * block.fractions[column.argmax()]
                    violations.append(Violation(text, block.phase, float(t), float(column.max())))
        violations = sorted(violations, key=lambda violation: -violation.amount)[:8]
        reason = _ADVICE.get(solution.status, "the solver stopped without converging")
        words = f"No plan was found: {reason} ({solution.status})."
        plan = self._plan(system, solution, self._examine(refinements), [words])
        listing = "".join(f"\n  {violation}" for violation in violations)
        listing = listing and f" Most violated at the last iterate:{listing}"
        return SolveError(
            f"{words}{listing}\nThe last iterate is this error's .plan.", plan, violations
        )

    def _plan(
        self, system: HybridSystem, solution: Solution, findings: list[Findings], faults: list[str]
    ) -> Plan:
        w = self.layout.w
        values = np.nan_to_num(w[self.layout.parameters])
        system = system.with_parameters(**dict(zip(system.parameters, values)))
        arcs, events, rates = [found.arc for found in findings], [], []
        violations, unplanned = [], []
        for phase, slots, found in zip(self.phases, self.layout.slots, findings):
            start, duration = found.arc.t[0], found.arc.duration
            for condition, amount, sigma in zip(phase.path, found.excess.tolist(), found.where):
                if amount > 1e-7:
                    at = float(start + duration * sigma)
                    violations.append(Violation(condition.text, phase.number, at, amount))
            for number, sigma in found.events:
                unplanned.append((phase.path[number].guard.jump.name, start + duration * sigma))  # type: ignore[union-attr]
            if (jump := phase.until) is not None:
                t, x, u = float(found.arc.t[-1]), w[slots.x[-1]], w[slots.u[-1]]
                after = jump.apply(t, x, u, values)[0]
                events.append(Event(t, jump.jump, x, after, u, phase.timed_event))
                table = phase.model.guard_kernels.contact(t, x, u, values, 0.0)[0]
                rates.append(table[phase.model.jumps.index(jump), 1])
        if self.phases[-1].until is not None:
            last = events[-1]
            repeats = self.transcription.closure is not None
            u = arcs[0].u[0] if repeats else np.zeros(last.jump.target.nu)
            path = Path([last.time, last.time], [constant_piece(np.r_[last.x_after, u])])
            arcs.append(Arc(last.jump.target, path))
        if self.transcription.closure is not None and arcs[-1].t[-1] - arcs[0].t[0] < 1e-7:
            faults = [*faults, "the period shrank to zero; give the duration a lower bound"]
        trajectory = Trajectory(system, arcs, events)
        timed = any(phase.model.time_varying for phase in self.phases)
        if self.transcription.closure is not None and timed and events and not faults:
            try:
                advances_per_period(trajectory)
            except ArgumentError as error:
                faults = [str(error).partition(": ")[2].partition(". ")[0]]
        return Plan(
            trajectory,
            float(self._values()[-1]),
            np.array([found.arc.duration for found in findings]),
            float(self._excess().max(initial=0.0)),
            max(found.defect for found in findings),
            max(found.drift for found in findings),
            max(violations, key=lambda violation: violation.amount, default=None),
            tuple(unplanned),
            np.array(rates),
            tuple(faults),
            solution.status,
            self._iterations,
            self._solves,
            time.perf_counter() - self._began,
        )
