"""Constraints are the ones written, as the simulator measures them."""

import casadi as ca
import numpy as np
import pytest

import hybrid_models as hm
import mpc
import ocp
from tests.cases import close
from tests.mpc.tracker.measures import highest
from tests.problems import cart_gains, hop_gains, juggle, juggler, puck_gains, u, vb, within

both = pytest.mark.parametrize("kind", [mpc.MPC, mpc.NMPC])
every = pytest.mark.parametrize("kind", [mpc.LQR, mpc.MPC, mpc.NMPC])
x, v, t = hm.symbols("x v t")
CART = hm.HybridSystem([hm.Mode("roll", [x, v], [v, u], [u])], t=t)


def rolling(speed, end, dt=0.05):
    reference = hm.Reference(hm.simulate(CART, [0, speed], (0, end)))
    return ocp.jump_lqr(reference, [100, 10], 0.1, [100, 10], dt)


def with_door():
    indoors, outdoors = (hm.Mode(name, [x, v], [v, u], [u]) for name in ("indoors", "outdoors"))
    return hm.HybridSystem([indoors, outdoors], [hm.Jump("door", indoors, outdoors, 1 - x)])


@both
@pytest.mark.parametrize(
    ("height", "limit"),
    [(-0.15, vb - 4), (0.2, -4.2 - vb), (0.05, vb - 3.88)],
    ids=["early, after", "late, before", "late, after"],
)
def test_a_limit_holds_on_its_side_of_the_actual_event(kind, height, limit):
    gains = ocp.jump_lqr(juggle(), [100, 1, 1, 1], 0.1, dt=0.02)
    x0 = juggle().state(0.4) + np.array([height, 0, 0, 0])
    tracker, span = kind(gains, 25, [limit <= 0]), (0.4, 1.7)
    assert highest(hm.simulate(juggler(), x0, span, mpc.LQR(gains)), limit) > 0.02
    assert -0.01 < highest(hm.simulate(juggler(), x0, span, tracker), limit) < 1e-4
    assert not tracker.incidents


@both
def test_a_limit_holds_between_samples(kind):
    """At its samples alone, the cart could pass the wall by 5 · 0.1² / 8 = 6 mm."""
    tracker = kind(cart_gains(), 12, [x <= 1.2, *within(u, 5)])
    run = hm.simulate(tracker.reference.system, [1, 1.23], (0, 1), tracker)
    assert 1.199 < highest(run, x) < 1.2 + 1e-6 and not tracker.incidents


@both
def test_a_state_that_is_beyond_its_limit_is_reported_although_one_sample_mends_it(kind):
    tracker = kind(cart_gains(), 10, [v <= 0.5])
    assert tracker.step(0, [0, 0.6])[0] <= -1 + 1e-9
    close(tracker.report.slack, 0.1, 1e-9)
    assert tracker.report.status == "softened"


@both
@pytest.mark.filterwarnings("ignore:.*reference ended")
def test_a_limit_holds_long_after_a_reference_that_ends_in_motion(kind):
    tracker = kind(rolling(0.5, 1), 20, [x <= 0.55, *within(u, 1)])
    run = hm.simulate(CART, [0, 0.5], (0, 4), tracker)
    assert 0.45 < highest(run, x) < 0.55 + 1e-6 and set(tracker.incidents) == {"ended"}


@both
@pytest.mark.parametrize("zone", [x > 1, t >= 1.013], ids=["of the state", "of the time"])
def test_a_limit_with_a_step(kind, zone):
    limit = v - ca.if_else(zone, 0.6, 2)
    tracker = kind(rolling(1, 3), 15, [limit <= 0, *within(u, 3)])
    run = hm.simulate(CART, [0, 1], (0, 1.8), tracker)
    assert -0.01 < highest(run, limit) < 1e-5 and not tracker.incidents
    assert run.state(0.5)[1] > 0.9  # the limit of the zone does not reach back to here


