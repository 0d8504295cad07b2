"""A URDF's energies, from the link frames that adam-robotics gives.

adam stops at tags that have nothing to do with dynamics, and leaves some of the standard's
defaults undone. So it gets a copy with only links and joints, complete and checked. Its own
mass matrix is not used: with CasADi, in version 0.5, that fails on any prismatic joint.
"""

from __future__ import annotations

import math
import uuid
from collections.abc import Sequence
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import casadi as ca
import numpy as np

from ..core.arrays import Array
from ..core.checks import FilePath, as_choice, as_number, import_extra, unknown_name
from ..core.disk import read_bytes
from ..core.expressions import column, stack
from ..errors import FileFormatError

MOST_BYTES = 2**24
MOST_JOINTS = 40
_MOST_LINKS = 300
_MOVING = ("revolute", "continuous", "prismatic")
_INERTIA = ("ixx", "ixy", "ixz", "iyy", "iyz", "izz")
_BASE = {
    "base_x": ("prismatic", "1 0 0"),
    "base_z": ("prismatic", "0 0 1"),
    "base_pitch": ("continuous", "0 1 0"),
}


class Energies(NamedTuple):
    q: ca.SX
    v: ca.SX
    kinetic: ca.SX
    potential: ca.SX
    u: ca.SX
    forces: ca.SX
    origins: dict[str, ca.SX]


def read_urdf(
    path: FilePath,
    planar_base: bool | Sequence[str],
    actuated: Sequence[str] | None,
    gravity: float,
) -> Energies:
    computations = import_extra("adam.casadi", "urdf").KinDynComputations
    robot = _Robot(path)
    driven = (
        robot.driven if actuated is None else [actuated] if isinstance(actuated, str) else actuated
    )
    if strays := [name for name in driven if name not in robot.joints]:
        raise unknown_name("moving joint", strays[0], robot.joints)
    if planar_base:
        robot.add_base(["x", "z", "pitch"] if planar_base is True else planar_base)
    if not robot.joints:
        raise FileFormatError(f"{path} has no joint that moves.")
    model = computations(ElementTree.tostring(robot.clean, "unicode"), robot.joints)
    q, v = column(robot.joints), column([f"{name}_rate" for name in robot.joints])
    u = column([f"{name}_effort" for name in driven])
    forces = -ca.DM(robot.damping) * v
    for name, effort in zip(driven, u.elements()):
        forces[robot.joints.index(name)] += effort
    kinetic, height, origins = 0, 0, {}
    for name, link in robot.links.items():
        frame = model.forward_kinematics_fun(name)(np.eye(4), q)
        rotation, origins[name] = frame[:3, :3], frame[:3, 3]
        centre = origins[name] + rotation @ ca.DM(link.centre)
        turning = ca.reshape(ca.jtimes(ca.vec(rotation), q, v), 3, 3)
        spin = stack([ca.dot(rotation[:, (i + 2) % 3], turning[:, (i + 1) % 3]) for i in range(3)])
        inertia = ca.sparsify(ca.DM(link.inertia))
        kinetic += link.mass * ca.sumsqr(ca.jtimes(centre, q, v)) + ca.dot(spin, inertia @ spin)
        height += link.mass * centre[2]
    return Energies(q, v, kinetic / 2, as_number(gravity, "gravity") * height, u, forces, origins)


class _Link(NamedTuple):
    """In the link's own frame."""

    mass: float
    centre: list[float]
    inertia: Array


