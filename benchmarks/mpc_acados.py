"""The linear MPC's step against acados: HPIPM in SPEED mode, partly condensed, by Cython."""

import contextlib
import ctypes
import importlib
import io
import os
import sys
import tempfile
from pathlib import Path
from types import ModuleType

import acados
import casadi as ca
import numpy as np

from hybrid_models.core.arrays import Array

from .mpc_problems import Peer, Tracking, problems
from .timing import versions


def load_acados() -> ModuleType:
    """The wheel has neither a checkout's layout nor search paths in its libraries."""
    os.environ |= {
        "ACADOS_SOURCE_DIR": acados.DIR,
        "ACADOS_PYTHON_INTERFACE_PATH": acados.TEMPLATE_DIR,
        "TERA_PATH": acados.TERA_PATH,
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    }
    for library in ("blasfeo.so", "hpipm.so", "qpOASES_e.so.3.1", "acados.so"):
        ctypes.CDLL(f"{acados.LIB_DIR}/lib{library}", ctypes.RTLD_GLOBAL)
    return importlib.import_module("acados.acados_template")


def build(template: ModuleType, problem: Tracking) -> Peer:
    name, n, nx, nu = f"tracking_{problem.nx}", problem.horizon, problem.nx, problem.nu
    ocp = template.AcadosOcp()
    model, limits, options = ocp.model, ocp.constraints, ocp.solver_options
    ocp.dims.N, ocp.parameter_values = n, problem.stage_data[0]
    ocp.code_export_directory = model.name = name
    model.x, model.u, model.p = (
        ca.SX.sym("z", nx),
        ca.SX.sym("u", nu),
        ca.SX.sym("p", len(ocp.parameter_values)),
    )
    model.disc_dyn_expr, model.cost_expr_ext_cost, model.cost_expr_ext_cost_e = problem.expressions(
        model.x, model.u, model.p
    )
    ocp.cost.cost_type = ocp.cost.cost_type_e = "EXTERNAL"
    limits.x0, limits.idxbu = np.zeros(nx), np.arange(nu)
    limits.lbu, limits.ubu = np.full(nu, -problem.bound), np.full(nu, problem.bound)
    options.tf, options.integrator_type, options.nlp_solver_type = float(n), "DISCRETE", "SQP_RTI"
    options.qp_solver, options.qp_solver_cond_N, options.hpipm_mode = (
        "PARTIAL_CONDENSING_HPIPM",
        10,
        "SPEED",
    )
    options.qp_solver_tol_comp = 1e-9  # the default leaves inputs up to 1.4e-5 off

    template.AcadosOcpSolver.generate(ocp, json_file=f"{name}.json")
    makefile, checkout = (
        Path(name, "Makefile"),
        "$(INCLUDE_PATH)/../interfaces/acados_template/acados_template",
    )
    makefile.write_text(makefile.read_text().replace(checkout, acados.TEMPLATE_DIR))
    template.AcadosOcpSolver.build(name, with_cython=True, verbose=False)
    importlib.invalidate_caches()
    solver = template.AcadosOcpSolver.create_cython_solver(f"{name}.json")

    def step(k: int, z: Array) -> tuple[Array, float]:
        solver.set(0, "lbx", z)
        solver.set(0, "ubx", z)
        for stage in range(n):
            solver.set(stage, "p", problem.stage_data[k + stage])
        solver.set(n, "p", problem.final_data[k + n])
        solver.solve()
        return solver.get(0, "u"), solver.get_stats("time_tot")

    return step


if __name__ == "__main__":
    versions("daqp", "comma-deps-acados")
    interface, races = load_acados(), problems()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        sys.path.insert(0, folder)
        for race in races:
            with contextlib.redirect_stdout(io.StringIO()):  # it remarks on the exact Hessian
                peer = build(interface, race)
            race.race("acados", peer, rounds=9)
