"""How far each state of a linear system can move each other one.

That converts with the states' units, so it gives every entry of a matrix a size of its own.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array

_DOMINANCE = 4.0  # of the diagonal over a balanced matrix's other entries, where loops allow it


class Couplings(NamedTuple):
    """``reach[i, j]`` is how far a unit of state j moves state i, and exactly zero if no chain of
    entries leads there. ``rate`` bounds the eigenvalues."""

    reach: Array
    rate: float

    @property
    def ratios(self) -> Array:
        """A matrix divided by these is in units where no chain amplifies.

        Elimination then does not pick its pivots by the accident of the user's units.
        """
        sizes = self.reach.sum(axis=1)
        return sizes[:, None] / sizes


def couplings(magnitudes: Array, span: float) -> Couplings:
    """Of ż = M z with |M| ≤ ``magnitudes``: Σ (τ |M|)ᵏ, for τ = ``span`` or the time that the
    fastest loop needs."""
    rate = float(np.abs(np.linalg.eigvals(magnitudes)).max(initial=0.0))
    power = magnitudes * (span if rate * span < 0.5 else 0.5 / rate)
    reach = np.eye(len(power)) + power
    for _ in range(max(len(power) - 1, 1).bit_length() - 1):
        power = power @ power
        reach += reach @ power
    return Couplings(reach, rate)


def step_couplings(matrices: Array) -> Couplings:
    """Of z⁺ = M z, for any M in a stack."""
    magnitudes = np.abs(matrices).max(axis=0)
    np.fill_diagonal(magnitudes, 0.0)
    return couplings(magnitudes, _DOMINANCE)
