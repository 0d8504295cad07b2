"""The predicted covariance against closed forms, and against SciPy on the Lyapunov equation."""

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import factorial

import hybrid_models as hm
import mpc
from tests.cases import close
from tests.mpc.estimator.checks import same_covariance

a, b, c, t = hm.symbols("a b c t")
slow = pytest.mark.slow


def predicted(states, flow, x0, P0, noise, duration, count=1):
    system = hm.HybridSystem([hm.Mode("only", states, flow)], t=t)
    ekf = mpc.EKF(system, states[0], 1, x0, P0, process_noise=noise)
    for end in np.linspace(0, duration, count + 1)[1:]:
        ekf.predict(end)
    return ekf


@pytest.mark.parametrize(("start", "end"), [(20, 30), (41.3, 41.5), (0, 7)])
def test_a_scheduled_burn_within_one_prediction(start, end):
    ekf = predicted([a], [ca.logic_and(t >= start, t < end) - a / 1000], [1], 0.01, 1e-4, 60)
    burn = 1000 * (np.exp((end - 60) / 1000) - np.exp((start - 60) / 1000))
    close(ekf.x, [np.exp(-0.06) + burn], 1e-6)


@pytest.mark.parametrize(("force", "width", "count"), [(1, 0.1, 1), (1000, 0.003, 10)])
def test_a_push_on_an_estimate_that_is_at_rest(force, width, count):
    push = force * ca.logic_and(t > 0.4137, t < 0.4137 + width)
    ekf = predicted([a, b], [b, push], [0, 0], 0.01, 0, 1, count)
    close(ekf.x, force * width * np.array([1 - 0.4137 - width / 2, 1]), rtol=1e-6)


def test_a_short_brake_on_an_estimate_at_rest_shrinks_its_doubt():
    brake = ca.logic_and(t > 0.4137, t < 0.4167) / 0.003
    close(predicted([a], [-brake * a], [0], 1, 0, 1).P, [[np.exp(-2)]], rtol=1e-6)


@pytest.mark.parametrize("n", [2, 7])
@pytest.mark.parametrize("count", [1, 3])
def test_a_chain_of_integrators(n, count):
    x = ca.SX.sym("x", n).elements()
    ekf = predicted(x, [*x[1:], 0], np.zeros(n), 0, np.eye(n)[-1], 0.5, count)
    k = np.arange(n)[::-1]
    powers = k[:, None] + k + 1
    same_covariance(ekf.P, 0.5**powers / powers / np.outer(factorial(k), factorial(k)), 1e-7)


@pytest.mark.parametrize("lag", [5e-4, 1e-7, 1e-12])
@pytest.mark.parametrize("command", [0, 1])
def test_a_fast_lag_at_rest_or_moving(lag, command):
    ekf = predicted([a, b], [b, (command - b) / lag], [0, 0], 0, [0, 4], 0.1, 10)
    expected = 4 * lag * np.array([[lag * (0.1 - 1.5 * lag), lag / 2], [lag / 2, 1 / 2]])
    same_covariance(ekf.P, expected, 1e-9)
    close(ekf.x, [command * (0.1 - lag), command], 1e-9)


def test_a_million_radians():
    w = 1e6
    ekf = predicted([a, b], [w * b, -w * a], [0, 0], 0, [0, 1], 1)
    wave, cross = np.sin(2 * w) / (4 * w), np.sin(w) ** 2 / (2 * w)
    same_covariance(ekf.P, np.array([[0.5 - wave, cross], [cross, 0.5 + wave]]), 1e-6)


def test_a_fast_spring_that_does_not_ring_costs_no_steps():
    ekf = predicted([a, b, c], [-a, c, 1e14 * (a - b) - 100 * c], [1, 1, -1], 0, 0, 1)
    close(ekf.x[:2], np.exp([-1, -1]), 1e-7)


def test_a_variance_that_dies_away_keeps_its_digits():
    close(predicted([a], [-a], [1], 1, 0, 50).P, [[np.exp(-100)]], rtol=1e-9)


def test_a_step_and_a_pulse_in_the_jacobian_at_rest():
    rate = ca.if_else(t > 0.337, 3, 1) + 100 * ca.exp(-(((t - 0.43) / 0.005) ** 2))
    total = 0.337 + 3 * 0.663 + 0.5 * np.sqrt(np.pi)
    close(predicted([a], [-rate * a], [0], 1, 0, 1).P, [[np.exp(-2 * total)]], rtol=1e-6)


