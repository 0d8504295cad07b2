"""A file stays what it is when it is saved over, and whole when that fails."""

import errno
import os
import shutil
import stat
import sys
import tempfile
import threading
from pathlib import Path

import pytest

import hybrid_models as hm
from hybrid_models.core import saving

posix = pytest.mark.skipif(os.name != "posix", reason="needs modes, links and pipes")
is_root = hasattr(os, "geteuid") and os.geteuid() == 0
NOBODY = 65534


def save(path, content=b"new"):
    with saving.replacing(path) as file:
        file.write(content)


def failing(number):
    def fail(*_, **__):
        raise OSError(number, os.strerror(number))

    return fail


@pytest.fixture
def old(tmp_path):
    (tmp_path / "old").write_bytes(b"the old content")
    return tmp_path / "old"


@pytest.fixture
def users_folder():
    """Root may write anything, so it becomes another user for the test."""
    if is_root:
        os.seteuid(NOBODY)
    try:
        with tempfile.TemporaryDirectory() as folder:
            yield Path(folder)
    finally:
        if is_root:
            os.seteuid(0)


@posix
def test_a_new_file_is_made_as_open_makes_it(old):
    save(old.with_name("new"))
    assert old.with_name("new").stat().st_mode == old.stat().st_mode


@posix
@pytest.mark.parametrize("mode", [0o600, 0o666, 0o751])
def test_the_mode_stays_and_the_draft_is_private(old, mode):
    old.chmod(mode)
    with saving.replacing(old) as file:
        assert os.fstat(file.fileno()).st_mode & 0o077 == 0
    assert stat.S_IMODE(old.stat().st_mode) == mode


@pytest.mark.skipif(not is_root, reason="only root can give a file away")
@pytest.mark.parametrize("may_give_away", [True, False])
def test_owner_and_group_stay(old, may_give_away, monkeypatch):
    os.chown(old, 1234, 5678)
    if not may_give_away:
        monkeypatch.setattr(os, "chown", failing(errno.EPERM))
    save(old)
    assert (old.stat().st_uid, old.stat().st_gid, old.read_bytes()) == (1234, 5678, b"new")


def test_extended_attributes_stay(old):
    try:
        os.setxattr(old, "user.rig", b"left")
    except (AttributeError, OSError):
        pytest.skip("no extended attributes here")
    save(old)
    assert os.getxattr(old, "user.rig") == b"left"


@posix
def test_links_stay(old):
    hard, soft, dangling, loop = map(old.with_name, ("hard", "soft", "dangling", "loop"))
    os.link(old, hard)
    for link, name in ((soft, "old"), (dangling, "later"), (loop, "loop")):
        link.symlink_to(name)
    save(soft)
    save(dangling)
    assert hard.read_bytes() == old.with_name("later").read_bytes() == b"new"
    with pytest.raises(hm.FileAccessError, match="symbolic links"):
        save(loop)
    assert soft.is_symlink() and dangling.is_symlink() and loop.is_symlink()


@posix
def test_a_pipe_gets_everything_or_is_refused(tmp_path, monkeypatch):
    pipe, content, received = tmp_path / "pipe", bytes(2**20), []
    os.mkfifo(pipe)
    late_reader = threading.Timer(0.05, lambda: received.append(pipe.read_bytes()))
    late_reader.start()
    save(pipe, content)
    late_reader.join()
    monkeypatch.setattr(saving, "_READER_PATIENCE", 0.0)
    with pytest.raises(hm.FileAccessError, match="no program reads"):
        save(pipe)
    assert pipe.is_fifo() and received == [content]


@posix
def test_a_terminal_and_an_open_stream_are_written_to(old):
    ours, theirs = os.openpty()
    save(os.ttyname(theirs))
    assert os.read(ours, 9) == b"new"
    os.close(ours)
    os.close(theirs)
    with old.open("r+b") as stream:
        save(f"/dev/fd/{stream.fileno()}")
        stream.seek(0)
        assert stream.read(3) == b"new" and os.path.samestat(os.fstat(stream.fileno()), old.stat())


@posix
def test_the_files_permission_decides_and_not_the_folders(users_folder):
    locked, free = users_folder / "locked", users_folder / "free"
    locked.touch(0o444)
    free.touch()
    with pytest.raises(hm.FileAccessError, match="Permission denied"):
        save(locked)
    users_folder.chmod(0o555)
    save(free)
    with pytest.raises(hm.FileAccessError, match="Permission denied"):
        save(users_folder / "another")
    assert (locked.read_bytes(), free.read_bytes()) == (b"", b"new")


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space"), KeyboardInterrupt()])
def test_a_failure_half_way_through_a_linked_file_is_undone(old, error, monkeypatch):
    os.link(old, old.with_name("hard"))
    copy = shutil.copyfileobj

    def copy_half(source, target):
        if source.peek().startswith(b"new"):
            target.write(source.read(30))
            raise error
        copy(source, target)

    monkeypatch.setattr(shutil, "copyfileobj", copy_half)
    with pytest.raises(type(error)):
        save(old, b"new" * 20)
    assert old.read_bytes() == b"the old content" and len(list(old.parent.iterdir())) == 2


@pytest.mark.parametrize("refusing", ["open", "replace"])
def test_a_file_that_another_program_holds_is_left_whole(old, refusing, monkeypatch):
    if refusing == "replace" and sys.platform != "linux":
        pytest.skip("a file is renamed over another only on Linux")
    with monkeypatch.context() as patch, pytest.raises(hm.FileAccessError, match="has it open"):
        patch.setattr(os, refusing, failing(errno.EACCES))
        save(old)
    assert old.read_bytes() == b"the old content" and list(old.parent.iterdir()) == [old]


def test_a_mounted_file_is_overwritten(old, monkeypatch):
    monkeypatch.setattr(os, "replace", failing(errno.EBUSY))
    save(old)
    assert old.read_bytes() == b"new" and list(old.parent.iterdir()) == [old]


def test_without_the_functions_that_windows_lacks_the_file_itself_is_kept(old, monkeypatch):
    for name in ("chown", "fchown", "fchmod", "listxattr", "getxattr", "O_NONBLOCK", "geteuid"):
        monkeypatch.delattr(os, name, raising=False)
    before = old.stat()
    save(old)
    save(old.with_name("new"))
    assert os.path.samestat(before, old.stat())
    assert [path.read_bytes() for path in old.parent.iterdir()] == [b"new", b"new"]


def test_what_is_no_file_is_refused(old):
    for path in (old.parent, old / "below", old.parent / "no" / "folder", "a\0b", "x" * 999):
        with pytest.raises(hm.HybridError):
            save(path)
    assert list(old.parent.iterdir()) == [old]
