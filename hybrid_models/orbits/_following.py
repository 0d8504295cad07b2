"""An orbit at another value of a parameter, which may change the forcing's period and phase."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..errors import OrbitError
from ..system import HybridSystem
from ._finding import Found, find_orbit, first_run, is_driven, orbit_from
from ._forcing import NEARBY, Forcing
from ._return_map import finest_atol

_BARELY = 1 / 1024  # of a step in a parameter
_NEUTRAL = 1e-4  # from 1, for the multiplier along a family
_ANOTHER_ORBIT = 0.25  # a change of the period by this share is a jump to another one


def moved(orbit: Found, parameter: str, value: float, halvings: int) -> Found:
    """A step that loses the orbit is taken in two halves."""
    system = orbit.trajectory.system.with_parameters(**{parameter: value})
    start = orbit.trajectory.system.parameters[parameter]
    try:
        found = _in_one_step(orbit, system, {parameter: start + _BARELY * (value - start)})
        if abs(found.period - orbit.period) > _ANOTHER_ORBIT * orbit.period:
            raise OrbitError("The search jumped to another orbit.", found.trajectory)
    except OrbitError as error:
        if not halvings:
            raise OrbitError(
                f"The orbit is lost between {parameter} = {start:.9g} and {value:.9g}. {error}",
                error.trajectory,
            ) from None
        halfway = moved(orbit, parameter, (start + value) / 2, halvings - 1)
        return moved(halfway, parameter, value, halvings - 1)
    return found


def _in_one_step(orbit: Found, system: HybridSystem, barely: dict[str, float]) -> Found:
    """``barely`` has the parameter a very small part of the way."""
    run, period = orbit.trajectory, orbit.period
    search, x, t = replace(orbit.search, max_time=10 * period), run.arcs[0].x[0], run.t_span[0]
    if not is_driven(system, search):
        # A period picks one of a family. An orbit that is on its own has to be let change it.
        if not (np.abs(orbit.multipliers - 1) < _NEUTRAL).any():
            search = replace(search, period=None)
        return find_orbit(system, search, x, t)
    before = Forcing(run.system, search.control, run, period)
    if before.constant or not before.repeats_after(period):
        return find_orbit(system, search, x, t)
    after = Forcing(system, search.control, run, period)
    if not (after.constant or (after.is_like(before) and after.nearest_period() == period)):
        # The forcing repeats after any multiple of its period, so see where this one is heading.
        early = Forcing(system.with_parameters(**barely), search.control, run, period)
        change = ((early.nearest_period() or 0.0) - period) / _BARELY
        found = None
        if abs(change) <= NEARBY * period:
            after = Forcing(system, search.control, run, period + change)
            found = after.nearest_period()
        if found is None or abs(found - period - change) > abs(change) / 4 + 1e-3 * period:
            raise OrbitError(f"The forcing has no period that follows on from {period:.7g} s.", run)
        search, t = replace(search, period=found), t + after.lag_behind(before, found)
    return orbit_from(first_run(system, search, x, t, finest_atol(run)), search, after.constant)
