"""The errors and the warning that all three packages raise."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

# Each may add to a new error or warning what its source cannot know: why a function gave NaN.
annotators: list[Callable[[Exception], None]] = []


def _annotate(error: Exception) -> None:
    for annotate in annotators:
        annotate(error)


class HybridError(Exception):
    """Base of every error that Saltus raises."""

    def __init__(self, *args: object) -> None:
        super().__init__(*args)
        _annotate(self)


class HybridWarning(UserWarning):
    """A result was produced, but something happened that its user should know about."""

    def __init__(self, *args: object) -> None:
        super().__init__(*args)
        _annotate(self)


class ArgumentError(HybridError, ValueError):
    """A declaration or an argument is wrong: its size, a name, a stray symbol, a NaN."""


class ArgumentTypeError(ArgumentError, TypeError):
    """An argument is the wrong kind of object."""


class UnknownNameError(ArgumentError, KeyError):
    """No mode, jump, signal or parameter has that name."""

    def __str__(self) -> str:
        return str(self.args[0])  # KeyError would put the whole message in quotes


class FileFormatError(HybridError, ValueError):
    """A file cannot be read as what it was said to be."""


class FileAccessError(HybridError, OSError):
    """A file cannot be opened or written."""


class MissingExtraError(HybridError, ImportError):
    """A feature needs an optional dependency; the message has the install command."""


class SimulationError(HybridError, RuntimeError):
    """A run could not go on. ``trajectory`` holds it up to that point."""

    trajectory: Any  # a Trajectory or None; every module imports this one, so it can name none

    def __init__(self, message: str, trajectory: object = None) -> None:
        super().__init__(message)
        self.trajectory = trajectory


class ZenoError(SimulationError):
    """Events accumulate: infinitely many would fire in finite time."""


class OrbitError(SimulationError):
    """No periodic orbit was found. ``trajectory`` is the last run that was tried."""


class LinearizationError(HybridError, ArithmeticError):
    """A motion has no derivative at the named event or time."""


class GrazingError(LinearizationError):
    """An event meets its guard almost tangentially."""
