"""What only the nonlinear MPC does. Many of the linear MPC's tests run on it too."""

from itertools import pairwise

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import trapezoid
from scipy.linalg import solve_continuous_are

import hybrid_models as hm
import mpc
import ocp
from tests.cases import close
from tests.problems import (
    BOUNDS,
    biped,
    cart_gains,
    juggle_gains,
    juggling_test,
    u,
    walk_gains,
    within,
)

x, v, a = hm.symbols("x v a")


@pytest.mark.slow
def test_the_nmpc_recovers_large_errors():
    """The benchmark ``robustness`` runs all hundred starts, which takes minutes."""
    assert juggling_test(mpc.NMPC(juggle_gains(), constraints=BOUNDS), 3, count=40) == 40


@pytest.mark.slow
def test_iterations_that_diverge_after_a_push_do_not_end_the_walk():
    scenario = mpc.Scenario(
        (0.0, 7.35),
        push=np.repeat([0, 0.6], 5),
        push_time=(0.7, 1.4),
        parameters={"torso_mass": (18, 22)},
        tolerance=np.repeat([0.1, 0.5], 5),
    )
    tracker = mpc.NMPC(walk_gains(), constraints=within(biped()["u"], 150))
    assert mpc.campaign({"NMPC": tracker}, scenario, trials=1, seed=93).trials[0].recovered


def test_a_failed_nmpc_step_falls_back_and_says_so():
    mode = hm.Mode("m", [x], [ca.sqrt(x) - 1 + u], [u])
    gains = ocp.jump_lqr(
        hm.Reference(hm.simulate(hm.HybridSystem([mode]), [1], (0, 1))), 1, 1, dt=0.1
    )
    tracker = mpc.NMPC(gains, constraints=[u <= 2])
    with pytest.warns(hm.HybridWarning, match="linear MPC's"):
        close(tracker.step(0.0, [-1]), mpc.MPC(gains, constraints=[u <= 2]).step(0.0, [-1]))
    assert tracker.report.status == "fallback"
    tracker.step(0.1, [1.1])
    assert tracker.report.status == "ok"


@pytest.mark.parametrize("iterations", [1, 20])
def test_a_curved_constraint_is_kept_however_few_the_iterations(iterations):
    tracker = mpc.NMPC(cart_gains(), 10, hard=[u**2 <= 1], iterations=iterations)
    close(tracker.step(0.0, [6, 0]), [-1], 1e-5)
    assert tracker.report.status == "ok"


@pytest.mark.parametrize("pole", [10, 40])
def test_an_unstable_plant_gets_the_lqrs_input_over_a_long_horizon(pole):
    pendulum = hm.HybridSystem([hm.Mode("up", [x, v], [v, pole**2 * ca.sin(x) + u], [u])])
    gains = at_rest(pendulum, [100, 1], 0.01, dt=0.02)
    tracker = mpc.NMPC(gains, 100, within(u, 100))
    close(tracker.step(0.0, [1e-3, 0]), -1e-3 * gains.K(0.0)[:, 0], rtol=0.05)
    ends = [hm.simulate(pendulum, [1e-3, 0], (0, 1), c).x_final for c in (tracker, mpc.LQR(gains))]
    close(*ends, 1e-6)
    assert not tracker.incidents


@pytest.mark.parametrize("horizon", [100, 150])
@pytest.mark.parametrize("x0", [[0.405, 0], [0.3, 0.478]])
def test_a_pendulum_that_full_torque_can_just_hold_is_held(horizon, x0):
    pendulum = hm.HybridSystem([hm.Mode("up", [x, v], [v, 20 * ca.sin(x) + u], [u])])
    tracker = mpc.NMPC(at_rest(pendulum, [10, 1], 0.1, dt=0.02), horizon, within(u, 8))
    run = hm.simulate(pendulum, x0, (0, 1), tracker)
    assert run.arcs[0].x[:, 0].max() < np.arcsin(8 / 20) and not tracker.incidents


def test_a_plant_on_a_settled_reference_needs_no_fallback():
    pendulum = hm.HybridSystem([hm.Mode("down", [x, v], [v, u - 4 * ca.sin(x) - 3 * v], [u])])
    reference = hm.Reference(hm.simulate(pendulum, [0, 0], (0, 40), 2))
    tracker = mpc.NMPC(ocp.jump_lqr(reference, 1, 1, dt=0.1), 20)
    run = hm.simulate(pendulum, reference.state(37), (37, 45), tracker)
    close(run.x_final, [np.pi / 6, 0], 1e-9)
    assert not tracker.incidents


def lagging(lag):
    return hm.HybridSystem([hm.Mode("slide", [x, v, a], [v, a, (u - a) / lag], [u])])


