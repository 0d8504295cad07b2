"""Units as the headers of logs spell them."""

from __future__ import annotations

import math
import re
import unicodedata

_LONGEST = 200  # characters of a name with its unit
_SPELLINGS = {
    ("s", 1.0): "s sec secs second seconds",
    ("s", 1e-3): "ms msec msecs millis millisec millisecond milliseconds",
    ("s", 1e-6): "us μs usec μsec usecs micros microsec microsecond microseconds",
    ("s", 1e-9): "ns nsec nsecs nanos nanosec nanosecs nanosecond nanoseconds",
    ("s", 60.0): "min mins minute minutes",
    ("s", 3600.0): "h hr hrs hour hours",
    ("s", 86400.0): "day days",
    ("m", 1.0): "m meter meters metre metres",
    ("m", 1e-2): "cm",
    ("m", 1e-3): "mm",
    ("m", 1e-6): "um μm micron microns",
    ("m", 1e3): "km",
    ("m", 0.3048): "ft foot feet",
    ("m", 0.0254): "inch inches",
    ("m/s", 1 / 3.6): "kmh kph",
    ("m/s", 0.44704): "mph",
    ("rad", 1.0): "rad radian radians",
    ("rad", 1e-3): "mrad",
    ("rad", math.pi / 180): "deg ° degree degrees",
    ("rad", 2 * math.pi): "rev revs revolution revolutions",
    ("rad/s", math.pi / 30): "rpm",
    ("rad/s", 2 * math.pi): "rps",
    ("°c", 1.0): "°c oc degc degreec degreesc celsius",
    ("°f", 1.0): "°f degf degreef degreesf fahrenheit",
    ("k", 1.0): "kelvin degk °k",
    ("%", 1.0): "percent pct",
    ("v", 1.0): "volt volts",
    ("a", 1.0): "amp amps ampere amperes",
    ("n", 1.0): "newton newtons",
    ("ω", 1.0): "ohm ohms",
}
_IN_SI = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
_PREFIXES = {"nano": 1e-9, "micro": 1e-6, "milli": 1e-3, "centi": 1e-2, "kilo": 1e3}
_IN_SI |= {
    prefix + word: (base, factor)
    for prefix, factor in _PREFIXES.items()
    for word, (base, size) in _IN_SI.items()
    if size == 1 and len(word) > 3 and base in ("m", "rad", "v", "a", "n", "ω")
}
_SHORTHANDS = {"C": "degC", "F": "degF", "ms": "m/s", "ms2": "m/s2"}
_NO_SUFFIXES = ("rev", "rps")  # also for reverse, and for radians per second
_WITH_UNIT = re.compile(
    r"(.+?)\s*(?:\(([^()]*)\)|\[([^\[\]]*)\])|(\S+)\s+(?:/|in)\s+(\S+)", re.DOTALL
)
_PER_TIME = re.compile(r"(?:_per_|_|p)(?=(?:s|sec)2?$|(?:ms|min|h)$)")
_JOINED = re.compile(r"(?<=[md°gN])(?=[sh]\^?-[12]$)|(?<=N)(?=m\^?-\d$)")  # ms-1 is a speed
_INVERSE = re.compile(r"[\s·.*]*([^\W\d]+)(?:\^|\*\*)?[({]?-(\d)[)}]?$")
_SI = "m|kg|s|A|K|mol|rad|Hz|N|Pa|J|W|C|V|F|Ω|S|Wb|T|H|Nm|Ns|Nms"
_PLAIN_SYMBOL = re.compile(_SI)
_SCALED_SYMBOL = re.compile(
    rf"[pnuμmcdhkMG](?:{_SI})|[μumk]?[gG]|[mk]?(?:[AW]h|bar|[lL]|cal|ohms?|Ohms?)|[Nk]g?(?:mm|cm|f)"
    r"|(?i:ft|feet|foot|in|inch|inches|yd|mi|mph|kph|kmh|kn|knots?|lbs?|lbf|oz|psi|atm|mmHg|torr|hp"
    r"|revs?|rps|turns?|dps|ppm|counts?|ticks?|px|pixels?|days?)"
)
_OFFSET_OR_SHARE = ("°c", "°f", "%")


