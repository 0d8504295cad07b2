"""The links and joints of a URDF, checked to form one tree."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple
from xml.etree.ElementTree import Element

from ...core.checks import FilePath
from ...errors import FileFormatError
from ..trees import Inertia
from ._document import Document, listed
from ._joints import SIMPLE, Joint, read_joint
from ._links import read_inertia
from ._unread import remark_on_unread

MOST_LINKS = 5000


class Description(NamedTuple):
    document: Document
    links: dict[str, Inertia]
    joints: dict[str, Joint]  # in the file's order
    root: str
    outwards: list[Joint]  # each after the joint that carries its parent


def describe(path: FilePath) -> Description:
    document = Document(path)
    links = {name: read_inertia(document, link) for name, link in _named(document, "link").items()}
    joints = {name: read_joint(document, each) for name, each in _named(document, "joint").items()}
    if not links:
        raise FileFormatError(f"{path} has no links.")
    joints = {name: _without_idle_mimic(document, joint, joints) for name, joint in joints.items()}
    remark_on_unread(document)
    return Description(document, links, joints, *_from_the_root(document, links, joints))


def _without_idle_mimic(document: Document, joint: Joint, joints: dict[str, Joint]) -> Joint:
    """Such tags are left behind when a robot is cut down, or written by a macro for all joints."""
    if joint.mimic is None or joint.mimic == (joint.name, 1, 0):
        return joint._replace(mimic=None)
    leader = joints.get(joint.mimic.leader)
    if leader is None or leader.kind not in (*SIMPLE, "fixed"):
        document.remark(
            f"the joint(s) {{}} move freely: they mimic {joint.mimic.leader!r}, but there is no "
            "such joint with a single position.",
            joint.name,
        )
        return joint._replace(mimic=None)
    return joint


def _named(document: Document, tag: str) -> dict[str, Element]:
    elements = document.root.findall(tag)
    if len(elements) > MOST_LINKS:
        raise FileFormatError(f"{document.path} has more than the limit of {MOST_LINKS:,} {tag}s.")
    names = [element.get("name", "") for element in elements]
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated or not all(names):
        found = f"{listed(repeated)} is used twice" if all(names) else "one has none"
        raise document.fault(f"each {tag} needs a name of its own, but {found}.")
    return dict(zip(names, elements))


def _from_the_root(
    document: Document, links: dict[str, Inertia], joints: dict[str, Joint]
) -> tuple[str, list[Joint]]:
    carriers: dict[str, str] = {}
    carried: dict[str, list[Joint]] = {name: [] for name in links}
    for joint in joints.values():
        joins = f"joint {joint.name!r} joins {joint.parent!r} to {joint.child!r}"
        if strays := [end for end in (joint.parent, joint.child) if end not in links]:
            raise document.fault(f"{joins}, but there is no link {strays[0]!r}.")
        if joint.child in carriers:
            raise document.fault(
                f"{joins}, which already hangs on joint {carriers[joint.child]!r}. A URDF cannot "
                "close a loop: leave one joint out, and hold its two sides together as a contact."
            )
        carriers[joint.child] = joint.name
        carried[joint.parent].append(joint)
    roots = [name for name in links if name not in carriers]
    if len(roots) != 1:
        cause = f"{listed(roots)} each hang on no joint" if roots else "none is the root"
        raise document.fault(f"the links do not form one tree: {cause}.")
    outwards = list(carried[roots[0]])
    for joint in outwards:  # which grows on the way
        outwards += carried[joint.child]
    if ring := sorted(set(joints) - {joint.name for joint in outwards}):
        raise document.fault(
            f"the links do not form one tree: the joints {listed(ring)} do not lead to the root."
        )
    return roots[0], outwards