def at_rest(system, Q, R, dt=0.01):
    return ocp.jump_lqr(hm.Reference(hm.simulate(system, np.zeros(len(Q)), (0, 1))), Q, R, dt=dt)


@pytest.mark.parametrize(
    "lag", [1e-3, *(pytest.param(s, marks=pytest.mark.slow) for s in (0.2, 5e-3, 1e-7))]
)
def test_a_fast_actuator_costs_no_more_than_the_least(lag):
    Q, start, times = np.diag([100.0, 10, 0]), np.array([0.1, 0, 0]), np.linspace(0, 1.5, 3001)
    tracker = mpc.NMPC(at_rest(lagging(lag), Q, 0.1), constraints=BOUNDS)
    run = hm.simulate(lagging(lag), start, (0, 1.5), tracker, rtol=1e-6, method="radau")
    cost = trapezoid(
        run.state(times) ** 2 @ Q.diagonal() + 0.1 * run.input(times)[:, 0] ** 2, times
    )
    A, B = np.array([[0, 1, 0], [0, 0, 1], [0, 0, -1 / lag]]), np.array([[0], [0], [1 / lag]])
    close(cost, start @ solve_continuous_are(A, B, Q, [[0.1]]) @ start, rtol=5e-3)
    assert not tracker.incidents


@pytest.mark.parametrize(
    ("flow", "start"),
    [
        ([v, ca.tanh(a), (u - a) / 1e-5], [0.3, 0, 0]),
        ([v, u - 1e5 * x, u - a], [1e-3, 0, 0.5]),
        ([v, a - 30 * ca.sin(x) - v * ca.fabs(v), (u - a) / 0.01], [2.5, 0, 0]),
    ],
    ids=["stiff and curved", "fast oscillation", "large swing"],
)
def test_the_prediction_is_what_the_simulator_makes_of_its_inputs(flow, start):
    system = hm.HybridSystem([hm.Mode("m", [x, v, a], flow, [u])])
    tracker = mpc.NMPC(at_rest(system, [10, 1, 0.1], 1), 100, intervals=6, iterations=15)
    tracker.step(0.0, start)
    ((_, times, states, inputs),), state, found = tracker.report.prediction, start, []
    for span, held in zip(pairwise(times), inputs):
        found.append(
            state := hm.simulate(system, state, span, held, rtol=1e-6, method="radau").x_final
        )
    assert tracker.report.status == "ok"
    assert (np.abs(found - states[1:]).max(axis=0) < 0.02 * np.abs(states).max(axis=0)).all()


def test_a_flow_that_no_split_resolves_is_known_to_be_wrong():
    system = hm.HybridSystem([hm.Mode("m", [x, v], [v, u + 1e3 * ca.sin(3e3 * x) * v**2], [u])])
    tracker = mpc.NMPC(at_rest(system, [10, 1], 1), 100, intervals=2)
    with pytest.warns(hm.HybridWarning, match="the input is the linear MPC's"):
        tracker.step(0.0, [1, 3])
    assert tracker.report.status == "fallback"


def test_a_short_pulse_in_a_weight_is_planned_for():
    cart = hm.HybridSystem([hm.Mode("roll", [x, v], [v, u], [u])])
    reference = hm.Reference(hm.simulate(cart, [0, 0], (0, 1)))
    gains = ocp.jump_lqr(reference, lambda t: [1e4 * (0.702 < t < 0.708), 0], 1, 0, 0.01)
    close(mpc.NMPC(gains).step(0.0, [1, 0]), -gains.K(0.0)[:, 0], rtol=0.05)


@pytest.mark.filterwarnings("ignore::hybrid_models.HybridWarning")
@pytest.mark.parametrize("horizon", [25, 60])
def test_an_event_that_comes_long_before_its_time_is_planned_for(horizon):
    before, after = (hm.Mode(name, [x, v], [v, u], [u]) for name in ("before", "after"))
    system = hm.HybridSystem([before, after], [hm.Jump("boost", before, after, 1 - x, [x, 2 * v])])
    gains = ocp.jump_lqr(hm.Reference(hm.simulate(system, [0, 1], (0, 2), 0)), 1, 0.1, 1, 0.02)
    tracker = mpc.NMPC(gains, horizon, {"force": [u >= -8, u <= 8], after: v <= 1.2})
    (event,) = hm.simulate(system, [0.93, 1], (0, 0.2), tracker).events
    assert event.x_after[1] <= 1.2
    tracker.reset(0)
    tracker.step(0, [0.93, 1])
    report = tracker.report
    assert report.status == "ok" and report.event_time < 0.2  # the reference's is at 1
    close(report.prediction[0].x[:, 0].max(), 1, 1e-6)
