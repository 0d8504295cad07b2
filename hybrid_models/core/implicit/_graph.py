"""An expression as numbered nodes, each with a fingerprint of how it is computed."""

from __future__ import annotations

from functools import cached_property

import casadi as ca

_NO_OPERANDS: tuple[int, ...] = ()


class Graph:
    """``operands`` and ``prints`` go by node, and ``results`` has the node of each entry.

    Nodes that do the same operations on symbols of the same names have the same fingerprint, in
    whichever expression they are. Of ``symbols`` that share a name, only the first counts as it.
    """

    def __init__(self, symbols: ca.SX, column: ca.SX) -> None:
        self._function = function = ca.Function("graph", [symbols], [ca.densify(column)])
        self._symbols = symbols
        self.codes = list(map(function.instruction_id, range(function.n_instructions())))
        self.by_name: dict[str, ca.SX] = {}
        names = []
        for number, symbol in enumerate(symbols.elements()):
            is_first = self.by_name.setdefault(symbol.name(), symbol) is symbol
            names.append(hash(symbol.name() if is_first else (symbol.name(), number)))
        self.operands: list[tuple[int, ...]] = [_NO_OPERANDS] * len(self.codes)
        self.prints, self.results = [0] * len(self.codes), [0] * column.numel()
        prints, node_in = self.prints, [0] * function.sz_w()
        for node, code in enumerate(self.codes):
            reads, writes = function.instruction_input(node), function.instruction_output(node)
            if code == ca.OP_OUTPUT:
                self.results[writes[1]] = node_in[reads[0]]
                continue
            if code == ca.OP_INPUT:
                prints[node] = names[reads[1]]
            elif code == ca.OP_CONST:
                prints[node] = hash(function.instruction_constant(node).hex())
            else:
                self.operands[node] = operands = tuple([node_in[slot] for slot in reads])
                prints[node] = _fingerprint(code, [prints[operand] for operand in operands])
            if code == ca.OP_CALL:  # of a function that is not known here, so like nothing else
                prints[node] = hash((id(self), node))
                writes = [slot for slot in writes if slot >= 0]
            for slot in writes:
                node_in[slot] = node

    def expression(self, node: int) -> ca.SX:
        if self.codes[node] == ca.OP_INPUT:
            return self._symbols[self._function.instruction_input(node)[1]]
        return self._expressions[node]

    @cached_property
    def _expressions(self) -> ca.SX:
        return self._function.instructions_sx()

    def depths(self) -> list[int]:
        """The longest chain of operations that ends in each node."""
        depths: list[int] = []
        for operands in self.operands:
            depths.append(1 + max([depths[operand] for operand in operands], default=-1))
        return depths


def _fingerprint(code: int, operands: list[int]) -> int:
    """CasADi may reorder a sum or a product, and has short forms for x + x and x · x."""
    if code in (ca.OP_TWICE, ca.OP_SQ):
        code, operands = ca.OP_ADD if code == ca.OP_TWICE else ca.OP_MUL, operands * 2
    return hash((code, *(sorted(operands) if code in (ca.OP_ADD, ca.OP_MUL) else operands)))
