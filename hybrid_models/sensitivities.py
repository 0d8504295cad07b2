"""Derivatives of a run's end and its event times with respect to its start and parameters."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import combinations_with_replacement

import numpy as np

from .core.checks import Array, as_count
from .core.integrators import product, transitions
from .linearization import Linearization
from .prediction import Prediction
from .reference import Reference
from .trajectory import Arc, Trajectory, as_trajectory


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
    jumps = Linearization(reference)._jumps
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
    nx, p = arc.mode.nx, trajectory.system._values
    if not arc.duration:
        return np.eye(nx, nx + len(p))
    jacobians = trajectory.system._models[arc.mode.name].parameter_jacobians

    def matrix(times: Array) -> Array:
        x, u = np.hsplit(arc._path.sample(times), [nx])
        return jacobians.batch(len(times), times[:, None], x, u, p)[0].reshape(len(times), nx, -1)

    grid = np.unique(arc._path.times)
    return product(transitions(matrix, grid, f"mode {arc.mode.name!r}")[0])[:nx]


def _hessians(reference: Reference, n: int, size: int) -> tuple[Array, Array]:
    """From second derivatives along the axes and along the sums of two of them."""
    nx, events = reference._arcs[-1].mode.nx, len(reference._events)
    along = np.zeros((nx + events, size, size))
    for i, j in combinations_with_replacement(range(size), 2):
        direction = np.zeros(size)
        direction[[i, j]] = 1.0
        run = Prediction(reference, direction[:n], None, direction[n:], 2, events)
        along[:, i, j] = along[:, j, i] = 2 * np.r_[run._final[2 * nx : 3 * nx], run._delays[:, 1]]
    axes = np.einsum("kii->ki", along)
    hessians = (along - axes[:, :, None] - axes[:, None, :]) / 2
    np.einsum("kii->ki", hessians)[:] = axes
    return hessians[:nx], hessians[nx:]
