"""The forces on an island of resting contacts, which choose its mode."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....core.arrays import Array
from ..laws import BACKWARD, CLOSED, FORWARD, OPEN, SLIDING, STRAINED, Grip, Ranks, changed
from . import _paradoxes as paradoxes
from ._complementarity import Choice, Problem, Trial, unstrained
from ._impacts import TOLERANCE
from ._instant import Instant

_CLEARLY = 1e3  # tolerances
_LOOKS = 10.0 ** np.arange(-7, -1)  # shares of the heading


class Heading(NamedTuple):
    """How far (t, x, u) would go on in the old mode, over a time that suits the motion."""

    t: float
    x: Array
    u: Array


def force_problem(now: Instant, rates: Array, contacts: Sequence[int]) -> Problem:
    """A contact whose ``rates`` show a slip can only go on with it, or lift."""
    options, directions = [], {}
    for i in contacts:
        place = now.layout.places[i]
        if not (slip := rates[place.tangents]).any():
            options.append(place.statuses)
        elif place.grip is Grip.FULL:  # it grips only if it has to press
            options.append((OPEN, CLOSED))
        elif place.grip is Grip.PLANAR:
            options.append((FORWARD if slip[0] > 0 else BACKWARD, OPEN))
        else:
            options.append((SLIDING, OPEN))
            directions[i] = slip[:, None] / np.hypot(*slip)
    tolerance = TOLERANCE * now.largest(now.loads, contacts)
    return Problem(now.law(now.unheld, directions), contacts, options, tolerance)


def just_after(
    now: Instant, rates: Array, contacts: list[int], old: Choice, failing: int, heading: Heading
) -> Problem:
    """Where a force is just at its limit, the old mode is as valid as the next. So the problem is
    posed a little further on, as soon as the ``failing`` contact clearly does."""
    place = contacts.index(failing)
    for share in _LOOKS:
        later = now.at(
            now.x + share * heading.x, now.t + share * heading.t, now.u + share * heading.u
        )
        problem = force_problem(later, rates, contacts)
        trial = problem.trial(unstrained(old))
        if STRAINED in trial.choice and STRAINED not in old:
            return problem
        if any(miss.place == place and miss.amount > _CLEARLY for miss in trial.misses):
            return problem
    return force_problem(now, rates, contacts)


def chosen(ranks: Ranks, now: Instant, problem: Problem, old: Choice) -> Trial:
    """The first solution whose rows are as redundant as its mode's formulas suppose. If they are
    more so in this very pose, a mode with fewer contacts does better."""
    first, layout = None, now.layout
    for trial in problem.solutions(unstrained(old)):
        first, surplus = first or trial, 0
        for part in layout.parts(changed((OPEN,) * len(layout.places), problem.part(trial.choice))):
            rows = layout.held_rows(part)
            basis, usual = problem.law.basis(part, rows), ranks.span(part, rows).rank
            if (here := len(rows) if basis is None else basis.shape[1]) > usual:
                raise paradoxes.independent_here(now, [i for i, _ in part])
            surplus += usual - here
        if not surplus:
            return trial
    if first is None:
        raise paradoxes.no_solution(now, problem.contacts, "forces")
    return first
