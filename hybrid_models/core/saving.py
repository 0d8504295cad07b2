"""Writing a file so that it stays what it is, and so that a failure leaves what was there.

The content is first completed elsewhere. How it then gets to its place depends on what is there:

    nothing                          the finished file is renamed
    a file                           the same, once that has its owner, mode and attributes
    a file that cannot be imitated   it is overwritten, and restored if that fails
    a pipe or a device               the content is sent to it
"""

from __future__ import annotations

import contextlib
import errno
import os
import shutil
import stat
import tempfile
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from ..errors import FileAccessError
from .checks import FilePath, as_path

_READER_PATIENCE = 5.0  # seconds; open() would wait for ever on a pipe that nobody reads
_OPEN_STREAMS = ("/dev/stdout", "/dev/stderr", "/dev/fd/", "/proc/")  # even if led into a file
_IN_USE = " If another program has it open, close it there; or give another path."


@contextlib.contextmanager
def replacing(path: FilePath) -> Iterator[IO[bytes]]:
    """A file whose content takes the place of that of ``path`` only once it is complete."""
    given = as_path(path)
    try:
        if os.path.basename(path) in ("", "."):  # Path drops such an ending
            raise OSError(errno.EISDIR, "it is a folder's path; add a file's name")
        try:
            old = given.stat()
        except FileNotFoundError:
            old = None
        if old and (not stat.S_ISREG(old.st_mode) or str(given).startswith(_OPEN_STREAMS)):
            writer = _sending(given, old)
        else:
            writer = _storing(Path(os.path.realpath(given)), old)
        with writer as file:
            yield file
    except FileAccessError:  # of another file that is written along with this one
        raise
    except OSError as error:
        advice = _IN_USE * isinstance(error, PermissionError)
        raise FileAccessError(f"Cannot write {path}: {error.strerror or error}.{advice}") from None


@contextlib.contextmanager
def _storing(target: Path, old: os.stat_result | None) -> Iterator[IO[bytes]]:
    if old is not None:
        os.close(os.open(target, os.O_WRONLY))  # a rename would not ask whether that is allowed
    scratch = target.parent / f".{uuid.uuid4().hex}.part"
    try:
        with _draft(scratch, over_a_file=old is not None) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
            if old is not None and not _imitate(target, old, scratch):
                _overwrite(target, file)
                return
        try:
            os.replace(scratch, target)
        except OSError as error:
            if error.errno != errno.EBUSY:  # a file that is mounted by itself, as in a container
                raise
            with scratch.open("rb") as file:
                _overwrite(target, file)
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


def _draft(scratch: Path, over_a_file: bool) -> IO[bytes]:
    mode = 0o600 if over_a_file else 0o666  # what is private must not be readable meanwhile
    try:
        return open(scratch, "x+b", opener=lambda name, flags: os.open(name, flags, mode))
    except OSError:
        if not over_a_file:
            raise
        return tempfile.TemporaryFile()  # a file may be writable where its folder is not


def _imitate(target: Path, old: os.stat_result, scratch: Path) -> bool:
    """Give ``scratch`` all that ``target`` has besides its content, and say if that worked."""
    # Python reaches access control lists only on Linux, where they are extended attributes.
    if old.st_nlink > 1 or not (hasattr(os, "listxattr") and hasattr(os, "chown")):
        return False
    try:
        wanted, present = _attributes(target), _attributes(scratch)
        for name in present.keys() - wanted.keys():
            os.removexattr(scratch, name)
        for name, value in wanted.items() - present.items():
            os.setxattr(scratch, name, value)
        os.chown(scratch, old.st_uid, old.st_gid)
        os.chmod(scratch, stat.S_IMODE(old.st_mode))
    except OSError:
        return False
    return True


def _attributes(path: Path) -> dict[str, bytes]:
    try:
        return {name: os.getxattr(path, name) for name in os.listxattr(path)}
    except OSError as error:
        if error.errno != errno.ENOTSUP:
            raise
        return {}


def _overwrite(target: Path, content: IO[bytes]) -> None:
    """The file is cut only at the end, so the room to restore it in is never given up."""

    def fill(source: IO[bytes]) -> None:
        source.seek(0)
        with target.open("r+b") as file:
            shutil.copyfileobj(source, file)
            file.truncate()
            os.fsync(file.fileno())

    with tempfile.TemporaryFile() as backup:
        with target.open("rb") as file:
            shutil.copyfileobj(file, backup)
        backup.flush()
        try:
            fill(content)
        except BaseException:
            fill(backup)
            raise


@contextlib.contextmanager
def _sending(target: Path, old: os.stat_result) -> Iterator[IO[bytes]]:
    if stat.S_ISDIR(old.st_mode):
        raise OSError(errno.EISDIR, "it is a folder")
    with tempfile.TemporaryFile() as file:
        yield file
        file.seek(0)
        waits = stat.S_ISFIFO(old.st_mode) and hasattr(os, "O_NONBLOCK")
        with open(target, "wb", opener=_open_pipe if waits else None) as stream:
            shutil.copyfileobj(file, stream)


def _open_pipe(name: str, flags: int) -> int:
    deadline = time.monotonic() + _READER_PATIENCE
    while True:
        try:
            descriptor = os.open(name, flags | os.O_NONBLOCK)
        except OSError as error:
            if error.errno != errno.ENXIO:
                raise
            if time.monotonic() > deadline:
                raise OSError(errno.ENXIO, "it is a pipe that no program reads") from None
            time.sleep(0.02)
        else:
            os.set_blocking(descriptor, True)
            return descriptor
