"""From a guess to an orbit: the period to ask for, the search, and the multipliers."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, Multipliers
from ..core.scales import periods
from ..errors import HybridWarning, LinearizationError, OrbitError, SimulationError
from ..system import HybridSystem, bound_model
from ..trajectory import Trajectory
from ._forcing import NEARBY, Forcing
from ._newton import Closed, close_orbit
from ._return_map import ATOL, Return, Search, finest_atol, run_jumps

_ROUNDED = 1e-4  # a period that is off by a smaller share is taken to be the right one, rounded
_ON_THE_CIRCLE = 1e-8  # how far from 1 a multiplier may be and still count as having that modulus
_PARALLEL = 1e-6  # the angle within which two directions count as one


class Found(NamedTuple):
    """The fields of an ``Orbit``. ``search`` has the period that it was closed with."""

    trajectory: Trajectory
    period: float
    multipliers: Multipliers
    advance: Array
    residual: float
    search: Search
    margin: float  # how well the multipliers are known


def is_driven(system: HybridSystem, search: Search) -> bool:
    """Whether time appears in the model or the control, even if to no effect."""
    modes = bound_model(system).modes.values()
    return callable(search.control) or any(model.time_varying for model in modes)


def find_orbit(system: HybridSystem, search: Search, x: Array, t: float) -> Found:
    driven = is_driven(system, search)
    # Without forcing the clock does not matter, and at zero it is finest.
    start = t if driven else 0.0
    # Only the motion itself tells how finely to resolve it.
    limit = search.max_time
    if search.period is not None:
        limit = min(max(limit, 2 * search.period), 100 * search.period)
    rough = first_run(system, replace(search, max_time=limit), x, start)
    limit = 10 * (rough.t_span[1] - start) or limit
    run = first_run(system, replace(search, max_time=limit), x, start, finest_atol(rough))
    if driven:
        assert search.period is not None
        forcing = Forcing(system, search.control, run, search.period)
        return orbit_from(run, _with_period_of(forcing, search, run), forcing.constant)
    try:
        found = orbit_from(run, search, steady=True)
    except OrbitError:
        if (turning := _by_whole_turns(run, search)) is None:
            raise
        found = orbit_from(run, turning, steady=True)
    else:
        # A wheel's angle closes even when taken for a symmetry, but the multipliers need it.
        turning = _by_whole_turns(found.trajectory, search)
        if turning is not None and (turned := np.flatnonzero(turning.turns)).size:
            whole = np.asarray(turning.turns)[turned]
            if (np.abs(found.advance[turned] / whole - 1) < _PARALLEL).all():
                found = orbit_from(found.trajectory, turning, steady=True)
    if not t:
        return found
    point = np.r_[found.trajectory.arcs[0].x[0], t]
    return found._replace(trajectory=_run_from(point, found.trajectory, found.search))


def first_run(
    system: HybridSystem, search: Search, x: Array, t: float, atol: float = ATOL
) -> Trajectory:
    try:
        return run_jumps(system, search, np.r_[x, t], search.max_time, atol)
    except SimulationError as error:
        words = f"No orbit was found, because from the guess: {error}"
        raise OrbitError(words, error.trajectory) from None


def orbit_from(run: Trajectory, search: Search, steady: bool) -> Found:
    """The orbit near a first ``run``. ``steady``: the forcing, if there is any, is constant."""
    try:
        first = Return(run, search)
    except LinearizationError as error:
        raise OrbitError(f"No orbit was found, because from the guess: {error}", run) from None
    driven = is_driven(run.system, search)
    closed = close_orbit(search, first, driven)
    found, n = closed.found, search.mode.nx
    for words in found.caveats[:1]:
        warnings.warn(words, HybridWarning, stacklevel=4)
    if driven or search.cyclic:
        _check_second_period(closed, search, driven)
    multipliers = _multipliers(closed, not driven or (steady and _keeps_its_rate(closed)))
    cyclic = np.isin(np.arange(n), closed.cyclic)
    advance = np.where(cyclic, (found.end - found.point)[:n], search.turns)
    margin = max(_ON_THE_CIRCLE, 10 * float(np.spacing(abs(found.end[-1]))) / found.duration)
    period = search.period if driven and search.period else found.duration
    return Found(found.run, period, multipliers, advance, closed.residual, search, margin)


def _by_whole_turns(run: Trajectory, search: Search) -> Search | None:
    """For cyclic states that the flow reads as angles, such as the phase of a forcing. Those are
    no symmetry, and must advance by the whole turns that are nearest to the ``run``'s advance."""
    model, cyclic = bound_model(run.system).mode(search.mode), search.cyclic or []
    turns, advance = periods(model.flow, model.x), run.x_final - run.arcs[0].x[0]
    angles = [k for k in cyclic if np.isfinite(turns[k])]
    if not angles:
        return None
    whole = np.zeros(len(turns)) + search.turns
    whole[angles] = turns[angles] * np.round(advance[angles] / turns[angles])
    return replace(search, cyclic=[k for k in cyclic if k not in angles], turns=whole)


