"""The sizes of signals and of expressions, so that no tolerance depends on units.

A signal's size is how far it moves. An expression's size is how much it changes when its signals
move by theirs. Everything here gives the same answer, converted, when the units change.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import casadi as ca
import numpy as np

from .arrays import Array, Indices

Reader: TypeAlias = Callable[[Array], Array]  # signals to expressions, a row per point

RESOLUTION = 1e-6  # of a signal's magnitude: any less, and tolerances would be below rounding
_ROUNDING = 1e-12
_PROBE = 1e-2  # of a signal's size
_NEARBY = 1e-3  # likewise
_WAVES = (ca.OP_SIN, ca.OP_COS, ca.OP_TAN)
_RUNG_RATIO = 100.0
_RUNGS = _RUNG_RATIO ** np.arange(-12, 13)
_RADIAN = 0.16  # of a turn; each rung above it is whole turns, so a sine is seen to level off
_SHARE = 0.7  # of a magnitude; a step of all of it could land on a pole at zero


def extents(values: Array) -> Array:
    """How far each column moves. It is zero where that is no more than rounding."""
    with np.errstate(all="ignore"):
        moves, magnitudes = np.ptp(values, axis=0), np.abs(values).max(axis=0)
        clear = np.isfinite(moves) & (moves > _ROUNDING * magnitudes)
    return np.where(clear, np.maximum(moves, RESOLUTION * magnitudes), 0.0)


def first_positive(*candidates: Array | float) -> Array:
    """Entry by entry, the first candidate that is positive and finite; 1 if none is."""
    sizes = np.ones(np.broadcast(*candidates, 0).shape)
    for candidate in reversed(candidates):
        sizes = np.where((candidate > 0) & np.isfinite(candidate), candidate, sizes)
    return sizes


def typical(magnitudes: Array) -> Array:
    """Each column's median, which one point near a spike cannot spoil; failing that, its most."""
    ordered = np.sort(magnitudes, axis=0)
    median = ordered[len(ordered) // 2]
    return np.where(median > 0, median, ordered[-1])


class Response(NamedTuple):
    """Expressions at some points, and what moving one signal by its size does to them.

    ``values`` has the shape (points, expressions). ``slopes`` and ``bends``, the terms of first and
    of second order, have (points, signals, expressions). What is not finite counts as zero.
    """

    values: Array
    slopes: Array
    bends: Array

    @property
    def changes(self) -> Array:
        return np.abs(self.slopes) + np.abs(self.bends)


def respond(read: Reader, points: Array, sizes: Array) -> Response:
    """By central differences, which need no derivative and so also pass a kink."""
    moving = np.flatnonzero(sizes)
    steps = _PROBE * np.diag(sizes)[moving]
    moved = points[:, None] + np.vstack([np.zeros(len(sizes)), steps, -steps])
    read_out = read(moved.reshape(-1, len(sizes)))
    table = read_out.reshape(*moved.shape[:2], read_out.shape[1])
    centre, up, down = table[:, :1], table[:, 1 : 1 + len(moving)], table[:, 1 + len(moving) :]
    slopes, bends = np.zeros((2, len(points), len(sizes), table.shape[2]))
    with np.errstate(all="ignore"):
        slopes[:, moving] = _finite((up - down) / (2 * _PROBE))
        bends[:, moving] = _finite((up + down - 2 * centre) / (2 * _PROBE**2))
    return Response(_finite(centre[:, 0]), slopes, bends)


def rounding_of(read: Reader, points: Array) -> Array:
    """How large each expression can be at these points by the rounding of its signals alone."""
    response = respond(read, points, _NEARBY * np.abs(points).max(axis=0))
    return 10 * np.finfo(float).eps / _NEARBY * np.abs(response.slopes).max(axis=(0, 1))


def local_sizes(read: Reader, points: Array, sizes: Array) -> tuple[Array, Array]:
    """At each point, how much one signal can change each expression: going by the slope there over
    its whole size, and only until that slope would turn.

    At the rim of a disc, x² + y² − r² gives r² for the second, however it is written.
    """
    response = respond(read, points, _NEARBY * sizes)
    slopes, bends = np.abs(response.slopes) / _NEARBY, np.abs(response.bends) / _NEARBY**2
    turning = slopes * slopes / np.maximum(4 * bends, np.maximum(slopes, 1e-300))
    return slopes.max(axis=1), turning.max(axis=1)


class Ladder(NamedTuple):
    """For signals with no size yet: what steps of every order of magnitude do to some expressions.

    ``changes`` has the shape (rungs, points, signals, expressions), or no axis for the points. A
    signal's steps are ``_RUNGS`` times its entry in ``bases``.
    """

    bases: Array
    changes: Array

    def of(self, expressions: Indices | slice) -> Ladder:
        return Ladder(self.bases, self.changes[..., expressions])

    def over_points(self) -> Ladder:
        """With the greatest change at any of them."""
        return Ladder(self.bases, np.abs(self.changes).max(axis=1))

    def step_for(self, wanted: Array | float) -> Array:
        """The least step whose change reaches ``wanted``; inf for none.

        An expression that levels off, such as a sine, only has to get half way to its first peak.
        Between two rungs the change is taken to be a power of the step.
        """
        changes = np.abs(self.changes)
        rising = np.logical_and.accumulate(np.diff(changes, axis=0, prepend=0.0) >= 0)
        wanted = np.minimum(wanted, (changes * rising).max(axis=0) / 2)
        above = np.argmax(changes >= wanted, axis=0)
        upper, lower = (np.take_along_axis(changes, k[None], 0)[0] for k in (above, above - 1))
        with np.errstate(all="ignore"):
            power = np.log(upper / lower) / np.log(_RUNG_RATIO)
            power = np.where((above > 0) & np.isfinite(power) & (power > 0), power, 1.0)
            steps = self.bases[:, None] * _RUNGS[above] * (wanted / upper) ** (1 / power)
        return np.where(wanted > 0, steps, np.inf)

    def useful_steps(self) -> Array:
        """For each signal, the step beyond which all that it changes has levelled off, or inf."""
        halfway = self.step_for(np.inf)
        steps = 2 * np.where(np.isfinite(halfway), halfway, 0.0).max(axis=-1, initial=0.0)
        return np.where((steps > 0) & (steps < self.bases * _RUNGS[-2]), steps, np.inf)


def climb(read: Reader, points: Array, signals: Indices, turns: Array, sign: float = 1.0) -> Ladder:
    """``turns`` has the period of each of these signals, or inf.

    So that the rungs fall alike in any unit, one is at a radian of an angle, and for another signal
    at a share of its magnitude.
    """
    magnitudes = _SHARE * np.abs(_finite(points[:, signals])).max(axis=0)
    anchors = first_positive(_RADIAN * turns, magnitudes)
    bases = _RUNG_RATIO ** ((np.log(anchors) / np.log(_RUNG_RATIO) + 0.5) % 1 - 0.5)
    directions = sign * bases[:, None] * np.eye(points.shape[1])[signals]
    moved = points[:, None] + np.r_[0.0, _RUNGS][:, None, None, None] * directions
    read_out = read(moved.reshape(-1, points.shape[1]))
    table = read_out.reshape(*moved.shape[:3], read_out.shape[1])
    with np.errstate(all="ignore"):
        changes = _finite(table[1:] - table[0])
        return Ladder(bases, np.where(np.abs(changes) > _ROUNDING * np.abs(table[0]), changes, 0.0))


def fastest_rates(jacobians: Array) -> tuple[float, float]:
    """Of a stack of matrices A: the fastest decay of ż = A z, and its fastest rate of any kind."""
    eigenvalues = np.linalg.eigvals(_finite(jacobians))
    return max(float(-eigenvalues.real.min()), 0.0), float(np.abs(eigenvalues).max())


def periods(expression: ca.SX, symbols: ca.SX) -> Array:
    """For each symbol, a whole turn of the slowest sine, cosine or tangent of it; else inf."""
    rates = np.full(symbols.numel(), np.inf)
    if symbols.numel() and any(ca.which_depends(expression, symbols, 2, False)):
        function = ca.Function("nodes", ca.symvar(expression), [expression])
        nodes, kind = function.instructions_sx(), function.instruction_id
        waves = [nodes[k] for k in range(function.n_instructions()) if kind(k) in _WAVES]
        slopes = ca.jacobian(ca.vertcat(ca.SX(0, 1), *(wave.dep(0) for wave in waves)), symbols)
        for k, slope in zip(slopes.sparsity().get_col(), slopes.nonzeros()):
            if slope.is_constant() and not slope.is_zero():
                rates[k] = min(rates[k], abs(float(slope)))
    return np.where(np.isfinite(rates), 2 * np.pi / rates, np.inf)


def additive_terms(expression: ca.SX, most: int = 16) -> list[ca.SX]:
    """The terms that a sum adds up. Those of x² + y² − 100 show that its limit is 100."""
    terms: list[ca.SX] = []
    waiting = [(expression, 1.0)]
    while waiting:
        part, factor = waiting.pop()
        op = part.op() if len(terms) + len(waiting) < most else None
        if op in (ca.OP_ADD, ca.OP_SUB):
            waiting += [(part.dep(0), factor), (part.dep(1), factor)]
        elif op in (ca.OP_NEG, ca.OP_TWICE):
            waiting.append((part.dep(0), factor * (2 if op == ca.OP_TWICE else 1)))
        elif op == ca.OP_MUL and part.dep(0).is_constant():
            waiting.append((part.dep(1), factor * float(part.dep(0))))
        elif op in (ca.OP_MUL, ca.OP_DIV) and part.dep(1).is_constant():
            constant = float(part.dep(1))
            waiting.append((part.dep(0), factor * constant ** (1 if op == ca.OP_MUL else -1)))
        elif not part.is_zero():
            terms.append(part if factor == 1 else factor * part)
    return terms


def finite_magnitudes(values: Array) -> Array:
    """Absolute values, where what is not finite counts as zero."""
    return np.abs(_finite(values))


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)
