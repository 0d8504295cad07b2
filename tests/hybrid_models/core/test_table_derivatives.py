"""Derivatives by a table's data and grid, and of its slope, against differences of its values."""

import pickle

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

import hybrid_models as hm
from hybrid_models.core.expressions import as_sx
from hybrid_models.mechanics import Mechanism

x, v, p, t = hm.symbols("x v p t")
X, V, P = (ca.MX.sym(name) for name in "xvp")
GRID, ACROSS = np.linspace(-2, 2, 8), np.array([-3, -1, 0.1, 1, 3])
KNOTS = [[-2, -2, -2, -2, -1, 0, 0.5, 1, 2, 2, 2, 2]]


def numbers(count):
    return ca.DM(np.random.default_rng(0).normal(size=count))


def data(count, p):
    return ca.sin(p * numbers(count))


def plane(kind, x, v, p):
    return ca.interpolant("k", kind, [GRID, ACROSS], 2)(ca.vertcat(x, v), data(80, p))


def bare(knots):
    spline = ca.bspline(X, data(8, P), knots, [3], 1, {})
    return ca.Function("bare", [X, P], [spline], {"never_inline": True})


TABLES = {
    "linear": lambda x, v, p: ca.interpolant("k", "linear", [GRID])(x, data(8, p * v)),
    "spline": lambda x, v, p: ca.interpolant("k", "bspline", [GRID])(x, data(8, p * v)),
    "linear, of two axes and outputs": lambda *given: plane("linear", *given),
    "spline, of two axes and outputs": lambda *given: plane("bspline", *given),
    "grid": lambda x, v, p: ca.interpolant("k", "linear", [8], numbers(8).nonzeros())(
        x, p * ca.DM(GRID) + v
    ),
    "grid and data": lambda x, v, p: ca.interpolant("k", "linear", [8, 5], 1)(
        ca.vertcat(x, v), p * ca.DM([*GRID, *ACROSS]), data(40, p)
    ),
    "bare spline": lambda x, v, p: bare(KNOTS)(x, p),
    "bare spline, not clamped": lambda x, v, p: bare([np.arange(-2.0, 10).tolist()])(x, p),
}


def assert_slopes(column):
    names = {each.name(): each for each in ca.symvar(column)}
    signals = ca.vcat([names.get(name, ca.SX.sym(name)) for name in "xvp"])
    value = ca.Function("value", [signals], [column])
    forward = ca.jtimes(column, signals, ca.SX.eye(3))
    reverse = ca.jtimes(column, signals, ca.SX.eye(column.numel()), True).T
    for point in np.array([[0.37, 0.6, 0.9], [-2.4, -0.3, 1.1]]):  # on the grid, and beyond it
        expected = ca.hcat([value(point + h) - value(point - h) for h in 1e-6 * np.eye(3)]) / 2e-6
        for found in ca.Function("slopes", [signals], [forward, reverse])(point):
            assert_allclose(found.full(), expected.full(), atol=1e-6)


@pytest.mark.parametrize("signals", [(x, v, p), (X, V, P)], ids=["SX", "MX"])
@pytest.mark.parametrize("form", TABLES)
def test_a_table_and_its_slope_follow_its_arguments(form, signals):
    table = TABLES[form](*signals)
    assert_slopes(as_sx(table, "It"))
    assert_slopes(as_sx(ca.gradient(ca.sum1(table), signals[0]), "It"))


@pytest.mark.parametrize("form", ["linear", "spline"])
def test_a_table_that_enters_again_counts_once(form):
    table = as_sx(as_sx(TABLES[form](x, v, p), "It"), "It")
    assert_slopes(table)
    assert_slopes(as_sx(ca.gradient(table, p), "It"))


def test_a_table_of_two_axes_has_a_mixed_second_derivative():
    table = as_sx(TABLES["linear, of two axes and outputs"](x, v, p)[0], "It")
    assert_slopes(ca.gradient(table, ca.vertcat(x, v, p)))


