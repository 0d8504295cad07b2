"""A joint, as the file gives it."""

from __future__ import annotations

import math
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from ...core.arrays import Array
from ._document import Document, number_in, unit

SIMPLE = ("revolute", "continuous", "prismatic")  # with one coordinate
_KINDS = (*SIMPLE, "fixed", "planar", "floating")


class Range(NamedTuple):
    lower: float = -math.inf
    upper: float = math.inf


class Mimic(NamedTuple):
    """The joint's position is ``ratio`` times that of ``leader``, plus ``shift``."""

    leader: str
    ratio: float
    shift: float


class Joint(NamedTuple):
    name: str
    kind: str
    parent: str
    child: str
    rotation: Array
    offset: Array
    axis: Array
    mimic: Mimic | None = None
    damping: float = 0.0
    travel: Range = Range()
    effort: float = math.inf


def read_joint(document: Document, element: Element) -> Joint:
    name, kind = element.attrib["name"], element.get("type", "").strip().lower()
    owner = f"joint {name!r}"
    if kind not in _KINDS:
        raise document.fault(f"{owner} has the type {kind!r:.40}, not one of {', '.join(_KINDS)}.")
    parent, child = (
        next((end.get("link", "") for end in element.findall(tag)), "")
        for tag in ("parent", "child")
    )
    placement = document.placement(element, "joint", name)
    joint = Joint(name, kind, parent, child, *placement, np.eye(3)[0])
    if kind == "fixed":  # whatever else it has is left over from when it moved
        return joint
    joint = joint._replace(damping=document.number(element.find("dynamics"), "damping", 0, owner))
    if kind not in SIMPLE and element.find("mimic") is not None:
        document.remark("the planar or floating joint(s) {} cannot mimic, and move freely.", name)
    if kind == "floating":
        if joint.damping:
            document.remark("the damping of the floating joint(s) {} is not modelled.", name)
        return joint._replace(damping=0.0)
    if joint.damping < 0:
        words = "the damping of the joint(s) {} is negative, and is used as given."
        document.remark(words, name)
    axis = document.numbers(element.find("axis"), "xyz", "1 0 0", owner)
    if not axis.any():
        raise document.fault(f"the axis of {owner} is zero.")
    if kind == "planar":
        return joint._replace(axis=unit(axis))
    limit = element.find("limit")
    return joint._replace(
        axis=unit(axis),
        mimic=_mimic(document, element.find("mimic"), owner),
        travel=Range() if kind == "continuous" else _travel(document, limit, name),
        effort=_limit(document, limit, "effort", math.inf, name),
    )


def _mimic(document: Document, element: Element | None, owner: str) -> Mimic | None:
    if element is None:
        return None
    ratio = document.number(element, "multiplier", 1, owner)
    return Mimic(element.get("joint", ""), ratio, document.number(element, "offset", 0, owner))


def _limit(document: Document, limit: Element | None, key: str, default: float, name: str) -> float:
    if limit is None or key not in limit.attrib:
        return default
    if math.isnan(value := number_in(limit.get(key))):
        document.remark("a <limit> that is no number is left out, for the joint(s) {}.", name)
        return -math.inf if key == "lower" else math.inf
    return value


def _travel(document: Document, limit: Element | None, name: str) -> Range:
    lower, upper = (_limit(document, limit, key, 0.0, name) for key in ("lower", "upper"))
    if lower > upper:
        document.remark("the lower limit is above the upper, so the joint(s) {} get none.", name)
    # Two zeros are the format's default, and what exporters write for no limit.
    return Range() if lower > upper or lower == upper == 0 else Range(lower, upper)
