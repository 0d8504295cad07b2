"""Limits in forms whose size or tangent misleads, as the simulator measures them."""

import casadi as ca
import numpy as np
import pytest

import hybrid_models as hm
import mpc
import ocp
from tests.cases import close
from tests.mpc.tracker.measures import highest
from tests.problems import cart_move, gear_change, t, u, v, within, x

slow = pytest.mark.slow
both = pytest.mark.parametrize("kind", [mpc.MPC, pytest.param(mpc.NMPC, marks=slow)])


@both
@pytest.mark.parametrize("none", [1e6, pytest.param(1e3, marks=slow)])
@pytest.mark.parametrize(
    "limit",
    [
        lambda none: x - ca.if_else(t < 1.5, 0.5, none),
        pytest.param(lambda none: v - ca.if_else(x > 0.4, 0.5, none), marks=slow),
        pytest.param(lambda none: x - 0.5 - none * ca.fmax(t - 1.5, 0), marks=slow),
    ],
    ids=["red light", "zone", "ramp"],
)
def test_a_limit_that_is_vast_where_it_does_not_apply(kind, none, limit):
    tracker = kind(cart_move(), 25, within(u, 4), hard=[limit(none) <= 0])
    run = hm.simulate(tracker.reference.system, [0, 0], (0, 1.8), tracker)
    assert -0.01 < highest(run, limit(none)) < 2e-4 and not tracker.incidents


@both
@pytest.mark.filterwarnings("error")
def test_a_limit_that_is_infinite_where_it_does_not_apply(kind):
    runs = []
    for none in (1e6, np.inf):
        limit = v <= ca.if_else(ca.logic_and(x > 0.4, x < 0.6), 0.5, none)
        tracker = kind(cart_move(), 25, [limit, *within(u, 4)])
        runs.append(hm.simulate(tracker.reference.system, [0, 0], (0, 1.8), tracker))
        assert not tracker.incidents
    close(runs[0].x_final, runs[1].x_final, 1e-9)
    assert highest(runs[1], v * ca.logic_and(x > 0.4, x < 0.6)) < 0.5002


@both
@pytest.mark.parametrize(
    "limit",
    [ca.fabs(u) <= 0.15 / ca.fmax(ca.fabs(v), 1e-6), ca.fabs(u * v) <= 0.15],
    ids=["quotient", "product"],
)
@slow
def test_a_limit_on_power_also_where_the_plans_input_steps_to_its_rest(kind, limit):
    tracker = kind(cart_move(), 25, [limit, *within(u, 4)])
    run = hm.simulate(tracker.reference.system, [-0.3, 0], (0, 3), tracker)
    close(highest(run, ca.fabs(u * v)), 0.15, 1e-4)
    assert not tracker.incidents


@both
@pytest.mark.parametrize(
    ("limit", "most"),
    [
        (ca.floor(u) <= 1, 2),
        pytest.param(ca.ceil(2 * u) / 2 <= 0.7, 0.5, marks=slow),
        pytest.param(ca.if_else(u**2 > 1, 2, 1) <= 1.5, 1, marks=slow),
    ],
)
def test_a_limit_that_is_a_staircase(kind, limit, most):
    tracker = kind(cart_move(), 25, [limit, *within(u, 4)])
    assert 0.998 * most < tracker.step(0, [-0.2, 0])[0] < most
    assert tracker.report.status == "ok"


@both
@pytest.mark.parametrize("fade", [0.05, pytest.param(0.01, marks=slow)])
def test_fading_hides_nothing_from_a_limit(kind, fade):
    roll = hm.Mode("roll", [x, v], [v, u], [u])
    cart = hm.HybridSystem([roll], [hm.Jump("wall", roll, roll, 0.5 - x, [x, -0.6 * v])])
    gains = ocp.jump_lqr(hm.Reference(hm.simulate(cart, [0, 1], (0, 1))), [1000, 1], 0.1, 1, 0.01)
    tracker = kind(gains, 20, within(u, 8), hard=[v <= 1.3], fade=fade)
    close(highest(hm.simulate(cart, [0.21, 1], (0.3, 0.6), tracker), v), 1.3, 2e-4)
    assert not tracker.incidents


@pytest.mark.parametrize("kind", [mpc.MPC, mpc.NMPC])
def test_and_under_limits_that_do_not_bind_it_still_fades(kind):
    roll = hm.Mode("roll", [x, v], [v, u], [u])
    cart = hm.HybridSystem([roll], [hm.Jump("wall", roll, roll, 0.5 - x, [x, -0.6 * v])])
    gains = ocp.jump_lqr(hm.Reference(hm.simulate(cart, [0, 1], (0, 1))), [100, 10], 0.1, 1, 0.01)
    inputs = []
    for fade in (0.0, 0.04):
        tracker = kind(gains, 20, [v <= 9], fade=fade)
        tracker.reset(0.49)
        tracker.on_jump(0.5, "wall")
        inputs.append(tracker.step(0.51, [0.494, 0])[0])
    close(inputs[1], inputs[0] / 4, 0, rtol=0.05)


@slow
@pytest.mark.parametrize("kind", [mpc.MPC, mpc.NMPC])
def test_an_input_ramps_down_in_time_for_the_next_gears_bound(kind):
    gains, limits = gear_change()
    tracker = kind(gains, 40, limits)
    run = hm.simulate(gains.reference.system, [-0.8, 0], (0, 2), tracker)
    close(np.abs(np.diff(run.input(0.05 * np.arange(40) + 1e-3)[:, 0])).max(), 0.05, 1e-5)
    assert not tracker.incidents
