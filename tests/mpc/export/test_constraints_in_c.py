"""Every kind of constraint, end and clock in C, exported or run in place, against the Python."""

import casadi as ca
import numpy as np
import pytest

import hybrid_models as hm
import mpc
import ocp
from tests.cases import close
from tests.mpc.export.compiler import needs_cc
from tests.mpc.export.recording import Recorded, RecordedWithCommands, run_c
from tests.mpc.random_plants import ENDINGS, RandomPlant, limits_of, tracker_in
from tests.mpc.tracker.measures import highest
from tests.problems import (
    boosted_cart,
    cart_move,
    gear_change,
    hop_gains,
    juggle,
    juggle_gains,
    juggler,
    motor_gains,
    u,
    vb,
    within,
    zp,
)

pytestmark = [needs_cc, pytest.mark.filterwarnings("ignore::hybrid_models.HybridWarning")]
x, v, t = hm.symbols("x v t")


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def agrees(recorded, folder, tolerance=1e-8):
    assert recorded.active
    for ours, theirs in zip(
        run_c(recorded.tracker, folder, recorded.commands), recorded.answers, strict=True
    ):
        close(ours, theirs, tolerance)


@pytest.mark.parametrize("seed", list(map(slow, range(12))))
def test_random_plants_in_other_units(seed, tmp_path):
    plant, kind = RandomPlant(seed, ENDINGS[seed % 3]), mpc.LQR if seed > 9 else mpc.MPC
    units = plant.other_units(86_400 * (seed % 2))._replace(inputs=np.ones(plant.nu))
    recorded = Recorded(tracker_in(units, plant, kind, limits_of(plant, kind)))
    recorded.reference = recorded.tracker.reference
    plant.run(recorded, units, 1.8, plant.error)
    agrees(recorded, tmp_path, 1e-6)


class Wall(ca.Callback):
    def __init__(self):
        super().__init__()
        self.construct("wall", {"enable_fd": True})

    def eval(self, arguments):
        return [2 * arguments[0]]


def through(function, argument):
    symbol = ca.MX.sym(argument.name())
    return function(symbol)


WALL = Wall()
CART_LIMITS = {
    "steps and time": lambda: [
        v <= ca.if_else(x > 0.5, 0.6, 2),
        x <= 1 + 0.1 * ca.sin(3 * t),
        ocp.rate(u) ** 2 <= 900,
    ],
    "steep": lambda: [ca.exp(8 * v) <= 5e3, ca.tanh(9 * (x - 1.2)) <= 0],
    "a table": lambda: [
        through(ca.interpolant("zone", "linear", [[-9, 0.4, 0.8, 9]], [2, 2, 0.3, 0.3]), x)
        >= ca.MX.sym("v")
    ],
    "a callback": lambda: [through(WALL, x) <= 1.7],
}


