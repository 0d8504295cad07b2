"""Gains, trackers, filters and campaigns on references with commanded events."""

import pickle
from functools import cache

import numpy as np
import pytest

import hybrid_models as hm
import mpc
import ocp
from tests.cases import close
from tests.switched import GAIN, SHIFTS, car, curved, dribble, drive, kicked_ball, s, u, v

LIMITS = [u >= -1, u <= 1]
TRACKERS = {
    "LQR": mpc.LQR,
    "MPC": lambda gains, limits=(), **options: mpc.MPC(gains, 25, limits, **options),
    "NMPC": lambda gains, limits=(), **options: mpc.NMPC(gains, 25, limits, **options),
}


@cache
def drive_gains(name="apart", dt=0.02):
    return ocp.jump_lqr(hm.Reference(drive(*SHIFTS[name])), [100, 10], 0.1, Qf=10, dt=dt)


@cache
def dribble_gains(dt=0.01, **options):
    return ocp.jump_lqr(dribble(), [100, 10], 0.1, dt=dt, **options)


def cases(*quick):
    return [pytest.param(name, marks=[pytest.mark.slow] * (name not in quick)) for name in SHIFTS]


def error(run, reference):
    return np.abs(run.x_final - reference.state(run.t_span[1], len(run.events))).max()


@pytest.mark.parametrize("dt", [None, 0.02])
@pytest.mark.parametrize("name", SHIFTS)
def test_the_cost_to_go_in_closed_form(name, dt, tmp_path):
    """With Q = 0 and only v weighed at the end, 1 / P grows by gain² a second, backwards."""
    a, b = SHIFTS[name]
    gains = ocp.jump_lqr(hm.Reference(drive(a, b)), 0, 1, Qf=[0, 1], dt=dt)
    inverse = ((1 + 1.5 - b) / 0.81 + GAIN["middle"] ** 2 * (b - a)) / 0.81 + GAIN["low"] ** 2 * a
    ocp.save_gains(gains, tmp_path / "gains.npz")
    close(ocp.load_gains(tmp_path / "gains.npz", car()).P(0, 0)[1, 1], 1 / inverse, 1e-8)


@pytest.mark.parametrize("kind", TRACKERS)
@pytest.mark.parametrize("name", cases("together", "at the start", "at the end"))
def test_trackers_command_on_time_and_converge(name, kind):
    limits = LIMITS + [u * v <= 0.94] * (kind != "LQR")
    tracker = TRACKERS[kind](drive_gains(name), limits, debounce=0.6)
    run = hm.simulate(car(), [-0.05, 1], (0, 1.5), tracker)
    close(run.event_times, SHIFTS[name], 1e-15)
    assert error(run, tracker.reference) < 0.01 and tracker.incidents == {}
    if kind != "LQR":
        assert 0.939 < run.sample(u * v, np.linspace(0, 1.5, 3001)).max() < 0.94 + 1e-4


def test_an_arc_of_no_length_does_not_blunt_the_constraints_of_its_mode():
    commands = [(0.5, "glide"), (0.8, "first"), (0.8, "glide")]
    reference = hm.Reference(hm.simulate(car(), [0, 1], (0, 1), 0.5, commands=commands))
    gains = ocp.jump_lqr(reference, [100, 10], 0.1, dt=0.02)
    free = mpc.LQR(gains).step(0, [-0.05, 1])
    tracker = mpc.MPC(gains, 1, [u + 0.5 * s <= free[0] - 0.025])
    applied = tracker.step(0, [-0.05, 1])[0]
    close(
        applied + 0.5 * (-0.05 + 0.02 + GAIN["low"] * applied * 0.02**2 / 2), free[0] - 0.025, 1e-8
    )


@pytest.mark.parametrize("switching", ["event", "nearest", "clock"])
@pytest.mark.parametrize("name", cases("together"))
def test_continuous_feedback_commands_too(name, switching):
    tracker = mpc.LQR(drive_gains(name, None), switching=switching)
    run = hm.simulate(car(), [-0.05, 1], (0, 1.5), tracker, rtol=1e-5, atol=1e-7)
    close(run.event_times, SHIFTS[name], 1e-15)
    assert error(run, tracker.reference) < 0.01


@pytest.mark.parametrize("switching", ["event", "nearest", "clock"])
def test_only_on_jump_passes_a_commanded_event(switching):
    run = hm.simulate(car(), [0, 1], (0, 1), 0.5, commands=[(0.5, "glide")])
    tracker = mpc.LQR(ocp.jump_lqr(hm.Reference(run), 1, 1, dt=0.1), switching=switching)
    tracker.step(0.8, run.state(0.8))
    assert (tracker.arc, tracker.next_command()) == (0, (0.5, "glide"))
    tracker.reset(0)
    tracker.on_jump(0.2, "glide")
    tracker.step(0.2, run.state(0.2))
    assert (tracker.arc, tracker.next_command()) == (1, None)
    assert pickle.loads(pickle.dumps(tracker)).arc == 1


def test_a_repeated_report_is_ignored_but_a_due_command_is_not():
    run = hm.simulate(car(), [0, 1], (0, 3), commands=[(1, "kick"), (1, "kick"), (2, "kick")])
    tracker = mpc.LQR(ocp.jump_lqr(hm.Reference(run), 1, 1, dt=0.1), debounce=0.2)
    for t in (1, 1, 1.01):
        tracker.on_jump(t, "kick")
    assert (tracker.next_command(), tracker.incidents) == ((2, "kick"), {"doubled": 1})


