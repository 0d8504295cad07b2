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
from ..loop import multipliers_of
from ..stages import Stages
from ._infinite_horizon import Stationary, stationary
from ._maps import hamiltonian_maps, solve_definite
from ._sampled import SampledArc

_SUBJECT = "With Qf=None the rest at the reference's end lasts for ever, but it"
_WHERE = "the rest"
_LONGEST_HORIZON = 100.0  # times the reference's duration

Design = tuple[Stationary, Schedule]


def standstill_design(reference: Reference, dt: float | None, weight: Array) -> Design:
    """The algebraic solution for ``weight`` = diag(Q, R), at the end of a reference that an input
    holds still there."""
    arc = extended_arcs(reference)[-1]
    end, u = arc.nominal.t[-1:], arc.standstill_input
    assert u is not None
    jacobian = arc.jacobians(end, np.r_[arc.nominal.x[-1], u][None])[0]
    rest = _Rest(jacobian, weight, float(end[0]), _duration(reference, dt))
    solution, schedule = rest.continuous() if dt is None else rest.sampled(dt)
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


class _Rest:
    """The constant linear model [A B] and weight diag(Q, R) from the time ``t`` on."""

    def __init__(self, jacobian: Array, weight: Array, t: float, duration: float) -> None:
        nx = len(jacobian)
        self._jacobian, self._weight, self._t = jacobian, weight, t
        (A, B), Q = np.hsplit(jacobian, [nx]), weight[:nx, :nx]
        self._weighted, self._pull = Q.diagonal() > 0, solve_definite(weight[nx:, nx:], B.T)
        self._hamiltonian = np.block([[A, -B @ self._pull], [-Q, -A.T]])
        # Over a much shorter time, every motion would look neutral and Q would see only a few.
        fastest = np.abs(np.linalg.eigvals(self._hamiltonian)).max()
        self._horizon = 1 / max(fastest, 1 / (_LONGEST_HORIZON * duration))

    def sampled(self, dt: float) -> Design:
        nx, span = len(self._jacobian), np.array([0, dt])
        phi, cost = transitions(_constant(self._jacobian), span, _WHERE, _constant(self._weight))
        stage = SampledArc(Stages(self._t + span, phi[:, :nx], cost, None))
        many = one = stage.maps()[0]
        for _ in range(int(np.log2(max(self._horizon / dt, 1)))):
            many = many.then(many)
        solution = stationary([many], self._weighted, _SUBJECT)
        multipliers = multipliers_of(one.closed_loop(solution.P))
        return solution._replace(multipliers=multipliers), stage.schedule(solution.P)

    def continuous(self) -> Design:
        """0 = AᵀP + PA − P B R⁻¹BᵀP + Q and K = R⁻¹BᵀP, with the multipliers of one second."""
        span = np.array([0, self._horizon])
        phi = transitions(_constant(self._hamiltonian), span, _WHERE)[0]
        solution = stationary([hamiltonian_maps(phi).part(0)], self._weighted, _SUBJECT)
        P, K = solution.P, self._pull @ solution.P
        A, B = np.hsplit(self._jacobian, [len(P)])
        with np.errstate(over="ignore"):
            multipliers = np.exp(np.linalg.eigvals(A - B @ K))
        path = PolynomialPath(self._t + span, [constant_piece(np.r_[P.ravel(), K.ravel()])])
        schedule = Schedule(path.times, K[None], np.array([P, P]), path=path)
        order = np.argsort(-np.abs(multipliers))
        return solution._replace(multipliers=multipliers[order]), schedule


def _constant(matrix: Array) -> MatrixFunction:
    return lambda times: np.broadcast_to(matrix, (len(times), *matrix.shape))
