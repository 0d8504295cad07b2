"""A line on the terminal that says what a long call is doing. Files and pipes get nothing."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Iterator
from contextvars import ContextVar
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tqdm import tqdm

PATIENCE = 1.0  # seconds before anything is shown


class _Line:
    def __init__(self, task: str, is_wanted: bool) -> None:
        self._task, self._began = task, time.monotonic()
        self._is_shown = is_wanted and sys.stderr is not None and sys.stderr.isatty()
        self._bar: tqdm | None = None

    def say(self, words: str) -> None:
        if not self._is_shown or (seconds := time.monotonic() - self._began) < PATIENCE:
            return
        if self._bar is None:
            from tqdm import tqdm

            self._bar = tqdm(bar_format="{desc}", leave=False, dynamic_ncols=True)
        self._bar.set_description_str(f"{self._task}, {seconds:.0f} s: {words}")

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


_line: ContextVar[_Line | None] = ContextVar("line", default=None)


@contextlib.contextmanager
def working_on(task: str, is_wanted: bool = True) -> Iterator[None]:
    """Within this, ``say`` is heard. A task within another shares its line."""
    if _line.get() is not None:
        yield
        return
    token = _line.set(line := _Line(task, is_wanted))
    try:
        yield
    finally:
        _line.reset(token)
        line.close()


def say(words: str) -> None:
    if (line := _line.get()) is not None:
        line.say(words)
