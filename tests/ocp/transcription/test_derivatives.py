"""The chained derivatives of a shooting interval against CasADi's AD of the whole step."""

import casadi as ca
import numpy as np
import pytest

from ocp.transcription import Flow, Shooting
from tests.cases import close


@pytest.mark.parametrize("substeps", [1, 3])
def test_against_plain_ad(substeps):
    y, d, later, weights = (ca.SX.sym(name, size) for name, size in zip("ydnw", (5, 3, 3, 4)))
    rates = y[4] * ca.vertcat(
        y[1], ca.sin(y[0] * d[1]) * y[3] - d[0] * y[1] ** 2, y[3], y[3] ** 2 + y[0] * y[2]
    )
    flow = ca.Function("flow", [y, d], [rates])
    state, h = ca.vertcat(y[:3], 0), d[2] / substeps
    for step in range(substeps):
        slopes = [ca.SX.zeros(4)]
        for node in (0, 0.5, 0.5, 1):
            point = ca.vertcat((state + node * h * slopes[-1])[:3], y[3:])
            slopes.append(flow(point, ca.vertcat(d[0], d[1] + (step + node) * h, h)))
        state = state + h / 6 * (slopes[1] + 2 * slopes[2] + 2 * slopes[3] + slopes[4])
    outputs, variables = state - ca.vertcat(later, 0), ca.vertcat(y, later)
    derivatives = (
        ca.jacobian(outputs, variables),
        ca.triu(ca.hessian(ca.dot(weights, outputs), variables)[0]),
    )
    plain = ca.Function("plain", [variables, d, weights], [outputs, *derivatives])

    piece, random = Shooting(Flow(y, d, rates), substeps), np.random.default_rng(0)
    points, constants, multipliers = (random.uniform(0.1, 0.9, (4, size)) for size in (8, 3, 4))
    values, reuse = piece.values(points, constants)
    first, reuse = piece.jacobian(points, constants, reuse)
    second = piece.hessian(points, constants, multipliers, reuse)
    for k in range(4):
        jacobian, hessian = np.zeros((4, 8)), np.zeros((8, 8))
        jacobian[piece.jacobian_pattern], hessian[piece.hessian_pattern] = first[k], second[k]
        for ours, theirs in zip(
            (values[k][:, None], jacobian, hessian), plain(points[k], constants[k], multipliers[k])
        ):
            close(ours, theirs.full(), 1e-12)


def test_the_errors_of_the_steps_on_a_growing_exponential():
    y, d, h, k = ca.SX.sym("y"), ca.SX.sym("d", 2), 0.1, np.arange(10)
    step = 1 + h + h**2 / 2 + h**3 / 6 + h**4 / 24
    nodes, clocks = np.c_[step**k, step ** (k + 1)], np.c_[h * k, np.full(10, h)]
    local, total = Shooting(Flow(y, d, ca.vertcat(y, 0)), 1).errors(nodes, clocks)
    close(local[:, 0], step**k * (np.exp(h) - step), rtol=1e-2)
    close(total[:, 0], np.exp(h * (k + 1)) - step ** (k + 1), rtol=1e-2)
