"""A mechanism: flows, contact forces and impact maps from Lagrange's equations."""

from __future__ import annotations

import copy
from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ...core.checks import as_array
from ...core.expressions import Expression, Formula, as_sx, refuse_repeats, stack, symbol_names
from ...errors import ArgumentError
from ._redundancy import sampled_span
from ._solving import refuse_zero_diagonal, solve_mass, solve_semidefinite
from ._trigonometry import collect


def velocity(point: Expression, q: Expression, v: Expression, t: Expression | None = None) -> ca.SX:
    """The time derivative of ``point``(q, t) when q̇ = v."""
    position, coordinates = as_sx(point, "point"), as_sx(q, "q")
    rates = Formula(v, "v", len(symbol_names(q, "q"))).sx
    if t is not None:
        coordinates, rates = stack([coordinates, as_sx(t, "t")]), stack([rates, 1])
    return ca.jtimes(_shared(position, coordinates), coordinates, rates)


def relabel(state: Expression, order: ArrayLike) -> ca.SX:
    """The state (q, v) with the legs' roles exchanged.

    ``order`` lists the old index of each new coordinate, or is the matrix of q⁺ = order · q⁻.
    An index may repeat, as where a straight leg becomes both thigh and shank.
    """
    column, given = as_sx(state, "state"), as_array(order, "order")
    n = column.numel() // 2
    if given.ndim == 1 and np.isin(given, range(n)).all():
        given = np.eye(n)[given.astype(int)]
    if given.shape != (n, n) or column.numel() != 2 * n:
        raise ArgumentError(f"order must list {n} indices from 0 to {n - 1}, or be {n} by {n}.")
    matrix = ca.sparsify(ca.DM(given))
    return stack([ca.mtimes(matrix, column[:n]), ca.mtimes(matrix, column[n:])])


class Impact(NamedTuple):
    """The ``state`` (q, v⁺), the ``impulse`` on the mechanism along each contact coordinate, and
    the speed with which any held coordinates are ``released``."""

    state: ca.SX
    impulse: ca.SX
    released: ca.SX


class Mechanism:
    """M(q) v̇ + bias(q, v) = forces + Jᵀλ, from kinetic and potential energy.

    ``q`` and ``v`` are symbols for the coordinates and their rates, and ``x`` is both. ``forces``
    are the generalised forces, one per coordinate. ``t`` is the time symbol, if an energy or a
    contact depends on it. A *contact* is a column of position coordinates that stay constant.
    Where those are redundant, forces and impulses are the smallest that hold them. All results are
    ``casadi.SX``.
    """

    def __init__(
        self,
        q: Expression,
        v: Expression,
        kinetic: Expression,
        potential: Expression = 0,
        forces: Expression | None = None,
        t: Expression | None = None,
    ) -> None:
        names = symbol_names(q, "q")
        refuse_repeats(names + symbol_names(v, "v"), "q and v")
        self._q, self._v = as_sx(q, "q"), Formula(v, "v", len(names)).sx
        self._t = ca.SX.sym("unused_time") if t is None else Formula(t, "t", 1).sx
        self._timed, self._moving = t is not None, list(range(len(names)))
        kinetic, potential = self._own(kinetic, "kinetic", 1), self._own(potential, "potential", 1)
        self._forces = self._own(
            [0] * len(names) if forces is None else forces, "forces", len(names)
        )
        if ca.depends_on(potential, self._v):
            raise ArgumentError("potential depends on v; put such terms into forces.")
        self._energy = kinetic + potential
        self._mass, self._bias = _lagrange(self._q, self._v, self._t, kinetic, potential)

    def _own(self, value: Expression, what: str, size: int | None = None) -> ca.SX:
        return _shared(Formula(value, what, size).sx, stack([self._q, self._v, self._t]))

    @property
    def _held(self) -> list[int]:
        return [i for i in range(self._q.numel()) if i not in self._moving]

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
        return variant

    def at(self, expression: Expression) -> ca.SX:
        """An expression, such as a foot's position, with the held coordinates at zero."""
        return self._reduced(self._own(expression, "expression"))

    def _reduced(self, matrix: ca.SX) -> ca.SX:
        held = stack([self._q[self._held, 0], self._v[self._held, 0]])
        return ca.cse(ca.substitute(matrix, held, ca.SX.zeros(held.numel())))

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

    def _dynamics(self, contact: Expression | None) -> tuple[ca.SX, ca.SX, ca.SX]:
        """v̇, λ, and the contact's Jacobian J over all coordinates.

        a = M⁻¹ (forces − bias),    λ = −(J M⁻¹ Jᵀ)⁻¹ (J a + J̇ v),    v̇ = a + M⁻¹ Jᵀ λ
        """
        mass = self.mass_matrix
        free = solve_mass(mass, self._applied - self.bias)
        if contact is None:
            return free, ca.SX(0, 1), ca.SX(0, self._q.numel())
        position = self._own(contact, "contact")
        whole = self._reduced(ca.jacobian(position, self._q))
        jacobian, drift = whole[:, self._moving], self._reduced(self._rate(self._rate(position)))
        mobility, force = _holding(mass, jacobian, jacobian @ free + drift)
        return free + mobility @ force, force, whole

    def flow(self, contact: Expression | None = None) -> ca.SX:
        """(v, v̇), for a ``Mode``; with ``contact``, while that does not accelerate."""
        return ca.cse(stack([self.v, self._dynamics(contact)[0]]))

    def contact_force(self, contact: Expression) -> ca.SX:
        """λ, the force on the mechanism along each coordinate of ``contact``."""
        return ca.cse(self._dynamics(contact)[1])

    def reaction(self, contact: Expression | None = None) -> ca.SX:
        """The force on the mechanism along each held coordinate."""
        if not (held := self._held):
            raise ArgumentError("No coordinate is held. Use hold(), or contact_force().")
        acceleration, force, jacobian = self._dynamics(contact)
        inertial = self._mass[held, self._moving] @ acceleration + self._bias[held, 0]
        return self._reduced(inertial - self._forces[held, 0] - jacobian[:, held].T @ force)

    def impact(self, contact: Expression, restitution: Expression = 0) -> Impact:
        """The rigid impact after which ``contact`` moves at −``restitution`` times its rate.

        ``restitution`` is one value or one per coordinate. A gap alone is a frictionless impact;
        (position, gap) with (0, e) is one without slip; zero is plastic.
        """
        position, bounce = self._own(contact, "contact"), self._own(restitution, "restitution")
        if bounce.numel() not in (1, position.numel()):
            raise ArgumentError(f"restitution needs 1 or {position.numel()} values.")
        # Λ = −(J M⁻¹ Jᵀ)⁻¹ (1 + e) ċ⁻,    v⁺ = v⁻ + M⁻¹ Jᵀ Λ
        jacobian = self._reduced(ca.jacobian(position, self._q))
        approach = self._reduced(self._rate(position))
        mobility, impulse = _holding(self._reduced(self._mass), jacobian, (1 + bounce) * approach)
        after = ca.cse(self._reduced(self._v) + mobility @ impulse)
        return Impact(
            stack([self.q, after[self._moving, 0]]), ca.cse(impulse), after[self._held, 0]
        )

    def __repr__(self) -> str:
        return f"Mechanism(q=[{', '.join(symbol_names(self.q, 'q'))}])"


