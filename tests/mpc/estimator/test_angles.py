"""Measurements that wrap at ±π."""

import pickle

import casadi as ca
import numpy as np
import pytest

import hybrid_models as hm
import mpc
from tests.cases import close
from tests.mpc.estimator.checks import Idle

x, y, vx, vy = hm.symbols("x y vx vy")
drift = hm.Mode("drift", [x, y, vx, vy], [vx, vy, 0, 0])
boat = hm.HybridSystem([drift])
SENSORS, START = [ca.sqrt(x**2 + y**2), ca.atan2(y, x)], np.array([-20, 0.3, 0, -0.5])


def estimates(side, angles):
    """``side`` = −1 turns the scene by half a turn, so that nothing wraps."""
    ekf = mpc.EKF(boat, SENSORS, [1e-2, 1e-4], side * (START + 0.2), 0.1, angles=angles)
    loop = mpc.OutputFeedback(Idle(0.1), pickle.loads(pickle.dumps(ekf)))
    hm.simulate(boat, side * START, (0, 1.2), loop.simulated(seed=3))
    return side * np.array(list(loop.tracker.seen.values()))


@pytest.mark.parametrize(
    "angles", [[1], 1, np.array([1]), {"drift": [1]}, {drift: 1}, ca.atan2(y, x), [SENSORS[1]]]
)
def test_a_bearing_across_pi_is_like_one_across_zero(angles):
    close(estimates(1, angles), estimates(-1, None), 1e-9)


def test_a_state_that_counts_turns_meets_a_sensor_that_does_not():
    ekf = mpc.EKF(boat, [x, y], [[2, 1], [1, 2]], [20 * np.pi, 0, 0, 0], 1, angles=x)
    ekf.update([-0.8, 8])
    close(ekf.x[:2] - [20 * np.pi, 0], np.linalg.solve([[3, 1], [1, 3]], [-0.8, 8]), 1e-12)


def test_an_expression_is_found_in_the_modes_that_measure_it():
    other = hm.Mode("other", [x], [0])
    system, measured = hm.HybridSystem([other, drift]), {"drift": [y], "other": [x]}
    ekf = mpc.EKF(system, measured, 1, [0], 1, angles=[y])
    ekf.update(6)
    close(ekf.x, [3], 1e-12)


@pytest.mark.parametrize(
    ("angles", "words"),
    [
        ([2], "index 2, but mode 'drift' has 2 measurements"),
        ([-1], "index -1"),
        ([False, True], "by their index"),
        ([0.5], "by their index"),
        ("bearing", "by their index"),
        ([x], "x, which is not among the measurements"),
        ({"sail": [1]}, "no mode named 'sail'"),
    ],
)
def test_mistakes(angles, words):
    with pytest.raises(hm.ArgumentError, match=words):
        mpc.EKF(boat, SENSORS, 1, START, 1, angles=angles)
