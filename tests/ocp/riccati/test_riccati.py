"""Gains against closed forms, SciPy, and the cost of simulated runs."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import hybrid_models as hm
import mpc
import ocp
from ocp.gains import gain_schedule
from tests.cases import DATA, Case, ball, close, differences
from tests.problems import cart_gains, hop_gains, juggle, juggle_gains, juggler, u


def weights_case(variant):
    case = Case("weights-semidefinite-or-invalid", variant)
    return case, lambda dt=None: ocp.jump_lqr(
        hm.Reference(case.simulate()), *(case.given[k] for k in ("Q", "R", "Qf")), dt
    )


def test_the_continuous_design_with_a_rank_one_weight():
    case, design = weights_case("rank_one")
    gains = design()
    found = {
        "P_after_jump": gains.P(1, 1),
        "P_before_jump": gains.P(1, 0),
        "P0": gains.P(0),
        "K0": gains.K(0),
    }
    for key, value in found.items():
        close(value, case.expect[key], rtol=1e-7)


def test_the_sampled_design_converges_to_it():
    case, design = weights_case("rank_one")
    errors = np.array(
        [
            [np.abs(g.P(0) - case.expect["P0"]).max(), np.abs(g.K(0) - case.expect["K0"]).max()]
            for g in map(design, (0.02, 0.005))
        ]
    )
    close(np.log(errors[0] / errors[1]) / np.log(4), [2, 1], 0.05)


@pytest.mark.parametrize(
    ("variant", "letter"), [("indefinite_Q", "Q"), ("zero_R", "R"), ("negative_R", "R")]
)
def test_invalid_weights_are_named(variant, letter):
    with pytest.raises(hm.ArgumentError, match=f"^{letter} "):
        weights_case(variant)[1]()


def periodic_case(variant):
    case = Case("periodic-riccati-not-stabilising", variant)
    return case, hm.Reference(hm.simulate(case.system, [0, 0], (0, 1), stop_after=1), periodic=True)


def test_the_periodic_solution_is_the_stabilising_one():
    case, reference = periodic_case("controllable")
    gains = ocp.jump_lqr(reference, 0, 1)
    close(gains.P(0), case.expect["P_after_jump"], 1e-7)
    close(gains.K(np.log(2), arc=0), case.expect["K_before_jump"], 1e-6)
    close(np.abs(gains.multipliers), case.expect["closed_loop_multipliers"], 1e-7)
    assert gains.neutral == 1


@pytest.mark.parametrize("dt", [None, 0.01])
def test_what_cannot_be_stabilised_is_refused(dt):
    with pytest.raises(ocp.RiccatiError, match=r"cannot be stabilised.*multiplier 2"):
        ocp.jump_lqr(periodic_case("no_authority")[1], 0, 1, dt=dt)


def test_a_reference_that_ends_at_rest_gets_the_algebraic_solution():
    reference = cart_gains().reference
    close(ocp.jump_lqr(reference, 1, 1).K([0.0, 50.0]), [[[1, np.sqrt(3)]]] * 2, 1e-8)
    close(cart_gains().K(0.0), cart_gains().K(50.0), 1e-10)


@pytest.mark.slow
def test_weights_that_vary_with_time():
    reference, A = cart_gains().reference, np.array([[0, 1], [0, 0]])
    gains = ocp.jump_lqr(
        reference, lambda t: [1 + 5 * t, 1], {"rolling": lambda t: 1 / (1 + t)}, Qf=2
    )

    def rate(t, P):
        P = P.reshape(2, 2)
        return -(A.T @ P + P @ A - np.outer(P[1], P[1]) * (1 + t) + np.diag([1 + 5 * t, 1])).ravel()

    close(
        gains.P(0).ravel(),
        solve_ivp(rate, (1, 0), [2, 0, 0, 2], rtol=1e-11, atol=1e-12).y[:, -1],
        1e-7,
    )


@pytest.mark.parametrize("dt", [None, 0.01])
@pytest.mark.slow
def test_the_multipliers_are_those_of_the_simulated_loop(dt):
    gains, x0 = juggle_gains(dt), juggle().state(0.4)
    loop = differences(lambda x: hm.simulate(juggler(), x, (0.4, 1.2), mpc.LQR(gains)).x_final, x0)
    close(np.sort(np.abs(np.linalg.eigvals(loop)))[::-1], np.abs(gains.multipliers), 2e-3)


def test_a_reset_that_reads_the_input_needs_a_sample_time_and_enters_the_last_stage():
    x, t = hm.symbols("x t")
    mode = hm.Mode("m", [x], [0], [u])
    system = hm.HybridSystem([mode], [hm.Jump("kick", mode, mode, 1 - t, [x + 2 * u])], t)
    reference = hm.Reference(hm.simulate(system, [0], (0, 2)))
    close(ocp.jump_lqr(reference, 0, 1, Qf=1, dt=0.5).K(0.5), [[2 / (0.5 + 4)]], 1e-12)
    with pytest.raises(hm.ArgumentError, match="ill-posed"):
        ocp.jump_lqr(reference, 0, 1)


def test_a_users_own_gain_and_its_multipliers():
    reference = hm.Reference(
        hm.simulate(ball(1.0), [0, 4.905], (0, 2), stop_after=1), periodic=True
    )
    gains = ocp.fixed_gains(reference, [100, 20])
    loop = np.array([[-1, 0], [4, -1]]) @ expm(np.array([[0, 1], [-100, -20]]))
    close(np.sort(np.abs(gains.multipliers)), np.sort(np.abs(np.linalg.eigvals(loop))), 1e-9)
    close(
        hm.simulate(ball(1.0), [1.3, 0], (0.5, 3.5), mpc.LQR(gains)).x_final,
        reference.state(3.5),
        1e-6,
    )


@pytest.mark.parametrize(
    "make",
    [
        juggle_gains,
        lambda: juggle_gains(None),
        hop_gains,
        cart_gains,
        lambda: ocp.fixed_gains(juggle(), np.ones(4), 0.01),
    ],
)
def test_saved_gains_are_exact(make, tmp_path):
    gains = make()
    ocp.save_gains(gains, tmp_path / "gains.npz")
    loaded = ocp.load_gains(tmp_path / "gains.npz", gains.reference.system)
    close(loaded.multipliers, gains.multipliers)
    for kind in [mpc.LQR] + [mpc.MPC, mpc.NMPC] * bool(gains.dt and gain_schedule(gains).designed):
        ours, theirs = kind(loaded), kind(gains)
        for t in (0.1, 0.85, 2.0):
            ours.reset(t), theirs.reset(t)
            close(*(tracker.step(t, gains.reference.state(t) + 0.01) for tracker in (ours, theirs)))


def test_version_1_gains_open_although_their_reference_does_not_repeat(tmp_path):
    """A probe that starts 10 µm up and loses half its speed, saved as periodic."""
    z, v, force = hm.symbols("z v u")
    free = hm.Mode("free", [z, v], [v, force - 25 * z], [force])
    probe = hm.HybridSystem([free], [hm.Jump("tap", free, free, z, [z, -0.5 * v])])
    for path in (DATA / "tapping_gains_v1.npz", tmp_path / "again.npz"):
        with pytest.warns(hm.HybridWarning, match="loaded as periodic, although .* z by -5e-06"):
            gains = ocp.load_gains(path, probe)
        close(gains.reference.period, np.pi / 5)
        close(gains.reference.state(np.pi / 5 + 0.1)[0] * 1e5, np.cos(0.5), 1e-6)
        ocp.save_gains(gains, tmp_path / "again.npz")


def test_the_version_1_gains_still_open_and_a_trajectory_is_not_gains():
    gains = ocp.load_gains(DATA / "juggler_gains_v1.npz", juggler())
    run = hm.simulate(juggler(), [1, 0, 0, 0], (0.4, 8.4), mpc.MPC(gains))
    close(run.x_final, gains.reference.state(8.4), 1e-5)
    close(run.x_final[0], 9.81 * 0.4**2 / 2, 1e-5)
    with pytest.raises(hm.FileFormatError, match="no gains"):
        ocp.load_gains(DATA / "ball_v1.npz", hm.library.bouncing_ball())
