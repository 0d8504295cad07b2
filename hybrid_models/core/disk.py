"""Reading a whole file within a limit, and writing a table."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable, Sequence

from ..errors import FileAccessError, FileFormatError
from .checks import FilePath, as_path
from .saving import replacing

_RUNS_IN_A_SPREADSHEET = ("=", "+", "-", "@", "\t", "\r", "'")


def read_bytes(path: FilePath, most: int, count: int = -1) -> bytes:
    """The whole file, or its first ``count`` bytes. One of more than ``most`` is refused."""
    try:
        source = as_path(path)
        if source.exists() and not source.is_file():  # a pipe would never answer
            raise OSError(None, "it is not a regular file")
        if (size := source.stat().st_size) > most:
            raise FileFormatError(
                f"{path} has {size / 2**20:,.0f} MiB, above the limit of {most >> 20:,} MiB."
            )
        with source.open("rb") as file:
            return file.read(count)
    except OSError as error:
        raise FileAccessError(f"Cannot read {path}: {error.strerror}.") from None


def write_csv(path: FilePath, rows: Iterable[Sequence[object]]) -> None:
    """Numbers are written exactly; text that a spreadsheet would run gets an apostrophe."""

    def cell(value: object) -> object:
        risky = isinstance(value, str) and (value[:1] + value.lstrip()[:1]).endswith(
            _RUNS_IN_A_SPREADSHEET
        )
        return f"'{value}" if risky else value

    with replacing(path) as file:
        text = io.TextIOWrapper(file, "utf-8", newline="")
        csv.writer(text).writerows([cell(value) for value in row] for row in rows)
        text.detach()
