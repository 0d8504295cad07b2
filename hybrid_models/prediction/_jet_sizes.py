"""How large each entry of a jet can be expected to get, so that its tolerance has no units."""

from __future__ import annotations

import numpy as np

from ..core.arrays import Array
from ..core.integrators import Ode
from ..core.polynomials import PolynomialPath
from ..core.scales import finite_magnitudes, first_positive
from ..system import ModeModel

_SHARES = np.arange(1, 13) * 0.618034 % 1  # of the path, where it is examined
_NUDGE = 1e-15  # a few roundings


def jet_sizes(
    model: ModeModel, ode: Ode, along: PolynomialPath, first: Array, parameters: Array, atol: float
) -> Array:
    """For the ``ode`` of a jet along the path (x, u, v). ``first`` has a row for each order: the
    sizes of the states, and then the deviations that the integration begins with.

    Each order is driven by those below it, and spreads through A for as long as A leaves it time.
    """
    nx, nu, count = model.mode.nx, model.mode.nu, len(_SHARES)
    duration = along.end - along.start
    times = along.start + duration * _SHARES
    x, u, _ = np.hsplit(along.sample(times), [nx, nx + nu])
    p = parameters[: len(parameters) // 2]
    both = model.jacobians.batch(count, times[:, None], x, u, p)[0].reshape(count, nx, nx + nu)
    A = finite_magnitudes(both[:, :, :nx]).max(axis=0)
    h = duration / (1 + 2 * duration * np.abs(np.linalg.eigvals(A)).max())

    def mixed(sizes: Array, phase: int) -> Array:
        """A row for each point, in proportions that no model's terms cancel on."""
        return sizes * np.cos(
            np.outer(np.arange(count) + phase, np.sqrt(np.arange(len(sizes)) + 2))
        )

    jet = np.hstack([x, np.zeros((count, first.size - nx))])
    inputs = np.hstack([u, mixed(np.abs(along.nodes()[:, nx + nu :]).max(axis=0), 1)])

    def rates(jet: Array) -> Array:
        return ode.flow.batch(count, times[:, None], jet, inputs, parameters)[0]

    sizes = np.abs(first)
    for order in range(1, len(sizes)):
        own = slice(order * nx, (order + 1) * nx)
        driven = sizes[order] + h * finite_magnitudes(rates(jet)[:, own]).max(axis=0)
        for _ in range(nx + 1):
            sizes[order] = driven + h * A @ sizes[order]
        jet[:, own] = mixed(sizes[order], order * count)
    # Where terms cancel exactly, what is left is rounding, and no step is short enough for that.
    noise = finite_magnitudes(
        rates(jet * (1 + _NUDGE * mixed(np.ones(first.size), 0))) - rates(jet)
    )
    stirred = floors = (h * noise.max(axis=0) / atol).reshape(sizes.shape)
    for _ in range(nx + 1):  # and it stirs what it drives, as a symmetric motion's tilt
        floors = stirred + h * floors @ A.T
    return first_positive(np.maximum(sizes, floors).ravel())
