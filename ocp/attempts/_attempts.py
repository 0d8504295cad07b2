"""One attempt at a problem: transcribe it as asked, and run the solver on it."""

from __future__ import annotations

import time
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from hybrid_models import HybridSystem
from hybrid_models.core.arrays import Array

from ..checking import Tolerances
from ..solvers import (
    VIOLATION_PER_ACCURACY,
    Evaluation,
    Options,
    Program,
    Progress,
    Scaled,
    Solution,
    Start,
    implied_rows,
    row_bounds,
    row_sizes,
)
from ..transcription import (
    IDLE,
    Motion,
    Movement,
    Refinement,
    Scales,
    Transcription,
    driven,
    measured_scales,
    movement,
)
from ._built import Built
from ._relay import Relay
from ._stated import Stated

FEASIBLE = 1e-7  # of a row's size
_DRIFTED = 1e-2  # likewise: what coarse steps may do to what the flow holds, until the check
RETRY: Options = {"max_iter": 300}  # for any solve but the first
NEGLIGIBLE = 1e-8  # of the cost's size


def solver_error(tolerance: float) -> float:
    """The error of an interval that is left to the solver, so that no finer step would lower it."""
    return min(max(2e-5 * tolerance, min(1e-13, tolerance)), 2e-9)


@dataclass(frozen=True, eq=False)
class Request:
    """All that one call of ``Problem.solve`` asks for.

    ``own_guess`` makes the guess of the phases alone, as if no duration had an upper bound.
    ``is_guessed`` says whether the call or a phase has a guess, or a range that serves as one.
    """

    system: HybridSystem
    x0: Array | None
    guess: Motion
    is_guessed: bool
    guesses_durations: bool
    own_guess: Callable[[], Motion]
    tolerances: Tolerances
    refinements: int
    options: Options
    solver: str | None
    progress: Progress | None
    began: float


@dataclass(frozen=True, eq=False)
class Attempt:
    """What the solver made of a transcription, from the w ``start``."""

    transcription: Transcription
    program: Program
    start: Array
    solution: Solution
    stated: Stated
    first_cost_size: float

    @property
    def converged(self) -> bool:
        return self.solution.converged

    @property
    def refinements(self) -> Sequence[Refinement]:
        return self.transcription.refinements

    @cached_property
    def evaluation(self) -> Evaluation:
        with np.errstate(all="ignore"):
            return Evaluation(self.program, self.solution.w)

    @property
    def cost(self) -> float:
        return float(self.evaluation.values[-1])

    @cached_property
    def excess(self) -> Array:
        """How far each row is beyond its bounds."""
        return row_bounds(self.transcription.blocks).excess(self.evaluation.values[:-1])

    @cached_property
    def motion(self) -> Motion:
        with np.errstate(all="ignore"):
            return self.transcription.layout.motion(self.solution.w)

    @cached_property
    def moved(self) -> Movement:
        with np.errstate(all="ignore"):
            return movement(self.transcription.problem, self.motion)

    @cached_property
    def credible_sizes(self) -> Array:
        """Those that it was solved with, unless neither it nor the problem bears them out.

        In sizes that are far too large, a motion that meets no condition would pass for a solution.
        """
        problem, sizes = self.transcription.problem, self.transcription.scales.sizes
        idle = self.moved.extents < IDLE * sizes
        idle[len(self.motion.shared) :] &= problem.is_signal[len(self.motion.shared) :]
        if not idle.any():
            return sizes
        credible = np.where(idle, np.minimum(sizes, self.stated.sizes / IDLE), sizes)
        if (faint := idle & problem.is_integrated & (self.moved.extents > 0)).any():
            with np.errstate(all="ignore"):
                faint = driven(problem, self.motion, sizes, faint)
            credible[faint] = np.minimum(credible, self.moved.extents / IDLE)[faint]
        return credible

    @property
    def on_floors(self) -> list[int]:
        """The numbers of the phases that only their floor keeps from being shorter."""
        pairs = zip(self.refinements, self.motion.durations)
        return [k for k, (own, duration) in enumerate(pairs) if duration < 1.01 * own.floor]

    @property
    def is_instant(self) -> bool:
        """Such a plan has no scales of its own."""
        return all(refinement.vanishes for refinement in self.refinements)

    @property
    def least_cost_size(self) -> float:
        """For a cost that is zero but for rounding, whose size would else shrink for ever."""
        if abs(self.cost) > NEGLIGIBLE**2 * self.first_cost_size or self.on_floors:
            return 0.0
        least = NEGLIGIBLE * min(self.first_cost_size, self.stated.cost)
        return least if abs(self.cost) <= NEGLIGIBLE * least else 0.0

    @cached_property
    def measured(self) -> Scales:
        """The scales of the solution, which need not be those that it was found with."""
        if self.is_instant:
            return self.transcription.scales
        problem = self.transcription.problem
        return measured_scales(problem, self.motion, self.moved, self.credible_sizes)


