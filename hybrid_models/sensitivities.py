"""Derivatives of a run's end and its event times with respect to its start and parameters."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from .core.arrays import Array
from .core.checks import as_count
from .core.integrators import product, transitions
from .core.polynomials import PolynomialPath
from .core.scales import first_positive
from .linearization import linearize_events
from .prediction import Perturbation
from .reference import Reference, motion_sizes
from .system import bound_model
from .trajectory import Arc, Trajectory, as_trajectory, dense


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """Derivatives of the final state ``x`` and of the event times ``tau``, a row for each.

    Columns follow the first mode's states and ``system.parameters``. With ``order=2``, ``d2x``
    (nx, m, m) and ``d2tau`` (events, m, m) are the Hessians with respect to (x0, p) together.
    """

    dx_dx0: Array
    dx_dp: Array
    dtau_dx0: Array
    dtau_dp: Array
    d2x: Array | None = field(default=None, repr=False)
    d2tau: Array | None = field(default=None, repr=False)


def sensitivity(trajectory: Trajectory, order: int = 1) -> Sensitivity:
    """Differentiate a run through all its events. Each arc keeps its own input.

    Raises ``LinearizationError`` for a grazing, simultaneous or accumulated event.
    """
    as_trajectory(trajectory)
    as_count(order, "order", 1, 2)
    reference = Reference(trajectory)
    jumps = linearize_events(reference)
    n, count = trajectory.arcs[0].mode.nx, len(trajectory.system.parameters)
    constants = np.eye(n + count)[n:]
    z, delays = np.eye(n + count)[:n], np.zeros((len(jumps), n + count))
    for number, arc in enumerate(trajectory.arcs):
        z = _arc_transition(trajectory, arc) @ np.vstack([z, constants])
        if number < len(jumps):
            jump = jumps[number]
            before = np.vstack([z, np.zeros((jump.nu, n + count)), constants])
            delays[number], z = jump.time @ before, jump.saltation @ before
    hessians = _hessians(reference, np.vstack([z, delays])) if order == 2 else (None, None)
    return Sensitivity(z[:, :n], z[:, n:], delays[:, :n], delays[:, n:], *hessians)


def _arc_transition(trajectory: Trajectory, arc: Arc) -> Array:
    """∂x_end / ∂(x_start, p)."""
    bound, path = bound_model(trajectory.system), dense(arc).path
    nx, p = arc.mode.nx, bound.p
    if not arc.duration:
        return np.eye(nx, nx + len(p))
    jacobians = bound.mode(arc.mode).parameter_jacobians

    # Counted from the arc's start, so that a late clock loses nothing; and in the states' sizes.
    local = PolynomialPath(path.times - path.start, path.pieces)
    sizes = np.r_[motion_sizes(trajectory, arc.mode).scales[:nx], first_positive(np.abs(p))]
    ratios = sizes / sizes[:nx, None]

    def matrix(times: Array) -> Array:
        x, u = np.hsplit(local.sample(times), [nx])
        found = jacobians.batch(len(times), path.start + times[:, None], x, u, p)[0]
        return found.reshape(len(times), nx, -1) * ratios

    where = f"mode {arc.mode.name!r}" + f" (with t counted from {path.start:.9g})" * bool(
        path.start
    )
    return product(transitions(matrix, np.unique(local.times), where)[0])[:nx] / ratios


def _hessians(reference: Reference, jacobian: Array) -> tuple[Array, Array]:
    """From second derivatives along the axes and along the sums of two of them.

    H_ij = (D²[s_i e_i + s_j e_j] − s_i² D²[e_i] − s_j² D²[e_j]) / (2 s_i s_j)

    ``jacobian`` has the first derivatives of the final state, and then of the event times.
    """
    trajectory, size = reference.trajectory, jacobian.shape[1]
    n, nx = trajectory.arcs[0].mode.nx, trajectory.arcs[-1].mode.nx

    def along(direction: Array) -> Array:
        run = Perturbation(reference, direction[:n], None, direction[n:], 2, len(trajectory.events))
        return 2 * np.r_[run.paths[-1].nodes()[-1, 2 * nx : 3 * nx], run.delays[:, 1]]

    axes = np.column_stack([along(axis) for axis in np.eye(size)])
    steps = _alike_steps(trajectory, jacobian, axes)
    hessians = axes[:, :, None] * np.eye(size)
    for i, j in combinations(range(size), 2):
        direction = np.zeros(size)
        direction[[i, j]] = steps[[i, j]]
        mixed = along(direction) - axes @ direction**2
        hessians[:, i, j] = hessians[:, j, i] = mixed / (2 * steps[i] * steps[j])
    return hessians[:nx], hessians[nx:]


def _alike_steps(trajectory: Trajectory, slopes: Array, bends: Array) -> Array:
    """Steps in (x0, p) of like effect, so that none is lost in the rounding of another."""
    first, last = trajectory.arcs[0].mode, trajectory.arcs[-1].mode
    start, end = trajectory.t_span
    moves = motion_sizes(trajectory, last).moves[: last.nx]
    moves = np.r_[moves, np.full(len(trajectory.events), end - start)]
    per_move = 1 / np.where(moves > 0, moves, np.inf)[:, None]
    effects = np.maximum(np.abs(slopes) * per_move, np.sqrt(np.abs(bends) * per_move)).max(axis=0)
    own = motion_sizes(trajectory, first).magnitudes[: first.nx]
    own = np.r_[own, np.abs(bound_model(trajectory.system).p)]
    return 1 / first_positive(np.maximum(effects, 1 / np.where(own > 0, own, np.inf)))
