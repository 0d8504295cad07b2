"""One step of the Dormand-Prince 8(5,3) method, for symbols and for arrays alike.

k_i = f(t + c_i h, x + h Σ_j a_ij k_j),    x(t + θh) = Σ_n coefficients[n] θⁿ
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import casadi as ca
import numpy as np

from ..arrays import Array
from ..polynomials import TERMS
from .dop853_tableau import DENSE, ERRORS, NODES, STAGES

Value: TypeAlias = ca.SX | Array

_END_STAGE = 12
# The dense output's basis θ, θ(1−θ), θ²(1−θ), θ²(1−θ)², … in powers θ¹ … θ⁷.
_NESTED_TO_POWERS = [
    [(-1) ** (k - a) * math.comb(b, k - a) if k >= a else 0 for a, b in
     ((1, 0), (1, 1), (2, 1), (2, 2), (3, 2), (3, 3), (4, 3))]
    for k in range(1, TERMS)
]  # fmt: skip


def dop853_step(
    rate: Callable[[float, Value], Value],
    combine: Callable[[Sequence[Value], Sequence[float]], Value],
    x: Value,
    h: Value,
) -> tuple[Value, list[Value], list[Value]]:
    """The new state, two error estimates and the coefficients, for symbols or for arrays."""
    slopes = [rate(0.0, x)]
    for node, weights in zip(NODES, STAGES):
        change = h * combine(slopes, weights)
        if len(slopes) == _END_STAGE:
            step = change
        slopes.append(rate(node, x + change))
    first, last = h * slopes[0], h * slopes[_END_STAGE]
    nested = [step, first - step, 2 * step - first - last]
    nested += [h * combine(slopes, weights) for weights in DENSE]
    errors = [h * combine(slopes, weights) for weights in ERRORS]
    return x + step, errors, [x, first, *(combine(nested, w) for w in _NESTED_TO_POWERS[1:])]


def combine_symbols(vectors: Sequence[ca.SX], weights: Sequence[float]) -> ca.SX:
    return ca.mtimes(ca.horzcat(*vectors[: len(weights)]), ca.sparsify(ca.DM(weights)))


def combine_arrays(vectors: Sequence[Array], weights: Sequence[float]) -> Array:
    return np.dot(weights, vectors[: len(weights)])


def error_norm(fifth: Value, third: Value, size: int) -> Value:
    """e₅ / √(n (e₅ + e₃ / 100)), from the sums of squared, scaled errors of the two estimates."""
    return fifth / (size * (fifth + 0.01 * third) + 1e-300) ** 0.5
