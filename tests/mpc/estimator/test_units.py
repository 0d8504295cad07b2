"""Other units and other clocks give the same filter, and without jumps it is Kalman's."""

from typing import NamedTuple

import casadi as ca
import numpy as np
import pytest

import hybrid_models as hm
import mpc
from tests.cases import ball, close
from tests.mpc.estimator.checks import Idle, assert_covariance, same_covariance, van_loan

DT = 2.0**-4  # which a clock at 1.7e9 s holds exactly
SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 40))]
z, v = hm.symbols("z v")


class Units(NamedTuple):
    states: np.ndarray
    measurements: np.ndarray
    second: float = 1.0
    start: float = 0.0


PLAIN = Units(np.ones(3), np.ones(2))


class Plant:
    """ẋ = A x + b, y = C x; the first state falls to a guard, and the reset throws it back up."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        self.A, self.b = 0.3 * random.normal(size=(3, 3)), np.array([-4.0, 1.0, 0.0])
        self.C, self.H = random.normal(size=(2, 3)), 0.4 * random.normal(size=(3, 3))
        self.guard = np.r_[1, 0.1 * random.normal(size=2)]
        roots = [random.normal(size=shape) for shape in ((3, 2), (3, 3), (2, 3))]
        self.N, self.P0, self.R = (1e-3 * root @ root.T for root in roots)
        self.x0 = np.r_[1, 0.3 * random.normal(size=2)]

    def system(self, units, jumps=True):
        scaled = ca.SX.sym("x", 3)
        x = scaled / units.states
        mode = hm.Mode("only", scaled, (self.A @ x + self.b) * units.states / units.second)
        guard = units.measurements[0] * ca.dot(self.guard, x)
        hit = hm.Jump("hit", mode, mode, guard, (self.H @ x + np.array([1.5, 0, 0])) * units.states)
        return hm.HybridSystem([mode], [hit] * jumps), (self.C @ x) * units.measurements

    def filter(self, units, jumps=True, timing=None):
        xx, yy = (np.outer(s, s) for s in units[:2])
        ekf = mpc.EKF(
            *self.system(units, jumps),
            self.R * yy,
            self.x0 * units.states,
            self.P0 * xx,
            process_noise=self.N * xx / units.second,
            contact_sensor=timing and timing * units.second,
        )
        ekf.reset(units.start)
        return ekf

    def other_units(self):
        sensors = 10 ** self.random.uniform(-9, 9, 2)
        states = self.random.permutation([1e-9, 1e9, 0.3048])
        return Units(states, sensors, 10 ** self.random.uniform(-9, 6))


@pytest.mark.parametrize("seed", SEEDS)
def test_without_jumps_it_is_the_discrete_kalman_filter(seed):
    plant = Plant(seed)
    units, x, P = plant.other_units(), plant.x0, plant.P0
    ekf = plant.filter(units, jumps=False)
    forced = np.block([[plant.A, plant.b[:, None]], [np.zeros(4)]])
    phi, Q = van_loan(forced, np.pad(plant.N, (0, 1)), DT)
    for k in range(1, 11):
        x, P = phi[:3] @ np.r_[x, 1], phi[:3, :3] @ P @ phi[:3, :3].T + Q[:3, :3]
        y = plant.C @ x + 0.05 * plant.random.normal(size=2)
        gain = P @ plant.C.T @ np.linalg.inv(plant.C @ P @ plant.C.T + plant.R)
        x, P = x + gain @ (y - plant.C @ x), P - gain @ plant.C @ P
        ekf.predict(k * DT * units.second)
        ekf.update(y * units.measurements)
        close(ekf.x / units.states, x, 1e-8)
        same_covariance(ekf.P / np.outer(units.states, units.states), P, 1e-9)


@pytest.mark.parametrize("timing", [None, 0, 1e-3])
@pytest.mark.parametrize("seed", SEEDS)
def test_with_jumps_other_units_and_clocks_give_the_same_estimates(seed, timing):
    plant = Plant(seed)
    truth = hm.simulate(plant.system(PLAIN)[0], plant.x0 + 0.02, (0, 1))
    times = DT * np.arange(1, 17)
    readings = truth.state(times) @ plant.C.T + 0.03 * plant.random.normal(size=(16, 2))
    contacts = np.round(truth.event_times * 2**20) / 2**20
    assert len(contacts)

    def estimates(units):
        ekf = plant.filter(units, timing=timing)
        for t, y in zip(times, readings):
            for contact in contacts[(t - DT < contacts) & (contacts <= t) & (timing is not None)]:
                ekf.on_jump(units.start + contact * units.second, "hit")
            ekf.predict(units.start + t * units.second)
            ekf.update(y * units.measurements)
            yield ekf.x / units.states, ekf.P / np.outer(units.states, units.states)
            assert_covariance(ekf.P)

    expected = list(estimates(PLAIN))
    for units in (plant.other_units(), *(PLAIN._replace(start=s) for s in (-5, 86400, 1.7e9))):
        for (x, P), (plain_x, plain_P) in zip(estimates(units), expected):
            close(x, plain_x, 1e-8)
            sizes = np.sqrt(plain_P.diagonal())
            close(P / np.outer(sizes, sizes), plain_P / np.outer(sizes, sizes), 1e-7)


@pytest.mark.parametrize("timing", [None, pytest.param(1e-4, marks=pytest.mark.slow)])
def test_simulated_sensors_and_settling_are_the_same_in_other_units(timing):
    def estimates(units):
        (metre, speed), sensors, second, start = units
        air = hm.Mode("air", [z, v], [v * metre / speed / second, -9.81 * speed / second])
        floor = hm.Mode("floor", [z, v], [0, 0])
        bounce = hm.Jump("bounce", air, air, z, [z, -v / 2], rest=floor)
        system, x0 = hm.HybridSystem([air, floor], [bounce]), np.array([0.3 * metre, 0])
        measured = ca.vertcat(z, z + 0.1 * v * metre / speed) / metre * sensors
        noise = 1e-5 * np.array([[2, 1], [1, 2]]) * np.outer(sensors, sensors)
        options = {"process_noise": 1e-4 * units.states**2 / second}
        options["contact_sensor"] = timing and timing * second
        ekf = mpc.EKF(system, measured, noise, 1.02 * x0, 1e-4 * units.states**2, **options)
        loop, span = mpc.OutputFeedback(Idle(DT * second), ekf), (start, start + second)
        hm.simulate(system, x0, span, loop.simulated(), atol=1e-12 * min(metre, 1))
        assert ekf.mode is floor
        early = [x for t, x in loop.tracker.seen.items() if t < start + 0.65 * second]
        return np.array(early) / units.states

    plain = Units(np.ones(2), np.ones(2))
    expected = estimates(plain)
    close(estimates(Units(np.array([1e-9, 1e9]), np.array([1e7, 1e10]), 1e3)), expected, 1e-8)
    close(estimates(plain._replace(start=1.7e9)), expected, 1e-5)


def test_a_small_measurement_counts_beside_a_large_one():
    still = hm.HybridSystem([hm.Mode("hold", [z, v], [0, 0])])
    noise, prior = np.array([1e-6, 10]) ** 2, np.array([1e-5, 1e5]) ** 2
    ekf = mpc.EKF(still, [z, v], noise, [0, 0], prior)
    ekf.update([8e-6, 6e4])
    close(ekf.x, prior / (prior + noise) * [8e-6, 6e4], rtol=1e-12)
    same_covariance(ekf.P, np.diag(1 / (1 / prior + 1 / noise)), 1e-12)


def test_two_fine_sensors_on_one_unknown_state_are_averaged():
    ekf = mpc.EKF(ball(), [z, z], 1e-8, [5, 0], 1e10)
    ekf.update([3.0, 3.0002])
    close([ekf.x[0], ekf.P[0, 0]], [3.0001, 5e-9], rtol=1e-9)


@pytest.mark.parametrize("metre", [1e-9, 1, 1e9])
@pytest.mark.parametrize("doubt", [0, 1e-2])
def test_an_exact_contact_with_a_singular_covariance(metre, doubt):
    """If only the height of the drop is in doubt, one contact settles it for good."""
    system, P0 = ball(0.8, 9.81 * metre), [(doubt * metre) ** 2, 0]
    ekf = mpc.EKF(system, z, metre**2, [metre, 0], P0, contact_sensor=0)
    first = np.sqrt(2 * (1 + doubt) / 9.81)
    ekf.on_jump(first, "bounce")
    ekf.on_jump(2.6 * first + 1e-4, "bounce")
    ekf.predict(3 * first)
    close(ekf.x[1] / metre, (0.64 - 0.4) * 9.81 * first, 1e-8)
    assert not ekf.P.any()


@pytest.mark.parametrize("size", [1e-9, 1e9])
def test_the_mean_is_as_exact_in_any_units(size):
    t = hm.symbols("t")
    driven = hm.Mode("only", [z, v], [v * size**2, 40 * ca.cos(40 * t) / size])
    ekf = mpc.EKF(hm.HybridSystem([driven], t=t), z, 1, [0, 0], 0)
    ekf.predict(1)
    close(ekf.x * [1 / size, size], [(1 - np.cos(40)) / 40, np.sin(40)], rtol=1e-7)


@pytest.mark.parametrize("start", [0, 7.5, 1.7e9])
@pytest.mark.parametrize("height", [0.3, 0.1 + 0.2, 0.7 - 0.4])
@pytest.mark.parametrize("reading", [None, 0.29, 0.31])
def test_a_start_on_a_guard_jumps_once(start, height, reading):
    ekf = mpc.EKF(ball(floor=0.3), z, 1e-4, [height, -2], 1e-4)
    ekf.reset(start)
    events = ekf.predict(start) + ([] if reading is None else ekf.update(reading))
    assert [event.time for event in events + ekf.predict(start + 0.125)] == [start]
    close(ekf.x, [0.3 + 1.6 / 8 - 9.81 / 128, 1.6 - 9.81 / 8], 1e-9)
    H = np.array([[1, 0.125], [0, 1]]) @ [[-0.8, 0], [1.8 * 9.81 / 2, -0.8]]
    same_covariance(ekf.P, 1e-4 * H @ H.T, 1e-9)


def test_a_guard_that_is_only_passed_fires_once():
    mode = hm.Mode("only", [z], [-1])
    ekf = mpc.EKF(hm.HybridSystem([mode], [hm.Jump("mark", mode, mode, z)]), z, 1, [1], 0)
    assert len(ekf.predict(1) + ekf.update(0) + ekf.predict(2)) == 1
