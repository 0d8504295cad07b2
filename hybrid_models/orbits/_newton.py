"""Newton's method on the return map, with each state in the size of its own motion."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, Mask
from ..core.scales import RESOLUTION, first_positive
from ..errors import LinearizationError, OrbitError, SimulationError
from ._return_map import Return, Search, finest_atol, run_jumps

_MOST_HALVINGS = 12
_MOST_ITERATIONS = 60
_INERT = 1e-10  # a state whose whole motion changes no other by this share may advance
_REMEMBERED = 1e-3  # of a state's largest motion so far: its size if that motion dies out
_COLLAPSED = 1e-6  # of the first pass's duration
_STALLED = 30.0  # times the rounding: what is accepted when no step does better
_WIDEST_GAP = 1e-2  # of a state's motion
_NEARLY = 1e-6  # a residual below this may be the integrator's error
_FARTHEST = 100.0  # in sizes of its motion: how far from the orbit a state is taken to be, at most
_FINEST_RTOL = 2e-14
_STEP_ROUNDING = 1e-12
_MOST_DAMPING, _LEAST_DAMPING = 0.1, 1e-7


class Closed(NamedTuple):
    """A pass that ends where it began, to within ``residual`` of the ``scales`` of (x, t)."""

    found: Return
    cyclic: list[int]
    scales: Array
    residual: float


class _Equations:
    """The gaps in the ``closing`` entries of (x, t), and the constraints, as shares of scales."""

    def __init__(self, at: Return, closing: Mask, scales: Array) -> None:
        values, slopes = at.constraints
        slopes = slopes * scales
        lengths = first_positive(np.linalg.norm(slopes, axis=1))
        slopes /= lengths[:, None]
        by_point = (at.jacobian - np.eye(len(scales))) * scales / scales[:, None]
        self.residual = np.r_[(at.gap / scales)[closing], values / lengths]
        self.jacobian = np.vstack([by_point[closing], slopes])
        self.size = float(np.linalg.norm(self.residual))
        rounding = at.rounding / scales
        self._rounding = np.r_[rounding[closing], np.abs(slopes) @ rounding]

    def hold(self, tolerance: float, roundings: float = 1.0) -> bool:
        excess = np.maximum(np.abs(self.residual) - roundings * self._rounding, 0.0)
        return bool(np.linalg.norm(excess) <= tolerance)

    def step(self, free: Mask) -> Array:
        """Damping by the residual keeps the step finite on a family, and fades as that does."""
        damping = max(min(self.size, _MOST_DAMPING), _LEAST_DAMPING) * np.eye(free.sum())
        padded = np.r_[self.residual, np.zeros(len(damping))]
        step = np.zeros(len(free))
        step[free] = -np.linalg.lstsq(np.vstack([self.jacobian[:, free], damping]), padded, None)[0]
        # Rounding must not stir a state that is exactly still.
        return np.where(np.abs(step) > _STEP_ROUNDING * np.abs(step).max(), step, 0.0)


def close_orbit(search: Search, first: Return, driven: bool) -> Closed:
    """From the ``first`` pass. Where time is ``driven``, the start's time is an unknown too."""
    n = search.mode.nx
    cyclic = _inert_states(first) if search.cyclic is None else search.cyclic
    states = ~np.isin(np.arange(n), cyclic)
    closing, free = np.r_[states, search.period is not None], np.r_[states, driven]
    current, largest = first, np.zeros(n + 1)
    if first.point[:-1][~first.clear].any():  # what is left of a state that died out in the guess
        current = _pass(search, first.point * np.r_[first.clear, True], first) or first
    for _ in range(_MOST_ITERATIONS):
        if not current.duration > _COLLAPSED * min(first.duration, search.period or np.inf):
            raise OrbitError(
                "The search ended at rest, with a period of zero, not on an orbit.", current.run
            )
        largest = np.maximum(largest, np.r_[current.sizes.moves, 0.0])
        scales = current.scales(_REMEMBERED * largest)
        equations = _Equations(current, closing, scales)
        if equations.hold(search.tolerance):
            if not (fading := _fading(current, search) & states).any():
                break
            if better := _without_remnants(search, current, fading, closing, scales):
                current = better
                continue
        # A state that changes little in a pass may still be far from the orbit's value.
        reach = np.minimum(np.r_[current.sizes.magnitudes, 0.0], _FARTHEST * scales)
        if better := _improved(
            search, current, closing, free, current.scales(np.maximum(scales, reach))
        ):
            current = better
        elif equations.size < _NEARLY and search.rtol > _FINEST_RTOL:
            search = replace(search, rtol=_FINEST_RTOL)
            current = _pass(search, current.point, current) or current
        else:
            break
    equations = _Equations(current, closing, scales)
    # On a pass that amplifies without bound, rounding and the other states would excuse any gap.
    motions = np.r_[np.maximum(current.sizes.moves, _REMEMBERED * largest[:-1]), current.duration]
    moving = np.r_[current.sizes.moves > 0, True]
    misses = closing * np.abs(current.gap) / np.where(moving, motions, scales)
    if misses.max() > _WIDEST_GAP + 100 * search.tolerance or not equations.hold(
        search.tolerance, _STALLED
    ):
        raise _not_found(search, current, misses)
    return Closed(current, cyclic, scales, equations.size)


