"""Steps that the flow's Jacobian does not show: thin layers, and awkward Callbacks."""

import math

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

import hybrid_models as hm
import ocp
from tests.opaque import Table

from .twins import FRICTION, Twins, c, differences, jacobian, mu, system_of, t, u, v, x

START, SPAN = [1.0, -0.2], (0, 4)
RELAY = Twins(FRICTION.flow, x - c)
CURVED = Twins(FRICTION.flow, v - c * x**2 + 0.1 * ca.sin(2 * t))
SIGNS = {
    "tanh": lambda s: ca.tanh(s / 1e-10),
    "clip": lambda s: ca.fmin(1, ca.fmax(-1, s / 1e-10)),
    "fabs": lambda s: s / (ca.fabs(s) + 1e-12),
    "sqrt": lambda s: s / ca.sqrt(s**2 + 1e-24),
}
slow = pytest.mark.slow


def written(twins, sign, **options):
    return hm.simulate(system_of(twins.flow(sign(twins.switch))), START, SPAN, **options)


def expected(twins):
    return jacobian(hm.sensitivity(twins.runs(START, SPAN)[1]))


def assert_derivatives(run, exact, atol):
    assert_allclose(jacobian(hm.sensitivity(run)), exact, atol=atol)
    moved = hm.linearize(hm.Reference(run)).predict([1e-3, 0]).state(SPAN[1])
    assert_allclose((moved - run.arcs[-1].x[-1]) / 1e-3, exact[:, 0], atol=atol)


@pytest.mark.parametrize("name", SIGNS)
def test_a_layer_thinner_than_the_accuracy_acts_as_a_step(name):
    assert_derivatives(written(RELAY, SIGNS[name]), expected(RELAY), 1e-6)


@pytest.mark.parametrize(
    ("width", "options", "atol"),
    [
        (1e-8, {"rtol": 1e-6, "atol": 1e-8}, 1e-4),
        pytest.param(1e-5, {"rtol": 1e-3, "atol": 1e-5}, 5e-3, marks=slow),
        pytest.param(1e-11, {"method": "radau"}, 1e-6, marks=slow),
    ],
)
def test_a_curved_layer_that_moves(width, options, atol):
    run = written(CURVED, lambda s: ca.tanh(s / width), **options)
    assert_derivatives(run, expected(CURVED), atol)


@slow
@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_units_do_not_matter(unit):
    system = system_of([v, -x - mu * unit * SIGNS["tanh"](x / unit - c)])
    run = hm.simulate(system, unit * np.array(START), SPAN, atol=1e-11 * unit)
    assert_allclose(hm.sensitivity(run).dx_dx0, expected(RELAY)[:, :2], atol=1e-6)


def test_it_has_no_second_derivative():
    with pytest.raises(hm.LinearizationError, match=r"steep.*no second derivative.*Declare"):
        hm.sensitivity(written(RELAY, SIGNS["tanh"]), 2)


def test_a_layer_that_the_run_resolves_stays_smooth():
    system = system_of(FRICTION.flow(ca.tanh(v / 1e-3)))
    found = hm.sensitivity(hm.simulate(system, START, SPAN), 2)

    def end(x0):
        return hm.simulate(system, x0, SPAN, rtol=1e-12, atol=1e-14).arcs[-1].x[-1]

    assert_allclose(found.dx_dx0, differences(end, np.array(START), 1e-5), atol=1e-6)


@pytest.mark.parametrize("width", [1e-5, pytest.param(1e-8, marks=slow)])
def test_sticking_inside_a_layer_is_left_to_the_jacobian(width):
    system = system_of(FRICTION.flow(ca.tanh(v / width)))
    run = hm.simulate(system, [0.3 + 0.05, -1e-2], SPAN, method="radau", rtol=1e-6, atol=1e-9)
    # It stops at μ − √((x₀ − μ)² + v₀²).
    stop = np.array([-0.2, 1e-2]) / math.hypot(0.2, 1e-2)
    assert_allclose(hm.sensitivity(run).dx_dx0, [stop, [0, 0]], atol=2e-3)


