"""What only the nonlinear MPC does. Many of the linear MPC's tests run on it too."""

import casadi as ca
import pytest

import hybrid_models as hm
import mpc
import ocp
from tests.cases import close
from tests.problems import BOUNDS, cart_gains, juggle_gains, juggling_test, u

x = hm.symbols("x")


@pytest.mark.slow
@pytest.mark.parametrize("scale", [2, 3])
def test_the_nmpc_recovers_large_errors(scale):
    assert juggling_test(mpc.NMPC(juggle_gains(), constraints=BOUNDS), scale) >= 99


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


def test_a_curved_constraint_is_kept_or_its_breach_is_reported():
    close(mpc.NMPC(cart_gains(), 10, hard=[u**2 <= 1], iterations=20).step(0.0, [6, 0]), [-1], 2e-3)
    hurried = mpc.NMPC(cart_gains(), 10, [u**2 <= 1], iterations=2)
    square = hurried.step(0.0, [6, 0])[0] ** 2
    assert hurried.report.status == "softened" and hurried.report.slack >= square - 1 > 0
    close(mpc.MPC(cart_gains(), 10, [u**2 <= 1]).step(0.0, [6, 0]), [-1], 1e-6)
