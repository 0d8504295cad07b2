"""Contact rows that follow from the others, or are nothing but rounding."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

import hybrid_models as hm
from hybrid_models.mechanics import Mechanism

x, z, pitch, vx, vz, spin = hm.symbols("x z pitch vx vz spin")
MASS, INERTIA = 1.2, 0.007
KINETIC = (MASS * (vx**2 + vz**2) + INERTIA * spin**2) / 2
SOLE = Mechanism([x, z, pitch], [vx, vz, spin], KINETIC, MASS * 9.81 * z)
COS, SIN = ca.cos(pitch), ca.sin(pitch)
HEEL, TOE = ([x + COS * a + SIN * 0.03, z + SIN * a - COS * 0.03] for a in (-0.07, 0.16))


def at(state, expression, mechanism=SOLE):
    return ca.Function("f", [mechanism.x], [expression])(state).full().ravel()


@pytest.mark.parametrize("angle", [0, 1e-5, 0.1, -0.37, np.pi / 2])
def test_heel_and_toe_stop_a_sole_and_carry_it_with_the_smallest_forces(angle):
    rows, still = ca.vertcat(*HEEL, *TOE), [0, 0.03, angle, 0, 0, 0]
    assert_allclose(at([0, 0.03, angle, 0.5, -1.1, 2], SOLE.impact(rows).state), still, atol=1e-12)
    assert_allclose(at(still, SOLE.flow(rows)), 0, atol=1e-11)
    jacobian = at(still, ca.jacobian(rows, SOLE.q)).reshape(4, 3)
    smallest = np.linalg.pinv(jacobian.T) @ [0, MASS * 9.81, 0]
    assert_allclose(at(still, SOLE.contact_force(rows)), smallest, atol=1e-11)


@pytest.mark.parametrize(
    "nothing",
    [np.cos(np.pi / 2) * x, 1e6 * (ca.sin(pitch + x) - SIN * ca.cos(x) - COS * ca.sin(x))],
)
def test_a_row_of_rounding_holds_nothing(nothing):
    state, rows = [0.3, 0.1, 0.7, 0.5, -1.1, 2.0], [HEEL[1], nothing]
    assert_allclose(at(state, SOLE.flow(rows)), at(state, SOLE.flow(HEEL[1])), atol=1e-12)
    assert_allclose(at(state, SOLE.impact(rows).state), at(state, SOLE.impact(HEEL[1]).state))
    assert at(state, SOLE.contact_force(rows))[1] == 0


@pytest.mark.parametrize("angle", [0.0, np.pi, 0.4])
def test_rows_that_are_redundant_only_in_this_pose(angle):
    """The tip of a straight arm cannot move along it. Pinned, the elbow is still free."""
    tip = [ca.cos(x) + ca.cos(z), ca.sin(x) + ca.sin(z)]
    arm = Mechanism([x, z], [vx, vz], (vx**2 + vz**2) / 2)
    after = at([angle, angle, 3.0, 1.0], arm.impact(tip).state, arm)
    assert_allclose(after[2:], [1, -1], atol=1e-9)


def test_rows_in_very_different_units_all_count():
    state = [0.3, 0.1, 0.7, 0.5, -1.1, 2.0]
    scaled = SOLE.impact([1e-6 * HEEL[0], 1e2 * HEEL[1]]).state
    assert_allclose(at(state, scaled), at(state, SOLE.impact(HEEL).state), atol=1e-10)


def test_a_run_on_a_flat_sole_ends_when_the_heel_unloads():
    rows, t = ca.vertcat(*HEEL, *TOE), hm.symbols("t")
    tipped = Mechanism(SOLE.q, SOLE.v, KINETIC, MASS * 9.81 * z, [0, 0, -t], t)
    flat = hm.Mode("flat", tipped.x, tipped.flow(rows))
    lifts = hm.Jump("lifts", flat, flat, tipped.contact_force(rows)[1])
    run = hm.simulate(hm.HybridSystem([flat], [lifts], t), [0, 0.03, 0, 0, 0, 0], (0, 3))
    assert run.event_times == pytest.approx([0.16 * MASS * 9.81])


def test_rows_that_are_close_but_independent_are_both_held():
    mass = Mechanism([x, z], [vx, vz], (vx**2 + vz**2) / 2, 9.81 * z - x)
    assert_allclose(at(np.zeros(4), mass.flow([z, z + 1e-5 * x]), mass), 0, atol=1e-5)
