"""The EKF against the Kalman filter's closed form, and its consistency by Monte Carlo."""

import pickle

import numpy as np
import pytest
from scipy.stats import chi2

import hybrid_models as hm
import mpc
from tests.cases import ball, close
from tests.problems import BOUNDS, hop_gains, juggle, juggle_gains, juggler, zb, zp

z = hm.symbols("z")


def test_between_events_it_is_the_kalman_filter():
    ekf = mpc.EKF(ball(), z, 0.04, [5, 0], [1, 2], process_noise=[0, 0.3])
    ekf.predict(0.1, [9.81])
    P = np.array([[1.02, 0.2], [0.2, 2]]) + 0.3 * np.array([[1e-3 / 3, 0.005], [0.005, 0.1]])
    close(ekf.P, P, 1e-13)
    ekf.update(5.5)
    close(ekf.x, [5, 0] + 0.5 * P[0] / (P[0, 0] + 0.04), 1e-13)
    close(ekf.P, P - np.outer(P[0], P[0]) / (P[0, 0] + 0.04), 1e-13)


def mean_nees(jump_map, contact_sensor, runs=150):
    """The normalised squared error of the estimate at the first sample after the bounce."""
    random, system, total = np.random.default_rng(0), ball(0.5), 0
    spread, sensor = np.array([0.003, 0.003]), 0.005
    ekf = mpc.EKF(
        system, z, sensor**2, [0.3, 0], spread**2, contact_sensor=contact_sensor, jump_map=jump_map
    )
    for _ in range(runs):
        truth = hm.simulate(system, [0.3, 0] + spread * random.normal(size=2), (0, 0.35))
        ekf.reset(0)
        for t in (0.08, 0.16, 0.33):
            if contact_sensor and t > 0.3:
                ekf.on_jump(truth.events[0].time + contact_sensor * random.normal(), "bounce")
            ekf.predict(t)
            ekf.update(truth.state(t)[0] + sensor * random.normal())
        error = ekf.x - truth.state(t)
        total += error @ np.linalg.solve(ekf.P, error)
    return total / runs


@pytest.mark.parametrize("contact_sensor", [None, 0.002])
@pytest.mark.slow
def test_the_covariance_is_consistent_after_an_impact_where_the_reset_jacobians_is_not(
    contact_sensor,
):
    low, high = chi2.ppf([0.005, 0.995], 2 * 150) / 150
    assert low < mean_nees("saltation", contact_sensor) < high
    assert mean_nees("reset", contact_sensor) > 2 * high


@pytest.mark.parametrize("contact_sensor", [None, 1e-4])
@pytest.mark.slow
def test_juggling_from_noisy_positions_alone(contact_sensor):
    options = {"process_noise": 1e-4, "contact_sensor": contact_sensor}
    ekf = mpc.EKF(
        juggler(), [zb, zp], 0.002**2, juggle().state(0.4), [0.01, 1e-3, 0.1, 0.01], **options
    )
    controller = pickle.loads(
        pickle.dumps(mpc.OutputFeedback(mpc.MPC(juggle_gains(), 80, BOUNDS), ekf))
    )
    run = hm.simulate(juggler(), [0.9, 0, 0.2, 0], (0.4, 8.4), controller.simulated(seed=1))
    close(run.event_times[2:], 0.8 * np.arange(3, 11), 0.005)
    error = controller.estimator.x - run.state(controller.estimator.t)
    assert (np.abs(error) < 4 * np.sqrt(controller.estimator.P.diagonal())).all()


@pytest.mark.parametrize("contact_sensor", [None, 1e-4])
def test_modes_of_different_size(contact_sensor):
    reference = hop_gains().reference
    hopper, x0 = reference.system, reference.state(0.1)
    seen = {
        "flight": [hopper["x"], hopper["z"], hopper["leg"]],
        "stance": [hopper["r"], hopper["lean"]],
    }
    ekf = mpc.EKF(hopper, seen, 1e-6, x0, 1e-4, process_noise=1e-4, contact_sensor=contact_sensor)
    controller = mpc.OutputFeedback(mpc.LQR(hop_gains()), ekf).simulated()
    first = hm.simulate(hopper, x0, (0.1, 1.0), controller)
    run, again = (hm.simulate(hopper, first.x_final, (1.0, 2.4), resume=first) for _ in range(2))
    assert len(first.events + run.events) == 6
    close(ekf.x, run.state(ekf.t), 0.05)
    close(run.x_final, again.x_final)


def test_a_doubled_contact_reaches_neither_tracker_nor_filter():
    ekf = mpc.EKF(juggler(), [zb, zp], 1e-6, juggle().state(0.79), 1e-4, contact_sensor=1e-3)
    controller = mpc.OutputFeedback(mpc.LQR(juggle_gains()), ekf)
    controller.reset(0.79)
    for t in (0.8, 0.801):
        controller.on_jump(t, "hit")
    close(ekf.x[2], 9.81 * 0.4, 0.1)


def test_mistakes():
    ekf = mpc.EKF(ball(), z, 1, [1, 0], 1)
    for words, call in {
        "measurement 0 is nan": lambda: ekf.update([np.nan]),
        "cannot go back": lambda: ekf.predict(-1),
        "contact_sensor=": lambda: ekf.on_jump(0.1, "bounce"),
        "noise must be positive definite": lambda: mpc.EKF(ball(), z, 0, [1, 0], 1),
    }.items():
        with pytest.raises(hm.ArgumentError, match=words):
            call()
    close(ekf.x, [1, 0])


def test_measurements_of_another_mode_are_refused_far_from_an_event():
    hopper, x0 = hop_gains().reference.system, hop_gains().reference.state(0.1)
    seen = {"flight": [hopper["x"], hopper["z"]], "stance": hopper["r"]}
    controller = mpc.OutputFeedback(mpc.LQR(hop_gains()), mpc.EKF(hopper, seen, 1e-6, x0, 1e-8))
    controller.reset(0.1)
    with pytest.raises(hm.ArgumentError, match="needs 2 values"):
        controller.step(0.1, [1.0])