class _Robot:
    def __init__(self, path: FilePath) -> None:
        self.path, self.clean = path, Element("robot", name="robot")
        self.links: dict[str, _Link] = {}
        self.joints: list[str] = []
        self.damping: list[float] = []
        self._parents: dict[str, str] = {}
        root = self._parsed()
        links, joints = root.findall("link"), root.findall("joint")
        if max(len(links), len(joints)) > _MOST_LINKS:
            raise FileFormatError(f"{path} has more than the limit of {_MOST_LINKS} links.")
        for kind, parts in (("link", links), ("joint", joints)):
            names = [part.get("name") for part in parts]
            if not all(names) or len(set(names)) < len(names):
                raise FileFormatError(f"Each {kind} of {path} needs a name of its own.")
        for link in links:
            self._add_link(link)
        for joint in joints:
            self._add_joint(joint)
        if len(self.joints) > MOST_JOINTS:
            raise FileFormatError(f"{path} has more than the limit of {MOST_JOINTS} moving joints.")
        self.root = self._tree_root()
        geared = {joint.get("name") for joint in root.findall("transmission/joint")}
        idle = {
            j.get("name")
            for j in joints
            if self._numbers(j.find("limit"), "effort", "1", "a limit") == [0]
        }
        self.driven = [n for n in self.joints if (n in geared if geared else n not in idle)]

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

    def _numbers(self, element: Element | None, key: str, default: str, owner: str) -> list[float]:
        text = default if element is None else element.get(key, default)
        try:
            values = [float(word) for word in text.split()]
        except ValueError:
            values = []
        if len(values) != len(default.split()) or not all(map(math.isfinite, values)):
            raise FileFormatError(
                f"In {self.path}, {key}={text!r:.60} of {owner} must be {len(default.split())} "
                "finite number(s), with a decimal point."
            )
        return values

    def _copy_origin(
        self, source: Element | None, target: Element, owner: str
    ) -> tuple[list[float], list[float]]:
        origin = None if source is None else source.find("origin")
        xyz, rpy = (self._numbers(origin, key, "0 0 0", owner) for key in ("xyz", "rpy"))
        SubElement(target, "origin", xyz=_spaced(xyz), rpy=_spaced(rpy))
        return xyz, rpy

    def _add_link(self, link: Element) -> None:
        from scipy.spatial.transform import Rotation

        name = link.attrib["name"]
        owner, given = f"link {name!r}", link.find("inertial")
        inertial = SubElement(SubElement(self.clean, "link", name=name), "inertial")
        centre, rpy = self._copy_origin(given, inertial, owner)
        (mass,) = self._numbers(
            link.find("inertial/mass"), "value", "0" if given is None else "?", owner
        )
        if mass < 0:
            raise FileFormatError(f"In {self.path}, {owner} has a negative mass.")
        moments = {
            k: _spaced(self._numbers(link.find("inertial/inertia"), k, "0", owner))
            for k in _INERTIA
        }
        SubElement(inertial, "mass", value=repr(mass))
        SubElement(inertial, "inertia", moments)
        xx, xy, xz, yy, yz, zz = map(float, moments.values())
        turn = Rotation.from_euler("xyz", rpy).as_matrix()
        inertia = turn @ np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]]) @ turn.T
        self.links[name] = _Link(mass, centre, inertia)

    def _add_joint(self, joint: Element) -> None:
        name, kind = joint.attrib["name"], joint.get("type")
        owner = f"joint {name!r}"
        if kind not in (*_MOVING, "fixed") or joint.find("mimic") is not None:
            raise FileFormatError(
                f"In {self.path}, {owner} is {'a mimic' if kind in _MOVING else kind}. Joints "
                f"may be {', '.join(_MOVING)} or fixed; for a moving base use planar_base=True."
            )
        parent, child = (
            next((e.get("link", "") for e in joint.findall(tag)), "") for tag in ("parent", "child")
        )
        if parent not in self.links or child not in self.links or child in self._parents:
            raise FileFormatError(
                f"In {self.path}, {owner} joins {parent!r} to {child!r}; both must be links, and a "
                "link can be the child of one joint only."
            )
        self._parents[child] = parent
        axis = np.array(self._numbers(joint.find("axis"), "xyz", "1 0 0", owner))
        if kind != "fixed" and not axis.any():
            raise FileFormatError(f"In {self.path}, the axis of {owner} is zero.")
        axis = axis / np.linalg.norm(axis) if axis.any() else np.eye(3)[0]
        if kind == "prismatic":  # adam slides along the axis without the origin's rotation
            mount = f"{name} {uuid.uuid4()}"
            self._add_link(Element("link", name=mount))
            del self.links[mount]
            self._copy_origin(joint, self._joint(mount, "fixed", parent, mount, "1 0 0"), owner)
        source, parent = (None, mount) if kind == "prismatic" else (joint, parent)
        added = self._joint(name, kind, parent, child, _spaced(axis.tolist()))
        self._copy_origin(source, added, owner)
        if kind != "fixed":
            self.damping += self._numbers(joint.find("dynamics"), "damping", "0", owner)

    def _joint(self, name: str, kind: str, parent: str, child: str, axis: str) -> Element:
        joint = SubElement(self.clean, "joint", name=name, type=kind)
        SubElement(joint, "parent", link=parent)
        SubElement(joint, "child", link=child)
        SubElement(joint, "axis", xyz=axis)
        self.joints += [name] * (kind != "fixed")
        return joint

    def _tree_root(self) -> str:
        roots = [name for name in self.links if name not in self._parents]
        reached = set(roots[:1])
        for _ in self.links:
            reached |= {child for child, parent in self._parents.items() if parent in reached}
        if not roots or len(reached) < len(self.links):
            raise FileFormatError(f"The links of {self.path} do not form one tree.")
        return roots[0]

    def add_base(self, motions: Sequence[str]) -> None:
        chosen = {
            f"base_{as_choice(m, ('x', 'z', 'pitch'), 'Each of planar_base')}" for m in motions
        }
        base = {name: joint for name, joint in _BASE.items() if name in chosen}
        carriers = [f"{name}_carrier" for name in base]
        if taken := {*carriers} & {*self.links} or {*base} & {*self.joints}:
            raise FileFormatError(
                f"planar_base needs the name {min(taken)!r}, which {self.path} uses."
            )
        for (name, (kind, axis)), parent, child in zip(
            base.items(), carriers, [*carriers[1:], self.root]
        ):
            self._add_link(Element("link", name=parent))
            del self.links[parent]
            self._copy_origin(None, self._joint(name, kind, parent, child, axis), name)
            self.damping.append(0.0)


def _spaced(values: Sequence[float]) -> str:
    return " ".join(map(repr, values))
