"""The sizes that the problem suggests by itself, which no guess or stray iterate can mislead."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from hybrid_models.core.arrays import Array
from hybrid_models.core.scales import first_positive

from ..guessing import standing_still, stated_sizes
from ..transcription import Formulation, Motion, scales_with


@dataclass(frozen=True, eq=False)
class Stated:
    """Of ``guess`` only the durations and parameters count. Most solves never ask for these."""

    problem: Formulation
    guess: Motion
    x0: Array | None

    @cached_property
    def _still(self) -> Motion:
        return standing_still(self.problem, self.guess, self.x0)

    @cached_property
    def sizes(self) -> Array:
        """Infinite where the problem says nothing."""
        return stated_sizes(self.problem, self._still, self.x0)

    @cached_property
    def cost(self) -> float:
        return scales_with(self.problem, self._still, first_positive(self.sizes)).cost
