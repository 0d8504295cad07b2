"""A load on redundant contacts in space, shared so that each is as far inside its cone as can be.

Sharing in proportion to μ N is best against a push. Against a twist it reaches a cone while other
shares still hold, and then the share is searched for.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import casadi as ca
import numpy as np

from ....core.arrays import Array
from ....core.expressions import as_sx, stack
from ._law import Law
from ._layout import Layout, Part

_BARRIERS = 10.0 ** -np.arange(1, 12, 2)  # of the load
_MOST_STEPS = 40
_DEPENDENT = 1e-6
_REMEMBERED = 2048  # solutions, since each guard asks for the same
_ALIVE: list[_Sharing] = []  # CasADi does not keep a Callback's Python half


def safest_share(layout: Layout, part: Part, forces: Array, basis: Array, friction: Array) -> Array:
    """``forces`` on the held rows, changed only by what ``basis``ᵀ does not see; then the margin.

    It maximises the least of the margins N and μ N − |T|, by Newton's method on log barriers.
    """
    size = np.linalg.norm(forces)
    if not (np.isfinite(basis).all() and 0 < size < np.inf):
        return np.r_[forces, 0 * size]
    free = _free_directions(basis / np.linalg.norm(basis, axis=0), len(part))
    cones = _cones(layout, part, forces / size, free, friction)
    # The unknowns are the amounts of the free directions, then the least margin.
    point = np.r_[np.zeros(free.shape[1]), -2 - 2 * friction.max(), 1.0]
    for weight in _BARRIERS:
        point = _centred(cones, point, weight)
    return np.r_[forces + size * free @ point[:-2], size * point[-2]]


def _free_directions(basis: Array, normals: int) -> Array:
    """The forces that move nothing, except those among the first rows alone. Normal forces stay
    as equally stiff contacts would share them, which is also how they are once sliding begins."""
    vectors, values, _ = np.linalg.svd(basis[:normals])
    among_normals = vectors[:, (values > _DEPENDENT).sum() :]
    fixed = np.hstack([basis, np.pad(among_normals, ((0, len(basis) - normals), (0, 0)))])
    return np.linalg.svd(fixed)[0][:, fixed.shape[1] :]


def _cones(layout: Layout, part: Part, forces: Array, free: Array, friction: Array) -> Array:
    """For each contact, the rows that give (μ N − margin, T) from the unknowns and a 1."""
    rows = {row: k for k, row in enumerate(layout.held_rows(part))}
    affine = np.column_stack([free, np.zeros(len(free)), forces])
    cones = np.zeros((len(part) + 1, 3, affine.shape[1]))
    for cone, (i, _) in zip(cones, part):
        place = layout.places[i]
        cone[0] = affine[rows[place.normal]] * (friction[i] if place.has_cone else 1.0)
        cone[0, -2] = -1.0
        if place.has_cone:
            cone[1 : 1 + len(place.tangents)] = affine[[rows[row] for row in place.tangents]]
    # In a wedge, forces could grow without end.
    cones[-1, 0] = -sum(cones[:-1, 0])
    cones[-1, 0, -2:] = 0.0, 1e3 * (1 + friction.max())
    return cones


def _centred(cones: Array, point: Array, weight: float) -> Array:
    """Damped steps, which cannot leave the cones, on −margin / weight − Σ log (a² − |T|²)."""
    signed, slopes = cones * np.array([1, -1, -1])[:, None], cones[:, :, :-1]
    curvatures = slopes.transpose(0, 2, 1) @ signed[:, :, :-1]
    for _ in range(_MOST_STEPS):
        values = signed @ point
        room = (values * (cones @ point)).sum(axis=1)
        pulls = 2 * np.einsum("ck,ckn->cn", values, slopes) / room[:, None]
        gradient = -pulls.sum(axis=0)
        gradient[-1] -= 1 / weight
        hessian = pulls.T @ pulls - 2 * np.tensordot(1 / room, curvatures, 1)
        step = np.linalg.lstsq(hessian, -gradient, rcond=1e-15)[0]
        length = np.sqrt(abs(gradient @ step))
        point = point + np.r_[step / (1 + length), 0.0]
        if length < 1e-3:
            break
    return point


class _Sharing(ca.Callback):  # type: ignore[misc]
    def __init__(self, layout: Layout, part: Part, sizes: Sequence[int]) -> None:
        ca.Callback.__init__(self)
        self._layout, self._part, self._sizes = layout, part, sizes
        self._solve = lru_cache(_REMEMBERED)(self._solved)
        self.construct("sharing", {"enable_fd": True})

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return ca.Sparsity.dense(sum(self._sizes))

    def get_sparsity_out(self, index: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._sizes[0] + 1)

    def eval(self, arguments: Sequence[ca.DM]) -> list[Array]:
        return [self._solve(arguments[0].full().tobytes())]

    def _solved(self, given: bytes) -> Array:
        forces, basis, friction = np.split(np.frombuffer(given), np.cumsum(self._sizes)[:-1])
        basis = basis.reshape(len(forces), -1)
        return safest_share(self._layout, self._part, forces, basis, friction)


def sharing_formula(
    law: Law[ca.SX], part: Part, forces: ca.SX, basis: ca.SX
) -> tuple[ca.SX, ca.SX]:
    """``safest_share`` as a call: the forces on all rows, and the margin."""
    rows = law.layout.held_rows(part)
    given = [forces[rows, 0], ca.vec(ca.densify(basis).T), stack(law.friction)]
    _ALIVE.append(sharing := _Sharing(law.layout, part, [each.numel() for each in given]))
    shared = as_sx(sharing(stack(given)), "The shared load")
    return ca.densify(law.placing(rows) @ shared[:-1]), shared[-1]
