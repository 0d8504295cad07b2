"""A tree of rigid bodies, in numbers.

Each body turns about, or slides along, its own z axis. A joint with more freedom is a chain of such
bodies with no mass, and links that are fixed to each other are one body.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ._angles import turn_about

_ROUNDING = 1e-15  # what cos(π/2) leaves in a rotation


class Frame(NamedTuple):
    """Axes that are fixed to a body: x_body = ``offset`` + ``rotation`` · x."""

    body: int
    rotation: Array
    offset: Array

    def then(self, rotation: Array, offset: Array) -> Frame:
        """The frame with this placement in the present one."""
        turned = _cleaned(self.rotation @ rotation)
        return Frame(self.body, turned, self.offset + self.rotation @ offset)


GROUND = Frame(0, np.eye(3), np.zeros(3))


class Inertia(NamedTuple):
    """The mass, its first moment m c, and the inertia tensor about the origin."""

    mass: float
    moment: Array
    tensor: Array

    def placed(self, rotation: Array, offset: Array) -> Inertia:
        """Seen from the frame in which its own has this placement."""
        moment = rotation @ self.moment
        mixed = np.outer(offset, moment + self.mass * offset / 2)
        shift = 2 * np.trace(mixed) * np.eye(3) - mixed - mixed.T
        tensor = rotation @ self.tensor @ rotation.T + shift
        return Inertia(self.mass, moment + self.mass * offset, tensor)

    def plus(self, other: Inertia) -> Inertia:
        return Inertia(
            self.mass + other.mass, self.moment + other.moment, self.tensor + other.tensor
        )


_MASSLESS = Inertia(0.0, np.zeros(3), np.zeros((3, 3)))


class Drive(NamedTuple):
    """A joint's position is ``ratio`` · q[``coordinate``] + ``shift``."""

    coordinate: int
    ratio: float = 1.0
    shift: float = 0.0


class Body(NamedTuple):
    mount: Frame  # on the parent: where the body is when its joint is at zero
    slides: bool
    drive: Drive
    inertia: Inertia


class Tree:
    """``bodies`` has parents before children, and the ground first. ``frames`` are the links'."""

    def __init__(self) -> None:
        self.bodies = [Body(GROUND, False, Drive(0, 0.0), _MASSLESS)]
        self.frames: dict[str, Frame] = {}

    def add_joint(self, frame: Frame, axis: Array, slides: bool, drive: Drive) -> Frame:
        """The frame that leaves ``frame`` along or about the unit vector ``axis``."""
        aligned = _with_z_along(axis)
        self.bodies.append(Body(frame.then(aligned, np.zeros(3)), slides, drive, _MASSLESS))
        return Frame(len(self.bodies) - 1, aligned.T, np.zeros(3))

    def add_link(self, name: str, frame: Frame, inertia: Inertia) -> None:
        body = self.bodies[frame.body]
        merged = body.inertia.plus(inertia.placed(frame.rotation, frame.offset))
        self.bodies[frame.body], self.frames[name] = body._replace(inertia=merged), frame

    @property
    def mean_depth(self) -> float:
        """How many joints lie between a body and the ground."""
        depths = [0]
        for body in self.bodies[1:]:
            depths.append(depths[body.mount.body] + 1)
        return sum(depths) / (len(depths) - 1)

    def simplified(self) -> Tree:
        """The same tree, with as many zeros as can be in the rotations of the mounts.

        A hinged body's axes may be turned about z at will. As with Denavit and Hartenberg, that
        leaves of a general mount only a tilt about x, and a shift of the joint's angle.
        """
        tree, turns = Tree(), [np.eye(3)] * len(self.bodies)
        for body in reversed(self.bodies[1:]):
            parent, axis = body.mount.body, body.mount.rotation[:, 2]
            if parent and not self.bodies[parent].slides and axis[:2].all():
                turns[parent] = turn_about("z", math.atan2(axis[0], -axis[1]))

        def moved(frame: Frame) -> Frame:
            return Frame(frame.body, turns[frame.body].T, np.zeros(3)).then(*frame[1:])

        tree.bodies[0] = self.bodies[0]
        for body, turn in zip(self.bodies[1:], turns[1:]):
            mount = moved(body.mount).then(turn, np.zeros(3))
            angle = 0.0 if body.slides else _spare_turn(mount.rotation)
            mount = mount.then(turn_about("z", -angle), np.zeros(3))
            drive = body.drive._replace(shift=body.drive.shift + angle)
            inertia = body.inertia.placed(turn.T, np.zeros(3))
            tree.bodies.append(Body(mount, body.slides, drive, inertia))
        tree.frames = {name: moved(frame) for name, frame in self.frames.items()}
        return tree


def _spare_turn(rotation: Array) -> float:
    """The last turn about z in a rotation, if it has more zeros without it."""
    if np.count_nonzero(rotation) == 3:
        return 0.0
    if rotation[2, :2].any():
        return math.atan2(rotation[2, 0], rotation[2, 1])
    return math.atan2(-rotation[0, 1], rotation[0, 0])


def _with_z_along(axis: Array) -> Array:
    """A rotation whose last column is ``axis``."""
    across = np.eye(3)[(np.abs(axis).argmax() + 1) % 3]
    across = across - axis * (across @ axis)
    across /= np.linalg.norm(across)
    return _cleaned(np.column_stack([across, np.cross(axis, across), axis]))


def _cleaned(rotation: Array) -> Array:
    """With exact zeros and ones, which cost no operations."""
    whole = rotation.round()
    return np.where(np.abs(rotation - whole) < _ROUNDING, whole, rotation) + 0.0
