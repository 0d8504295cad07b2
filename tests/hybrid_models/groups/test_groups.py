"""Simultaneous impacts: their matrices where the order does not matter, and the prediction."""

import casadi as ca
import numpy as np
import pytest

import hybrid_models as hm
from tests.cases import close
from tests.landings import FLAT, TIGHT, balls, bar, dropped, table

x, y = hm.symbols("x y")
SPEED = np.sqrt(2 * 9.81)


def bounce(e):
    return np.array([[-e, 0], [(1 + e) * 9.81 / SPEED, -e]])


def differences(system, x0, span, step=1e-6):
    ends = [
        [hm.simulate(system, x0 + sign * d, span, **TIGHT).x_final for sign in (1, -1)]
        for d in step * np.eye(len(x0))
    ]
    return np.array([(up - down) / (2 * step) for up, down in ends]).T


@pytest.mark.parametrize(("count", "start"), [(2, 0), (4, 0), (3, 1.7e9)])
def test_independent_balls_have_their_own_matrices(count, start):
    linear = hm.linearize(hm.Reference(dropped(count, start, e=0.8)))
    assert len(linear.saltation) == len(linear.H) == count
    close(np.linalg.multi_dot(linear.saltation[::-1]), np.kron(bounce(0.8), np.eye(count)), 1e-9)
    close(linear.saltation[0][::count, ::count], bounce(0.8), 1e-9)


def test_the_sensitivity_of_two_balls_is_that_of_each():
    both, one = (hm.sensitivity(dropped(n, e=0.8, drag=0.01), 2) for n in (2, 1))
    close(both.dx_dx0, np.kron(one.dx_dx0, np.eye(2)), 1e-8)
    close(both.dtau_dx0, np.kron(one.dtau_dx0, np.eye(2)), 1e-8)
    close(both.d2x[1::2, 1::2, 1::2], one.d2x, 1e-6)
    close(both.d2x[0, 0, 1], 0, 1e-6)


def test_an_orbit_with_a_group_at_its_seam():
    z, v = (ca.SX.sym(name, 2) for name in "zv")
    flight = hm.Mode("flight", ca.vertcat(z, v), ca.vertcat(v, -9.81, -9.81))
    kicks = [ca.vertcat(z, v + (2 - 1.5 * v[k]) * row) for k, row in enumerate(np.eye(2))]
    jumps = [hm.Jump(f"kick {k}", flight, flight, z[k], kicks[k]) for k in range(2)]
    orbit = hm.periodic_orbit(hm.HybridSystem([flight], jumps), [0, 0, 4, 4], jumps=2)
    # Each ball halves an error of its speed, and nothing holds the two in step.
    close(np.sort(np.abs(orbit.multipliers))[-3:], [0.5, 0.5, 1], 1e-6)


@pytest.mark.parametrize("joint", [False, True])
def test_a_landing_whose_orders_agree(joint):
    run = hm.simulate(table(joint=joint), FLAT, (0, 0.35), **TIGHT)
    assert len(run.events) == len(hm.linearize(hm.Reference(run)).saltation) == 2 - joint
    close(hm.sensitivity(run).dx_dx0, differences(run.system, FLAT, (0, 0.35)), 2e-5)
    with pytest.raises(hm.LinearizationError, match=r"order.*matters.*no second"):
        hm.sensitivity(run, 2)


@pytest.mark.parametrize(("joint", "metre"), [(False, 1e6), (True, 1)])
def test_the_prediction_follows_the_order(joint, metre):
    system, units = table(1.0, joint, metre), np.tile([metre, 1], 4)

    def run(offset):
        return hm.simulate(system, (FLAT + offset) * units, (0, 0.35), rtol=1e-11, atol=1e-13)

    linear = hm.linearize(hm.Reference(run(0)))
    for refused in (
        lambda: linear.saltation[0],
        lambda: linear.H[-1],
        lambda: hm.sensitivity(run(0)),
    ):
        with pytest.raises(hm.LinearizationError, match=r"order.*'right first'.*matters.*predict"):
            refused()
    for side in (1, -1):
        offsets = np.outer([1e-2, 1e-3], [0.2, side, 0, 0, 0.5, 0.3, 0, 0])
        runs = [run(offset) for offset in offsets]
        for order in (1, 2):
            errors = []
            for offset, real in zip(offsets, runs):
                found = linear.predict(offset * units, order=order)
                times = [real.event_times.mean(), 0.35]  # between the impacts, and after them
                states = np.abs((found.state(times) - real.state(times)) / units).max(axis=1)
                errors.append([*states, *np.abs(found.event_times - real.event_times[joint:])])
            assert (np.divide(*errors) > 0.5 * 10 ** (order + 1)).all()


