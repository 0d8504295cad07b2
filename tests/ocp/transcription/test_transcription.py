"""The assembled program: its derivatives against differences, and the order of its variables."""

import numpy as np
import pytest

import hybrid_models as hm
import ocp
from ocp.guessing import find_scales, initial_guess
from ocp.solvers import Evaluation, Program
from ocp.transcription import (
    Elements,
    Formulation,
    Mesh,
    Refinement,
    Transcription,
)
from tests.cases import close

x, v, u, t = hm.symbols("x v u t")
EDGES = (0.0, 0.2, 0.7, 1.0)
MESHES = [Mesh(EDGES, substeps=2, cuts=(0.3,)), Mesh(EDGES, 2, collocated=True, cuts=(0.3,))]


def transcribed(mesh):
    mode = hm.Mode("m", [x, v], [v * u, u**2 - x * t], [u])
    phases = [
        ocp.Phase(mode, guess=[[0, 1], [1, 2]]),
        ocp.Phase(mode, final=[ocp.integral(x * u) == 1]),
    ]
    limits = [x * u <= 1, ocp.rate(u) * v <= 3, u * v == x]
    stated = ocp.Problem(
        hm.HybridSystem([mode], t=t), phases, u**4, limits, final_cost=ocp.at_start(v) * x
    )
    problem = Formulation(stated.__getstate__()[0])
    scales = find_scales(problem, initial_guess(problem, None, None, None, np.zeros(0)), None)
    return Transcription(problem, Elements(), [Refinement(mesh)] * 2, scales, None)


def dense(sparse, nonzeros):
    matrix = np.zeros(sparse.shape)
    matrix[sparse.rows, sparse.columns] = nonzeros
    return matrix


@pytest.mark.parametrize("mesh", MESHES, ids=["shooting", "collocation"])
def test_derivatives_against_differences(mesh):
    made, random = transcribed(mesh), np.random.default_rng(0)
    program = Program(made.blocks, made.is_free, made.combinations)
    point, direction = random.uniform(0.2, 0.8, (2, len(program.free)))
    weights = random.normal(size=program.rows + 1)

    def at(step):
        w = made.bounds.low.copy()
        w[program.free] = point + step * direction
        made.combinations.fill(w)
        found = Evaluation(program, w)
        return found, np.vstack([dense(program.jacobian, found.jacobian()), found.gradient()])

    (here, jacobian), (up, above), (down, below) = at(0), at(1e-6), at(-1e-6)
    close(jacobian @ direction, (up.values - down.values) / 2e-6, 1e-7)
    upper = dense(program.hessian, here.hessian(weights))
    close((upper + np.triu(upper, 1).T) @ direction, weights @ (above - below) / 2e-6, 1e-7)


@pytest.mark.parametrize("mesh", MESHES, ids=["shooting", "collocation"])
def test_the_variables_go_stage_by_stage(mesh):
    made = transcribed(mesh)
    for slots in made.layout.slots:
        points, order = mesh.edge_points, []
        for k in range(mesh.intervals):
            stage = (
                slots.x[points[k]],
                slots.u[k],
                slots.rates[k],
                slots.x[points[k] + 1 : points[k + 1]],
            )
            order += [entry for part in stage for entry in part.ravel() if made.is_free[entry]]
        assert [*order, *slots.x[-1]] == list(range(slots.x[0, 0], slots.x[-1, -1] + 1))
