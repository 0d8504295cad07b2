"""One step of the Dormand-Prince 8(5,3) method, for symbols and for arrays alike.

k_i = f(t + c_i h, x + h Σ_j a_ij k_j),    x(t + θh) = Σ_n coefficients[:, n] θⁿ
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple, TypeAlias

import casadi as ca
import numpy as np

from ..arrays import Array
from ..kernels import minus, plus, times
from ..polynomials import TERMS
from .dop853_tableau import DENSE, ERRORS, NODES, STAGES

Value: TypeAlias = ca.SX | Array
Binary: TypeAlias = Callable[[Value, Value], Value]

STAGE_TIMES = [0.0, *NODES]
_END_STAGE = 12
# The dense output's basis θ, θ(1−θ), θ²(1−θ), θ²(1−θ)², … in powers θ¹ … θ⁷.
_NESTED_TO_POWERS = [
    [(-1) ** (k - a) * math.comb(b, k - a) if k >= a else 0 for a, b in
     ((1, 0), (1, 1), (2, 1), (2, 2), (3, 2), (3, 3), (4, 3))]
    for k in range(1, TERMS)
]  # fmt: skip


def _columns(rows: Sequence[Sequence[float]], sums: Sequence[float] | float = 0.0) -> Array:
    """Weights on k₀ and on each k_j − k₀. They are large and cancel, so this form rounds less."""
    weights = np.array([[*row] + [0.0] * (len(STAGE_TIMES) - len(row)) for row in rows]).T
    weights[0] = sums
    return weights


_STAGES = _columns(STAGES, NODES)


class Algebra(NamedTuple):
    """The method's weights, a column per combination, and the operations on one kind of value."""

    stages: Sequence[Value]
    dense: Value
    errors: Value
    to_powers: Value
    zeros: Callable[[int, int], Value]
    side_by_side: Callable[[Sequence[Value]], Value]
    plus: Binary
    minus: Binary
    times: Binary


ARRAYS = Algebra(
    list(_STAGES.T), _columns(DENSE), _columns(ERRORS), np.array(_NESTED_TO_POWERS[1:]).T,
    lambda *shape: np.zeros(shape), np.column_stack, operator.add, operator.sub, operator.mul,
)  # fmt: skip


@cache
def symbols() -> Algebra:
    stages, dense, errors, to_powers = (
        ca.sparsify(ca.SX(weights.tolist()))
        for weights in (_STAGES, ARRAYS.dense, ARRAYS.errors, ARRAYS.to_powers)
    )
    return Algebra(
        ca.horzsplit(stages), dense, errors, to_powers, ca.SX.zeros, ca.hcat, plus, minus, times
    )


def dop853_step(
    rate: Callable[[int, Value], Value], algebra: Algebra, x: Value, h: Value
) -> tuple[Value, Value, Value]:
    """The new state, and as columns two error estimates and the coefficients.

    ``rate`` takes the number of a stage and its state.
    """
    plus, minus, times = algebra.plus, algebra.minus, algebra.times
    slopes = algebra.zeros(x.shape[0], len(STAGE_TIMES))
    slopes[:, 0] = initial = rate(0, x)
    for stage, weights in enumerate(algebra.stages, 1):
        change = times(h, slopes @ weights)
        slope = rate(stage, plus(x, change))
        if stage == _END_STAGE:
            step, last = change, times(h, slope)
        slopes[:, stage] = minus(slope, initial)
    first = times(h, initial)
    nested = [step, minus(first, step), minus(minus(plus(step, step), first), last)]
    powers = algebra.side_by_side([*nested, times(h, slopes @ algebra.dense)]) @ algebra.to_powers
    return (
        plus(x, step),
        times(h, slopes @ algebra.errors),
        algebra.side_by_side([x, first, powers]),
    )


def error_norm(fifth: Value, third: Value, size: int) -> Value:
    """e₅ / √(n (e₅ + e₃ / 100)), from the sums of squared, scaled errors of the two estimates."""
    return fifth / (size * (fifth + 0.01 * third) + 1e-300) ** 0.5
