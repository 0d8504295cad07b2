"""The numbers in a URDF, and what there is to say about them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import islice
from xml.etree.ElementTree import Element

import numpy as np

from ...core.arrays import Array
from ...core.checks import FilePath
from ...errors import FileFormatError
from ..trees import turn_about
from ._xml import read_robot

_MOST_NAMES = 40  # in one message
_ROUNDED = 2e-3  # of a rotation that is given to three decimals
_LARGEST = 1e50  # so that no product of a few overflows


class Document:
    """``root`` is the <robot>. ``remarks`` gathers what its user must be warned of."""

    def __init__(self, path: FilePath) -> None:
        self.path, self.remarks = path, dict[str, list[str]]()
        self.root = read_robot(path)
        self.mimics = {joint.get("name") for joint in self.root.findall("joint[mimic]")}

    def fault(self, words: str) -> FileFormatError:
        return FileFormatError(f"In {self.path}, {words}")

    def remark(self, words: str, name: str) -> None:
        """``words`` has {} for the names, so that one warning serves all with the same fault."""
        self.remarks.setdefault(words, []).append(name)

    def warnings(self) -> list[str]:
        return [
            f"In {self.path}, {words.replace('{}', listed(names), 1)}"
            for words, names in islice(self.remarks.items(), _MOST_NAMES)
        ]

    def numbers(self, element: Element | None, key: str, default: str, owner: str) -> Array:
        """As many as ``default`` has words."""
        text = default if element is None else element.get(key, "").strip() or default
        values = [number_in(word) for word in text.split()]
        if len(values) != len(default.split()) or not all(abs(x) < _LARGEST for x in values):
            raise self.fault(
                f"{key}={text!r:.60} of {owner} must be {len(default.split())} finite number(s), "
                "with a decimal point."
            )
        return np.array(values)

    def number(self, element: Element | None, key: str, default: float, owner: str) -> float:
        return float(self.numbers(element, key, repr(default), owner)[0])

    def placement(self, element: Element, kind: str, name: str) -> tuple[Array, Array]:
        """The rotation and the offset that the <origin> gives, in that link or joint."""
        origin, owner = element.find("origin"), f"{kind} {name!r}"
        roll, pitch, yaw = self.numbers(origin, "rpy", "0 0 0", owner)
        rotation = turn_about("z", yaw) @ turn_about("y", pitch) @ turn_about("x", roll)
        if origin is not None and "quat_xyzw" in origin.attrib:
            by_angles, rotation = rotation, self._quaternion(origin, owner)
            if "rpy" in origin.attrib and np.abs(rotation - by_angles).max() > _ROUNDED:
                self.remark("rpy and quat_xyzw disagree for {}; the latter is used.", name)
        return rotation, self.numbers(origin, "xyz", "0 0 0", owner)

    def _quaternion(self, origin: Element, owner: str) -> Array:
        quaternion = self.numbers(origin, "quat_xyzw", "0 0 0 1", owner)
        if not quaternion.any():
            raise self.fault(f"quat_xyzw of {owner} is zero. No turn at all is '0 0 0 1'.")
        x, y, z, w = unit(quaternion)
        cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
        return np.eye(3) + 2 * w * cross + 2 * cross @ cross


def number_in(text: str | None) -> float:
    """NaN if there is none."""
    try:
        return float(text or "")
    except ValueError:
        return math.nan


def unit(vector: Array) -> Array:
    return vector / math.hypot(*vector)


def listed(names: Sequence[str]) -> str:
    distinct = list(dict.fromkeys(names))
    more = len(distinct) - _MOST_NAMES
    return ", ".join(map(repr, distinct[:_MOST_NAMES])) + f" and {more} more" * (more > 0)
