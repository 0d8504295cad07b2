"""Compile a CasADi function, or C text, to a shared library, and keep that in a cache on disk."""

from __future__ import annotations

import contextlib
import ctypes
import hashlib
import os
import platform
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
import warnings
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import ClassVar

import casadi as ca

from ...errors import HybridWarning
from ..progress import say, working_on
from ._compiler import cache_folder, compiler, tidy_cache

_FLAGS = ("-O1", "-fno-fast-math", "-ffp-contract=off", "-fno-math-errno", "-fPIC", "-shared")
# Linux would let a missing symbol pass, and end the process when it is first called.
_LINKING = ("-lm", "-Wl,-z,now") if sys.platform.startswith("linux") else ("-lm",)
_COMPILE_TIMEOUT = 300
_MOST_IN_THE_BACKGROUND = 3
_MOST_INSTRUCTIONS = 60_000  # larger functions keep a compiler busy for minutes
_WHOLLY_IN_CASADI = {"SXFunction", "MXFunction", "Map", "Switch", "BSplineInterpolant"}
_WHOLLY_IN_CASADI |= {"LinearInterpolant", "LinearInterpolantJac"}


def can_be_c(function: ca.Function) -> bool:
    """Whether it is small enough, and calls nothing of a user's own."""
    functions = [function, *function.find_functions()]
    if not {each.class_name() for each in functions} <= _WHOLLY_IN_CASADI:
        return False
    return instructions(function) <= _MOST_INSTRUCTIONS


def instructions(function: ca.Function) -> int:
    """Its own, and once each those of the functions that it calls."""
    functions = [function, *function.find_functions()]
    return sum(each.n_instructions() for each in functions if each.is_a("SXFunction"))


def generated_c(functions: Sequence[ca.Function]) -> dict[str, str]:
    """Nothing, if CasADi cannot write all of them in plain C."""
    generator = ca.CodeGenerator("kernels")
    try:
        for function in functions:
            generator.add(function)
    except RuntimeError:
        return {}
    text = generator.dump()
    return {} if "#error" in text or "erfinv(" in text else {"kernels.c": text}


def compiled_function(function: ca.Function, build: bool) -> ca.Function | None:
    """The function from the cache, built first if ``build``; None where that is not possible."""
    sources = partial(generated_c, [function])
    with _failure_as_warning():
        path = Build(function.serialize() + ca.__version__, sources).path(build, wait=True)
        return None if path is None else ca.external(function.name(), str(path))
    return None


def compiled_library(sources: Mapping[str, str]) -> ctypes.CDLL | None:
    """The same for C files, given by name."""
    return Build("".join(sources.values()), lambda: sources).library(start=True, wait=True)


class Build:
    """A library that is in the cache under its ``identity``, or can be made from ``sources``."""

    def __init__(self, identity: str, sources: Callable[[], Mapping[str, str]]) -> None:
        text = "".join([identity, platform.machine(), os.environ.get("CC", ""), *_FLAGS])
        self._key = hashlib.sha256(text.encode()).hexdigest()[:32]
        self._sources, self._lock = sources, threading.Lock()
        self._path: Path | None = None
        self._job: _Job | None = None
        self._looked = self.hopeless = False

    def library(self, start: bool, wait: bool) -> ctypes.CDLL | None:
        with _failure_as_warning():
            try:
                path = self.path(start, wait)
                return None if path is None else ctypes.CDLL(str(path))
            except Exception:
                if self._path:  # it cannot be loaded, so let the next process build it again
                    self._path.unlink(missing_ok=True)
                self.hopeless, self._path = True, None
                raise
        return None

    def path(self, start: bool, wait: bool) -> Path | None:
        """None if it is not there yet. ``start`` starts the compiler, and ``wait`` waits for it."""
        with self._lock:
            if self._path or self.hopeless:
                return self._path
            if self._job and self._job.owner != os.getpid():  # inherited through a fork
                self._job = None
            begin = start and not self._job and (wait or _Job.running() < _MOST_IN_THE_BACKGROUND)
            if begin or not self._looked:
                self._path, self._looked = _cached(self._key), True
            if begin and not self._path:
                if (command := compiler()) and (sources := self._sources()):
                    self._job = _Job(command, sources, self._key)
                else:
                    self.hopeless = True
            if self._job:
                self._path = self._job.result(wait)
            return self._path


class _Job:
    """A running compiler. It is stopped when nobody is left to want its result."""

    _all: ClassVar[weakref.WeakSet[_Job]] = weakref.WeakSet()

    def __init__(self, command: list[str], sources: Mapping[str, str], key: str) -> None:
        self.owner, self._key = os.getpid(), key
        cache_folder().mkdir(parents=True, exist_ok=True, mode=0o700)
        tidy_cache()
        self._scratch = Path(tempfile.mkdtemp(dir=cache_folder(), prefix="building-"))
        try:
            for name, text in sources.items():
                (self._scratch / name).write_text(text, encoding="utf-8")
            units = [name for name in sources if name.endswith(".c")]
            self._process = subprocess.Popen(
                [*command, *_FLAGS, *units, "-o", "built.so", *_LINKING],
                cwd=self._scratch,
                env=os.environ | {"TMPDIR": str(self._scratch)},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,  # out of reach of a Ctrl-C that is meant for a run
            )
        except BaseException:
            shutil.rmtree(self._scratch, ignore_errors=True)
            raise
        self._deadline = time.monotonic() + _COMPILE_TIMEOUT
        self._close = weakref.finalize(self, _close, self._process, self._scratch, key, self.owner)
        self._all.add(self)

    @classmethod
    def running(cls) -> int:
        return sum(job.is_running() for job in list(cls._all))

    def is_running(self) -> bool:
        return self.owner == os.getpid() and self._process.poll() is None

    def result(self, wait: bool) -> Path | None:
        left = self._deadline - time.monotonic()
        if not wait and left > 0 and self.is_running():
            return None
        with working_on("Compiling"):
            while self._process.poll() is None and time.monotonic() < self._deadline:
                say("running the C compiler; its result is kept for next time")
                with contextlib.suppress(subprocess.TimeoutExpired):
                    self._process.wait(0.5)
        self._close()
        if (path := _cached(self._key)) is None:
            raise subprocess.CalledProcessError(self._process.returncode, self._process.args)
        return path


def _close(process: subprocess.Popen[bytes], scratch: Path, key: str, owner: int) -> None:
    """Keep the library if it is finished. It gets its final name by one atomic rename, so neither
    a concurrent nor a killed process leaves half a library under that name."""
    if owner != os.getpid():
        return
    with contextlib.suppress(OSError):  # Windows cannot replace a twin that is loaded, nor need it
        if process.poll() is None:
            if sys.platform == "win32":
                process.kill()
            else:
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
        elif not process.returncode:
            built = scratch / "built.so"
            built.replace(scratch.parent / f"{key}-{_checksum(built)}.so")
    shutil.rmtree(scratch, ignore_errors=True)


def _cached(key: str) -> Path | None:
    """A copy whose checksum does not match is passed over, and so built again."""
    found = cache_folder().glob(f"{key}-*.so")
    return next((path for path in found if path.stem.endswith(_checksum(path))), None)


def _checksum(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()[:16]


@contextlib.contextmanager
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
