"""Derivatives by the implicit function theorem, against CasADi's of the whole formula."""

from functools import cache

import casadi as ca
import numpy as np
import pytest

import hybrid_models as hm
from hybrid_models.core.implicit import (
    ImplicitDerivatives,
    cut_at_solutions,
    jacobian_kernel,
    solved,
)
from hybrid_models.system import bound_model
from ocp.solvers import Fidelity
from ocp.transcription import Flow, Shooting
from tests.cases import close, differences
from tests.quadruped import HEIGHT, LEGS, POSE

N = 9


@cache
def system(scale=1.0):
    """Symbols y, and the z of a dense linear system in them."""
    y = ca.SX.sym("y", 4)
    mixing = np.random.default_rng(1).normal(size=(N * N + N, 4))
    waves = ca.sin(mixing @ y)
    matrix, right = ca.reshape(waves[N:], N, N) + 6 * ca.DM.eye(N), waves[:N]
    return y, solved(ca.solve(matrix, right), lambda z: scale * (matrix @ z - right))


def outputs_of(y, z):
    return ca.vertcat(-z[0], y[0] * z[1] - 0.6 * z[2], ca.sin(z[3] * z[4]), y[1] ** 2, z[5] ** 2)


def test_a_solution_is_found_in_a_copy_with_other_symbols_of_the_same_names():
    y, z = system()
    twin = ca.SX.sym("y", 4)
    outputs = ca.substitute(outputs_of(y, z), y, twin)
    assert ca.n_nodes(cut_at_solutions(outputs, twin).outputs) < 30
    point = np.array([0.3, -0.7, 1.1, 0.2])
    plain = ca.Function("plain", [twin], [ca.jacobian(outputs, twin)])(point).full()
    close(jacobian_kernel([twin], outputs, twin)(point)[0], plain, 1e-13)


def test_a_formula_that_only_resembles_it_is_not_taken_for_it():
    y, z = system()
    twin = ca.SX.sym("y", 4)
    for changed in (y[::-1], 2 * y, ca.vertcat(twin[0], y[1:]) * 1.0000001):
        assert cut_at_solutions(ca.substitute(z, y, changed), ca.vertcat(y, twin)) is None
    assert cut_at_solutions(ca.substitute(z, y, twin), ca.vertcat(y, twin)) is None


def test_the_hessian():
    y, z = system()
    outputs, random = outputs_of(y, z), np.random.default_rng(0)
    cut = cut_at_solutions(outputs, y)
    derivatives, weights = ImplicitDerivatives([y], cut, y), random.normal(size=(3, 5))
    points = random.normal(size=(3, 4))
    arguments = [points, ca.Function("z", [y], [z]).map(3)(points.T).full().T]
    found = derivatives.slopes(3, arguments)
    mu = derivatives.multipliers(arguments, found.system, weights)
    for point, w, ours in zip(
        points, weights, derivatives.exact(arguments, found.slopes, weights, mu)
    ):
        plain = ca.Function("plain", [y], [ca.hessian(ca.dot(w, outputs), y)[0]])(point).full()
        close(ours, plain[derivatives.exact.pattern], 1e-12)


def test_a_sketched_jacobian_of_an_interval_is_right_to_the_third_order_in_its_length():
    y, z = system()
    d = ca.SX.sym("d", 2)
    shooting, errors = Shooting(Flow(y, d, ca.vertcat(3 * z[:3], z[3] ** 2)), 1), []
    for step in (0.1, 0.05):
        arguments = np.array([[0.3, -0.7, 1.1, 0.2, 0, 0, 0]]), np.array([[0, step]])
        reuse = shooting.values(*arguments)[1]
        exact, sketch = (
            shooting.derivatives(level).jacobian(*arguments, reuse)[0][0]
            for level in (Fidelity.EXACT, Fidelity.SKETCH)
        )
        plain = differences(
            lambda p, d=arguments[1]: shooting.values(p[None], d)[0][0], arguments[0][0]
        )
        close(exact, plain[shooting.jacobian_pattern], 1e-9)
        errors.append(np.abs(sketch - exact).max())
    assert 6 < errors[0] / errors[1] < 10


@pytest.mark.slow
@pytest.mark.parametrize("pose", [POSE, {}], ids=["bent", "straight, so with redundant contacts"])
def test_a_standing_robot_is_linearised_implicitly(pose):
    robot = hm.library.quadruped_robot()
    body, feet = robot.mechanism, ca.vertcat(*(robot.origins[f"{leg}_foot"] for leg in LEGS))
    stance = hm.Mode("stance", body.x, body.flow(feet), robot.u)
    model = bound_model(hm.HybridSystem([stance])).mode(stance)
    assert isinstance(model.jacobians, ImplicitDerivatives)
    point = np.r_[robot.state(joints=pose, position=[0, 0, HEIGHT]), np.linspace(-1, 1, 12)]
    ours = model.jacobians(0.0, point[:36], point[36:], [])[0]
    assert np.isfinite(ours).all()
    plain = differences(lambda p: model.ode.flow(0.0, p[:36], p[36:], [])[0], point, 1e-6)
    columns = slice(0 if pose else 36, None)  # a singular pose has no derivative in the state
    close(ours[:, columns], plain[:, columns], 1e-4, 1e-4)
