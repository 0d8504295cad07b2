"""What a file says about the dynamics that the model leaves out. Each gets a remark."""

from __future__ import annotations

import difflib
import re
from functools import lru_cache
from itertools import chain
from xml.etree.ElementTree import Element

from ._document import Document, number_in

# The tags that are read within each, and the attributes that are.
_TAGS = {
    "robot": ("link", "joint"),
    "link": ("inertial",),
    "inertial": ("origin", "mass", "inertia"),
    "joint": ("origin", "parent", "child", "axis", "limit", "dynamics", "mimic"),
}
_ATTRIBUTES = {
    "origin": ("xyz", "rpy", "quat_xyzw"),
    "axis": ("xyz",),
    "mass": ("value",),
    "inertia": ("ixx", "ixy", "ixz", "iyy", "iyz", "izz"),
    "dynamics": ("damping", "friction"),
    "mimic": ("joint", "multiplier", "offset"),
    "limit": ("lower", "upper", "effort", "velocity"),
    "inertial": (),
}
# What makers add to a <limit>, which says nothing of positions or efforts.
_OF_DRIVES = ("acceleration", "deceleration", "jerk", "current", "commandeffort", "gearvelocity")
# Tools put their own attributes on links and joints, so only these are taken for misplaced there.
_MISPLACED = {*chain(*_ATTRIBUTES.values(), _ATTRIBUTES)}
_ALIKE = 0.8  # a tag so near to one that is read is taken for a slip

# Other tools' tags go by their names in lower case, with no prefix and no underscores.
_ROTORS = ("motorinertia", "rotorinertia", "armature")
_UNLESS_ZERO = (
    *("springstiffness", "stiffness", "spring", "dampingfactor", "damping", "friction"),
    *("frictionloss", "turngravityoff", "static", "kinematic"),
)
_COUPLINGS = (
    *("joint", "loopjoint", "loop", "hinge", "slider", "constraint", "ballconstraint"),
    *("linearbushingrpy", "linearspringdamper", "forceelement", "equality", "tendon"),
)
_OF_SURFACES = ("visual", "collision", "contact", "surface", "sensor", "material", "asset")
_OF_CONTROL = ("transmission", "ros2control")  # their <joint> is only a reference
_PUSHING_PLUGINS = re.compile("mimic|buoyan|hydro|drag|motor_?model|thruster|spring", re.IGNORECASE)
_OF_MUJOCO = {
    "compiler": ("boundmass", "boundinertia", "settotalmass"),
    "option": ("gravity", "density", "viscosity"),
}


def remark_on_unread(document: Document) -> None:
    _read_part(document, document.root, document.root.get("name", "robot"))


def _read_part(document: Document, part: Element, owner: str) -> None:
    """``part`` is one of ``_TAGS``, in the link or joint named ``owner``."""
    is_welded = part.tag == "joint" and part.get("type", "").strip().lower() == "fixed"
    known, first = ("origin",) if is_welded else _TAGS[part.tag], dict[str, Element]()
    _attributes(document, part, owner)
    for child in part:
        if child.tag not in known:
            if not is_welded or _meant(child.tag, known):
                _stray(document, child, part.tag, owner)
        elif part.tag == "robot":
            _read_part(document, child, child.get("name", ""))
        elif first.setdefault(child.tag, child) is not child:
            if _contents(child) != _contents(first[child.tag]):
                document.remark(f"only the first <{child.tag}> of {{}} is read.", owner)
        elif child.tag in _TAGS:
            _read_part(document, child, owner)
        elif child.tag in _ATTRIBUTES:
            _attributes(document, child, owner)


def _contents(element: Element) -> list[tuple[str, dict[str, str]]]:
    return [(each.tag, each.attrib) for each in element.iter()]


@lru_cache(maxsize=256)
def _meant(tag: str, known: tuple[str, ...]) -> str | None:
    near = [] if ":" in tag else difflib.get_close_matches(tag.lower()[:20], known, 1, _ALIKE)
    return near[0] if near else None


