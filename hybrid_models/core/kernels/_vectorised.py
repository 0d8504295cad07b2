"""A CasADi function run one instruction at a time over many points, by NumPy.

CasADi's interpreter pays for a mispredicted branch at every instruction of every point. Here that
cost is shared by all points, which is what makes planning fast without a compiler.
"""

from __future__ import annotations

from collections.abc import Callable

import casadi as ca
import numpy as np

from ..arrays import Array
from ._listing import Listing

Instruction = Callable[[Array, Array, Array], object]  # two operands, and where the result goes


def _unary(ufunc: np.ufunc) -> Instruction:
    return lambda a, _, out: ufunc(a, out)


def _copy(a: Array, _: Array, out: Array) -> None:
    out[:] = a


_OPERATIONS: dict[int, Instruction] = {
    **dict.fromkeys([ca.OP_INPUT, ca.OP_OUTPUT, ca.OP_CONST], _copy),
    **dict.fromkeys([ca.OP_ADD, ca.OP_TWICE], np.add),  # a unary operand is passed twice
    **dict.fromkeys([ca.OP_MUL, ca.OP_SQ], np.multiply),
    **dict.fromkeys([ca.OP_POW, ca.OP_CONSTPOW], np.power),
    ca.OP_SUB: np.subtract,
    ca.OP_DIV: np.divide,
    ca.OP_ATAN2: np.arctan2,
    ca.OP_NEG: _unary(np.negative),
    ca.OP_INV: _unary(np.reciprocal),
    ca.OP_SQRT: _unary(np.sqrt),
    ca.OP_SIN: _unary(np.sin),
    ca.OP_COS: _unary(np.cos),
    ca.OP_TAN: _unary(np.tan),
    ca.OP_TANH: _unary(np.tanh),
    ca.OP_EXP: _unary(np.exp),
    ca.OP_LOG: _unary(np.log),
}


def has_twins(listing: Listing) -> bool:
    """Whether NumPy has one for each of its instructions."""
    return set(listing.codes) <= set(_OPERATIONS)


class VectorKernel:
    """Like a ``Kernel`` of the function mapped over ``count`` points."""

    def __init__(self, listing: Listing, count: int) -> None:
        arrays = [np.zeros((count, size)) for size in listing.sizes]
        self.inputs, self.outputs = arrays[: listing.inputs], arrays[listing.inputs :]
        places = [*np.zeros((listing.work, count)), *(c for array in arrays for c in array.T)]
        places += listing.constants
        operands = [places[number] for number in listing.operands]
        operations = [_OPERATIONS[code] for code in listing.codes]
        self._steps = operations, operands[::3], operands[1::3], operands[2::3]

    def run(self) -> None:
        with np.errstate(all="ignore"):
            for operation, a, b, out in zip(*self._steps):
                operation(a, b, out)