@dataclass
class Attempts:
    """Makes the attempts for one request, and counts the solver's work."""

    built: Built
    request: Request
    iterations: int = 0
    solves: int = 0
    _first_cost_size: float = 0.0
    _implied: dict[Hashable, list[int]] = field(default_factory=dict)

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.request.began

    @cached_property
    def relay(self) -> Relay:
        request = self.request
        return Relay(request.solver, request.progress, request.tolerances.flow)

    @cached_property
    def _stated(self) -> Stated:
        return self.built.stated(self.request.guess, self.request.x0)

    def afresh(
        self,
        refinements: Sequence[Refinement],
        scales: Scales,
        guess: Motion,
        options: Options | None = None,
    ) -> Attempt:
        """The user's own options take precedence over ``options``."""
        transcription = self._transcribe(refinements, scales)
        w, request = transcription.placed(guess), self.request
        is_large = self.built.solvers(transcription).program.is_costly and request.solver != "ipopt"
        # The bold first steps on a large program would leave the optimum that an earlier plan has.
        if is_large and request.guesses_durations and not self.solves:
            attempt = self._solve(transcription, w, Start.NEAR, options)
            if attempt.converged:
                return attempt
        return self._solve(transcription, w, Start.COLD, options)

    def following(
        self,
        previous: Attempt,
        refinements: Sequence[Refinement],
        scales: Scales | None = None,
        motion: Motion | None = None,
    ) -> Attempt:
        """From ``previous``, whose ``motion`` may be known better; from afar if that fails."""
        transcription = self._transcribe(refinements, scales or previous.transcription.scales)
        w = transcription.placed(motion or previous.motion)
        if transcription.shape == previous.transcription.shape:
            attempt = self._solve(transcription, previous.solution.moved_to(w), Start.WARM, RETRY)
        else:
            attempt = self._solve(transcription, w, Start.NEAR, RETRY)
        return attempt if attempt.converged else self._solve(transcription, w, Start.COLD, RETRY)

    def _transcribe(self, refinements: Sequence[Refinement], scales: Scales) -> Transcription:
        built = self.built
        return Transcription(built.problem, built.elements, refinements, scales, self.request.x0)

    def _solve(
        self,
        transcription: Transcription,
        start: Array | Solution,
        kind: Start,
        options: Options | None = None,
    ) -> Attempt:
        """Rows that others imply are left out, and put back if the solution breaks them."""
        request, blocks, bounds = self.request, transcription.blocks, transcription.bounds
        options = {**transcription.options, **(options or {}), **request.options}
        solvers = self.built.solvers(transcription)
        w = start.w if isinstance(start, Solution) else start
        units, rows = transcription.units(w), row_bounds(blocks)
        scaled = Scaled(solvers.program, w, bounds, units)
        moves, given = units.sizes * (bounds.low < bounds.high), transcription.given
        # What a later solve finds depends on more than the guess, so only this call keeps it.
        known_rows = self._implied if self.solves else self.built.implied(request.guess, request.x0)
        skipped = implied_rows(
            blocks, w, moves, known_rows, given, partial(transcription.evenly, w)
        )
        self._implied |= known_rows
        left = 10 * VIOLATION_PER_ACCURACY * request.tolerances.flow * solvers.program.is_costly
        allowed = max(_DRIFTED if given else FEASIBLE, left) * row_sizes(blocks)
        self._first_cost_size = self._first_cost_size or transcription.scales.cost
        known = self._stated, self._first_cost_size
        while True:
            solution = self.relay.solve(
                solvers, scaled, start, rows.without(skipped), kind, options
            )
            self.iterations, self.solves = self.iterations + self.relay.iterations, self.solves + 1
            attempt = Attempt(transcription, solvers.program, w, solution, *known)
            # A robot's coarse steps drift far off its contacts. That is for finer ones to mend.
            if not (solution.converged and skipped) or (given and solvers.program.is_costly):
                return attempt
            kept = attempt.excess[skipped] <= allowed[skipped]
            if kept.all():
                return attempt
            skipped = np.array(skipped)[kept].tolist()
