"""Compile a CasADi function to a shared library, and keep that in a cache on disk."""

from __future__ import annotations

import hashlib
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import casadi as ca

from ...errors import HybridWarning
from ..checks import as_choice

_FLAGS = ("-O1", "-ffp-contract=off", "-fno-math-errno", "-fPIC", "-shared")
_COMPILE_TIMEOUT = 300


def compile_policy() -> str:
    policy = os.environ.get("SALTUS_COMPILE", "auto").lower() or "auto"
    policy = {"0": "never", "off": "never", "1": "always", "on": "always"}.get(policy, policy)
    return as_choice(policy, ("auto", "always", "never"), "The variable SALTUS_COMPILE")


def cache_folder() -> Path:
    if chosen := os.environ.get("SALTUS_CACHE"):
        return Path(chosen)
    if sys.platform == "darwin":
        return Path.home() / "Library" / "Caches" / "saltus"
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "saltus"


def _compiler() -> str | None:
    names = [os.environ["CC"]] if os.environ.get("CC") else ["cc", "gcc", "clang"]
    return next(filter(None, map(shutil.which, names)), None)


def compiled_function(function: ca.Function, build: bool) -> ca.Function | None:
    """The function from the cache, built first if ``build``; None where that is not possible.

    A library gets its final name by one atomic rename, and a copy whose checksum does not match
    is built again, so neither a concurrent nor a killed process leaves one that can be loaded.
    """
    identity = "".join([function.serialize(), ca.__version__, platform.machine(), *_FLAGS])
    key = hashlib.sha256(identity.encode()).hexdigest()[:32]
    try:
        folder = cache_folder()
        for library in folder.glob(f"{key}-*.so"):
            if library.stem.endswith(_checksum(library)):
                return ca.external(function.name(), str(library))
        compiler = _compiler()
        if not build or compiler is None:
            return None
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        with tempfile.TemporaryDirectory(dir=folder, prefix="building-") as scratch:
            generator = ca.CodeGenerator("kernel")
            generator.add(function)
            Path(scratch, "kernel.c").write_text(generator.dump())
            command = [compiler, *_FLAGS, "kernel.c", "-o", "kernel.so", "-lm"]
            subprocess.run(
                command, cwd=scratch, check=True, capture_output=True, timeout=_COMPILE_TIMEOUT
            )
            built = Path(scratch, "kernel.so")
            library = built.replace(folder / f"{key}-{_checksum(built)}.so")
        return ca.external(function.name(), str(library))
    except (OSError, RuntimeError, subprocess.SubprocessError) as error:
        warnings.warn(
            f"Compiling failed ({type(error).__name__}), so Saltus goes on uncompiled, with the "
            "same results. Check CC and SALTUS_CACHE, or set SALTUS_COMPILE=never.",
            HybridWarning,
            stacklevel=2,
        )
        return None


def _checksum(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()[:16]
