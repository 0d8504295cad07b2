"""The gain that holds a finite reference for ever where it has come to stand still."""

from __future__ import annotations

import numpy as np

from hybrid_models.core.arrays import Array
from hybrid_models.core.integrators import MatrixFunction, product, transitions
from hybrid_models.core.polynomials import PolynomialPath, constant_piece
from hybrid_models.reference import ExtendedArc

from ..gains import Schedule
from ..stages import Stages
from ..weights import Weight, joined
from ._infinite_horizon import Stationary, stationary
from ._maps import hamiltonian_map
from ._sampled import SampledArc

_SUBJECT = "With Qf=None the rest at the reference's end lasts for ever, but it"
_WHERE = "the rest"


def standstill_design(
    arc: ExtendedArc, u: Array, dt: float | None, Q: Weight, R: Weight
) -> tuple[Stationary, Schedule]:
    """The algebraic solution at the end of ``arc``, which the input ``u`` holds still."""
    end = arc.nominal.t[-1:]
    jacobian = arc.jacobians(end, np.r_[arc.nominal.x[-1], u][None])[0]
    if dt is None:
        return _continuous(jacobian, Q(end)[0], R(end)[0], end[0])
    return _sampled(jacobian, joined(Q, R)(end)[0], end[0] + np.array([0, dt]))


def _sampled(jacobian: Array, weight: Array, times: Array) -> tuple[Stationary, Schedule]:
    phi, cost = transitions(_constant(jacobian), times, _WHERE, _constant(weight))
    stage = SampledArc(Stages(times, phi[:, : len(jacobian)], cost, None))
    solution = stationary(stage.maps(), _SUBJECT)
    return solution, stage.schedule(solution.P)


def _continuous(jacobian: Array, Q: Array, R: Array, t: float) -> tuple[Stationary, Schedule]:
    """0 = AᵀP + PA − P B R⁻¹BᵀP + Q and K = R⁻¹BᵀP. The multipliers are those of one second."""
    A, B = np.hsplit(jacobian, [len(jacobian)])
    pull = np.linalg.solve(R, B.T)
    hamiltonian = np.block([[A, -B @ pull], [-Q, -A.T]])
    h = 1 / max(np.abs(np.linalg.eigvals(hamiltonian)).max(), 1.0)
    phi = product(transitions(_constant(hamiltonian), np.array([0, h]), _WHERE)[0])
    P, _, neutral = stationary([hamiltonian_map(phi)], _SUBJECT)
    K = pull @ P
    multipliers = np.exp(np.linalg.eigvals(A - B @ K))
    solution = Stationary(P, multipliers[np.argsort(-np.abs(multipliers))], neutral)
    path = PolynomialPath(t + np.array([0, 1.0]), [constant_piece(np.r_[P.ravel(), K.ravel()])])
    return solution, Schedule(path.times, K[None], np.array([P, P]), path=path)


def _constant(matrix: Array) -> MatrixFunction:
    return lambda times: np.broadcast_to(matrix, (len(times), *matrix.shape))
