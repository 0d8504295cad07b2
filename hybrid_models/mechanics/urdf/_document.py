"""The XML of a URDF, and the numbers in it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from ...core.arrays import Array
from ...core.checks import FilePath
from ...core.disk import read_bytes
from ...errors import FileFormatError
from ..trees import turn_about

MOST_BYTES = 2**24
_MOST_NAMES = 12  # in one message


class Document:
    """``root`` is the <robot>. ``remarks`` gathers what its user must be warned of."""

    def __init__(self, path: FilePath) -> None:
        self.path, self.remarks = path, dict[str, list[str]]()
        self.root = self._parsed()

    def _parsed(self) -> Element:
        raw = read_bytes(self.path, MOST_BYTES)
        if b"<!ENTITY" in raw.replace(b"\0", b""):
            raise FileFormatError(f"{self.path} defines XML entities, which a URDF may not.")
        try:
            root = ElementTree.fromstring(raw if b"\0" in raw[:4] else raw.lstrip())
        except (ElementTree.ParseError, LookupError, ValueError) as error:
            raise FileFormatError(f"{self.path} is not valid XML: {error}.") from None
        if any("xacro" in element.tag for element in root.iter()):
            raise FileFormatError(f"{self.path} is a xacro template. Run xacro on it first.")
        for element in root.iter():
            element.tag = element.tag.rpartition("}")[2]
        if root.tag != "robot":
            raise FileFormatError(f"{self.path} is not a URDF: it holds <{root.tag}>, not <robot>.")
        return root

    def fault(self, words: str) -> FileFormatError:
        return FileFormatError(f"In {self.path}, {words}")

    def remark(self, words: str, name: str) -> None:
        """``words`` has {} for the names, so that one warning serves all with the same fault."""
        self.remarks.setdefault(words, []).append(name)

    def warnings(self) -> list[str]:
        return [
            f"In {self.path}, {words.format(listed(names))}"
            for words, names in self.remarks.items()
        ]

    def numbers(self, element: Element | None, key: str, default: str, owner: str) -> Array:
        """As many as ``default`` has words."""
        text = default if element is None else element.get(key, default)
        values = [number_in(word) for word in text.split()]
        if len(values) != len(default.split()) or not all(map(math.isfinite, values)):
            raise self.fault(
                f"{key}={text!a:.60} of {owner} must be {len(default.split())} finite number(s), "
                "with a decimal point."
            )
        return np.array(values)

    def number(self, element: Element | None, key: str, default: float, owner: str) -> float:
        return float(self.numbers(element, key, repr(default), owner)[0])

    def placement(self, element: Element | None, owner: str) -> tuple[Array, Array]:
        """The rotation and the offset that an element's <origin> gives."""
        origin = None if element is None else element.find("origin")
        roll, pitch, yaw = self.numbers(origin, "rpy", "0 0 0", owner)
        rotation = turn_about("z", yaw) @ turn_about("y", pitch) @ turn_about("x", roll)
        if origin is not None and "quat_xyzw" in origin.attrib:
            rotation = self._quaternion(origin, owner)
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
    return ", ".join(map(ascii, distinct[:_MOST_NAMES])) + f" and {more} more" * (more > 0)
