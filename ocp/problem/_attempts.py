"""One attempt at a problem: transcribe it as finely as asked, and run the solver on it."""

from __future__ import annotations

import time
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hybrid_models import HybridSystem
from hybrid_models.core.arrays import Array

from ..solvers import (
    Block,
    Bounds,
    Evaluation,
    Ipopt,
    Options,
    Program,
    Progress,
    Scaled,
    Solution,
    implied_rows,
    row_bounds,
    time_unit,
)
from ..transcription import Refinement, Transcription

FEASIBLE = 1e-6
_MOST_SOLVERS_KEPT = 8


@dataclass(frozen=True, eq=False)
class Request:
    """All that one call of ``Problem.solve`` asks for. ``guess`` is a whole w."""

    system: HybridSystem
    x0: Array | None
    guess: Array
    tolerance: float
    constraint_tolerance: float
    refinements: int
    options: Options
    progress: Progress | None
    began: float = field(default_factory=time.perf_counter)


@dataclass(frozen=True, eq=False)
class Attempt:
    """What the solver made of the ``blocks`` that ``refinements`` gave, and the work so far."""

    refinements: Sequence[Refinement]
    blocks: Sequence[Block]
    program: Program
    solution: Solution
    iterations: int
    solves: int

    def after(self, other: Attempt) -> Attempt:
        """With the work of ``other`` counted in."""
        iterations, solves = self.iterations + other.iterations, self.solves + other.solves
        return replace(self, iterations=iterations, solves=solves)

    def evaluate(self, w: Array) -> tuple[float, Array]:
        """The cost at w, and how far each row is beyond its bounds."""
        with np.errstate(all="ignore"):
            values = Evaluation(self.program, w).values
        return float(values[-1]), row_bounds(self.blocks).excess(values[:-1])


class Solvers:
    """Those built for one transcription, kept so that solving again builds nothing."""

    def __init__(self, transcription: Transcription) -> None:
        self.transcription = transcription
        self._kept: dict[Hashable, Ipopt] = {}

    def attempt(
        self,
        request: Request,
        refinements: Sequence[Refinement],
        w: Array,
        previous: Solution | None = None,
    ) -> Attempt:
        """From w; or warm from ``previous``, if that had as many rows.

        Rows that others imply are left out, and put back if the solution breaks them.
        """
        blocks, (low, high) = self.transcription.blocks(refinements)
        if request.x0 is not None:
            first = self.transcription.layout.slots[0].x[0]
            low[first] = high[first] = request.x0
        bounds, rows = Bounds(low, np.maximum(low, high)), row_bounds(blocks)
        start = previous if previous and len(previous.row_multipliers) == len(rows.low) else w
        solver = self._solver(request, blocks, warm=start is previous)
        skipped, iterations, solves = implied_rows(blocks, w, low < high), 0, 0
        while True:
            solution = solver.solve(start, bounds, rows.without(skipped), request.progress)
            iterations, solves = iterations + solution.iterations, solves + 1
            attempt = Attempt(refinements, blocks, solver.program, solution, iterations, solves)
            if not (solution.converged and skipped):
                return attempt
            _, excess = attempt.evaluate(solution.w)
            if excess[skipped].max() <= FEASIBLE:
                return attempt
            skipped = [row for row in skipped if excess[row] <= FEASIBLE]

    def _solver(self, request: Request, blocks: Sequence[Block], warm: bool) -> Ipopt:
        layout = self.transcription.layout
        unit = time_unit([request.guess[slots.duration] for slots in layout.slots])
        structure = tuple((id(block.element), len(block.y), block.phase) for block in blocks)
        key = structure, warm, unit, repr(sorted(request.options.items()))
        if key not in self._kept:
            if len(self._kept) == _MOST_SOLVERS_KEPT:
                del self._kept[next(iter(self._kept))]
            scaled = Scaled(Program(blocks, layout.is_free), layout.times, unit)
            self._kept[key] = Ipopt(scaled, request.options, warm)
        return self._kept[key]
