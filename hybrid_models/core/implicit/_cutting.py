"""Find known solutions within an expression, and put unknowns in their place."""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca

from ..expressions import stack
from ._graph import Graph
from ._solutions import LEAST_NODES, Solution, known_solutions


class Cut(NamedTuple):
    """It is ``outputs`` where ``unknowns`` = ``solution``, which makes ``residual`` zero."""

    outputs: ca.SX
    unknowns: ca.SX
    solution: ca.SX
    residual: ca.SX


class _Entry(NamedTuple):
    solution: Solution
    number: int
    sign: float


def cut_at_solutions(column: ca.SX, symbols: ca.SX) -> Cut | None:
    """None if it has none. ``symbols`` has all of its symbols."""
    if ca.n_nodes(column) < LEAST_NODES // 2:
        return None
    names = frozenset(symbol.name() for symbol in symbols.elements())
    if not (candidates := known_solutions(names)):
        return None
    graph = Graph(symbols, column)
    needed, found = _searched(graph, candidates)
    solutions = dict.fromkeys(entry.solution for entry in found.values())
    written = {each: each.written_in(graph.by_name) for each in solutions}
    parts = {solution: own for solution, own in written.items() if own is not None}
    if not parts or len(parts) < len(written):
        return None
    unknowns = {node: sign * parts[own][0][k] for node, (own, k, sign) in found.items()}
    if (outputs := _rebuilt(graph, column, needed, unknowns)) is None:
        return None
    return Cut(outputs, *(stack(kind) for kind in zip(*parts.values())))


def _searched(graph: Graph, candidates: list[Solution]) -> tuple[list[int], dict[int, _Entry]]:
    """Looking into a candidate takes time, so this stops once little of the graph is left."""
    marks, owners = set(graph.prints), dict[int, _Entry]()
    needed, found = list(range(len(graph.codes))), dict[int, _Entry]()
    for solution in candidates:
        if new := (solution.entries.keys() & marks) - owners.keys():
            owners |= {mark: _Entry(solution, *solution.entries[mark]) for mark in new}
            needed, found = _outermost(graph, owners)
            if len(needed) < LEAST_NODES:
                break
    return needed, found


def _outermost(graph: Graph, owners: dict[int, _Entry]) -> tuple[list[int], dict[int, _Entry]]:
    """From the results inwards: the nodes up to the solutions, and the entries that end the way."""
    reached, needed, found = set(graph.results), [], {}
    for node in reversed(range(len(graph.codes))):
        if node not in reached:
            continue
        if (owner := owners.get(graph.prints[node])) is not None:
            found[node] = owner
        else:
            needed.append(node)
            reached.update(graph.operands[node])
    return needed[::-1], found


def _rebuilt(
    graph: Graph, column: ca.SX, needed: list[int], unknowns: dict[int, ca.SX]
) -> ca.SX | None:
    """None if a function is called on them, or with them."""
    changed = dict(unknowns)
    for node in needed:
        code, operands = graph.codes[node], graph.operands[node]
        if not any(operand in changed for operand in operands):
            continue
        if ca.OP_CALL in (code, *(graph.codes[operand] for operand in operands)):
            return None
        apply = ca.SX.unary if len(operands) == 1 else ca.SX.binary
        given = (changed[k] if k in changed else graph.expression(k) for k in operands)
        changed[node] = apply(code, *given)
    entries = ca.densify(column).elements()
    return stack([changed.get(node, entry) for node, entry in zip(graph.results, entries)])