STIFF_PENDULUM = [b, c - 9 * ca.sin(a), (ca.cos(a) - c) * (2 + ca.sin(3 * a)) / 1e-7]
FLOWS = [
    ([b, -9 * ca.sin(a)], [2, 0], [0, 1], 1, 1),
    ([b - a, -b * (2 + ca.sin(30 * t)) / 1e-7], [0, 0], [0, 1e7], 0.02, 2),
    pytest.param(STIFF_PENDULUM, [1, 0, 0], [0, 1e-3, 1e4], 0.1, 10, marks=slow),
    pytest.param(STIFF_PENDULUM, [1, 0, 0], [0, 1e-3, 1e4], 5, 1, marks=slow),
    pytest.param([b, -1e6 * ca.sin(a)], [1, 0], [0, 1], 0.1, 1, marks=slow),
    pytest.param([1e3 * b, -1e3 * a * (2 + ca.sin(20 * t))], [0, 0], [0, 1], 0.1, 1, marks=slow),
    pytest.param([1, ca.exp(20 * a) * (ca.cos(a) - b)], [0, 0], [1, 1], 1, 1, marks=slow),
]


@pytest.mark.parametrize(("flow", "x0", "noise", "duration", "count"), FLOWS)
def test_flows_that_are_nonlinear_or_vary_with_time(flow, x0, noise, duration, count):
    n = len(x0)
    x, P, f = ca.vertcat(a, b, c)[:n], ca.SX.sym("P", n, n), ca.vertcat(*flow)
    A, both = ca.jacobian(f, x), ca.vertcat(x, ca.vec(P))
    rate = ca.vertcat(f, ca.vec(A @ P + P @ A.T + np.diag(noise)))
    rates, slopes = (ca.Function("f", [t, both], [e]) for e in (rate, ca.jacobian(rate, both)))
    end = solve_ivp(
        lambda t, y: rates(t, y).full().ravel(),
        (0, duration),
        np.r_[x0, 1e-3 * np.eye(n).ravel()],
        "LSODA",
        jac=lambda t, y: slopes(t, y).full(),
        rtol=1e-10,
        atol=1e-15,
    ).y[:, -1]
    ekf = predicted(x.elements(), flow, x0, 1e-3, noise, duration, count)
    same_covariance(ekf.P, end[n:].reshape(n, n), 1e-6)
    close(ekf.x, end[:n], 1e-9, 1e-6)


@pytest.mark.parametrize(
    ("flow", "x0", "error", "words"),
    [
        (a * a, 1, hm.SimulationError, "cannot go from t = 0 to 2.*blows up"),
        (500 * a, 0, hm.SimulationError, "covariance overflows"),
        (ca.sqrt(a), 0, hm.LinearizationError, "Jacobian of the flow is not finite"),
    ],
)
def test_a_prediction_that_fails_changes_nothing(flow, x0, error, words):
    ekf = mpc.EKF(hm.HybridSystem([hm.Mode("only", [a], [flow])]), a, 1, [x0], 1)
    with pytest.raises(error, match=words):
        ekf.predict(2)
    assert (ekf.t, ekf.x[0], ekf.P[0, 0]) == (0, x0, 1)


@slow
def test_through_a_relaxation_jump_only_the_doubt_about_the_phase_survives():
    """On van der Pol's slow branches, noise N on the speed adds N / x² a second to the variance of
    the phase, and P = that times ẋ². SciPy on Ṗ itself loses all digits in the jump."""
    ekf = predicted([a, b], [b, 1000 * (1 - a**2) * b - a], [2, 0], [1e-3, 0], [0, 1e-3], 1000)
    # dt = μ (1 − x²) dx / x, from 2 down to the fold at 1 and then from −2 on.
    end = abs(ekf.x[0])
    diffused = sum(np.log(2 / to) + 1 / 8 - 1 / (2 * to**2) for to in (1, end))
    at_start = 1e-3 / (2 / 3000) ** 2
    close(ekf.P[0, 0], (at_start + diffused) * ekf.x[1] ** 2, rtol=2e-3)


def test_a_prediction_through_a_new_mode_at_every_step():
    modes = [hm.Mode(f"m{k}", [a], [1]) for k in range(40)]
    jumps = [hm.Jump(f"j{k}", *modes[k : k + 2], 1e-3 * (k + 1) - a) for k in range(39)]
    ekf = mpc.EKF(hm.HybridSystem(modes, jumps), a, 1, [0], 1e-12)
    assert len(ekf.predict(1)) == 39
    close(ekf.x, [1], 1e-12)
