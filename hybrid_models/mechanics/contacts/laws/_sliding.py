"""Friction in space where the direction of slip is an unknown: in an impact, and at break-away.

Coulomb's law T = −μ N w / |w| is w = −σ T with some σ > 0, which is linear for a given σ:

    w = w₀ + H T,    N = N₀ + C T,    (H + σ) T = −w₀,    μ N / |T| − 1 = 0

The last is nearly linear in σ, so that Newton's method takes few steps.
"""

from __future__ import annotations

from functools import cache

import casadi as ca
import numpy as np

from ....core.arrays import Array
from ....core.kernels import Native
from ...dynamics import solve_in_order

_MOST_STEPS, _STEPS_IN_A_FORMULA = 40, 30
_SOLVED, _NEARLY_SOLVED = 1e-12, 1e-7
_LEAST_SHARE = 0.1  # of σ that one step leaves
_START = 100.0  # σ over H
_CAUTION = 0.1  # times the misfit: Levenberg and Marquardt's damping
_STUCK = 1e-13  # σ over H


def _symbols(count: int) -> tuple[ca.SX, ca.SX, ca.SX]:
    """[w₀ H], [N₀ C] and μ."""
    slips, normals = (ca.SX.sym("rows", rows, 1 + 2 * count) for rows in (2 * count, count))
    return slips, normals, ca.SX.sym("friction", count)


@cache
def _newton_step(count: int) -> Native:
    """From σ and those to the next σ, and T and the misfit at the given one."""
    sigma, (slips, normals, friction) = ca.SX.sym("sigma", count), _symbols(count)
    doubled = ca.diag(ca.vec(ca.repmat(sigma.T, 2, 1)))
    force = -solve_in_order(slips[:, 1:] + doubled, slips[:, 0])
    sizes = ca.sqrt(ca.sum1(ca.reshape(force, 2, count) ** 2).T + 1e-300)
    misfit = friction * (normals @ ca.vertcat(1, force)) / sizes - 1
    # In shares of σ, whose entries may differ widely.
    slopes = ca.jacobian(misfit, sigma) @ ca.diag(sigma)
    caution = _CAUTION * ca.sqrt(ca.sumsqr(misfit) + 1e-300) * ca.SX.eye(count)
    step = _least_squares(ca.vertcat(slopes, caution), ca.vertcat(misfit, ca.SX(count, 1)))
    damping = ca.fmax(1, ca.mmax(step) / (1 - _LEAST_SHARE))
    return Native([sigma, slips, normals, friction], [sigma * (1 - step / damping), force, misfit])


def _least_squares(matrix: ca.SX, right: ca.SX) -> ca.SX:
    """By Givens rotations, which need no pivot."""
    count, rows = matrix.size2(), ca.vertsplit(ca.densify(ca.horzcat(matrix, right)))
    for k in range(count):
        for i in range(k + 1, len(rows)):
            a, b, upper, lower = rows[k][k], rows[i][k], rows[k], rows[i]
            if not b.is_zero():
                length = ca.sqrt(a * a + b * b + 1e-300)
                rows[k], rows[i] = (
                    (a * upper + b * lower) / length,
                    (a * lower - b * upper) / length,
                )
    whole = ca.vcat(rows[:count])
    return ca.solve(ca.triu(whole[:, :count]), whole[:, count])


@cache
def _start(count: int) -> Native:
    """A σ that is too large, from where the steps go best; and the size of H."""
    slips, normals, friction = _symbols(count)
    mobility = ca.norm_1(ca.diag(slips[:, 1:])) / (2 * count)
    by_speed = ca.norm_1(slips[:, 0]) / (ca.norm_1(friction * normals[:, 0]) + 1e-300)
    sigma = ca.repmat(_START * mobility + ca.fmin(by_speed, mobility / _STUCK), count)
    return Native([slips, normals, friction], [sigma, mobility])


def sliding_friction(slips: Array, normals: Array, friction: Array) -> tuple[Array, Array]:
    """T, and for each contact by what share its cone has room left. That is zero if it slides."""
    step, given = _newton_step(len(friction)), (slips.ravel(), normals.ravel(), friction)
    start, mobility = _start(len(friction))(*given)
    for sigma, plain_steps in ((start, 0), (start / _START, _MOST_STEPS)):
        for _ in range(plain_steps):  # slow, but never led astray
            sigma = sigma / np.maximum(1 + step(sigma, *given)[2], _LEAST_SHARE) ** 0.7
        for _ in range(_MOST_STEPS):
            sigma, force, misfit = step(sigma, *given)
            if np.abs(misfit).max() < _SOLVED or not sigma.min() > _STUCK * mobility:
                break
        if np.abs(misfit).max() < _NEARLY_SOLVED or len(friction) == 1:
            break
    return force, misfit * ~(np.abs(misfit) < _NEARLY_SOLVED)


def sliding_formula(slips: ca.SX, normals: ca.SX, friction: ca.SX) -> ca.SX:
    """T by the same steps; NaN where they do not find it."""
    given = [ca.vec(ca.densify(slips).T), ca.vec(ca.densify(normals).T), friction]
    step, sigma = (
        _newton_step(friction.numel()).symbolic,
        _start(friction.numel()).symbolic(*given)[0],
    )
    for _ in range(_STEPS_IN_A_FORMULA):
        sigma, force, misfit = step.call([sigma, *given], True, False)
    solved = ca.sumsqr(misfit) < _NEARLY_SOLVED**2
    return force * ca.sqrt(2 * solved - 1)
