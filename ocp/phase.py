"""One planned arc, and the symbols that a plan's expressions may use."""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import Literal

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from hybrid_models import ArgumentError, Jump, Mode
from hybrid_models.core.arrays import Array
from hybrid_models.core.checks import as_array, as_choice, as_count, as_positive, as_vector
from hybrid_models.core.expressions import Expression, Formula, column, symbol_names
from hybrid_models.core.relations import Relations, read_relations
from hybrid_models.errors import ArgumentTypeError
from hybrid_models.trajectory import PHASE_DURATION, PHASE_TIME

from .links import links_in

MOST_INTERVALS = 100_000

phase_time = ca.SX.sym(PHASE_TIME)
phase_duration = ca.SX.sym(PHASE_DURATION)

Duration = float | tuple[float | None, float | None] | None


def rate_name(name: str) -> str:
    return f"rate({name})"


def rate(u: Expression) -> ca.SX:
    """The rate of an input, for costs and constraints.

    In a plan it does not span a jump. For held inputs it is (u[k+1] − u[k]) / h; automatic ones
    become continuous, and it is du/dt. In a tracker's constraints it is the change from one sample
    to the next, per second.
    """
    return column([rate_name(name) for name in symbol_names(u, "The argument of rate")])


class Terms:
    """The costs, the constraints and the range of durations of a phase, or of a whole problem."""

    def __init__(
        self,
        cost: Expression,
        constraints: Relations,
        initial: Relations,
        final: Relations,
        final_cost: Expression,
        modes: Collection[str] = (),
        duration: tuple[float, float] = (0.0, math.inf),
    ) -> None:
        self.duration = duration
        self.cost = Formula(0 if cost is None else cost, "cost", 1)
        self.final_cost = Formula(0 if final_cost is None else final_cost, "final_cost", 1)
        for formula in (self.cost, self.final_cost):
            formula.refuse_relation("Relations go into constraints=, initial= or final=.")
        self.constraints = read_relations(constraints, "constraints", modes)
        self.initial = read_relations(initial, "initial")
        self.final = read_relations(final, "final")
        residuals = [r.residual for r in self.constraints + self.initial + self.final]
        self.formulas = [self.cost, self.final_cost, *residuals]
        self.links = links_in(self.formulas)
        if self.cost.names and all(name.startswith("integral(") for name in self.cost.names):
            raise ArgumentError(
                "cost is integrated already. Give the integrand, or use final_cost=."
            )


def duration_range(duration: Duration, what: str) -> tuple[float, float]:
    if duration is None:
        return 0.0, math.inf
    if isinstance(duration, (tuple, list)) and len(duration) == 2:
        low = 0.0 if duration[0] is None else as_positive(duration[0], what, or_zero=True)
        high = (
            math.inf
            if duration[1] is None or duration[1] == math.inf
            else as_positive(duration[1], what)
        )
        if low > high:
            raise ArgumentError(f"{what} is (low, high), but {low:g} is above {high:g}.")
        return low, high
    fixed = as_positive(duration, what)
    return fixed, fixed


def as_waypoints(guess: object, mode: Mode, of_inputs: bool = False) -> Array:
    """A row for each point to interpolate between."""
    kind, names = ("input", mode.input_names) if of_inputs else ("state", mode.state_names)
    what = f"{'input_' * of_inputs}guess for mode {mode.name!r}"
    rows = as_array(guess, f"The {what}")
    rows = rows[:, None] if rows.ndim == 1 and len(names) == 1 else np.atleast_2d(rows)
    if rows.ndim != 2 or not len(rows):
        raise ArgumentError(f"The {what} must be a list of {kind}s, first to last.")
    return np.array([as_vector(row, names, f"Each {kind} of {what}") for row in rows])


class Phase:
    """One arc in ``mode``, ended by the jump ``until``; either may be given by name.

    Without ``until`` the phase ends the plan, or meets the next one in a knot, with no event.
    On a contact system the jump to another mode follows from the two, and ``until`` is only needed
    for a bounce or to end the last phase. It may then be a contact's name, or ``"left lifts"``.

    The input is constant on each of ``intervals`` equal intervals. With ``"auto"`` the planner
    places them, and the input is quadratic on each. ``guess`` is a list of states to interpolate
    between, first to last, and ``input_guess`` one of inputs. ``duration`` is a number, a
    (low, high) pair or None for free; ``duration_guess`` is where a free one starts.

    ``cost`` (an integrand) and ``constraints`` add to the problem's. ``initial`` holds at the
    phase's start; ``final`` and ``final_cost`` at its end, just before the jump. The guard of
    ``until`` falls at ``approach_rate`` or faster, measured along its unit normal. By default
    that is a thousandth of the guard's own size per duration of the phase.
    """

    def __init__(
        self,
        mode: Mode | str,
        until: Jump | str | None = None,
        intervals: int | Literal["auto"] = 20,
        guess: ArrayLike | None = None,
        duration: Duration = None,
        *,
        cost: Expression | None = None,
        constraints: Relations = (),
        initial: Relations = (),
        final: Relations = (),
        final_cost: Expression | None = None,
        duration_guess: float | None = None,
        approach_rate: float | None = None,
        input_guess: ArrayLike | None = None,
    ) -> None:
        if not isinstance(mode, (Mode, str)) or not isinstance(until, (Jump, str, type(None))):
            raise ArgumentTypeError("A Phase takes a mode, then the jump that ends it, or names.")
        self.mode, self.until, self.duration = mode, until, duration
        if isinstance(intervals, str):
            as_choice(intervals, ["auto"], "intervals, unless it is a number,")
        else:
            intervals = as_count(intervals, "intervals", 1, MOST_INTERVALS)
        self.intervals = intervals
        self.guess = guess if guess is None or isinstance(mode, str) else as_waypoints(guess, mode)
        self.input_guess = input_guess
        if input_guess is not None and isinstance(mode, Mode):
            self.input_guess = as_waypoints(input_guess, mode, of_inputs=True)
        self.duration_guess = duration_guess and as_positive(duration_guess, "duration_guess")
        self.approach_rate = (
            None if approach_rate is None else as_positive(approach_rate, "approach_rate")
        )
        limits = duration_range(duration, "A phase's duration")
        self._terms = Terms(cost, constraints, initial, final, final_cost, duration=limits)

    def __repr__(self) -> str:
        mode, until = (getattr(part, "name", part) for part in (self.mode, self.until))
        return f"Phase({mode!r}, until={until!r}, intervals={self.intervals!r})"


def terms_of(phase: Phase) -> Terms:
    return phase._terms  # noqa: SLF001
