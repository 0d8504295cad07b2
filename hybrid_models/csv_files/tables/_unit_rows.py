"""A row that gives the columns' units, told from titles and remarks."""

from __future__ import annotations

import re

from ._text import trimmed
from ._units import is_known, is_length_or_angle, is_scaled, is_time_unit

_UNITS_LABEL = re.compile(r"^(?:#+|%+(?=\s*\w))?\s*(?:units?\b\s*[:=]?)?", re.IGNORECASE)
_IN_BRACKETS = re.compile(r"^[(\[]+(.*?)[)\]]{0,2}$", re.DOTALL)
_NAMES_UNITS = re.compile(r"(?<![a-z])units?(?![a-z])", re.IGNORECASE)
_OF_THE_TIME_AXIS = re.compile(r"horizontal|x[ _-]", re.IGNORECASE)


def units_above(rows: list[list[str] | None], width: int) -> list[list[str]]:
    """Of the ``rows`` above the names, nearest first. That is also the place of titles, so a row
    must be plainly of units; and if other rows come between, say so or hold nothing else."""
    found = []
    for distance, cells in enumerate(reversed(rows)):
        if not cells or len(cells) != width or _OF_THE_TIME_AXIS.match(trimmed(cells[0])):
            continue
        if distance and not (_NAMES_UNITS.search(cells[0]) or is_all_units(cells)):
            continue
        if _is_plainly_units(cells):
            first, *others = unit_cells(cells)
            found.append([first if is_known(first) or is_stamp_format(first) else "", *others])
    return found


def unit_cells(cells: list[str]) -> list[str]:
    """Without brackets, a comment's mark, and the dashes that stand for no unit."""
    cells = [_UNITS_LABEL.sub("", trimmed(cells[0])), *cells[1:]]
    units = (_IN_BRACKETS.sub(r"\1", trimmed(cell)).strip() for cell in cells)
    return [unit if unit.strip("-") else "" for unit in units]


def is_mostly_units(cells: list[str]) -> bool:
    """A label such as "Units" counts against it."""
    return 2 * sum(map(is_known, unit_cells(cells))) > sum(map(bool, map(trimmed, cells)))


def _is_plainly_units(cells: list[str]) -> bool:
    """Unlike a board's pins A0, A1 and A2, or a title that ends in units."""
    first, *_ = units = unit_cells(cells)
    kinematic = sum(is_time_unit(unit) or is_length_or_angle(unit) for unit in units)
    if first and not (is_known(first) or is_stamp_format(first)):
        labelled = _NAMES_UNITS.search(first) and kinematic >= min(2, len(units) - 1)
        return bool(labelled) or 2 * kinematic > len(units)
    return is_mostly_units(cells) and (kinematic > 0 or any(map(is_scaled, units)))


def is_all_units(cells: list[str]) -> bool:
    return all(map(is_known, filter(None, unit_cells(cells))))


def is_stamp_format(unit: str) -> bool:
    return "mm:ss" in unit.lower()
