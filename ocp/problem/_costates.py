"""The costate of a plan, from the solver's multipliers and the adjoint equation between them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from hybrid_models import LinearizationError
from hybrid_models.core.arrays import Array, Indices
from hybrid_models.core.expressions import stack
from hybrid_models.core.integrators import (
    Accuracy,
    Ode,
    StepFailure,
    Stepper,
    follow_input,
    integrate,
    make_stepper,
)
from hybrid_models.core.opaque import Picklable
from hybrid_models.core.polynomials import PolynomialPath, join
from hybrid_models.trajectory import gather_by_arc

from ..attempts import Attempt
from ..checking import Examined


@dataclass(frozen=True, eq=False)
class _PhaseCostate:
    """``rates`` gives T f and T L from ``arguments``. λ is known at the intervals' ``ends``."""

    rates: Picklable
    arguments: PolynomialPath
    edges: Indices
    ends: Array
    sizes: Array
    nx: int
    accuracy: Accuracy

    @cached_property
    def path(self) -> PolynomialPath:
        """dλ/dσ = −T ∂H/∂x, backwards over each interval."""
        rates = self.rates.function
        arguments, costate = ca.SX.sym("a", rates.nnz_in(0)), ca.SX.sym("l", len(self.sizes))
        hamiltonian = ca.dot(stack([costate, 1]), rates(arguments))
        slope = -ca.gradient(hamiltonian, arguments[: len(self.sizes)])
        ode = Ode(ca.SX.sym("t"), costate, arguments, ca.SX(0, 1), slope)
        stepper = make_stepper(ode, np.zeros(0), self.accuracy, 0.0)
        stepper.sizes[:] = np.maximum(self.sizes, np.abs(self.ends).max(axis=0))
        parts = []
        for first, after, end in zip(self.edges, self.edges[1:], self.ends):
            stepper.x[:] = end
            parts += [self._back(stepper, piece) for piece in range(after - 1, first - 1, -1)][::-1]
        whole = join(parts)
        return PolynomialPath(whole.times, whole.pieces[:, :, : self.nx])

    def _back(self, stepper: Stepper, piece: int) -> PolynomialPath:
        start, end = self.arguments.times[piece : piece + 2].tolist()
        follow_input(stepper, self.arguments, slice(None), (start + end) / 2)
        try:
            return integrate(stepper, end, start)
        except StepFailure:
            raise LinearizationError(
                "The plan has no costate: the derivative of its flow or its cost is not finite."
            ) from None


@dataclass(frozen=True, eq=False)
class Costates:
    """λ at many times. It is integrated when first asked for."""

    starts: Array
    durations: Array
    phases: list[_PhaseCostate]

    def __call__(self, times: Array, side: str) -> Array:
        def values(number: int, times: Array) -> Array:
            sigma = (times - self.starts[number]) / (self.durations[number] or 1.0)
            path = self.phases[number].path
            return path.sample(sigma, path.index(sigma, side))

        numbers = np.searchsorted(self.starts[1:], times, "left" if side == "left" else "right")
        return gather_by_arc(times, numbers, values)


def costates_of(attempt: Attempt, examined: Examined) -> Costates:
    transcription, phases = attempt.transcription, []
    problem, multipliers = transcription.problem, attempt.solution.row_multipliers
    accuracy = Accuracy(1e-9, 1e-9, "radau" if examined.implicit else "dop853")
    for phase, found, ends, scales in zip(
        problem.phases,
        examined.findings,
        transcription.costates(attempt.solution.w, multipliers),
        examined.scales.phases,
    ):
        sizes = examined.scales.cost / scales.arguments[: ends.shape[1]]
        parts = found.arguments, found.edges, ends, sizes, phase.mode.nx
        phases.append(_PhaseCostate(Picklable(phase.rate_function), *parts, accuracy))
    starts = problem.t0 + examined.w[[slots.start for slots in transcription.layout.slots]]
    return Costates(starts, examined.motion.durations, phases)
