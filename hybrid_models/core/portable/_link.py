"""Python objects as C sees them. Arrays are shared, and scalars are copied to and fro."""

from __future__ import annotations

import ctypes
import struct
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from operator import attrgetter
from typing import NamedTuple

from ..arrays import Array
from ._calls import UNUSED, Call, Entry
from ._fields import SCALARS, Called, Kind, ListOf, Numbers, fields, portable_base

_CODES: dict[Kind, str] = {float: "d", int: "q", bool: "?"}
_Memory = ctypes.Array[ctypes.c_int64]
_first_byte: Callable[..., ctypes.c_char] = ctypes.c_char.from_buffer


class _Layout(NamedTuple):
    names: tuple[str, ...]  # of the scalars
    read: Callable[[object], tuple[float, ...]]
    scalars: struct.Struct
    offsets: dict[str, int]
    references: list[tuple[str, Kind]]
    whole: struct.Struct


@cache
def _layout(cls: type) -> _Layout:
    kinds = fields(cls)
    names = tuple(name for name, kind in kinds.items() if kind in SCALARS)
    references = list(kinds.items())[len(names) :]
    codes = "".join(_CODES[kinds[name]] for name in names)
    pointers = "".join("Pq" if _has_length(kind) else "P" for _, kind in references)

    def few(record: object) -> tuple[float, ...]:
        return tuple(getattr(record, name) for name in names)

    read = attrgetter(*names) if len(names) > 1 else few
    offsets = {name: struct.calcsize(f"{codes[:k]}0{codes[k]}") for k, name in enumerate(names)}
    scalars, whole = struct.Struct(codes), struct.Struct(codes + pointers)
    return _Layout(names, read, scalars, offsets, references, whole)


def _has_length(kind: Kind) -> bool:
    return kind is Numbers or isinstance(kind, ListOf)


def _address(array: Array) -> int:
    """Much quicker than ``array.ctypes``, and it refuses an array that is not contiguous."""
    return ctypes.addressof(_first_byte(array)) if array.size else 0


def _memory(size: int) -> _Memory:
    return (ctypes.c_int64 * (size // 8 + 1))()


class Link:
    """A struct for each portable object that has been attached. Its calls go to ``entries``."""

    def __init__(self, entries: Mapping[Call, Entry]) -> None:
        self._structs: dict[object, tuple[_Memory, _Layout]] = {}
        self._kept: list[_Memory] = []
        self._entries = entries

    def attach(self, record: object) -> int:
        """Point its struct at its present arrays and objects, and give the struct's address.
        Objects that it refers to are attached too, if they are new."""
        layout = _layout(portable_base(type(record)))
        if record not in self._structs:
            self._structs[record] = _memory(layout.whole.size), layout
        memory = self._structs[record][0]
        pointers: list[int] = []
        for name, kind in layout.references:
            value = getattr(record, name)
            if kind is Numbers:
                pointers += _address(value), value.size
            elif kind is Called:
                pointers.append(0 if value is UNUSED else self._call(value))
            elif isinstance(kind, ListOf):
                pointers += self._list(value), len(value)
            else:
                pointers.append(self._known(value))
        layout.whole.pack_into(memory, 0, *layout.read(record), *pointers)
        return ctypes.addressof(memory)

    def include(self, other: Link) -> None:
        """Use its structs, which last as long as it does."""
        self._structs |= other._structs

    def _known(self, record: object) -> int:
        known = self._structs.get(record)
        return self.attach(record) if known is None else ctypes.addressof(known[0])

    def _list(self, records: Sequence[object]) -> int:
        self._kept.append(memory := _memory(8 * len(records)))
        struct.pack_into(f"{len(records)}P", memory, 0, *map(self._known, records))
        return ctypes.addressof(memory)

    def _call(self, call: Call) -> int:
        """The struct, and behind it the four arrays that it points to."""
        entry = self._entries[call]
        self._kept.append(memory := _memory(8 * (5 + sum(entry[1:]))))
        inputs = (start := ctypes.addressof(memory)) + 8 * 5
        outputs = inputs + 8 * entry.inputs
        integers = outputs + 8 * entry.outputs
        numbers = integers + 8 * entry.integers
        struct.pack_into("5P", memory, 0, entry.address, inputs, outputs, integers, numbers)
        for place, arrays in ((inputs, call.inputs), (outputs, call.outputs)):
            struct.pack_into(f"{len(arrays)}P", memory, place - start, *map(_address, arrays))
        return start

    def number(self, record: object, name: str) -> ctypes.c_double:
        """A ``float`` field where C has it."""
        memory, layout = self._structs[record]
        return ctypes.c_double.from_buffer(memory, layout.offsets[name])

    def push(self, records: Iterable[object]) -> None:
        """Copy their scalars to C."""
        for record in records:
            memory, layout = self._structs[record]
            layout.scalars.pack_into(memory, 0, *layout.read(record))

    def pull(self, records: Iterable[object]) -> None:
        for record in records:
            memory, layout = self._structs[record]
            vars(record).update(zip(layout.names, layout.scalars.unpack_from(memory)))
