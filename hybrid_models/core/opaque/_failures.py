"""The failures of opaque functions, kept until an error tells of them.

Most happen at trial points and do no harm, so none is raised when it happens. They count only
within the user's call into Saltus during which they happened.
"""

from __future__ import annotations

import re
import sys
import threading
from collections.abc import Sequence
from types import FrameType
from typing import NamedTuple

import numpy as np

from ...errors import ArgumentError, ZenoError, annotators
from ..arrays import Array

Cause = Exception | str

_PACKAGES = ("hybrid_models", "ocp", "mpc")
_MOST_TOLD, _MOST_ARGUMENTS = 3, 8
# CasADi puts the file and line of each C++ function that an error passes before its message.
_CPP_PLACE = re.compile(r"\S+\.[ch](?:pp|xx):\d+:\s*")


class Failure(NamedTuple):
    what: str
    arguments: Sequence[float]
    cause: Cause

    def __str__(self) -> str:
        shown = [f"{value:.9g}" for value in self.arguments[:_MOST_ARGUMENTS]]
        shown += ["…"] * (len(self.arguments) > _MOST_ARGUMENTS)
        where = f" at ({', '.join(shown)})" if shown else ""
        return f"{self.what} failed{where}: {_reason(self.cause).rstrip('.')}."


def _reason(cause: Cause) -> str:
    if isinstance(cause, str):
        return cause
    *passed, message = _CPP_PLACE.split(str(cause))
    if not passed:
        return f"{type(cause).__name__}: {message}".removesuffix(": ")
    return " ".join(re.sub(r'^Assertion (error:|".*" failed:)', "", message).split())


class _Ledger(threading.local):
    """The last failure of each function, oldest first, in the call whose frame is ``entrance``."""

    def __init__(self) -> None:
        self.entrance: FrameType | None = None
        self.failures: dict[int, Failure] = {}


_ledger = _Ledger()


def _entrance() -> FrameType | None:
    """The frame of the user's call into Saltus."""
    entrance, frame = None, sys._getframe().f_back  # noqa: SLF001
    while frame is not None:
        if str(frame.f_globals.get("__name__")).partition(".")[0] in _PACKAGES:
            entrance = frame
        frame = frame.f_back
    return entrance


def record(key: int, failure: Failure) -> None:
    if (entrance := _entrance()) is not _ledger.entrance:
        _ledger.entrance, _ledger.failures = entrance, {}
    _ledger.failures.pop(key, None)
    _ledger.failures[key] = failure


def forget_failures() -> None:
    """What follows is independent of what came before, though within the same call."""
    _ledger.entrance, _ledger.failures = None, {}


def _recent() -> list[Failure]:
    if _ledger.failures and _ledger.entrance is not _entrance():
        forget_failures()
    return list(_ledger.failures.values())[::-1][:_MOST_TOLD]


def has_failed() -> bool:
    """Whether any function has, so that an error that is raised now would tell of it."""
    return bool(_recent())


def refuse_failures(values: Array, times: Array, what: str) -> Array:
    """``values``, which have a row per time, unless a function has left NaN in them."""
    if has_failed() and len(lacking := np.argwhere(np.isnan(values))):
        raise ArgumentError(f"{what} has no value at t = {times[lacking[-1, 0]]:.9g}.")
    return values


def _tell(error: Exception) -> None:
    if isinstance(error, ZenoError) or not (failures := _recent()) or len(error.args) != 1:
        return
    message = str(error.args[0])
    untold = [str(failure) for failure in failures if f"{failure.what} failed" not in message]
    error.args = ("\n".join([message, *untold]),)
    if isinstance(cause := failures[0].cause, Exception) and not _CPP_PLACE.search(str(cause)):
        error.__cause__ = cause  # for its traceback, which leads into the user's code


annotators.append(_tell)
