"""Optimal control over an explicit sequence of phases."""

from __future__ import annotations

import math
import sys
import time
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeAlias, cast

from numpy.typing import ArrayLike

from hybrid_models import ArgumentError, HybridSystem, HybridWarning, Trajectory
from hybrid_models.core.arrays import Array
from hybrid_models.core.checks import (
    as_array,
    as_choice,
    as_count,
    as_instance,
    as_list,
    as_mapping,
    as_number,
    as_positive,
    as_vector,
    check_size,
)
from hybrid_models.core.expressions import Expression, Names, Symbolic, positions
from hybrid_models.core.progress import say, working_on
from hybrid_models.core.relations import Relations
from hybrid_models.system import bound_model

from ..attempts import Attempts, Built, Request
from ..checking import Tolerances
from ..errors import VerificationError
from ..guessing import Guess, initial_guess
from ..phase import MOST_INTERVALS, Duration, Phase, Terms, duration_range
from ..plan import Plan
from ..solvers import Options, Progress
from ..transcription import Formulation, Motion, Statement
from ._advice import cautions, fault_of_order, verdict
from ._contact_start import checked_start
from ._outcome import as_plan
from ._planner import find_plan

FreeParameters: TypeAlias = Mapping[Symbolic | str, tuple[float, float] | None] | Names

_MOST_PHASES = 5000
_MOST_ENTRIES = 10_000_000  # of the intervals' Jacobians; the solver takes some 400 bytes for each


