"""One pass from just after a jump to just after the same one, and its Jacobian."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.arrays import Array, Mask
from ..core.checks import as_vector
from ..core.integrators import FUNCTION_STEP, Accuracy
from ..core.kernels import Native
from ..core.scales import first_positive
from ..errors import SimulationError
from ..reference import Sizes, motion_sizes
from ..sensitivities import differentiate
from ..simulation import Budget, Control, run_to_event
from ..system import HybridSystem, Mode, bound_model
from ..trajectory import Trajectory

_RTOL, ATOL = 1e-12, 1e-14  # the last is of the smallest motion
_RESOLVED = 1e-4  # of a state's magnitude, and of the terms of its flow
_DRIVEN = 0.1  # of what the other states' motions do to a state in one pass


@dataclass(frozen=True)
class Search:
    """What is asked of an orbit. ``control`` is a constant or a function of time. ``turns`` is how
    far each state must advance, if it is not ``cyclic``."""

    mode: Mode
    jumps: int
    period: float | None
    control: Control
    cyclic: list[int] | None
    constraints: Native
    tolerance: float
    max_time: float
    method: str
    rtol: float = _RTOL
    turns: Array | float = 0.0

    def clock_error(self, system: HybridSystem, t: float) -> float:
        """A forcing is no more exact than the times that it is asked at."""
        in_flows = any(model.ode.reads_time for model in bound_model(system).modes.values())
        if (callable(self.control) or in_flows) and self.period is not None:
            return 0.1 * math.ulp(t) / self.period
        return 0.0


def run_jumps(
    system: HybridSystem, search: Search, point: Array, limit: float, atol: float = ATOL
) -> Trajectory:
    """From (x, t) to the last jump, within ``limit`` seconds; see ``finest_atol``."""
    rtol, max_step = max(search.rtol, search.clock_error(system, point[-1])), None
    if callable(search.control) and search.period is not None:
        max_step = FUNCTION_STEP * search.period
    accuracy = Accuracy(rtol, atol * max(rtol / _RTOL, 1.0), search.method)
    budget = Budget(steps=100_000, stop_after=search.jumps, step=max_step)
    start, end = as_vector([point[-1], point[-1] + limit], ("start", "end"), "The span").tolist()
    x, control = point[:-1], search.control
    run = run_to_event(system, search.mode, x, (start, end), control, accuracy, budget)
    if run.arcs[-1].mode is not search.mode:
        raise SimulationError(
            f"after {search.jumps} jumps the system is in mode {run.arcs[-1].mode.name!r}, not "
            f"back in {search.mode.name!r}; jumps= is the number of events in a period.",
            run,
        )
    return run


def finest_atol(run: Trajectory) -> float:
    """The simulator takes one absolute tolerance, which must suit the state in the largest unit,
    unless another is the small difference of large terms and cannot meet that."""
    modes = {arc.mode.name: arc.mode for arc in run.arcs}.values()
    by_mode = (np.array(motion_sizes(run, mode))[:, : mode.nx] for mode in modes)
    moves, errors, magnitudes, finest = np.hstack(list(by_mode))
    smallest = moves[moves > 0].min() if moves.any() else 1.0
    limiting = (errors > 0) & (finest > _RTOL * magnitudes)
    return float(max(ATOL * smallest, finest[limiting].max(initial=0.0)))


class Return:
    """The ``run`` from the ``point`` (x, t) to the ``end`` (x⁺, τ), and its derivatives.

    ∂(x⁺, τ)/∂x = [Φ + f⁺ ∂τ/∂x; ∂τ/∂x],    ∂(x⁺, τ)/∂t = −∂(x⁺, τ)/∂x · f(t, x)
    """

    def __init__(self, run: Trajectory, search: Search) -> None:
        self.run, self._search = run, search
        (start, end), first, last = run.t_span, run.arcs[0], run.arcs[-1]
        bound = bound_model(run.system)
        (found, caveats, sides), flow = differentiate(run), bound.mode(search.mode).ode.flow
        # A start on a switch is no matter if the jump before it keeps every change there.
        self.caveats = caveats[-1]
        self.point, self.end = np.r_[first.x[0], start], np.r_[run.x_final, end]
        self.duration = end - start
        self.monodromy, self.delay = found.dx_dx0, found.dtau_dx0[-1]
        points = (start, first.x[0], first.u[0]), (end, run.x_final, last.u[0])
        self.first_rate, last_rate = (
            flow(*point, bound.p)[0] if side is None else side.flow
            for point, side in zip(points, sides)
        )
        by_state = np.vstack([self.monodromy + np.outer(last_rate, self.delay), self.delay])
        # Starting later from the same state is like starting on time from a little way back.
        self.jacobian = np.column_stack([by_state, -by_state @ self.first_rate])
        self.constraints = search.constraints(start, first.x[0], first.u[0], bound.p)

    @cached_property
    def sizes(self) -> Sizes:
        """Of the states in the orbit's first mode."""
        mode = self._search.mode
        return Sizes(*(part[: mode.nx] for part in motion_sizes(self.run, mode)))

    @cached_property
    def clear(self) -> Mask:
        """The states that are more than noise."""
        return self.sizes.moves + self.sizes.magnitudes > 0

    @cached_property
    def gap(self) -> Array:
        """Of each clear state, and of the period if one is asked for."""
        late = self.duration - (self._search.period or self.duration)
        return np.r_[((self.end - self.point)[:-1] - self._search.turns) * self.clear, late]

    @cached_property
    def rounding(self) -> Array:
        """How large the gap can be although no double is nearer to the orbit."""
        ticks = np.spacing(np.maximum(np.abs(self.point), np.abs(self.end)))
        by_clock = self._search.clock_error(self.run.system, self.point[-1]) * self.sizes.moves
        return 2 * (ticks + np.abs(self.jacobian) @ ticks) + np.r_[by_clock, 0.0]

    def scales(self, least: Array | float = 0.0) -> Array:
        """For (x, t): how far each moves, or the others can move it; but no less than ``least``."""
        moves = np.r_[self.sizes.moves, self.duration]
        gains = np.abs(self.jacobian) * (1 - np.eye(len(moves)))
        magnitudes = np.r_[self.sizes.magnitudes, 0.0]
        scales = np.maximum(np.where(moves > 0, moves, magnitudes), least)
        # A motion that dies out about a set point must not take its scale down to rounding.
        resolved = magnitudes + np.r_[self.sizes.finest, 0.0] / np.finfo(float).eps
        scales = np.maximum(scales, _RESOLVED * resolved)
        scales = np.maximum(scales, _DRIVEN * gains @ scales)
        while not scales.all():
            scales = _one_more_scale(scales, gains)
        return scales


def _one_more_scale(scales: Array, gains: Array) -> Array:
    """A state that stays at zero is sized by what it does to another, or another to it."""
    effects, driven = (gains / np.where(scales > 0, scales, np.inf)[:, None]).max(0), gains @ scales
    found = first_positive(1 / np.where(effects > 0, effects, np.inf), driven)
    unsized = np.flatnonzero(scales == 0)
    chosen = unsized[np.argmax((effects + driven)[unsized] > 0)]
    return np.where(np.arange(len(scales)) == chosen, found, scales)
