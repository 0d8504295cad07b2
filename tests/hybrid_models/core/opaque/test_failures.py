"""A motor runs up as w' = 200 − w, on a torque map that ends at 100, which it reaches at ln 2."""

import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import casadi as ca
import numpy as np
import pytest

import hybrid_models as hm
from tests.cases import close
from tests.opaque import Table, external, one_mode

w, y = hm.symbols("w y")
W, Z = ca.MX.sym("w"), ca.MX.sym("z")
RAISING = Table(lambda speed: 200 - speed, 0, 100)
CODED = Table(lambda speed: 200 - speed, 0, 100, raises=False, enable_fd=False)
CODED_WITH_FD = Table(CODED.law, 0, 100, raises=False)
RAISED, RETURNED = r"'table' failed at \(100\): ValueError: off the table", "'table'.*the code 1"


def asserted(speed):
    return (200 - speed).attachAssert(speed <= 100, "the map ends")


def solved(torque, z, speed):
    return ca.rootfinder("root", "newton", {"x": z, "p": speed, "g": z - torque(speed)})(0, speed)


MAPS = {
    "an exception": (lambda: RAISING(w), RAISED),
    "a code": (lambda: CODED(W), RETURNED),
    "an assertion": (lambda: asserted(W), "An assertion failed: the map ends"),
    "an inner assertion": (lambda: ca.Function("f", [Z], [asserted(Z)])(W), "the map ends"),
    "under fmin": (lambda: ca.fmin(CODED(w), 500), RETURNED),
    "in a condition": (lambda: ca.if_else(CODED(w) < 0, 0, 200 - w), RETURNED),
    "in a rootfinder": (lambda: solved(RAISING, Z, W), "'root', which calls 'table'.*off the"),
    "a code in a rootfinder": (lambda: solved(CODED_WITH_FD, y, w), RETURNED),
}


def stops_at_the_end_of_the_map(system, words, **options):
    with pytest.raises(hm.SimulationError, match=words) as caught:
        hm.simulate(system, [0], (0, 2), **options)
    assert "t = 0.6931" in str(caught.value)
    close(caught.value.trajectory.t_span[1], np.log(2), 1e-8)
    return caught.value


