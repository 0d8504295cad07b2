"""What has no SX form stays a call, and hides no switch around it."""

import pickle

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

import hybrid_models as hm
from hybrid_models.core.expressions import as_sx

X, Y, Z = (ca.MX.sym(name) for name in "xyz")
x, y, z = hm.symbols("x y z")
CALL = {"never_inline": True}


def strip(place):
    return ca.fabs(place) < 0.01


def solved(place, size=2):
    """The strip again, from a system that cannot be solved without exchanging rows."""
    matrix = (2 + ca.sin(place)) * ca.DM(np.eye(size)[::-1])
    return ca.solve(matrix, ca.repmat(strip(place) * (2 + ca.sin(place)), size))[0]


def soft_one(place):
    return ca.logsumexp(ca.vertcat(place, place)) - place + 1 - np.log(2)


STRIPS = {
    "a solve": lambda: solved(X),
    "a larger solve": lambda: solved(X, 7),
    "logsumexp": lambda: strip(X) * soft_one(X),
    "logsumexp of numbers": lambda: strip(X) * soft_one(ca.MX(3)),
    "an SX function": lambda: ca.Function("f", [z], [strip(z)], CALL)(x),
    "an MX function": lambda: ca.Function("f", [Z], [solved(Z)], CALL)(x),
    "an MX function in MX": lambda: ca.Function("f", [Z], [solved(Z)])(X),
    "nested functions": lambda: ca.Function(
        "outer", [z], [ca.Function("f", [z], [ca.floor(1.01 - ca.fabs(z)) > 0], CALL)(z)], CALL
    )(X),
    "a map": lambda: ca.Function("f", [Z], [solved(Z)]).map(2)(ca.horzcat(X + 9, X))[1],
    "a short circuit": lambda: ca.if_else(X > -1, solved(X), 0, True),
    "a conditional": lambda: ca.conditional(ca.floor(X + 1.5), [0 * X, solved(X)], 0 * X, True),
}


@pytest.mark.parametrize("form", STRIPS)
def test_a_narrow_strip_is_not_stepped_over(form):
    system = hm.HybridSystem([hm.Mode("m", [x, y], [1, STRIPS[form]()])])
    assert_allclose(hm.simulate(system, [-1.3, 0], (0, 3)).x_final[1], 0.02, 1e-5)


def test_friction_behind_a_mass_matrix_has_the_derivatives_of_its_sx_form():
    def system(q, v):
        mass = ca.blockcat([[2 + ca.cos(q), 0.1], [0.1, 1]])
        force = ca.vertcat(-q - 0.1 * ca.sign(q - 0.31), 0)
        return hm.HybridSystem([hm.Mode("m", [q, v], [v, ca.solve(mass, force)[0]])])

    found, expected = (
        hm.sensitivity(hm.simulate(each, [1.03, -0.2], (0, 4)), 2)
        for each in (pickle.loads(pickle.dumps(system(X, Y))), system(x, y))
    )
    assert_allclose(found.dx_dx0, expected.dx_dx0, atol=1e-7)
    assert_allclose(found.d2x, expected.d2x, atol=1e-6)


def test_a_smooth_function_stays_one_call():
    function = ca.Function("smooth", [z], [ca.sin(z) * ca.exp(z)], CALL)
    assert str(as_sx(function(x), "It")) == str(function(x))


def test_derivatives_that_the_user_stops_are_zero():
    flow = [ca.stop_diff(ca.fabs(Y), 1) * soft_one(X), 0]
    run = hm.simulate(hm.HybridSystem([hm.Mode("m", [X, Y], flow)]), [0, 2], (0, 1))
    assert_allclose(run.x_final, [2, 2])
    assert_allclose(hm.sensitivity(run).dx_dx0, np.eye(2), atol=1e-9)


def solve_by(solver, matrix, right, inside):
    solution = ca.solve(matrix, right, solver)[0]
    return ca.Function("f", [X], [solution], CALL)(X) if inside else solution


@pytest.mark.parametrize("inside", [False, True])
@pytest.mark.parametrize("solver", ["qr", "ldl", "lapacklu"])
def test_a_solve_does_not_depend_on_units(solver, inside, capfd):
    matrix, right = 1e-15 * ca.blockcat([[2 + X, 1], [1, 1]]), 1e-15 * ca.vertcat(2 + X, 1)
    system = hm.HybridSystem([hm.Mode("m", [X], [X * solve_by(solver, matrix, right, inside)])])
    run = hm.simulate(system, [1], (0, 1))
    assert_allclose([*run.x_final, *hm.sensitivity(run).dx_dx0[0]], np.e, 1e-7)
    assert not capfd.readouterr().err


@pytest.mark.parametrize("inside", [False, True])
def test_a_singular_matrix_stops_the_run(inside):
    flow = [solve_by("qr", ca.blockcat([[X, 0 * X + 1], [X - 1, X - 1]]), ca.DM([1, 2]), inside)]
    with pytest.raises(hm.SimulationError, match="not finite"):
        hm.simulate(hm.HybridSystem([hm.Mode("m", [X], flow)]), [1], (0, 1))


def test_a_transposed_solve():
    matrix = ca.blockcat([[X, 1], [3, 2]])
    slope = as_sx(ca.gradient(ca.solve(matrix, ca.vertcat(Y, 1))[1], Y), "It")  # −3 / (2x − 3)
    assert_allclose(ca.Function("slope", ca.symvar(slope), [slope])(2), -3)
