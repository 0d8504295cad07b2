"""Kernels as portable code calls them: through CasADi from Python, and directly from C."""

from __future__ import annotations

import ctypes
from collections.abc import Callable, Sequence
from typing import NamedTuple

import casadi as ca

from ..arrays import Array
from ..kernels import Build, Kernel, Native, can_be_c, generated_c, instructions
from ._fields import Called, fields, parts_of, portable_base


class Call:
    """A kernel tied to its arrays. Nothing is built until it is first ``run``."""

    def __init__(
        self, native: Callable[[], Native], inputs: Sequence[Array], outputs: Sequence[Array]
    ) -> None:
        self.native, self.inputs, self.outputs = native, inputs, outputs
        self._kernel: Kernel | None = None

    def run(self) -> None:
        self.charge(0)
        self.run()

    def charge(self, calls: int) -> None:
        """Account for runs from Python, and take up compiled code once they have paid for it."""
        native = self.native()
        native.charge(calls)
        if self._kernel is None or self._kernel.function is not native.function:
            self._kernel = Kernel(native.function, self.inputs, self.outputs)
            self.run = self._kernel.run  # type: ignore[method-assign]


def _no_kernel() -> Native:
    raise AssertionError("A call that was declared unused has been run.")


UNUSED = Call(_no_kernel, (), ())


def calls_of(record: object) -> list[Call]:
    """Those of a portable object, and of all that it holds."""
    return [
        call
        for part in parts_of(record)
        for name, kind in fields(portable_base(type(part))).items()
        if kind is Called and (call := getattr(part, name)) is not UNUSED
    ]


class Entry(NamedTuple):
    """A compiled kernel, and how much room CasADi's C interface wants for each of its arguments."""

    address: int
    inputs: int
    outputs: int
    integers: int
    numbers: int


class CompiledCalls:
    """The kernels of some calls as one library, which is built in the background."""

    def __init__(self, calls: Sequence[Call]) -> None:
        natives = [call.native() for call in calls]
        self._natives = list(dict.fromkeys(natives))
        self._places = list(map(self._natives.index, natives))
        functions = [native.symbolic for native in self._natives]
        self.largest = max(map(instructions, functions))
        self.entries: list[Entry] = []  # for the calls, or for others that are made alike
        self._build: Build | None = None
        self.possible = all(map(can_be_c, functions))
        if self.possible:
            identity = "".join(function.serialize() for function in functions) + ca.__version__
            self._build = Build(identity, self._sources)

    def ready(self, start: bool, wait: bool) -> bool:
        """Whether ``entries`` is filled. The compiler is started if ``start``."""
        if not self.entries and self._build and (library := self._build.library(start, wait)):
            self._library = library
            self.entries = list(map(self._entry, self._places))
        return bool(self.entries)

    def _sources(self) -> dict[str, str]:
        named = []
        for k, native in enumerate(self._natives):
            arguments = native.symbolic.sx_in()
            named.append(ca.Function(f"kernel{k}", arguments, native.symbolic.call(arguments)))
        return generated_c(named)

    def _entry(self, k: int) -> Entry:
        sizes = [ctypes.c_longlong() for _ in range(4)]
        self._library[f"kernel{k}_work"](*map(ctypes.byref, sizes))
        address = ctypes.cast(self._library[f"kernel{k}"], ctypes.c_void_p).value
        assert address is not None
        return Entry(address, *(size.value for size in sizes))
