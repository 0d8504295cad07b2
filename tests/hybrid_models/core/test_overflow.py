"""Steps written with an exponential, which overflows far from them."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

import hybrid_models as hm
from hybrid_models.core.overflow import without_overflow

x, v, p = hm.symbols("x v p")
STEPS = {
    "logistic": lambda z: 1 / (1 + ca.exp(-z)),
    "squared": lambda z: 1 / (1 + 2 * ca.exp(-z)) ** 2,
    "product": lambda z: 1 / ((1 + ca.exp(-z)) * (1 + ca.exp(-2 * z))),
    "root": lambda z: (1 + ca.exp(-z)) ** -0.5,
    "decimal": lambda z: 1 / (1 + 10**-z),
    "nested": lambda z: 1 / (1 + ca.exp(-z - 1 / (1 + ca.exp(-z)))),
    "Gompertz": lambda z: ca.exp(-ca.exp(-z)),
    "sinh": lambda z: (1 + ca.tanh(ca.sinh(z))) / 2,
    "Hill": lambda z: 1 - 1 / (1 + (1 + z / 1000) ** 1000),
}


def stepping(step, **options):
    mode = hm.Mode("m", [x], [1 + step((x - p) / 1e-3)])
    return hm.simulate(hm.HybridSystem([mode], parameters={p: 1}), [0], (0, 2), **options)


@pytest.mark.parametrize("name", STEPS)
def test_a_step_that_doubles_the_speed_doubles_a_change(name):
    assert_allclose(hm.sensitivity(stepping(STEPS[name])).dx_dx0, 2, rtol=1e-6)


def test_the_linear_model_and_second_derivatives():
    run = stepping(STEPS["logistic"], method="radau")
    linear = hm.linearize(hm.Reference(run))
    assert_allclose(linear.A([0.0, 2.0]), 0, atol=1e-100)
    assert_allclose(linear.predict([0.01], dp={"p": 0.005}, order=2).deviation(2), 0.015, atol=1e-7)


@pytest.mark.slow
def test_an_orbit_with_such_steps_in_its_flow_and_its_reset():
    def multipliers(step):
        mode = hm.Mode("m", [x, v], [v, -x - 0.2 * v - 0.1 * step((x - 0.3) / 1e-4)])
        kick = hm.Jump("kick", mode, mode, x, [x, 0.9 - 0.6 * v + step(v / 1e-4)])
        return hm.periodic_orbit(hm.HybridSystem([mode], [kick]), [0, 1.3]).multipliers

    expected = multipliers(lambda z: (1 + ca.tanh(z / 2)) / 2)
    assert_allclose(multipliers(STEPS["logistic"]), expected, rtol=1e-6)


def test_a_cap_that_changes_the_value_gives_no_slope():
    capped = without_overflow(ca.log(STEPS["logistic"](x)))
    slope = ca.Function("slope", [x], [ca.jacobian(capped, x)])
    assert_allclose(slope(-300), 1)
    assert not np.isfinite(float(slope(-650)))


def test_other_exponentials_are_left_alone():
    column = ca.vertcat(ca.exp(-1 / x), ca.log(1 + ca.exp(x)), v / x**1.5)
    assert without_overflow(column) is column
