"""The saltus command."""

import runpy
import shutil
import sys
from pathlib import Path

import pytest

from examples import STUDIES, main
from tests.cases import DATA


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_list(capsys):
    assert main(["list"]) == 0
    assert tuple(line.split()[0] for line in capsys.readouterr().out.splitlines()) == STUDIES


def test_run_writes_into_the_folder(capsys):
    assert main(["run", "sensitivity", "--out", "a/b", "--show"]) == 0
    printed = capsys.readouterr()
    assert Path("a/b/sensitivity.png").exists() and "second order" in printed.out
    assert "no display" in printed.err


def test_a_copy_runs_and_is_never_overwritten(capsys):
    assert main(["copy", "sensitivity"]) == 0
    runpy.run_path("sensitivity.py", run_name="__main__")
    Path("sensitivity.py").write_text("mine")
    assert main(["copy", "sensitivity"]) == 1
    assert Path("sensitivity.png").exists() and Path("sensitivity.py").read_text() == "mine"
    assert "left as it is" in capsys.readouterr().err


def test_a_copy_brings_what_it_imports_and_does_without_mujoco(capsys, monkeypatch):
    assert main(["copy", "quadruped-jump"]) == 0
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.setitem(sys.modules, "mujoco", None)
    assert runpy.run_path("quadruped_jump.py")["import_mujoco"]() is None
    assert 'pip install ".[mujoco]"' in capsys.readouterr().out
    shared = Path(sys.modules.pop("_quadruped_in_mujoco").__file__)
    shared.write_text("mine")
    Path("quadruped_jump.py").unlink()
    assert main(["copy", "quadruped-jump"]) == 0
    assert shared.parent == Path.cwd() and shared.read_text() == "mine"


def test_show_needs_no_model():
    shutil.copy(DATA / "ball_v1.npz", "run.npz")
    Path("run.csv").write_text("Time (s);height (m)\n0;1,5\n1;0,5\n")
    assert main(["show", "run.npz"]) == main(["show", "run.csv", "--out", "a.pdf"]) == 0
    assert Path("run.npz.png").exists() and Path("a.pdf").exists()
    assert main(["show", "run.npz"]) == 1


def test_mistakes_get_one_line(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "mujoco", None)
    Path("file").write_text("not a table")
    for arguments, words in [
        (["show", "missing.csv"], "Cannot read"),
        (["show", "file"], "no header"),
        (["run", "juggling", "--out", "file"], "exists"),
        (["run", "mujoco"], 'pip install ".[mujoco]"'),
    ]:
        assert main(arguments) == 1
        (line,) = capsys.readouterr().err.splitlines()
        assert words in line
    with pytest.raises(SystemExit):
        main(["run", "jugling"])
    assert "did you mean juggling?" in capsys.readouterr().err
