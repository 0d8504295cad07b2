"""A call into CasADi that raises what a Callback raised, and prints none of CasADi's own reports.

CasADi prints a Callback's exception and the arguments of every function on the way out, and then
raises a RuntimeError, even for Ctrl-C.
"""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable
from types import TracebackType
from typing import TypeVar

_Result = TypeVar("_Result")


class _Call(threading.local):
    """What the innermost call of this thread has held back. ``text`` is None outside of one."""

    text: list[str] | None = None
    exception: BaseException | None = None


class _Diversion:
    """Takes the place of ``sys.stderr`` and ``sys.excepthook`` while any thread is in a call."""

    def __init__(self) -> None:
        self._lock, self._threads = threading.Lock(), set[int]()
        self._stream, self._hook = sys.stderr, sys.excepthook

    def begin(self) -> None:
        with self._lock:
            if not self._threads and sys.stderr is not self:
                self._stream, self._hook = sys.stderr, sys.excepthook
                sys.stderr, sys.excepthook = self, self._uncaught
            self._threads.add(threading.get_ident())

    def end(self) -> None:
        """It does no harm to call this twice, or without ``begin``."""
        with self._lock:
            self._threads.discard(threading.get_ident())
            if not self._threads and sys.stderr is self:
                sys.stderr = self._stream
            if not self._threads and sys.excepthook == self._uncaught:
                sys.excepthook = self._hook

    def _uncaught(
        self, kind: type[BaseException], exception: BaseException, trace: TracebackType | None
    ) -> None:
        if _call.text is None:
            self._hook(kind, exception, trace)
        else:
            _call.exception = exception

    def write(self, text: str) -> int:
        # C++ has no frames, so what CasADi writes comes from ``quietly``; a user's print does not.
        if _call.text is not None and sys._getframe(1).f_code is quietly.__code__:  # noqa: SLF001
            _call.text.append(text)
        elif self._stream is not None:
            self._stream.write(text)
        return len(text)

    def __getattr__(self, name: str) -> object:
        return getattr(self._stream, name)


_call, _diversion = _Call(), _Diversion()


def quietly(run: Callable[[], _Result], code: Callable[[], int] = int) -> _Result:
    """``run()``. CasADi's warnings are passed on only after a success: a return ``code`` of 0."""
    outer = _call.text, _call.exception
    text: list[str] = []
    try:
        _call.text, _call.exception = text, None
        if outer[0] is None:
            _diversion.begin()
        result = run()
    except RuntimeError as error:
        if str(error).rstrip().endswith("KeyboardInterrupt"):
            raise KeyboardInterrupt from None
        raise _call.exception or error from None
    finally:
        _call.text, _call.exception = outer
        if outer[0] is None:
            try:
                _diversion.end()
            except KeyboardInterrupt:  # which may come just here, and must not leave it in place
                _diversion.end()
                raise
    if text and not code():
        print("".join(text), end="", file=sys.stderr)
    return result
