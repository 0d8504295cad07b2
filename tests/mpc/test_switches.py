"""Gains, trackers, plans and the filter, where a flow switches. Declared jumps are the oracle."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

import hybrid_models as hm
import mpc
import ocp
from tests.cases import differences
from tests.hybrid_models.switching.twins import Twins, c, mu, rubbed, system_of, u, v, x

PUSHED = Twins(lambda s: [v, u - x - mu * s], v, inputs=(u,))
RELAY = Twins(lambda s: [v, u - x - 2 * c * v + mu * s], v, inputs=(u,))
START = [1.0, -0.2]


def references():
    return [hm.Reference(run) for run in PUSHED.runs(START, (0, 7), [0.0])]


@pytest.mark.slow
def test_the_continuous_design():
    own, other = (ocp.jump_lqr(reference, [1, 2], 0.5, 3) for reference in references())
    turn = other.reference.span(0)[1]
    for time in [0, 1.5, turn - 1e-6, turn + 1e-6, 5, 6.9]:
        assert_allclose(own.K(time), other.K(time), atol=1e-6)


def test_the_sampled_design():
    """With a costly input, zᵀ P z is the final cost along the free motion."""
    gains = ocp.jump_lqr(references()[0], 0, 1e12, 1, dt=0.3)
    phi = differences(lambda start: rubbed(*start, 0.15, 7), np.array(START))
    assert_allclose(gains.P(0), phi.T @ phi, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("dt", [None, 0.005])
def test_the_multipliers_of_a_loop(dt):
    marked = system_of(RELAY.flow(ca.sign(v)), lambda m: [hm.Jump("top", m, m, v)], [u])
    orbits = [
        hm.periodic_orbit(marked, [0.5, 0], control=[0]),
        hm.periodic_orbit(RELAY.declared, [0.5, 0], 2, mode="below", control=[0]),
    ]
    pair = [hm.Reference(orbit.trajectory, periodic=True) for orbit in orbits]
    for design in (
        lambda reference: ocp.fixed_gains(reference, [[0.3, 0.2]], dt),
        lambda reference: ocp.jump_lqr(reference, 0.1, 1, dt=dt),
    ):
        own, other = (np.abs(design(reference).multipliers) for reference in pair)
        assert_allclose(own, other, rtol=1e-6 if dt is None else 3e-3)


def test_gains_warn_of_a_switch_that_the_reference_rests_on():
    run = hm.simulate(system_of([1 + u, u - ca.sign(v)], inputs=[u]), [0, 0], (0, 1), [0])
    with pytest.warns(hm.HybridWarning, match=r"rests on the switch sign\(v\).*Declare"):
        ocp.jump_lqr(hm.Reference(run), 1, 1, 1, dt=0.1)


def test_the_continuous_design_warns_of_a_switch_on_the_input():
    system = system_of([v, u + ca.sign(u)], inputs=[u])
    reference = hm.Reference(hm.simulate(system, [0, 0], (0, 1), lambda t: [t - 0.43]))
    with pytest.warns(hm.HybridWarning, match=r"Without dt.*sign\(u\)"):
        ocp.jump_lqr(reference, 1, 1, 1)
    # A change of the input brings the step of 2 forward by as much.
    final_speed = ocp.jump_lqr(reference, 0, 1, [0, 1], dt=1).K(0)[0, 1]
    assert final_speed == pytest.approx(3 / (1 + 3**2))


@pytest.mark.slow
def test_trackers_warn_if_their_prediction_leaves_it_out():
    gains = ocp.jump_lqr(references()[0], 1, 1, 1, dt=0.1)
    mpc.MPC(gains, 10, [u <= 1])
    for kind, constraints in [(mpc.MPC, [x <= 2]), (mpc.NMPC, [])]:
        with pytest.warns(hm.HybridWarning, match=rf"the {kind.__name__} leaves out.*sign\(v\)"):
            kind(gains, 10, constraints)


@pytest.mark.slow
def test_a_plan_and_its_costate_warn():
    system = system_of([v, u - ca.if_else(x > 0.5, 0.2, 0)], inputs=[u])
    phases = [ocp.Phase(system.modes[0], intervals=10)]
    problem = ocp.Problem(system, phases, x0=[0, 1], duration=1, cost=u**2, final_cost=x**2)
    with pytest.warns(hm.HybridWarning) as caught:
        plan = problem.solve(strict=False)
    assert any("may not be the cheapest" in str(warning.message) for warning in caught)
    with pytest.warns(hm.HybridWarning, match="The costate leaves out.*Declare the switch"):
        plan.costate(0.1)


def marks(mode):
    return [hm.Jump("top", mode, mode, v), hm.Jump("bottom", mode, mode, -v)]


def covariance(system, times, noise=0.1):
    estimator = mpc.EKF(
        system, x, 1, START, [1e-6, 2e-6], process_noise=noise * 1e-6, mode=system.modes[-1]
    )
    for time in times:
        estimator.predict(time)
    return estimator.P * 1e6


TURN = np.arctan2(-0.2, 0.85) % np.pi


@pytest.mark.slow
@pytest.mark.parametrize("times", [[7], np.linspace(0.5, 7, 14), [TURN, 7]], ids=len)
@pytest.mark.parametrize("jumps", [lambda mode: (), marks], ids=["plain", "marked"])
def test_the_filter_s_covariance(times, jumps):
    own = covariance(system_of(PUSHED.flow(ca.sign(v)), jumps, [u]), times)
    assert_allclose(own, covariance(PUSHED.declared, [7]), atol=1e-5)


def test_the_filter_sees_a_jacobian_that_steps_with_the_state():
    spring = Twins(lambda s: [v, -x - (1 - s) * x], -x, [v, -ca.if_else(x > 0, 3 * x, x)])
    assert_allclose(covariance(spring.switched, [3]), covariance(spring.declared, [3]), atol=1e-5)


def test_the_filter_warns_at_rest_on_a_switch():
    estimator = mpc.EKF(PUSHED.switched, x, 1, [0, 0], 1, process_noise=1)
    with pytest.warns(hm.HybridWarning, match=r"rests on the switch sign\(v\).*Declare"):
        estimator.predict(0.1)