def _inert_states(first: Return) -> list[int]:
    scales, n = first.scales(), len(first.delay)
    effects = np.vstack([first.monodromy - np.eye(n), first.delay]) * scales[:n] / scales[:, None]
    return np.flatnonzero(np.abs(effects).max(axis=0) < _INERT).tolist()


def _fading(at: Return, search: Search) -> Mask:
    """The states that do not yet repeat next to what is left of their own motion."""
    allowed = max(search.tolerance, RESOLUTION) * at.sizes.moves + at.rounding[:-1]
    return (np.abs(at.gap[:-1]) > allowed) & (at.sizes.moves > 0)


def _without_remnants(
    search: Search, at: Return, fading: Mask, closing: Mask, scales: Array
) -> Return | None:
    """A state that dies out never repeats next to its own motion, until it is exactly zero."""
    remnants = np.r_[fading, False] & (at.point != 0) & (np.abs(at.point) <= RESOLUTION * scales)
    trial = _pass(search, np.where(remnants, 0.0, at.point), at) if remnants.any() else None
    return trial if trial and _Equations(trial, closing, scales).hold(search.tolerance) else None


def _pass(search: Search, point: Array, near: Return) -> Return | None:
    system, limit, atol = near.run.system, 10 * near.duration, finest_atol(near.run)
    try:
        run = run_jumps(system, search, point, limit, atol)
        event = run.events[0]
        if event.jump is near.run.events[-1].jump and run.arcs[0].duration < near.duration / 100:
            # The point is just short of a guard that the orbit passes through.
            run = run_jumps(system, search, np.r_[event.x_after, event.time], limit, atol)
        return Return(run, search)
    except (SimulationError, LinearizationError):
        return None


def _improved(
    search: Search, current: Return, closing: Mask, free: Mask, scales: Array
) -> Return | None:
    """After a damped step, or a part of it."""
    equations = _Equations(current, closing, scales)
    # On a family, moving along it must not be the way to close a state that can close by itself.
    unclosed = free & (np.abs(current.gap) > search.tolerance * scales)
    if equations.size > _NEARLY and unclosed.any() and (free & ~unclosed)[:-1].sum() > 1:
        trial = _pass(search, current.point + scales * equations.step(unclosed), current)
        if trial and _Equations(trial, closing, scales).size < equations.size / 2:
            return trial
    step = scales * equations.step(free)
    # Next to the orbit, a step that gains little only follows the integrator's error.
    enough, halvings = (0.9, 3) if equations.size < _NEARLY else (0.999, _MOST_HALVINGS)
    for halving in range(halvings):
        trial = _pass(search, current.point + step / 2**halving, current)
        if trial and _Equations(trial, closing, scales).size < enough * equations.size:
            return trial
    return None


def _not_found(search: Search, closest: Return, misses: Array) -> OrbitError:
    worst = int(misses[:-1].argmax())
    lasts = f" It lasts {closest.duration:.7g} s, for a period of {search.period or 0:.7g} s."
    return OrbitError(
        f"No orbit was found near the guess: the closest run misses its start most of all in "
        f"{search.mode.state_names[worst]}, by {abs(closest.gap[worst]):.2g}."
        f"{lasts * (search.period is not None)} Try a guess from a long simulation, or follow an "
        "orbit here from other parameter values.",
        closest.run,
    )
