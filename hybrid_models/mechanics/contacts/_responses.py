"""What closed contacts do to a mechanism, known as the solution of its equations.

The law gives the forces λ as formulas. With the motion a that they cause, and the multipliers y if
rows are redundant, they solve

    M a = force + Jᵀ λ,    Bᵀ (J a + drift) = 0 on the held rows,    λ = B y there

Saying so lets the derivatives be taken through these equations, which are far shorter.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import casadi as ca

from ...core.expressions import stack
from ...core.implicit import solved
from ..dynamics import solve_semidefinite
from .laws import Equations, Law, Part


class Response(NamedTuple):
    """A column for each case."""

    motion: ca.SX
    forces: ca.SX  # on all rows


def acceleration(equations: Equations, law: Law[ca.SX], part: Part) -> Response:
    """v̇ with this island alone closed, and its forces."""
    forces = ca.densify(law.forces(part))

    def misses(gain: ca.SX) -> tuple[ca.SX, ca.SX]:
        return equations.unbalanced(gain), equations.second_rates(gain)

    return _known(equations, law, part, Response(equations.accelerated(forces), forces), misses)


def free_acceleration(equations: Equations) -> ca.SX:
    return solved(equations.accelerated(ca.SX(equations.rates.numel(), 1)), equations.unbalanced)


def correction(equations: Equations, law: Law[ca.SX], part: Part, errors: ca.SX) -> Response:
    """The least change d, in kinetic energy, with J d = −``errors`` on the held rows."""
    stuck = law.holding(part, errors)
    explicit = Response(equations.moved(stuck), stuck)
    return _known(equations, law, part, explicit, _changing(equations, errors), rubs=False)


def impact(equations: Equations, law: Law[ca.SX], part: Part) -> Response:
    """The jump of v and the impulses, for a ``law`` whose ``unheld`` is the rates to be undone."""
    impulses = ca.densify(law.forces(part))
    explicit = Response(equations.moved(impulses), impulses)
    if law.unknown_slides(part):  # their directions are themselves the end of an iteration
        return explicit
    return _known(equations, law, part, explicit, _changing(equations, law.unheld))


_Misses = Callable[[ca.SX], tuple[ca.SX, ca.SX]]  # from a to M a − force and J a + drift


def _changing(equations: Equations, errors: ca.SX) -> _Misses:
    def misses(change: ca.SX) -> tuple[ca.SX, ca.SX]:
        rates = ca.jtimes(equations.rates, equations.v, change)
        return equations.momenta(change), rates + errors

    return misses


def _known(
    equations: Equations,
    law: Law[ca.SX],
    part: Part,
    explicit: Response,
    misses: _Misses,
    rubs: bool = True,
) -> Response:
    """The same values. The unknowns are a, the held rows of λ, and any y."""
    rows, basis = law.layout.held_rows(part), law.held_basis(part)
    spread = law.with_friction(part) if rubs else law.placing(rows)
    count, held = explicit.motion.size1(), explicit.forces[rows, :]
    reduced = ca.SX(0, held.size2())
    if basis is not None and basis.size2():
        reduced = solve_semidefinite(basis.T @ basis, basis.T @ held)
    unknowns = ca.densify(ca.vertcat(explicit.motion, held, reduced))
    edges = [0, count, count + len(rows), unknowns.size1()]

    def residual(z: ca.SX) -> ca.SX:
        motion, forces, multipliers = ca.vertsplit(ca.reshape(z, unknowns.shape), edges)
        unbalanced, missed = misses(motion)
        pushed = ca.jtimes(equations.rates, equations.v, ca.densify(spread @ forces), True)
        kept = [missed[rows, :]]
        if basis is not None:
            kept = [basis.T @ missed[rows, :], forces - basis @ multipliers]
        return stack([ca.vec(each) for each in (unbalanced - pushed, *kept)])

    known = ca.reshape(solved(ca.vec(unknowns), residual), unknowns.shape)
    motion, forces, _ = ca.vertsplit(known, edges)
    return Response(motion, ca.densify(spread @ forces))
