"""The linear MPC's step against do-mpc, with the stage data written in one flat assignment."""

import time
import warnings

import casadi as ca
import numpy as np

from hybrid_models.core.arrays import Array

from .mpc_problems import Peer, Tracking, problems
from .timing import versions

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # about its optional features
    import do_mpc


def build(problem: Tracking) -> Peer:
    model, n = do_mpc.model.Model("discrete", "SX"), problem.horizon
    sizes = (
        ("_x", "z", problem.nx),
        ("_u", "u", problem.nu),
        ("_tvp", "data", len(problem.stage_data[0])),
    )
    model.set_rhs(
        "z",
        problem.expressions(
            *[model.set_variable(kind, name, (size, 1)) for kind, name, size in sizes]
        )[0],
    )
    model.setup()
    controller = do_mpc.controller.MPC(model)
    controller.settings.n_horizon, controller.settings.t_step = n, 0.01
    controller.settings.supress_ipopt_output()
    controller.settings.nlpsol_opts |= {"ipopt.tol": 1e-11, "ipopt.bound_relax_factor": 0}
    _, running, final = problem.expressions(model.x["z"], model.u["u"], model.tvp["data"])
    controller.set_objective(lterm=running, mterm=final)
    controller.set_rterm(u=0.0)
    controller.bounds["lower", "_u", "u"], controller.bounds["upper", "_u", "u"] = (
        -problem.bound,
        problem.bound,
    )
    data = controller.get_tvp_template()
    controller.set_tvp_fun(lambda _: data)
    controller.setup()
    controller.set_initial_guess()

    def step(k: int, z: Array) -> tuple[Array, float]:
        data.master = ca.DM(
            np.concatenate([*problem.stage_data[k : k + n], problem.final_data[k + n]])
        )
        start = time.perf_counter()
        return controller.make_step(z).ravel(), time.perf_counter() - start

    return step


if __name__ == "__main__":
    versions("daqp", "do-mpc")
    for race in problems():
        race.race("do-mpc", build(race), rounds=2)
