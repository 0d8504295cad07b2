"""Where a body is in its parent, as sparse matrices of expressions."""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca

from ...core.arrays import Array
from ._tree import Body


class Placed(NamedTuple):
    """A body in its parent: x_parent = ``offset`` + ``mount`` · ``turn`` · x."""

    parent: int
    slides: bool
    mount: ca.SX
    turn: ca.SX
    offset: ca.SX

    def up(self, vectors: ca.SX) -> ca.SX:
        return self.mount @ (self.turn @ vectors)

    def down(self, vectors: ca.SX) -> ca.SX:
        return self.turn.T @ (self.mount.T @ vectors)


def place(body: Body, position: ca.SX) -> Placed:
    mount, offset, turn = constant(body.mount.rotation), ca.SX(body.mount.offset), ca.SX.eye(3)
    if body.slides:
        offset = ca.densify(offset + mount[:, 2] * position)
    else:
        cosine, sine = ca.cos(position), ca.sin(position)
        turn = ca.diagcat(ca.blockcat(cosine, -sine, sine, cosine), 1)
    return Placed(body.mount.body, body.slides, mount, turn, offset)


def constant(values: Array) -> ca.SX:
    return ca.SX(ca.sparsify(ca.DM(values)))


def entries(column: ca.SX) -> list[ca.SX]:
    return ca.vertsplit(ca.densify(column))


def symmetric(matrix: ca.SX) -> ca.SX:
    """From the upper triangle, so that the lower one is never computed."""
    return ca.triu2symm(ca.triu(matrix))
