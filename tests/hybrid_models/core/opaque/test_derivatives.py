"""Opaque functions with no derivatives, with differences, and with their own."""

import casadi as ca
import numpy as np
import pytest

import hybrid_models as hm
from hybrid_models.core.expressions import as_sx
from tests.cases import close
from tests.opaque import Table, one_mode

x = hm.symbols("x")


@pytest.mark.parametrize(
    ("unit", "offset"), [(1, 0), (1e-6, 0), (1e6, 0), (1, 1.7e9), (1e-3, 300), (1e9, 1e9)]
)
@pytest.mark.parametrize("low", [-np.inf, 0.3], ids=["inside", "on the edge"])
def test_differences_in_any_units(unit, offset, low):
    point = offset + 0.3 * unit
    angle = (point - offset) / unit
    wave = Table(lambda a: np.sin((a - offset) / unit), offset + low * unit, enable_fd=False)
    slope = ca.Function("slope", [x], [ca.jacobian(as_sx(wave(x), "wave"), x)])
    close(float(slope(point)) * unit, np.cos(angle), 1e-6)


def test_differences_on_a_bump_that_is_narrower_than_their_first_steps():
    bump = Table(lambda a: np.exp(-((1e6 * a) ** 2)), enable_fd=False)
    slope = ca.Function("slope", [x], [ca.jacobian(as_sx(bump(x), "bump"), x)])
    close(float(slope(1e-6)), -2e6 * np.exp(-1), rtol=1e-6)


CURVES = {
    "a wave": (np.sin, lambda a: -np.sin(a)),
    "a parabola": (lambda a: a**2 / 2, np.ones_like),
    "a line": (lambda a: 3 + 0.7 * a, np.zeros_like),
    "a raised cubic": (lambda a: 1 + a**3, lambda a: 6 * a),
}


@pytest.mark.parametrize("enable_fd", [True, False])
@pytest.mark.parametrize("name", CURVES)
def test_second_derivatives(name, enable_fd):
    law, exact = CURVES[name]
    wave = Table(law, enable_fd=enable_fd)
    bend = ca.Function("bend", [x], [ca.hessian(as_sx(wave(x), "wave"), x)[0]])
    points = np.r_[0, 1e-3, np.pi / 2, np.random.default_rng(0).uniform(-3, 3, 20)]
    close(bend(points[None]).full()[0], exact(points), 1e-5)


class Product(ca.Callback):
    """From a vector a and a number b, the vector a b and the number a₀ a₁."""

    def __init__(self):
        super().__init__()
        self.construct("product", {})

    def get_n_in(self):
        return 2

    get_n_out = get_n_in

    def get_sparsity_in(self, index):
        return ca.Sparsity.dense(2 - index)

    get_sparsity_out = get_sparsity_in

    def eval(self, arguments):
        a, b = arguments
        return [a * b, a[0] * a[1]]


@pytest.mark.parametrize("reverse", [False, True])
def test_several_arguments_and_results(reverse):
    product, given = Product(), ca.SX.sym("given", 3)
    values = as_sx(list(product(given[:2], given[2])), "product")
    slopes = ca.Function("slopes", [given], [ca.jtimes(values, given, ca.SX.eye(3), reverse)])
    expected = np.array([[5, 0, 2], [0, 5, 3], [3, 2, 0]])
    close(slopes([2, 3, 5]).full(), expected.T if reverse else expected, 1e-9)


def test_a_guard_with_no_derivatives():
    level, rise = Table(lambda a: 2 - a**2, enable_fd=False), hm.Mode("rise", x, 1)
    system = hm.HybridSystem([rise], [hm.Jump("drop", rise, rise, level(x), 0)])
    close(hm.simulate(system, [0], (0, 3)).event_times, np.sqrt(2) * np.r_[1, 2], 1e-9)


class WithJacobian(Table):
    def has_jacobian(self):
        return True

    def get_jacobian(self, name, inputs, outputs, options):
        return self.jacobian_named(name)


def test_a_functions_own_derivative_is_used():
    table = WithJacobian(lambda a: a, enable_fd=False)
    table.jacobian_named = lambda name: ca.Function(name, [x, ca.SX(1, 1)], [ca.SX(2)])
    run = hm.simulate(one_mode(x, -table(x)), [1], (0, 1))
    close(hm.sensitivity(run).dx_dx0, [[np.exp(-2)]], 1e-9)


def test_a_derivative_that_cannot_be_made_is_named_when_it_is_needed(capfd):
    table = WithJacobian(lambda a: a, enable_fd=False)
    table.jacobian_named = lambda name: 1 / 0
    run = hm.simulate(one_mode(x, -table(x)), [1], (0, 1))
    with pytest.raises(hm.HybridError, match=r"derivative of the function 'table'.*ZeroDivision"):
        hm.sensitivity(run)
    assert capfd.readouterr() == ("", "")
