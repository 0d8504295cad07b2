"""The flow, the forces and the guards of a mode, and the reset of a jump, as expressions."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, cached_property
from typing import NamedTuple

import casadi as ca

from ...core.expressions import stack
from ...errors import ArgumentError
from ...system import GuardBlock, SearchedBlock
from ..dynamics import solve_semidefinite
from ._responses import Response, acceleration, correction, free_acceleration, impact
from .laws import (
    AT_EDGE,
    BACKWARD,
    FORWARD,
    OPEN,
    SLIDING,
    SLIPPING,
    STRAINED,
    STUCK,
    Act,
    Cause,
    Change,
    Equations,
    Law,
    Part,
    Pattern,
    Ranks,
    Status,
    as_part,
    sharing_formula,
    sliding_formula,
)

_NOTHING = 1e-200
_ROUNDED_TIP = 1e-9  # of a cone in space, so that its slope is continuous
_NEARLY_JAMMED = 1e-6  # the determinant that is 1 with no friction
_MOST_IN_A_DETERMINANT = 6


def root(square: ca.SX) -> ca.SX:
    """With a finite slope at zero."""
    return ca.sqrt(square + _NOTHING)


class SymbolicLaw(Law[ca.SX]):
    def __init__(
        self, equations: Equations, ranks: Ranks, unheld: ca.SX, directions: dict[int, ca.SX]
    ) -> None:
        super().__init__(
            equations.layout, equations.coupling, unheld, equations.friction, directions
        )
        self._jacobian, self._ranks = equations.jacobian, ranks

    def placing(self, rows: Sequence[int]) -> ca.SX:
        return ca.SX.eye(self._jacobian.size1())[:, list(rows)]

    def beside(self, blocks: Sequence[ca.SX]) -> ca.SX:
        return ca.hcat([block for block in blocks if block.size2()])

    def basis(self, part: Part, rows: list[int]) -> ca.SX | None:
        return self._ranks.span(part, rows).basis(self._jacobian[rows, :])

    def unblocked(self, part: Part, slips: ca.SX, rank: int) -> ca.SX | None:
        span = self._ranks.span_of_slips(part)
        return span.basis(slips @ self._jacobian) if span.rank == rank else None

    def solve(self, matrix: ca.SX, right: ca.SX) -> ca.SX:
        return ca.solve(ca.sparsify(matrix), right)

    def solve_symmetric(self, matrix: ca.SX, right: ca.SX) -> ca.SX:
        return solve_semidefinite(matrix, right)

    def slide(self, contacts: Sequence[int], slips: ca.SX, normals: ca.SX) -> ca.SX:
        return sliding_formula(slips, normals, stack([self.friction[i] for i in contacts]))


class Guards(NamedTuple):
    causes: list[Cause]
    block: GuardBlock


class Island(NamedTuple):
    """Some closed contacts: their forces on all rows, and the guards on those."""

    response: Response  # with the smallest forces, before any are shared out anew
    forces: ca.SX
    guards: Guards


class Formulas:
    """Each island is worked out once, for all the modes that have it."""

    def __init__(self, equations: Equations) -> None:
        self.equations, self.ranks, self._layout = equations, Ranks(equations), equations.layout
        self._speeds = [root(ca.sumsqr(slip)) for slip in equations.slips]
        directions = {i: slip / self._speeds[i] for i, slip in enumerate(equations.slips)}
        self._law = SymbolicLaw(equations, self.ranks, equations.unheld, directions)
        self._island, self._moves = cache(self._find_island), cache(self._find_moves)
        self._motion, self._edges = cache(self._find_motion), cache(self._find_edges)

    def flow(self, pattern: Pattern) -> ca.SX:
        responses = [self._island(part).response for part in self._layout.parts(pattern)]
        if len(responses) > 1:
            gain = self.equations.accelerated(sum(each.forces for each in responses))
        else:
            gain = responses[0].motion if responses else self._free
        return stack([self.equations.v, gain])

    @cached_property
    def _free(self) -> ca.SX:
        return free_acceleration(self.equations)

    def forces(self, pattern: Pattern) -> ca.SX:
        added = (self._island(part).forces for part in self._layout.parts(pattern))
        return ca.densify(sum(added, ca.SX(self.equations.rates.numel(), 1)))

    def guards(self, pattern: Pattern) -> list[Guards]:
        """All that is positive while the mode lasts."""
        moving = [self._motion(i, s) for i, s in enumerate(pattern) if s is OPEN or s in SLIPPING]
        parts = self._layout.parts(pattern)
        edges = [self._edges(i, s in STUCK) for part in parts for i, s in self._unsure(part)]
        return moving + edges + [self._island(part).guards for part in parts]

    def _unsure(self, part: Part) -> Part:
        """The contacts that the flow may fail to hold: at an edge, or where an uneven surface ends
        what made them redundant."""
        places, rows = self._layout.places, self._layout.held_rows(part)
        uneven = tuple((i, status) for i, status in part if not places[i].even)
        if uneven and self.ranks.span(part, rows).rank < len(rows):
            return uneven
        return tuple((i, status) for i, status in part if places[i].has_edges)

    def _find_motion(self, contact: int, status: Status) -> Guards:
        """The gap of an open contact, or the slip of a sliding one."""
        slip, act = self.equations.slips[contact], Act.LANDS if status is OPEN else Act.STOPS
        guard = {OPEN: self.equations.gaps[contact], FORWARD: slip, BACKWARD: -slip}.get(
            status, self._speeds[contact]
        )
        # A slip that has just begun is the tiny difference of large terms, which no interval shows.
        block = GuardBlock(self.equations.arguments, guard, may_fit=status is not OPEN)
        return Guards([Cause(contact, act)], block)

    def _find_edges(self, contact: int, stuck: bool) -> Guards:
        """Zero, give or take their margins, until the surface breaks off what the contact holds."""
        equations, place = self.equations, self._layout.places[contact]
        held = [equations.gaps[contact], equations.rates[place.normal]]
        held += [equations.slips[contact]] * (stuck and bool(place.tangents))
        block = GuardBlock(equations.arguments, stack([-ca.norm_1(each) for each in held]))
        return Guards([Cause(contact, act) for act in AT_EDGE[: len(held)]], block)

    def held(self, pattern: Pattern) -> ca.SX:
        part, equations = as_part(pattern), self.equations
        rates = [equations.rates[row] for row in self._layout.held_rows(part)]
        return stack([*(equations.gaps[i] for i, _ in part), *rates])

    def _find_island(self, part: Part) -> Island:
        law, arguments = self._law, self.equations.arguments
        response = acceleration(self.equations, law, part)
        smallest = response.forces
        forces = ca.densify(law.shared(part, smallest))
        guards = self._force_guards(part, forces)
        block = GuardBlock(arguments, stack(list(guards.values())), may_fit=True)
        strained = any(status is STRAINED for _, status in part)
        if strained and (basis := law.basis(part, self._layout.held_rows(part))) is not None:
            forces, margin = sharing_formula(law, part, smallest, basis)
            block = SearchedBlock(arguments, ca.repmat(margin, len(guards)))
        return Island(response, forces, Guards(list(guards), block))

    def _force_guards(self, part: Part, forces: ca.SX) -> dict[Cause, ca.SX]:
        law, places = self._law, self._layout.places
        guards = {}
        for i, status in part:
            normal, friction = forces[places[i].normal], forces[places[i].tangents, 0]
            guards[Cause(i, Act.LIFTS)], most = normal, self.equations.friction[i] * normal
            if status in SLIPPING:
                continue
            if places[i].has_cone and friction.is_scalar():
                guards[Cause(i, Act.SLIPS_FORWARD)] = most + friction
                guards[Cause(i, Act.SLIPS_BACKWARD)] = most - friction
            elif places[i].has_cone:
                size = root(ca.sumsqr(friction) + (_ROUNDED_TIP * most) ** 2)
                guards[Cause(i, Act.SLIPS)] = most - size
        sliding = [i for i, status in part if status in SLIPPING]
        if 0 < len(sliding) <= _MOST_IN_A_DETERMINANT:
            margin = ca.det(ca.densify(law.sliding_response(part)[1])) - _NEARLY_JAMMED
            if ca.depends_on(margin, stack([self.equations.t, self.equations.x])):
                guards[Cause(sliding[0], Act.JAMS)] = margin
        return guards

    def projection(self, pattern: Pattern) -> ca.SX:
        """The nearest state, in kinetic energy and to first order, on the closed contacts."""
        moves = (self._moves(part) for part in self._layout.parts(pattern))
        return ca.densify(sum(moves, self.equations.x))

    def _find_moves(self, part: Part) -> ca.SX:
        equations = self.equations
        normals = [self._layout.places[i].normal for i, _ in part]
        gaps = self._law.placing(normals) @ stack([equations.gaps[i] for i, _ in part])
        errors = ca.horzcat(gaps, equations.rates)
        return ca.vec(correction(equations, self._law, part, errors).motion)

    def reset(self, change: Change) -> ca.SX:
        """The impact, and then the projection onto the contacts that are closed after it."""
        equations, after = self.equations, self.projection(change.target)
        if change.impulse is None or self._undoes(change.target, change.impulse):
            return after
        struck = equations.v + equations.moved(self.impulses(change))
        return ca.cse(ca.substitute(after, equations.v, ca.densify(struck)))

    def _undoes(self, target: Pattern, impulse: Pattern) -> bool:
        """Whether all impulses are along rows that stay held. The projection alone then gives the
        same rates, as in a plastic landing without slip."""
        slips = any(status in SLIPPING for status in impulse)
        struck, held = (set(self._layout.held_rows(as_part(each))) for each in (impulse, target))
        return not slips and struck <= held

    def impulses(self, change: Change, shared: bool = False) -> ca.SX:
        """On all rows; if ``shared``, with redundant friction in proportion to μ N."""
        total = ca.SX.zeros(self.equations.rates.numel())
        for part in self._layout.parts(change.impulse or ()):
            if landing := [i for i, _ in part if change.source[i] is OPEN]:
                found = self._impulses(change, part, landing, 1.0)
                if change.lossless:
                    found = self._lossless(part, self._impulses(change, part, landing, 0.0), found)
                total += self._law.shared(part, found) if shared else found
        return total

    def _impulses(self, change: Change, part: Part, landing: Sequence[int], share: float) -> ca.SX:
        """With that ``share`` of the restitution."""
        rates = self.equations.rates[:, 0]
        for row in self._layout.held_rows(as_part(change.source)):
            rates[row] = 0  # or a plan would have to keep the sign of its rounding
        for i in landing:
            row = self._layout.places[i].normal
            rates[row] += share * self.equations.bounce[i] * ca.fmin(rates[row], 0)
        law = SymbolicLaw(self.equations, self.ranks, rates, {})
        return impact(self.equations, law, part).forces

    def _lossless(self, part: Part, plastic: ca.SX, full: ca.SX) -> ca.SX:
        """Between the two, where the work Λᵀ (ċ + W Λ / 2) = a s² + b s + c rises through zero."""
        if any(status is SLIDING for _, status in part):
            raise ArgumentError(
                "An impact that slides in space, and whose restitution is cut down so as to make "
                "no energy, has no formula. It can be simulated, but not linearised or planned."
            )
        coupling, rates, extra = self.equations.coupling, self.equations.rates, full - plastic
        a, b = ca.bilin(coupling, extra, extra) / 2, extra.T @ (rates + coupling @ plastic)
        c = plastic.T @ (rates + coupling @ plastic / 2)
        return plastic + ca.fmin((ca.sqrt(b * b - 4 * a * c) - b) / (2 * a), 1) * extra