def test_two_layers_at_once_are_refused():
    y, w = hm.symbols("y w")
    flow = [v, -x - mu * SIGNS["tanh"](x - c), w, -y - mu * SIGNS["tanh"](y - c)]
    run = hm.simulate(system_of(flow, states=[x, v, y, w]), START * 2, SPAN)
    with pytest.raises(hm.LinearizationError, match=r"just as another switch.*Declare"):
        hm.sensitivity(run)


@pytest.mark.parametrize(
    ("section", "guess"), [(x, [0, -1]), pytest.param(v, [1, 0], marks=slow)], ids=str
)
def test_an_orbit(section, guess):
    flow = [v, -x - 2 * c * v + mu * ca.tanh(v / 1e-13)]
    system = system_of(flow, lambda mode: [hm.Jump("section", mode, mode, section)])
    orbit = hm.periodic_orbit(system, guess)
    assert_allclose(orbit.multipliers, [np.exp(-0.4 * np.pi / np.sqrt(0.96))], 1e-6)


@slow
@pytest.mark.parametrize("dt", [None, 0.1])
def test_gains_are_those_of_the_step(dt):
    def gain(sign):
        system = system_of([v, u - x - mu * sign(x - c)], inputs=[u])
        reference = hm.Reference(hm.simulate(system, START, SPAN, 0.1))
        return ocp.jump_lqr(reference, np.eye(2), 1.0, dt=dt).K(0.0)

    assert_allclose(gain(SIGNS["tanh"]), gain(ca.sign), atol=1e-5)


def step(s):
    return 1.0 if s > 0 else -1.0


@pytest.mark.parametrize(
    ("law", "enable_fd"),
    [
        (np.sign, False),
        pytest.param(step, True, marks=slow),
        pytest.param(np.sign, True, marks=slow),
    ],
)
def test_a_step_in_a_callback(law, enable_fd):
    table = Table(law, enable_fd=enable_fd)
    assert_allclose(jacobian(hm.sensitivity(written(RELAY, table))), expected(RELAY), atol=1e-6)


@slow
def test_a_floor_in_a_callback_with_casadis_differences():
    stairs, table = Twins(FRICTION.flow, 1.5 * x), Table(np.floor)
    exact = jacobian(hm.sensitivity(written(stairs, ca.floor)))
    assert_allclose(jacobian(hm.sensitivity(written(stairs, table))), exact, atol=1e-6)


@slow
@pytest.mark.parametrize("enable_fd", [False, True])
def test_a_step_of_time_in_a_callback(enable_fd):
    timed, table = Twins(lambda s: [v, -x - mu * s * v], t - 2), Table(np.sign, enable_fd=enable_fd)
    assert_derivatives(written(timed, table), expected(timed), 1e-6)


@slow
@pytest.mark.parametrize("enable_fd", [False, True])
def test_a_callback_in_single_precision(enable_fd):
    table = Table(lambda s: np.float32(math.sin(s)), enable_fd=enable_fd)
    run = written(RELAY, table)
    assert_derivatives(run, jacobian(hm.sensitivity(written(RELAY, ca.sin))), 1e-3)
    with pytest.raises(hm.LinearizationError, match=r"scatter.*no second derivative"):
        hm.sensitivity(run, 2)


def sliding(width):
    system = system_of([v - ca.tanh((x - 1) / width), -v])
    return hm.simulate(system, [0.5, 0.5], (0, 2), method="radau")


@slow
def test_a_slide_forgets_the_start_although_rounding_shakes_the_jacobian():
    assert_allclose(hm.sensitivity(sliding(1e-8)).dx_dx0, np.diag([0, np.exp(-2)]), atol=1e-8)


def test_a_slide_in_a_layer_that_rounding_blurs_is_refused():
    with pytest.raises(hm.LinearizationError, match=r"slides along.*declare that as a jump"):
        hm.sensitivity(sliding(1e-10))
