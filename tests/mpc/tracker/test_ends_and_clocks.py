"""Where a reference begins and ends, where the samples fall, and what the clock reads."""

import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import hybrid_models as hm
import mpc
import ocp
from tests.cases import close
from tests.problems import (
    BOUNDS,
    juggle,
    juggle_gains,
    juggler,
    juggling_test,
    mean_input,
    u,
    within,
)

every = pytest.mark.parametrize("kind", [mpc.LQR, mpc.MPC, mpc.NMPC])
x, v = hm.symbols("x v")
BALL = hm.library.bouncing_ball()


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@cache
def from_the_floor():
    return ocp.jump_lqr(hm.Reference(hm.simulate(BALL, [0, -4], (0, 1.5))), [10, 1], 0.1, dt=0.05)


@pytest.mark.parametrize("kind", [mpc.LQR, mpc.MPC, mpc.NMPC, None])
@pytest.mark.parametrize(("speed", "skipped"), [(-4, 0), (3.2, 1)], ids=["before", "after"])
def test_a_reference_that_starts_with_an_event(kind, speed, skipped):
    control = from_the_floor().reference if kind is None else kind(from_the_floor())
    run = hm.simulate(BALL, [0, speed], (0, 1.5), control)
    close(run.event_times, (np.array([0, 1, 1.8]) * 2 * 3.2 / 9.81)[skipped:], 1e-6)
    assert max(np.abs(arc.u).max() for arc in run.arcs) < 1e-4


@every
def test_ones_own_loop_tells_the_side_by_the_state_or_by_the_jump(kind):
    tracker = kind(from_the_floor())
    for first_state, arc in (([0.01, -4], 0), ([0.01, 3.2], 1), (None, 1)):
        tracker.reset(0)
        if first_state is not None:
            assert abs(tracker.step(0, first_state)[0]) < 1
        assert tracker.arc == arc
        tracker.on_jump(0.002, "bounce")
        assert (tracker.arc, tracker.incidents) == (1, {})


@every
def test_an_event_at_the_start_that_changes_the_mode(kind):
    fall, stuck = hm.Mode("fall", [x, v], [v, u - 1], [u]), hm.Mode("stuck", [x], [u - 1], [u])
    system = hm.HybridSystem([fall, stuck], [hm.Jump("land", fall, stuck, x, [x + 1])])
    gains = ocp.jump_lqr(hm.Reference(hm.simulate(system, [0, -1], (0, 1))), 1, 1, 1, 0.1)
    for x0, mode in (([0, -1], None), ([1], "stuck")):
        close(hm.simulate(system, x0, (0, 1), kind(gains), mode).x_final, [0], 1e-9)


@every
@pytest.mark.parametrize(("Q", "Qf"), [([100, 10], [100, 10]), (0, [100, 10]), slow([100, 10], 0)])
def test_a_rest_is_held_whatever_the_final_weight(kind, Q, Qf):
    cart = hm.HybridSystem([hm.Mode("roll", [x, v], [v, u], [u])])
    move = ocp.Problem(
        cart, [ocp.Phase("roll")], u**2, x0=[0, 0], final=[x == 1, v == 0], duration=2
    )
    gains = ocp.jump_lqr(hm.Reference(move.solve().trajectory), Q, 0.1, Qf, 0.1)
    tracker = kind(gains, constraints=within(u, 5) + within(v, 1) * (kind is not mpc.LQR))
    run = hm.simulate(cart, [0, 0], (0, 3), tracker)
    close(run.x_final, [1, 0], 1e-6)
    close(hm.simulate(cart, [1.1, 0], (3, 8), resume=run).x_final, [1, 0], 1e-5)
    assert not tracker.incidents


@every
@pytest.mark.filterwarnings("ignore:.*NMPC")
def test_an_event_that_is_overdue_when_the_reference_ends(kind):
    tracker = kind(ocp.jump_lqr(hm.Reference(hm.simulate(BALL, [1, 0], (0, 0.5))), 1, 1, 1, 0.02))
    tracker.step(0.48, [0.5, -3])
    assert tracker.report.flag is None
    with pytest.warns(hm.HybridWarning, match=r"was due at t = 0\.4515|NMPC"):
        tracker.step(0.52, [0.4, -3])
    assert tracker.report.flag == "overdue"


@every
def test_a_doubled_detection_at_the_last_jump(kind):
    drop = hm.simulate(BALL, [1, 0], (0, 1), stop_after=1)
    tracker = kind(ocp.jump_lqr(hm.Reference(drop), 1, 1, 1, 0.02))
    for t in (0.45, 0.453):
        tracker.on_jump(t, "bounce")
    assert (tracker.arc, tracker.incidents) == (1, {"doubled": 1})


