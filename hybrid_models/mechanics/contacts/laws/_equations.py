"""A mechanism and all its contacts, in one set of symbols (t, x, u, p).

With a row of c for each gap and each direction of slip, and λ the contact forces:

    M v̇ = force + Jᵀ λ,    ċ = J v + …,    c̈ = J v̇ + drift = W λ + unheld,    W = J M⁻¹ Jᵀ
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import casadi as ca
import numpy as np

from ....core.expressions import Formula, column, readable, stack, symbol_names
from ....core.kernels import Native
from ....core.steps import find_switches, is_rigid, may_hide_switches
from ....errors import ArgumentError
from ....system import Drawing, formulas_of
from ...dynamics import MassFactor, Mechanism, inertial_forces, time_and_forces
from ._contact import Contact
from ._layout import Grip, Layout, Place


class Declared(NamedTuple):
    """All that was given to ``contact_system``, in a form that can be pickled."""

    x: Formula
    u: Formula
    t: Formula
    mass: Formula
    bias: Formula
    applied: Formula
    energy: Formula
    gain: Formula  # symbols for v̇
    inertial: Formula  # M v̇ + bias, which for a tree is shorter than M itself
    contacts: Sequence[Contact]
    held: tuple[str, ...]  # coordinates and rates that are zero
    parameters: Mapping[str, float]
    outputs: Mapping[str, Formula]
    units: Mapping[str, str]
    drawing: Drawing


MechanismFormulas = tuple[Formula, Formula, Formula, Formula, Formula, Formula, Formula]


def mechanism_formulas(mechanism: Mechanism) -> MechanismFormulas:
    """The fields of ``Declared`` from ``t`` to ``inertial``."""
    t, applied = time_and_forces(mechanism)
    gain = column([f"acceleration({name})" for name in symbol_names(mechanism.q, "q")])
    return (
        Formula(() if t is None else t, "t"),
        Formula(ca.vec(mechanism.mass_matrix), "The kinetic energy"),
        Formula(mechanism.bias, "An energy"),
        Formula(applied, "forces"),
        Formula(mechanism.energy, "An energy"),
        Formula(gain, "The accelerations"),
        Formula(inertial_forces(mechanism, gain), "An energy"),
    )


class Equations:
    def __init__(self, declared: Declared) -> None:
        self.declared, self.x, self.u = declared, declared.x.sx, declared.u.sx
        self.t = declared.t.sx if declared.t.size else ca.SX.sym("t")
        self.q, self.v = ca.vertsplit(self.x, self.x.numel() // 2)
        self._declare_parameters()
        self.mass = ca.sparsify(ca.reshape(self.bind(declared.mass), self.q.numel(), -1))
        applied, bias = self.bind(declared.applied), self.bind(declared.bias)
        self.force, self._load = applied - bias, ca.fabs(applied) + ca.fabs(bias)
        self.gaps = [self._position(formulas_of(each).gap) for each in declared.contacts]
        self.slips = [self._slip(each) for each in declared.contacts]
        self.friction = [self._coefficient(formulas_of(c).friction) for c in declared.contacts]
        self.bounce = [self._coefficient(formulas_of(c).restitution) for c in declared.contacts]
        places, self.rates = self._rows()
        self.jacobian = ca.sparsify(ca.jacobian(self.rates, self.v))
        self._refuse_immobile(places)
        self.drift = self._rate(self.rates)
        # With M = L D Lᵀ, L⁻¹ Jᵀ is as sparse as the tree, where M⁻¹ Jᵀ is full.
        self._factor = factor = MassFactor(self.mass)
        self._pushed, self._reach = factor.forward(self.force), factor.forward(self.jacobian.T)
        weighted = factor.divided(self._reach).T
        self.coupling = ca.triu2symm(ca.triu(weighted @ self._reach))
        self.unheld = ca.densify(weighted @ self._pushed + self.drift)
        owners = np.zeros((self.rates.numel(), len(places)))
        for i, place in enumerate(places):
            owners[[place.normal, *place.tangents], i] = 1
        coupled = owners.T @ ca.DM.ones(self.coupling.sparsity()).full() @ owners
        self.layout = Layout(places, coupled + coupled.T > 0)

    def moved(self, forces: ca.SX) -> ca.SX:
        """M⁻¹ Jᵀ λ, for each column λ."""
        return self._factor.backward(self._factor.divided(self._reach @ forces))

    def accelerated(self, forces: ca.SX) -> ca.SX:
        """v̇ under the contact forces λ."""
        return self._factor.backward(self._factor.divided(self._pushed + self._reach @ forces))

    @cached_property
    def mobility(self) -> ca.SX:
        """M⁻¹ Jᵀ."""
        return ca.sparsify(self.moved(ca.SX.eye(self.rates.numel())))

    def unbalanced(self, gain: ca.SX) -> ca.SX:
        """M v̇ − force, at v̇ = ``gain``."""
        scope = self._scope | dict(zip(self.declared.gain.names, gain.elements()))
        inertial = self.declared.inertial.bind(scope, "the contact system")
        return inertial - self.bind(self.declared.applied)

    def momenta(self, changes: ca.SX) -> ca.SX:
        """M times each column."""
        gain = self.declared.gain.sx
        return ca.jtimes(self.unbalanced(gain), gain, changes)

    def second_rates(self, gain: ca.SX) -> ca.SX:
        """c̈ at v̇ = ``gain``."""
        return ca.jtimes(self.rates, stack([self.x, self.t]), stack([self.v, gain, 1]))

    def _declare_parameters(self) -> None:
        """In the user's own symbols, where an expression has them."""
        declared = self.declared
        formulas = [declared.mass, declared.bias, declared.applied, *declared.outputs.values()]
        formulas += [each for c in declared.contacts for each in formulas_of(c) if each is not None]
        own = {symbol.name(): symbol for each in formulas for symbol in ca.symvar(each.sx)}
        self.p = stack([own.get(name, ca.SX.sym(name)) for name in declared.parameters])
        self.arguments = [self.t, self.x, self.u, self.p]
        symbols = stack([declared.t.sx, self.x, self.u, self.p]).elements()
        self._scope = dict.fromkeys(declared.held, ca.SX(0)) | {s.name(): s for s in symbols}

    def bind(self, formula: Formula) -> ca.SX:
        if strays := sorted(set(formula.names) - set(self._scope)):
            raise ArgumentError(
                f"{formula.what} uses {readable(', '.join(map(repr, strays)))}, unknown here. An "
                "input goes into u= and a constant into parameters=, both on contact_system, and "
                "the time symbol into t= on Mechanism."
            )
        return formula.bind(self._scope, "the contact system")

    def _without(self, formula: Formula, symbols: Sequence[ca.SX], allowed: str) -> ca.SX:
        bound, unwanted = self.bind(formula), {s.name() for s in stack(symbols).elements()}
        if found := sorted(unwanted & {symbol.name() for symbol in ca.symvar(bound)}):
            raise ArgumentError(f"{formula.what} uses {found[0]!r}, but may only use {allowed}.")
        return bound

    def _position(self, formula: Formula) -> ca.SX:
        return self._without(formula, [self.v, self.u], "coordinates, parameters and the time")

    def _coefficient(self, formula: Formula | None) -> ca.SX:
        signals = [self.declared.t.sx, self.x, self.u]
        return ca.SX(0) if formula is None else self._without(formula, signals, "parameters")

    def _rate(self, expression: ca.SX) -> ca.SX:
        """With v held."""
        return ca.densify(ca.jtimes(expression, stack([self.q, self.t]), stack([self.v, 1])))

    def _slip(self, contact: Contact) -> ca.SX:
        _, along, slip, _, _ = formulas_of(contact)
        if slip is None:
            return ca.SX(0, 1) if along is None else self._rate(self._position(along))
        speed = self._without(slip, [self.u], "states, parameters and the time")
        if not ca.is_linear(speed, self.v):
            raise ArgumentError(f"{slip.what} must be linear in the rates, as a velocity is.")
        return speed

    def _rows(self) -> tuple[list[Place], ca.SX]:
        places: list[Place] = []
        rates: list[ca.SX] = []
        for contact, gap, slip, friction in zip(
            self.declared.contacts, self.gaps, self.slips, self.friction
        ):
            if formulas_of(contact).friction is None:
                grip = Grip.FULL if slip.numel() else Grip.NONE
            else:
                coulomb = Grip.PLANAR if slip.numel() == 1 else Grip.SPATIAL
                grip = Grip.NONE if friction.is_zero() else coulomb
            first = len(rates)
            rates += [self._rate(gap), *slip.elements() * (grip is not Grip.NONE)]
            tangents, surface = list(range(first + 1, len(rates))), stack([gap, slip])
            shape = self._may_break(surface), is_rigid(surface)
            places.append(Place(contact.name, grip, first, tangents, *shape))
        return places, stack(rates)

    def _may_break(self, expression: ca.SX) -> bool:
        graph = ca.Function("graph", self.arguments, [expression])
        switches = find_switches(expression, stack([self.t, self.x]), self.p)
        return bool(switches) or may_hide_switches(graph, kinks=True)

    def _refuse_immobile(self, places: Sequence[Place]) -> None:
        for place in places:
            if not self.jacobian[place.normal, :].nnz():
                raise ArgumentError(
                    f"The gap of contact {place.name!r} does not change with any coordinate, so no "
                    "force can keep it open."
                )

    @property
    def summary(self) -> ca.SX:
        """A column that, with the free flow and the gaps, changes whenever the contacts do."""
        grips = [place.grip.value for place in self.layout.places]
        return stack([self.rates, ca.diag(self.coupling), *self.friction, *self.bounce, *grips])

    @cached_property
    def snapshot(self) -> Native:
        """The fields of an ``Instant``."""
        dynamics = self.mass, self.force, self._load, self.jacobian, self.rates, self.drift
        lists = self.gaps, self.friction, self.bounce
        return Native(self.arguments, [*dynamics, *map(stack, lists)])

    @cached_property
    def geometry(self) -> Native:
        """The gaps, J and the diagonal of M."""
        parts = [stack(self.gaps), ca.vec(self.jacobian.T), ca.diag(self.mass)]
        return Native([self.t, self.x, self.p], parts)
