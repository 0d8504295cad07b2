"""The contact forces once it is said which contacts stick and which slide; likewise the impulses.

With w = W λ + b, the held rows have w = 0, and a sliding contact has T = −μ N d. This is written
once, for numbers and for symbols, so that a mode's guards agree with the choice of that mode.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Generic, TypeVar

import casadi as ca
import numpy as np

from ....core.arrays import Array
from ._layout import BACKWARD, FORWARD, SLIDING, STUCK, Grip, Layout, Part
from ._sliding import sliding_friction

Matrix = TypeVar("Matrix", Array, ca.SX)

_FULL_GRIP = 1e3  # stands for the friction of a contact that never slips, in sharing a load
_UNLOADED = 1e-100  # so that contacts with no load at all share alike
_DEPENDENT = 1e-12  # an eigenvalue of W with a unit diagonal
_NO_ROW = 1e-26  # an entry of W's diagonal, over the largest


class Law(Generic[Matrix]):
    """``coupling`` is W and ``unheld`` is b, a column. ``directions`` has the columns d of contacts
    that slide in space; for any other of those, d is the direction of its w."""

    def __init__(
        self,
        layout: Layout,
        coupling: Matrix,
        unheld: Matrix,
        friction: Sequence[Matrix | float],
        directions: Mapping[int, Matrix],
    ) -> None:
        self.layout = layout
        self.friction: Sequence[Matrix | float] = friction
        self.coupling: Matrix = coupling
        self.unheld: Matrix = unheld
        self.directions: Mapping[int, Matrix] = directions

    def forces(self, part: Part) -> Matrix:
        """λ on all rows. See ``holding`` for where it is not unique."""
        places = self.layout.places
        unknown = self.unknown_slides(part)
        rows = [row for i in unknown for row in places[i].tangents]
        # A column for the response to b, and one for each of the unknown friction forces.
        given = self.placing(rows)
        sources = self.beside([self.unheld, self.coupling @ given])
        forces = self.holding(part, sources) + self.beside([0 * self.unheld, given])
        if known := self._known_slides(part):
            per_normal, feedback = self.sliding_response(part)
            normals = forces[[places[i].normal for i in known], :]
            forces = forces + per_normal @ self.solve(feedback, normals)
        if not unknown:
            return forces
        slips = self.coupling[rows, :] @ forces + self.beside([self.unheld, 0 * given])[rows, :]
        normals = forces[[places[i].normal for i in unknown], :]
        return forces[:, :1] + forces[:, 1:] @ self.slide(unknown, slips, normals)

    def unknown_slides(self, part: Part) -> list[int]:
        """The contacts that slide in a direction which is still to be found."""
        return [i for i, status in part if status is SLIDING and i not in self.directions]

    def _known_slides(self, part: Part) -> list[int]:
        planar = FORWARD, BACKWARD
        return [i for i, s in part if s in planar or (s is SLIDING and i in self.directions)]

    def sliding_response(self, part: Part) -> tuple[Matrix, Matrix]:
        """What each sliding contact's friction adds to λ, per unit of its normal force; and I less
        what that adds to those normal forces. Painlevé's paradox is where that is singular."""
        places, known, friction = self.layout.places, self._known_slides(part), self._rubbing(part)
        response = friction + self.holding(part, self.coupling @ friction)
        return response, np.eye(len(known)) - response[[places[i].normal for i in known], :]

    def with_friction(self, part: Part) -> Matrix:
        """From λ on the held rows to λ on all, where the directions of sliding are known."""
        held = self.placing(self.layout.held_rows(part))
        if not (normals := [self.layout.places[i].normal for i in self._known_slides(part)]):
            return held
        return held + self._rubbing(part) @ held[normals, :]

    def _rubbing(self, part: Part) -> Matrix:
        """A column of friction for each contact that slides, per unit of its normal force."""
        places, statuses, columns = self.layout.places, dict(part), []
        for i in self._known_slides(part):
            along = self.placing(places[i].tangents)
            if statuses[i] is SLIDING:
                along = along @ self.directions[i]
            columns.append((1 if statuses[i] is BACKWARD else -1) * self.friction[i] * along)
        return self.beside(columns)

    def holding(self, part: Part, unheld: Matrix) -> Matrix:
        """The λ on the held rows that cancels each column of ``unheld`` there. Where that is not
        unique, it has the least friction, and then the smallest normal forces."""
        rows = self.layout.held_rows(part)
        coupling, right = self.coupling[rows, :][:, rows], unheld[rows, :]
        if (basis := self.held_basis(part)) is None:
            return -self.placing(rows) @ self.solve_symmetric(coupling, right)
        reduced = self.solve_symmetric(basis.T @ coupling @ basis, basis.T @ right)
        return -self.placing(rows) @ (basis @ reduced)

    def held_basis(self, part: Part) -> Matrix | None:
        """Of the forces that ``holding`` chooses from; None if the held rows are independent."""
        basis = self.basis(part, self.layout.held_rows(part))
        return None if basis is None else self._sparing_friction(part, basis)

    def _sparing_friction(self, part: Part, basis: Matrix) -> Matrix:
        """Another basis of the held rows' forces, if friction and normal forces can stand in for
        each other, as at the foot of a wall. It has only the friction that the normals leave."""
        rows = self.layout.held_rows(part)
        normals, slips = rows[: len(part)], rows[len(part) :]
        if not slips:
            return basis
        pressing, rubbing = (self.basis(part, each) for each in (normals, slips))
        pressing = self.placing(normals) if pressing is None else self.placing(normals) @ pressing
        count = basis.shape[1] - pressing.shape[1]
        if count == (len(slips) if rubbing is None else rubbing.shape[1]):
            return basis
        if not count:
            return pressing[rows, :]
        across = self.coupling[slips, :] @ pressing
        taken = self.solve_symmetric(pressing.T @ self.coupling @ pressing, across.T).T @ pressing.T
        if (left := self.unblocked(part, self.placing(slips).T - taken, count)) is None:
            return basis
        return self.beside([pressing, self.placing(slips) @ left])[rows, :]

    def shared(self, part: Part, forces: Matrix) -> Matrix:
        """With redundant friction shared in proportion to μ N, so that a flat foot's corners reach
        their cones together."""
        places, rows = self.layout.places, self.layout.stuck_rows(part)
        stuck = [i for i, status in part if status in STUCK and places[i].tangents]
        if len(stuck) < 2 or not any(places[i].has_cone for i in stuck):
            return forces
        if (basis := self.basis(part, rows)) is None or not basis.shape[1]:
            return forces
        weights = []
        for i in stuck:
            friction = _FULL_GRIP if places[i].grip is Grip.FULL else self.friction[i]
            weights += [friction * forces[places[i].normal, 0] + _UNLOADED] * len(
                places[i].tangents
            )
        weighted = self.beside([weight * basis[[k], :].T for k, weight in enumerate(weights)])
        even = forces[rows, :]
        spread = weighted.T @ self.solve_symmetric(weighted @ basis, basis.T @ even)
        others = [row for row in range(forces.shape[0]) if row not in rows]
        return self.placing(others) @ forces[others, :] + self.placing(rows) @ spread

    def placing(self, rows: Sequence[int]) -> Matrix:
        """Those columns of the identity."""
        raise NotImplementedError

    def beside(self, blocks: Sequence[Matrix]) -> Matrix:
        raise NotImplementedError

    def basis(self, part: Part, rows: list[int]) -> Matrix | None:
        """Of the range of those rows of J; None if they are independent."""
        raise NotImplementedError

    def unblocked(self, part: Part, slips: Matrix, rank: int) -> Matrix | None:
        """A basis of the range of ``slips`` J, the slips that the closed gaps allow; None if that
        does not have this ``rank``."""
        raise NotImplementedError

    def solve(self, matrix: Matrix, right: Matrix) -> Matrix:
        raise NotImplementedError

    def solve_symmetric(self, matrix: Matrix, right: Matrix) -> Matrix:
        raise NotImplementedError

    def slide(self, contacts: Sequence[int], slips: Matrix, normals: Matrix) -> Matrix:
        """The column T of ``_sliding``."""
        raise NotImplementedError


