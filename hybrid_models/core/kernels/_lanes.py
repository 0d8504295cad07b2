"""A CasADi function run by a compiled interpreter, each instruction on several points at once.

That is about as fast as compiling the function itself, which for a robot takes many seconds. The
interpreter, in ``batches.c``, is compiled once for all models.
"""

from __future__ import annotations

import ctypes
import re
import threading
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Indices
from ._compilation import Build
from ._compiler import cache_folder, compile_policy
from ._listing import Listing

LANES = 16
_COPIES = ca.OP_INPUT, ca.OP_CONST
_PRODUCTS, _SUMS = (ca.OP_MUL, ca.OP_SQ), (ca.OP_ADD, ca.OP_TWICE, ca.OP_SUB)
_ARITHMETIC = (*_PRODUCTS, *_SUMS, ca.OP_NEG, ca.OP_OUTPUT)
_NEGATED_PRODUCT, _NEGATED_TERM, _PLAIN = 1, 2, -4  # the parts of a code for ± a b ± c


@cache
def _source() -> tuple[str, frozenset[int]]:
    """With the codes of the operations that it has."""
    text = Path(__file__).with_name("batches.c").read_text(encoding="utf-8")
    codes = {name: getattr(ca, name) for name in re.findall(r"\((OP_\w+),", text)}
    head = "".join(f"#define {name} {n}\n" for name, n in {**codes, "LANES": LANES}.items())
    return head + text, frozenset(codes.values())


@cache
def _build(_: Path) -> Build:
    """One for each cache folder."""
    return Build(_source()[0], lambda: {"batches.c": _source()[0]})


_loaded: list[ctypes.CDLL] = []


def batch_library(build: bool) -> ctypes.CDLL | None:
    """From the cache, built first if ``build``; None where that is not possible."""
    if compile_policy() == "never":
        return None
    if not _loaded and (library := _build(cache_folder()).library(build, wait=True)) is not None:
        number, address = ctypes.c_int64, ctypes.c_void_p
        library.evaluate.argtypes = [number, number, address, address] * 2
        library.solve.argtypes = [number] * 5 + [address] * 4
        library.evaluate.restype = library.solve.restype = None
        _loaded.append(library)
    return _loaded[0] if _loaded else None


def fits_lanes(listing: Listing) -> bool:
    return set(listing.codes) <= {*_source()[1], *_COPIES, *_ARITHMETIC, ca.OP_CONSTPOW}


def aligned(size: int) -> Array:
    """Room for so many numbers, from the start of a cache line."""
    room = np.empty(size + 8)
    return room[-room.ctypes.data % 64 // 8 :][:size]


class Lanes:
    """Its work space has the inputs, the outputs, the constants and then CasADi's work vector."""

    def __init__(self, listing: Listing, library: ctypes.CDLL) -> None:
        self._evaluate, self._inputs, self._sizes = library.evaluate, listing.inputs, listing.sizes
        self._constants = [*listing.constants, 1.0, -0.0]
        self._first_constant = sum(listing.sizes)
        ends = self._first_constant + len(self._constants)
        self._places = ends + listing.work
        numbers = np.reshape(listing.operands, (-1, 3))
        places = np.where(numbers < listing.work, numbers + ends, numbers - listing.work)
        table = _instructions(np.array(listing.codes), places, one=ends - 2, zero=ends - 1)
        self._instructions = np.ascontiguousarray(table * [1, *[LANES] * 4], dtype=np.int32)
        self._local = threading.local()

    def __call__(self, count: int, arguments: Sequence[ArrayLike]) -> list[Array]:
        """The outputs, a row per point. An argument has a row per point, or is shared."""
        arrays = [np.empty((count, size)) for size in self._sizes]
        for number, target in enumerate(arrays[: self._inputs]):
            target[:] = arguments[number] if number < len(arguments) else 0.0
        if not hasattr(self._local, "work"):
            self._local.work = work = aligned(LANES * self._places)
            rows = work.reshape(-1, LANES)[self._first_constant :]
            rows[: len(self._constants)].T[:] = self._constants
        program = len(self._instructions), self._instructions.ctypes.data
        sizes = (ctypes.c_int64 * len(arrays))(*self._sizes)
        addresses = (ctypes.c_void_p * len(arrays))(*(array.ctypes.data for array in arrays))
        work_address = self._local.work.ctypes.data
        self._evaluate(count, *program, work_address, self._inputs, len(arrays), sizes, addresses)
        return arrays[self._inputs :]


def _instructions(codes: Indices, places: Indices, one: int, zero: int) -> Indices:
    """Rows of (code, a, b, c, result). Inputs and constants are read where they stand, and a
    product that only the next sum reads becomes a part of it. That rounds no differently."""
    count, (left, right, results) = len(codes), places.T
    steps = np.arange(count)
    order = np.argsort(writes := results * count + steps)
    is_copy = np.isin(codes, _COPIES)
    sources = [order[np.searchsorted(writes[order], p * count + steps) - 1] for p in (left, right)]
    left, right = (
        np.where(is_copy[source], left[source], own) for source, own in zip(sources, (left, right))
    )
    is_sum, is_product = np.isin(codes, _SUMS), np.isin(codes, _PRODUCTS)
    is_difference, is_arithmetic = codes == ca.OP_SUB, np.isin(codes, _ARITHMETIC)
    signs = _NEGATED_PRODUCT * (codes == ca.OP_NEG) + _NEGATED_TERM * is_difference
    table = np.column_stack(
        [
            np.where(
                is_arithmetic, _PLAIN + signs, np.where(codes == ca.OP_CONSTPOW, ca.OP_POW, codes)
            ),
            left,
            np.where(is_arithmetic & ~is_product, one, right),
            np.where(is_sum, right, zero),
            results,
        ]
    )
    readers = np.bincount(np.concatenate([source[~is_copy] for source in sources]), minlength=count)
    kept = np.flatnonzero(~is_copy)
    earlier, later = kept[:-1], kept[1:]
    may_join = is_product[earlier] & (readers[earlier] == 1) & is_sum[later]
    as_first, as_second = (later[may_join & (source[later] == earlier)] for source in sources)
    table[as_second, 0] = _PLAIN + _NEGATED_PRODUCT * is_difference[as_second]
    table[as_second, 3] = left[as_second]
    for joined, source in zip((as_first, as_second), sources):
        table[joined, 1:3], is_copy[source[joined]] = table[source[joined], 1:3], True
    return table[~is_copy]
