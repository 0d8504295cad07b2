"""Gradients of constraints on solved forces, which the linear MPC takes implicitly."""

import casadi as ca
import numpy as np
import pytest

import hybrid_models as hm
import mpc
import ocp
from hybrid_models.core.implicit import solved
from mpc.linear import law_of
from tests.cases import close

N = 12  # unknowns, enough for their formula to count as long


@pytest.mark.slow
def test_implicit_gradients_agree_with_casadi():
    t, x, v, u = hm.symbols("t x v u")
    random = np.random.default_rng(1)
    waves = ca.sin(random.normal(size=(N * N + N, 3)) @ ca.vertcat(x, v, u))
    matrix, right = ca.reshape(waves[N:], N, N) + 8 * ca.DM.eye(N), waves[:N]
    force = solved(ca.solve(matrix, right), lambda z: matrix @ z - right)
    rows = ca.vertcat(force[0] - 0.6 * force[1], x * force[2] ** 2 + u, ca.sin(t) * force[3])

    system = hm.HybridSystem([hm.Mode("swing", [x, v], [v, u - x], [u])], t=t)
    gains = ocp.jump_lqr(hm.Reference(hm.simulate(system, [1, 0], (0, 1))), 1, 1, Qf=1, dt=0.1)
    tracker = mpc.MPC(gains, horizon=2, constraints=[row <= 5 for row in rows.elements()])
    (kept,) = law_of(tracker).constraints.values()
    assert kept.implicit

    point, points = ca.vertcat(t, x, v, u), random.normal(size=(7, 4))
    plain = ca.Function("plain", [point], [ca.jacobian(rows, point)])
    close(kept.gradients_at(points), [plain(each).full() for each in points], 1e-12)
