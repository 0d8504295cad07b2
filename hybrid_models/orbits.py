"""Periodic orbits: Newton's method on the return map, with its exact Jacobian."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from .core.arrays import Array, Multipliers
from .core.checks import as_array, as_count, as_instance, as_number, as_positive, as_vector
from .core.expressions import Expression, positions, stack
from .core.kernels import Native
from .core.relations import Relations, read_relations
from .errors import ArgumentError, LinearizationError, OrbitError, SimulationError
from .sensitivities import sensitivity
from .simulation import Control, simulate
from .system import HybridSystem, Mode, bound_model
from .trajectory import Trajectory

_MOST_ITERATIONS = 60
_MOST_HALVINGS = 12


@dataclass(frozen=True)
class _Search:
    """Everything that stays the same while an orbit is followed along a parameter."""

    mode: Mode
    jumps: int
    period: float | None
    control: Control
    cyclic: list[int] | None
    constraints: Native
    tolerance: float
    max_time: float
    method: str


@dataclass(frozen=True, eq=False)
class Orbit:
    """One ``period`` of a periodic motion, from just after a jump to just after the same one.

    ``multipliers`` are its Floquet multipliers, largest first, without the trivial 1 of an
    autonomous orbit or that of a cyclic coordinate. ``advance`` is how far each state moves on in
    a period. ``residual`` is how well the orbit closes.
    """

    trajectory: Trajectory
    period: float
    multipliers: Multipliers
    advance: Array
    residual: float
    _search: _Search = field(repr=False)

    @property
    def x0(self) -> Array:
        """The state just after the jump."""
        return self.trajectory.arcs[0].x[0].copy()

    @property
    def stable(self) -> bool:
        """Whether no multiplier is outside the unit circle. A family of orbits has one on it."""
        return bool((np.abs(self.multipliers) < 1 + 1e-8).all())

    def follow(self, parameter: str, values: Sequence[float] | Array) -> list[Orbit]:
        """This orbit at each of ``values`` of a parameter, in steps as small as it takes."""
        targets = np.atleast_1d(as_array(values, "values"))
        orbits = [self]
        for target in targets.tolist():
            orbits.append(_moved(orbits[-1], self._search, parameter, target, _MOST_HALVINGS))
        return orbits[1:]

    def stability_limit(self, parameter: str, toward: float, steps: int = 20) -> Orbit:
        """The last orbit, on the way to the value ``toward``, before stability changes or the
        orbit ends. A multiplier near −1 there is a period doubling, one near +1 a fold."""
        self.trajectory.system.with_parameters(**{parameter: toward})
        near, start = self, _value(self, parameter)
        step = (toward - start) / as_count(steps, "steps")
        found = False
        while abs(step) > 1e-10 * abs(toward - start):
            try:
                value = _value(near, parameter) + step
                trial = _moved(near, self._search, parameter, value, 0 if found else 3)
            except OrbitError:
                trial = None
            if trial is not None and trial.stable == self.stable:
                near = trial
            else:
                found = True
            if found:
                step /= 2
            elif abs(_value(near, parameter) - toward) < abs(step) / 2:
                break
        if not found:
            raise OrbitError(
                f"The orbit is {'' if self.stable else 'un'}stable all the way from {parameter} = "
                f"{start:g} to {toward:g}.",
                near.trajectory,
            )
        return near

    def __repr__(self) -> str:
        values = ", ".join(f"{m:.4g}" if m.imag else f"{m.real:.4g}" for m in self.multipliers)
        kind = "Stable" if self.stable else "Unstable"
        return f"{kind} orbit with period {self.period:.7g} and multipliers {values}"


def _value(orbit: Orbit, parameter: str) -> float:
    return orbit.trajectory.system.parameters[parameter]


def _moved(orbit: Orbit, search: _Search, parameter: str, value: float, halvings: int) -> Orbit:
    """The orbit at another value of a parameter; a step that loses it is taken in two halves."""
    system = orbit.trajectory.system.with_parameters(**{parameter: value})
    nearby = replace(search, max_time=10 * orbit.period)
    try:
        found = _solve(system, nearby, orbit.x0, orbit.trajectory.t_span[0])
        if abs(found.period - orbit.period) > 0.25 * orbit.period:
            raise OrbitError("The search jumped to another orbit.", found.trajectory)
    except OrbitError as error:
        start = _value(orbit, parameter)
        if not halvings:
            raise OrbitError(
                f"The orbit is lost between {parameter} = {start:.9g} and {value:.9g}. {error}",
                error.trajectory,
            ) from None
        halfway = _moved(orbit, search, parameter, (start + value) / 2, halvings - 1)
        return _moved(halfway, search, parameter, value, halvings - 1)
    return found


def periodic_orbit(
    system: HybridSystem,
    x0: ArrayLike,
    jumps: int = 1,
    *,
    mode: Mode | str | None = None,
    period: float | None = None,
    t0: float = 0.0,
    control: ArrayLike | Callable[[float], ArrayLike] | None = None,
    cyclic: Sequence[Expression | str] | None = None,
    constraints: Relations = (),
    tolerance: float = 1e-10,
    max_time: float = 100.0,
    method: str = "dop853",
) -> Orbit:
    """The orbit, stable or not, with ``jumps`` events a period near the guess ``x0``.

    ``x0`` is a state just after a jump, in ``mode``. A system driven by time, or by a ``control``
    that is a function of time, needs its ``period``; ``t0`` is then the guess of that jump's time.
    ``cyclic`` states may advance; by default, those that nothing else depends on. Of a family of
    orbits you get one near the guess, or the one at which the equalities ``constraints`` hold
    just after the jump. Raises ``OrbitError`` when there is none near, or when the jumps take
    more than ``max_time``.
    """
    as_instance(system, HybridSystem, "system")
    first = system.modes[0] if mode is None else system.mode(mode)
    driven = callable(control) or any(
        model.time_varying for model in bound_model(system).modes.values()
    )
    if driven and period is None:
        raise ArgumentError("This system depends on time, so give the orbit's period=.")
    if hasattr(control, "step") or hasattr(control, "trajectory"):
        raise ArgumentError("control must be a constant or a function of time here.")
    model, relations = bound_model(system).mode(first), read_relations(constraints, "constraints")
    if not all(relation.equality for relation in relations):
        raise ArgumentError("The constraints of an orbit must be equalities.")
    residuals = stack([model.bind(relation.residual) for relation in relations])
    search = _Search(
        first,
        as_count(jumps, "jumps"),
        None if period is None else as_positive(period, "period"),
        control,
        None if cyclic is None else positions(cyclic, first.state_names, "state"),
        model.native(residuals, ca.jacobian(residuals, stack([model.x, model.t]))),
        as_positive(tolerance, "tolerance"),
        as_positive(max_time, "max_time"),
        method,
    )
    return _solve(system, search, as_vector(x0, first.state_names, "x0"), as_number(t0, "t0"))


class _Return:
    """One pass of the return map from (x, t) to the last jump, and its Jacobian.

    ∂(x⁺, τ)/∂x = [Φ + f⁺ ∂τ/∂x; ∂τ/∂x],    ∂(x⁺, τ)/∂t = −∂(x⁺, τ)/∂x · f(t, x)
    """

    def __init__(self, system: HybridSystem, search: _Search, point: Array, limit: float) -> None:
        x, t = point[:-1], point[-1]
        bound = bound_model(system)
        self.run = run = simulate(
            system,
            x,
            (t, t + limit),
            search.control,
            search.mode,
            rtol=1e-12,
            atol=1e-14,
            method=search.method,
            stop_after=search.jumps,
            max_steps=100_000,
        )
        if len(run.events) < search.jumps:
            raise SimulationError(
                f"only {len(run.events)} of {search.jumps} jumps happen within {limit:g} s.", run
            )
        if run.arcs[-1].mode is not search.mode:
            raise SimulationError(
                f"after {search.jumps} jumps the system is in mode {run.arcs[-1].mode.name!r}, not "
                f"back in {search.mode.name!r}; jumps= is the number of events in a period.",
                run,
            )
        found, flow = sensitivity(run), bound.mode(search.mode).ode.flow
        self.point, self.end = point, np.r_[run.x_final, run.t_span[1]]
        self.monodromy, self.delay = found.dx_dx0, found.dtau_dx0[-1]
        self.first_rate = flow(t, x, run.arcs[0].u[0], bound.p)[0]
        last_rate = flow(self.end[-1], run.x_final, run.arcs[-1].u[0], bound.p)[0]
        by_state = np.vstack([self.monodromy + np.outer(last_rate, self.delay), self.delay])
        # Starting later from the same state is like starting on time from a little way back.
        self.jacobian = np.column_stack([by_state, -by_state @ self.first_rate])
        self.constraints = search.constraints(t, x, run.arcs[0].u[0], bound.p)

    def equations(self, unknowns: list[int], period: float | None) -> tuple[Array, Array]:
        gap = self.end - self.point
        gap[-1] -= period or 0.0
        values, slopes = self.constraints
        lengths = np.linalg.norm(slopes, axis=1) + 1e-300
        jacobian = (self.jacobian - np.eye(len(gap)))[unknowns]
        return (
            np.r_[gap[unknowns], values / lengths],
            np.vstack([jacobian, slopes / lengths[:, None]])[:, unknowns],
        )


def _solve(system: HybridSystem, search: _Search, x: Array, t: float) -> Orbit:
    try:
        current = _Return(system, search, np.r_[x, t], search.max_time)
    except (SimulationError, LinearizationError) as error:
        words = f"No orbit was found, because from the guess: {error}"
        raise OrbitError(words, getattr(error, "trajectory", None)) from None
    n, cyclic = len(x), search.cyclic
    if cyclic is None:
        inert = np.abs(np.vstack([current.monodromy - np.eye(n), current.delay])).max(axis=0)
        cyclic = np.flatnonzero(inert < 1e-11).tolist()
    unknowns = [i for i in range(n) if i not in cyclic] + [n] * (search.period is not None)
    for _ in range(_MOST_ITERATIONS):
        residual, jacobian = current.equations(unknowns, search.period)
        size = float(np.linalg.norm(residual))
        if size <= search.tolerance * max(1.0, np.abs(current.point[unknowns]).max(initial=0)):
            return _orbit(current, search, cyclic, size)
        # Damping by the residual keeps the step finite on a family, and fades as fast as it does.
        damping = max(min(size, 0.1), 1e-9) * np.eye(len(unknowns))
        padded = np.r_[residual, np.zeros(len(unknowns))]
        step = np.zeros(n + 1)
        step[unknowns] = -np.linalg.lstsq(np.vstack([jacobian, damping]), padded, rcond=None)[0]
        if (better := _line_search(system, search, current, step, unknowns, size)) is None:
            break
        current = better
    gap = np.abs(current.end - current.point)[:n] * np.isin(np.arange(n), unknowns)
    raise OrbitError(
        f"No orbit was found near the guess: the closest run misses its start by {size:.2g}, most "
        f"of all in {search.mode.state_names[gap.argmax()]}. Try a guess from a long simulation, "
        "or follow an orbit here from other parameter values.",
        current.run,
    )


def _line_search(
    system: HybridSystem,
    search: _Search,
    current: _Return,
    step: Array,
    unknowns: list[int],
    size: float,
) -> _Return | None:
    period = current.end[-1] - current.point[-1]
    for halving in range(_MOST_HALVINGS):
        try:
            trial = _Return(system, search, current.point + step / 2**halving, 10 * period)
            first = trial.run.events[0]
            if (
                first.jump is current.run.events[-1].jump
                and trial.run.arcs[0].duration < period / 100
            ):
                # The step ended just short of a guard that the orbit passes through.
                trial = _Return(system, search, np.r_[first.x_after, first.time], 10 * period)
        except (SimulationError, LinearizationError):
            continue
        if np.linalg.norm(trial.equations(unknowns, search.period)[0]) < (1 - 1e-3) * size:
            return trial
    return None


def _orbit(found: _Return, search: _Search, cyclic: list[int], residual: float) -> Orbit:
    n, (start, end) = search.mode.nx, found.run.t_span
    if np.ptp(found.run.arcs[0].x, axis=0).max() < 1e-6 and search.jumps == 1:
        raise OrbitError(
            "The search ended at rest, with a period of zero, not on an orbit.", found.run
        )
    trivial = np.eye(n)[cyclic]
    if search.period is None:
        trivial = np.vstack([trivial, found.first_rate])
    sizes, directions = np.linalg.svd(np.vstack([trivial, np.zeros(n)]))[1:]
    across = directions[int((sizes > 1e-12).sum()) :]
    multipliers = np.linalg.eigvals(across @ found.monodromy @ across.T).astype(complex)
    multipliers = multipliers[np.lexsort((-multipliers.imag, -np.abs(multipliers).round(12)))]
    advance = (found.end - found.point)[:n] * np.isin(np.arange(n), cyclic)
    return Orbit(found.run, end - start, multipliers, advance, residual, search)