def _attributes(document: Document, element: Element, owner: str) -> None:
    for key, value in element.items():
        if (element.tag, key) == ("dynamics", "friction") and not _is_zero(value):
            document.remark("the dry friction of the joint(s) {} is not modelled.", owner)
        elif _is_lost(element.tag, key):
            words = f"{key:.40}= in the <{element.tag}> of {{}} is not read."
            # A slip matters even with a zero, since not every default is zero.
            meant = _meant(key, _ATTRIBUTES.get(element.tag, ()))
            if meant and meant not in element.attrib:
                document.remark(f"{words} Is it {meant}=?", owner)
            elif not _is_zero(value):
                document.remark(words, owner)


def _is_lost(tag: str, key: str) -> bool:
    """Whether an attribute is not read, though it may be meant to change the model."""
    if tag not in _ATTRIBUTES:
        return key in _MISPLACED
    is_harmless = "xmlns" in key or (tag == "limit" and _plain(key) in _OF_DRIVES)
    return key not in _ATTRIBUTES[tag] and not is_harmless


def _stray(document: Document, element: Element, within: str, owner: str) -> None:
    """A tag that is not read, with all that it holds."""
    if meant := _meant(element.tag, _TAGS[within]):
        document.remark(f"<{element.tag:.40}> in {{}} is not read. Is it <{meant}>?", owner)
    elif within == "link" and element.tag in ("mass", "inertia"):
        document.remark(f"the <{element.tag}> of {{}} is outside <inertial>, so not read.", owner)
    else:
        _of_other_tools(document, element, _subject(element) if within == "robot" else owner)


def _subject(element: Element) -> str:
    """The link or joint that a tag beside them is about."""
    joint = element.find("joint") if _plain(element.tag) in _OF_CONTROL else None
    named = element if joint is None else joint
    return named.get("reference") or named.get("name") or element.tag


def _of_other_tools(document: Document, top: Element, owner: str) -> None:
    waiting, controls = [top], _plain(top.tag) in _OF_CONTROL
    for element in waiting:  # which grows on the way
        tag = _plain(element.tag)
        if tag in _ROTORS and not _is_zero(_value(element)):
            document.remark(
                f"the <{element.tag:.40}> of {{}} is not in the mass matrix. Give it, times the "
                "gear ratio squared, as armature= to load_urdf.",
                owner,
            )
        elif tag == "plugin" and element.findtext("mimicJoint", "").strip() in document.mimics:
            continue  # it makes Gazebo do what the joint's own <mimic> says
        elif not controls and (what := _effect(element, tag)):
            document.remark(f"{what:.80} is not modelled, for {{}}.", owner)
        elif tag not in (*_OF_SURFACES, "plugin"):
            waiting += element


def _effect(element: Element, tag: str) -> str | None:
    """Words for an element that would change the motion in the tool that it is meant for."""
    if tag in _UNLESS_ZERO and not _is_zero(_value(element)):
        return f"<{element.tag}>"
    if tag == "gravity" and (value := _value(element)) and value.lower() not in ("1", "true"):
        return f"<{element.tag}>"
    is_reference = not len(element) and set(element.keys()) <= {"name"}  # as in a named group
    if (tag in _COUPLINGS or tag == "inertial") and not is_reference:
        return f"the extra <{element.tag}>"
    if tag == "plugin" and _PUSHING_PLUGINS.search(library := element.get("filename", "")):
        return f"the plugin {library}"
    settings = [key for key in _OF_MUJOCO.get(tag, ()) if not _is_zero(element.get(key, "0"))]
    if tag == "option" and _is_zero(element.get("gravity", "1")):
        settings.append("gravity")
    return f"{settings[0]}= in <{element.tag}>" if settings else None


def _plain(tag: str) -> str:
    return tag.rpartition(":")[2].replace("_", "").lower()


def _value(element: Element) -> str:
    return element.get("value", element.text or "").strip()


def _is_zero(text: str) -> bool:
    return all(word.lower() == "false" or number_in(word) == 0 for word in text.split())
