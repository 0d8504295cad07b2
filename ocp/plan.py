"""A solved problem, with the evidence that it can be trusted."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hybrid_models import Trajectory
from hybrid_models.core.arrays import Array


class Violation(NamedTuple):
    """The constraint ``name`` is broken by ``amount`` at ``time``, in phase number ``phase``."""

    name: str
    phase: int
    time: float
    amount: float

    def __str__(self) -> str:
        return f"{self.name}: off by {self.amount:.3g} in phase {self.phase} at t = {self.time:.6g}"


@dataclass(frozen=True, eq=False)
class Plan:
    """A ``trajectory`` and its ``cost``, checked against the simulator.

    - ``durations``: of each phase. ``parameters``: all of them, the chosen ones included.
    - ``residual``: the worst violation of any constraint at the nodes.
    - ``dynamics_error``: the worst gap between a node and the simulator run from the node
      before, relative to 1 + |x|. ``drift``: the same, run from the start of the arc.
    - ``violation``: the worst violation between nodes, or None.
    - ``unplanned_events``: (jump name, time) of guards that the simulator finds crossed.
    - ``approach_rates``: ġ at each planned event.
    - ``faults``: why the plan fails its check; empty when it is ``verified``.
    - ``status``, ``iterations``, ``solves``, ``solve_time``: the solver's, over all refinements.
    """

    trajectory: Trajectory
    cost: float
    durations: Array
    residual: float
    dynamics_error: float
    drift: float
    violation: Violation | None
    unplanned_events: tuple[tuple[str, float], ...]
    approach_rates: Array
    faults: tuple[str, ...]
    status: str
    iterations: int
    solves: int
    solve_time: float

    @property
    def verified(self) -> bool:
        """Whether the solver converged and the simulator follows the plan."""
        return not self.faults

    @property
    def parameters(self) -> Mapping[str, float]:
        """The parameter values that the plan holds for."""
        return self.trajectory.system.parameters

    def __repr__(self) -> str:
        durations = np.array2string(self.durations, precision=4, threshold=8, separator=", ")
        rates = np.array2string(self.approach_rates, precision=4, threshold=8, separator=", ")
        lines = [
            f"Plan with cost {self.cost:.7g}, {'verified' if self.verified else 'NOT verified'}",
            f"  durations       {durations} s",
            f"  approach rates  {rates}",
            f"  dynamics error  {self.dynamics_error:.1e} (drift over an arc {self.drift:.1e})",
            f"  between nodes   {self.violation or 'no violation'}",
            f"  solver          {self.iterations} iterations in {self.solve_time:.2f} s",
        ]
        return "\n".join(lines + [f"  fault           {fault}" for fault in self.faults])
