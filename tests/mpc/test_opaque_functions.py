"""Trackers, the filter, campaigns and the export, with Callbacks and solvers in their models."""

from functools import cache

import casadi as ca
import numpy as np
import pytest

import hybrid_models as hm
import mpc
import ocp
from tests.cases import close
from tests.opaque import Gain, Table, one_mode

x, v, u = hm.symbols("x v u")
ONE, THREE = Gain(1.0), Gain(3.0)
SPEED = Table(lambda speed: speed, 0, 1.2, raises=False)
CART = one_mode([x, v], [v, u], u)
SCENARIO = mpc.Scenario((0, 0.2), initial_error=0.01)


@cache
def gains(system=CART):
    return ocp.jump_lqr(hm.Reference(hm.simulate(system, [0, 1], (0, 1))), 1, 1, dt=0.1)


def first_input(tracker, state):
    tracker.reset(0.0)
    return tracker.step(0.0, state)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [mpc.MPC, mpc.NMPC])
def test_a_limit_on_two_functions_of_one_name(kind):
    found = first_input(kind(gains(), 3, constraints=[ONE(v) + THREE(v) <= 4.2]), [-5, 1])
    close(found, first_input(kind(gains(), 3, constraints=[4 * v <= 4.2]), [-5, 1]), 1e-6)


@pytest.mark.parametrize("kind", [mpc.MPC, mpc.NMPC])
def test_a_limit_whose_function_fails_where_the_plant_is(kind):
    with pytest.raises(mpc.TrackingError, match=r"(?s)at t = 0 .*'table' failed at \(2\)"):
        first_input(kind(gains(), 1, constraints=[SPEED(v) <= 5]), [0, 2])


def test_the_nmpc_says_why_it_falls_back():
    tracker = mpc.NMPC(gains(one_mode([x, v], [SPEED(v), u], u)), 2)
    with pytest.warns(hm.HybridWarning, match="'table' failed"):
        first_input(tracker, [0, 2])


def test_the_filter_tells_two_sensors_apart():
    ekf = mpc.EKF(one_mode(x, 0), [ONE(x), THREE(x)], 1.0, [0], 1.0)
    ekf.update([1, 3])
    close(ekf.x, [10 / 11], 1e-8)


def test_the_filter_names_a_failure_in_its_flow_or_its_sensor():
    with pytest.raises(hm.SimulationError, match=r"'table' failed at \(1.2"):
        mpc.EKF(one_mode(x, SPEED(x)), [x], 1.0, [1], 1.0).predict(1.0)
    with pytest.raises(hm.SimulationError, match=r"'table' failed at \(2\)"):
        mpc.EKF(one_mode(x, 0), [SPEED(x)], 1.0, [2], 1.0).update([1])


def test_a_campaign_stays_in_this_process_unless_told_otherwise():
    tracker, plant = mpc.LQR(gains()), one_mode([x, v], [SPEED(v), u], u)
    found = mpc.campaign(tracker, SCENARIO, 2, plant=plant).trials
    expected = mpc.campaign(tracker, SCENARIO, 2, workers=1).trials
    close([trial.cost for trial in found], [trial.cost for trial in expected], rtol=1e-8)
    with pytest.raises(hm.ArgumentError, match=r"'table' cannot be pickled.*workers=1"):
        mpc.campaign(tracker, SCENARIO, 2, plant=plant, workers=2)


@pytest.mark.slow
def test_a_callback_that_can_be_pickled_goes_to_workers():
    tracker, plant = mpc.LQR(gains()), one_mode([x, v], [(ONE(v) + THREE(v)) / 4, u], u)
    found = mpc.campaign(tracker, SCENARIO, 2, plant=plant, workers=2).trials
    expected = mpc.campaign(tracker, SCENARIO, 2, workers=1).trials
    close([trial.cost for trial in found], [trial.cost for trial in expected], rtol=1e-8)


def test_a_checkpoint_knows_a_function_by_its_values(tmp_path):
    def run(limit):
        scenario = mpc.Scenario((0, 0.2), falls_when=[limit(v) >= 9])
        return mpc.campaign(mpc.LQR(gains()), scenario, 1, checkpoint=tmp_path / "trials")

    run(ONE)
    run(same := Gain(1.0))
    assert same is not ONE
    with pytest.raises(hm.FileFormatError, match="other functions"):
        run(THREE)


def test_a_fall_that_cannot_be_judged_ends_its_trial():
    scenario = mpc.Scenario((0, 0.2), falls_when=[SPEED(v + 1) >= 9])
    assert "'table' failed" in mpc.campaign(mpc.LQR(gains()), scenario, 1).trials[0].outcome


@pytest.mark.slow
def test_a_rootfinder_is_exported_as_code(tmp_path):
    z = hm.symbols("z")
    root = ca.rootfinder("cube_root", "fast_newton", {"x": z, "p": v, "g": z**3 - v})
    tracker = mpc.MPC(gains(), 3, constraints=[root(1, v) <= np.cbrt(1.05)])
    formula = mpc.MPC(gains(), 3, constraints=[v ** (1 / 3) <= np.cbrt(1.05)])
    close(first_input(tracker, [-5, 1]), first_input(formula, [-5, 1]), 1e-6)
    assert "cube_root" in mpc.export_c(tracker, tmp_path)[1].read_text()
