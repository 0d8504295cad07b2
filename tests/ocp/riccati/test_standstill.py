"""The gain that holds a rest after the reference has ended, whatever Qf is."""

import numpy as np
import pytest

import hybrid_models as hm
import mpc
import ocp
from ocp.gains import gain_schedule
from tests.cases import DATA, close
from tests.ocp.riccati.linear_systems import CART, Linear, scipy_gain
from tests.problems import cart_gains

QF, R = np.diag([10.0, 1.0]), np.eye(1)


@pytest.mark.parametrize("dt", [None, 0.1])
@pytest.mark.parametrize(
    ("Q", "holding"), [([3, 1], [3, 1]), ([3, 0], [3, 0]), ([0, 0], [5, 0.5]), ([0, 2], [5, 2.5])]
)
def test_qf_ends_the_horizon_and_the_algebraic_gain_follows(Q, holding, dt, tmp_path):
    cart = Linear(*CART, 2.0)
    designed = cart.lqr(np.diag(Q), R, QF, dt)
    ocp.save_gains(designed, tmp_path / "gains.npz")
    for gains in (designed, ocp.load_gains(tmp_path / "gains.npz", designed.reference.system)):
        close(gains.P(2.0), QF)
        close(gains.K(2.0), gains.K(2 - 1e-9), 1e-6)
        close(gains.K(2.001), scipy_gain(*CART, np.diag(holding), R, dt), 1e-8)
        close(gain_schedule(gains).standstill.weights, [np.diag([*holding, 1])] * 2)
        assert gains.multipliers is None


def test_a_rest_that_cannot_be_held_is_no_error_if_qf_is_given():
    gains = Linear(np.diag([1.0, 0]), CART[1]).lqr(np.eye(2), R, QF, 0.1)
    assert gain_schedule(gains).standstill is None
    close(gains.K(5.0), gains.K(1.0))
    with pytest.warns(hm.HybridWarning, match="no gain can hold its rest"):
        mpc.LQR(gains).step(1.2, [0, 0])


@pytest.mark.parametrize("dt", [None, 0.02])
@pytest.mark.parametrize("Qf", [0, 10])
def test_what_can_be_held_is_held_when_q_weighs_a_constant(dt, Qf):
    upright = CART[0] + [[0, 0], [9.81, 0]]
    plant = Linear(np.pad(upright, (0, 1)), np.eye(3)[:, 1:2], 2.0)
    with pytest.raises(ocp.RiccatiError, match="give Qf"):
        plant.lqr(np.eye(3), R, dt=dt)
    gains = plant.lqr(np.eye(3), R, Qf * np.eye(3), dt)
    close(gains.K(5.0), np.c_[scipy_gain(upright, CART[1], np.eye(2), R, dt), 0], 1e-9, rtol=1e-3)


@pytest.mark.parametrize("dt", [None, 0.02])
@pytest.mark.parametrize("Q", [[1e-32, 1e-32], [1e-12, 1]])
def test_a_weight_that_is_all_but_zero_holds_like_none(Q, dt):
    gains = Linear(*CART, 2.0).lqr(np.diag(Q), R, QF, dt)
    close(gains.K(5.0), scipy_gain(*CART, np.diag(Q) + QF / 2, R, dt), 1e-8)


def test_what_can_be_held_is_held_when_qf_also_weighs_a_constant():
    plant = Linear(np.pad(CART[0], (0, 1)), np.eye(3)[:, 1:2])
    gains = plant.lqr(np.zeros((3, 3)), R, np.diag([4, 0, 1]), 0.1)
    close(gains.K(5.0), np.c_[scipy_gain(*CART, np.diag([4, 0]), R, 0.1), 0], 1e-8)


def test_version_1_gains_with_qf_get_their_standstill_on_loading():
    system = cart_gains().reference.system
    gains = ocp.load_gains(DATA / "cart_gains_v1.npz", system)  # Q = [3, 1], R = 1, dt = 0.1
    close(gains.P(1.0), QF)
    close(gains.K(5.0), scipy_gain(*CART, np.diag([3, 1]), R, 0.1), 1e-8)
