"""The gain that holds a finite reference for ever where it has come to stand still."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from hybrid_models import Reference
from hybrid_models.core.arrays import Array
from hybrid_models.core.integrators import MatrixFunction, transitions
from hybrid_models.core.polynomials import PolynomialPath, constant_piece
from hybrid_models.reference import extended_arcs

from ..errors import RiccatiError
from ..gains import Schedule
from ..stages import Stages
from ._infinite_horizon import Stationary, stationary
from ._maps import hamiltonian_maps, solve_definite
from ._sampled import SampledArc

_SUBJECT = "With Qf=None the rest at the reference's end lasts for ever, but it"
_WHERE = "the rest"

Design = tuple[Stationary, Schedule]


def standstill_design(reference: Reference, dt: float | None, weight: Array) -> Design:
    """The algebraic solution for ``weight`` = diag(Q, R), at the end of a reference that an input
    holds still there."""
    arc = extended_arcs(reference)[-1]
    end, u = arc.nominal.t[-1:], arc.standstill_input
    assert u is not None
    jacobian = arc.jacobians(end, np.r_[arc.nominal.x[-1], u][None])[0]
    if dt is None:
        solution, schedule = _continuous(jacobian, weight, end[0], _duration(reference, dt))
    else:
        solution, schedule = _sampled(jacobian, weight, end[0], dt)
    return solution, replace(schedule, weights=np.array([weight, weight]))


def holding_schedule(
    reference: Reference, dt: float | None, weight: Array, Qf: Array
) -> Schedule | None:
    """The standstill after a horizon that ``Qf`` ends; None if there is no rest that can be held.

    If Qf weighs a motion that Q does not see, it is added to Q, spread over the reference.
    """
    if extended_arcs(reference)[-1].standstill_input is None:
        return None
    try:
        best = standstill_design(reference, dt, weight)
    except RiccatiError:
        return None
    spread = np.pad(Qf, (0, len(weight) - len(Qf))) / _duration(reference, dt)
    # Qf may also weigh a motion that no input holds. Then its states are taken one by one.
    for extra in (spread, *(np.diag(row) for row in np.diag(spread.diagonal()))):
        if not best[0].unseen:
            break
        with suppress(RiccatiError):
            design = standstill_design(reference, dt, weight + extra)
            if design[0].unseen < best[0].unseen:
                best, weight = design, weight + extra
            if extra is spread:
                break
    return best[1]


def _duration(reference: Reference, dt: float | None) -> float:
    start, end = reference.trajectory.t_span
    return end - start or dt or 1.0


def _sampled(jacobian: Array, weight: Array, t: float, dt: float) -> Design:
    nx, span = len(jacobian), np.array([0, dt])
    phi, cost = transitions(_constant(jacobian), span, _WHERE, _constant(weight))
    stage = SampledArc(Stages(t + span, phi[:, :nx], cost, None))
    solution = stationary(stage.maps(), weight.diagonal()[:nx] > 0, _SUBJECT)
    return solution, stage.schedule(solution.P)


def _continuous(jacobian: Array, weight: Array, t: float, duration: float) -> Design:
    """0 = AᵀP + PA − P B R⁻¹BᵀP + Q and K = R⁻¹BᵀP. The multipliers are those of one second."""
    nx = len(jacobian)
    (A, B), Q = np.hsplit(jacobian, [nx]), weight[:nx, :nx]
    pull = solve_definite(weight[nx:, nx:], B.T)
    hamiltonian = np.block([[A, -B @ pull], [-Q, -A.T]])
    h = 1 / max(np.abs(np.linalg.eigvals(hamiltonian)).max(), 1 / duration)
    phi = transitions(_constant(hamiltonian), np.array([0, h]), _WHERE)[0]
    solution = stationary([hamiltonian_maps(phi).part(0)], Q.diagonal() > 0, _SUBJECT)
    P, K = solution.P, pull @ solution.P
    with np.errstate(over="ignore"):
        multipliers = np.exp(np.linalg.eigvals(A - B @ K))
    solution = solution._replace(multipliers=multipliers[np.argsort(-np.abs(multipliers))])
    piece = constant_piece(np.r_[P.ravel(), K.ravel()])
    path = PolynomialPath(t + np.array([0, duration]), [piece])
    return solution, Schedule(path.times, K[None], np.array([P, P]), path=path)


def _constant(matrix: Array) -> MatrixFunction:
    return lambda times: np.broadcast_to(matrix, (len(times), *matrix.shape))
