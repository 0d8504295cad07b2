"""The five-link gait as a careful user writes it with Opti: RK4, LDLᵀ and merged subexpressions."""

import casadi as ca
import numpy as np

POSE = np.array([0.15, 0.45, -0.05, -0.15, -0.45])


def biped() -> tuple[ca.Function, ca.Function, ca.Function]:
    """The flow, the heel strike, and the swing foot's position and velocity."""
    x, u, toe, toe_rate = (ca.SX.sym(name, size) for name, size in zip("xutr", (10, 4, 2, 2)))
    q, v = ca.vertcat(x[:5], toe), ca.vertcat(x[5:], toe_rate)
    axes = ca.horzcat(-ca.sin(x[:5]), ca.cos(x[:5])).T
    # Each row: how far along each link's axis a point is from the stance foot.
    along = [
        [0.272, 0, 0, 0, 0],
        [0.4, 0.237, 0, 0, 0],
        [0.4, 0.4, 0.2, 0, 0],
        [0.4, 0.4, 0, -0.163, 0],
        [0.4, 0.4, 0, -0.4, -0.128],
        [0.4, 0.4, 0, -0.4, -0.4],
    ]
    *centres, foot = (toe + axes @ ca.sparsify(ca.DM(row)) for row in along)
    M, bias = ca.SX(ca.diag([0.93, 1.08, 2.22, 1.08, 0.93, 0, 0])), 0
    for mass, centre in zip((3.2, 6.8, 20, 6.8, 3.2), centres):
        J = ca.jacobian(centre, q)
        M += mass * J.T @ J
        bias += mass * J.T @ (ca.jtimes(J @ v, q, v) + ca.DM([0, 9.81]))

    def solve(matrix: ca.SX, right: ca.SX) -> ca.SX:
        return ca.ldl_solve(right, *ca.ldl(ca.triu2symm(ca.triu(matrix)), False))

    J = ca.jacobian(foot, q)
    flow = ca.vertcat(x[5:], solve(M[:5, :5], ca.vertcat(0, u) - ca.vertcat(u, 0) - bias[:5]))
    mobility = solve(M, J.T)
    after = v - mobility @ ca.solve(J @ mobility, J @ v)
    parts = [flow, ca.vertcat(x[:5][::-1], after[:5][::-1]), ca.vertcat(foot, J @ v)]
    flow, strike, swing = ca.substitute(parts, [toe, toe_rate], [ca.SX.zeros(2)] * 2)
    merged = {"cse": True}
    return (
        ca.Function("flow", [x, u], [flow], merged),
        ca.Function("strike", [x], [strike], merged),
        ca.Function("swing", [x], [swing], merged),
    )


def problem(n: int = 40) -> ca.Opti:
    flow, strike, swing = biped()
    x, u, h = ca.SX.sym("x", 10), ca.SX.sym("u", 4), 0.7 / n
    slopes = [flow(x, u)]
    for share in (0.5, 0.5, 1):
        slopes.append(flow(x + share * h * slopes[-1], u))
    rk4 = ca.Function(
        "rk4", [x, u], [x + h / 6 * (slopes[0] + 2 * (slopes[1] + slopes[2]) + slopes[3])]
    )

    opti = ca.Opti()
    X, U, sweep = opti.variable(10, n + 1), opti.variable(4, n), POSE[::-1] - POSE
    opti.set_initial(
        X, np.linspace(np.r_[POSE, sweep / 0.7], np.r_[POSE[::-1], sweep / 0.7], n + 1).T
    )
    opti.minimize(h * ca.sumsqr(U) / 100)
    for k in range(n):
        opti.subject_to([X[:, k + 1] == rk4(X[:, k], U[:, k]), opti.bounded(-150, U[:, k], 150)])
        if k:
            opti.subject_to(swing(X[:, k])[1] >= 0.04 * np.sin(np.pi * k / n))
            opti.subject_to([X[1, k] >= X[0, k], X[3, k] >= X[4, k]])
    landing = swing(X[:, n])
    opti.subject_to(
        [X[:, 0] == strike(X[:, n]), landing[:2] == ca.DM([0.5, 0]), landing[3] <= -0.1]
    )
    opti.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes"})
    return opti
