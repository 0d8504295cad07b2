"""The coordinates of a described robot, and the tree of bodies that they move."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...errors import FileFormatError
from ..trees import ANGLE_NAMES, GROUND, Drive, Frame, Tree
from ._description import Description
from ._document import unit
from ._joints import SIMPLE, Joint, Range
from ._mimics import followers, travel_of

MOST_JOINTS = 500
_AXES = dict(zip("xyz", np.eye(3)))
_FREE = ("x", "y", "z", "roll", "pitch", "yaw")


class _Motion(NamedTuple):
    """One way in which a joint moves."""

    name: str
    axis: Array
    slides: bool


class Assembly(NamedTuple):
    tree: Tree
    coordinates: list[str]
    drives: dict[str, Drive]  # of the coordinates and of the joints that mimic them
    damping: dict[str, float]
    travel: dict[str, Range]  # of the coordinates
    trunk: str
    base: tuple[str, ...]  # those of x, y, z, roll, pitch and yaw in which the trunk moves
    angles: str


def assemble(robot: Description, planar: Sequence[str], floating: bool, angles: str) -> Assembly:
    """``planar`` lists the motions of a planar base. The base's coordinates come last."""
    own = _own_base(robot)
    base = tuple(m for m in _FREE if m in planar or floating or (own is not None and not planar))
    freed = [m for m in _free_motions("base", angles) if m.name.removeprefix("base_") in base]
    motions = {name: _motions(joint, angles) for name, joint in robot.joints.items()}
    if own is not None:
        motions[own.name] = []
        if planar and not np.array_equal(own.rotation, np.eye(3)):
            words = "planar_base takes the place of joint {}, and leaves out its origin's turn."
            robot.document.remark(words, own.name)
    coordinates = [
        name
        for joint in robot.joints.values()
        if joint.mimic is None
        for name in _coordinates(joint, motions[joint.name])
    ] + [f"base_{motion}" for motion in base]
    _check(robot, coordinates, sum(map(len, motions.values())))
    drives = {name: Drive(i) for i, name in enumerate(coordinates)}
    drives |= followers(robot, drives)
    tree = Tree()

    def moved(frame: Frame, steps: Sequence[_Motion]) -> Frame:
        for name, axis, slides in steps:
            frame = tree.add_joint(frame, axis, slides, drives[name])
        return frame

    tree.add_link(robot.root, GROUND if own else moved(GROUND, freed), robot.links[robot.root])
    for joint in robot.outwards:
        mount = tree.frames[joint.parent].then(joint.rotation, joint.offset)
        frame = moved(GROUND, freed) if joint is own else moved(mount, motions[joint.name])
        tree.add_link(joint.child, frame, robot.links[joint.child])
    _remark_on_missing_inertia(robot, tree)
    damping = {
        motion.name: joint.damping
        for joint in robot.joints.values()
        if joint.damping
        for motion in motions[joint.name]
    }
    trunk, travel = own.child if own else robot.root, travel_of(robot, coordinates, drives)
    return Assembly(tree.simplified(), coordinates, drives, damping, travel, trunk, base, angles)


def _own_base(robot: Description) -> Joint | None:
    """The floating joint by which the whole robot hangs on a world with no mass, if it does."""
    world, leaving = {robot.root}, []
    for joint in robot.outwards:
        if joint.parent in world and joint.kind == "fixed":
            world.add(joint.child)
        elif joint.parent in world:
            leaving.append(joint)
    is_empty = not any(robot.links[name].mass for name in world)
    return leaving[0] if is_empty and [joint.kind for joint in leaving] == ["floating"] else None


def _remark_on_missing_inertia(robot: Description, tree: Tree) -> None:
    """A moving link with no mass is a mere frame if it only joins two joints at one point, as in a
    wrist. One with a shape, a length or nothing beyond it has lost its <inertial>."""
    drawn = {
        link.get("name")
        for link in robot.document.root.findall("link")
        if link.find("visual") is not None or link.find("collision") is not None
    }
    shaped = {tree.frames[name].body for name in robot.links if name in drawn}
    long = {body.mount.body for body in tree.bodies if body.mount.offset.any()}
    frames = {body.mount.body for body in tree.bodies} - shaped - long
    firsts = {frame.body: name for name, frame in reversed(tree.frames.items())}
    for body, name in reversed(firsts.items()):
        if body and body not in frames and not tree.bodies[body].inertia.mass:
            robot.document.remark("the link(s) {} move, but have no mass.", name)


def _free_motions(name: str, angles: str) -> list[_Motion]:
    shifts = [_Motion(f"{name}_{letter}", axis, True) for letter, axis in _AXES.items()]
    return shifts + [_Motion(f"{name}_{ANGLE_NAMES[a]}", _AXES[a], False) for a in angles]


def _motions(joint: Joint, angles: str) -> list[_Motion]:
    """From the parent to the child."""
    if joint.kind in SIMPLE:
        return [_Motion(joint.name, joint.axis, joint.kind == "prismatic")]
    if joint.kind == "floating":
        return _free_motions(joint.name, angles)
    if joint.kind == "fixed":
        return []
    # A plane's directions are the two axes of the joint that lie nearest to it, made square.
    shifts, taken = [], [joint.axis]
    for letter in "xyz".replace("xyz"[np.abs(joint.axis).argmax()], ""):
        taken.append(unit(_AXES[letter] - sum(a * (a @ _AXES[letter]) for a in taken)))
        shifts.append(_Motion(f"{joint.name}_{letter}", taken[-1], True))
    return [*shifts, _Motion(f"{joint.name}_angle", joint.axis, False)]


def _coordinates(joint: Joint, motions: Sequence[_Motion]) -> list[str]:
    """A free joint lists roll, pitch and yaw, in whatever order they are applied."""
    if joint.kind == "floating" and motions:
        return [f"{joint.name}_{motion}" for motion in _FREE]
    return [motion.name for motion in motions]


def _check(robot: Description, coordinates: Sequence[str], moving: int) -> None:
    path = robot.document.path
    if moving > MOST_JOINTS:
        raise FileFormatError(f"{path} has more than the limit of {MOST_JOINTS} moving joints.")
    if not coordinates:
        raise FileFormatError(
            f"{path} has no joint that moves. For one free body, give floating_base=True."
        )
    mimics = [name for name, joint in robot.joints.items() if joint.mimic]
    signals = [*coordinates, *mimics, *(f"{name}_rate" for name in coordinates)]
    if taken := [name for name, count in Counter(signals).items() if count > 1]:
        raise robot.document.fault(
            f"a joint is named {taken[0]!r}, which is needed for another coordinate or a rate. "
            "Rename that joint."
        )
