"""A whole problem, checked and bound: its phases, and what they share."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hybrid_models import ArgumentError, HybridSystem
from hybrid_models.core.arrays import Indices
from hybrid_models.core.expressions import Formula, readable

from ..links import Link
from ..phase import Phase, Terms, terms_of
from ._binding import BoundLink, BoundPhase
from ._endings import boundaries_of, leaving

Range = tuple[float, float]


class Statement(NamedTuple):
    """A problem as the user gave it. ``closure`` lists the states that repeat, if periodic."""

    system: HybridSystem
    phases: Sequence[Phase]
    terms: Terms
    t0: float
    closure: Sequence[int] | None
    free_parameters: Mapping[int, Range]


class Formulation:
    """``ranges`` has each phase's durations, and ``total`` those of the whole plan.

    Each distinct quantity has a number, below ``quantities``: a signal, by its name; a duration;
    the plan's time; a parameter; a link. ``numbers`` gives them for each phase's arguments.
    """

    def __init__(self, statement: Statement) -> None:
        system, phases, terms, self.t0, self.closure, self.free_parameters = statement
        self.statement, self.links = statement, _bound_links(phases, terms)
        self.phases = [
            BoundPhase(system, phases, number, terms, self.links, self.t0, boundary)
            for number, boundary in enumerate(boundaries_of(system, phases, self.closure))
        ]
        for relation in terms.constraints:
            if relation.mode is None and not any(phase.knows(relation) for phase in self.phases):
                self.phases[0].model.bind(relation.residual)  # raises, naming the stray symbol
        for phase in self.phases:
            if (following := self.following(phase)) is not None:
                _refuse_gap(phase, following)
        self.total, self.ranges = terms.duration, _ranges(self.phases, terms.duration)
        self.parameter_count = len(system.parameters)
        self._number_quantities()
        self.junctions = self._junctions()

    def following(self, phase: BoundPhase) -> BoundPhase | None:
        if phase is not self.phases[-1]:
            return self.phases[phase.number + 1]
        return None if self.closure is None else self.phases[0]

    def arcs(self) -> list[list[BoundPhase]]:
        """The phases, with those that meet in a knot together."""
        arcs: list[list[BoundPhase]] = [[]]
        for phase in self.phases:
            arcs[-1].append(phase)
            if phase.until is not None and phase is not self.phases[-1]:
                arcs.append([])
        return arcs

    def _junctions(self) -> list[int]:
        """For each phase's start and the last one's end, a number that it shares with those whose
        conditions are read together. Links can carry what contacts hold from one to another."""
        count = len(self.phases)
        numbers = [*range(count), count if self.closure is None else 0]
        for k, link in enumerate(self.links) if self.phases[0].on_contacts else ():
            linked = {
                numbers[phase.number + side]
                for phase in self.phases
                for side, rows in enumerate(phase.ends.parts[:2])
                if link.link.kind != "integral" and phase.ends.reads[rows, phase.of_links[k]].any()
            }
            numbers = [min(linked) if number in linked else number for number in numbers]
        return numbers

    def _number_quantities(self) -> None:
        shared = self.parameter_count + len(self.links)
        known: dict[object, int] = {index: index for index in range(shared)}
        self.numbers: list[Indices] = []
        for phase in self.phases:
            mode, integrals = phase.mode, [self.parameter_count + i for i in phase.integrals]
            rates = [(name, "rate") for name in mode.input_names]
            keys = [*mode.state_names, *integrals, *mode.input_names, *rates]
            keys += [(phase.number, "duration"), ("time",), *range(shared), ("σ",), ("σ",)]
            self.numbers.append(np.array([known.setdefault(key, len(known)) for key in keys]))
        self.quantities = len(known)
        self.is_state, self.is_integrated, self.is_signal = np.zeros((3, len(known)), dtype=bool)
        for phase, numbers in zip(self.phases, self.numbers):
            self.is_state[numbers[phase.of_x]] = True
            self.is_integrated[numbers[: phase.of_u.start]] = True
            self.is_signal[numbers[: phase.of_u.stop]] = True


def _bound_links(phases: Sequence[Phase], common: Terms) -> list[BoundLink]:
    """A link within one that names a phase counts as given on that phase."""
    bound: dict[tuple[str, int | None], BoundLink] = {}
    count = len(phases)

    def add(formulas: Sequence[Formula], known: Mapping[str, Link], owner: int | None) -> None:
        for name in (name for formula in formulas for name in formula.names if name in known):
            link = known[name]
            if link.phase is not None and not -count <= link.phase < count:
                raise ArgumentError(
                    f"{readable(name)} names no phase: they are numbered 0 to {count - 1}."
                )
            inner = owner if link.phase is None else link.phase % count
            add([link.formula], known, inner)
            over = range(count) if inner is None else [inner]
            over = {"integral": over, "at_start": over[:1], "at_end": over[-1:]}[link.kind]
            bound[name, owner] = BoundLink(name, link, owner, inner, over)

    for owner, terms in [(None, common), *enumerate(map(terms_of, phases))]:
        add(terms.formulas, terms.links, owner)
    return list(bound.values())


def _refuse_gap(phase: BoundPhase, following: BoundPhase) -> None:
    reached = phase.until.jump.target if phase.until else phase.mode
    if reached is not following.mode:
        ways = leaving(phase.model)
        advice = "" if phase.until else f" Give it until=; jumps that leave its mode: {ways}."
        raise ArgumentError(
            f"After {phase.name} the system is in mode {reached.name!r}, so "
            f"{following.name} cannot follow it.{advice}"
        )


def _ranges(phases: Sequence[BoundPhase], total: Range) -> list[Range]:
    """A lone free duration in a fixed total is thereby fixed."""
    ranges = [phase.duration_range for phase in phases]
    least, most = (math.fsum(side) for side in zip(*ranges))
    if least > total[1] * (1 + 1e-12) or most < total[0] * (1 - 1e-12):
        raise ArgumentError(
            f"The phases last between {least:g} and {most:g} s together, which does not fit the "
            f"problem's duration of {total[0]:g} to {total[1]:g} s."
        )
    free = [k for k, (low, high) in enumerate(ranges) if low < high]
    if len(free) == 1 and total[0] == total[1]:
        others = math.fsum(low for k, (low, _) in enumerate(ranges) if k != free[0])
        remainder = max(total[0] - others, 0.0)
        ranges[free[0]] = remainder, remainder
    return ranges