@pytest.mark.parametrize(
    ("kind", "dt", "switching"),
    [
        *((kind, 0.01, "event") for kind in TRACKERS),
        *(("LQR", dt, rule) for dt in (0.01, None) for rule in ("nearest", "clock")),
    ],
)
def test_a_periodic_reference_with_both_kinds_of_jump(kind, dt, switching):
    tracker, period = TRACKERS[kind](dribble_gains(dt), switching=switching), dribble().period
    run = hm.simulate(kicked_ball(), [0.01, 1], (0, 3 * period + 0.2), tracker, rtol=1e-5)
    close(run.event_times[::2], 0.5 + period * np.arange(3), 1e-12)
    assert error(run, dribble()) < 0.01 and tracker.incidents == {}


def test_the_nmpc_plans_a_commanded_event_at_its_own_time():
    tracker = mpc.NMPC(dribble_gains(), 90, iterations=10)
    tracker.reset(0.51)
    tracker.step(0.51, dribble().state(0.51) + np.array([0.05, 0]))
    bounce, kick = (arc.t[-1] for arc in tracker.report.prediction[:2])
    assert bounce > dribble().period + 0.01
    close(kick, dribble().period + 0.5, 1e-12)


@pytest.mark.parametrize("kind", ["LQR", "NMPC"])
def test_a_restarted_clock_takes_the_commands_along(kind):
    tracker = TRACKERS[kind](dribble_gains(restart_clock=True))
    run = hm.simulate(kicked_ball(), [0.3, -1.7], (0.51, 2), tracker)
    assert abs(run.event_times[0] - dribble().period) > 0.01
    close(np.diff(run.event_times)[::2], [0.5, 0.5], 1e-12)


@pytest.mark.parametrize(("kind", "dt"), [("LQR", None), *((kind, 0.01) for kind in TRACKERS)])
def test_curved_inputs_with_steps(kind, dt):
    reference = hm.Reference(curved(), periodic=True)
    tracker = TRACKERS[kind](ocp.jump_lqr(reference, [100, 10], 0.1, dt=dt))
    run = hm.simulate(car(), curved().state(0), (0, 2), tracker, rtol=1e-7)
    assert error(run, reference) < (dt or 1e-3) ** 2
    tracker.reset(1.37)
    share = (dt or 0) / 0.13  # of the interval on which u = 0.4 − θ − θ²
    mean, own_correction = 0.4 - share / 2 - share**2 / 3, 1e-3 * (kind == "NMPC")
    close(tracker.step(1.37, reference.state(1.37)), [mean], 1e-9 + own_correction)


def test_a_tracked_run_is_drawn():
    gains = drive_gains("at the start")
    run = hm.simulate(car(), [-0.05, 1], (0, 1.5), mpc.LQR(gains))
    mpc.plot_tracking(run, gains.reference, ["v"])
    ocp.plot_gains(gains)


@pytest.mark.parametrize("contact_sensor", [None, 1e-3])
def test_the_filter_crosses_a_command_by_the_reset(contact_sensor):
    ekf = mpc.EKF(car(), [s], 1, [0, 1], [0, 1], contact_sensor=contact_sensor)
    ekf.predict(0, [0.5])
    ekf.on_jump(1, "second")
    close(ekf.x, [1.5, 1.8], 1e-9)
    close(ekf.P, [[1, 0.9], [0.9, 0.81]], 1e-9)
    ekf.predict(2.001)
    ekf.on_jump(2, "third")  # told a little late
    close(ekf.x[1], 0.9 * (1.8 + 0.75) + 0.0005, 1e-9)


@pytest.mark.parametrize("contact_sensor", [None, 1e-3])
def test_output_feedback_hands_commands_on(contact_sensor):
    ekf = mpc.EKF(kicked_ball(), [s], 1e-8, [0, 1], 1e-4, contact_sensor=contact_sensor)
    controller = mpc.OutputFeedback(mpc.LQR(dribble_gains(0.02)), ekf).simulated()
    first = hm.simulate(kicked_ball(), [0.01, 1], (0, 0.5), controller)
    run = first.then(hm.simulate(kicked_ball(), first.x_final, (0.5, 1.5), resume=first))
    close(run.event_times[::2], [0.5, 0.5 + dribble().period], 1e-12)
    assert error(run, dribble()) < 0.01


@pytest.mark.parametrize("name", cases("at the start"))
def test_late_detection_does_not_delay_a_command_in_a_campaign(name):
    options = {"initial_error": 0.02, "push": 0.01, "push_time": 0.703, "tolerance": 0.03}
    prompt, late = (
        mpc.campaign(
            {"LQR": mpc.LQR(drive_gains(name))},
            mpc.Scenario((0, 1.5), late_detection=seconds, **options),
            2,
        ).trials
        for seconds in (0, 0.1)
    )
    assert [(t.recovered, t.events, t.cost) for t in late] == [(True, 2, t.cost) for t in prompt]


def test_a_controller_needs_no_next_command():
    class Plain:
        dt = reset = step = on_jump = 0.1

    assert isinstance(Plain(), hm.Controller)
    assert mpc.OutputFeedback(Plain(), mpc.EKF(car(), [s], 1, [0, 1], 1)).next_command() is None
