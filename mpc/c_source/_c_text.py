"""Numbers and users' names, spelled as C. A name can never become code."""

from __future__ import annotations

import math
import re
import textwrap
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike


def c_number(value: float) -> str:
    if isinstance(value, (bool, int)):
        return str(int(value))
    return repr(float(value)) if math.isfinite(value) else "-INFINITY" if value < 0 else "INFINITY"


def c_list(values: ArrayLike) -> str:
    return ", ".join(map(c_number, np.ravel(values).tolist() or [0]))


def c_table(name: str, values: ArrayLike, kind: str = "double") -> str:
    entries = c_list(values).split(", ")
    lines = (", ".join(entries[k : k + 4]) for k in range(0, len(entries), 4))
    return f"static const {kind} {name}[] = {{\n    " + ",\n    ".join(lines) + "\n};"


def c_string(text: str) -> str:
    """A literal in which all but letters, digits and a few marks are octal escapes."""
    raw = text.encode("utf-8", "replace")
    safe = (chr(b) if re.fullmatch(r"[A-Za-z0-9_ .,:+-]", chr(b)) else f"\\{b:03o}" for b in raw)
    return f'"{"".join(safe)}"'


def c_enumeration(prefix: str, names: Iterable[str], taken: set[str]) -> str:
    """Constants 0, 1, … named after ``names``; each is made new to ``taken``, and added to it."""
    constants = []
    for name in names:
        constant = f"{prefix}_{re.sub(r'[^A-Za-z0-9]', '_', name)[:40].upper()}"
        while constant in taken:
            constant += "_"
        taken.add(constant)
        constants.append(constant)
    body = textwrap.fill(
        ", ".join(constants), 96, subsequent_indent="       ", break_long_words=False
    )
    return f"enum {{ {body} }};\n" if constants else ""
