"""The simulator's loop as C: the same numbers as in Python, taken up by itself, and stoppable."""

import contextlib
import signal
import sys
import threading
import time
import warnings

import casadi as ca
import numpy as np
import pytest

import hybrid_models as hm
from hybrid_models.simulation.loop import Loop
from hybrid_models.trajectory import dense
from tests.cases import Case, ball, close, data
from tests.compiling import needs_cc, start_python
from tests.hybrid_models.simulation.test_simulation import Recorder

pytestmark = needs_cc
z, v, u, t = hm.symbols("z v u t")
START = [0, 0, 0.4, -2]


def numbers(simulate):
    """All that a run gives, or all that is left of it with the error."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            run, words = simulate(), ""
        except hm.SimulationError as error:
            run, words = error.trajectory, str(error)
    paths = [dense(arc).path for arc in run.arcs]
    return (
        [words, *(str(warning.message) for warning in caught)],
        [(path.times.tobytes(), path.pieces.tobytes()) for path in paths],
        [
            (e.time, e.jump.name, e.timed, e.accumulated, *e.x_before, *e.x_after, *e.u)
            for e in run.events
        ],
    )


@contextlib.contextmanager
def only_in_c(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("SALTUS_COMPILE", "always")
        patch.setattr(Loop, "_step", lambda *_: pytest.fail("A step was taken in Python."))
        yield


@pytest.fixture(autouse=True, scope="module")
def _translated():
    """From the loop as it is, before a test patches it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SALTUS_COMPILE", "always")
        hm.simulate(ball(), [1, 0], (0, 1))


def assert_same_in_c(simulate, monkeypatch):
    monkeypatch.setenv("SALTUS_COMPILE", "never")
    expected = numbers(simulate)
    with only_in_c(monkeypatch):
        assert numbers(simulate) == expected


def hard_cases():
    for case in data("hard_cases")["cases"]:
        for variant in case["input"].get("variants", [None]):
            given = {**case["input"], **case["input"].get("variants", {}).get(variant, {})}
            if {"flow", "events", "x0", "t_span"} <= given.keys():
                start = np.array([*given["x0"], *given["t_span"]], dtype=float)
                if np.isfinite(start).all():
                    yield case["id"], variant


@pytest.mark.slow
@pytest.mark.parametrize(("name", "variant"), list(hard_cases()))
def test_each_hard_case_is_the_same_to_the_bit(name, variant, monkeypatch):
    assert_same_in_c(Case(name, variant).simulate, monkeypatch)


def on_a_table():
    x, height, rate = (ca.MX.sym(name) for name in ("x", "height", "rate"))
    grid = np.linspace(-1, 9, 30)
    floor = ca.interpolant("floor", "linear", [grid], 0.1 * np.sin(grid))
    air = hm.Mode("air", [x, height, rate], [1, rate, -9.81])
    hit = hm.Jump("hit", air, air, height - floor(x), [x, height, -rate])
    return hm.simulate(hm.HybridSystem([air], [hit]), [0, 1, 0], (0, 5))


def following_a_reference():
    reference = hm.Reference(PUSHED)
    return hm.simulate(PUSHED.system, [1.01, 0], (0, 1.5), reference)


def commanded():
    low, high = hm.Mode("low", [v], [2 * u - v], [u]), hm.Mode("high", [v], [u - v / 4], [u])
    car = hm.HybridSystem([low, high], [hm.Jump("shift", low, high, reset=[0.95 * v])])
    return hm.simulate(car, [0], (0, 3), 1, commands=[(1.2, "shift")])


def through_strips():
    drag = ca.if_else(ca.fmod(z, 1) < 1e-3, 20, 0)
    return hm.simulate(hm.HybridSystem([hm.Mode("m", [z, v], [v, -drag])]), [0.5, 1], (0, 5))


PUSHED = hm.simulate(ball(), [1, 0], (0, 1.5), np.sin)
FLOOR = hm.Mode("floor", [z, v], [0, 0])
QUICK = {
    "many events": lambda: hm.simulate(ball(1.0), [1, 0], (0, 1000)),
    "sampled": lambda: hm.simulate(
        ball(), [1, 0], (0, 3), Recorder(0.004, lambda t, x: -x[1:] / 9)
    ),
    "following": following_a_reference,
    "stop_after": lambda: hm.simulate(ball(), [1, 0], (0, 30), 0.5, stop_after=3),
    "max_events": lambda: hm.simulate(ball(1.0), [1, 0], (0, 30), max_events=5),
    "max_steps": lambda: hm.simulate(ball(1.0), [1, 0], (0, 900), max_steps=700),
    "zeno": lambda: hm.simulate(ball(0.5), [1, 0], (0, 3)),
    "rest": lambda: hm.simulate(ball(0.5, rest=FLOOR), [1, 0], (0, 3)),
}
SLOW = {
    "walk": lambda: hm.simulate(hm.library.compass_gait(), START, (0, 74)),
    "modes of two sizes": lambda: hm.simulate(hm.library.hopper(), [0, 1.1, 0.1, 0], (0, 2)),
    "late clock": lambda: hm.simulate(
        hm.HybridSystem([hm.Mode("m", [z, v], [v, ca.sin(t) - z])], t=t), [1, 0], (1.7e9, 1.7e9 + 9)
    ),
    "table": on_a_table,
    "commanded": commanded,
    "strips": through_strips,
}


