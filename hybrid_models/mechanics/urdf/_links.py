"""A link's inertia."""

from __future__ import annotations

from xml.etree.ElementTree import Element

import numpy as np

from ..trees import Inertia
from ._document import Document

_MOMENTS = ("ixx", "ixy", "ixz", "iyy", "iyz", "izz")


def read_inertia(document: Document, link: Element) -> Inertia:
    """In the link's own frame."""
    name, given = link.attrib["name"], link.find("inertial")
    owner = f"link {name!a}"
    mass = document.number(link.find("inertial/mass"), "value", 0, owner)
    moments = link.find("inertial/inertia")
    xx, xy, xz, yy, yz, zz = (document.number(moments, key, 0, owner) for key in _MOMENTS)
    tensor = np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]])
    return Inertia(mass, np.zeros(3), tensor).placed(*document.placement(given, owner))
