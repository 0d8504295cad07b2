"""Kinematics and dynamics of a tree as expressions, by passes from the root and back.

Each body's vectors are in its own axes, and its moments about its own origin. So a limb's terms
hold none of the angles above it, and lose no digits far from the world's origin.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from ...core.arrays import Array
from ._placed import Placed, constant, entries, place, symmetric
from ._tree import Frame, Tree


class _Composite(NamedTuple):
    """The inertia of a body with all that it carries."""

    mass: float
    moment: ca.SX
    tensor: ca.SX


class Posed:
    """A ``tree`` at the coordinates ``q``."""

    def __init__(self, tree: Tree, q: ca.SX) -> None:
        self.tree, self.q = tree, q
        gears = np.zeros((len(tree.bodies), q.numel()))
        for row, body in zip(gears, tree.bodies):
            row[body.drive.coordinate] = body.drive.ratio
        self._gears = constant(gears)  # from the coordinates' rates to the joints'
        positions = entries(self._gears @ q + ca.DM([body.drive.shift for body in tree.bodies]))
        self.placed = [place(*each) for each in zip(tree.bodies, positions)]
        self._z = ca.SX([0, 0, 1])

    def _outwards(self) -> Iterator[tuple[int, Placed]]:
        return ((i, self.placed[i]) for i in range(1, len(self.placed)))

    def _inwards(self) -> Iterator[tuple[int, Placed]]:
        return ((i, self.placed[i]) for i in range(len(self.placed) - 1, 0, -1))

    def origins(self, frames: Mapping[str, Frame]) -> dict[str, ca.SX]:
        """Each frame's position. The point is carried down to the root, and no rotations are
        multiplied: that gives the shortest formula for one point, and for its derivatives."""
        names: list[list[str]] = [[] for _ in self.placed]
        for name, frame in frames.items():
            names[frame.body].append(name)
        offsets = [[frames[name].offset for name in own] for own in names]
        points = [ca.SX(np.reshape(own, (-1, 3)).T) if own else ca.SX(3, 0) for own in offsets]
        for i, body in self._inwards():
            carried = body.up(points[i]) + ca.repmat(body.offset, 1, len(names[i]))
            points[body.parent] = ca.horzcat(points[body.parent], carried)
            names[body.parent] += names[i]
        return dict(zip(names[0], ca.horzsplit(ca.densify(points[0]))))

    def orientation(self, frame: Frame, v: ca.SX) -> tuple[ca.SX, ca.SX]:
        """A frame's rotation and angular velocity, in world axes."""
        rotation, spin, i = ca.SX(frame.rotation), ca.SX.zeros(3), frame.body
        rates = entries(self._gears @ v)
        while i:
            body = self.placed[i]
            spin = body.up(spin if body.slides else spin + self._z * rates[i])
            rotation, i = body.up(rotation), body.parent
        return ca.densify(rotation), ca.densify(spin)

    @cached_property
    def _composites(self) -> list[_Composite]:
        own = [body.inertia for body in self.tree.bodies]
        sums = [_Composite(mass, ca.SX(moment), ca.SX(tensor)) for mass, moment, tensor in own]
        for i, body in self._inwards():
            mass, moment, tensor = sums[i]
            for rotation in body.turn, body.mount:
                tensor = symmetric(rotation @ tensor @ rotation.T)
            moment = body.up(moment)
            # The parallel-axis theorem, for a tensor that is not about the centre of mass.
            shift = ca.skew(body.offset) @ ca.skew(moment + mass / 2 * body.offset)
            parent = sums[body.parent]
            sums[body.parent] = _Composite(
                parent.mass + mass,
                parent.moment + mass * body.offset + moment,
                symmetric(parent.tensor + tensor - (shift + shift.T)),
            )
        return sums

    @property
    def total_mass(self) -> float:
        return self._composites[0].mass

    @property
    def mass_moment(self) -> ca.SX:
        """The total mass times the position of its centre."""
        return ca.densify(self._composites[0].moment)

    def carried_inertia(self) -> ca.SX:
        """For each coordinate, the size of the inertia that it moves, about whatever axis."""
        sizes = [
            whole.mass if body.slides else ca.norm_1(ca.diag(whole.tensor))
            for body, whole in zip(self.placed, self._composites)
        ]
        return ca.densify((self._gears**2).T @ ca.vertcat(*sizes))

    def mass_matrix(self) -> ca.SX:
        """By composite rigid bodies: the force and torque that accelerate all beyond a joint are
        carried to the root, and each joint on the way takes its part."""
        count = len(self.placed)
        joints = [[i] for i in range(count)]
        forces, torques = [], []
        for body, (mass, moment, tensor) in zip(self.placed, self._composites):
            forces.append(mass * self._z if body.slides else ca.cross(self._z, moment))
            torques.append(ca.cross(moment, self._z) if body.slides else tensor[:, 2])
        upper = ca.SX(count, count)
        for i, body in self._inwards():
            upper[i, joints[i]] = (forces if body.slides else torques)[i][2, :]
            if parent := body.parent:
                force = body.up(forces[i])
                torque = body.up(torques[i]) + ca.skew(body.offset) @ force
                forces[parent] = ca.horzcat(forces[parent], force)
                torques[parent] = ca.horzcat(torques[parent], torque)
                joints[parent] += joints[i]
        return symmetric(self._gears.T @ ca.triu2symm(upper) @ self._gears)

    def efforts(self, v: ca.SX, a: ca.SX, gravity: float) -> ca.SX:
        """M(q) a + bias(q, v), by Newton's and Euler's equations for each body."""
        rates, gains = entries(self._gears @ v), entries(self._gears @ a)
        zero, z = ca.SX.zeros(3), self._z
        # A point r of a body accelerates by linear + field · r. Gravity is the ground's rising.
        spins, angulars, linears, fields = [zero], [zero], [gravity * z], [ca.SX.zeros(3, 3)]
        forces, torques = [zero], [zero]
        for i, body in self._outwards():
            spin, angular = body.down(spins[body.parent]), body.down(angulars[body.parent])
            linear = body.down(linears[body.parent] + fields[body.parent] @ body.offset)
            swept = ca.cross(spin, z) * rates[i]
            if body.slides:
                linear += z * gains[i] + 2 * swept
            else:
                spin, angular = spin + z * rates[i], angular + z * gains[i] + swept
            field = ca.skew(angular) + symmetric(ca.skew(spin) @ ca.skew(spin))
            mass, moment, tensor = self.tree.bodies[i].inertia
            forces.append(mass * linear + field @ constant(moment))
            torques.append(_turning(field, tensor) + ca.cross(ca.SX(moment), linear))
            spins.append(spin)
            angulars.append(angular)
            linears.append(linear)
            fields.append(field)
        efforts = [ca.SX(0)] * len(self.placed)
        for i, body in self._inwards():
            efforts[i] = (forces if body.slides else torques)[i][2]
            force = body.up(forces[i])
            forces[body.parent] = forces[body.parent] + force
            torque = body.up(torques[i]) + ca.cross(body.offset, force)
            torques[body.parent] = torques[body.parent] + torque
        return ca.densify(self._gears.T @ ca.vertcat(*efforts))

    def kinetic_energy(self, v: ca.SX) -> ca.SX:
        rates = entries(self._gears @ v)
        spins, speeds, energy = [ca.SX.zeros(3)], [ca.SX.zeros(3)], ca.SX(0)
        for i, body in self._outwards():
            spin, own = spins[body.parent], self._z * rates[i]
            speed, spin = (
                body.down(speeds[body.parent] + ca.cross(spin, body.offset)),
                body.down(spin),
            )
            speed, spin = (speed + own, spin) if body.slides else (speed, spin + own)
            mass, moment, tensor = self.tree.bodies[i].inertia
            energy += ca.dot(speed, mass / 2 * speed + ca.cross(spin, ca.SX(moment)))
            energy += ca.dot(spin, ca.SX(tensor / 2) @ spin)
            spins.append(spin)
            speeds.append(speed)
        return energy


def _turning(field: ca.SX, tensor: Array) -> ca.SX:
    """I α + ω × I ω, as the integral of r × (field · r) over the mass."""
    second_moment = np.trace(tensor) / 2 * np.eye(3) - tensor
    product = field @ ca.SX(second_moment)
    return ca.densify(product[[5, 6, 1]] - product[[7, 2, 3]])
