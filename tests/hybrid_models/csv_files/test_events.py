"""Events in logs with the flaws of real sensors, and the doubts that such logs leave."""

import numpy as np
import pytest

import hybrid_models as hm
from tests.cases import close

from .logs import (
    BALL,
    BOUNCES,
    FALL,
    MODELS,
    G,
    ball,
    differences,
    load_ball,
    run_of,
    sampled,
    thermostat,
    write,
)

FLAWS = ["none", "high", "low", "noise", "forward", "backward", "high central", "averaged", "drops"]
T = np.arange(2000) / 1000


def check_flawed_log(tmp_path, name, rate, flaws):
    run, (*_, duration, speeds, error) = run_of(name), MODELS[name]
    rng, t = np.random.default_rng(rate), (np.arange(duration * rate - 1) + 0.37) / rate
    columns = {"t": t} | sampled(run, t)
    for flaw in flaws.split():
        for position, speed in speeds.items():
            shifts = {"high": error, "low": -error, "noise": rng.normal(0, 0.4 * error, len(t))}
            columns[position] += shifts.get(flaw, 0)
            if speed and flaw == "averaged" and name != "hopper":
                columns[speed] = np.convolve(np.pad(columns[speed], 2, "edge"), [0.2] * 5, "valid")
            elif speed:
                columns[speed] = differences(columns[position], t).get(flaw, columns[speed])
    kept = rng.uniform(size=len(t)) > 0.1 * (flaws == "drops")
    path = write(tmp_path, {title: column[kept].round(8) for title, column in columns.items()})
    found = hm.load_csv(path, run.system).trajectory
    assert [event.jump for event in found.events] == [event.jump for event in run.events]
    slow = 0.01 if name == "thermostat" else 0.003  # a sensor's error over the guard's rate
    exact = flaws in ("none", "drops")
    close(found.event_times, run.event_times, 1e-5 if exact else max(1 / rate, slow))


@pytest.mark.parametrize("flaws", FLAWS)
@pytest.mark.parametrize("name", MODELS)
def test_a_flawed_log_has_the_events_of_its_run(tmp_path, name, flaws):
    check_flawed_log(tmp_path, name, 200, flaws)


@pytest.mark.slow
@pytest.mark.parametrize("rate", [50, 1000, 10_000])
@pytest.mark.parametrize("flaws", FLAWS)
@pytest.mark.parametrize("name", MODELS)
def test_at_any_rate(tmp_path, name, flaws, rate):
    check_flawed_log(tmp_path, name, rate, flaws)


@pytest.mark.parametrize("metre, second", [(1, 1), (1e-6, 1), (1e3, 1e-3), (1, 1e4)])
@pytest.mark.parametrize("offset", [0, 0.005, -0.005])
def test_offsets_and_differences_in_any_units(tmp_path, metre, second, offset):
    t, z = T * second, (ball(T)[0] + offset) * metre
    system = BALL.with_parameters(gravity=G * metre / second**2)
    events = load_ball(tmp_path, t, z, np.gradient(z, t), system).trajectory.events
    close([event.time / second for event in events], BOUNCES, 1e-5)
    close(events[0].x_before[1] * second / metre, -G * FALL, 0.3)


def test_a_lagging_speed_does_not_delay_the_events(tmp_path):
    z, v = ball(T)
    weights = np.exp(-np.arange(100) / 10)
    lagging = np.convolve(v, weights / weights.sum())[: len(T)]
    close(load_ball(tmp_path, T, z, lagging).trajectory.event_times, BOUNCES, 1e-4)


def test_a_noisy_log_with_every_row_written_twice(tmp_path):
    noise = np.random.default_rng(0).normal(size=(2, len(T))) * [[0.002], [0.05]]
    found = load_ball(tmp_path, T.repeat(2), *(ball(T) + noise).repeat(2, axis=1))
    close(found.trajectory.event_times, BOUNCES, 0.002)


def test_two_walls_between_two_rows(tmp_path):
    run = hm.simulate(hm.library.billiard(), [0.5, 0.48, 1, 1], (0, 1))
    t = np.arange(10) / 9
    found = hm.load_csv(write(tmp_path, {"t": t} | sampled(run, t)), run.system)
    close(found.trajectory.event_times, [0.5, 0.52], 1e-9)
    assert max(found.flow_error, found.reset_error) < 1e-9


