"""Derivatives of a run's end and its event times with respect to its start and parameters."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import combinations_with_replacement

import numpy as np

from .core.arrays import Array
from .core.checks import as_count
from .core.integrators import product, transitions
from .linearization import linearize_events
from .prediction import Perturbation
from .reference import Reference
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
    hessians = _hessians(reference, n, n + count) if order == 2 else (None, None)
    return Sensitivity(z[:, :n], z[:, n:], delays[:, :n], delays[:, n:], *hessians)


def _arc_transition(trajectory: Trajectory, arc: Arc) -> Array:
    """∂x_end / ∂(x_start, p)."""
    bound, path = bound_model(trajectory.system), dense(arc).path
    nx, p = arc.mode.nx, bound.p
    if not arc.duration:
        return np.eye(nx, nx + len(p))
    jacobians = bound.mode(arc.mode).parameter_jacobians

    def matrix(times: Array) -> Array:
        x, u = np.hsplit(path.sample(times), [nx])
        return jacobians.batch(len(times), times[:, None], x, u, p)[0].reshape(len(times), nx, -1)

    grid = np.unique(path.times)
    return product(transitions(matrix, grid, f"mode {arc.mode.name!r}")[0])[:nx]


def _hessians(reference: Reference, n: int, size: int) -> tuple[Array, Array]:
    """From second derivatives along the axes and along the sums of two of them.

    H_ij = (D²[e_i + e_j] − D²[e_i] − D²[e_j]) / 2
    """
    nx, events = reference.trajectory.arcs[-1].mode.nx, len(reference.trajectory.events)
    along = np.zeros((nx + events, size, size))
    for i, j in combinations_with_replacement(range(size), 2):
        direction = np.zeros(size)
        direction[[i, j]] = 1.0
        run = Perturbation(reference, direction[:n], None, direction[n:], 2, events)
        second_order = run.paths[-1].nodes()[-1, 2 * nx : 3 * nx]
        along[:, i, j] = along[:, j, i] = 2 * np.r_[second_order, run.delays[:, 1]]
    axes = np.einsum("kii->ki", along)
    hessians = (along - axes[:, :, None] - axes[:, None, :]) / 2
    np.einsum("kii->ki", hessians)[:] = axes
    return hessians[:nx], hessians[nx:]
