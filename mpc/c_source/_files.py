"""The header, the source and the example program, put together from their parts."""

from __future__ import annotations

from collections.abc import Sequence
from string import Template
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hybrid_models import ArgumentError, Jump, Mode
from hybrid_models.groups import listed_jumps, listed_modes
from hybrid_models.reference import extended_arcs

from ..laws import BoundedLaw, ConstrainedLaw
from ..tracker import Tracker
from ._c_text import c_enumeration, c_list, c_number, c_string, c_table
from ._following import following
from ._generated import generated
from ._laws import law_source
from ._source import read_template


class Files(NamedTuple):
    """``exact``: the law is that of the Python tracker, with no table in place of a function."""

    header: str
    source: str
    example: str
    exact: bool


def tracker_files(
    tracker: Tracker,
    law: BoundedLaw | ConstrainedLaw | None,
    name: str,
    most_numbers: int,
    extras: Sequence[str] = (),
) -> Files:
    """``law`` is an MPC's, or None for the LQR. ``extras`` are more templates to end the source."""
    reference = tracker.reference
    modes, jumps = listed_modes(reference), listed_jumps(reference)
    nx = max(mode.nx for mode in modes)
    shared = following(tracker, nx, max(1, *(arc.mode.nu for arc in extended_arcs(reference))))
    own = law_source(tracker, law, name, shared)
    source = shared + generated(own.functions, name) + own
    if (size := sum(np.size(values) for values in source.tables.values())) > most_numbers:
        raise ArgumentError(
            f"The tables have {size:,} numbers, above the limit of {most_numbers:,}. Use a "
            "shorter reference or a larger dt."
        )
    fields = {
        "name": name,
        "NAME": name.upper(),
        "dt": c_number(tracker.dt or 0.0),
        "nx": nx,
        "nu": max(1, *(mode.nu for mode in modes)),
        "input_names": source.constants["INPUT_NAMES"],
        "mode_count": len(modes),
        "jump_count": len(jumps),
        "enumerations": _enumerations(modes, jumps, name.upper()),
        "workspace": source.workspace,
        "start": c_number(reference.trajectory.t_span[0]),
    }

    def filled(template: str) -> str:
        return Template(read_template(template)).substitute(fields)

    parts = [
        f'/* A tracker exported by Saltus. */\n#include "{name}.h"\n\n#include <math.h>',
        "\n".join(f"#define {key} {c_number(value)}" for key, value in source.constants.items()),
        _names(modes, jumps, name),
        *source.definitions,
        *(c_table(key, values, _kind(values)) for key, values in source.tables.items()),
        *map(filled, [*source.templates, "step.c", *extras]),
    ]
    return Files(filled("tracker.h"), "\n\n".join(parts), filled("main.c"), source.exact)


def _kind(values: ArrayLike) -> str:
    return "double" if np.size(values) and np.asarray(values).dtype.kind == "f" else "int"


def _names(modes: Sequence[Mode], jumps: Sequence[Jump], name: str) -> str:
    lines = []
    for kind, parts in (("mode", modes), ("jump", jumps)):
        texts = ", ".join([*(c_string(part.name) for part in parts), "0"])
        lines.append(f"const char *const {name}_{kind}_names[] = {{{texts}}};")
    for key in ("nx", "nu"):
        sizes = c_list([getattr(mode, key) for mode in modes])
        lines.append(f"const int {name}_{key}[] = {{{sizes}}};")
    return "\n".join(lines)


def _enumerations(modes: Sequence[Mode], jumps: Sequence[Jump], prefix: str) -> str:
    taken: set[str] = set()
    text = c_enumeration(f"{prefix}_MODE", [mode.name for mode in modes], taken)
    text += c_enumeration(f"{prefix}_JUMP", [jump.name for jump in jumps], taken)
    for mode in modes:
        for letter, signals in (("X", mode.state_names), ("U", mode.input_names)):
            labels = [
                f"{mode.name[:19]}_{signal}" if len(modes) > 1 else signal for signal in signals
            ]
            text += c_enumeration(f"{prefix}_{letter}", labels, taken)
    return text