def test_the_feedforward_is_the_mean_until_the_next_sample_or_the_event():
    gains = juggle_gains(0.03)
    tracker = mpc.LQR(gains)
    for t in (0.335, 0.755, 0.785):
        close(tracker.step(t, juggle().state(t)), mean_input(gains, t, 0), 1e-12)
    tracker.on_jump(0.8, "hit")
    close(tracker.step(0.8, juggle().state(0.8)), juggle().input(0.8), 1e-12)  # until 0.815
    close(tracker.step(0.815, juggle().state(0.815)), mean_input(gains, 0.815, 1), 1e-12)


@cache
def level_walk():
    walker = hm.library.compass_gait(slope=0)
    step = ocp.Phase("swing_phase", "heel_strike", 32, [[-0.2, 0.2, 0.9, 0.4], [0.2, -0.2, 0.9, 0]])
    stride = [walker["step_length"] == 0.4]
    problem = ocp.Problem(
        walker, [step], walker["torque"] ** 2, final=stride, duration=0.7, periodic=True
    )
    return hm.Reference(problem.solve().trajectory, periodic=True)


@every
@pytest.mark.parametrize("dt", [0.0123, slow(0.005), slow(0.031)])
def test_an_undisturbed_walker_errs_by_the_square_of_dt(kind, dt):
    reference = level_walk()
    tracker = kind(ocp.jump_lqr(reference, [100, 100, 10, 10], 0.01, dt=dt))
    run = hm.simulate(reference.system, reference.state(0), (0, 1.5), tracker)
    close([event.x_after for event in run.events], [reference.state(0)] * 2, 3 * dt**2)


@pytest.mark.parametrize("control", ["LQR", "MPC", "NMPC", "continuous", "open loop"])
@pytest.mark.parametrize("start", [86_400, slow(1.7e9)])
def test_a_late_clock_costs_only_its_own_rounding(control, start):
    controls = {
        "continuous": lambda: mpc.LQR(juggle_gains(None)),
        "open loop": juggle,
        "MPC": lambda: mpc.MPC(juggle_gains(), 20, [juggler()["vb"] <= 5]),
    }
    made = controls.get(control, lambda: getattr(mpc, control)(juggle_gains()))()
    run = hm.simulate(juggler(), juggle().state(0.4), (start + 0.4, start + 1.1), made, rtol=1e-8)
    close(run.x_final, juggle().state(1.1), 1e-7 + 100 * np.spacing(start))
    nodes = 0.02 * np.arange(40)
    close(juggle().input(start + nodes), juggle().input(nodes), 1e-12)


@pytest.mark.parametrize("method", ["dop853", "radau"])
def test_continuous_feedback_on_a_late_clock_takes_few_steps(method):
    position, speed, push = hm.symbols("position speed push")
    cart = hm.HybridSystem([hm.Mode("roll", [position, speed], [speed, push], [push])])

    def run(t0):
        reference = hm.Reference(hm.simulate(cart, [0.2, 0.1], (t0, t0 + 1), -2.0))
        tracker = mpc.LQR(ocp.jump_lqr(reference, [100, 1], 0.1))
        return hm.simulate(
            cart, [0.22, 0.1], (t0, t0 + 0.875), tracker, method=method, max_steps=500
        )

    close(run(1.7e9).x_final, run(0.0).x_final, 20 * np.spacing(1.7e9))


@pytest.mark.parametrize("kind", [mpc.LQR, mpc.MPC])
def test_a_late_plant_gets_the_papers_law_at_first_and_then_a_reference_that_waits(kind):
    gains, z = juggle_gains(), np.array([0.01, 0, 0.02, 0])
    tracker, K = kind(gains), gains.K(0.9, 0)
    for t, read_at in ((0.83, 0.83), (0.95, 0.8 + 0.05 * 0.8)):
        state = juggle().state(read_at, 0) + z
        close(tracker.step(t, state), juggle().input(t, 0) - K @ z, 1e-9)
        close(tracker.report.error, state - juggle().state(t, 0), 1e-12)


@pytest.mark.parametrize("kind", [mpc.LQR, mpc.MPC])
def test_so_does_an_early_plant(kind):
    gains, z = juggle_gains(), np.array([0.01, 0, 0.02, 0])
    tracker, K = kind(gains), gains.K(0.8, 1)
    tracker.reset(0.5, 1)
    for t, read_at in ((0.5, 0.8 - 0.15 * 0.8), (0.7, 0.7)):
        state = juggle().state(read_at, 1) + z
        close(tracker.step(t, state), juggle().input(t, 1) - K @ z, 1e-9)
        close(tracker.report.error, state - juggle().state(t, 1), 1e-12)


