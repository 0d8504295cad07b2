"""Switches inside the functions that a flow calls."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

import hybrid_models as hm

from .twins import Twins, c, jacobian, mu, system_of, t, v, x

START = [1.0, -0.2]
place = ca.MX.sym("place")
# A function with its derivatives stopped is not opened.
SIGN = ca.Function(
    "hidden", [place], [ca.sign(place)], {"never_inline": True, "is_diff_in": [False]}
)
CURVED = Twins(lambda s: [v, -x - mu * s], v - c * x**2 + 0.1 * ca.sin(2 * t))


def hidden(twins, jumps=lambda mode: ()):
    return system_of(twins.flow(SIGN(twins.switch)), jumps)


def test_a_step_is_differentiated_once_and_refused_twice():
    run = hm.simulate(hidden(CURVED), START, (0, 7))
    expected = jacobian(hm.sensitivity(CURVED.runs(START, (0, 7))[1]))
    assert_allclose(jacobian(hm.sensitivity(run)), expected, atol=1e-6)
    with pytest.raises(hm.LinearizationError, match=r"hidden in the flow.*Declare"):
        hm.sensitivity(run, 2)


@pytest.mark.slow
def test_the_knots_of_a_linear_table_count_at_second_order():
    table = ca.interpolant("spring", "linear", [[-2, 0.25, 2]], [0, 0, 7])
    spring = Twins(lambda s: [v, -x - 2 * (1 + s) * (x - 0.25)], x - 0.25, [v, -x - table(x)])
    own, other = (hm.sensitivity(run, 2).d2x for run in spring.runs(START, (0, 4)))
    assert_allclose(own, other, atol=1e-5)


def test_a_step_of_time_alone_changes_nothing():
    found = hm.sensitivity(hm.simulate(system_of([v, SIGN(t - 0.4) - x]), START, (0, 1)), 2)
    assert_allclose(found.dx_dx0, [[np.cos(1), np.sin(1)], [-np.sin(1), np.cos(1)]], atol=1e-8)


@pytest.mark.slow
def test_an_orbit_whose_jump_lies_on_one():
    relay = Twins(lambda s: [v, -x - 2 * c * v + mu * s], v)
    orbit = hm.periodic_orbit(hidden(relay, lambda mode: [hm.Jump("top", mode, mode, v)]), [0.5, 0])
    assert_allclose(orbit.multipliers, [np.exp(-0.4 * np.pi / np.sqrt(0.96))], 1e-6)


@pytest.mark.parametrize("across", [0, 2])
def test_friction_in_a_plane_that_turns_round_on_a_line(across):
    y, w = hm.symbols("y w")
    brake = mu / ca.sqrt(v**2 + w**2)
    system = system_of([v, -x - brake * v, w, -y - brake * w], states=[x, v, y, w])
    run = hm.simulate(system, np.kron([1, across], START), (0, 4))
    with pytest.raises(hm.LinearizationError, match=r"divisor is zero.*Declare"):
        hm.sensitivity(run)


@pytest.mark.slow
def test_sliding_is_refused():
    system = hidden(Twins(CURVED.flow, v))
    run = hm.simulate(system, [0.1, 0.05], (0, 1.2), rtol=1e-4, atol=1e-5)
    with pytest.raises(hm.LinearizationError, match=r"slides along.*Declare"):
        hm.sensitivity(run)
