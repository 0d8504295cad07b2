"""A tracker as self-contained C99. The hand-written parts are in ``templates/``."""

from __future__ import annotations

import re
from pathlib import Path
from string import Template

import numpy as np
from numpy.typing import ArrayLike

from hybrid_models import ArgumentError, FileAccessError, HybridSystem
from hybrid_models.core.checks import FilePath, as_instance, as_path
from hybrid_models.core.disk import replacing
from hybrid_models.reference import extended_arcs

from ..nonlinear import NMPC
from ..tracker import Tracker
from ._c_text import c_enumeration, c_list, c_number, c_string, c_table
from ._following import following
from ._laws import law_source
from ._source import read_template

MOST_NUMBERS = 5_000_000
_CLASHING = re.compile(
    r"(arc|track|size|ptrdiff|wchar|float|double|off|ssize|fpos|locale)", re.IGNORECASE
)


def export_c(
    tracker: Tracker, folder: FilePath, name: str = "tracker", *, overwrite: bool = False
) -> list[Path]:
    """Write ``name.h``, ``name.c`` and the example ``name_main.c``; return their paths.

    ``tracker`` is a sampled ``LQR`` or an ``MPC``. The C has its reference, gains, constraints
    and switching, uses no heap and no library but libm, and bounds its iterations. ``name``
    begins every C identifier.
    """
    if isinstance(as_instance(tracker, Tracker, "tracker"), NMPC) or tracker.dt is None:
        raise ArgumentError(
            "Only the LQR with a sample time dt and the linear MPC can be exported."
        )
    if not (
        isinstance(name, str) and re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,30}", name)
    ) or _CLASHING.fullmatch(name):
        raise ArgumentError(
            f"name={name!r:.60} cannot begin C identifiers. Use up to 31 letters, digits and "
            "underscores, beginning with a letter, and not the name of a C type."
        )
    paths = [as_path(folder, "folder") / f"{name}{ending}" for ending in (".h", ".c", "_main.c")]
    if not overwrite and (existing := [path for path in paths if path.exists()]):
        raise FileAccessError(f"{existing[0]} exists. Pass overwrite=True to replace it.")
    texts = _texts(tracker, name)
    try:
        paths[0].parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FileAccessError(f"Cannot make the folder {folder}: {error.strerror}.") from None
    for path, text in zip(paths, texts):
        with replacing(path) as file:
            file.write(text.encode())
    return paths


def _texts(tracker: Tracker, name: str) -> list[str]:
    """The header, the source and the example."""
    reference, system = tracker.reference, tracker.reference.system
    nx = max(mode.nx for mode in system.modes)
    shared = following(tracker, nx, max(1, *(arc.mode.nu for arc in extended_arcs(reference))))
    source = shared + law_source(tracker, name, shared)
    if (size := sum(np.size(values) for values in source.tables.values())) > MOST_NUMBERS:
        raise ArgumentError(
            f"The tables have {size:,} numbers, above the limit of {MOST_NUMBERS:,}. Use a "
            "shorter reference or a larger dt."
        )
    fields = {
        "name": name,
        "NAME": name.upper(),
        "dt": c_number(tracker.dt or 0.0),
        "nx": nx,
        "nu": max(1, *(mode.nu for mode in system.modes)),
        "input_names": source.constants["INPUT_NAMES"],
        "mode_count": len(system.modes),
        "jump_count": len(system.jumps),
        "enumerations": _enumerations(system, name.upper()),
        "workspace": source.workspace,
        "start": c_number(reference.trajectory.t_span[0]),
    }

    def filled(template: str) -> str:
        return Template(read_template(template)).substitute(fields)

    parts = [
        f'/* A tracker exported by Saltus. */\n#include "{name}.h"\n\n#include <math.h>',
        "\n".join(f"#define {key} {c_number(value)}" for key, value in source.constants.items()),
        _names(system, name),
        *source.definitions,
        *(c_table(key, values, _kind(values)) for key, values in source.tables.items()),
        *map(filled, [*source.templates, "step.c"]),
    ]
    return [filled("tracker.h"), "\n\n".join(parts), filled("main.c")]


def _kind(values: ArrayLike) -> str:
    return "double" if np.size(values) and np.asarray(values).dtype.kind == "f" else "int"


def _names(system: HybridSystem, name: str) -> str:
    lines = []
    for kind, parts in (("mode", system.modes), ("jump", system.jumps)):
        texts = ", ".join([*(c_string(part.name) for part in parts), "0"])
        lines.append(f"const char *const {name}_{kind}_names[] = {{{texts}}};")
    for key in ("nx", "nu"):
        sizes = c_list([getattr(mode, key) for mode in system.modes])
        lines.append(f"const int {name}_{key}[] = {{{sizes}}};")
    return "\n".join(lines)


def _enumerations(system: HybridSystem, prefix: str) -> str:
    modes = system.modes
    taken: set[str] = set()
    text = c_enumeration(f"{prefix}_MODE", [mode.name for mode in modes], taken)
    text += c_enumeration(f"{prefix}_JUMP", [jump.name for jump in system.jumps], taken)
    for mode in modes:
        for letter, signals in (("X", mode.state_names), ("U", mode.input_names)):
            labels = [
                f"{mode.name[:19]}_{signal}" if len(modes) > 1 else signal for signal in signals
            ]
            text += c_enumeration(f"{prefix}_{letter}", labels, taken)
    return text
