"""A tracker as self-contained C99."""

from __future__ import annotations

import contextlib
import re
from pathlib import Path

from hybrid_models import ArgumentError, FileAccessError
from hybrid_models.core.checks import FilePath, as_instance, as_path
from hybrid_models.core.saving import replacing

from .c_source import tracker_files
from .linear import MPC, law_of
from .nonlinear import NMPC
from .tracker import Tracker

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
    law = law_of(tracker) if isinstance(tracker, MPC) else None
    files = tracker_files(tracker, law, name, MOST_NUMBERS)
    try:
        paths[0].parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FileAccessError(f"Cannot make the folder {folder}: {error.strerror}.") from None
    with contextlib.ExitStack() as drafts:  # so that a new header is not left with an old source
        for path, text in zip(paths, (files.header, files.source, files.example)):
            file = drafts.enter_context(replacing(path))
            file.write(text.encode())
            file.flush()
    return paths