@pytest.mark.parametrize("name", [*QUICK, *(pytest.param(n, marks=pytest.mark.slow) for n in SLOW)])
def test_each_kind_of_run_is_the_same_to_the_bit(name, monkeypatch):
    assert_same_in_c({**QUICK, **SLOW}[name], monkeypatch)


def test_a_controller_that_fails_between_two_calls_loses_nothing(monkeypatch):
    failing = Recorder(0.1, lambda t, x: [np.nan if t > 0.65 else 0])
    with only_in_c(monkeypatch), pytest.raises(hm.ArgumentError, match="u is nan") as caught:
        hm.simulate(ball(), [1, 0], (0, 1), failing)
    close(caught.value.trajectory.t_span, (0, 0.7), 1e-12)
    close(caught.value.trajectory.event_times, [np.sqrt(2 / 9.81)], 1e-12)


def test_by_default_runs_move_to_c_with_no_change(monkeypatch, tmp_path):
    system, steps, step = ball(1.0, floor=0.123), [], Loop._step  # noqa: SLF001
    expected = numbers(lambda: hm.simulate(system, [1, 0], (0, 500)))
    monkeypatch.setenv("SALTUS_COMPILE", "auto")
    monkeypatch.setenv("SALTUS_CACHE", str(tmp_path))
    monkeypatch.setattr(Loop, "_step", lambda *given: steps.append(1) or step(*given))
    hm.simulate(system, [1, 0], (0, 1))
    assert not list(tmp_path.iterdir())  # a short run starts no compiler
    give_up = time.monotonic() + 120
    while steps:
        steps.clear()
        assert numbers(lambda: hm.simulate(system, [1, 0], (0, 500))) == expected
        assert time.monotonic() < give_up


def test_threads_share_a_system(monkeypatch):
    system, found = ball(1.0), {}

    def drop(height):
        found[height] = hm.simulate(system, [height, 0], (0, 3000)).event_times

    with only_in_c(monkeypatch):
        threads = [threading.Thread(target=drop, args=[height]) for height in (1, 2, 3, 4)]
        for act in (threading.Thread.start, threading.Thread.join):
            list(map(act, threads))
    for height in (1, 2, 3, 4):
        odd = np.arange(1, 3000 / np.sqrt(2 * height / 9.81), 2)
        close(found[height], np.sqrt(2 * height / 9.81) * odd, 1e-4)


ENDLESS = """import casadi as ca, hybrid_models as hm
z, t = hm.symbols("z t")
mode = hm.Mode("m", [z], [0])
jump = hm.Jump("never", mode, mode, ca.sin(t), when=z > 1)
system = hm.HybridSystem([mode], [jump], t=t)
hm.simulate(system, [0], (0, 1))
try:
    print("running", flush=True)
    hm.simulate(system, [0], (0, 1e12), max_steps=10**12)
except KeyboardInterrupt:
    print("stopped")"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_stops_a_run_in_c(tmp_path):
    with start_python(ENDLESS, tmp_path, SALTUS_COMPILE="always") as process:
        try:
            assert process.stdout.readline() == "running\n"
            time.sleep(0.5)
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=60)[0] == "stopped\n"
        finally:
            process.kill()


@pytest.mark.slow
def test_a_process_that_ends_leaves_no_compiler_and_no_litter(tmp_path):
    slow, cache = tmp_path / "slow-cc", tmp_path / "cache"
    slow.write_text(f"#!/bin/sh\ntouch {tmp_path}/started\nsleep 2\ntouch {tmp_path}/survived\n")
    slow.chmod(0o755)
    program = f"""import os, hybrid_models as hm
while not os.path.exists("started"):
    hm.simulate(hm.library.compass_gait(), {START}, (0, 200))"""
    settings = {"SALTUS_COMPILE": "auto", "SALTUS_CACHE": str(cache), "CC": str(slow)}
    with start_python(program, tmp_path, **settings) as process:
        assert process.wait(120) == 0
    time.sleep(2.5)
    assert not (tmp_path / "survived").exists() and not list(cache.iterdir())
