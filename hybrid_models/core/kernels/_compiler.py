"""Whether to compile, with what, and where the results are kept."""

from __future__ import annotations

import contextlib
import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

from ..checks import as_choice

_LIBRARY, _SCRATCH = re.compile(r"[0-9a-f]{32}-[0-9a-f]{16}\.so"), re.compile(r"building-\w{8}")
_MOST_LIBRARIES = 2000
_STALE = 86_400  # seconds


def compile_policy() -> str:
    policy = os.environ.get("SALTUS_COMPILE", "auto").lower() or "auto"
    policy = {"0": "never", "off": "never", "1": "always", "on": "always"}.get(policy, policy)
    return as_choice(policy, ("auto", "always", "never"), "The variable SALTUS_COMPILE")


def cache_folder() -> Path:
    if chosen := os.environ.get("SALTUS_CACHE"):
        return Path(chosen).absolute()
    if sys.platform == "darwin":
        return Path.home() / "Library" / "Caches" / "saltus"
    own = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    return Path(own or Path.home() / ".cache") / "saltus"


def tidy_cache() -> None:
    """Remove the oldest libraries beyond a number, and what killed processes have left."""
    with contextlib.suppress(OSError):  # another process may be at it, or on Windows use one
        paths = list(cache_folder().iterdir())
        for path in paths:
            if _SCRATCH.fullmatch(path.name) and time.time() - path.stat().st_mtime > _STALE:
                shutil.rmtree(path)
        libraries = [path for path in paths if _LIBRARY.fullmatch(path.name)]
        if len(libraries) > _MOST_LIBRARIES:
            libraries.sort(key=lambda path: path.stat().st_mtime)
            for path in libraries[: -_MOST_LIBRARIES // 2]:
                path.unlink()


def compiler() -> list[str] | None:
    """The command. ``CC`` may have spaces in its path, or more words, as in "ccache gcc"."""
    chosen = os.environ.get("CC", "").strip()
    commands = [[chosen], chosen.split()] if chosen else [["cc"], ["gcc"], ["clang"]]
    for name, *words in commands:
        if (path := shutil.which(name)) and not _is_placeholder(path):
            return [path, *words]
    return None


def may_compile() -> bool:
    return compile_policy() != "never" and compiler() is not None


def _is_placeholder(path: str) -> bool:
    """macOS has a cc even with no compiler, and running that opens a window to install one."""
    return sys.platform == "darwin" and path.startswith("/usr/bin/") and not _has_apples_tools()


def _has_apples_tools() -> bool:
    try:
        return not subprocess.run(["xcode-select", "-p"], capture_output=True).returncode
    except OSError:
        return False