def _run_from(point: Array, like: Trajectory, search: Search) -> Trajectory:
    start, end = like.t_span
    return run_jumps(like.system, search, point, 10 * (end - start), finest_atol(like))


def _with_period_of(forcing: Forcing, search: Search, run: Trajectory) -> Search:
    assert search.period is not None
    if (period := forcing.nearest_period()) is None:
        if search.cyclic:  # it may repeat for a state that moves on, as a travelling wave does
            return search
        raise OrbitError(
            f"The forcing does not repeat after the period of {search.period:.7g} s, nor within "
            f"{NEARBY:.0%} of that. Give the period of the system's time dependence and of the "
            "control, or a whole multiple of it.",
            run,
        )
    if abs(period / search.period - 1) > _ROUNDED:
        warnings.warn(
            f"The forcing does not repeat after period={search.period:.7g}, but after "
            f"{period:.9g} s. That period is used.",
            HybridWarning,
            stacklevel=4,
        )
    return replace(search, period=period)


def _check_second_period(closed: Closed, search: Search, driven: bool) -> None:
    """The forcing was only examined at a few states, and cyclic states were taken on trust. The
    simulator has the last word."""
    found, scales = closed.found, closed.scales
    gain = np.abs(found.jacobian * scales / scales[:, None]).sum(axis=1).max()
    error = max(closed.residual, 1e-8, (found.rounding / scales).max())
    try:
        again = _run_from(found.end, found.run, search)
        second = np.r_[again.x_final, again.t_span[1]] - found.end
        repeats = (
            np.abs(second - (found.end - found.point)) <= 10 * (1 + gain) * error * scales
        ).all()
    except SimulationError:
        repeats = False
    if repeats:
        return
    cause = "the motion depends on a state in cyclic=, and is not the same after that has advanced."
    if driven:
        cause = (
            "that is not a period of the system's time dependence and of the control. Give their "
            "period, or a whole multiple of it."
        )
    if driven and search.cyclic:
        cause += (
            " If it is, then fix how far the cyclic states advance, by constraints= on the start."
        )
    words = f"A run returns to its start after {found.duration:.7g} s, but does not do so again: "
    raise OrbitError(words + cause, found.run)


def _keeps_its_rate(closed: Closed) -> bool:
    """Whether Φ f = f, as it is on any orbit that could as well have started later."""
    found, scales = closed.found, closed.scales[:-1]
    change = (found.monodromy @ found.first_rate - found.first_rate) / scales
    angle = max(_PARALLEL, 1e3 * closed.residual, 1e3 * (found.rounding / closed.scales).max())
    return bool(np.linalg.norm(change) <= angle * np.linalg.norm(found.first_rate / scales))


def _multipliers(closed: Closed, autonomous: bool) -> Multipliers:
    """Of the monodromy matrix across the cyclic states, and across the flow if autonomous."""
    found, scales = closed.found, closed.scales[:-1]
    kept = ~np.isin(np.arange(len(scales)), closed.cyclic)
    monodromy = (found.monodromy * scales / scales[:, None])[np.ix_(kept, kept)]
    rate = found.first_rate * found.clear / scales
    if autonomous and np.linalg.norm(rate[kept]) > 1e-12 * np.linalg.norm(rate):
        across = np.linalg.svd(rate[None, kept])[2][1:]
        monodromy = across @ monodromy @ across.T
    multipliers = np.linalg.eigvals(monodromy).astype(complex)
    return multipliers[np.lexsort((-multipliers.imag, -np.abs(multipliers).round(12)))]
