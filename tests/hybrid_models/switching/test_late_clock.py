"""Steep steps on a clock whose rounding is not small next to them."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

import hybrid_models as hm
from tests.opaque import Table

x, t, p = hm.symbols("x t p")
LATE = 1.7e9


def delay_effect(flow, value, start=LATE):
    """Each flow here steps up by 2, and the step comes as much later as p is larger."""
    system = hm.HybridSystem([hm.Mode("m", [x], [flow])], t=t, parameters={p: value})
    return hm.sensitivity(hm.simulate(system, [0], (start, start + 4))).dx_dp[0, 0]


@pytest.mark.parametrize("width", [pytest.param(1e-5, marks=pytest.mark.slow), 1e-6, 1e-7, 1e-10])
def test_a_layer_in_time(width):
    assert_allclose(delay_effect(ca.tanh((t - LATE - p) / width), 1.48), -2, rtol=1e-4)


def test_a_parameter_that_is_a_date():
    assert_allclose(delay_effect(ca.tanh((t - p) / 1e-9), LATE + 1.48), -2, rtol=1e-4)


def test_a_layer_in_the_state():
    assert_allclose(delay_effect(2 + ca.tanh((x - p) / 3e-7), 1.48), -2, rtol=1e-6)


@pytest.mark.parametrize("width", [1e-9, 1e-11])
def test_a_layer_in_time_on_an_early_clock(width):
    assert_allclose(delay_effect(ca.tanh((t - 1 - p) / width), 0.01, 0.0), -2, rtol=1e-6)


@pytest.mark.slow
def test_a_step_in_a_callback():
    table = Table(np.sign)
    assert_allclose(delay_effect(table(t - LATE - p), 1.48), -2, rtol=1e-4)
