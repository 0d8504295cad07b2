"""An orbit, the call that finds one, and how it is followed along a parameter."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Array, Multipliers
from ..core.checks import (
    as_array,
    as_choice,
    as_count,
    as_instance,
    as_number,
    as_positive,
    as_vector,
)
from ..core.expressions import Expression, positions, stack
from ..core.integrators import METHODS
from ..core.relations import Relations, read_relations
from ..errors import ArgumentError, OrbitError
from ..mechanics import starting_mode
from ..system import HybridSystem, Mode, bound_model
from ..trajectory import Trajectory
from ._finding import Found, find_orbit, is_driven
from ._following import moved
from ._return_map import Search

_MOST_HALVINGS = 12
_MOST_ORBITS = 10_000  # that one call finds


@dataclass(frozen=True, eq=False)
class Orbit:
    """One ``period`` of a periodic motion, from just after a jump to just after the same one.

    ``multipliers`` are its Floquet multipliers, largest first, without the trivial 1 of an
    autonomous orbit or that of a cyclic coordinate. ``advance`` is how far each state moves on in
    a period. ``residual`` is how well the orbit closes, as a share of each state's motion.
    """

    trajectory: Trajectory
    period: float
    multipliers: Multipliers
    advance: Array
    residual: float
    _found: Found = field(repr=False)

    @property
    def x0(self) -> Array:
        """The state just after the jump."""
        return self.trajectory.arcs[0].x[0].copy()

    @property
    def stable(self) -> bool:
        """Whether no multiplier is outside the unit circle. A family of orbits has one on it."""
        return bool((np.abs(self.multipliers) < 1 + self._found.margin).all())

    def follow(self, parameter: str, values: Sequence[float] | Array) -> list[Orbit]:
        """This orbit at each of ``values`` of a parameter, in steps as small as it takes.

        Where the parameter changes the period of the forcing, the orbit's changes with it.
        """
        targets = np.atleast_1d(as_array(values, "values"))
        as_count(targets.size, "The number of values", 0, _MOST_ORBITS)
        orbits = [self._found]
        for target in targets.tolist():
            orbits.append(moved(orbits[-1], parameter, target, _MOST_HALVINGS))
        return [_as_orbit(found) for found in orbits[1:]]

    def stability_limit(self, parameter: str, toward: float, steps: int = 20) -> Orbit:
        """The last orbit, on the way to the value ``toward``, before stability changes or the
        orbit ends. A multiplier near −1 there is a period doubling, one near +1 a fold."""
        self.trajectory.system.with_parameters(**{parameter: toward})
        near, start = self, _value(self, parameter)
        step = (toward - start) / as_count(steps, "steps", 1, _MOST_ORBITS)
        found = False
        while abs(step) > 1e-10 * abs(toward - start):
            try:
                value = _value(near, parameter) + step
                trial = _as_orbit(moved(near._found, parameter, value, 0 if found else 3))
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


def _as_orbit(found: Found) -> Orbit:
    return Orbit(
        found.trajectory, found.period, found.multipliers, found.advance, found.residual, found
    )


def _value(orbit: Orbit, parameter: str) -> float:
    return orbit.trajectory.system.parameters[parameter]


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
    The forcing must repeat after the period: one that is a little off is corrected, with a warning.
    ``cyclic`` states may advance; by default, those that nothing else depends on. One that the
    flow reads as an angle advances by whole turns. Of a family of orbits you get one near the
    guess, or the one at which the equalities ``constraints`` hold just after the jump. Raises
    ``OrbitError`` when there is none near, or when the jumps take more than ``max_time``.
    """
    as_instance(system, HybridSystem, "system")
    first = starting_mode(system, mode, as_number(t0, "t0"), x0)
    if hasattr(control, "step") or hasattr(control, "trajectory"):
        raise ArgumentError("control must be a constant or a function of time here.")
    model, relations = bound_model(system).mode(first), read_relations(constraints, "constraints")
    if not all(relation.equality for relation in relations):
        raise ArgumentError("The constraints of an orbit must be equalities.")
    residuals = stack([model.bind(relation.residual) for relation in relations])
    search = Search(
        first,
        as_count(jumps, "jumps"),
        None if period is None else as_positive(period, "period"),
        control,
        None if cyclic is None else positions(cyclic, first.state_names, "state"),
        model.native(residuals, ca.jacobian(residuals, stack([model.x, model.t]))),
        as_positive(tolerance, "tolerance"),
        as_positive(max_time, "max_time"),
        as_choice(method, METHODS, "method"),
    )
    if is_driven(system, search) and period is None:
        raise ArgumentError("This system depends on time, so give the orbit's period=.")
    x = as_vector(x0, first.state_names, "x0")
    return _as_orbit(find_orbit(system, search, x, as_number(t0, "t0")))
