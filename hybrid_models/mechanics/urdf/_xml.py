"""The XML of a URDF, read as leniently as the ROS tools for which such files are written."""

from __future__ import annotations

import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from ...core.checks import FilePath
from ...core.disk import read_bytes
from ...errors import FileFormatError

MOST_BYTES = 2**24
MOST_TAGS = 500_000

# What XML forbids but those tools let pass: "--" in a comment, a late declaration, and a bare "&".
_UNTIDY = re.compile(
    rb"(?P<kept><!\[CDATA\[.*?(?:\]\]>|\Z))|<!--.*?(?:-->|\Z)|<\?xml\s.*?(?:\?>|\Z)"
    rb"|(?P<bare>&)(?!#?\w+;)",
    re.DOTALL,
)
_DECLARATION = re.compile(rb"<\?xml\s[^<>]{0,200}\?>")
_FOR_OTHERS = ("visual", "collision", "material", "gazebo", "ros2_control", "sensor")
_DEFINITIONS = ("xacro:property", "xacro:arg")  # harmless unless used, and a use shows


def read_robot(path: FilePath) -> Element:
    """The <robot>. Other tools' tags keep their prefixes, which need not be declared."""
    root = _parsed(path, read_bytes(path, MOST_BYTES))
    prefix, _, tag = root.tag.rpartition(":")
    if tag != "robot":
        raise FileFormatError(f"{path} is not a URDF: it holds <{root.tag:.40}>, not <robot>.")
    for element in root.iter() if prefix else ():
        element.tag = element.tag.removeprefix(f"{prefix}:")
    if sign := next(_signs_of_xacro(root), None):
        raise FileFormatError(
            f"{path} is a xacro template: it has {sign:.60}. Run xacro on it first, as in "
            "'xacro robot.urdf.xacro > robot.urdf'."
        )
    return root


def _parsed(path: FilePath, raw: bytes) -> Element:
    def refuse_entities(*_: object) -> None:
        raise FileFormatError(f"{path} defines XML entities, which a URDF may not.")

    if raw.count(b"<") > MOST_TAGS:
        raise FileFormatError(f"{path} has more than the limit of {MOST_TAGS:,} tags.")
    builder, parser = TreeBuilder(), expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = builder.start, builder.end
    parser.CharacterDataHandler, parser.EntityDeclHandler = builder.data, refuse_entities
    try:
        parser.Parse(raw if b"\0" in raw[:4] else _tidied(raw), True)
    except FileFormatError:
        raise
    except (expat.ExpatError, LookupError, ValueError) as error:
        raise FileFormatError(f"{path} is not valid XML: {error}.") from None
    return builder.close()


def _tidied(raw: bytes) -> bytes:
    """With every line where it was, for the parser's messages."""

    def mended(found: re.Match[bytes]) -> bytes:
        return found["kept"] or (b"&amp;" if found["bare"] else b"\n" * found[0].count(b"\n"))

    declaration = _DECLARATION.search(raw)
    first = b" ".join(declaration[0].split()) if declaration else b""
    return first + _UNTIDY.sub(mended, raw.removeprefix(b"\xef\xbb\xbf"))


def _signs_of_xacro(root: Element) -> Iterator[str]:
    """Outside the parts that are not read anyway."""
    waiting = list(root)
    for element in waiting:  # which grows on the way
        if element.tag in _FOR_OTHERS or element.tag in _DEFINITIONS:
            continue
        if element.tag.startswith("xacro"):
            yield f"<{element.tag}>"
        for key, value in element.items():
            if "${" in value or ("$(" in value and key != "filename"):
                yield f"{key}={value!r}"
        waiting += element