@pytest.mark.parametrize("x0", [[0.24, -2.44], slow([0.11, -4.23])])
@pytest.mark.parametrize("kind", [mpc.LQR, slow(mpc.MPC)])
def test_a_ball_that_lands_far_too_early_is_recovered(kind, x0):
    air = hm.Mode("air", [x, v], [v, u - 9.81], [u])
    ball = hm.HybridSystem([air], [hm.Jump("bounce", air, air, x, [x, -0.6 * v])])
    plan = ocp.Problem(ball, [ocp.Phase(air, "bounce")], u**2, duration=0.8, periodic=True).solve()
    reference = hm.Reference(plan.trajectory, periodic=True)
    tracker = kind(ocp.jump_lqr(reference, [100, 1], 0.1, dt=0.01), constraints=within(u, 8))
    close(hm.simulate(ball, x0, (0.4, 6.8), tracker).x_final, reference.state(6.8), 0.02)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [mpc.LQR, mpc.MPC])
def test_large_errors_are_recovered_as_often_as_with_a_frozen_reference(kind):
    frozen = hm.Reference(juggle().trajectory, True, extension=0)
    baseline = mpc.LQR(ocp.jump_lqr(frozen, [10, 10, 1, 1], 0.1, dt=0.01), BOUNDS)
    assert juggling_test(kind(juggle_gains(), constraints=BOUNDS), 3) >= juggling_test(baseline, 3)


def test_a_report_is_a_plain_value_although_it_is_filled_when_read():
    tracker = mpc.MPC(juggle_gains(), 20, within(u, 1))
    tracker.step(0.0, [0, 0.2, 4, 0])[:] = 99
    report = tracker.report
    tracker.step(0.01, juggle().state(0.01))
    for copy in (report, pickle.loads(pickle.dumps(report)), replace(report, flag=None)):
        assert isinstance(copy, mpc.StepReport) and repr(copy).startswith("StepReport(t=0.0, ")
        assert (copy.u[0], copy.active[0]) == (-1, ("u >= -1", 0))


@every
@pytest.mark.parametrize("at", [0.705, slow(0.7)])
def test_a_plant_that_is_pushed_like_its_reference_gets_no_input(kind, at):
    def pushed(control=None):
        first = hm.simulate(BALL, [1, 0], (0, at), control)
        after = first.x_final + np.array([0, 0.7])
        return first.then(hm.simulate(BALL, after, (at, 0.9), resume=first))

    run = pushed(kind(ocp.jump_lqr(hm.Reference(pushed()), [100, 1], 0.1, dt=0.02)))
    assert max(np.abs(arc.u).max() for arc in run.arcs) < 1e-6


@pytest.mark.parametrize("bounds", [[], slow(within(u, 25))], ids=["free", "bounded"])
def test_a_plan_that_starts_with_an_event_is_joined_on_either_side(bounds):
    """After the bounce, ẍ = 2.4 t − 3.6 takes the ball from (0, 2.4) to (1, 0) in a second."""
    phases = [ocp.Phase("flight", "bounce"), ocp.Phase("flight", intervals=40, duration=1)]
    ends = {"x0": [0, -3], "final": [BALL["z"] == 1, BALL["v"] == 0]}
    plan = ocp.Problem(BALL, phases, (u - 9.81) ** 2, bounds, **ends).solve()
    close(plan.cost, 6.24, 1e-3)
    tracker = mpc.LQR(ocp.jump_lqr(hm.Reference(plan.trajectory), [100, 1], 0.1, dt=0.025))
    for speed, events in ((-3, 1), (2.4, 0)):
        run = hm.simulate(BALL, [0, speed], (0, 1), tracker)
        close(run.x_final, [1, 0], 1e-6)
        assert len(run.events) == events


@pytest.mark.parametrize("kind", [mpc.LQR, slow(mpc.MPC), slow(mpc.NMPC)])
@pytest.mark.filterwarnings("ignore:.*NMPC")
def test_a_rest_is_held_under_a_load_that_comes_later(kind):
    t = hm.symbols("t")
    cart = hm.HybridSystem([hm.Mode("roll", [x, v], [v, u + 0.1 * (t > 3)], [u])], t=t)
    ends = {"x0": [0, 0], "final": [x == 1, v == 0], "duration": 2}
    move = ocp.Problem(cart, [ocp.Phase("roll")], u**2, **ends).solve()
    gains = ocp.jump_lqr(hm.Reference(move.trajectory), [10, 1], 0.1, dt=0.05)
    tracker = kind(gains, constraints=[x <= 1.005] * (kind is not mpc.LQR))
    run = hm.simulate(cart, [0, 0], (0, 7), tracker)
    # Feedback alone gives way to the load. The MPC keeps its limit, and the NMPC plans for it.
    settled = {mpc.LQR: 1 + 0.1 / gains.K(7)[0, 0], mpc.MPC: 1.005, mpc.NMPC: 1}[kind]
    close(run.x_final, [settled, 0], 3e-4)
    assert set(tracker.incidents) <= {"fallback"}