BRAKING_ZONES = {
    "a stretch": ca.fabs(x + 0.4) < 0.1,
    "a short stretch": ca.fabs(x + 0.2623) < 0.0661,
    "from a sample on": t > 0.3,
    "between samples": t > 0.2624,
    "for a moment": ca.logic_and(t > 0.3, t < 0.33),
}


@both
@pytest.mark.parametrize("zone", BRAKING_ZONES)
@pytest.mark.slow
def test_a_zone_that_takes_full_braking_is_entered_at_its_limit(kind, zone):
    limit = v - ca.if_else(BRAKING_ZONES[zone], 0.4, 2)
    gains = ocp.jump_lqr(hm.Reference(hm.simulate(CART, [0, 0], (0, 1))), [100, 1], 0.01, dt=0.02)
    tracker = kind(gains, 40, [limit <= 0, *within(u, 10)])
    run = hm.simulate(CART, [-1, 0], (0, 0.6), tracker)
    assert highest(run, limit) < 2e-4 and not tracker.incidents
    assert highest(run, v) > 1.3 and highest(run, -u) > 9.5


def far_gains():
    return ocp.jump_lqr(hm.Reference(hm.simulate(CART, [0, 0], (0, 1))), [10, 1], 0.1, dt=0.05)


@both
@pytest.mark.slow
def test_a_narrow_zone_far_ahead_is_braked_for(kind):
    limit = v - ca.if_else(ca.fabs(x + 4.9) < 0.1, 0.5, 4)
    run = hm.simulate(CART, [-10, 0], (0, 3.6), kind(far_gains(), 50, [limit <= 0, *within(u, 2)]))
    assert highest(run, limit) < 1e-4 and highest(run, v) > 2 and run.x_final[0] > -4.9


@both
def test_the_strict_side_of_a_step_is_not_kept_long_before_it(kind):
    tracker = kind(far_gains(), 50, [u <= ca.if_else(v > 1.5, 0.5, 2), u >= -2])
    close(tracker.step(0, [-10, 0]), [2], 1e-6)


@both
@pytest.mark.parametrize(("load", "push"), [(9.81, 11.5), (0, 11.5), (-9.81, 11.5)])
def test_a_step_in_the_input_is_part_of_its_limit(kind, load, push):
    hoist = hm.HybridSystem([hm.Mode("lift", [x, v], [v, u - load], [u])])
    gains = ocp.jump_lqr(
        hm.Reference(hm.simulate(hoist, [2, 0], (0, 1), [load])), [100, 10], 0.1, dt=0.02
    )
    tracker = kind(gains, 20, [u + 0.5 * ca.sign(u) <= 12])
    close(tracker.step(0, [0, 0]), [push], 1e-6)
    assert tracker.report.status == "ok"


def test_the_planner_keeps_that_step_too():
    problem = ocp.Problem(
        CART,
        [ocp.Phase("roll", input_guess=[[1], [1]])],
        -v,
        [u + 0.5 * ca.sign(u) <= 2],
        x0=[0, 0],
        duration=1,
    )
    close(problem.solve().trajectory.x_final[1], 1.5, 1e-4)


@both
@pytest.mark.parametrize("limit", [x - 2.5, x + t - 5.7], ids=["advancing", "closing in"])
def test_a_limit_that_differs_from_period_to_period(kind, limit):
    s = hm.symbols("s")
    mode = hm.Mode("m", [x, s], [1 + u, 1], [u])
    system = hm.HybridSystem([mode], [hm.Jump("j", mode, mode, 1 - s, [x, 0])], t)
    reference = hm.Reference(hm.simulate(system, [0, 0], (0, 9), stop_after=1), periodic=True)
    tracker = kind(ocp.jump_lqr(reference, [1, 0], 1, dt=0.1), 5, hard=[limit <= 0])
    assert -0.1 < highest(hm.simulate(system, [0, 0], (0, 3.6), tracker), limit) < 1e-6


@both
def test_a_limit_that_moves_while_the_reference_rests(kind):
    limit = x - 0.2 * ca.cos(2 * t) - 0.1
    tracker = kind(rolling(0, 0.3), 15, [limit <= 0])
    assert -1e-3 < highest(hm.simulate(CART, [0, 0], (0, 2.5), tracker), limit) < 1e-5
    assert not tracker.incidents


