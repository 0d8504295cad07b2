"""Multipliers against the simulated loop, where dt does not divide the arcs."""

import pickle

import numpy as np
import pytest

import hybrid_models as hm
import mpc
import ocp
from tests.cases import close, differences
from tests.ocp.riccati.linear_systems import CART, Linear
from tests.problems import hop_gains

KICKED = Linear(CART[0] + [[0, 0], [6, 0]], CART[1], 1.0, np.diag([1, -0.8]), (0.13, 0.58), True)
slow = pytest.mark.slow


def over(gains, periods):
    """Mean growth per period, from differences of simulated runs."""
    system, x0 = gains.reference.system, gains.reference.state(0.0)
    span = 0, periods * gains.reference.period
    matrix = differences(lambda x: hm.simulate(system, x, span, mpc.LQR(gains)).x_final, x0)
    return np.sort(np.abs(np.linalg.eigvals(matrix)))[::-1] ** (1 / periods)


@pytest.mark.parametrize(("dt", "periods"), [(0.25, 1), (0.15, 3)])
@pytest.mark.parametrize("fixed", [False, True])
def test_multipliers_where_the_samples_repeat(dt, periods, fixed):
    gains = (
        KICKED.fixed(np.array([[9, 3]]), dt) if fixed else KICKED.lqr(np.eye(2), np.eye(1), dt=dt)
    )
    close(np.abs(gains.multipliers), over(gains, periods), 1e-6)
    assert ("moduli" in repr(gains)) == (periods > 1)


@slow
def test_the_mean_growth_where_they_never_do():
    gains = KICKED.lqr(np.diag([100, 1]), 0.01 * np.eye(1), dt=0.1 * np.sqrt(2))
    run = hm.simulate(gains.reference.system, [1, 1], (0, 1), mpc.LQR(gains))
    shares = []
    for k in range(1, 100):
        start = run.x_final / np.linalg.norm(run.x_final)
        run = hm.simulate(gains.reference.system, start, (k, k + 1), resume=run)
        shares.append(np.linalg.norm(run.x_final))
    close(gains.multipliers[0], np.exp(np.log(shares).mean()), 0, rtol=0.1)


def test_a_reset_that_reads_the_input():
    x, t, u = hm.symbols("x t u")
    mode = hm.Mode("m", [x], [x + u], [u])
    system = hm.HybridSystem([mode], [hm.Jump("kick", mode, mode, reset=[x + 0.2 * u])], t)
    run = hm.simulate(system, [0], (0, 1), commands=[(0.6, "kick")])
    gains = ocp.jump_lqr(hm.Reference(run, periodic=True), 1, 1, dt=0.25)
    close(np.abs(gains.multipliers), over(gains, 1), 1e-6)


def test_an_event_on_a_sample_whose_reset_reads_the_input_counts_by_its_worse_side():
    z, v, u = hm.symbols("z v u")
    air = hm.Mode("air", [z, v], [v, u - 9.81], [u])
    ball = hm.HybridSystem([air], [hm.Jump("b", air, air, z, [z, 0.981 - 0.8 * v + u])])
    reference = hm.Reference(hm.simulate(ball, [0, 4.905], (0, 2), stop_after=1), periodic=True)
    with pytest.warns(hm.HybridWarning, match="dt = 0.1 the loop is unstable"):
        gains = ocp.fixed_gains(reference, [[10, 2]], 0.1)
    growth = []
    for error in (1e-6, -1e-6):
        run = hm.simulate(ball, reference.state(0.3) + error, (0.3, 15.3), mpc.LQR(gains))
        before, after = (np.linalg.norm(run.state(t) - reference.state(t)) for t in (10.3, 15.3))
        growth.append((after / before) ** 0.2)
    close(abs(gains.multipliers[0]), max(growth), 0.01)


@pytest.mark.parametrize("dt", [None, 0.05])
def test_a_design_that_ignores_the_jumps_shows_what_they_do_to_it(dt):
    gains = ocp.jump_lqr(KICKED.reference(), 1, 1, dt=dt, jump_map="identity")
    close(np.abs(gains.multipliers), over(gains, 1), 1e-5)


def test_a_loop_that_only_its_samples_make_unstable_says_so(tmp_path):
    plant = Linear(np.zeros((1, 1)), np.eye(1), 1.0, 30 * np.eye(1), (0.25, 0.75), periodic=True)
    with pytest.warns(hm.HybridWarning, match="dt = 0.4 the loop is unstable"):
        gains = plant.fixed(2 * np.eye(1), 0.4)  # deadbeat over the design's stages of 0.5
    close(gains.multipliers, over(gains, 2), 1e-5)
    ocp.save_gains(gains, tmp_path / "gains.npz")
    loaded = ocp.load_gains(tmp_path / "gains.npz", gains.reference.system)
    assert "unstable because of dt" in repr(loaded) and "moduli" in repr(loaded)


def test_multipliers_that_were_not_yet_asked_for_survive_pickling():
    gains = KICKED.lqr(np.eye(2), np.eye(1), dt=0.025)
    close(pickle.loads(pickle.dumps(gains)).multipliers, gains.multipliers)


@pytest.mark.parametrize("restart_clock", [True, pytest.param(False, marks=slow)])
def test_a_cyclic_coordinate_stays_neutral(restart_clock):
    gains = hop_gains(restart_clock)
    close(abs(gains.multipliers[0]), 1, 1e-9)
    assert gains.neutral == 1 and "unstable" not in repr(gains)


@slow
def test_a_clock_that_restarts():
    ball = hm.library.juggler(restitution=1)
    motion = hm.simulate(ball, [9.81 * (0.4**2 - 0.03**2) / 2, 0, -9.81 * 0.03, 0], (0, 0.8))
    reference = hm.Reference(motion, periodic=True)
    gains = ocp.jump_lqr(reference, [10, 10, 1, 1], 0.1, dt=0.16, restart_clock=True)

    def after_a_period(x):
        tracker = mpc.LQR(gains)
        run = hm.simulate(ball, x, (0, 0.8), tracker)
        return run.x_final - reference.state(0.8 - (run.event_times[0] - 0.37))

    matrix = differences(after_a_period, reference.state(0.0))
    close(np.abs(gains.multipliers), np.sort(np.abs(np.linalg.eigvals(matrix)))[::-1], 1e-4)
