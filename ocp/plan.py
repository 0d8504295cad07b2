"""A solved problem, with the evidence that it can be trusted."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hybrid_models import ArgumentError, HybridWarning, Trajectory
from hybrid_models.core.arrays import Array
from hybrid_models.core.checks import as_times
from hybrid_models.linearization import left_out_of_plan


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

    - ``cost``: the running cost integrated along the trajectory, plus the final costs.
    - ``cost_error``: with ``intervals="auto"``, an estimate of how far that is from the cost of
      the continuous problem; otherwise None.
    - ``durations``: of each phase. ``parameters``: all of them, the chosen ones included.
    - ``residual``: the worst violation of any constraint at the nodes.
    - ``dynamics_error``: the worst gap between a node and the simulator run from the node
      before, relative to how far that state moves in the plan.
      ``drift``: the same, run from the start of the arc.
    - ``violation``: the worst violation between nodes, or None.
    - ``unplanned_events``: (jump name, time) of guards that the simulator finds crossed.
    - ``approach_rates``: ġ at each planned event; zero for a commanded one.
    - ``faults``: why the plan fails its check; empty when it is ``verified``.
    - ``status``, ``iterations``, ``solves``, ``solve_time``: the solver's, over all refinements.
    - ``solver``: the one that found it, ``"stagewise"`` or ``"ipopt"``.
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
    cost_error: float | None = None
    _costates: Callable[[Array, str], Array] | None = field(default=None, repr=False)
    solver: str = "ipopt"

    @property
    def verified(self) -> bool:
        """Whether the solver converged and the simulator follows the plan."""
        return not self.faults

    @property
    def parameters(self) -> Mapping[str, float]:
        """The parameter values that the plan holds for."""
        return self.trajectory.system.parameters

    def costate(self, t: ArrayLike, side: str = "right") -> Array:
        """λ, with H = L + λ·f: shape (nx,) at one time, (n, nx) at many.

        It is the gradient of the remaining cost in the state. Along an active constraint on the
        state it steps at the nodes, by that constraint's multiplier.
        """
        if self._costates is None:
            raise ArgumentError("The solver did not converge on this plan, so it has no costate.")
        asked = as_times(t)
        self.trajectory.state(asked, side)  # refuses what a trajectory would
        if self._left_out is not None:
            warnings.warn(self._left_out, HybridWarning, stacklevel=2)
        values = self._costates(np.atleast_1d(asked), side)
        return values if asked.ndim else values[0]

    @cached_property
    def _left_out(self) -> str | None:
        return left_out_of_plan(self.trajectory, "The costate", "x")

    def __repr__(self) -> str:
        durations = np.array2string(self.durations, precision=4, threshold=8, separator=", ")
        rates = np.array2string(self.approach_rates, precision=4, threshold=8, separator=", ")
        lines = [
            f"Plan with cost {self.cost:.7g}, {'verified' if self.verified else 'NOT verified'}",
            f"  durations       {durations} s",
            f"  approach rates  {rates}",
            f"  dynamics error  {self.dynamics_error:.1e} (drift over an arc {self.drift:.1e})",
            f"  between nodes   {self.violation or 'no violation'}",
            f"  solver          {self.iterations} iterations in {self.solve_time:.2f} s"
            f" ({self.solver})",
        ]
        if self.cost_error is not None:
            lines.insert(1, f"  cost error      about {self.cost_error:.1e} at most")
        return "\n".join(lines + [f"  fault           {fault}" for fault in self.faults])
