"""Motions that slide along, graze, start on or end on a switch."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

import hybrid_models as hm

from .twins import FRICTION, c, differences, jacobian, mu, rubbed, system_of, t, u, v, x

TURN = np.arctan2(-0.2, 0.85) % np.pi  # of FRICTION from (1, -0.2)


def timer(mode):
    return [hm.Jump("timer", mode, mode, TURN - t, [x / 2, v])]


WITHOUT_DERIVATIVE = {
    "slides along": (FRICTION.switched, [0.1, 0.05], 0.2, {"rtol": 1e-4, "atol": 1e-5}),
    "rests on": (system_of([1, -mu * ca.sign(v)]), [0, 0], 1, {}),
    "rests on the switch .v==0": (system_of([1, ca.if_else(v == 0, 0, 1)]), [0, 0], 1, {}),
    "grazes": (system_of([v, -x + ca.if_else(x > 1, 0.1, 0)]), [0, 1 - 1e-10], 3, {}),
    "just as another": (system_of([1 + (v > 0), 1 + 2 * (x > 0)]), [-1, -1], 2, {}),
    "at an event": (system_of([v, -x - mu * ca.sign(v)], timer), [1, -0.2], 4, {}),
}


@pytest.mark.parametrize("words", WITHOUT_DERIVATIVE)
@pytest.mark.parametrize("use", [hm.sensitivity, lambda run: hm.linearize(hm.Reference(run))])
def test_the_error_says_to_declare_a_jump(words, use):
    system, x0, end, options = WITHOUT_DERIVATIVE[words]
    run = hm.simulate(system, x0, (0, end + (words == "slides along")), **options)
    with pytest.raises(
        hm.LinearizationError, match=f"mode 'm'.*{words}.*Declare the switch as a jump"
    ):
        use(run)


def test_an_end_on_the_switch():
    with pytest.raises(hm.LinearizationError, match=r"ends on the switch sign\(v\)"):
        hm.sensitivity(hm.simulate(FRICTION.switched, [1, -0.2], (0, TURN)))


def test_a_start_at_rest_is_differentiated_on_the_side_that_it_moves_to():
    with pytest.warns(hm.HybridWarning, match="starts on.*with respect to v are"):
        found = hm.sensitivity(hm.simulate(FRICTION.switched, [1, 0], (0, 7)), 2)
    expected = differences(lambda point: rubbed(*point, 7), np.array([1, -1e-7, 0.15]), 5e-8)
    assert_allclose(jacobian(found)[:, :3], expected, atol=1e-6)
    declared = hm.sensitivity(FRICTION.runs([1, 0], (0, 7), mode="below")[1], 2)
    assert_allclose(found.d2x, declared.d2x, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("step", [t > 0, t >= 1, t > 0.5, ca.sign(ca.sin(2 * np.pi * t))], ids=str)
def test_a_step_at_a_fixed_time_is_harmless_at_ends_and_events(step):
    system = system_of([v, step - x], lambda mode: [hm.Jump("half", mode, mode, 0.5 - t)])
    found = hm.sensitivity(hm.simulate(system, [1, 0], (0, 1)), 2)
    assert_allclose(found.dx_dx0, [[np.cos(1), np.sin(1)], [-np.sin(1), np.cos(1)]], atol=1e-8)
    assert_allclose(found.d2x, 0, atol=1e-8)


def test_a_flag_among_the_states_only_gets_a_warning():
    run = hm.simulate(system_of([ca.if_else(v == 1, -x, x), 0]), [1, 1], (0, 1))
    with pytest.warns(hm.HybridWarning, match="with respect to v are"):
        assert hm.sensitivity(run).dx_dx0[0, 0] == pytest.approx(np.exp(-1))
    linear = hm.linearize(hm.Reference(run))
    assert linear.predict([0.1, 0]).deviation(1)[0] == pytest.approx(0.1 * np.exp(-1))
    with pytest.raises(hm.LinearizationError, match="rests on"):
        linear.predict([0, 0.1])


def test_an_input_that_rests_on_a_switch_matters_only_if_it_is_changed():
    run = hm.simulate(system_of([v, ca.sign(u)], inputs=[u]), [0, 1], (0, 1), [0])
    assert_allclose(hm.sensitivity(run).dx_dx0, [[1, 1], [0, 1]], atol=1e-12)
    with pytest.raises(hm.LinearizationError, match=r"sign\(u\)"):
        hm.linearize(hm.Reference(run)).predict(v=[0.1])


CONTINUOUS = {
    "a spring that is grazed": (-ca.if_else(x > 1, 5 * (x - 1), 0), [0, 1 - 1e-10]),
    "saturation that is grazed": (ca.if_else(x > 1, 1, x) - x, [0, 1 - 1e-10]),
    "drag at rest": (-ca.sign(v) * v**2, [0, 0]),
    "a Hertzian contact at rest": (-ca.if_else(x > 0, x**3, 0), [0, 0]),
}


@pytest.mark.parametrize("name", CONTINUOUS)
def test_a_continuous_flow_has_first_derivatives_anyway(name):
    force, x0 = CONTINUOUS[name]
    run = hm.simulate(system_of([v, force - x]), x0, (0, 3))
    expected = np.array([[np.cos(3), np.sin(3)], [-np.sin(3), np.cos(3)]])
    assert_allclose(hm.sensitivity(run).dx_dx0, expected, atol=1e-6)
    linear = hm.linearize(hm.Reference(run))
    assert_allclose(linear.predict([1, 0]).deviation(3), expected[:, 0], atol=1e-6)
    assert_allclose(linear.A(0.5), [[0, 1], [-1, 0]], atol=1e-12)


@pytest.mark.parametrize("name", list(CONTINUOUS)[:3])
def test_but_no_second_derivatives(name):
    force, x0 = CONTINUOUS[name]
    with pytest.raises(hm.LinearizationError, match="no second derivative"):
        hm.sensitivity(hm.simulate(system_of([v, force - x]), x0, (0, 3)), 2)


def test_drag_from_rest_has_second_derivatives():
    """A fall against v |v| has v = −tanh(t − atanh v₀), whose second derivative is one from both
    sides, since the time spent rising is of first order and the drag then of second."""
    run = hm.simulate(system_of([v, -1 - v * ca.fabs(v)]), [0, 0], (0, 1))
    assert hm.sensitivity(run, 2).d2x[1, 1, 1] == pytest.approx(2 * np.tanh(1) / np.cosh(1) ** 2)


def test_a_and_b_say_what_they_leave_out():
    run = hm.simulate(system_of([v, u - x - mu * ca.sign(v - c)], inputs=[u]), [1, 0], (0, 4), [0])
    linear = hm.linearize(hm.Reference(run))
    assert_allclose(linear.B(1), [[0], [1]])
    with pytest.warns(hm.HybridWarning, match="A leaves out.*sign.*Declare the switch as a jump"):
        assert_allclose(linear.A(1), [[0, 1], [-1, 0]])


@pytest.mark.slow
def test_a_prediction_warns_where_its_extension_sticks():
    run = hm.simulate(FRICTION.switched, [0.4, -0.01], (0, 3), rtol=1e-5, atol=1e-5)
    prediction = hm.linearize(hm.Reference(run)).predict([1e-4, 0])
    assert_allclose(prediction.state(3.05), rubbed(0.4001, -0.01, 0.15, 3.05), atol=1e-3)
    with pytest.warns(hm.HybridWarning) as caught:
        prediction.state(4)
    assert any("slides along" in str(warning.message) for warning in caught)
