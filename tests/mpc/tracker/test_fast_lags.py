"""Plants with a state that is much faster than the samples."""

from functools import cache

import casadi as ca
import numpy as np
import pytest

import hybrid_models as hm
import mpc
import ocp
from tests.cases import close
from tests.mpc.tracker.measures import highest
from tests.problems import boosted_cart, motor_gains, u, v, within, x

slow = pytest.mark.slow
i = hm.symbols("i")


@cache
def against_a_wall(lag, drive):
    """The planned input steps at the wall, so the lag blows up backwards from there."""
    target = u - i if drive == "linear" else 3 * ca.tanh(u / 3) - i - 0.1 * i**3
    mode = hm.Mode("m", [x, v, i], [v, i - 0.1 * v - 2 * x, target / lag], [u])
    system = hm.HybridSystem([mode], [hm.Jump("wall", mode, mode, 0.8 - x, [x, -0.6 * v, i])])
    phase = ocp.Phase(mode, "wall", guess=[[0.8, -0.6, 0], [0, 0, 0], [0.8, 1, 0]])
    problem = ocp.Problem(system, [phase], u**2, final=[v == 1], duration=2.5, periodic=True)
    return ocp.jump_lqr(hm.Reference(problem.solve().trajectory, True), [100, 10, 0], 1, dt=0.04)


@pytest.mark.parametrize(
    "kind", [mpc.LQR, pytest.param(mpc.MPC, marks=slow), pytest.param(mpc.NMPC, marks=slow)]
)
@pytest.mark.slow
def test_an_early_event_gets_the_same_input_however_fast_the_lag(kind):
    inputs = []
    for lag in (1e-3, 1e-5):
        tracker = kind(against_a_wall(lag, "linear"))
        tracker.reset(2.46)
        tracker.on_jump(2.47, "wall")
        inputs.append(tracker.step(2.47, tracker.reference.state(2.5, 1) + np.array([0, -0.05, 0])))
        assert not tracker.incidents
    close(*inputs, 0.05)


@slow
@pytest.mark.filterwarnings("ignore:.*NMPC")
@pytest.mark.parametrize("lag", [1e-3, 1e-6])
def test_the_nmpc_mostly_trusts_its_model_of_a_nonlinear_lag_in_a_gait(lag):
    gains = against_a_wall(lag, "nonlinear")
    tracker, x0 = mpc.NMPC(gains, 40, [v <= 0.95, *within(u, 5)]), gains.reference.state(0.5)
    x0 += [-0.2, 0.2, 0]
    run = hm.simulate(gains.reference.system, x0, (0.5, 3), tracker, method="radau", rtol=1e-8)
    assert highest(run, v) < 0.951 and tracker.incidents.get("fallback", 0) < 16  # of 64


@pytest.mark.filterwarnings("ignore:.*NMPC")
def test_a_plan_that_has_run_away_is_not_taken_for_a_model():
    cogging = hm.HybridSystem([hm.Mode("m", [x, v], [v, u + ca.sin(300 * x)], [u])])
    gains = ocp.jump_lqr(
        hm.Reference(hm.simulate(cogging, [0, 0.5], (0, 1.2))), [100, 1], 0.1, 1, 0.04
    )
    tracker = mpc.NMPC(gains, 25, [v <= 0.7, *within(u, 4)])
    tracker.step(0, [-0.4, 0.5])
    assert tracker.report.status == "fallback"


@pytest.mark.parametrize("kind", [mpc.MPC, pytest.param(mpc.NMPC, marks=slow)])
@pytest.mark.parametrize(
    "lag", [1e-4, *(pytest.param(lag, marks=slow) for lag in (1e-2, 4e-3, 2e-3, 5e-4, 1e-6))]
)
def test_a_motors_current_keeps_its_limit_just_after_each_sample(kind, lag):
    tracker = kind(motor_gains(lag), 20, [*within(u, 24), *within(i, 2)])
    run = hm.simulate(tracker.reference.system, [0, 0], (0, 0.06), tracker, method="radau")
    assert highest(run, i) < 2.0002 and not tracker.incidents
    assert run.x_final[0] > 0.7 * 1000 * 2 * 0.06  # of the speed that the full current would give


@slow
@pytest.mark.parametrize("lag", [1e-3, 1e-5])
def test_a_limit_on_power_holds_while_a_late_event_enters_the_horizon(lag):
    gains, power = boosted_cart(lag)
    tracker = mpc.MPC(gains, 25, [power <= 1, *within(u, 8), *within(ocp.rate(u), 30)])
    run = hm.simulate(gains.reference.system, [-1, 1, 0], (0, 1.1), tracker, method="radau")
    assert 0.99 < highest(run, power) < 1.001 and "softened" not in tracker.incidents


@pytest.mark.filterwarnings("error")
def test_a_vast_limit_on_a_fast_state_makes_no_noise():
    mode = hm.Mode("flight", [x, v, i], [v, i - 9.81, (u - i) / 1e-3], [u])
    ball = hm.HybridSystem([mode], [hm.Jump("bounce", mode, mode, x, [x, -0.8 * v, i])])
    phase = ocp.Phase(mode, "bounce", guess=[[0, 4, 0], [1, 0, 0], [0, -5, 0]])
    plan = ocp.Problem(ball, [phase], u**2, duration=1, periodic=True).solve()
    gains = ocp.jump_lqr(hm.Reference(plan.trajectory, True), [100, 1, 0], 0.1, dt=0.02)
    tracker = mpc.MPC(gains, 30, [i <= ca.if_else(x < 0.3, 2, 1e9)])
    x0 = gains.reference.state(0.6) + np.array([0.4, 0, 0])
    run = hm.simulate(ball, x0, (0.6, 1.5), tracker, method="radau")
    assert len(run.events) == 1 and not tracker.incidents