@pytest.mark.parametrize("name", list(map(slow, CART_LIMITS)))
def test_limits_on_a_cart_past_the_end_of_its_reference(name, tmp_path):
    cart = hm.HybridSystem([hm.Mode("roll", [x, v], [v, u - 0.3 * v**2], [u])], t=t)
    gains = ocp.jump_lqr(
        hm.Reference(hm.simulate(cart, [0, 1], (0, 1), 0.3)), [100, 10], 0.1, 10, 0.047
    )
    recorded = Recorded(mpc.MPC(gains, 12, CART_LIMITS[name]() + within(u, 3)))
    hm.simulate(cart, [0, 1], (0, 2.5), recorded)
    # A callback's slopes are finite differences.
    agrees(recorded, tmp_path, 1e-4 if name == "a callback" else 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("limit", ["steps and time", "a callback"])
def test_a_flow_that_stiffens_with_time_past_the_end_of_its_reference(limit, tmp_path):
    push = u + ca.sin(5 * t) - 0.1 * ca.exp(3 * t) * (v - 1)
    cart = hm.HybridSystem([hm.Mode("roll", [x, v], [v, push], [u])], t=t)
    reference = hm.Reference(hm.simulate(cart, [0, 1], (0, 0.3)))
    gains = ocp.jump_lqr(reference, [100, 10], 0.1, 10, 0.047)
    recorded = Recorded(mpc.MPC(gains, 12, CART_LIMITS[limit]() + within(u, 300)))
    hm.simulate(cart, [0, 1], (0, 2.5), recorded)
    agrees(recorded, tmp_path, 1e-4 if limit == "a callback" else 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("zone", [ca.fabs(x + 0.42) < 0.11, t > 0.3], ids=["a place", "a time"])
def test_full_braking_for_a_zone(zone, tmp_path):
    cart = hm.HybridSystem([hm.Mode("roll", [x, v], [v, u], [u])], t=t)
    gains = ocp.jump_lqr(hm.Reference(hm.simulate(cart, [0, 0], (0, 1))), [100, 1], 0.01, dt=0.02)
    recorded = Recorded(mpc.MPC(gains, 40, [v <= ca.if_else(zone, 0.37, 2.9), *within(u, 10)]))
    hm.simulate(cart, [-1, 0], (0, 0.6), recorded)
    assert not recorded.tracker.incidents
    agrees(recorded, tmp_path, 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("hard", [True, False])
def test_a_disc_of_inputs_while_a_speed_limit_gives_way(hard, tmp_path):
    y, w, a, b = hm.symbols("y w a b")
    puck = hm.HybridSystem([hm.Mode("slide", [x, y, v, w], [v, w, a, b], [a, b])])
    reference = hm.Reference(hm.simulate(puck, [0] * 4, (0, 1)))
    gains, disc = ocp.jump_lqr(reference, [10, 10, 1, 1], 0.01, dt=0.05), [a**2 + b**2 <= 1]
    limits = [v**2 + w**2 <= 0.25, *disc * (not hard)]
    recorded = Recorded(mpc.MPC(gains, 15, limits, hard=disc * hard))
    run = hm.simulate(puck, [0.5, -1.4, 0.6, 0.2], (0, 0.8), recorded)
    assert np.linalg.norm(run.arcs[0].u[0 if hard else -1]) == pytest.approx(1, abs=1e-3)
    agrees(recorded, tmp_path, 1e-6)


def test_a_callback_that_no_table_can_hold_is_refused(tmp_path):
    cart = hm.HybridSystem([hm.Mode("roll", [x, v], [v, u], [u])], t=t)
    gains = ocp.jump_lqr(hm.Reference(hm.simulate(cart, [0, 0], (0, 1))), 1, 1, dt=0.1)
    with pytest.raises(hm.ArgumentError, match="has no C"):
        mpc.export_c(mpc.MPC(gains, 5, [through(WALL, t) >= ca.MX.sym("x")]), tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("restart_clock", [False, True])
def test_rates_across_modes_with_other_inputs(restart_clock, tmp_path):
    thrust, swing = hm.symbols("thrust swing")
    limits = [*within(ocp.rate(thrust), 1500), *within(ocp.rate(swing), 2000)]
    recorded, reference = (
        Recorded(mpc.MPC(hop_gains(restart_clock), 50, limits)),
        hop_gains().reference,
    )
    hm.simulate(
        reference.system,
        reference.state(0.1) + np.array([0, 0.03, 0.1, 0, 0, 0]),
        (0.1, 1),
        recorded,
    )
    agrees(recorded, tmp_path, 1e-6)


@pytest.mark.parametrize("start", [0.0, slow(1.7e9)])
def test_a_reset_at_an_event_and_a_late_plant(start, tmp_path):
    recorded = Recorded(mpc.LQR(juggle_gains(0.013), [*within(u, 20), *within(ocp.rate(u), 900)]))
    for arc in (-1, 0):
        hm.simulate(
            juggler(),
            juggle().state(0, arc) + np.array([0, 0, 0.7, 0]),
            (start, start + 1.2),
            recorded,
        )
    recorded.reset(start)
    recorded.on_jump(start + 0.001, "hit")
    recorded.step(start + 0.001, juggle().state(0))
    agrees(recorded, tmp_path, 1e-8 + 1e3 * np.spacing(start))


@pytest.mark.slow
def test_a_limit_after_an_event_that_comes_far_too_early(tmp_path):
    recorded = Recorded(mpc.MPC(juggle_gains(0.02), 25, [vb >= -2.8, vb <= 1.5]))
    run = hm.simulate(juggler(), [0.2, 0, -2, 0], (0.4, 0.9), recorded)
    assert run.event_times[0] < 0.6
    agrees(recorded, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(
    "limit",
    [
        x <= ca.if_else(t < 1.5, 0.5, 1e6),
        x <= ca.if_else(t < 1.5, 0.5, np.inf),
        u <= 0.15 / ca.fmax(v, 1e-6),
        ca.floor(u) <= 1,
    ],
    ids=["vast", "infinite", "quotient", "staircase"],
)
def test_limits_in_awkward_forms(limit, tmp_path):
    recorded = Recorded(mpc.MPC(cart_move(), 25, [limit, *within(u, 4)]))
    hm.simulate(cart_move().reference.system, [-0.2, 0], (0, 1.8), recorded)
    agrees(recorded, tmp_path, 1e-6)


@pytest.mark.slow
def test_a_rate_that_just_reaches_the_next_gears_bound(tmp_path):
    gains, limits = gear_change()
    recorded = RecordedWithCommands(mpc.MPC(gains, 40, limits))
    hm.simulate(gains.reference.system, [0, 0], (0, 2), recorded)
    agrees(recorded, tmp_path)


@pytest.mark.slow
def test_a_current_that_peaks_just_after_each_sample(tmp_path):
    gains = motor_gains(1e-4)
    recorded = Recorded(mpc.MPC(gains, 20, within(hm.symbols("i"), 2)))
    hm.simulate(gains.reference.system, [0, 0], (0, 0.15), recorded, method="radau")
    agrees(recorded, tmp_path, 1e-6)


@pytest.mark.slow
def test_a_limit_on_power_behind_a_fast_lag_and_across_a_jump(tmp_path):
    gains, power = boosted_cart(1e-5)
    recorded = Recorded(mpc.MPC(gains, 25, [power <= 1, *within(u, 8), *within(ocp.rate(u), 30)]))
    run = hm.simulate(gains.reference.system, [-1, 1, 0], (0, 0.7), recorded, method="radau")
    agrees(recorded, tmp_path, 1e-4)
    assert highest(run, power) < 1.001


@pytest.mark.slow
def test_a_limit_while_the_feedback_fades(tmp_path):
    recorded = Recorded(mpc.MPC(juggle_gains(), 30, [vb <= 3.9, *within(zp, 0.05)], fade=0.05))
    hm.simulate(juggler(), [0.7, 0, 0, 0], (0.4, 1), recorded)
    agrees(recorded, tmp_path)


def test_with_a_compiler_the_mpc_runs_its_own_c(monkeypatch, tmp_path):
    def run(policy):
        monkeypatch.setenv("SALTUS_COMPILE", policy)
        tracker = mpc.MPC(
            juggle_gains(0.02), 30, [vb <= 4, *within(zp, 0.05), *within(ocp.rate(u), 300)]
        )
        return hm.simulate(juggler(), [0.65, 0, 0, 0], (0.4, 1), tracker).x_final, tracker.report

    monkeypatch.setenv("SALTUS_CACHE", str(tmp_path))
    (plain, expected), (compiled, report) = run("never"), run("auto")
    assert len(list(tmp_path.glob("*.so"))) == 1
    close(compiled, plain, 1e-10)
    assert (report.status, report.active) == (expected.status, expected.active)
    close(report.event_time, expected.event_time, 1e-10)
