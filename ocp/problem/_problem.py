"""Optimal control over an explicit sequence of phases."""

from __future__ import annotations

import math
import sys
import warnings
from collections.abc import Mapping, Sequence
from typing import TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from hybrid_models import ArgumentError, HybridSystem, HybridWarning
from hybrid_models.core.arrays import Array
from hybrid_models.core.checks import (
    as_array,
    as_count,
    as_instance,
    as_list,
    as_mapping,
    as_number,
    as_positive,
    as_vector,
)
from hybrid_models.core.expressions import Expression, Names, Symbolic, positions
from hybrid_models.core.relations import Relations
from hybrid_models.system import bound_model

from ..errors import VerificationError
from ..phase import MOST_INTERVALS, SLOWEST_APPROACH, Duration, Phase, Terms, duration_range
from ..plan import Plan
from ..solvers import Options, Progress
from ..transcription import BoundPhase, Guess, Layout, Transcription, initial_guess
from ._attempts import Request, Solvers
from ._planner import find_plan

FreeParameters: TypeAlias = Mapping[Symbolic | str, tuple[float, float] | None] | Names


class Problem:
    """Minimise ∫ ``cost`` dt + ``final_cost`` over ``phases``, by multiple shooting.

    Each of ``constraints`` holds in every phase that has its signals. In a dict, a key names its
    constraints in messages or, if it is a mode's name, keeps them to that mode. ``initial`` holds
    at the start, and ``final`` at the end of the last phase, before its jump. The system's guards
    and resets hold without being restated.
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
        as_count(len(self.phases), "The number of phases")
        as_count(
            sum(p.intervals for p in self.phases), "The number of intervals", 1, MOST_INTERVALS
        )
        modes, total = bound_model(system).modes, duration_range(duration, "duration")
        terms = Terms(cost, constraints, initial, final, final_cost, modes, total)
        self._bound = bound = [
            BoundPhase(system, phase, terms, number, last=number == len(self.phases) - 1)
            for number, phase in enumerate(self.phases)
        ]
        for relation in terms.constraints:
            if relation.mode is None and not any(phase.knows(relation) for phase in bound):
                bound[0].model.bind(relation.residual)  # raises, naming the stray symbol
        for phase, following in zip(bound, bound[1:] + bound[:1] * bool(periodic)):
            reached = phase.until.jump.target if phase.until else phase.mode
            if reached is not following.mode:
                raise ArgumentError(
                    f"After {phase.name} the system is in mode {reached.name!r}, so "
                    f"{following.name} cannot follow it."
                )
        self._x0 = self._first_state(x0)
        self._free = self._parameter_ranges(free_parameters)
        self._layout = layout = Layout(bound, as_number(t0, "t0"), terms.duration, self._free)
        self._solvers = Solvers(Transcription(bound, layout, self._closure(periodic, cyclic)))

    def _first_state(self, x0: ArrayLike | None) -> Array | None:
        mode = self._bound[0].mode
        return None if x0 is None else as_vector(x0, mode.state_names, f"x0 in mode {mode.name!r}")

    def _closure(self, periodic: bool, cyclic: Names) -> list[int] | None:
        names = self._bound[0].mode.state_names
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
        progress: bool | Progress = False,
    ) -> Plan:
        """Find a plan and check it against the simulator.

        ``guess`` is an earlier plan, a trajectory, or a list of states for each phase. ``x0`` and
        ``parameters`` replace the problem's for this solve; nothing is built again.

        The problem is refined up to ``refinements`` times, until the dynamics error is below
        ``tolerance``, no event fires unplanned, and between nodes no constraint is violated by
        more than ``constraint_tolerance`` times its own range. A plan that still falls short
        raises ``VerificationError``, or with ``strict=False`` comes back with a warning.
        ``SolveError`` means that the solver did not converge.

        ``options`` go to IPOPT. ``progress`` prints each iteration, or is a function of the
        iteration number, the cost and the worst violation.
        """
        tolerance = as_positive(tolerance, "tolerance")
        constraint_tolerance = as_positive(constraint_tolerance, "constraint_tolerance")
        refinements = as_count(refinements, "refinements", 0)
        options = as_instance(options or {}, dict, "options")
        given = as_mapping(parameters, "parameters")
        system = self.system.with_parameters(**{str(key): v for key, v in given.items()})
        first = self._x0 if x0 is None else self._first_state(x0)
        request = Request(
            system,
            first,
            self._guess(system, guess, first),
            tolerance,
            constraint_tolerance,
            refinements,
            options,
            _print_progress if progress is True else progress or None,
        )
        plan = find_plan(self._solvers, request)
        if plan.faults:
            words = (
                f"The simulator would not follow this plan: {'; '.join(plan.faults)}. Use more "
                "intervals, another guess, or a constraint that keeps clear of the guard."
            )
            if strict:
                raise VerificationError(words, plan, [plan.violation] if plan.violation else [])
            warnings.warn(words, HybridWarning, stacklevel=2)
        self._warn_of_grazing(plan, request.guess)
        return plan

    def _guess(self, system: HybridSystem, guess: Plan | Guess, x0: Array | None) -> Array:
        """A plan also gives the free parameters their first values."""
        p = bound_model(system).p.copy()
        if isinstance(guess, Plan):
            for index, name in enumerate(system.parameters):
                if index in self._free and name in guess.parameters:
                    p[index] = guess.parameters[name]
        given: object = guess  # a plan or an orbit stands for its trajectory
        motion = cast(Guess, getattr(given, "trajectory", given))
        with np.errstate(all="ignore"):
            return initial_guess(self._bound, self._layout, motion, x0, p)

    def _warn_of_grazing(self, plan: Plan, w: Array) -> None:
        """Any w of this solve has the guards' scales."""
        for phase, slots, rate in zip(self._bound, self._layout.slots, plan.approach_rates):
            assert phase.until is not None
            speed = -rate * w[slots.scales[phase.model.jumps.index(phase.until)]]
            vanished = plan.durations[phase.number] < 1e-4 * plan.durations.sum()
            chosen = phase.phase.approach_rate != SLOWEST_APPROACH
            if speed < 1.1 * SLOWEST_APPROACH and not (chosen or vanished or phase.timed_event):
                warnings.warn(
                    f"The plan meets the guard of {phase.until.jump.name!r} in {phase.name} as "
                    f"slowly as it may (rate {rate:.2g}), so the least error would miss the event. "
                    "Ask for a faster one with Phase(approach_rate=), or fix the duration.",
                    HybridWarning,
                    stacklevel=3,
                )

    def __repr__(self) -> str:
        return f"Problem over {', '.join(phase.mode.name for phase in self._bound)}"


def _print_progress(iteration: int, cost: float, violation: float) -> None:
    print(
        f"iteration {iteration:4d}  cost {cost:<14.8g} violation {violation:.1e}", file=sys.stderr
    )
