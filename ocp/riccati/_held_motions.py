"""The motions that closed contacts hold: a gap, its rate, and where a stuck foot stands.

No input moves them and they never die out, so what Q makes of them costs for ever, whatever the
gain. The gain is then that of the rest of the state, for which they are a known disturbance.
They are found from the linear model, so it does not matter how the contact was declared.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hybrid_models import Reference
from hybrid_models.core.arrays import Array, Indices, Mask
from hybrid_models.core.scales import first_positive
from hybrid_models.groups import positions_of, rates_of
from hybrid_models.reference import ExtendedArc
from hybrid_models.system import bound_model

from ._maps import RiccatiMap

_CANCELLED = 1e-4  # of the terms of a sum; a reference is at rest, or repeats, no better
_FAINT = 1e-6  # of the input's strongest hold on a state
_ROUNDING = 1e-9  # of an error that costs 1, for an input that costs 1
_MOST_GROWTH = 1e-2  # an error of _CANCELLED splits a double multiplier by as much


class Mechanical(NamedTuple):
    """``states`` marks the positions and the velocities. The columns of ``motion`` are the
    reference's own rate and its velocities, neither of which a contact has a share in."""

    states: Mask
    motion: Array


def mechanical(reference: Reference, arc: ExtendedArc, at_rest: bool) -> Mechanical:
    """At the start of the arc, or at the rest that ends it."""
    bound = bound_model(reference.system)
    model, x = bound.mode(arc.mode), arc.nominal.x[0]
    velocities = rates_of(model)
    # Two carts that stand on one input are no contact, although their equations are a gear's.
    plain = at_rest and model.is_linear and not model.jumps and len(reference.system.modes) == 1
    rate = model.ode.flow(arc.nominal.t[0], x, arc.nominal.u[0], bound.p)[0]
    motion = np.column_stack([rate, velocities * x]) * (not at_rest)
    return Mechanical((positions_of(model) | velocities) & (not plain), motion)


def held_motions(A: Array, B: Array, candidates: Mechanical) -> Array:
    """Orthonormal rows w with w (A − I)² = 0, w B = w A B = 0, and no share in the motion."""
    D, rows = A - np.eye(len(A)), np.eye(len(A))[candidates.states]
    faint = _FAINT * float(np.abs(B).max(initial=0.0)) + _ROUNDING
    change = max(1.0, float(np.abs(D).max()))
    tests = [
        (B, np.abs(B), faint),
        (D @ B, np.abs(D) @ np.abs(B), faint * change),
        (D @ D, np.abs(D) @ np.abs(D), _CANCELLED**2 * change),
    ]
    for column in candidates.motion.T[:, :, None]:
        tests.append((column, np.abs(column), _CANCELLED**2 * np.abs(column).max()))
    for matrix, terms, floor in tests:
        if matrix.any():
            rows = _vanishing(rows, matrix, _CANCELLED * np.linalg.norm(terms, axis=1) + floor)
    held = np.linalg.qr(rows.T)[0].T
    # Over a short period the input is faint on any position, but not on the rate that drives it.
    allowed = _CANCELLED * np.linalg.norm(D, axis=1) + _ROUNDING * change
    while len(held) > len(closed := _vanishing(held, D - D @ held.T @ held, allowed)):
        held = np.linalg.qr(closed.T)[0].T
    growth = np.abs(np.linalg.eigvals(held @ D @ held.T)).max(initial=0.0)
    return held if growth <= _MOST_GROWTH else held[:0]


def _vanishing(rows: Array, matrix: Array, allowed: Array) -> Array:
    """The combinations w of the ``rows`` with |w matrix| ≤ |w · allowed|."""
    if not len(rows):
        return rows
    basis = np.linalg.qr((rows * allowed).T)[0].T / allowed
    directions, sizes, _ = np.linalg.svd(basis @ matrix)
    found = directions[:, int((sizes > 1).sum()) :].T @ basis
    return found / np.linalg.norm(found, axis=1)[:, None]


def among_kept(held: Array, kept: Indices, projection: Array) -> Array:
    """Those that are left once the costless motions are divided out, in the ``kept`` states."""
    identity = np.eye(held.shape[1])
    dropped = identity - identity[:, kept] @ projection
    return _vanishing(held, dropped, np.full(len(identity), _CANCELLED))[:, kept]


class Split:
    """z = E y + F c, where c are the ``held`` motions and y the other states. ``A``, ``B`` and
    ``H`` are those of y alone."""

    def __init__(self, A: Array, B: Array, H: Array, held: Array) -> None:
        from scipy import linalg

        count = self._count = len(A) - len(held)
        # Coordinates are dropped, not rotated, so that small ones are not mixed with large ones.
        free = np.sort(linalg.qr(held, pivoting=True)[2][len(held) :])
        self._forth = np.vstack([np.eye(len(A))[free], held])
        back = np.linalg.inv(self._forth)
        self._A, self._H = self._forth @ A @ back, back.T @ H @ back
        self.A, self.B, self.H = self._A[:count, :count], B[free], self._H[:count, :count]

    def whole(self, P: Array) -> Array:
        """The cost-to-go of z, given that of y. Of what c costs, it has the least that is possible.

        P_yc = H_yc + (A − B K)ᵀ (P A_yc + P_yc A_cc)
        """
        from scipy import linalg

        n = self._count
        if not n:
            return np.zeros_like(self._A)
        loop = RiccatiMap(self.A, self.B @ self.B.T, self.H).closed_loop(P).T
        given, back = self._H[:n, n:] + loop @ P @ self._A[:n, n:], np.linalg.inv(self._A[n:, n:])
        cross = linalg.solve_sylvester(-loop, back, given @ back)
        sizes = first_positive(np.sqrt(np.abs(P.diagonal())))[:, None]
        shift = np.linalg.lstsq(P / sizes / sizes.T, cross / sizes, rcond=None)[0] / sizes
        offset = np.hstack([np.eye(n), shift]) @ self._forth
        return offset.T @ P @ offset
