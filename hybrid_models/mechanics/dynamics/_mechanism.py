"""A mechanism: flows, contact forces and impact maps from Lagrange's equations."""

from __future__ import annotations

import copy
from typing import NamedTuple

import casadi as ca

from ...core.expressions import Expression, Formula, as_sx, refuse_repeats, stack, symbol_names
from ...core.implicit import solved
from ...errors import ArgumentError
from ._coordinates import in_symbols
from ._holding import Holding
from ._lagrange import mass_and_bias
from ._solving import Factor, MassFactor, refuse_empty_rows


class Impact(NamedTuple):
    """The ``state`` (q, v⁺), the ``impulse`` on the mechanism along each contact coordinate, and
    the speed with which any held coordinates are ``released``."""

    state: ca.SX
    impulse: ca.SX
    released: ca.SX


class _Dynamics(NamedTuple):
    position: ca.SX  # of the contact
    acceleration: ca.SX
    force: ca.SX


class Mechanism:
    """M(q) v̇ + bias(q, v) = forces + Jᵀλ, from kinetic and potential energy.

    ``q`` and ``v`` are symbols for the coordinates and their rates, and ``x`` is both. ``forces``
    are the generalised forces, one per coordinate. ``t`` is the time symbol, if an energy or a
    contact depends on it. A *contact* is a column of position coordinates that stay constant.
    Where those are redundant, forces and impulses are the smallest that hold them. All results are
    ``casadi.SX``.
    """

    _refuses_still_rows = True

    def __init__(
        self,
        q: Expression,
        v: Expression,
        kinetic: Expression,
        potential: Expression = 0,
        forces: Expression | None = None,
        t: Expression | None = None,
    ) -> None:
        self._declare(q, v, forces, t)
        kinetic, potential = self._own(kinetic, "kinetic", 1), self._own(potential, "potential", 1)
        if ca.depends_on(potential, self._v):
            raise ArgumentError("potential depends on v; put such terms into forces.")
        self._energy = kinetic + potential
        self._mass, self._bias = mass_and_bias(self._q, self._v, self._t, kinetic, potential)

    def _declare(
        self, q: Expression, v: Expression, forces: Expression | None, t: Expression | None
    ) -> None:
        names = symbol_names(q, "q")
        refuse_repeats(names + symbol_names(v, "v"), "q and v")
        self._q, self._v = as_sx(q, "q"), Formula(v, "v", len(names)).sx
        self._t = ca.SX.sym("unused_time") if t is None else Formula(t, "t", 1).sx
        self._timed, self._moving = t is not None, list(range(len(names)))
        self._forces = self._own(
            [0] * len(names) if forces is None else forces, "forces", len(names)
        )
        self._latest: _Dynamics | None = None  # a flow and its forces are asked for in turn

    def _inertial(self, acceleration: ca.SX) -> ca.SX:
        """M v̇ + bias, over all coordinates."""
        return self._mass @ acceleration + self._bias

    def _refuse_singular(self, coordinates: list[int]) -> None:
        refuse_empty_rows(ca.diag(self._mass)[coordinates, 0], "mass matrix")

    def _factor(self, coordinates: list[int]) -> Factor:
        self._refuse_singular(coordinates)
        return MassFactor(self._reduced(self._mass[coordinates, coordinates]))

    def _own(self, value: Expression, what: str, size: int | None = None) -> ca.SX:
        return in_symbols(Formula(value, what, size).sx, stack([self._q, self._v, self._t]))

    @property
    def _held(self) -> list[int]:
        return sorted(set(range(self._q.numel())) - set(self._moving))

    def hold(self, coordinates: Expression) -> Mechanism:
        """The mechanism with these coordinates held at zero, such as a stance foot's position.

        They leave ``q``, ``v`` and ``x``. ``reaction`` is the force that holds them, and an
        ``impact`` lets them go.
        """
        names, held = symbol_names(self._q, "q"), symbol_names(coordinates, "coordinates")
        if strays := [name for name in held if name not in names]:
            raise ArgumentError(f"{strays[0]!r} is not one of the coordinates {', '.join(names)}.")
        variant = copy.copy(self)
        variant._moving = [i for i in self._moving if names[i] not in held]  # noqa: SLF001
        variant._latest = None  # noqa: SLF001
        return variant

    def at(self, expression: Expression) -> ca.SX:
        """An expression, such as a foot's position, with the held coordinates at zero."""
        return self._reduced(self._own(expression, "expression"))

    def _reduced(self, matrix: ca.SX) -> ca.SX:
        return ca.cse(self._zeroed(matrix))

    def _zeroed(self, matrix: ca.SX) -> ca.SX:
        held = stack([self._q[self._held, 0], self._v[self._held, 0]])
        return ca.substitute(matrix, held, ca.SX.zeros(held.numel()))

    @property
    def q(self) -> ca.SX:
        """The coordinates that move."""
        return self._q[self._moving, 0]

    @property
    def v(self) -> ca.SX:
        """Their rates."""
        return self._v[self._moving, 0]

    @property
    def x(self) -> ca.SX:
        """The state (q, v)."""
        return stack([self.q, self.v])

    @property
    def mass_matrix(self) -> ca.SX:
        """M(q)."""
        return self._reduced(self._mass[self._moving, self._moving])

    @property
    def bias(self) -> ca.SX:
        """The Coriolis, centrifugal and potential forces."""
        return self._reduced(self._bias[self._moving, 0])

    @property
    def _applied(self) -> ca.SX:
        return self._reduced(self._forces[self._moving, 0])

    @property
    def energy(self) -> ca.SX:
        """Kinetic plus potential energy."""
        return self._reduced(self._energy)

    def velocity(self, point: Expression) -> ca.SX:
        """The time derivative of a position."""
        return self._reduced(self._rate(self._own(point, "point")))

    def _rate(self, expression: ca.SX) -> ca.SX:
        return ca.jtimes(expression, stack([self._q, self._t]), stack([self._v, 1]))

    def _holding(self, position: ca.SX, coordinates: list[int]) -> Holding:
        factor = self._factor(coordinates)
        jacobian = self._reduced(ca.jacobian(position, self._q))[:, coordinates]
        if self._refuses_still_rows or (position.numel() and jacobian.is_zero()):
            refuse_empty_rows(jacobian, "contact")
        return Holding(factor, jacobian)

    def _spread(self, moving: ca.SX) -> ca.SX:
        """With zeros for the held coordinates."""
        whole = ca.SX.zeros(self._q.numel())
        whole[self._moving, 0] = moving
        return whole

    def _dynamics(self, contact: Expression | None) -> _Dynamics:
        position = ca.SX(0, 1) if contact is None else self._own(contact, "contact")
        if (known := self._latest) and _same(known.position, position):
            return known
        holding, count = self._holding(position, self._moving), len(self._moving)
        rate = self._rate(position)

        def residual(z: ca.SX) -> ca.SX:
            gain, force = self._spread(z[:count, 0]), holding.forces(z[count:, 0])
            second = ca.jtimes(rate, stack([self._q, self._v, self._t]), stack([self._v, gain, 1]))
            pushed = ca.jtimes(position, self._q, force, True) if position.numel() else 0
            balance = (self._inertial(gain) - self._forces - pushed)[self._moving, 0]
            return self._reduced(stack([balance, holding.independent(second)]))

        parts = holding.solve(self._applied - self.bias, self._reduced(self._rate(rate)))
        z = solved(stack(parts), residual)
        self._latest = _Dynamics(position, z[:count, 0], holding.forces(z[count:, 0]))
        return self._latest

    def flow(self, contact: Expression | None = None) -> ca.SX:
        """(v, v̇), for a ``Mode``; with ``contact``, while that does not accelerate."""
        return stack([self.v, self._dynamics(contact).acceleration])

    def contact_force(self, contact: Expression) -> ca.SX:
        """λ, the force on the mechanism along each coordinate of ``contact``."""
        return self._dynamics(contact).force[:, 0]

    def reaction(self, contact: Expression | None = None) -> ca.SX:
        """The force on the mechanism along each held coordinate."""
        if not (held := self._held):
            raise ArgumentError("No coordinate is held. Use hold(), or contact_force().")
        position, acceleration, force = self._dynamics(contact)
        mass = self._reduced(self._mass[held, self._moving])
        jacobian = self._reduced(ca.jacobian(position, self._q))[:, held]
        unbalanced = self._reduced(self._bias[held, 0] - self._forces[held, 0])
        return ca.densify(mass @ acceleration + unbalanced - jacobian.T @ force)

    def impact(self, contact: Expression, restitution: Expression = 0) -> Impact:
        """The rigid impact after which ``contact`` moves at −``restitution`` times its rate.

        ``restitution`` is one value or one per coordinate. A gap alone is a frictionless impact;
        (position, gap) with (0, e) is one without slip; zero is plastic.
        """
        position, bounce = self._own(contact, "contact"), self._own(restitution, "restitution")
        if bounce.numel() not in (1, position.numel()):
            raise ArgumentError(f"restitution needs 1 or {position.numel()} values.")
        # M (v⁺ − v⁻) = Jᵀ Λ,    J (v⁺ − v⁻) + (1 + e) ċ⁻ = 0
        count, before = self._q.numel(), self._reduced(self._v)
        holding = self._holding(position, list(range(count)))
        approach = self._reduced((1 + bounce) * self._rate(position))

        def residual(z: ca.SX) -> ca.SX:
            change, gain = z[:count, 0] - before, ca.SX.sym("gain", count)
            pushed = ca.jtimes(position, self._q, holding.forces(z[count:, 0]), True)
            balance = ca.jtimes(self._inertial(gain), gain, change) - pushed
            missed = ca.jtimes(position, self._q, change) + approach
            return self._reduced(stack([balance, holding.independent(missed)]))

        change, multipliers = holding.solve(ca.SX.zeros(count), approach)
        z = solved(stack([before + change, multipliers]), residual)
        state = stack([self.q, z[self._moving, 0]])
        return Impact(state, holding.forces(z[count:, 0]), z[self._held, 0])

    def __repr__(self) -> str:
        return f"Mechanism(q=[{', '.join(symbol_names(self.q, 'q'))}])"


def time_and_forces(mechanism: Mechanism) -> tuple[ca.SX | None, ca.SX]:
    """What a contact system reads beside the public members, if M is regular."""
    mechanism._refuse_singular(mechanism._moving)  # noqa: SLF001
    return mechanism._t if mechanism._timed else None, mechanism._applied  # noqa: SLF001


def inertial_forces(mechanism: Mechanism, acceleration: ca.SX) -> ca.SX:
    """M v̇ + bias."""
    whole = mechanism._inertial(mechanism._spread(acceleration))  # noqa: SLF001
    return mechanism.at(whole[mechanism._moving, 0])  # noqa: SLF001


def held_names(mechanism: Mechanism) -> tuple[str, ...]:
    """The coordinates and rates that ``hold`` has taken out."""
    whole = symbol_names([mechanism._q, mechanism._v], "q and v")  # noqa: SLF001
    return tuple(name for name in whole if name not in symbol_names(mechanism.x, "x"))


def _same(first: ca.SX, second: ca.SX) -> bool:
    return first.shape == second.shape and bool(ca.is_equal(first, second))
