"""What Windows and macOS do differently, by Python's documentation: code pages and processes."""

import ast
import multiprocessing
import os
import subprocess
import sys
from pathlib import Path

import casadi as ca
import pytest

import hybrid_models as hm
import mpc
from tests.problems import slider_gains

ROOT = Path(__file__).parents[1]
SCENARIO = mpc.Scenario((0, 0.1))


def nodes(*folders):
    for path in (path for folder in folders for path in (ROOT / folder).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            yield f"{path.name}:{getattr(node, 'lineno', '')}", node


def called(node):
    function = getattr(node, "func", None)
    return getattr(function, "id", None) or getattr(function, "attr", None)


@pytest.mark.slow
def test_all_that_is_printed_is_ascii_and_all_text_files_have_an_encoding():
    for place, node in nodes("hybrid_models", "ocp", "mpc", "examples"):
        if isinstance(node, ast.Raise) or called(node) in ("print", "warn"):
            assert ast.unparse(node).isascii(), place
        if called(node) in ("read_text", "write_text"):
            assert "utf-8" in ast.unparse(node), place


def test_reprs_and_the_names_of_constraints_are_ascii():
    run = hm.simulate(hm.library.bouncing_ball(), [1, 0], (0, 3.5))
    many = ca.SX.sym("s", 30)
    with pytest.raises(hm.ArgumentError, match=r"f\(.*\.\.\.\)") as refusal:
        mpc.LQR(slider_gains(), [ca.sumsqr(many) == 1])
    estimator = mpc.EKF(run.system, [run.system["z"]], 0.1, [1, 0], 0.1)
    for shown in (run, hm.Reference(run), estimator, refusal.value):
        assert repr(shown).isascii()


@pytest.mark.slow
@pytest.mark.parametrize("study", ["billiard", "sensitivity"])
def test_a_study_runs_by_itself_with_its_output_in_ascii(study, tmp_path):
    environment = {**os.environ, "PYTHONIOENCODING": "ascii", "PYTHONPATH": str(ROOT)}
    script = ROOT / "examples" / f"{study}.py"
    assert subprocess.check_output([sys.executable, script], cwd=tmp_path, env=environment)


@pytest.mark.parametrize(
    ("platform", "workers", "started"),
    [("win32", None, 61), ("win32", 99, 61), ("darwin", None, 64)],
)
def test_the_size_of_the_pool_on_64_cores(platform, workers, started, monkeypatch):
    class Started(Exception):
        pass

    def pool(count, *_):
        raise Started(count)

    tracker = mpc.LQR(slider_gains())
    mpc.campaign(tracker, SCENARIO, 1)  # so that nothing is imported for another platform
    monkeypatch.setattr("mpc.campaigns._workers.ProcessPoolExecutor", pool)
    monkeypatch.delattr(os, "sched_getaffinity", raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(sys, "platform", platform)
    with pytest.raises(Started, match=f"^{started}$"):
        mpc.campaign(tracker, SCENARIO, 1000, workers=workers)


def test_a_daemon_runs_its_trials_itself(monkeypatch):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    assert len(mpc.campaign(mpc.LQR(slider_gains()), SCENARIO, 2, workers=2).trials) == 2


SCRIPT = """
import multiprocessing
import hybrid_models as hm, mpc, ocp

multiprocessing.set_start_method("spawn", force=True)
if {guard}:
    def thrust(t):
        return t

    run = hm.simulate(hm.library.bouncing_ball(), [1, 0], (0, 0.2), {control})
    tracker = mpc.LQR(ocp.jump_lqr(hm.Reference(run), 1, 1, dt=0.1))
    try:
        print(mpc.campaign(tracker, mpc.Scenario((0, 0.2)), 2, workers=2).rate().recovered)
    except hm.HybridError as error:
        print(error, error.campaign.trials)
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("guard", "control", "words"),
    [
        ("__name__ == '__main__'", "None", "2"),
        ("True", "None", "A worker process ended"),
        ("__name__ == '__main__'", "thrust", "A worker process cannot find a function"),
    ],
)
def test_workers_that_import_the_script(guard, control, words, tmp_path):
    script = tmp_path / "script.py"
    script.write_text(SCRIPT.format(guard=guard, control=control), encoding="utf-8")
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    done = subprocess.run([sys.executable, script], env=environment, capture_output=True)
    assert done.stdout.decode().startswith(words), done.stderr.decode()
