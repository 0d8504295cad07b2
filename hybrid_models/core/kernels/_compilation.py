"""Compile a CasADi function, or C text, to a shared library, and keep that in a cache on disk."""

from __future__ import annotations

import ctypes
import hashlib
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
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


def may_compile() -> bool:
    return compile_policy() != "never" and _compiler() is not None


def compiled_function(function: ca.Function, build: bool) -> ca.Function | None:
    """The function from the cache, built first if ``build``; None where that is not possible."""

    def sources() -> dict[str, str]:
        generator = ca.CodeGenerator("kernel")
        generator.add(function)
        return {"kernel.c": generator.dump()}

    with _failure_as_warning():
        library = _library(function.serialize() + ca.__version__, sources if build else None)
        return None if library is None else ca.external(function.name(), str(library))
    return None


def compiled_library(sources: Mapping[str, str]) -> ctypes.CDLL | None:
    """The same for C files, given by name."""
    with _failure_as_warning():
        library = _library("".join(sources.values()), lambda: sources)
        return None if library is None else ctypes.CDLL(str(library))
    return None


def _library(identity: str, sources: Callable[[], Mapping[str, str]] | None) -> Path | None:
    """A library gets its final name by one atomic rename, and a copy whose checksum does not match
    is built again, so neither a concurrent nor a killed process leaves one that can be loaded."""
    key = hashlib.sha256("".join([identity, platform.machine(), *_FLAGS]).encode()).hexdigest()[:32]
    folder = cache_folder()
    for library in folder.glob(f"{key}-*.so"):
        if library.stem.endswith(_checksum(library)):
            return library
    if sources is None or (compiler := _compiler()) is None:
        return None
    folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    with tempfile.TemporaryDirectory(dir=folder, prefix="building-") as scratch:
        for name, text in (texts := sources()).items():
            Path(scratch, name).write_text(text, encoding="utf-8")
        units = [name for name in texts if name.endswith(".c")]
        command = [compiler, *_FLAGS, *units, "-o", "built.so", "-lm"]
        subprocess.run(
            command, cwd=scratch, check=True, capture_output=True, timeout=_COMPILE_TIMEOUT
        )
        built = Path(scratch, "built.so")
        return built.replace(folder / f"{key}-{_checksum(built)}.so")


@contextmanager
def _failure_as_warning() -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError, subprocess.SubprocessError) as error:
        warnings.warn(
            f"Compiling failed ({type(error).__name__}), so Saltus goes on uncompiled, with the "
            "same results. Check CC and SALTUS_CACHE, or set SALTUS_COMPILE=never.",
            HybridWarning,
            stacklevel=4,
        )


def _checksum(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()[:16]