@pytest.mark.filterwarnings("ignore:.*reference ended")
@pytest.mark.parametrize("kind", [mpc.MPC, pytest.param(mpc.NMPC, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("push", "limit"),
    [(u + 2 * ca.sin(3 * t), x - 0.5), (u * (1 + 0.5 * ca.sin(4 * t)), 0.1 * t - 0.1 - x)],
    ids=["in motion", "at rest"],
)
def test_a_flow_goes_on_changing_with_time_after_the_reference(kind, push, limit):
    system = hm.HybridSystem([hm.Mode("roll", [x, v], [v, push], [u])], t=t)
    reference = hm.Reference(hm.simulate(system, [0, 0], (0, 1)))
    tracker = kind(ocp.jump_lqr(reference, [100, 10], 0.1, [100, 10], 0.04), 20, [limit <= 0])
    assert -0.01 < highest(hm.simulate(system, [0, 0], (0, 3.5), tracker), limit) < 1e-5
    assert set(tracker.incidents) <= {"ended"}


def test_a_mode_is_a_key_like_its_name():
    cart = with_door()
    indoors = cart.mode("indoors")
    phases = [
        ocp.Phase(indoors, "door", guess=[[0, 0], [1, 1.4]]),
        ocp.Phase("outdoors", guess=[[1, 1.4], [5, 5]]),
    ]
    limits = {indoors: [u <= 1], "motor": within(u, 4)}
    plan = ocp.Problem(cart, phases, 1, limits, x0=[0, 0], final=[x == 5]).solve()
    close(plan.cost, np.sqrt(2) + (np.sqrt(34) - np.sqrt(2)) / 4, 1e-3)
    gains = ocp.jump_lqr(hm.Reference(plan.trajectory), 1, 1, 1, 0.05)
    for given in (
        limits,
        [{indoors: u <= 1}, u <= 4],
        {"motor": {"indoors": u <= 1, "any": u <= 4}},
    ):
        found = mpc.LQR(gains, given).input_limits
        assert (found["indoors"][1], found["outdoors"][1]) == (1, 4)
    with pytest.raises(KeyError, match="named 'roll'"):
        mpc.MPC(gains, 5, {CART.modes[0]: [u <= 1]})


@every
def test_a_rate_limit_catches_a_pushed_cart(kind):
    tracker = kind(rolling(0, 1), constraints=[*within(ocp.rate(u), 20), *within(u, 8)])
    run = hm.simulate(CART, [0, 0.5], (0, 3), tracker)
    inputs = np.r_[0, run.input(np.arange(0.025, 3, 0.05))[:, 0]]
    close(np.abs(np.diff(inputs)).max() / 0.05, 20, 1e-9)
    close(run.x_final, [0, 0], 1e-3)
    assert not tracker.incidents


@every
def test_an_event_between_samples_earns_the_input_no_extra_change(kind):
    gains = ocp.jump_lqr(juggle(), [10, 10, 1, 1], 0.1, dt=0.02)
    tracker = kind(gains, constraints=within(ocp.rate(u), 100))
    run = hm.simulate(juggler(), [0.85, 0, 0, 0], (0.4, 1.7), tracker)
    for phase in (0.001, 0.01, 0.019):
        changes = np.diff(run.input(np.arange(0.4 + phase, 1.7, 0.02))[:, 0])
        close(np.abs(changes).max(), 2, 1e-9)
    assert not tracker.incidents


@both
@pytest.mark.slow
def test_rates_in_a_curved_limit_and_in_modes_with_other_inputs(kind):
    thrust, torque = hm.symbols("thrust torque")
    limit = (ocp.rate(thrust) / 900) ** 2 + (ocp.rate(torque) / 900) ** 2 <= 1
    reference = hop_gains().reference
    x0, span = reference.state(0.3) + np.array([0, 0.03, 0.2, 0, 0, 0]), (0.3, 0.7)

    def fastest(tracker):
        stance = hm.simulate(reference.system, x0, span, tracker).arcs[1]
        return np.linalg.norm(np.diff(stance.u, axis=0), axis=1).max() / 0.01

    assert fastest(mpc.LQR(hop_gains())) > 1000
    assert 850 < fastest(kind(hop_gains(), 15, [limit])) < 900.1


@both
def test_a_round_limit_on_two_inputs_is_kept_far_from_the_reference(kind):
    a, b = hm.symbols("a b")
    tracker = kind(puck_gains(0.01), 20, [a**2 + b**2 <= 4])
    x0 = tracker.reference.state(0.1) + np.array([0.3, 0.2, 0.5, -0.3])
    run = hm.simulate(tracker.reference.system, x0, (0.1, 0.4), tracker)
    close(run.sample(a**2 + b**2, np.linspace(0.13, 0.4, 50)), np.full((50, 1), 4.0), 1e-3)
    assert not tracker.incidents


@both
@pytest.mark.parametrize(
    "limit",
    [
        ca.exp(8 * v) - 50,
        ca.tanh(20 * (v - 0.5)),
        (u / 5) ** 2 + v**2 - 1,
        u - ca.if_else(v > 0.5, 1, 10),
    ],
    ids=["steep", "flat", "ellipse", "derating"],
)
def test_a_limit_that_the_plain_lqr_would_pass_by_far(kind, limit):
    tracker = kind(rolling(0, 1), 12, hard=[limit <= 0])
    run = hm.simulate(CART, [-1, 0], (0, 0.4), tracker)
    assert highest(run, limit) < 1e-4 and run.x_final[1] > 0.39


@both
@pytest.mark.parametrize("spelled", [lambda r: ca.fabs(r) <= 20, lambda r: r**2 <= 400])
def test_a_range_in_one_relation_is_the_same_as_in_two(kind, spelled):
    one, two = (
        hm.simulate(CART, [-0.3, 0], (0, 0.7), kind(rolling(0, 1), 15, limits)).x_final
        for limits in ([spelled(ocp.rate(u))], within(ocp.rate(u), 20))
    )
    close(one, two, 1e-2)


def test_a_region_that_bounded_inputs_pass_by_does_not_stall_the_mpc():
    gains = ocp.jump_lqr(rolling(0, 1).reference, [100, 1], 0.01, dt=0.02)
    keep_out = (x + 0.5) ** 2 + (v - 1.7) ** 2 >= 0.09
    close(mpc.MPC(gains, 40, [keep_out, *within(u, 10)]).step(0, [-1, 0]), [10], 1e-9)


@both
def test_a_limit_that_rings_between_its_points_is_warned_of(kind):
    a, b = hm.symbols("a b")
    drive = hm.Mode("m", [x, v, a, b], [v, a, 600 * b, 600 * (u - a - 0.4 * b)], [u])
    reference = hm.Reference(hm.simulate(hm.HybridSystem([drive]), [0] * 4, (0, 0.1)))
    coarse, fine = (ocp.jump_lqr(reference, [100, 1, 0, 0], 0.01, dt=dt) for dt in (0.02, 0.002))
    with pytest.warns(hm.HybridWarning, match="'a <= 4' rings faster"):
        assert kind(coarse, 30, [a <= 4, x <= 1]).step(0, [-1, 0, 0, 0])[0] > 2
    kind(coarse, 30, [x <= 1]), kind(fine, 30, [a <= 4])


@every
@pytest.mark.filterwarnings("ignore:.*'infeasible'")
def test_bounds_that_the_rate_cannot_reach_win_and_are_reported(kind):
    reference = hm.Reference(hm.simulate(with_door(), [0, 1], (0, 2)))
    limits = {"indoors": u >= 0, "outdoors": u <= -1, "drive": within(ocp.rate(u), 1)}
    tracker = kind(ocp.jump_lqr(reference, 1, 1, 1, 0.1), constraints=limits)
    tracker.reset(0.9)
    tracker.step(0.9, [0.9, 1])
    tracker.on_jump(1, "door")
    close(tracker.step(1, [1, 1]), [-1], 1e-12)
    assert tracker.report.status == "infeasible"
