"""A switch's function in a form that has a slope where it changes sign.

A crossing is judged by that slope, which is zero for s³, and infinite at a pole of 1 / s or tan s.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import islice

import casadi as ca

_NEVER_NEGATIVE = {ca.OP_FABS, ca.OP_SQRT, ca.OP_EXP, ca.OP_COSH, ca.OP_HYPOT}
_MOST_FACTORS = 64
_DEPTH = 4  # to which factors that were written twice are compared


def with_simple_zeros(function: ca.SX) -> ca.SX:
    """Of the same sign, with each odd power of a factor, also a negative one, made the first."""
    written = list(islice(_factors(function), _MOST_FACTORS))
    bases: list[ca.SX] = []
    powers: list[int] = []
    for base, power in written:
        k = next((k for k, each in enumerate(bases) if ca.is_equal(each, base, _DEPTH)), None)
        if k is None:
            bases.append(base)
            powers.append(power)
        else:
            powers[k] += power
    plain = all(power in (1, 2) or base.is_constant() for base, power in zip(bases, powers))
    if plain or len(written) == _MOST_FACTORS:
        return function
    return math.prod(map(_simplest, bases, powers), start=ca.SX(1))


def _simplest(base: ca.SX, power: int) -> ca.SX:
    if base.is_constant():
        return ca.sign(base) ** power
    if power % 2 and base.op() not in _NEVER_NEGATIVE:
        return base
    # One that keeps its sign still has zeros, on which a motion may rest.
    return base ** (2 - power % 2) if power > 0 else ca.SX(1)


def _factors(function: ca.SX) -> Iterator[tuple[ca.SX, int]]:
    """Bases and whole powers whose product it is."""
    waiting = [(function, 1)]
    while waiting:
        node, power = waiting.pop()
        op = node.op()
        if op in (ca.OP_MUL, ca.OP_DIV):
            waiting += [(node.dep(0), power), (node.dep(1), power if op == ca.OP_MUL else -power)]
        elif op in (ca.OP_SQ, ca.OP_INV, ca.OP_TWICE):
            waiting.append((node.dep(0), power * {ca.OP_SQ: 2, ca.OP_INV: -1, ca.OP_TWICE: 1}[op]))
        elif op == ca.OP_NEG:
            waiting += [(node.dep(0), power), (ca.SX(-1), power)]
        elif op == ca.OP_TAN:
            waiting += [(ca.sin(node.dep(0)), power), (ca.cos(node.dep(0)), -power)]
        elif op in (ca.OP_POW, ca.OP_CONSTPOW) and node.dep(1).is_integer():
            waiting.append((node.dep(0), power * int(node.dep(1))))
        else:
            yield node, power
