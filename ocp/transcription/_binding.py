"""A phase's costs, constraints and guards, bound to its mode's symbols."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np

from hybrid_models import ArgumentError, HybridSystem
from hybrid_models.core.arrays import Array, Mask
from hybrid_models.core.expressions import Formula, bind_together, column, readable, stack
from hybrid_models.core.implicit import LEAST_NODES
from hybrid_models.core.relations import Relation, simple_bound
from hybrid_models.mechanics import ContactModel
from hybrid_models.system import JumpModel, bound_model
from hybrid_models.trajectory import PHASE_DURATION, PHASE_TIME

from ..links import Link
from ..phase import Phase, Terms, rate_name, terms_of
from ._conditions import Condition, Role, ways_to_avoid
from ._endings import Boundary
from ._table import Table


@dataclass(frozen=True)
class BoundLink:
    """The link of that ``name``, as given on phase ``owner``, or with None on the problem."""

    name: str
    link: Link
    owner: int | None
    inner: int | None  # the owner of any links within it
    phases: Sequence[int]  # those that it is taken over


class BoundPhase:
    """Expressions in ``arguments`` = (x, q, u, input rates, duration, start, shared, σ, dσ).

    q has the running value of each integral that is taken over the phase, and is planned as part
    of the state. ``shared`` is the parameters, then a variable for each link. ``start`` counts
    from the plan's start. σ runs from 0 to 1 over the phase, and dσ is the length of a step.
    """

    def __init__(
        self,
        system: HybridSystem,
        phases: Sequence[Phase],
        number: int,
        common: Terms,
        links: Sequence[BoundLink],
        t0: float,
        boundary: Boundary,
    ) -> None:
        self.phase, self.number, self._links = phases[number], number, links
        self.mode = mode = system.mode(self.phase.mode)
        self.model = model = bound_model(system).mode(mode)
        self.name = f"phase {number} ({mode.name!r})"
        self.boundary, self.ending = boundary, boundary.ending
        self.until, self.timed_event = self.ending.jump, self.ending.timed
        taken = [i for i, link in enumerate(links) if number in link.phases]
        self.integrals = [i for i in taken if links[i].link.kind == "integral"]
        self.state_names = [*mode.state_names, *(readable(links[i].name) for i in self.integrals)]
        self._declare(t0)

        own, first, last = terms_of(self.phase), number == 0, number == len(phases) - 1
        self.duration_range = own.duration
        self._refuse_strays(system, common)
        integrands = [self._bind(links[i].link.formula, links[i].inner) for i in self.integrals]
        self.flow = stack([self.timed(model.flow), *integrands])
        self.reset = self.timed(boundary.reset)
        self.cost = self._bind(common.cost, None) + self._bind(own.cost, number)
        self.final_cost = self._bind(own.final_cost, number)
        if last:
            self.final_cost += self._bind(common.final_cost, None)
        self.initial = self._all_timed(boundary.initial)
        self.initial += self._conditions(own.initial, common.initial * first)
        self.initial += self._definitions(taken, "at_start")
        self.final = self._all_timed(self.ending.conditions)
        self.final += self._conditions(own.final, common.final * last)
        self.final += self._definitions(taken, "at_end")
        self._sort_constraints(
            self._conditions(own.constraints, [*filter(self.knows, common.constraints)])
        )
        self.path += self._all_timed(ways_to_avoid(model))

    @property
    def on_contacts(self) -> bool:
        return isinstance(self.model, ContactModel)

    @cached_property
    def is_large(self) -> bool:
        """Whether its flow is as long as a robot's, so that every node counts."""
        return bool(ca.n_nodes(self.flow) >= LEAST_NODES)

    def _declare(self, t0: float) -> None:
        """The arguments, where each kind stands among them, and what names stand for."""
        model, mode, count = self.model, self.mode, len(self.state_names)
        self.states = stack([model.x, ca.SX.sym("q", len(self.integrals))])
        self.rates = column([rate_name(name) for name in mode.input_names])
        self.duration, self.start, self.sigma, self.step = column(["T", "t0", "s", "ds"]).elements()
        self._link_symbols = ca.SX.sym("link", len(self._links)).elements()
        signals = [self.states, model.u, self.rates]
        shared = [model.p, *self._link_symbols]
        self.arguments = stack(
            [*signals, self.duration, self.start, *shared, self.sigma, self.step]
        )
        self.of_x, self.of_u = slice(0, mode.nx), slice(count, count + mode.nu)
        self.of_rates = slice(count + mode.nu, count + 2 * mode.nu)
        self.of_duration = self.of_rates.stop
        self.of_links = self.of_duration + 2 + model.p.numel() + np.arange(len(self._links))
        self._time = t0 + (self.start + self.sigma * self.duration)
        self._extra = {symbol.name(): symbol for symbol in self.rates.elements()}
        self._extra |= {PHASE_TIME: self.sigma * self.duration, PHASE_DURATION: self.duration}
        self.time_varying = self.boundary.reads_time

    def _refuse_strays(self, system: HybridSystem, common: Terms) -> None:
        integrands = [self._links[i] for i in self.integrals if self._links[i].owner is None]
        for formula in (common.cost, *(bound.link.formula for bound in integrands)):
            for name in set(formula.names) - set(self.model.scope):
                if any(name in other.scope for other in bound_model(system).modes.values()):
                    keyword = "cost" if formula is common.cost else "final"
                    raise ArgumentError(
                        f"{formula.what} uses {name!r}, which {self.name} does not have. Give "
                        f"each phase its own: Phase(..., {keyword}=)."
                    )

    def _sort_constraints(self, constraints: Sequence[Condition]) -> None:
        """Into bounds on the inputs and their rates, and ``path``."""
        controls = stack([self.model.u, self.rates])
        self.path: list[Condition] = []
        self.low, self.high = np.full((2, controls.numel()), [[-math.inf], [math.inf]])
        for condition in constraints:
            if not (bound := not condition.equality and simple_bound(condition.residual, controls)):
                self.path.append(condition)
                continue
            i, low, high = bound
            self.low[i], self.high[i] = max(self.low[i], low), min(self.high[i], high)
            if self.low[i] > self.high[i]:
                raise ArgumentError(
                    f"In {self.name}, {controls[i]} must be at least {self.low[i]:g} and at "
                    f"most {self.high[i]:g}, which cannot both hold."
                )

    def timed(self, expression: ca.SX) -> ca.SX:
        """With the time written as t0 + start + σ · duration."""
        return ca.substitute(expression, self.model.t, self._time)

    def _all_timed(self, conditions: Sequence[Condition]) -> list[Condition]:
        if not self.boundary.reads_time:
            return list(conditions)
        return [replace(c, residual=self.timed(c.residual)) for c in conditions]

    def _scope(self, owner: int | None) -> dict[str, ca.SX]:
        pairs = zip(self._links, self._link_symbols)
        return self._extra | {link.name: symbol for link, symbol in pairs if link.owner == owner}

    def knows(self, relation: Relation) -> bool:
        return relation.applies(self.mode.name, {*self.model.scope, *self._scope(None)})

    def _bind(self, formula: Formula, owner: int | None) -> ca.SX:
        bound = self.model.bind(formula, **self._scope(owner))
        return self._in_time(bound) if formula.names else bound

    def _in_time(self, bound: ca.SX) -> ca.SX:
        if not ca.depends_on(bound, self.model.t):
            return bound
        self.time_varying = True
        return self.timed(bound)

    def _conditions(self, own: Sequence[Relation], common: Sequence[Relation]) -> list[Condition]:
        conditions = []
        for relations, owner in ((common, None), (own, self.number)):
            if not relations:
                continue
            scope, where = self.model.scope | self._scope(owner), f"mode {self.mode.name!r}"
            column = self._in_time(bind_together([r.residual for r in relations], scope, where))
            pairs = zip(column.elements(), relations)
            conditions += [Condition(row, each.equality, each.text) for row, each in pairs]
        return conditions

    def _definitions(self, taken: Sequence[int], kind: str) -> list[Condition]:
        return [
            Condition(self._bind(link.link.formula, link.inner) - symbol, True, text, Role.LINK)
            for link, symbol in ((self._links[i], self._link_symbols[i]) for i in taken)
            if link.link.kind == kind and (text := readable(link.name))
        ]

    @cached_property
    def along(self) -> Table:
        """The flow, the running cost and the residuals of ``path``."""
        return Table(self.arguments, self.flow, self.cost, residuals(self.path))

    @cached_property
    def ends(self) -> Table:
        """The residuals of ``initial`` and of ``final``, the final cost, and a reset that reads
        the input."""
        kick = self.reset if self.until is not None and self.until.reads_input else stack([])
        parts = residuals(self.initial), residuals(self.final), self.final_cost, kick
        return Table(self.arguments, *parts)

    @cached_property
    def surveyed(self) -> Table:
        """The integrands, the running cost and the residuals of ``path``."""
        return Table(self.arguments, self.flow[self.mode.nx :, 0], self.cost, residuals(self.path))

    @cached_property
    def rate_function(self) -> ca.Function:
        """d/dσ of the states and of the cost. Unlike its expressions, it can be pickled."""
        return ca.Function(
            "rates", [self.arguments], [self.duration * stack([self.flow, self.cost])]
        )

    @cached_property
    def path_reads(self) -> Mask:
        return self.along.reads[self.along.parts[2]]

    @cached_property
    def state_bounds(self) -> dict[int, tuple[int, float, float, float]]:
        """By number, the conditions that only bound a state: which, low, high, and the slope."""
        found = {}
        for number, (condition, reads) in enumerate(zip(self.path, self.path_reads)):
            if condition.equality or reads.sum() != 1 or not reads[self.of_x].any():
                continue
            if condition.role in (Role.CONSTRAINT, Role.CLEAR) and (
                bound := simple_bound(condition.residual, self.model.x)
            ):
                slope = float(ca.jacobian(condition.residual, self.model.x[bound[0]]))
                found[number] = *bound, abs(slope)
        return found

    @property
    def input_periods(self) -> Array:
        """One turn of each input that is an angle; inf for the others."""
        return self.along.periods[self.of_u]

    @cached_property
    def catchable_inputs(self) -> list[int]:
        """Those that can rest on the wrong one of two bounds, as the flow is not linear in them."""
        bounded = np.flatnonzero(np.isfinite(self.high - self.low)[: self.mode.nu]).tolist()
        return [k for k in bounded if not ca.is_linear(self.flow, self.model.u[k])]

    @cached_property
    def rated(self) -> Mask:
        """The inputs whose rate is bounded or read."""
        bounded = (np.isfinite(self.low) | np.isfinite(self.high))[self.mode.nu :]
        return bounded | np.vstack([self.along.reads, self.ends.reads])[:, self.of_rates].any(
            axis=0
        )

    def numbers(self, jump: JumpModel, role: Role) -> list[int]:
        """The places in ``path`` of that way to keep ``jump`` from firing."""
        return [i for i, c in enumerate(self.path) if c.jump is jump and c.role is role]


def residuals(conditions: Sequence[Condition]) -> ca.SX:
    return stack([condition.residual for condition in conditions])
