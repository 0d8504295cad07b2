"""A log of a contact system is read with just the modes and jumps that it names."""

from __future__ import annotations

import numpy as np

from ..core.expressions import column
from ..errors import FileFormatError
from ..mechanics import contacts_of
from ..system import HybridSystem, Jump, Mode
from .tables import Rows


def as_logged(system: HybridSystem, rows: Rows, first: Mode | str | None) -> HybridSystem:
    """For a contact system, one that is wired by hand. Where the mode changes and no jump is
    named, it has the usual one between the two."""
    if (catalogue := contacts_of(system)) is None:
        return system
    if first is None:
        raise FileFormatError(
            f"{rows.path} does not say which contacts are closed. Add a column 'mode', with names "
            f"such as {' and '.join(map(repr, catalogue.names.words[:2]))}, or give mode= if that "
            "never changes."
        )
    codes, names = rows.modes.codes, rows.modes.words
    unnamed = (codes[1:] != codes[:-1]) & (codes[:-1] >= 0) & (rows.jumps.codes[1:] < 0)
    pairs = np.unique(np.c_[codes[:-1], codes[1:]][unnamed], axis=0).tolist()
    listed = [*rows.jumps.words, *(f"{names[before]} -> {names[after]}" for before, after in pairs)]
    jumps: list[Jump] = list(dict.fromkeys(map(system.jump, listed)))
    ends = [mode for jump in jumps for mode in (jump.source, jump.target)]
    modes = list(dict.fromkeys([system.mode(first), *map(system.mode, names), *ends]))
    time = catalogue.equations.declared.t.names
    return HybridSystem(modes, jumps, column(time) if time else None, dict(system.parameters))
