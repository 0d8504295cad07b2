"""Transition matrices against exponentials and SciPy's integrators."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import hybrid_models as hm
from hybrid_models.core.integrators import product, transitions
from tests.cases import close

SECOND = np.array([0.0, 1.0])
SPRING = np.array([[0, 1], [-4, -0.1]])


def stacked(function):
    return lambda times: np.array([function(t) for t in times], dtype=float)


@pytest.mark.parametrize("units", [[1, 1, 1], [1e-9, 1e9, 1], [1e9, 1, 1e-9]])
def test_every_entry_is_accurate_in_any_units(units):
    def matrix(t):
        return np.array([[0, 1, 0], [-40 - 30 * np.sin(9 * t), 0, np.cos(20 * t)], [0, 0, -1]])

    def rate(t, flat):
        return (matrix(t) @ flat.reshape(3, 3)).ravel()

    expected = solve_ivp(rate, SECOND, np.eye(3).ravel(), "DOP853", rtol=1e-12, atol=1e-13).y[:, -1]
    ratios = np.divide.outer(units, units)
    found = transitions(stacked(lambda t: matrix(t) / ratios), SECOND, "it")[0][0] * ratios
    close(found.ravel(), expected, 1e-9)
    assert not found[2, :2].any()


@pytest.mark.parametrize("step", [0.001, 0.234, 0.49, 0.5, 0.9999])
@pytest.mark.parametrize(("origin", "tolerance"), [(0, 1e-7), (1.7e9, 2e-5)])
def test_a_step_anywhere(step, origin, tolerance):
    matrix = stacked(lambda t: SPRING if t - origin < step else SPRING.T)
    found = transitions(matrix, origin + SECOND, "it")[0][0]
    close(found, expm(SPRING.T * (1 - step)) @ expm(SPRING * step), tolerance)


@pytest.mark.parametrize("step", [0.01, 0.51])
def test_a_weight_that_steps_up_from_zero(step):
    weight = stacked(lambda t: np.diag([1e12, 1e-12 * (t > step)]))
    cost = transitions(stacked(lambda t: np.zeros((2, 2))), SECOND, "it", weight)[1][0]
    close(cost.diagonal(), [1e12, 1e-12 * (1 - step)], 0, rtol=1e-6)


@pytest.mark.parametrize("lag", [1e-3, 1e-6, 1e-12])
def test_a_fast_lag_takes_few_steps(lag):
    reads = []

    def matrix(times):
        reads.append(len(times))
        return np.tile([[0, 1], [0, -1 / lag]], (len(times), 1, 1))

    phi, cost = transitions(matrix, SECOND, "it", stacked(lambda t: np.diag([0, 1])))
    close(phi[0] / [1, lag], [[1, 1], [0, np.exp(-1 / lag)]], 1e-3, rtol=1e-9)
    close([phi[0, 0, 1], cost[0, 1, 1]], [lag, lag / 2], 0, rtol=1e-8)
    assert sum(reads) < 5000


def test_an_entry_that_is_only_rounding_is_not_chased():
    def matrix(t):
        return [[-1, np.sin(3 * t) ** 2 + np.cos(3 * t) ** 2 - 1], [0, 0]]

    found = product(transitions(stacked(matrix), np.linspace(0, 1, 5), "it")[0])
    close(found, np.diag([np.exp(-1), 1]), 1e-10)


def rounding(times):
    return np.sin(3 * times) ** 2 + np.cos(3 * times) ** 2 - 1


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_noise_is_not_chased_in_any_units(unit):
    reads = []

    def matrix(times):
        reads.append(len(times))
        M = np.zeros((len(times), 3, 3))
        M[:, :2, :2], M[:, 2, 0] = SPRING, unit * rounding(times)
        return M

    def weight(times):
        return np.tile(np.diag([0, 0, unit**-2]), (len(times), 1, 1))

    phi = transitions(matrix, SECOND, "it", weight)[0][0]
    close(phi[:2, :2], expm(SPRING), 1e-10)
    close(phi[2] / [unit, unit, 1], [0, 0, 1], 1e-14)
    assert sum(reads) < 100_000


def test_a_quick_ripple_is_not_taken_for_noise():
    def matrix(times):
        return np.cos(3000 * times)[:, None, None] * [[0, 1], [0, 0]]

    close(transitions(matrix, SECOND, "it")[0][0, 0, 1], np.sin(3000) / 3000, 1e-10)


@pytest.mark.parametrize("rate", [1e8, 1e14])
def test_a_hopeless_ripple_is_refused_soon(rate):
    reads = []

    def matrix(times):
        reads.append(len(times))
        return 1e3 * np.sin(rate * times)[:, None, None]

    with pytest.raises(hm.LinearizationError, match="varies too fast"):
        transitions(matrix, 10 * SECOND, "it")
    assert sum(reads) < 1_000_000


def test_a_pole_is_refused():
    with pytest.raises(hm.LinearizationError, match=r"varies too fast near t = 0\.3"):
        transitions(stacked(lambda t: [[-1 / abs(t - 0.3) ** 0.99]]), SECOND, "it")


def test_a_state_that_cancels_from_the_flow_causes_no_halving():
    """As a robot's heading does. All of its column is rounding, so no other entry dwarfs it."""
    counts = []

    def matrix(t):
        counts.append(len(t))
        M = np.zeros((len(t), 3, 3))
        M[:, 0, 1], M[:, 1, 0] = 1, -1
        M[:, 1, 2] = sum(np.sin(k + 9 * t) ** 2 + np.cos(k + 9 * t) ** 2 - 1 for k in range(20))
        return M

    grid, weight = np.linspace(0, 1, 51), np.diag([1.0, 1.0, 0.0])
    phi, _ = transitions(matrix, grid, "here", lambda t: np.tile(weight, (len(t), 1, 1)))
    close(product(phi), expm(np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 0]])), 1e-12)
    assert sum(counts) < 20 * 50  # one attempt reads each interval 14 times
