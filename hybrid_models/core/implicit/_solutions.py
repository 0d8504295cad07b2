"""Formulas that are known to solve equations."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Mapping
from functools import cached_property

import casadi as ca

from ..expressions import stack
from ._graph import Graph

LEAST_NODES = 1500  # a shorter formula is differentiated faster as it stands
_LEAST_DEPTH = 12  # an entry with a shorter chain of operations could turn up by chance
_MOST_KEPT = 200
_MOST_TIDYINGS = 4


class Solution:
    """The column ``formula`` makes ``residual`` zero. Most are never looked into."""

    def __init__(self, formula: ca.SX, residual: Callable[[ca.SX], ca.SX]) -> None:
        self._formula, self._residual = formula, residual
        self._symbols = stack(ca.symvar(formula))
        self.names = frozenset(symbol.name() for symbol in self._symbols.elements())

    @cached_property
    def entries(self) -> dict[int, tuple[int, float]]:
        """By a node's fingerprint: which entry of the formula it is, and with what sign. CasADi
        takes a negation apart wherever it is used."""
        graph, entries = Graph(self._symbols, self._formula), {}
        depths = graph.depths()
        for entry, node in enumerate(graph.results):
            is_negated = graph.codes[node] == ca.OP_NEG
            if depths[inner := graph.operands[node][0] if is_negated else node] >= _LEAST_DEPTH:
                entries[graph.prints[inner]] = entry, -1.0 if is_negated else 1.0
        return entries

    @cached_property
    def _equations(self) -> tuple[list[str], ca.Function]:
        unknowns = ca.SX.sym("unknown", self._formula.numel())
        residual = self._residual(unknowns)
        own = {unknown.element_hash() for unknown in unknowns.elements()}
        both = ca.symvar(stack([self._formula, residual]))
        symbols = [symbol for symbol in both if symbol.element_hash() not in own]
        function = ca.Function("equations", [stack(symbols), unknowns], [self._formula, residual])
        return [symbol.name() for symbol in symbols], function

    def written_in(self, scope: Mapping[str, ca.SX]) -> tuple[ca.SX, ca.SX, ca.SX] | None:
        """New unknowns, their formula and the residual; None if ``scope`` lacks a name."""
        names, function = self._equations
        if not all(name in scope for name in names):
            return None
        unknowns = ca.SX.sym("unknown", self._formula.numel())
        formula, residual = function.call([stack([scope[name] for name in names]), unknowns])
        return unknowns, formula, ca.densify(residual)


_known: deque[Solution] = deque(maxlen=_MOST_KEPT)


def solved(solution: ca.SX, residual: Callable[[ca.SX], ca.SX]) -> ca.SX:
    """The column z = ``solution``, known from now on to make ``residual``(z) zero.

    The residual has as many entries, and a regular Jacobian in z. Build on the column that comes
    back: it has nothing left that CasADi would simplify, so every copy of it looks the same.
    """
    formula = ca.cse(ca.densify(solution))
    if (size := ca.n_nodes(formula)) < LEAST_NODES:
        return formula
    for _ in range(_MOST_TIDYINGS):
        formula, before = ca.cse(formula), size
        if (size := ca.n_nodes(formula)) == before:
            break
    _known.appendleft(Solution(formula, residual))
    return formula


def known_solutions(names: frozenset[str]) -> list[Solution]:
    """Those in no other symbols than these, the latest first."""
    return [solution for solution in list(_known) if solution.names <= names]
