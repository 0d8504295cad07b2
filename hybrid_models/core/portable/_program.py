"""A method of a portable class, with all that it calls, as a compiled library."""

from __future__ import annotations

import ctypes
import sys
from collections.abc import Callable
from enum import EnumMeta
from functools import cached_property
from pathlib import Path
from types import FunctionType, ModuleType

from ..kernels import Build
from ._expressions import Value, identifier
from ._fields import fields, reachable
from ._statements import Method, c_type, result_of

_FOLDER = Path(__file__).parent
_RUNTIME = _FOLDER / "runtime.h"


class Program:
    """The method ``name`` of ``cls`` takes no arguments and returns an integer."""

    def __init__(self, cls: type, name: str) -> None:
        self._cls, self._name = cls, name
        self._function: Callable[[int], int] | None = None

    @property
    def possible(self) -> bool:
        """Until it has turned out that there is no source, or no compiler that works."""
        return self._build is not None and not self._build.hopeless

    def function(self, start: bool, wait: bool) -> Callable[[int], int] | None:
        """Of the address of the object's struct, once that has been compiled."""
        if self._function is None and self._build and (found := self._build.library(start, wait)):
            found.entry.argtypes, found.entry.restype = [ctypes.c_void_p], ctypes.c_int64
            self._function = found.entry
        return self._function

    @cached_property
    def _build(self) -> Build | None:
        """Known by the text that it is translated from, so a cached one needs no translating."""
        modules = {
            sys.modules[base.__module__]
            for cls in reachable(self._cls)
            for base in cls.__mro__[:-1]
        }
        try:
            texts = [path.read_text(encoding="utf-8") for path in (*_FOLDER.glob("*.py"), _RUNTIME)]
            texts += map(_text_and_constants, modules)
        except OSError:  # a frozen application has no source
            return None
        identity = "".join([self._cls.__name__, self._name, *sorted(texts)])
        return Build(identity, lambda: {"program.c": self.source()})

    def source(self) -> str:
        wanted: dict[str, tuple[type, FunctionType]] = {}

        def method(cls: type, function: FunctionType) -> Value:
            name = f"{cls.__name__}_{identifier(function.__name__)}"
            wanted[name] = cls, function
            return Value(name, result_of(function))

        entry = method(self._cls, getattr(self._cls, self._name)).code
        methods: list[Method] = []
        while len(methods) < len(wanted):
            methods.append(Method(*list(wanted.values())[len(methods)], method))
        classes = reachable(self._cls)
        parts = [
            _RUNTIME.read_text(encoding="utf-8"),
            *(f"RECORD({cls.__name__})" for cls in classes),
            *map(_struct, classes),
            *(f"{found.heading};" for found in methods),
            *(f"{found.heading}\n{found.body}" for found in methods),
            f"int64_t entry({c_type(self._cls)}self) {{ return {entry}(self); }}\n",
        ]
        return "\n".join(parts)


def _text_and_constants(module: ModuleType) -> str:
    """The constants may have been imported from elsewhere."""
    text = Path(module.__file__ or "").read_bytes().decode(errors="replace")
    values = vars(module).items()
    numbers = [(name, value) for name, value in values if isinstance(value, (int, float))]
    members: list[object] = [
        list(value.__members__.items()) for _, value in values if isinstance(value, EnumMeta)
    ]
    return f"{text}{numbers}{members}"


def _struct(cls: type) -> str:
    members = [f"    {c_type(kind)} {identifier(name)};" for name, kind in fields(cls).items()]
    return "\n".join([f"struct {cls.__name__} {{", *members, "};"])
