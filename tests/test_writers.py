"""Everything that writes a file keeps its permissions and links, and loses nothing on failure."""

import errno
import os
from functools import cache

import pytest

import hybrid_models as hm
import mpc
import ocp
from examples import main
from tests.cases import DATA
from tests.problems import slider_gains


@cache
def fall():
    return hm.simulate(hm.library.bouncing_ball(), [1, 0], (0, 0.04))


def campaign(**options):
    return mpc.campaign(mpc.LQR(slider_gains()), mpc.Scenario((0, 0.2)), 1, **options)


def show(path):
    if main(["show", str(DATA / "ball_v1.npz"), "--signals", "z", "--out", str(path)]):
        raise hm.FileAccessError("No space")


WRITERS = {
    "run.npz": lambda path: hm.save(fall(), path),
    "run.csv": lambda path: hm.save_csv(fall(), path),
    "run.gif": lambda path: hm.animate(fall(), path),
    "run.svg": show,
    "gains.npz": lambda path: ocp.save_gains(slider_gains(), path),
    "trials.csv": lambda path: campaign().save_csv(path),
    "checkpoint": lambda path: campaign(checkpoint=path),
    "tracker.c": lambda path: mpc.export_c(mpc.LQR(slider_gains()), path.parent, overwrite=True),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_private_file_with_two_names(name, tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    path, other = tmp_path / name, tmp_path / "other"
    path.touch(0o600)
    os.link(path, other)
    before = path.stat()
    with monkeypatch.context() as patch, pytest.raises(hm.FileAccessError, match="No space"):
        patch.setattr(os, "fsync", full_disk)
        WRITERS[name](path)
    assert set(tmp_path.iterdir()) == {path, other} and not path.read_bytes()
    WRITERS[name](path)
    assert path.stat().st_mode == before.st_mode and path.read_bytes() == other.read_bytes() != b""


@pytest.mark.parametrize("name", ["run.npz", "run.csv", "run.gif", "trials.csv", "checkpoint"])
def test_a_path_that_ends_as_a_folder_makes_no_file(name, tmp_path):
    with pytest.raises(hm.FileAccessError, match="folder's path"):
        WRITERS[name](f"{tmp_path / name}{os.sep}")
    assert not list(tmp_path.iterdir())


def test_an_export_writes_no_file_unless_it_can_write_all(tmp_path):
    (tmp_path / "tracker.h").write_bytes(b"old")
    (tmp_path / "tracker_main.c").mkdir()
    with pytest.raises(hm.FileAccessError, match=r"^Cannot write \S*main.c: it is a folder"):
        WRITERS["tracker.c"](tmp_path / "tracker.c")
    assert (tmp_path / "tracker.h").read_bytes() == b"old" and len(list(tmp_path.iterdir())) == 2
