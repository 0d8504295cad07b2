"""How finely one phase is transcribed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from hybrid_models.core.arrays import Array, Mask

from ._binding import Condition


@dataclass(frozen=True)
class Refinement:
    """``substeps`` of RK4 to an interval; the others go by the number of a path condition.

    It is imposed in ``parts`` of each interval, with ``margins``. A guard is kept clear only in
    its ``windows`` of σ.
    """

    substeps: int = 1
    parts: Mapping[int, int] = field(default_factory=dict)
    margins: Mapping[int, float] = field(default_factory=dict)
    windows: Mapping[int, Sequence[tuple[float, float]]] = field(default_factory=dict)

    def imposed(self, number: int, condition: Condition, sigma: Array) -> Mask:
        """Whether the condition has to hold at each σ."""
        if condition.guard is None:
            return np.ones(len(sigma), dtype=bool)
        inside = [(low <= sigma) & (sigma <= high) for low, high in self.windows.get(number, [])]
        return np.logical_or.reduce([np.zeros(len(sigma), dtype=bool), *inside])
