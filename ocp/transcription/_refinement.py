"""How one phase is transcribed: its mesh, and what has been learnt from earlier solves."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from hybrid_models.core.arrays import Array, Mask

from ._conditions import Condition, Role
from ._mesh import Mesh

Window = tuple[float, float]

SLOWEST_APPROACH = 1e-3  # of a guard's size, per duration of the phase


@dataclass(frozen=True)
class Refinement:
    """The mappings go by the number of a path condition, and margins are in its own units.

    - ``floor``: the least that a free duration may be. If it ``vanishes``, it is its own least.
    - ``windows``: the stretches of σ in which a way to keep a jump from firing is imposed.
    - ``margins``: most fade towards the phase's ends, where feet land. ``end_margins`` hold there.
    - ``shifts``: of final conditions, by their number, that would put the end exactly on a guard.
    - ``local_sizes``: of a condition where it was violated, which may be far below its row's size.
    - ``split_for``: the violation of a condition when automatic intervals were last split for it.
    - ``end_sizes``: like ``local_sizes``, counting the initial and then the final conditions.
    - ``guard_size``: likewise, of the planned jump's guard at the event; zero if not known.
    - ``approach``: the share of that size by which it falls, at least, per duration of the phase.
    - ``gates``: a ``when`` is false only near its guard g. Its residual may be this times g².
    - ``when_margin``: of the planned event's relations, as a share of their size.
    - ``entry_margin``: likewise, of the accelerations with which contacts open or begin to slide.
    - ``implied``: conditions that closed contacts keep at zero, so the solver is not told.
    """

    mesh: Mesh
    floor: float = 0.0
    windows: Mapping[int, Sequence[Window]] = field(default_factory=dict)
    margins: Mapping[int, float] = field(default_factory=dict)
    end_margins: Mapping[int, float] = field(default_factory=dict)
    shifts: Mapping[int, float] = field(default_factory=dict)
    local_sizes: Mapping[int, float] = field(default_factory=dict)
    split_for: Mapping[int, float] = field(default_factory=dict)
    end_sizes: Mapping[int, float] = field(default_factory=dict)
    guard_size: float = 0.0
    approach: float = SLOWEST_APPROACH
    gates: Mapping[int, float] = field(default_factory=dict)
    when_margin: float = 1e-6
    entry_margin: float = 1e-7
    vanishes: bool = False
    implied: frozenset[int] = frozenset()

    def imposed(self, number: int, condition: Condition, sigma: Array) -> Mask:
        """Whether the condition has to hold at each σ."""
        inside = np.full(len(sigma), condition.role is Role.CONSTRAINT)
        for low, high in self.windows.get(number, ()):
            inside |= (low <= sigma) & (sigma <= high)
        return inside & (number not in self.implied)
