"""A CasADi function run by a compiled interpreter, each instruction on several points at once.

That is about as fast as compiling the function itself, which for a robot takes many seconds. The
interpreter, in ``batches.c``, is compiled once for all models.
"""

from __future__ import annotations

import ctypes
import re
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ._compilation import Build
from ._compiler import cache_folder, compile_policy
from ._listing import Listing

LANES = 16
_COPIES = ca.OP_INPUT, ca.OP_OUTPUT, ca.OP_CONST
_SAME_AS = {ca.OP_TWICE: ca.OP_ADD, ca.OP_SQ: ca.OP_MUL, ca.OP_CONSTPOW: ca.OP_POW}
_SAME_AS |= dict.fromkeys(_COPIES, ca.OP_ASSIGN)


@cache
def _source() -> tuple[str, frozenset[int]]:
    """With the codes of the operations that it has."""
    text = Path(__file__).with_name("batches.c").read_text(encoding="utf-8")
    codes = {name: getattr(ca, name) for name in re.findall(r"\((OP_\w+),", text)}
    head = "".join(f"#define {name} {n}\n" for name, n in {**codes, "LANES": LANES}.items())
    return head + text, frozenset(codes.values())


@cache
def _build(_: Path) -> Build:
    return Build(_source()[0], lambda: {"batches.c": _source()[0]})


@cache
def _typed(library_path: str) -> ctypes.CDLL:
    library, number, address = ctypes.CDLL(library_path), ctypes.c_int64, ctypes.c_void_p
    library.evaluate.argtypes = [number, number, address, address] * 2
    library.solve.argtypes = [number] * 4 + [address] * 4
    library.evaluate.restype = library.solve.restype = None
    return library


def batch_library(build: bool) -> ctypes.CDLL | None:
    """From the cache, built first if ``build``; None where that is not possible."""
    if compile_policy() == "never":
        return None
    library = _build(cache_folder()).library(start=build, wait=True)
    return None if library is None else _typed(library._name)  # noqa: SLF001


def fits_lanes(listing: Listing) -> bool:
    return {_SAME_AS.get(code, code) for code in set(listing.codes)} <= _source()[1]


class Lanes:
    """Its work space has the inputs, the outputs, the constants and then CasADi's work vector."""

    def __init__(self, listing: Listing, library: ctypes.CDLL) -> None:
        self._evaluate, self._inputs = library.evaluate, listing.inputs
        self._sizes = np.array(listing.sizes, dtype=np.int64)
        self._constants, self._first_constant = np.array(listing.constants), sum(listing.sizes)
        self._places = self._first_constant + len(listing.constants) + listing.work
        places = (np.reshape(listing.operands, (-1, 3)) - listing.work) % self._places
        codes = np.arange(max(listing.codes, default=0) + 1)
        codes = np.array([_SAME_AS.get(code, code) for code in codes.tolist()])[listing.codes]
        self._instructions = np.column_stack([codes, LANES * places]).astype(np.int32)

    def __call__(self, count: int, arguments: Sequence[ArrayLike]) -> list[Array]:
        """The outputs, a row per point. An argument has a row per point, or is shared."""
        arrays = [np.empty((count, size)) for size in self._sizes.tolist()]
        for number, target in enumerate(arrays[: self._inputs]):
            target[:] = arguments[number] if number < len(arguments) else 0.0
        room = np.empty(LANES * (self._places + 1))
        work = room[-room.ctypes.data % 64 // 8 :][: LANES * self._places]  # on a cache line
        work.reshape(-1, LANES)[self._first_constant :][: len(self._constants)].T[:] = (
            self._constants
        )
        addresses = np.array([array.ctypes.data for array in arrays], dtype=np.uintp)
        program = len(self._instructions), self._instructions.ctypes.data, work.ctypes.data
        shapes = self._inputs, len(arrays), self._sizes.ctypes.data
        self._evaluate(count, *program, *shapes, addresses.ctypes.data)
        return arrays[self._inputs :]
