"""The stabilising solution of a Riccati equation over an infinite horizon.

One period acts on the cost-to-go as a single ``RiccatiMap``, so its fixed point solves one
algebraic equation: P = H + Aᵀ P (I + G P)⁻¹ A.
"""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from hybrid_models.core.arrays import Array, Mask, Multipliers
from hybrid_models.core.scales import first_positive

from ..errors import RiccatiError
from ..loop import NEUTRAL, multipliers_of
from ..weights import weight_sizes
from ._held_motions import Mechanical, Split, among_kept, held_motions
from ._hidden_motions import (
    BARELY,
    NOT_AT_ALL,
    Threshold,
    costless_motions,
    state_sizes,
    unreached_multiplier,
)
from ._maps import RiccatiMap, symmetric

_ROUNDING = 1e-14
_MODEL_ERROR = 1e-7  # of what a period changes: a multiplier that near to 1 may well be 1
_SLOWEST = 1 - 1e-12  # a multiplier that can still count as stable
_MOST_DOUBLINGS = 48  # enough for that one to die out
_NEWTON_STEPS = 2


class Stationary(NamedTuple):
    """``P`` at the start, and the closed loop's ``multipliers``. Q does not see ``unseen`` of the
    motions. ``neutral`` are left on the unit circle: some of those, and any that contacts hold."""

    P: Array
    multipliers: Multipliers
    neutral: int
    unseen: int


def stationary(whole: RiccatiMap, weighted: Mask, closable: Mechanical, what: str) -> Stationary:
    """The solution for that map, repeated for ever. ``weighted`` marks the states that Q weighs
    at the start, ``closable`` those that a contact may hold, and ``what`` is the subject of an
    error."""
    if not all(np.isfinite(matrix).all() for matrix in whole):
        raise RiccatiError(f"{what} cannot be stabilised: a motion grows until it overflows.")
    try:
        found = _solved(whole, state_sizes(whole), BARELY, closable, what)
    except RiccatiError:
        # The cost of a state that Q does not weigh may be mere rounding in the model.
        found = _solved(whole, state_sizes(whole, doubted=~weighted), BARELY, closable, what)
    if abs(found.multipliers[0]) > 1 + NEUTRAL:  # a motion was left alone that Q does see
        with suppress(RiccatiError):
            return _solved(whole, state_sizes(whole), NOT_AT_ALL, closable, what)
    return found


def _solved(
    whole: RiccatiMap, sizes: Array, threshold: Threshold, closable: Mechanical, what: str
) -> Stationary:
    """In units of the states' ``sizes``, and with the costless motions divided out."""
    scaled = whole.in_units(sizes)
    kept, projection, neutral, unseen = costless_motions(scaled, threshold)
    P = np.zeros_like(whole.A)
    if len(kept):
        A, H = projection @ scaled.A[:, kept], symmetric(scaled.H[np.ix_(kept, kept)])
        root = _root(scaled.G)
        B = projection @ root
        B[np.abs(B) < 100 * _ROUNDING * (np.abs(projection) @ np.abs(root))] = 0.0
        held = held_motions(
            scaled.A, root, closable._replace(motion=closable.motion / sizes[:, None])
        )
        if len(held := among_kept(held, kept, projection)):
            split, neutral = Split(A, B, H, held), neutral + len(held)
            solution = split.whole(_seen(split.A, split.B, symmetric(split.H), what))
        else:
            solution = _seen(A, B, H, what)
        P = projection.T @ solution @ projection
    multipliers = multipliers_of(scaled.closed_loop(P))
    return Stationary(P / np.outer(sizes, sizes), multipliers, neutral, unseen)


def _seen(A: Array, B: Array, H: Array, what: str) -> Array:
    """The stabilising solution where every motion costs, and so must die out."""
    if not len(A):
        return A
    # Rounding alone would lend the input a hold on such a motion, at an absurd gain.
    unreached = unreached_multiplier(A, B @ B.T)
    stuck = unreached >= 1 - _MODEL_ERROR and not _decays(A, modulus=unreached)
    if stuck or (solution := _stabilising(A, B, H)) is None:
        at_fault = unreached if stuck else _least_controllable(A, B)
        raise RiccatiError(
            f"{what} cannot be stabilised: the input has no hold on a motion with multiplier "
            f"{at_fault:.6g}. Add an input that moves it. If it is a phase or "
            "a cyclic coordinate, give it no weight in Q, or use restart_clock=True."
        )
    return solution


def _root(G: Array) -> Array:
    """B with G = B Bᵀ, without the directions that only rounding reaches."""
    roots = np.sqrt(np.maximum(G.diagonal(), 0.0))
    values, vectors = np.linalg.eigh(
        G / first_positive(weight_sizes(G)) * (np.outer(roots, roots) > 0)
    )
    return roots[:, None] * vectors * np.sqrt(np.where(values > _ROUNDING * values[-1], values, 0))


def _stabilising(A: Array, B: Array, H: Array) -> Array | None:
    step = RiccatiMap(A, B @ B.T, H)
    try:
        with np.errstate(all="ignore"):
            P = _algebraic(step)
            # That is accurate only next to its largest entry.
            for _ in range(_NEWTON_STEPS):
                P = P + _summed(step.closed_loop(P), step.before(P) - P)
            stable = _decays(step.closed_loop(P))
    except (np.linalg.LinAlgError, ValueError):
        return None
    return P if stable and P.trace() >= -_ROUNDING * len(P) else None


def _decays(A: Array, modulus: float | None = None) -> bool:
    """Whether all motions, or those of that ``modulus``, die out whatever the model's error.

    That error is a share of each entry of A − I. So it is tiny for a state that changes little in a
    period, such as the temperature of a converter, but not for the phase of a gait.
    """
    from scipy import linalg

    change = A - np.eye(len(A))
    values, left, right = linalg.eig(change, left=True)
    moduli, overlaps = np.abs(1 + values), np.abs((left.conj() * right).sum(axis=0))
    exposure = (np.abs(left) * (np.abs(change) @ np.abs(right))).sum(axis=0)
    doubts = _MODEL_ERROR * exposure / np.maximum(np.maximum(overlaps, exposure), 1e-300)
    if modulus is not None and modulus >= _SLOWEST:
        return False
    asked = True if modulus is None else np.abs(moduli - modulus) <= _MODEL_ERROR
    return not (asked & ~(moduli < _SLOWEST - doubts)).any()


def _algebraic(step: RiccatiMap) -> Array:
    """SciPy's solution, from so many steps in a row that the loop's speed shows in them."""
    from scipy import linalg

    for _ in range(_MOST_DOUBLINGS):
        if not 0.5 < abs(multipliers_of(step.A)[0]) < 2:
            break
        step = step.then(step)
    sizes = state_sizes(step)
    A, G, H = step.in_units(sizes)
    return linalg.solve_discrete_are(A, _root(G), H, np.eye(len(A))) / np.outer(sizes, sizes)


def _summed(loop: Array, cost: Array) -> Array:
    """Σ (loopᵏ)ᵀ cost loopᵏ, by products alone, which round each entry relative to itself."""
    for _ in range(_MOST_DOUBLINGS):
        cost, loop = cost + loop.T @ cost @ loop, loop @ loop
        if not loop.any():
            break
    return symmetric(cost)


def _least_controllable(A: Array, B: Array) -> float:
    values, left = np.linalg.eig(A.T)
    authority = np.abs(left.T @ B).sum(axis=1) / first_positive((np.abs(left.T) @ np.abs(B)).sum(1))
    authority[np.abs(values) < 1 - NEUTRAL] = np.inf
    return float(np.abs(values[authority.argmin()]))