class NumericLaw(Law[Array]):
    def __init__(
        self,
        layout: Layout,
        coupling: Array,
        unheld: Array,
        friction: Array,
        directions: Mapping[int, Array],
    ) -> None:
        super().__init__(layout, coupling, unheld[:, None], friction.tolist(), directions)
        self._identity = np.eye(len(unheld))
        self._bases: dict[tuple[int, ...], Array | None] = {}
        self.room: dict[int, float] = {}  # in the cones that the last ``slide`` did not reach

    def placing(self, rows: Sequence[int]) -> Array:
        return self._identity[:, list(rows)]

    def beside(self, blocks: Sequence[Array]) -> Array:
        return np.concatenate(blocks, axis=1)

    def basis(self, part: Part, rows: list[int]) -> Array | None:
        if (key := tuple(rows)) not in self._bases:
            block, whole = self.coupling[rows][:, rows], self.layout.held_rows(part)
            lengths = np.sqrt(np.abs(block.diagonal()))
            lengths[lengths**2 <= _NO_ROW * self.coupling.diagonal()[whole].max()] = np.inf
            values, vectors = np.linalg.eigh(block / lengths / lengths[:, None])
            spanning = np.nan_to_num(lengths, posinf=0)[:, None] * vectors[:, values > _DEPENDENT]
            self._bases[key] = None if values[0] > _DEPENDENT else spanning
        return self._bases[key]

    def unblocked(self, part: Part, slips: Array, rank: int) -> Array:
        return np.linalg.eigh(slips @ self.coupling @ slips.T)[1][:, -rank:].astype(float)

    def solve(self, matrix: Array, right: Array) -> Array:
        return np.linalg.solve(matrix, right).astype(float, copy=False)

    def solve_symmetric(self, matrix: Array, right: Array) -> Array:
        try:
            return self.solve(matrix, right)
        except np.linalg.LinAlgError:
            return np.linalg.pinv(matrix) @ right

    def slide(self, contacts: Sequence[int], slips: Array, normals: Array) -> Array:
        force, room = sliding_friction(slips, normals, np.array(self.friction)[list(contacts)])
        self.room = dict(zip(contacts, room.tolist()))
        return force[:, None]
