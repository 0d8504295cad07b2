"""Weights and gains that step, pulse or repeat, against exponentials over each constant part."""

from itertools import pairwise

import casadi as ca
import numpy as np
import pytest
from scipy.linalg import expm

import hybrid_models as hm
import mpc
import ocp
from ocp.gains import gain_schedule
from tests.cases import close
from tests.ocp.riccati.linear_systems import CART, Linear, Units, sampled

A, B = CART
slow = pytest.mark.slow


def pulse(start, end, inside, outside, origin=0.0):
    return lambda t: inside if start <= t - origin < end else outside


def continuous_cost(Q, R, edges, B=lambda t: B):
    P = np.zeros((2, 2))
    for end, start in pairwise(edges[::-1]):
        t = (start + end) / 2
        hamiltonian = np.block([[A, -B(t) @ B(t).T / R(t)], [-np.diag(Q(t)), -A.T]])
        X, Y = np.vsplit(expm(hamiltonian * (start - end)) @ np.vstack([np.eye(2), P]), 2)
        P = Y @ np.linalg.inv(X)
    return P


def sampled_cost(Q, R, edges, dt):
    P = np.zeros((2, 2))
    for end, start in pairwise(np.arange(1, -dt / 2, -dt)):
        phi, W = np.eye(3), np.zeros((3, 3))
        for a, b in pairwise(np.clip(edges, start, end)):
            step, cost = sampled(A, B, np.diag([*Q((a + b) / 2), R((a + b) / 2)]), b - a)
            phi, W = np.vstack([step, [0, 0, 1]]) @ phi, W + phi.T @ cost @ phi
        total = W + phi[:2].T @ P @ phi[:2]
        P = total[:2, :2] - np.outer(total[2, :2], total[2, :2]) / total[2, 2]
    return P


@pytest.mark.parametrize(
    ("dt", "start", "end", "origin"),
    [
        (0.1, 0.2003, 0.551, 0),
        (0.1, 0.4321, 0.4372, 0),
        (0.1, 0.2003, 0.551, 1.7e9),
        (None, 0.4321, 0.4327, 0),
        pytest.param(None, 0.2003, 0.551, 0, marks=slow),
        pytest.param(None, 0.2003, 0.551, 1.7e9, marks=slow),
    ],
)
def test_steps_and_pulses_in_q_and_r(dt, start, end, origin):
    def weights(origin):
        return pulse(start, end, [1e3, 1], [0, 1], origin), pulse(
            start + 0.1, end + 0.1, 0.02, 1, origin
        )

    cart = Linear(A, B, units=Units(np.ones(2), np.ones(1), start=origin))
    gains = ocp.jump_lqr(cart.reference(), *weights(origin), Qf=0, dt=dt)
    parts = *weights(0), sorted([0, start, end, start + 0.1, end + 0.1, 1])
    expected = continuous_cost(*parts) if dt is None else sampled_cost(*parts, dt)
    close(gains.P(origin), expected, 0, rtol=2e-5 if origin else 1e-7)


def test_the_schedule_has_the_mean_weights_of_each_stage():
    gains = ocp.jump_lqr(Linear(A, B).reference(), pulse(0.1, 0.2, 11, 1), lambda t: 1 + t, dt=0.5)
    found = np.diagonal(gain_schedule(gains).arcs[0].weights, axis1=1, axis2=2)
    close(found, [[3, 3, 1.25], [1, 1, 1.75], [1, 1, 2]], 1e-7)


def test_a_flow_that_steps():
    x, v, u, t = hm.symbols("x v u t")
    mode = hm.Mode("roll", [x, v], [v, ca.if_else(t < 0.503, 1, 3) * u], [u])
    reference = hm.Reference(hm.simulate(hm.HybridSystem([mode], t=t), [0, 0], (0, 1)))
    expected = continuous_cost(
        lambda t: [9, 1], lambda t: 1, [0, 0.503, 1], pulse(0, 0.503, B, 3 * B)
    )
    close(ocp.jump_lqr(reference, [9, 1], 1, Qf=0).P(0), expected, 1e-6)
    close(ocp.jump_lqr(reference, [9, 1], 1, Qf=0, dt=0.01).P(0), expected, 2e-3)


@pytest.mark.parametrize("dt", [0.1, pytest.param(None, marks=slow)])
def test_a_periodic_reference_reads_functions_within_its_own_span(dt):
    def table(t):
        assert 0 <= t < 1
        return [1 + 20 * t, 1]

    def designs(event, function):
        reference = Linear(A, B, 1.0, np.diag([1, -0.8]), (event,), periodic=True).reference()
        return ocp.jump_lqr(reference, function, 1, dt=dt), ocp.fixed_gains(reference, function, dt)

    # The same motion, with its period cut at the event.
    cut_there = designs(1.0, lambda t: table((t + 0.4 + 1e-12) % 1))
    for found, expected in zip(designs(0.4, table), cut_there):
        close(found.K([0.52, 0.93, 1.21]), expected.K([0.12, 0.53, 0.81]), 1e-6)
        close(np.abs(found.multipliers), np.abs(expected.multipliers), 1e-7)


def test_a_short_pulse_in_a_fixed_gain():
    reference = Linear(A, B, 1.0, None, (1.0,), periodic=True).reference()
    low, high = np.array([[1, 1]]), np.array([[300, 200]])
    gains = ocp.fixed_gains(reference, pulse(0.4321, 0.4327, high, low))
    close(gains.K([0.432, 0.43211, 0.43269, 0.4328]), [low, high, high, low], 1e-9)
    loop = expm((A - B @ low) * 0.9994) @ expm((A - B @ high) * 0.0006)
    close(np.sort_complex(gains.multipliers), np.sort_complex(np.linalg.eigvals(loop)), 1e-7)


@pytest.mark.parametrize("shape", ["square", "bell"])
def test_a_run_under_continuous_feedback_feels_a_pulse_in_the_gain(shape):
    reference = Linear(np.zeros((1, 1)), np.eye(1)).reference()
    gain = {  # each integrates to 1
        "square": lambda t: 200.0 * (0.4137 < t < 0.4187),
        "bell": lambda t: np.exp(-(((t - 0.4137) / 1e-3) ** 2)) / (1e-3 * np.sqrt(np.pi)),
    }[shape]
    tracker = mpc.LQR(ocp.fixed_gains(reference, gain))
    close(hm.simulate(reference.system, [1], (0, 1), tracker).x_final, [1 / np.e], 1e-6)


@slow
def test_a_weight_that_is_no_function_of_time_is_refused():
    random = np.random.default_rng(0)
    with pytest.raises(hm.ArgumentError, match="Q in mode 'm' varies too fast"):
        ocp.jump_lqr(Linear(A, B).reference(), lambda t: 1 + random.random(), 1)
