"""The column of a signal whose title is more than its name: ``z_mm``, ``/ball/z``."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Mapping

from ...errors import FileFormatError
from ._header import loose
from ._table import Table
from ._units import is_second_choice, unit_of_suffix

_MOST_SUFFIX_WORDS = 3  # as in v_m_per_s
_MOST_NEAR = 3


def endings_of(
    table: Table, taken: Collection[int], stems: Collection[str]
) -> dict[str, list[tuple[int, str]]]:
    """By each of the ``stems``: the free columns whose name begins so, and how it goes on."""
    endings = defaultdict(list)
    for column in (k for k in range(len(table.names)) if stems and k not in taken):
        words = loose(table.names[column]).removeprefix("field.").split("_")  # as ROS writes them
        cuts = range(max(len(words) - _MOST_SUFFIX_WORDS, 1), len(words) + 1)
        splits = [("_".join(words[:cut]), "_".join(words[cut:])) for cut in cuts]
        head, slash, unit = table.names[column].partition("/")  # as in z/mm
        if table.names[column].endswith(("_C", "_F")):  # T_c is as likely a cold side
            splits.append(("_".join(words[:-1]), table.names[column][-1]))
        for stem, ending in splits + [(loose(head.strip()), unit.strip())] * bool(slash):
            if stem in stems:
                endings[stem].append((column, ending))
    return endings


def suffixed(
    table: Table, name: str, endings: Mapping[str, list[tuple[int, str]]], wanted: str | None
) -> tuple[int, str] | None:
    """The column that has this name and then a unit, such as ``z_mm``; and that unit."""
    units = {
        column: (unit, is_second_choice(ending))
        for column, ending in endings.get(loose(name), ())
        if (unit := ending and unit_of_suffix(ending, wanted)) is not None
    }
    found = [column for column, (_, yields) in units.items() if not yields] or list(units)
    if len(found) > 1:
        titles = " and ".join(repr(table.header[column]) for column in found)
        raise FileFormatError(
            f"{table.path} has {titles} for {name!r}. Name the one to be read {name}."
        )
    return (found[0], units[found[0]][0]) if found else None


def at_end_of_path(table: Table, name: str, taken: Collection[int]) -> int | None:
    """The only column such as ``/ball/z``."""
    tail = f"/{loose(name)}"
    paths = (k for k, own in enumerate(table.names) if own.startswith("/") and k not in taken)
    found = [k for k in paths if loose(table.names[k]).endswith(tail)]
    return found[0] if len(found) == 1 else None


def near_titles(
    table: Table, names: Collection[str], taken: Collection[int]
) -> dict[str, list[str]]:
    """For each name, a few free columns that have it as a word."""
    near: dict[str, list[str]] = {loose(name): [] for name in names}
    for column in (k for k in range(len(table.names)) if names and k not in taken):
        words = re.split(r"[\W_]+", table.names[column].casefold())
        runs = ("_".join(words[k : k + n]) for k in range(len(words)) for n in (1, 2, 3))
        for run in near.keys() & runs:
            near[run] += [table.header[column]][: _MOST_NEAR - len(near[run])]
    return {name: near[loose(name)] for name in names}