@pytest.mark.parametrize("method", ["dop853", pytest.param("radau", marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", MAPS)
def test_a_run_stops_where_the_map_ends(name, method, capfd):
    torque, words = MAPS[name]
    stops_at_the_end_of_the_map(one_mode(w, torque()), words, method=method)
    assert capfd.readouterr() == ("", "")


@pytest.mark.slow
def test_an_external_function_and_an_assertion_also_after_pickling(tmp_path):
    torque = external(tmp_path, "motor", "if (x > 100) return 7; y = 200 - x;")
    for flow, words in [(torque(W), "'map'.*the code 7"), (asserted(W), "the map ends")]:
        system = pickle.loads(pickle.dumps(one_mode(w, ca.fmin(flow, 500))))
        stops_at_the_end_of_the_map(system, words)


def test_the_users_exception_is_the_cause_and_later_errors_do_not_tell_of_it():
    system = one_mode(w, RAISING(w))
    assert str(stops_at_the_end_of_the_map(system, RAISED).__cause__) == "off the table"
    with pytest.raises(hm.ArgumentError) as caught:
        hm.simulate(system, [0, 0], (0, 1))
    assert "table" not in str(caught.value)


@pytest.mark.parametrize("method", ["dop853", "radau"])
@pytest.mark.parametrize("torque", [RAISING, CODED], ids=["enable_fd", "no derivatives"])
def test_a_mode_that_starts_and_ends_on_the_edges_of_the_map(torque, method):
    driven, coasting = hm.Mode("driven", w, torque(w)), hm.Mode("coasting", w, -w)
    system = hm.HybridSystem([driven, coasting], [hm.Jump("off", driven, coasting, 100 - w)])
    run = hm.simulate(system, [0], (0, 1), method=method)
    close(run.event_times, [np.log(2)], 1e-9)
    # The event is at τ = ln(2 − w₀ / 100), and w(1) = 100 exp(τ − 1).
    close(hm.sensitivity(run).dx_dx0, [[-np.exp(-1)]], 1e-7)


def test_a_branch_that_is_not_taken_may_fail():
    run = hm.simulate(one_mode(w, ca.if_else(w < 99, RAISING(w), 200 - w)), [0], (0, 2))
    close(run.x_final, [200 * (1 - np.exp(-2))], 1e-6)


def test_nan_that_is_returned_is_no_failure():
    table = Table(lambda speed: np.nan)
    close(hm.simulate(one_mode(w, ca.fmin(table(w), 2)), [0], (0, 1)).x_final, [2], 1e-12)


RAMP = hm.Mode("ramp", w, 100)


@pytest.mark.parametrize(
    ("rules", "time"),
    [
        ({"guard": ca.fmin(CODED(w), 5)}, 1),
        ({"guard": 150 - w, "reset": CODED(w)}, 1.5),
        ({"guard": 150 - w, "reset": 0, "when": [CODED(w) > 0]}, 1.5),
    ],
    ids=["guard", "reset", "when"],
)
def test_a_failure_in_a_jump(rules, time):
    system = hm.HybridSystem([RAMP], [hm.Jump("trip", RAMP, RAMP, **rules)])
    with pytest.raises(hm.SimulationError, match=f"(?s)'trip'.*{RETURNED}") as caught:
        hm.simulate(system, [0], (0, 2))
    close(caught.value.trajectory.t_span[1], time, 1e-8)


@pytest.mark.parametrize("height", [5, 4, 3.3])
def test_a_guard_whose_function_ends_at_its_own_zero(height):
    gap, air = Table(lambda z: z, low=0), hm.Mode("air", [y, w], [w, -10])
    level = ca.MX.sym("y")
    for guard in (gap(y), level.attachAssert(level >= 0, "below the floor")):
        ball = hm.HybridSystem([air], [hm.Jump("bounce", air, air, guard, [0, -w])])
        run = hm.simulate(ball, [height, 0], (0, 4))
        close(run.event_times, np.sqrt(height / 5) * np.r_[1, 3], 1e-9)


def test_a_failure_in_a_condition_is_not_blamed_on_the_reset_alone():
    jump = hm.Jump("trip", RAMP, RAMP, 150 - w, when=[CODED(w) > 0])
    with pytest.raises(hm.SimulationError, match=r"condition \(when=\) of jump 'trip'"):
        hm.simulate(hm.HybridSystem([RAMP], [jump]), [0], (0, 2))


def test_a_condition_that_another_rules_out_may_fail():
    jump = hm.Jump("trip", RAMP, RAMP, 150 - w, 0, when=[w < 100, CODED(w) > 0])
    close(hm.simulate(hm.HybridSystem([RAMP], [jump]), [0], (0, 2)).x_final, [200], 1e-9)


def test_a_failure_in_a_sampled_output():
    run = hm.simulate(one_mode(w, 100, outputs={"torque": CODED(w)}), [0], (0, 2))
    close(run.sample("torque", 0.5), [150], 1e-9)
    with pytest.raises(hm.ArgumentError, match=r"(?s)at t = 1.5.*'table' failed at \(150\)"):
        run.sample("torque", [0.5, 1.5])


def test_a_failure_in_a_drawing():
    run = hm.simulate(one_mode(w, 100, drawing=[[(w, CODED(w))]]), [0], (0, 2))
    with pytest.raises(hm.ArgumentError, match=f"(?s)drawing has no value at t = 1.5.*{RETURNED}"):
        hm.plot_poses(run, [0.5, 1.5])


def test_an_orbit_and_a_guess_that_is_off_the_table():
    kick, air = Table(lambda speed: speed / 2 + 1, 0, 3), hm.Mode("air", [y, w], [w, -10])
    ball = hm.HybridSystem([air], [hm.Jump("kick", air, air, y, [y, kick(-w)])])
    close(hm.periodic_orbit(ball, [0, 1.5]).period, 0.4, 1e-8)
    with pytest.raises(hm.OrbitError, match=r"'table' failed at \(5\)") as caught:
        hm.periodic_orbit(ball, [0, 5])
    assert str(caught.value).count("'table'") == 1


def test_ctrl_c_within_a_callback():
    def law(speed):
        if speed > 0.5:
            raise KeyboardInterrupt
        return 1

    table, streams = Table(law), (sys.stderr, sys.excepthook)
    with pytest.raises(KeyboardInterrupt):
        hm.simulate(one_mode(w, table(w)), [0], (0, 1))
    assert (sys.stderr, sys.excepthook) == streams


def test_what_a_callback_prints_is_shown(capsys):
    table = Table(lambda speed: print("asked", file=sys.stderr) or 1)
    hm.simulate(one_mode(w, table(w)), [0], (0, 1))
    assert capsys.readouterr().err.startswith("asked\n")


@pytest.mark.slow
def test_threads_keep_their_failures_apart():
    systems = [(one_mode(w, RAISING(w)), RAISED), (one_mode(w, CODED(w)), RETURNED)] * 2
    stream = sys.stderr
    with ThreadPoolExecutor(4) as pool:
        errors = list(pool.map(lambda pair: stops_at_the_end_of_the_map(*pair), systems))
    assert [str(error).count("failed") for error in errors] == [1] * 4
    assert sys.stderr is stream
