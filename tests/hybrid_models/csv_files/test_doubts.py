"""What the rows cannot show, or plainly contradict, is reported; and a clean log has no doubt."""

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.signal import butter, filtfilt, savgol_filter

import hybrid_models as hm
from tests.cases import close

from .logs import BALL, BOUNCES, FALL, G, ball, load_ball, soft_ground, thermostat, write

T = np.arange(400) / 200 + 0.003
Z, V = ball(T)
X, W, TIME = hm.symbols("x w t")
WARMING, COOLING = 2 * np.log(12 / 8), 3 * np.log(12 / 8)


def heat(t):
    """The thermostat from 18 degrees."""
    since = t % (WARMING + COOLING)
    warming, cooling = 30 - 12 * np.exp(-since / 2), 10 + 12 * np.exp((WARMING - since) / 3)
    return np.where(since < WARMING, warming, cooling)


def load_heat(tmp_path, t, values):
    return hm.load_csv(write(tmp_path, {"t": t, "heat": values}), thermostat())


def oscillator(frequency, t):
    """A forced mass with a wall: the system, SciPy's rows, and SciPy's impacts."""
    mode = hm.Mode("free", [X, W], [W, -X - 0.05 * W + ca.cos(frequency * TIME)])
    system = hm.HybridSystem([mode], [hm.Jump("hit", mode, mode, X, [X, -0.8 * W])], t=TIME)

    def flow(time, y):
        return y[1], -y[0] - 0.05 * y[1] + np.cos(frequency * time)

    def wall(_, y):
        return y[0]

    wall.terminal, wall.direction = True, -1
    options = {"events": wall, "dense_output": True, "rtol": 1e-12, "atol": 1e-13, "max_step": 0.1}
    rows, starts, state = np.empty((2, len(t))), [0.0], [1, 0]
    while starts[-1] < t[-1]:
        arc = solve_ivp(flow, (starts[-1], t[-1]), state, "DOP853", **options)
        inside = (t >= starts[-1]) & (t <= arc.t[-1])
        rows[:, inside], state = arc.sol(t[inside]), [1e-15, -0.8 * arc.y[1, -1]]
        starts.append(arc.t[-1])
    return system, rows, starts[1:-1]


@pytest.mark.parametrize("offset", [0, 0.02, -0.02])
@pytest.mark.parametrize("frequency, step", [(2.6, 0.004), (2.95, 0.01)])
def test_a_turn_in_free_flight_is_no_impact(tmp_path, frequency, step, offset):
    t = np.arange(0, 12, step)
    system, (x, w), impacts = oscillator(frequency, t)
    found = hm.load_csv(write(tmp_path, {"t": t, "x": x + offset, "w": w}), system)
    close(found.trajectory.event_times, impacts, step if offset else 1e-7)


def test_an_outlier_above_the_zero_of_the_other_events_is_no_impact(tmp_path):
    t = np.arange(0, 12, 0.004)
    system, rows, impacts = oscillator(2.6, t)
    x, w = rows + np.random.default_rng(0).normal(size=rows.shape) * [[0.004], [0.005]]
    x[2455:2457], w[2455:2457] = 0.06, [-0.06, 0.05]
    with pytest.warns(hm.HybridWarning, match="unlike at its other events"):
        found = hm.load_csv(write(tmp_path, {"t": t, "x": x, "w": w}), system)
    close(found.trajectory.event_times, impacts, 0.02)


@pytest.mark.parametrize("start", [0.3, 1.5])
def test_a_whole_cycle_in_a_gap_leaves_a_doubt(tmp_path, start):
    t = np.arange(800) / 100
    t = t[(t < start) | (t > start + WARMING + COOLING)]
    line = round(100 * start) + 1
    with pytest.warns(hm.HybridWarning, match=f"Line {line + 1} .* between line {line} and this"):
        load_heat(tmp_path, t, heat(t))


def test_a_gap_with_no_event_or_one_leaves_none(tmp_path):
    t = T[(T < 0.1) | ((T > 0.3) & (T < 1.0)) | (T > 1.4)]
    close(load_ball(tmp_path, t, *ball(t)).trajectory.event_times, BOUNCES, 1e-9)


@pytest.mark.parametrize("step", [1.3, 1.7, 2.1, 2.5])
def test_several_events_between_two_rows_leave_a_doubt(tmp_path, step):
    t = np.arange(20) * step
    with pytest.warns(hm.HybridWarning, match="Events may be missing"):
        load_heat(tmp_path, t, heat(t))


@pytest.mark.parametrize(
    "speed", [filtfilt(*butter(2, 0.15), V), savgol_filter(Z, 11, 2, deriv=1, delta=0.005)]
)
def test_what_a_filter_spreads_belongs_to_the_event(tmp_path, speed):
    close(load_ball(tmp_path, T, Z, speed).trajectory.event_times, BOUNCES, 1e-3)


