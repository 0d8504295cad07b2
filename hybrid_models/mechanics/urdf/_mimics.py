"""Joints that follow others."""

from __future__ import annotations

from collections.abc import Sequence

from ..trees import Drive
from ._description import Description
from ._document import listed
from ._joints import SIMPLE, Range


def followers(robot: Description, drives: dict[str, Drive]) -> dict[str, Drive]:
    """How each mimic joint follows a coordinate, through any others that it mimics."""
    found = {}
    for name, joint in robot.joints.items():
        if joint.mimic is None:
            continue
        chain, ratio, shift = [name], 1.0, 0.0
        while mimic := robot.joints[chain[-1]].mimic:
            if mimic.leader in chain:
                raise robot.document.fault(
                    f"the <mimic> tags of {listed(chain)} lead round in a circle. Take one out."
                )
            ratio, shift = ratio * mimic.ratio, shift + ratio * mimic.shift
            chain.append(mimic.leader)
        if robot.joints[chain[-1]].kind == "fixed":
            words = "the joint(s) {} mimic a fixed joint, and so stay at their offset."
            robot.document.remark(words, name)
            found[name] = Drive(0, 0.0, shift)
        else:
            found[name] = Drive(drives[chain[-1]].coordinate, ratio, shift)
    return found


def travel_of(
    robot: Description, coordinates: Sequence[str], drives: dict[str, Drive]
) -> dict[str, Range]:
    """Each coordinate's own limits, narrowed by those of the joints that mimic it."""
    simple = [joint for joint in robot.joints.values() if joint.kind in SIMPLE]
    travel = {joint.name: joint.travel for joint in simple if joint.mimic is None}
    for joint in simple:
        coordinate, ratio, shift = drives[joint.name]
        if joint.mimic is None or not ratio or joint.travel == Range():
            continue
        leader = coordinates[coordinate]
        lower, upper = sorted((end - shift) / ratio for end in joint.travel)
        both = Range(max(lower, travel[leader].lower), min(upper, travel[leader].upper))
        if both.lower < both.upper:
            travel[leader] = both
        else:
            words = "the limits of the mimic joint(s) {} leave no room to move, and are left out."
            robot.document.remark(words, joint.name)
    return travel