def in_si(unit: str) -> tuple[str, float]:
    """The SI unit of the same kind, and how many of it this one is. Others stand for themselves."""
    plain = re.sub(r"[\s^*·.-]", "", _with_slash(unit).lower())
    head, slash, tail = plain.partition("/")
    head, factor = _IN_SI.get(head, (head, 1.0))
    if (per := _IN_SI.get(tail)) is not None:
        tail, factor = per[0], factor / per[1]
    return head + slash + tail.replace("sec", "s").replace("s/s", "s2"), factor


def as_meant(unit: str, other: str) -> str:
    """Beside a temperature, C is no charge; beside a speed, ms is no time."""
    full = _SHORTHANDS.get(unit, unit)
    return full if in_si(full)[0] == in_si(other)[0] else unit


def _with_slash(unit: str) -> str:
    """``m s-1`` as ``m/s``."""
    unit = unicodedata.normalize("NFKC", unit).replace("\N{MINUS SIGN}", "-").replace("⋅", "·")
    if "-" not in unit or len(unit) > _LONGEST:
        return unit
    unit = _JOINED.sub(" ", unit)
    if (inverse := _INVERSE.search(unit)) is None:
        return unit
    return f"{unit[: inverse.start()] or 1}/{inverse[1]}{inverse[2].replace('1', '')}"


def is_scaled(unit: str) -> bool:
    """Whether numbers in it differ from those in plain SI, by a factor or an offset."""
    if in_si(unit)[0] in _OFFSET_OR_SHARE:
        return True
    symbols = [symbol for symbol in _symbols(unit) if not _PLAIN_SYMBOL.fullmatch(symbol)]
    return is_known(unit) and any(
        _SCALED_SYMBOL.fullmatch(symbol) or base in _OFFSET_OR_SHARE or factor != 1
        for symbol, (base, factor) in zip(symbols, map(in_si, symbols))
    )


def is_known(unit: str) -> bool:
    """Unlike the remark in ``z (filtered)``."""
    symbols = _symbols(unit)
    return in_si(unit)[0] in _OFFSET_OR_SHARE or (
        bool(symbols)
        and all(
            s.lower() in _IN_SI or _PLAIN_SYMBOL.fullmatch(s) or _SCALED_SYMBOL.fullmatch(s)
            for s in symbols
        )
    )


def _symbols(unit: str) -> list[str]:
    return re.findall(r"°?[^\W\d]+|°", _with_slash(unit))


def is_time_unit(unit: str) -> bool:
    return in_si(unit)[0] == "s"


def is_length_or_angle(unit: str) -> bool:
    """Or a rate of one."""
    return bool(re.fullmatch(r"(m|rad)(/s2?)?", in_si(unit)[0]))


def is_second_choice(suffix: str) -> bool:
    """Whether a column that ends so yields to one of the same signal in a metric unit."""
    return suffix in _SHORTHANDS or bool(re.match("f[eot]|inch|kmh|kph|mph|rev", suffix))


def name_and_unit(cell: str) -> tuple[str, str | None]:
    """Of ``z (m)``, ``z [m]``, ``z / m`` or ``z in m``. In ``x[0]`` the digit is an index."""
    match = _WITH_UNIT.fullmatch(cell) if len(cell) < _LONGEST else None
    if match is None:
        return cell, None
    name, unit = match[1] or match[4], (match[2] or match[3] or match[5] or "").strip()
    return (f"{name}_{unit}", None) if unit.isdigit() and match[3] else (name, unit)


def unit_of_suffix(suffix: str, wanted: str | None) -> str | None:
    """The unit that ends a name such as ``z_mm`` or ``v_m_s``, if it is of the ``wanted`` kind.

    With none wanted, lengths, angles and their rates count: ``z_min`` is not in minutes.
    """
    if suffix in _NO_SUFFIXES:
        return None
    if wanted and (full := as_meant(suffix, wanted)) != suffix:
        return full
    for unit in (suffix.replace("_", ""), _PER_TIME.sub("/", suffix.replace("dps", "degps"))):
        if in_si(unit)[0] == in_si(wanted)[0] if wanted else is_length_or_angle(unit):
            return unit
    return None