def time_and_forces(mechanism: Mechanism) -> tuple[ca.SX | None, ca.SX]:
    """What a contact system reads beside the public members."""
    return mechanism._t if mechanism._timed else None, mechanism._applied  # noqa: SLF001


def held_names(mechanism: Mechanism) -> tuple[str, ...]:
    """The coordinates and rates that ``hold`` has taken out."""
    whole = symbol_names([mechanism._q, mechanism._v], "q and v")  # noqa: SLF001
    return tuple(name for name in whole if name not in symbol_names(mechanism.x, "x"))


def _shared(expression: ca.SX, symbols: ca.SX) -> ca.SX:
    """With each symbol replaced by the one of ``symbols`` that has its name."""
    known = {symbol.name(): symbol for symbol in symbols.elements()}
    free = ca.symvar(expression)
    return ca.substitute(expression, stack(free), stack([known.get(s.name(), s) for s in free]))


def _lagrange(
    q: ca.SX, v: ca.SX, t: ca.SX, kinetic: ca.SX, potential: ca.SX
) -> tuple[ca.SX, ca.SX]:
    """M and the bias, from the Lagrangian as written or multiplied out, whichever is leaner.

    With the momentum π = ∂L/∂v:    M = ∂π/∂v,    bias = ∂π/∂q v + ∂π/∂t − ∂L/∂q
    """

    def terms(lagrangian: ca.SX) -> list[ca.SX]:
        momentum = ca.gradient(lagrangian, v)
        change = ca.jtimes(momentum, stack([q, t]), stack([v, 1]))
        return [ca.jacobian(momentum, v), change - ca.gradient(lagrangian, q)]

    moving = stack([q, v, t])
    candidates = [ca.cse(terms(kinetic - potential))]
    if (lagrangian := collect(kinetic - potential, moving)) is not None:
        collected = [collect(term, moving) for term in terms(lagrangian)]
        if all(term is not None for term in collected):
            candidates.append(ca.cse(collected))
    mass, bias = min(candidates, key=lambda pair: ca.n_nodes(ca.horzcat(*pair)))
    return ca.densify(mass), ca.densify(bias)


def _holding(mass: ca.SX, jacobian: ca.SX, unheld: ca.SX) -> tuple[ca.SX, ca.SX]:
    """M⁻¹ Jᵀ, and the λ with J M⁻¹ Jᵀ λ = −``unheld``."""
    mobility = solve_mass(mass, jacobian.T)
    coupling = jacobian @ mobility
    refuse_zero_diagonal(coupling, "contact")
    if (basis := sampled_span(jacobian, mass).basis(jacobian)) is None:
        return mobility, -solve_semidefinite(coupling, unheld)
    if not basis.size2():
        return mobility, ca.SX.zeros(unheld.numel())
    return mobility, ca.densify(
        -basis @ solve_semidefinite(basis.T @ coupling @ basis, basis.T @ unheld)
    )
