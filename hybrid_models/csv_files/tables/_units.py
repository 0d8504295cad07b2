"""Units as the headers of logs spell them."""

from __future__ import annotations

import math
import re
import unicodedata

_SPELLINGS = {
    ("s", 1.0): "s sec secs second seconds",
    ("s", 1e-3): "ms msec msecs millis millisec millisecond milliseconds",
    ("s", 1e-6): "us μs usec μsec usecs micros microsec microsecond microseconds",
    ("s", 1e-9): "ns nsec nsecs nanos nanosec nanosecs nanosecond nanoseconds",
    ("s", 60.0): "min mins minute minutes",
    ("s", 3600.0): "h hr hrs hour hours",
    ("m", 1.0): "m meter meters metre metres",
    ("m", 1e-2): "cm",
    ("m", 1e-3): "mm",
    ("m", 1e-6): "um μm",
    ("m", 1e3): "km",
    ("rad", 1.0): "rad radian radians",
    ("rad", 1e-3): "mrad",
    ("rad", math.pi / 180): "deg ° degree degrees",
    ("rad/s", math.pi / 30): "rpm",
}
_IN_SI = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
_WITH_UNIT = re.compile(
    r"(.+?)\s*(?:\(([^()]*)\)|\[([^\[\]]*)\])|(\S+)\s+(?:/|in)\s+(\S+)", re.DOTALL
)
_PER_TIME = re.compile(r"(?:_per_|_|p)(?=(?:s|sec)2?$|(?:ms|min|h)$)")


def in_si(unit: str) -> tuple[str, float]:
    """The SI unit of the same kind, and how many of it this one is. Others stand for themselves."""
    plain = re.sub(r"[\s^*·.-]", "", unicodedata.normalize("NFKC", unit).lower())
    head, slash, tail = plain.partition("/")
    head, factor = _IN_SI.get(head, (head, 1.0))
    if (per := _IN_SI.get(tail)) is not None:
        tail, factor = per[0], factor / per[1]
    return head + slash + tail.replace("sec", "s").replace("s/s", "s2"), factor


def is_time_unit(unit: str) -> bool:
    return in_si(unit)[0] == "s"


def is_length_or_angle(unit: str) -> bool:
    """Or a rate of one."""
    return bool(re.fullmatch(r"(m|rad)(/s2?)?", in_si(unit)[0]))


def name_and_unit(cell: str) -> tuple[str, str | None]:
    """Of ``z (m)``, ``z [m]``, ``z / m`` or ``z in m``. In ``x[0]`` the digit is an index."""
    match = _WITH_UNIT.fullmatch(cell) if len(cell) < 200 else None
    if match is None:
        return cell, None
    name, unit = match[1] or match[4], (match[2] or match[3] or match[5] or "").strip()
    return (f"{name}_{unit}", None) if unit.isdigit() and match[3] else (name, unit)


def unit_of_suffix(suffix: str, wanted: str | None) -> str | None:
    """The unit that ends a name such as ``z_mm`` or ``v_m_s``, if it is of the ``wanted`` kind.

    With none wanted, lengths, angles and their rates count: ``z_min`` is not in minutes.
    """
    for unit in (suffix.replace("_", ""), _PER_TIME.sub("/", suffix.replace("dps", "degps"))):
        if in_si(unit)[0] == in_si(wanted)[0] if wanted else is_length_or_angle(unit):
            return unit
    return None
