"""What any solver is told, and what it gives back."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import TypeAlias

from hybrid_models.core.arrays import Array

Progress = Callable[[int, float, float], None]  # iteration, cost, worst violation
Options: TypeAlias = Mapping[str, str | float]

RELAXATION = 1e-11  # how far, in scaled units, a solver may go past a bound
MOST_ITERATIONS = 1000


class Start(Enum):
    COLD = auto()  # from a guess
    NEAR = auto()  # from the solution of a similar program, without its multipliers
    WARM = auto()  # from a solution with its multipliers


@dataclass(frozen=True)
class Solution:
    """The multipliers, of the free entries of w and of the rows, are in the program's own units.

    Both solvers give their ``status`` in IPOPT's words.
    """

    status: str
    iterations: int
    w: Array
    bound_multipliers: Array
    row_multipliers: Array
    solver: str = "ipopt"

    @property
    def converged(self) -> bool:
        return self.status in ("Solve_Succeeded", "Solved_To_Acceptable_Level")

    def moved_to(self, w: Array) -> Solution:
        return replace(self, w=w)
