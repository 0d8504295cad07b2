"""Multiply expressions out and apply sin² + cos² = 1, which CasADi does not do.

The kinetic energy of a linkage is full of terms that cancel this way. Removing them makes the
flow, and every derivative of it, several times cheaper.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from functools import reduce
from itertools import pairwise

import casadi as ca

from ...core.kernels import plus, times

Monomial = tuple[int, ...]  # sorted numbers of atoms, the parts that are not sums or products
Polynomial = dict[Monomial, float]

_MOST_PRODUCTS = 300_000  # a spatial robot expands without end; it keeps its expressions


class _TooLarge(Exception):
    pass


def collect(matrix: ca.SX, variables: ca.SX) -> ca.SX | None:
    """The same values, with the constants of each term gathered; None if too large."""
    try:
        return _Expansion(variables).rewrite(matrix)
    except _TooLarge:
        return None


class _Expansion:
    def __init__(self, variables: ca.SX) -> None:
        self._variables = variables
        self._atoms: list[ca.SX] = []
        self._varies: list[bool] = []
        self._numbers: dict[object, int] = {}
        self._sine_of: dict[int, int] = {}  # by the number of the cosine
        self._known: dict[frozenset[tuple[Monomial, float]], ca.SX] = {}
        self._products = 0

    def rewrite(self, matrix: ca.SX) -> ca.SX:
        free = ca.vertcat(*ca.symvar(matrix))
        function = ca.Function("graph", [free], [ca.densify(matrix)], {"cse": True})
        work: dict[int, Polynomial] = {}
        result = ca.SX.zeros(*matrix.shape)
        for k in range(function.n_instructions()):
            op = function.instruction_id(k)
            reads, writes = function.instruction_input(k), function.instruction_output(k)
            if op == ca.OP_CALL:
                raise _TooLarge
            if op == ca.OP_INPUT:
                work[writes[0]] = {(self._atom(reads[1], free[reads[1]]),): 1.0}
            elif op == ca.OP_CONST:
                work[writes[0]] = {(): function.instruction_constant(k)}
            elif op == ca.OP_OUTPUT:
                result[writes[1]] = self._written(work[reads[0]])
            else:
                work[writes[0]] = self._apply(op, [work[i] for i in reads])
        return result

    def _atom(self, key: object, expression: ca.SX) -> int:
        if key not in self._numbers:
            self._numbers[key] = len(self._atoms)
            self._atoms.append(expression)
            self._varies.append(bool(ca.depends_on(expression, self._variables)))
        return self._numbers[key]

    def _apply(self, op: int, operands: list[Polynomial]) -> Polynomial:
        a, b = operands[0], operands[-1]
        if op in (ca.OP_ADD, ca.OP_SUB):
            sign = 1.0 if op == ca.OP_ADD else -1.0
            return _summed([*a.items(), *((m, sign * c) for m, c in b.items())])
        if op in (ca.OP_NEG, ca.OP_TWICE):
            return self._times(a, {(): -1.0 if op == ca.OP_NEG else 2.0})
        if op in (ca.OP_MUL, ca.OP_SQ):
            return self._times(a, b)
        if op == ca.OP_DIV and list(b) == [()]:
            return self._times(a, {(): 1 / b[()]})
        identity = tuple(frozenset(operand.items()) for operand in operands)
        written = [self._written(operand) for operand in operands]
        value = ca.SX.unary(op, *written) if len(written) == 1 else ca.SX.binary(op, *written)
        number = self._atom((op, identity), value)
        if op == ca.OP_COS:
            self._sine_of[number] = self._atom((ca.OP_SIN, identity), ca.sin(written[0]))
        return {(number,): 1.0}

    def _times(self, a: Polynomial, b: Polynomial) -> Polynomial:
        self._products += len(a) * len(b)
        if self._products > _MOST_PRODUCTS:
            raise _TooLarge
        pending = [(sorted(m + n), c * d) for m, c in a.items() for n, d in b.items()]
        done = []
        while pending:
            atoms, factor = pending.pop()
            for k, (atom, following) in enumerate(pairwise(atoms)):
                if atom == following and atom in self._sine_of:
                    others = atoms[:k] + atoms[k + 2 :]
                    pending += [
                        (others, factor),
                        (sorted(others + [self._sine_of[atom]] * 2), -factor),
                    ]
                    break
            else:
                done.append((tuple(atoms), factor))
        return _summed(done)

    def _written(self, polynomial: Polynomial) -> ca.SX:
        """Σ constant · (sum of the varying products that share that constant)."""
        constants: dict[Monomial, Polynomial] = defaultdict(dict)
        for monomial, factor in polynomial.items():
            varying = tuple(atom for atom in monomial if self._varies[atom])
            constants[varying][tuple(atom for atom in monomial if not self._varies[atom])] = factor
        groups: dict[tuple[tuple[Monomial, float], ...], Polynomial] = defaultdict(dict)
        for varying, constant in sorted(constants.items()):
            sign = 1.0 if constant[min(constant)] > 0 else -1.0
            groups[tuple(sorted((m, sign * c) for m, c in constant.items()))][varying] = sign
        terms = [times(self._nested(dict(k)), self._nested(g)) for k, g in groups.items()]
        return reduce(plus, terms) if terms else ca.SX(0)

    def _nested(self, polynomial: Polynomial) -> ca.SX:
        key = frozenset(polynomial.items())
        if key not in self._known:
            self._known[key] = self._bracketed(polynomial)
        return self._known[key]

    def _bracketed(self, polynomial: Polynomial) -> ca.SX:
        """With the commonest atom taken out of the brackets, again and again."""
        counts = Counter(atom for monomial in polynomial for atom in sorted(set(monomial)))
        if not counts or counts.most_common(1)[0][1] == 1:
            terms = []
            for monomial, factor in polynomial.items():
                factors = [self._atoms[atom] for atom in monomial]
                factors += [ca.SX(factor)] if factor != 1 or not factors else []
                terms.append(reduce(times, factors))
            return reduce(plus, terms)
        atom = counts.most_common(1)[0][0]
        inside = {
            m[: m.index(atom)] + m[m.index(atom) + 1 :]: c
            for m, c in polynomial.items()
            if atom in m
        }
        outside = {m: c for m, c in polynomial.items() if atom not in m}
        product = times(self._atoms[atom], self._nested(inside))
        return plus(product, self._nested(outside)) if outside else product


def _summed(terms: list[tuple[Monomial, float]]) -> Polynomial:
    """Like terms added up; those that cancel to within rounding are dropped."""
    totals: Polynomial = defaultdict(float)
    sizes: Polynomial = defaultdict(float)
    for monomial, factor in terms:
        totals[monomial] += factor
        sizes[monomial] += abs(factor)
    return {m: total for m, total in totals.items() if abs(total) > 1e-14 * sizes[m]}
