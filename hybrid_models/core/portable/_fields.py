"""Which classes are portable, and the types of their fields."""

from __future__ import annotations

import sys
from collections.abc import Mapping, Sequence
from enum import IntEnum
from functools import cache
from typing import NamedTuple, TypeAlias, TypeVar

from ..arrays import Array


class ListOf(NamedTuple):
    item: type


class Numbers:
    """The type of an ``Array``, which must be contiguous. Portable code sees it as flat."""


class Called:
    """The type of a ``Call``."""


Kind: TypeAlias = type | ListOf
SCALARS = (float, int, bool)

_Class = TypeVar("_Class", bound=type)
_BY_NAME: dict[str, Kind] = {"float": float, "int": int, "bool": bool, "None": type(None)}
_BY_NAME |= {"Array": Numbers, "Call": Called}
_PORTABLE: set[type] = set()


def portable(cls: _Class) -> _Class:
    """The annotations in the class's body become the fields that C can see."""
    _PORTABLE.add(cls)
    return cls


def portable_base(cls: type) -> type:
    """The class that C takes an object for. What a plain subclass overrides is lost on it."""
    return cls if cls in _PORTABLE else portable_base(cls.__mro__[1])


def kind_of(annotation: str, scope: Mapping[str, object]) -> Kind:
    if annotation in _BY_NAME:
        return _BY_NAME[annotation]
    if annotation.startswith("list["):
        item = kind_of(annotation[5:-1], scope)
        assert isinstance(item, type)
        return ListOf(item)
    cls = scope[annotation]
    assert isinstance(cls, type)
    return int if issubclass(cls, IntEnum) else portable_base(cls)


@cache
def fields(cls: type) -> dict[str, Kind]:
    """In the order of the C struct, which begins with the scalars."""
    found: dict[str, Kind] = {}
    for base in reversed(cls.__mro__):
        if base in _PORTABLE:
            scope = vars(sys.modules[base.__module__])
            found |= {name: kind_of(text, scope) for name, text in base.__annotations__.items()}
    return dict(sorted(found.items(), key=lambda field: field[1] not in SCALARS))


def reachable(root: type) -> list[type]:
    """The portable classes that the fields of ``root`` lead to, with itself."""
    found = [root]
    for cls in found:
        for kind in fields(cls).values():
            target = kind.item if isinstance(kind, ListOf) else kind
            if target in _PORTABLE and target not in found:
                found.append(target)
    return found


def parts_of(record: object) -> list[object]:
    """A portable object, and all those that it holds."""
    found = [record]
    for part in found:
        for name, kind in fields(portable_base(type(part))).items():
            if isinstance(kind, ListOf):
                found += getattr(part, name)
            elif kind in _PORTABLE and getattr(part, name) not in found:
                found.append(getattr(part, name))
    return found


class Snapshot:
    """The scalars and the arrays of some portable objects, as they are now."""

    def __init__(self, records: Sequence[object]) -> None:
        self._scalars: list[tuple[object, str, float]] = []
        self._arrays: dict[int, tuple[Array, Array]] = {}
        for record in records:
            for name, kind in fields(portable_base(type(record))).items():
                value = getattr(record, name)
                if kind in SCALARS:
                    self._scalars.append((record, name, value))
                elif kind is Numbers and value.size:
                    self._arrays[id(value)] = value, value.copy()

    def restore(self) -> None:
        for record, name, value in self._scalars:
            setattr(record, name, value)
        for array, saved in self._arrays.values():
            array[...] = saved
