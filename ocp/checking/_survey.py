"""The running costs and the path conditions along a phase, resolved wherever that matters.

The path is cut into cells, and each expression is fitted by a polynomial on each. A cell is cut
again if an integral over it is in doubt, or if a condition may be violated in it by more than the
samples show. A bump so narrow that no sample feels it is found by interval arithmetic.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import casadi as ca
import numpy as np

from hybrid_models.core.arrays import Array, Indices, Mask
from hybrid_models.core.expressions import stack
from hybrid_models.core.intervals import Interval, enclose
from hybrid_models.core.polynomials import FIT_NODES, POWERS, TERMS, PolynomialPath, fit
from hybrid_models.core.scales import local_sizes

from ..transcription import NOISE, BoundPhase, PhaseScales, Table

_LEAST_CELLS, _MOST_NEW_CELLS, _MOST_PASSES, _PARTS = 32, 4000, 14, 4
_MOST_SUSPECTS = 32  # a pass follows up this many cells on the word of interval arithmetic alone
_LARGEST_ENCLOSED = 300  # nodes of an expression
_INTEGRAL_ACCURACY = 1e-7
_UNDEFINED, _UNBOUNDED = 1e200, 1e150
_TO_BERNSTEIN = np.array(
    [[math.comb(i, k) / math.comb(TERMS - 1, k) for k in range(TERMS)] for i in range(TERMS)]
)
# With these alone, an expression has no feature that samples of smooth signals cannot see.
_PLAIN = {ca.OP_ADD, ca.OP_SUB, ca.OP_MUL, ca.OP_NEG, ca.OP_TWICE, ca.OP_SQ, ca.OP_SQRT}
_PLAIN |= {ca.OP_SIN, ca.OP_COS, ca.OP_PARAMETER, ca.OP_CONST}


class Survey(NamedTuple):
    """``residuals`` of all path conditions, and the ``arguments``, at samples in the order of σ.

    ``integrals`` has a row for each piece of the path: of each integrand, then of the cost, over σ.
    """

    arguments: Array
    residuals: Array
    pieces: Indices
    integrals: Array

    @property
    def sigma(self) -> Array:
        return self.arguments[:, -2]


class _Cells(NamedTuple):
    """Each is a part of a piece of the path, with the arguments and the values at its samples."""

    pieces: Indices
    starts: Array
    widths: Array
    arguments: Array
    values: Array

    def chosen(self, which: Mask | Indices) -> _Cells:
        return _Cells._make(part[which] for part in self)


def survey(
    phase: BoundPhase, path: PolynomialPath, watched: Sequence[int], scales: PhaseScales
) -> Survey:
    """Of the path conditions, those ``watched`` are resolved."""
    first, spans = len(phase.integrals) + 1, np.diff(path.times)
    counts = np.maximum(np.ceil(spans * _LEAST_CELLS - 1e-6), 1).astype(np.intp)
    cells = _cut(phase, path, np.arange(len(spans)), 0 * spans, 1 + 0 * spans, counts)
    columns = [*range(first), *(first + number for number in watched)]
    equalities = np.array([phase.path[number].equality for number in watched], dtype=bool)
    settled: list[_Cells] = []
    means = np.abs(cells.values[:, :, :first]).mean(axis=1)
    totals, worst = means.T @ (cells.widths * spans[cells.pieces]), np.zeros(len(watched))
    for _ in range(_MOST_PASSES):
        values, lengths = cells.values[:, :, columns], cells.widths * spans[cells.pieces]
        allowed = _INTEGRAL_ACCURACY * totals / np.maximum(lengths, 1e-300)[:, None]
        misfits, seen, possible = _fitted(values, first, equalities)
        hidden, suspected = _hidden(phase, cells, columns, 10 * allowed)
        worst = np.maximum(worst, seen.max(axis=0))
        room = np.maximum(possible, suspected)
        room *= room > np.maximum(1.05 * seen, 1e-2 * worst)
        room *= room > _noise(phase, cells, watched, scales, room)
        doubt = (misfits > allowed).any(axis=1) | (
            np.minimum(room, possible) > 1.05 * seen.clip(0)
        ).any(axis=1)
        doubt[_most_suspect(np.hstack([hidden, room]))] = True
        doubt &= (np.abs(values) < _UNDEFINED).all(axis=(1, 2))
        doubt[np.flatnonzero(doubt)[_MOST_NEW_CELLS // _PARTS :]] = False
        if not doubt.any():
            break
        settled.append(cells.chosen(~doubt))
        parts = cells.pieces[doubt], cells.starts[doubt], cells.widths[doubt]
        cells = _cut(phase, path, *parts, np.full(doubt.sum(), _PARTS))
    if settled:
        cells = _Cells(*map(np.concatenate, zip(*settled, cells)))
        cells = cells.chosen(np.lexsort([cells.starts, cells.pieces]))
    means = (1 / (POWERS + 1)) @ fit(cells.values[:, :, :first])[0]
    integrals = np.zeros((len(spans), first))
    np.add.at(integrals, cells.pieces, means * (cells.widths * spans[cells.pieces])[:, None])
    arguments, values = (np.concatenate(part) for part in (cells.arguments, cells.values))
    return Survey(arguments, values[:, first:], cells.pieces.repeat(len(FIT_NODES)), integrals)


def _cut(
    phase: BoundPhase,
    path: PolynomialPath,
    pieces: Indices,
    starts: Array,
    widths: Array,
    counts: Indices,
) -> _Cells:
    """Each of these cells in so many equal parts."""
    places = np.arange(counts.sum()) - (np.cumsum(counts) - counts).repeat(counts)
    pieces, widths = pieces.repeat(counts), (widths / counts).repeat(counts)
    starts = starts.repeat(counts) + places * widths
    theta = starts[:, None] + widths[:, None] * FIT_NODES
    arguments = (theta[..., None] ** POWERS) @ path.pieces[pieces]
    values = phase.surveyed(arguments.reshape(theta.size, -1)).reshape(*theta.shape, -1)
    values = np.where(np.isnan(values), _UNDEFINED, values.clip(-_UNDEFINED, _UNDEFINED))
    return _Cells(pieces, starts, widths, arguments, values)


def _fitted(values: Array, first: int, equalities: Mask) -> tuple[Array, Array, Array]:
    """The misfit of the ``first`` integrands; the most of each residual, seen and possible."""
    coefficients, misfits = fit(values)
    hull, residuals = _TO_BERNSTEIN @ coefficients[:, :, first:], values[:, :, first:]
    highest, seen = (np.where(equalities, abs(a), a).max(axis=1) for a in (hull, residuals))
    return misfits[:, :first], seen, highest + misfits[:, first:]


def _noise(
    phase: BoundPhase, cells: _Cells, watched: Sequence[int], scales: PhaseScales, room: Array
) -> Array:
    """The violation that the solver's tolerance on the signals can cause in each cell.

    Near a small obstacle on a long way that is far less than the row's size suggests.
    """
    noise = np.tile(NOISE * scales.path[list(watched)], (len(room), 1))
    if (asked := ((room > 0) & (room <= noise)).any(axis=1)).any():
        middles = cells.arguments[asked, len(FIT_NODES) // 2]
        slopes = sizes_at(phase, middles, scales)[0][:, watched]
        noise[asked] = np.minimum(noise[asked], NOISE * slopes)
    return noise


def sizes_at(phase: BoundPhase, points: Array, scales: PhaseScales) -> tuple[Array, Array]:
    """The local sizes of the path conditions."""
    signals = scales.arguments * (np.arange(len(scales.arguments)) < phase.of_duration)
    slopes, turning = local_sizes(phase.surveyed, points, signals)
    return slopes[:, phase.surveyed.parts[2]], turning[:, phase.surveyed.parts[2]]


def _hidden(
    phase: BoundPhase, cells: _Cells, columns: Sequence[int], allowed: Array
) -> tuple[Array, Array]:
    """By interval arithmetic: how many times an integrand may leave its samples by more than is
    ``allowed``, and the most that each residual may be."""
    first = allowed.shape[1]
    found = np.zeros((len(allowed), len(columns)))
    for place, column in enumerate(columns):
        if (enclosure := _enclosure(phase, column)) is None:
            continue
        box = np.hstack([cells.arguments.min(axis=1), cells.arguments.max(axis=1)])
        low, found[:, place] = np.nan_to_num(enclosure(box)).clip(-_UNBOUNDED, _UNBOUNDED).T
        if place < first:
            least, most = (side(cells.values[:, :, column], axis=1) for side in (np.min, np.max))
            room = np.maximum(found[:, place] - most, least - low)
            found[:, place] = np.where(room > 2 * (most - least), room / allowed[:, place] - 1, 0.0)
    return found[:, :first], found[:, first:]


def _most_suspect(rooms: Array) -> Indices:
    """For each column, the few cells with the most room."""
    ranked = np.argsort(-np.nan_to_num(rooms), axis=0)[:_MOST_SUSPECTS]
    return ranked[np.take_along_axis(rooms, ranked, axis=0) > 0]


_enclosures: WeakKeyDictionary[BoundPhase, dict[int, Table | None]] = WeakKeyDictionary()


def _enclosure(phase: BoundPhase, column: int) -> Table | None:
    """From bounds on the arguments to bounds on that expression; None if it can hide nothing."""
    known = _enclosures.setdefault(phase, {})
    if column not in known:
        expression, known[column] = phase.surveyed.column[column], None
        if 1 < ca.n_nodes(expression) <= _LARGEST_ENCLOSED and _can_hide(phase, expression):
            low, high = (ca.SX.sym(name, phase.arguments.numel()) for name in ("low", "high"))
            box = list(map(Interval, low.elements(), high.elements()))
            (bounds,) = enclose(phase.arguments, expression, box)
            known[column] = Table(stack([low, high]), stack(bounds.value))
    return known[column]


def _can_hide(phase: BoundPhase, expression: ca.SX) -> bool:
    """Dividing by something that is constant along the phase hides nothing either."""
    moving = stack([phase.arguments[: phase.of_duration], phase.sigma])
    nodes = ca.Function("graph", [phase.arguments], [expression]).instructions_sx().elements()
    return any(
        node.op() not in _PLAIN
        and ca.depends_on(node.dep(1) if node.op() == ca.OP_DIV else node, moving)
        for node in nodes
    )
