"""The gain that holds a finite reference for ever where it has come to stand still."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from hybrid_models import Reference
from hybrid_models.core.arrays import Array
from hybrid_models.core.integrators import MatrixFunction, transitions
from hybrid_models.core.polynomials import PolynomialPath, constant_piece
from hybrid_models.reference import extended_arcs, idle_inputs

from ..errors import RiccatiError
from ..gains import Schedule
from ..loop import multipliers_of
from ..stages import Stages
from ._held_motions import Mechanical, mechanical
from ._infinite_horizon import Stationary, stationary
from ._maps import hamiltonian_maps, solve_definite
from ._sampled import SampledArc

_SUBJECT = "With Qf=None the rest at the reference's end lasts for ever, but it"
_WHERE = "the rest"
_LONGEST_HORIZON = 100.0  # times the reference's duration
# Rates, per duration of the reference:
_IDLE = 1e-4  # a motion that dies out more slowly is not held
_DISCOUNT = 1e-3


class Design(NamedTuple):
    """``idle`` counts the motions that Q does not see, and those that hardly die out."""

    solution: Stationary
    schedule: Schedule
    idle: int


def standstill_design(
    reference: Reference, dt: float | None, weight: Array, discount: float = 0.0
) -> Design:
    """The algebraic solution for ``weight`` = diag(Q, R), at the end of a reference that an input
    holds still there. The cost fades by e^(−2 ``discount`` t)."""
    arc = extended_arcs(reference)[-1]
    end, u, duration = arc.nominal.t[-1:], arc.standstill_input, _duration(reference, dt)
    assert u is not None
    jacobian = arc.jacobians(end, np.r_[arc.nominal.x[-1], u][None])[0]
    jacobian[:, arc.mode.nx :] *= ~idle_inputs(reference.trajectory)
    rest = _Rest(
        jacobian, weight, float(end[0]), duration, discount, mechanical(reference, arc, True)
    )
    solution, schedule = rest.continuous() if dt is None else rest.sampled(dt)
    slow = np.abs(solution.multipliers) > np.exp(-_IDLE / duration * (dt or 1.0))
    schedule = replace(schedule, weights=np.array([weight, weight]))
    return Design(solution, schedule, solution.unseen + int(slow.sum()))


def holding_schedule(
    reference: Reference, dt: float | None, weight: Array, Qf: Array
) -> Schedule | None:
    """The standstill after a horizon that ``Qf`` ends; None if there is no rest that can be held.

    If Qf weighs a motion that Q hardly sees, it is added to Q, spread over the reference. If Q
    weighs a constant that no input moves, the cost of staying is finite only with a discount.
    """
    if extended_arcs(reference)[-1].standstill_input is None:
        return None
    duration = _duration(reference, dt)
    spread = np.pad(Qf, (0, len(weight) - len(Qf))) / duration
    for discount in (0.0, _DISCOUNT / duration):
        with suppress(RiccatiError):
            design = partial(standstill_design, reference, dt, discount=discount)
            return _least_idle(design, weight, spread).schedule
    return None


def _least_idle(design: Callable[[Array], Design], weight: Array, spread: Array) -> Design:
    best = design(weight)
    # Qf may also weigh a motion that no input holds. Then its states are taken one by one.
    for extra in (spread, *(np.diag(row) for row in np.diag(spread.diagonal()))):
        if not best.idle:
            break
        with suppress(RiccatiError):
            if (other := design(weight + extra)).idle < best.idle:
                best, weight = other, weight + extra
            if extra is spread:
                break
    return best


def _duration(reference: Reference, dt: float | None) -> float:
    start, end = reference.trajectory.t_span
    return end - start or dt or 1.0


class _Rest:
    """The constant linear model [A B] and weight diag(Q, R) from the time ``t`` on."""

    def __init__(
        self,
        jacobian: Array,
        weight: Array,
        t: float,
        duration: float,
        discount: float,
        closable: Mechanical,
    ) -> None:
        nx, self._closable = len(jacobian), closable
        self._jacobian, self._weight, self._t, self._discount = jacobian, weight, t, discount
        (A, B), Q = np.hsplit(jacobian, [nx]), weight[:nx, :nx]
        self._weighted, self._pull = Q.diagonal() > 0, solve_definite(weight[nx:, nx:], B.T)
        A = A - discount * np.eye(nx)
        self._hamiltonian = np.block([[A, -B @ self._pull], [-Q, -A.T]])
        # Over a much shorter time, every motion would look neutral and Q would see only a few.
        fastest = np.abs(np.linalg.eigvals(self._hamiltonian)).max()
        self._horizon = 1 / max(fastest, 1 / (_LONGEST_HORIZON * duration))

    def sampled(self, dt: float) -> tuple[Stationary, Schedule]:
        nx, span = len(self._jacobian), np.array([0, dt])
        phi, cost = transitions(_constant(self._jacobian), span, _WHERE, _constant(self._weight))
        stages, fading = (
            Stages(self._t + span, phi[:, :nx], cost, None),
            np.exp(-self._discount * dt),
        )
        stage = SampledArc(replace(stages, flow=fading * stages.flow))
        many = one = stage.maps()[0]
        for _ in range(int(np.log2(max(self._horizon / dt, 1)))):
            many = many.then(many)
        solution = stationary(many, self._weighted, self._closable, _SUBJECT)
        multipliers = multipliers_of(one.closed_loop(solution.P)) / fading
        schedule = replace(stage.schedule(solution.P), stages=stages)
        return solution._replace(multipliers=multipliers), schedule

    def continuous(self) -> tuple[Stationary, Schedule]:
        """0 = AᵀP + PA − P B R⁻¹BᵀP + Q and K = R⁻¹BᵀP, with the multipliers of one second."""
        span = np.array([0, self._horizon])
        phi = transitions(_constant(self._hamiltonian), span, _WHERE)[0]
        solution = stationary(
            hamiltonian_maps(phi).part(0), self._weighted, self._closable, _SUBJECT
        )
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
