"""Each study's claim. SALTUS_STUDIES=saltus_examples takes them from an installed wheel."""

import importlib
import importlib.util
import os

import casadi as ca
import numpy as np
import pytest
from PIL import Image

import hybrid_models as hm
from tests.cases import close, data

slow = pytest.mark.slow


@pytest.fixture
def study(tmp_path):
    def run(name, figures, gif=True):
        package = os.environ.get("SALTUS_STUDIES", "examples")
        results = importlib.import_module(f"{package}.{name}").main(tmp_path)
        assert [len(list(tmp_path.glob(f"*.{kind}"))) for kind in ("png", "gif")] == [figures, gif]
        for path in tmp_path.iterdir():
            with Image.open(path) as image:
                assert len(image.convert("RGB").getcolors(10**6)) > 8
        return results

    return run


@pytest.mark.slow
def test_juggling(study):
    found = study("juggling", 2)
    assert found["LQR"]["stroke"] > 0.07
    assert max(found[name]["stroke"] for name in ("MPC", "NMPC")) < 0.061
    assert all(row["hits"] == 7 and row["error"] < 0.01 for row in found.values())


@slow
def test_bouncing(study):
    found = study("bouncing", 2, gif=False)
    close([found["orders"][rule] for rule in ("clock", "event", "nearest")], [0, 1, 1], 0.02)
    for (name, _), (at_impact, _) in found["ratios"].items():
        assert at_impact < 0.9 if name.startswith("ball") else at_impact > 10


@slow
def test_sensitivity(study):
    close(list(study("sensitivity", 1, gif=False).values()), [0, 2, 3], 0.05)


@slow
def test_billiard(study):
    close(list(study("billiard", 1).values()), [[0, 0], [0.5, 0], [2 * 2 * 0.25] * 2], 1e-9)


@slow
def test_gearbox(study):
    found = study("gearbox", 1, gif=False)
    close(found["shift speeds"], found["crossings"], rtol=1e-4)
    assert found["MPC"] < 0.2 and found["open loop"] > 10


@slow
def test_open_loop_juggling(study):
    found = study("open_loop_juggling", 1)
    close([found["edge"], found["radius"]], [-2 * 9.81 * 1.25 / 1.5**2, 0.5], 1e-5)
    close(found["simulated"], 0.5, 0.02)


@slow
def test_compass_gait(study):
    found = study("compass_gait", 2)
    close([found["period"]], data("compass_gait")["values"]["limit_cycle"]["step_periods"], 1e-8)
    close(found["doubling"], 0.0766356, 1e-7)
    assert found["steps"] >= 9 and found["error"] < 0.01


@slow
def test_five_link(study):
    found = study("five_link", 2)
    assert found["event"]["steps"] == 50 and found["clock"]["torque"] == 150
    assert found["event"]["torque"] < 90 and found["event"]["friction"] <= 0.6


@slow
def test_hopper(study):
    for row in study("hopper", 2).values():
        assert row["hops"] >= 15 and row["lowest"] > 0.5
        close(row["distance"], 1.4 / 0.75 * 11.8, rtol=0.05)


@slow
def test_landing(study):
    found = study("landing", 1, gif=False)
    assert ("MuJoCo" in found) == (importlib.util.find_spec("mujoco") is not None)
    for by_name in found.values():
        saltus, first, last = (each["between"] for each in by_name.values())
        assert (saltus < np.minimum(first / 10, last / 2)).all()
        assert (np.minimum(first, last)[:, -1] > 100).all()  # however small the tilt
        assert next(iter(by_name.values()))["error"].max() < 1e-3
        assert (saltus[:, 1:] < saltus[:, :-1] / 3).all()  # each tilt is a quarter of the last


@slow
def test_mujoco(study):
    pytest.importorskip("mujoco")
    faded, plain, clock = study("mujoco_walk", 1, gif=False).values()
    assert faded["steps"] == plain["steps"] == 20 and faded["distance"] > 0.9 * 20 * 0.4
    assert faded["torque"] < np.min([plain["torque"], clock["torque"]]) / 2


@slow
def test_quadruped_jump(study, monkeypatch):
    monkeypatch.setenv("SALTUS_COMPILE", "auto")  # as a user has it, and a third faster
    found = study("quadruped_jump", 1)
    plants = ["Saltus", "MuJoCo"][: 1 + (importlib.util.find_spec("mujoco") is not None)]
    assert len(found) == 6 * len(plants)
    for run in found.values():  # each stands still where it should, within its limits
        assert run.log.touching[-1].all() and np.abs(run.log.x[-1, 18:]).max() < 0.05
        close(run.log.x[-1, 12:15], [0.4, 0, 0.2786], 0.025)
        assert np.abs(run.log.u).max() <= 12 and run.friction < 0.705 and run.slip < 0.02
    for plant in plants:
        # At 1 m/s, 2 cm take 20 ms.
        close(found[plant, "2 cm higher", "event"].times, [0.58] * 4, 0.006)
        close(found[plant, "2 cm lower", "event"].times, [0.62] * 4, 0.006)
        assert np.diff(np.sort(found[plant, "tilted", "event"].times)).min() > 0.005
        for ground in ("2 cm lower", "tilted"):
            event, clock = (found[plant, ground, rule] for rule in ("event", "clock"))
            assert event.speeds.max() < 1.3 and clock.speeds.max() > 1.9
            assert np.abs(event.log.u).max() == 12 and event.friction > 0.69  # both limits bind


@slow
def test_quadruped_trot(study):
    plan, found = study("quadruped_trot", 1, gif=False)
    assert ("MuJoCo" in found) == (importlib.util.find_spec("mujoco") is not None)
    durations = np.diff([0, *plan.trajectory.event_times])
    assert plan.verified and len(durations) == 2
    assert durations.min() > 0.12 and durations.max() < 0.19  # off their bounds and their guess
    for run in found.values():
        assert run.strides == 20 and np.abs(run.log.u).max() <= 12 and run.tilt < np.radians(2)
        assert 0.05 < run.aside < 0.07 and run.aside_at_last < 0.002
        close(np.ptp(run.log.x[:, 12]), 0.22 * np.ptp(run.log.t) / durations.sum(), 0.05)
    # Pinned feet could pull, or grip without limit. These do neither.
    robot, log = hm.library.quadruped_robot(), found["Saltus"].log
    for down, pair in zip(log.touching.T, (("lf", "rh"), ("rf", "lh"))):
        feet = ca.vcat([robot.origins[f"{leg}_foot"] for leg in pair])
        mechanism = robot.mechanism
        forces = ca.Function("forces", [mechanism.x, robot.u], [mechanism.contact_force(feet)])
        f = forces(log.x[down].T, log.u[down].T).full()
        assert (np.hypot(f[0::3], f[1::3]) < 0.5 * f[2::3]).all()
