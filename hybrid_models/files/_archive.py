"""The container of saved files: one .npz with a version, a JSON header and all numbers in a row.

In the header an array stands as ``{"at": offset, "shape": [...]}``. docs/files.md has the details.
"""

from __future__ import annotations

import contextlib
import io
import json
import math
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np

from ..core.arrays import Array
from ..core.checks import FilePath, as_path
from ..core.disk import read_bytes
from ..core.saving import replacing
from ..errors import ArgumentError, FileFormatError, HybridError

Record: TypeAlias = dict[str, Any]  # a JSON object with arrays in it, not yet checked

FORMAT_VERSION = 1
MOST_ARCHIVE_BYTES = 2**30
_MOST_HEADER_BYTES = 2**27
_MEMBERS = {"saltus_format": "<i8", "header": "|u1", "numbers": "<f8"}


def write_archive(path: FilePath, content: Record) -> None:
    if as_path(path).suffix.lower() == ".csv":
        raise ArgumentError(f"This writes an .npz archive, not {path}. hm.save_csv writes CSV.")
    arrays: list[Array] = [np.empty(0)]
    size = 0

    def place(value: Array | np.generic) -> object:
        nonlocal size
        if isinstance(value, np.generic):
            return value.item()
        arrays.append(np.ravel(value))
        size += value.size
        return {"at": size - value.size, "shape": value.shape}

    header = json.dumps(content, default=place).encode()
    if 8 * size + len(header) > MOST_ARCHIVE_BYTES - 4096 or len(header) > _MOST_HEADER_BYTES:
        raise FileFormatError(
            f"This is too large to save: the limit is {MOST_ARCHIVE_BYTES >> 20} MiB."
        )
    with replacing(path) as file:
        np.savez(
            file,
            saltus_format=np.array([FORMAT_VERSION], "<i8"),
            header=np.frombuffer(header, np.uint8),
            numbers=np.concatenate(arrays).astype("<f8"),
        )


@contextlib.contextmanager
def open_archive(path: FilePath) -> Iterator[Record]:
    """The content. Whatever goes wrong in making sense of it is reported as damage."""
    raw = read_bytes(path, MOST_ARCHIVE_BYTES)
    if not raw.startswith(b"PK"):
        raise FileFormatError(f"{path} is not a file saved by Saltus; hm.load_csv reads CSV.")
    try:
        yield _content(raw, path)
    except HybridError:
        raise
    except (
        *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError),
        *(ValueError, TypeError, LookupError, AttributeError, OverflowError),
    ) as error:
        raise FileFormatError(f"{path} is truncated or damaged ({error}).") from None


def _content(raw: bytes, path: FilePath) -> Record:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if "saltus_format.npy" not in archive.namelist():
            raise FileFormatError(f"{path} is an archive, but was not saved by Saltus.")
        unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > MOST_ARCHIVE_BYTES:
            raise FileFormatError(f"{path} unpacks to more than the limit of 1 GiB.")
        version = int(_member(archive, "saltus_format")[0])
        if version > FORMAT_VERSION:
            raise FileFormatError(
                f"{path} has format version {version}, but this Saltus reads up to "
                f"{FORMAT_VERSION}. Upgrade Saltus."
            )
        header, numbers = _member(archive, "header"), _member(archive, "numbers")
    if len(header) > _MOST_HEADER_BYTES or version < 1:
        raise ValueError("its header is not valid")

    def restore(entry: Record) -> Record | Array:
        if entry.keys() != {"at", "shape"} or not isinstance(entry["shape"], list):
            return entry
        return numbers[entry["at"] :][: math.prod(entry["shape"])].reshape(entry["shape"])

    return json.loads(header.tobytes(), object_hook=restore)


def _member(archive: zipfile.ZipFile, name: str) -> Array:
    """Not by ``numpy.load``, which trusts the size that a file claims for its array."""
    stream = io.BytesIO(archive.read(f"{name}.npy"))
    np.lib.format.read_magic(stream)
    shape, _, kind = np.lib.format.read_array_header_1_0(stream)
    if kind != np.dtype(_MEMBERS[name]):
        raise ValueError(f"{name} has the wrong type")
    return np.frombuffer(stream.getbuffer()[stream.tell() :], kind).reshape(shape)


def with_shape(array: Array, *shape: int | None) -> Array:
    """The array, if it has that shape; None stands for any length."""
    if array.ndim != len(shape) or any(n not in (None, m) for n, m in zip(shape, array.shape)):
        raise ValueError(f"an array has shape {array.shape}")
    return array
