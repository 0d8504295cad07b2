"""A link's inertia, and whether a body can have it."""

from __future__ import annotations

import math
from xml.etree.ElementTree import Element

import numpy as np

from ...core.arrays import Array
from ..trees import Inertia
from ._document import Document

_MOMENTS = ("ixx", "ixy", "ixz", "iyy", "iyz", "izz")
_ROUNDED = 0.01  # of the largest moment: a plate is at the limit, and files give few digits
_ROUNDING = 1e-12
_IMPOSSIBLE = "the link(s) {{}} have an impossible inertia, which is used as given: {}."
_MISSING = "the <inertial> of the link(s) {{}} has no finite {}, which is taken as zero."


def read_inertia(document: Document, link: Element) -> Inertia:
    """In the link's own frame."""
    name, given = link.attrib["name"], link.find("inertial")
    if given is None:
        return Inertia(0.0, np.zeros(3), np.zeros((3, 3)))
    mass, moments = _entry(document, given.find("mass"), "value", name), given.find("inertia")
    entries = [_entry(document, moments, key, name) for key in _MOMENTS]
    xx, xy, xz, yy, yz, zz = (entry or 0.0 for entry in entries)
    tensor = np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]])
    if mass is None:
        document.remark(_MISSING.format("mass"), name)
    elif fault := _impossibility(mass, tensor):
        document.remark(_IMPOSSIBLE.format(fault), name)
    if mass != 0 and None in entries:
        document.remark(_MISSING.format("value for a moment of inertia"), name)
    placement = document.placement(given, "link", name)
    return Inertia(mass or 0.0, np.zeros(3), tensor).placed(*placement)


def _entry(document: Document, element: Element | None, key: str, link: str) -> float | None:
    """None if it is left out, NaN or infinite. Only products of inertia may be left out."""
    text = "" if element is None else element.get(key, "").strip()
    if not text:
        return 0.0 if key in ("ixy", "ixz", "iyz") else None
    if text.lower().lstrip("+-") in ("nan", "inf", "infinity"):
        return None
    return document.number(element, key, math.nan, f"link {link!r}")


def _impossibility(mass: float, tensor: Array) -> str | None:
    least, middle, most = np.linalg.eigvalsh(tensor)
    if mass < 0:
        return "the mass is negative"
    if least < -_ROUNDING * abs(most):
        return "a principal moment is negative"
    if least + middle < (1 - _ROUNDED) * most:
        return "one principal moment exceeds the sum of the other two"
    return "there are moments but no mass" if most and not mass else None