def test_a_glitch_soon_after_an_event_is_still_seen(tmp_path):
    with pytest.warns(hm.HybridWarning, match="v steps by 3"):
        load_ball(tmp_path, T, Z, V + 3 * (np.arange(400) == 98))


def test_no_events_are_sought_with_a_wrong_clock(tmp_path):
    with pytest.warns(hm.HybridWarning, match=r"name it 'time \(ms\)'"):
        found = load_ball(tmp_path, 1000 * T, Z, V)
    assert not found.trajectory.events and len(found.doubts) == 1
    with pytest.warns(hm.HybridWarning, match="counted about 0.005 s"):
        load_ball(tmp_path, np.arange(400), Z, V)


def test_a_time_in_days(tmp_path):
    with pytest.warns(hm.HybridWarning, match=r"name it 'time \(days\)'"):
        load_ball(tmp_path, 45000.5 + T / 86400, Z, V)
    path = write(tmp_path, {"time (days)": 45000.5 + T / 86400, "z": Z, "v": V, "u": 0 * T})
    close(hm.load_csv(path, BALL).trajectory.event_times - 45000.5 * 86400, BOUNCES, 1e-5)


def test_like_doubts_are_grouped(tmp_path):
    t = T.copy()
    t[5::10] = t[4::10]
    with pytest.warns(hm.HybridWarning):
        (doubt,) = load_ball(tmp_path, t, 1 + T, 1 + 0 * T, BALL.with_parameters(gravity=0)).doubts
    assert doubt.startswith("Line 7 ") and "Likewise on lines 17, 27, " in doubt
    assert doubt.endswith("207 and 19 more, up to line 397.")


SLIPS = {
    "flow of v, .* z and v divided by 1000": (1000 * Z, 1000 * V),
    "flow of z, .* z divided by 100:": (100 * Z, V),
    "flow of z and v, .* opposite sign of v": (Z, -V),
    "flow of z and v, .* each column is the signal": (Z, 12 + 0 * V),
}


@pytest.mark.parametrize("noise", [0, 0.003])
@pytest.mark.parametrize("words", SLIPS)
def test_rows_that_contradict_the_flow(tmp_path, words, noise):
    rng = np.random.default_rng(0)
    z, v = (column + noise * abs(column).max() * rng.normal(size=400) for column in SLIPS[words])
    with pytest.warns(hm.HybridWarning, match=words):
        load_ball(tmp_path, T, z, v)


def test_a_temperature_in_kelvin(tmp_path):
    t = np.arange(800) / 100
    with pytest.warns(hm.HybridWarning, match="flow of heat, .* about 27[234] taken off heat"):
        load_heat(tmp_path, t, heat(t) + 273.15)


def test_a_clock_that_steps(tmp_path):
    with pytest.warns(hm.HybridWarning, match="Line 142 .* the time steps by 0.105 s"):
        load_ball(tmp_path, T + 0.1 * (T > 0.7), Z, V)


@pytest.mark.parametrize("share", [0.8, 1.2])
def test_a_parameter_that_is_somewhat_off_is_no_contradiction(tmp_path, share):
    z = Z + np.random.default_rng(0).normal(0, 0.001, 400)
    found = load_ball(tmp_path, T, z, np.gradient(z, T), BALL.with_parameters(gravity=share * G))
    close(found.trajectory.event_times, BOUNCES, 0.005)
    # Nor where the flow's terms cancel, so that its sum is all error.
    cruise = hm.HybridSystem([hm.Mode("cruise", [W], [2 - share * W])])
    assert not hm.load_csv(write(tmp_path, {"t": 50 * T, "w": 2 + z - Z}), cruise).doubts


def test_a_file_that_ends_as_the_guard_is_met(tmp_path):
    t = FALL + 0.004 - T[:80][::-1]
    z, v = np.array([1 - G * t**2 / 2, -G * t])
    noise = np.random.default_rng(0).normal(size=(2, 80)) * [[0.01], [0.1]]
    path = write(tmp_path, {"t": t, "z": z + noise[0], "v": v + noise[1]})
    with pytest.warns(hm.HybridWarning, match="the file ends too soon"):
        hm.load_csv(path, soft_ground())


@pytest.mark.parametrize("beyond", [-0.006, -1e-4, 1e-4, 0.006])
def test_exact_rows_decide_up_to_the_last(tmp_path, beyond):
    t = FALL + beyond - np.arange(80)[::-1] / 200
    assert len(load_ball(tmp_path, t, *ball(t)).trajectory.events) == (beyond > 0)
