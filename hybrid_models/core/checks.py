"""Turn users' numbers into float64 arrays, or say what is wrong with them."""

from __future__ import annotations

import difflib
import importlib
import math
import operator
import os
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from types import ModuleType
from typing import TypeVar

import casadi as ca
import numpy as np

from ..errors import ArgumentError, ArgumentTypeError, MissingExtraError, UnknownNameError
from .arrays import Array

FilePath = str | os.PathLike[str]
K = TypeVar("K")
T = TypeVar("T")

MOST_NUMBERS = 250_000_000  # in one array: 2 GB


def as_array(value: object, what: str) -> Array:
    """A float64 copy of ``value``, which may hold NaN."""
    if isinstance(value, range):  # it takes no memory yet
        length = (value.stop - value.start) // value.step
        check_size(length, MOST_NUMBERS, f"The length of {what}", "Give fewer values.")
    try:
        if isinstance(value, (ca.SX, ca.MX)) and not value.is_constant():
            raise TypeError
        raw = np.asarray(value.full() if hasattr(value, "full") else value)
        if value is None or raw.dtype.kind in "cSU":
            raise TypeError
        return np.array(raw, dtype=float)
    except Exception:  # CasADi raises a bare Exception for symbols inside a list
        raise ArgumentTypeError(f"{what} must be real numbers, not {value!r:.80}.") from None


def as_vector(value: object, names: Sequence[str], what: str) -> Array:
    """A finite vector with one entry per name."""
    vector = as_array(value, what)
    if vector.size != len(names) or sum(size > 1 for size in vector.shape) > 1:
        found = f"shape {vector.shape}" if vector.ndim > 1 else str(vector.size)
        raise ArgumentError(
            f"{what} needs {len(names)} values ({', '.join(names)}), but has {found}."
        )
    vector = vector.reshape(-1)
    if not np.isfinite(vector).all():
        raise ArgumentError(f"{what} must be finite, but {non_finite(vector, names)}.")
    return vector


def non_finite(vector: Array, names: Sequence[str]) -> str:
    """Words for the entries that are NaN or infinite."""
    return " and ".join(f"{n} is {v}" for n, v in zip(names, vector) if not math.isfinite(v))


def as_number(value: object, what: str) -> float:
    array = as_array(value, what)
    if array.size != 1 or not np.isfinite(array).all():
        raise ArgumentError(f"{what} must be one finite number, not {value!r:.80}.")
    return float(array.reshape(-1)[0])


def as_positive(value: object, what: str, or_zero: bool = False) -> float:
    number = as_number(value, what)
    if number < 0 or (number == 0 and not or_zero):
        raise ArgumentError(f"{what} must be positive{' or zero' * or_zero}, not {number:g}.")
    return number


def as_count(value: object, what: str, least: int = 1, most: float = math.inf) -> int:
    try:
        count = operator.index(value)  # type: ignore[arg-type]
    except TypeError:
        raise ArgumentTypeError(f"{what} must be a whole number, not {value!r:.80}.") from None
    if count < least:
        raise ArgumentError(f"{what} must be at least {least}, not {_briefly(count)}.")
    check_size(count, most, what)
    return count


def check_size(size: float, most: float, what: str, advice: str = "") -> None:
    """Refuse a size above its limit, or one that has overflowed."""
    if not size <= most:
        raise ArgumentError(
            f"{what} is {_briefly(size)}, above the limit of {_briefly(most)}. {advice}".strip()
        )


def _briefly(size: float) -> str:
    # An int may be too large for a float.
    return f"{size:,.0f}" if abs(size) < 1e15 else f"{Decimal(size):.3g}"


def as_times(value: object) -> Array:
    """One finite time, or a 1-D array of them."""
    times = as_array(value, "t")
    if times.ndim > 1 or not np.isfinite(times).all():
        raise ArgumentError(f"t must be a finite time or a 1-D array of them, not {value!r:.80}.")
    return times


def as_instance(value: object, kind: type[T], what: str, hint: str = "") -> T:
    if not isinstance(value, kind):
        raise ArgumentTypeError(
            f"{what} must be a {kind.__name__}, not a {type(value).__name__}. {hint}".strip()
        )
    return value


def as_mapping(value: Mapping[K, T] | None, what: str) -> Mapping[K, T]:
    """The mapping, or an empty one for None."""
    return as_instance(value or {}, Mapping, what)  # type: ignore[type-abstract]


def as_list(values: object, kind: type[T], what: str) -> list[T]:
    """A list of ``kind``, from a sequence of them or from a single one."""
    items = list(values) if isinstance(values, (list, tuple)) else [values]
    return [as_instance(item, kind, f"Each of {what}") for item in items]


def as_choice(value: object, choices: Sequence[str], what: str) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ArgumentError(f"{what} must be {' or '.join(map(repr, choices))}, not {value!r}.")
    return value


def unknown_name(kind: str, name: object, known: Iterable[str]) -> UnknownNameError:
    names = list(dict.fromkeys(known))
    close = difflib.get_close_matches(str(name), names, 1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return UnknownNameError(
        f"There is no {kind} named {name!r}.{hint} Known: {', '.join(names) or 'none'}."
    )


def as_path(value: object, what: str = "path") -> Path:
    if not isinstance(value, (str, os.PathLike)):
        raise ArgumentTypeError(f"{what} must be a file's path, not a {type(value).__name__}.")
    if "\0" in str(value):
        raise ArgumentError(f"{what} has a null character in it: {str(value)!r:.80}.")
    return Path(value)


def import_extra(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"This needs the {extra!r} extra ({error}). In the Saltus checkout, run: "
            f'pip install ".[{extra}]"'
        ) from error
