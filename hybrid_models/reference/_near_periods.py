"""Trajectories that do not quite repeat, and are let pass as periodic with a warning."""

from __future__ import annotations

import warnings

import numpy as np

from ..core.arrays import Array, Mask
from ..core.scales import finite_magnitudes
from ..errors import ArgumentError, HybridWarning
from ..system import bound_model
from ..trajectory import Trajectory, provenance_of
from ._motion_sizes import flow_terms, motion_sizes
from ._periodicity import TOLERANCE, NotPeriodic, advances_per_period, advances_with, gap_of, listed

_REMNANT = 1e6  # times atol: the largest gap that a settling state may leave
_STORED_GAP, _STORED_ADVANCE = 1e-4, 1e-6  # what format version 1 takes for none, in any units


def reference_advances(trajectory: Trajectory, stored: bool) -> list[Array | None]:
    """``advances_per_period``, or an error. A ``stored`` reference passed when it was saved."""
    if not isinstance(strict := advances_per_period(trajectory), NotPeriodic):
        return strict
    mode = trajectory.arcs[0].mode
    if mode.name == trajectory.arcs[-1].mode.name:
        gap = gap_of(trajectory)
        remnants = _remnants(trajectory, gap)
        found = advances_with(trajectory, gap * ~remnants) if remnants.any() else strict
        if not isinstance(found, NotPeriodic):
            _warn(
                f"This trajectory ends off its start in {listed(mode, gap * remnants)}. That is "
                "taken for a motion that has all but died out. If it is not, simulate with a "
                "smaller atol."
            )
            return found
        if stored and (as_saved := _as_saved(trajectory)):
            _warn(f"The saved reference is loaded as periodic, although {strict.reason}.")
            return as_saved
    raise ArgumentError(str(strict))


def _warn(words: str) -> None:
    warnings.warn(words, HybridWarning, stacklevel=5)


def _remnants(trajectory: Trajectory, gap: Array) -> Mask:
    """The states that may only be settling beside a gait, as in a run towards a limit cycle.

    Nothing tells those from a motion in small units, except that the run's own ``atol`` suits both
    them and a far larger motion that repeats, and that they do nothing to that.
    """
    arc, bound = trajectory.arcs[0], bound_model(trajectory.system)
    largest, nx = _REMNANT * provenance_of(trajectory).accuracy.atol, arc.mode.nx
    moves = motion_sizes(trajectory, arc.mode).moves[:nx]
    small = (gap != 0) & (np.abs(gap) <= largest)
    event = trajectory.events[0]
    guard = bound.jump(event.jump).derivatives(event.time, event.x_before, event.u, bound.p)[0]
    flows, _ = flow_terms(bound.mode(arc.mode), arc.t, np.hstack([arc.x, arc.u]), bound.p)
    slopes = np.vstack([finite_magnitudes(guard[0, 1 : 1 + nx]), flows[~small, :nx]])
    idle = (slopes @ (moves * small) <= TOLERANCE * slopes @ (moves * ~small)).all()
    return small & idle & ((gap == 0) & (TOLERANCE * moves > largest)).any()


def _as_saved(trajectory: Trajectory) -> list[Array | None]:
    """The advances by the absolute tolerances of format version 1; none if they do not close."""
    first, bound = trajectory.arcs[0], bound_model(trajectory.system)
    start, end = trajectory.t_span
    gap = trajectory.x_final - first.x[0]
    gap[np.abs(gap) <= _STORED_GAP * np.maximum(1, np.ptp(first.x, axis=0))] = 0
    advances = [gap]
    for event in trajectory.events:
        reset = bound.jump(event.jump).apply
        later = reset(event.time + end - start, event.x_before + advances[-1], event.u, bound.p)[0]
        change = later - reset(event.time, event.x_before, event.u, bound.p)[0]
        advances.append(change * (np.abs(change) > _STORED_ADVANCE * (1 + np.abs(later))))
    if np.abs(advances[-1] - gap).max() > _STORED_GAP * np.abs(advances[-1]).max():
        return []
    return [advance if advance.any() else None for advance in advances[:-1]]