def test_a_jump_that_changes_nothing_fires_where_its_guard_is_crossed(tmp_path):
    x, v = hm.symbols("x v")
    swing = hm.Mode("swing", [x, v], [v, -x])
    system, t = hm.HybridSystem([swing], [hm.Jump("tick", swing, swing, x)]), np.arange(1500) / 101
    found = hm.load_csv(write(tmp_path, {"t": t, "x": np.cos(t), "v": -np.sin(t)}), system)
    close(found.trajectory.event_times, np.pi * np.array([0.5, 2.5, 4.5]), 1e-9)


def test_a_near_miss_is_no_event(tmp_path):
    z = 0.01 + (T - 1) ** 2 + np.random.default_rng(0).normal(0, 1e-4, len(T))
    path = write(tmp_path, {"t": T, "z": z, "v": 2 * (T - 1), "u": 0 * T + G + 2})
    assert not hm.load_csv(path, BALL).trajectory.events


def test_events_with_two_rows_do_not_hide_those_without(tmp_path):
    t = np.sort(np.r_[T[::10], FALL, FALL + 1e-13])
    close(load_ball(tmp_path, t.round(9), *ball(t)).trajectory.event_times, BOUNCES, 1e-8)


@pytest.mark.parametrize("row, like", [(20, 19), (20, 21), (44, 43), (47, 46), (81, 82)])
def test_a_stuck_stamp_is_left_out(tmp_path, row, like):
    t = T[::10].copy()
    z, v = ball(t)
    t[row] = t[like]
    with pytest.warns(hm.HybridWarning, match=f"Line {row + 2} .* line {like + 2} has the same"):
        found = load_ball(tmp_path, t, z, v)
    close(found.trajectory.event_times, BOUNCES, 1e-9)
    assert found.flow_error < 1e-9 and len(found.doubts) == 1 and found.doubts[0] in repr(found)


def test_a_clock_coarser_than_the_rows_is_refused(tmp_path):
    with pytest.raises(hm.FileFormatError, match=r"Lines 2 and 3 .* more digits"):
        load_ball(tmp_path, T.round(2), *ball(T))


def test_a_step_in_mid_air_is_no_bounce(tmp_path):
    t = T[:400:10].copy()
    z, v = ball(t)
    t[20], z[20:] = t[19], z[20:] + 0.5
    with pytest.raises(hm.FileFormatError, match=r"jumps on line 22 .* near its guard"):
        load_ball(tmp_path, t, z, v)


DOUBTS = {
    r"Line 45\d .* taken to fire, but its guard is 0.1": (lambda z, v: (z + 0.11, v), 3),
    r"Line 45\d .* seems to fire, but its guard is 0.[45]": (lambda z, v: (z + 0.5, v), 0),
    r"Line 45\d .* do not show that jump": (lambda z, v: (1 - G * T**2 / 2, -G * T), 0),
    r"Line 802 .* v steps by 3": (lambda z, v: (z, v + 3 * (T == 0.8)), 3),
    r"Line 45\d .* stay at the guard": (lambda z, v: (z * (T < FALL), v * (T < FALL)), 1),
}


@pytest.mark.parametrize("words", DOUBTS)
def test_a_doubt_is_reported(tmp_path, words):
    spoil, count = DOUBTS[words]
    with pytest.warns(hm.HybridWarning, match=words):
        found = load_ball(tmp_path, T, *spoil(*ball(T)))
    assert found.doubts and len(found.trajectory.events) == count


def test_bounces_that_die_away_in_the_noise_leave_a_doubt(tmp_path):
    run, t = hm.simulate(BALL, [1, 0], (0, 4.05)), np.arange(2500) / 500
    z, v = np.vstack([run.state(t[t < 4.05]), np.zeros(((t >= 4.05).sum(), 2))]).T
    noise = np.random.default_rng(0).normal(size=(2, len(t)))
    with pytest.warns(hm.HybridWarning, match="stay at the guard"):
        found = load_ball(tmp_path, t, z + 0.001 * noise[0], v + 0.02 * noise[1])
    close(found.trajectory.event_times[:8], run.event_times[:8], 0.004)


def test_two_bounces_in_a_gap_leave_a_doubt(tmp_path):
    t = T[(T < 0.4) | (T > 1.3)]
    with pytest.warns(hm.HybridWarning, match="Line 402 "):
        load_ball(tmp_path, t, *ball(t))


def test_a_log_that_starts_in_another_mode_says_so(tmp_path):
    system, t = thermostat(), np.arange(300) / 100
    path = write(tmp_path, {"t": t} | sampled(hm.simulate(system, [21], (0, 3), mode="off"), t))
    with pytest.warns(hm.HybridWarning, match="give mode='off'"):
        hm.load_csv(path, system)
    first = hm.load_csv(path, system, mode="off").trajectory.event_times[0]
    close(first, 3 * np.log(11 / 8), 1e-7)
