"""The impact on one island: Newton's restitution and Coulomb's friction, all at once."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....core.arrays import Array
from ._complementarity import Choice, Problem, Trial
from ._instant import Instant

TOLERANCE = 1e-9  # of the largest term in an island
_GAIN = 1e-12  # of the work's terms: less is rounding


class Impact(NamedTuple):
    """``lossless``: the restitution had to be cut down."""

    problem: Problem
    trial: Trial
    lossless: bool


def impact(now: Instant, rates: Array, contacts: Sequence[int], guess: Choice) -> Impact | None:
    """From the ``rates`` before it; None if there is no solution.

    Newton's law can make energy: with friction off the centre, or with unequal restitutions. It can
    also ask a body between two walls to leave both. The restitutions are then scaled down together.
    """
    from scipy.optimize import brentq

    rebound, normals = np.zeros(len(rates)), [now.normals[i] for i in contacts]
    rebound[normals] = now.bounce[contacts] * np.minimum(rates[normals], 0)
    options = [now.layout.places[i].statuses for i in contacts]
    tolerance = TOLERANCE * now.largest(rates, contacts)

    def solved(share: float) -> Impact | None:
        problem = Problem(now.law(rates + share * rebound), contacts, options, tolerance)
        trial = next(problem.solutions(guess), None)
        return None if trial is None else Impact(problem, trial, share < 1)

    def gain(found: Impact | None) -> float:
        """The impulses' work, over the size of its terms."""
        if found is None:
            return 1.0
        impulse = found.trial.forces
        terms = np.abs(impulse) @ np.abs(rates) or 1.0
        return float(impulse @ (rates + now.coupling @ impulse / 2) / terms)

    full = solved(1.0)
    if gain(full) <= _GAIN or not rebound.any():
        return full
    plastic = solved(0.0)
    if full is None or gain(plastic) >= 0:
        return plastic
    return solved(brentq(lambda share: gain(solved(share)), 0.0, 1.0, xtol=1e-13))