class Problem:
    """Minimise ∫ ``cost`` dt + ``final_cost`` over ``phases``, by multiple shooting.

    Each of ``constraints`` holds in every phase that has its signals. In a dict, a key names its
    constraints in messages or, if it is a mode's name, keeps them to that mode. ``initial`` holds
    at the start, and ``final`` at the end of the last phase, before its jump. The system's guards
    and resets hold without being restated, and so do the laws of its contacts.
    ``x0`` fixes the first state. ``duration`` is the total: a number, (low, high), or None.

    ``periodic`` makes the state after the last jump equal the first, except in the states listed
    in ``cyclic``, which may advance. ``free_parameters`` are chosen by the solver, starting from
    the system's values: a list, or a dict with (low, high) for each.
    """

    def __init__(
        self,
        system: HybridSystem,
        phases: Sequence[Phase],
        cost: Expression | None = None,
        constraints: Relations = (),
        initial: Relations = (),
        final: Relations = (),
        final_cost: Expression | None = None,
        x0: ArrayLike | None = None,
        t0: float = 0,
        duration: Duration = None,
        periodic: bool = False,
        *,
        cyclic: Names = (),
        free_parameters: FreeParameters = (),
    ) -> None:
        self.system = as_instance(system, HybridSystem, "system")
        self.phases = tuple(as_list(phases, Phase, "phases"))
        as_count(len(self.phases), "The number of phases", 1, _MOST_PHASES)
        _check_intervals(system, self.phases)
        modes, total = bound_model(system).modes, duration_range(duration, "duration")
        terms = Terms(cost, constraints, initial, final, final_cost, modes, total)
        closure, free = self._closure(periodic, cyclic), self._parameter_ranges(free_parameters)
        self._bind(Statement(system, self.phases, terms, as_number(t0, "t0"), closure, free))
        self._x0 = self._first_state(x0)

    def _bind(self, statement: Statement) -> None:
        self.system, self.phases = statement.system, tuple(statement.phases)
        self._problem = Formulation(statement)
        self._built = Built(self._problem)

    def __getstate__(self) -> tuple[Statement, Array | None]:
        return self._problem.statement, self._x0

    def __setstate__(self, state: tuple[Statement, Array | None]) -> None:
        statement, self._x0 = state
        self._bind(statement)

    def _first_state(self, x0: ArrayLike | None) -> Array | None:
        mode = self._problem.phases[0].mode
        return None if x0 is None else as_vector(x0, mode.state_names, f"x0 in mode {mode.name!r}")

    def _closure(self, periodic: bool, cyclic: Names) -> list[int] | None:
        names = self.system.mode(self.phases[0].mode).state_names
        exempt = positions(cyclic, names, "state of the first phase")
        if exempt and not periodic:
            raise ArgumentError("cyclic= only has a meaning with periodic=True.")
        return [i for i in range(len(names)) if i not in exempt] if periodic else None

    def _parameter_ranges(self, given: FreeParameters) -> dict[int, tuple[float, float]]:
        keys = given if isinstance(given, (list, tuple, Mapping)) else [given]
        ranges = {}
        for key, limits in keys.items() if isinstance(keys, Mapping) else ((k, None) for k in keys):
            pair = as_array((-math.inf, math.inf) if limits is None else limits, f"{key}'s range")
            if pair.shape != (2,) or not pair[0] < pair[1]:
                raise ArgumentError(f"The range of {key} must be (low, high), not {limits!r}.")
            for index in positions(key, tuple(self.system.parameters), "parameter"):
                ranges[index] = float(pair[0]), float(pair[1])
        return ranges

    def solve(
        self,
        guess: Plan | Guess = None,
        *,
        x0: ArrayLike | None = None,
        parameters: Mapping[str, ArrayLike] | None = None,
        tolerance: float = 1e-5,
        constraint_tolerance: float = 1e-3,
        refinements: int = 8,
        strict: bool = True,
        options: Options | None = None,
        progress: bool | Progress | None = None,
        solver: str | None = None,
    ) -> Plan:
        """Find a plan and check it against the simulator.

        ``guess`` is an earlier plan, a trajectory, or a list of states for each phase. ``x0`` and
        ``parameters`` replace the problem's for this solve; nothing is built again.

        The problem is refined up to ``refinements`` times, until the simulator follows each
        interval to ``tolerance`` of each state's own range, the cost is the integral along that
        motion, only the planned events fire, and between nodes no constraint is violated by more
        than ``constraint_tolerance`` of its size near the limit. A plan that still falls short
        raises ``VerificationError``, or with ``strict=False`` comes back with a warning. So does,
        always, one that is merely too unstable to follow without feedback, or whose simultaneous
        landings would end otherwise in another order.
        ``SolveError`` means that the solver did not converge.

        ``solver`` is the one to try first: ``"stagewise"``, ``"ipopt"``, or by default the former
        for a large mechanism and else the latter. IPOPT takes over where the other fails or cannot
        state the problem. ``options`` go to IPOPT, and so select it.

        A long solve shows its progress on a terminal, unless ``progress`` is False. True prints
        each iteration, and a function gets the iteration number, the cost and the worst violation.
        """
        began = time.perf_counter()
        tolerances = Tolerances(
            as_positive(tolerance, "tolerance"),
            as_positive(constraint_tolerance, "constraint_tolerance"),
        )
        refinements = as_count(refinements, "refinements", 0)
        options = as_instance(options or {}, dict, "options")
        given = as_mapping(parameters, "parameters")
        system = self.system.with_parameters(**{str(key): v for key, v in given.items()})
        first = self._x0 if x0 is None else self._first_state(x0)
        start = self._guess(system, guess, first)
        first = checked_start(self._problem, system, first, float(start.durations.sum()))
        is_motion = isinstance(getattr(guess, "trajectory", guess), Trajectory)
        report = _reporter(progress)
        settings = tolerances, refinements, options, _chosen(solver, options), report, began
        p = start.shared[: self._problem.parameter_count]
        own = partial(initial_guess, self._problem, None, None, first, p, heeds_ranges=False)
        guesses = [g for k in self.phases for g in (k.guess, k.input_guess, k.duration_guess)]
        ranges = [*self._problem.ranges, self._problem.total]
        is_guessed = any(item is not None for item in (guess, *guesses))
        is_guessed |= any(low < high < math.inf for low, high in ranges)
        request = Request(system, first, start, is_guessed, is_motion, own, *settings)
        attempts = Attempts(self._built, request)
        with working_on("Planning", is_wanted=progress is None):
            outcome = find_plan(attempts)
        plan = as_plan(attempts, outcome)
        if plan.faults and strict and not outcome.only_unstable:
            violations = [plan.violation] if plan.violation else []
            raise VerificationError(verdict(plan, outcome), plan, violations)
        doubts = [verdict(plan, outcome)] * bool(plan.faults)
        if not doubts and (fault := fault_of_order(plan)):
            plan, doubts = replace(plan, faults=(fault,)), [f"This plan is not verified. {fault}"]
        for words in [*doubts, *cautions(plan, outcome)]:
            warnings.warn(words, HybridWarning, stacklevel=2)
        return plan

    def _guess(self, system: HybridSystem, guess: Plan | Guess, x0: Array | None) -> Motion:
        """A plan also gives the free parameters their first values."""
        p, lasted = bound_model(system).p.copy(), None
        if isinstance(guess, Plan):
            lasted = guess.durations
            for index, name in enumerate(system.parameters):
                if index in self._problem.free_parameters and name in guess.parameters:
                    p[index] = guess.parameters[name]
        for index, (low, high) in self._problem.free_parameters.items():
            p[index] = min(max(p[index], low), high)
        given: object = guess  # a plan or an orbit stands for its trajectory
        motion = cast(Guess, getattr(given, "trajectory", given))
        return initial_guess(self._problem, motion, lasted, x0, p)

    def __repr__(self) -> str:
        return f"Problem over {', '.join(phase.mode.name for phase in self._problem.phases)}"


def _check_intervals(system: HybridSystem, phases: Sequence[Phase]) -> None:
    given = [(p.intervals, system.mode(p.mode)) for p in phases if isinstance(p.intervals, int)]
    check_size(sum(count for count, _ in given), MOST_INTERVALS, "The number of intervals")
    entries = sum(count * (mode.nx + mode.nu) ** 2 for count, mode in given)
    what = "Intervals times (states + inputs) squared"
    check_size(entries, _MOST_ENTRIES, what, "Give fewer intervals.")


def _chosen(solver: str | None, options: Options) -> str | None:
    if solver is None:
        return "ipopt" if options else None
    if as_choice(solver, ("stagewise", "ipopt"), "solver") == "stagewise" and options:
        raise ArgumentError("options= are IPOPT's, so they do not go with solver='stagewise'.")
    return solver


def _reporter(progress: bool | Progress | None) -> Progress | None:
    def report(iteration: int, cost: float, violation: float) -> None:
        words = f"iteration {iteration:4d}  cost {cost:<14.8g} violation {violation:.1e}"
        if progress:
            print(words, file=sys.stderr)
        else:
            say(words)

    return report if progress is None or progress is True else progress or None
