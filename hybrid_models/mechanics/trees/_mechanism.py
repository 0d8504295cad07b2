"""A mechanism whose equations come from a tree of bodies, with no Lagrangian."""

from __future__ import annotations

from functools import cached_property

import casadi as ca
import numpy as np

from ...core.arrays import Array
from ...core.kernels import Native
from ...errors import ArgumentError
from ..dynamics import Factor, Mechanism, sample_values
from ._articulated import ArticulatedFactor
from ._recursions import Posed

_POSES = 3
_DEEP = 8  # joints from the root, on average: from there on, M costs more than it saves
_SUSPECT = 1e-11  # a pivot, over what its joint carries
_SINGULAR = 1e-14  # an eigenvalue of M over the largest, in units of what each joint carries
_INVOLVED = 0.05  # a joint's part in a motion without inertia, over the largest part


class TreeMechanism(Mechanism):
    """``armature`` is added to the diagonal of M. Each term is built when it is first needed."""

    _refuses_still_rows = False  # a link's origin has three entries, even if it moves in a plane

    def __init__(
        self, posed: Posed, v: ca.SX, forces: ca.SX, gravity: float, armature: Array
    ) -> None:
        self._declare(posed.q, v, forces, None)
        self._posed, self._gravity, self._armature = posed, gravity, ca.DM(armature)

    @cached_property
    def _mass(self) -> ca.SX:
        return ca.densify(self._posed.mass_matrix() + ca.diag(self._armature))

    @cached_property
    def _bias(self) -> ca.SX:
        return self._inertial(ca.SX.zeros(self._v.numel()))

    @cached_property
    def _energy(self) -> ca.SX:
        rotors = ca.dot(self._armature / 2 * self._v, self._v)
        potential = self._gravity * self._posed.mass_moment[2]
        return self._posed.kinetic_energy(self._v) + rotors + potential

    def _inertial(self, acceleration: ca.SX) -> ca.SX:
        efforts = self._posed.efforts(self._v, acceleration, self._gravity)
        return efforts + self._armature * acceleration

    def _factor(self, coordinates: list[int]) -> Factor:
        tree = self._posed.tree
        has_mimics = len(tree.bodies) - 1 > self._q.numel()
        if tree.mean_depth < _DEEP or has_mimics:
            return super()._factor(coordinates)
        factor = ArticulatedFactor(self._posed, self._armature, coordinates, self._zeroed)
        pivots, sizes = self._sampled(factor.pivots, factor.sizes)
        if not (np.abs(pivots) > _SUSPECT * sizes).all():
            self._refuse_singular(coordinates)
        return factor

    def _sampled(self, *columns: ca.SX) -> list[Array]:
        """A row for each of a few poses."""
        poses = sample_values(self._q.numel())[:_POSES]
        poses[:, self._held] = 0
        return Native([self._q], columns, cse=False).batch(_POSES, poses)

    def _refuse_singular(self, coordinates: list[int]) -> None:
        """If it is so in every one of a few poses."""
        sizes = self._posed.carried_inertia() + self._armature
        masses, carried = self._sampled(ca.vec(self._mass[coordinates, coordinates]), sizes)
        idle = [_without_inertia(m, size[coordinates]) for m, size in zip(masses, carried)]
        if all(idle):
            names = [repr(self._q[coordinates[i]].name()) for i in idle[0]]
            cause = (
                f"joint {names[0]} moves nothing that has inertia in that direction"
                if len(names) == 1
                else f"the joints {', '.join(names)} can move without moving any inertia"
            )
            raise ArgumentError(
                f"The mass matrix is singular: {cause}. Give the links there a mass and an "
                "inertia, make a joint fixed, or give it an armature= in load_urdf."
            )


def _without_inertia(mass: Array, sizes: Array) -> list[int]:
    """The coordinates that take part in a motion with no kinetic energy."""
    if not sizes.size:
        return []
    units = np.where(sizes > 0, sizes, 1.0) ** -0.5
    values, motions = np.linalg.eigh(mass.reshape(len(units), -1) * np.outer(units, units))
    null = np.abs(values) <= _SINGULAR * max(1.0, np.abs(values).max())
    parts = np.linalg.norm(motions[:, null], axis=1)
    return np.flatnonzero(parts > _INVOLVED * parts.max()).tolist()
