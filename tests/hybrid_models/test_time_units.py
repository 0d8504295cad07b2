"""Derivatives do not depend on the unit of time."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

import hybrid_models as hm
import ocp

x, v, u = hm.symbols("x v u")


def kicked(unit):
    mode = hm.Mode("m", [x, v], [v / unit, (u - ca.sin(x) - 0.2 * v) / unit], [u])
    return hm.HybridSystem([mode], [hm.Jump("kick", mode, mode, x, [x, 0.9 - 0.6 * v])])


def run_in(unit):
    return hm.simulate(kicked(unit), [0, 1.3], (0, 6 * unit), 0.0)


@pytest.mark.parametrize(("width", "unit"), [(1e-1, 1e-15), (1e-3, 1e-9), (1e-6, 1e-6)])
def test_a_smooth_step_scales_a_change_as_it_scales_the_flow(width, unit):
    mode = hm.Mode("m", [x], [(2 + ca.tanh((x - 1) / width)) / unit])
    run = hm.simulate(hm.HybridSystem([mode]), [0], (0, 2 * unit))
    assert_allclose(hm.sensitivity(run).dx_dx0, 3, rtol=1e-4)


def test_the_linear_model_between_the_events():
    def found(unit):
        linear, times = hm.linearize(hm.Reference(run_in(unit))), unit * np.array([1.0, 2.5, 5.0])
        return linear.A(times) * unit, linear.predict([0, 0.01]).state(times)

    for small, usual in zip(found(1e-13), found(1.0)):
        assert_allclose(small, usual, atol=1e-8)


@pytest.mark.slow
def test_multipliers():
    small, usual = (
        hm.periodic_orbit(kicked(unit), [0, 1.3], max_time=100 * unit) for unit in (1e-13, 1.0)
    )
    assert_allclose(small.multipliers, usual.multipliers, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("dt", [None, 0.1])
def test_gains(dt):
    def gain(unit):
        reference = hm.Reference(run_in(unit))
        gains = ocp.jump_lqr(reference, np.eye(2) / unit, 1 / unit, dt=dt and dt * unit)
        return gains.K(1.05 * unit)

    assert_allclose(gain(1e-13), gain(1.0), atol=1e-6)
