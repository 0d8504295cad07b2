"""Whether to compile, with what, and where the results are kept."""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

from ..checks import as_choice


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


@cache
def _has_apples_tools() -> bool:
    try:
        return not subprocess.run(["xcode-select", "-p"], capture_output=True).returncode
    except OSError:
        return False