def test_a_prediction_over_periods_with_changed_inputs():
    period = 2 * SPEED / 9.81
    reference = hm.Reference(dropped(3, duration=period), periodic=True)
    errors, offset, v = [], np.array([1, -1, 0.3, 0, 0.5, 0]), np.array([1, 2, -3.0])
    for size in (1e-3, 1e-4):
        found = hm.linearize(reference).predict(size * offset, size * v, events=6)
        real = hm.simulate(
            balls(3), reference.state(0) + size * offset, (0, 1.7), size * v, **TIGHT
        )
        errors.append([np.abs(found.state(1.7) - real.x_final).max()])
        errors[-1].append(np.abs(found.event_times - real.event_times).max())
    assert (np.divide(*errors) > 80).all()


def test_plastic_impacts_that_reopen_each_other_end_in_the_joint_one():
    run = hm.simulate(bar(1 / 12, joint=True), [1, 0, -2, 0], (0, 1))
    assert len(run.events) == 1
    # Whatever the offset, the bar comes to lie flat on the floor.
    linear = hm.linearize(hm.Reference(run))
    close(linear.saltation[0], np.zeros((4, 4)), 1e-5)
    for order in (1, 2):
        close(linear.predict([0.01, 0.02, 0.01, 0], order=order).state(1), np.zeros(4), 1e-5)


def test_the_middle_of_a_bar_is_never_first():
    """With this inertia the ends are independent. Struck in the middle, it would leave slower."""
    y, tilt, vy, spin = state = hm.symbols("y tilt vy spin")
    free = hm.Mode("free", state, [vy, spin, 0, 0])
    jumps = [
        hm.Jump(
            f"at {s}", free, free, y + s * tilt, [y, tilt, vy - gap_rate, spin - 4 * s * gap_rate]
        )
        for s, gap_rate in ((-0.5, vy - spin / 2), (0.5, vy + spin / 2))
    ]
    # The middle comes to a standstill with the first impact, so only its being first could matter.
    jumps.append(hm.Jump("middle", free, free, y, [y, tilt, -vy / 2, spin]))
    run = hm.simulate(hm.HybridSystem([free], jumps), [1, 0, -2, 0], (0, 1))
    close(hm.sensitivity(run).dx_dx0, -np.eye(4) - np.eye(4, k=2), 1e-9)


@pytest.mark.parametrize("e", [0.0, 0.5])
def test_a_motion_that_is_not_continuous_in_the_order(e):
    run = hm.simulate(bar(1.0, e), [1, 0, -2, 0], (0, 1))
    words = r"not continuous in the order of .*'at -0.5' and 'at 0.5' at t = 0.5: .*spin ="
    with pytest.raises(hm.LinearizationError, match=words):
        hm.linearize(hm.Reference(run))


def test_a_jump_that_leaves_its_guard_falling_fires_once():
    mode = hm.Mode("m", [x, y], [-1, -1 - x**2])
    jumps = [hm.Jump("section", mode, mode, x), hm.Jump("wrap", mode, mode, y, [x, 2])]
    system, x0 = hm.HybridSystem([mode], jumps), np.array([1, 4 / 3])
    run = hm.simulate(system, x0, (0, 1.5), **TIGHT)
    close(hm.sensitivity(run).dx_dx0, differences(system, x0, (0, 1.5)), 1e-6)


def test_too_many_impacts_are_refused():
    with pytest.raises(hm.LinearizationError, match="more than 8 guards"):
        hm.linearize(hm.Reference(dropped(9)))


@pytest.mark.parametrize("joint", [False, True])
def test_a_reference_gives_its_input_in_either_order(joint):
    system = table(1.0, joint)
    reference = hm.Reference(hm.simulate(system, FLAT, (0, 0.35), [2, 0], **TIGHT))
    for tilt in (1e-4, -1e-4):
        offset = tilt * np.eye(8)[1]
        run = hm.simulate(system, FLAT + offset, (0, 0.35), reference, **TIGHT)
        close(hm.linearize(reference).predict(offset).state(0.35), run.x_final, 1e-7)