def test_the_slope_of_a_fixed_table_changes_along_its_other_axis():
    table = ca.interpolant("k", "linear", [GRID, ACROSS], numbers(40).nonzeros())
    assert_slopes(as_sx(ca.gradient(table(ca.vertcat(x, v)), x), "It"))


def differences(final, step=1e-5):
    return (final(step) - final(-step)) / (2 * step)


@pytest.mark.parametrize("kind", ["linear", "bspline"])
@pytest.mark.parametrize("as_potential", [False, True])
def test_a_run_follows_the_data_of_its_spring(kind, as_potential):
    spring = ca.interpolant("k", kind, [GRID])(x, p * ca.DM(GRID**3))
    flow = Mechanism(x, v, v**2 / 2, x**2 / 2 + spring).flow() if as_potential else [v, -x - spring]
    system = hm.HybridSystem([hm.Mode("m", [x, v], flow)], parameters={p: 0.3})
    system = pickle.loads(pickle.dumps(system))

    def run(change):
        return hm.simulate(system.with_parameters(p=0.3 + change), [1, 0], (0, 1.5), rtol=1e-12)

    expected = differences(lambda change: run(change).x_final, 1e-4)
    assert_allclose(hm.sensitivity(run(0)).dx_dp.ravel(), expected, atol=1e-5)


def test_the_time_of_a_bounce_on_a_floor_whose_data_rise():
    floor = ca.interpolant("floor", "linear", [[-100, 100]])(v, ca.vertcat(t, t))
    air = hm.Mode("air", [x, v], [v, -10])
    system = hm.HybridSystem([air], [hm.Jump("hit", air, air, x - floor, [x, 5])], t=t)
    run = hm.simulate(system, [6, 0], (0, 1.2))  # 6 − 5t² = t at t = 1, closing at 11
    assert_allclose(hm.sensitivity(run).dtau_dx0, [[1 / 11, 1 / 11]], 1e-7)


def test_a_guard_that_its_data_carry_through_zero_is_left_behind():
    table = ca.interpolant("k", "linear", [GRID])
    mode = hm.Mode("m", [x, v], [v, -x])
    jump = hm.Jump("j", mode, mode, table(x, v * ca.DM(GRID**2)) - 0.123)
    times = hm.simulate(hm.HybridSystem([mode], [jump]), [1, 0], (0, 7)).event_times
    assert len(times) == 2
    assert_allclose(-np.sin(times) * np.interp(np.cos(times), GRID, GRID**2), 0.123, 1e-7)


@pytest.mark.parametrize(("x", "v"), [(x, v), (X, V)], ids=["SX", "MX"])
def test_the_slope_of_a_linear_table_as_a_force(x, v):
    table = ca.interpolant("k", "linear", [[-9, 0, 0.3, 9]], [-3, 0, 0.6, 1])
    flow = [v, -x - 0.1 * ca.gradient(table(x - 0.31), x)]
    system = hm.HybridSystem([hm.Mode("m", [x, v], flow)])

    def run(change):
        return hm.simulate(system, [1.03 + change, -0.2], (0, 5), rtol=1e-12)

    expected = differences(lambda change: run(change).x_final, 1e-4)
    assert_allclose(hm.sensitivity(run(0)).dx_dx0[:, 0], expected, atol=1e-5)


def test_a_linear_table_of_two_axes_has_its_mixed_derivative():
    a, b = hm.symbols("a b")
    product = ca.interpolant("product", "linear", [[-9, 9], [-9, 9]], [81, -81, -81, 81])
    found = [
        hm.sensitivity(hm.simulate(hm.HybridSystem([mode]), [1, 0], (0, 2)), order=2).d2x
        for force in (product(ca.vertcat(a, b)), a * b)
        for mode in [hm.Mode("m", [a, b], [b, -a - 0.3 * force])]
    ]
    assert np.abs(found[1]).max() > 0.1
    assert found[0] == pytest.approx(found[1], abs=1e-7)
