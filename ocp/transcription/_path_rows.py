"""The rows of a phase's path conditions: where each is imposed, and with what margin."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hybrid_models.core.arrays import Array, Indices

from ..solvers import Block, Bounds
from ._conditions import Condition, Role
from ._mesh import gauss_points, radau_points
from ._rows import Rows

CLEARANCE = 1e-8  # of a guard's size, so that rounding cannot cross it
_OUTLASTING = 1e-5  # likewise, so that a contact force holds until an event that is a little late


class PathRows(Rows):
    def _within(self, fractions: Array, but_last: bool) -> tuple[Array, Indices]:
        """Likewise, at these fractions of each interval."""
        slots, mesh = self.slots, self.slots.mesh
        kept = slice(0, mesh.intervals * len(fractions) - but_last)
        sigma = (mesh.breaks[:-1, None] + mesh.widths[:, None] * fractions).ravel()[kept]
        intervals = np.arange(mesh.intervals).repeat(len(fractions))[kept]
        return sigma, self.layout.arguments(
            slots, self.layout.states_at(slots, sigma), sigma, intervals
        )

    def _places(self, number: int) -> list[str]:
        """An inequality holds at every point. An equality holds only as often as the inputs have
        coefficients to meet it with."""
        phase, condition, held = self.phase, self.phase.path[number], not self.slots.mesh.degree
        reads = phase.path_reads[number]
        if number in self.refinement.gates:
            reads = reads | phase.path_reads[self._guard_of_gate(number)]
        varies, of_rate = reads[phase.of_x].any() or reads[-2], reads[phase.of_rates].any()
        if of_rate and held:
            return ["changes"]
        if of_rate or reads[phase.of_u].any():
            if held and (condition.equality or not varies):
                return ["starts"]
            return ["gauss"] if condition.equality else ["first", "last", "sides"]
        if not varies:
            return ["first"]
        if condition.equality:
            return ["first", "last", "edges" if held else "radau"]
        return ["first", "last"] + ["inner"] * (number not in phase.state_bounds)

    def _located(self, place: str) -> tuple[Array, Indices]:
        mesh, last = self.slots.mesh, len(self.slots.x) - 1
        edges, inner = mesh.edge_points, np.arange(1, last)
        freedoms = mesh.degree + (not self.phase.rated.any())
        if place in ("gauss", "radau"):
            points = gauss_points if place == "gauss" else radau_points
            return self._within(points(freedoms), but_last=place == "radau")
        if place == "sides":
            after, before = self._at(inner), self._at(edges[1:-1], "left")
            return np.concatenate([after[0], before[0]]), np.vstack([after[1], before[1]])
        chosen = {"first": edges[:1], "last": edges[-1:], "inner": inner, "edges": edges[1:-1]}
        chosen |= {"starts": edges[:-1], "changes": edges[: self.slots.changes]}
        return self._at(chosen[place])

    @property
    def _imposed(self) -> list[int]:
        windows, path = self.refinement.windows, self.phase.path
        asked = [i for i, c in enumerate(path) if c.role is Role.CONSTRAINT or i in windows]
        return [i for i in asked if i not in self.refinement.implied]

    def _guard_of_gate(self, number: int) -> int:
        jump = self.phase.path[number].jump
        assert jump is not None
        return self.phase.numbers(jump, Role.CLEAR)[0]

    def _condition(self, number: int) -> Condition:
        condition = self.phase.path[number]
        if (steepness := self.refinement.gates.get(number)) is None:
            return condition
        guard = self.phase.path[self._guard_of_gate(number)].residual
        return replace(condition, residual=condition.residual - steepness * guard**2)

    def blocks(self) -> Iterator[Block]:
        members: dict[str, list[int]] = {}
        for number in self._imposed:
            for place in self._places(number):
                members.setdefault(place, []).append(number)
        for place, numbers in members.items():
            sigma, indices = self._located(place)
            if len(sigma):
                rows, sizes = [self._condition(i) for i in numbers], self.sizes.path[numbers]
                key = "path", *((i, self.refinement.gates.get(i)) for i in numbers)
                block = self._block(key, rows, sizes, indices, sigma)
                if self.refinement.local_sizes.keys() & numbers:
                    least = [self.refinement.local_sizes.get(i, np.inf) for i in numbers]
                    block = replace(block, least_sizes=np.minimum(least, sizes))
                limits = np.column_stack([self._limits(i, sigma) for i in numbers])
                junction = self._junction(place == "last") if place in ("first", "last") else None
                yield replace(block, high=limits, junction=junction)

    def bound_states(self, bounds: Bounds) -> None:
        """A condition that only bounds a state needs no rows inside the phase."""
        for number in set(self._imposed) & set(self.phase.state_bounds):
            state, low, high, slope = self.phase.state_bounds[number]
            margins = -self._limits(number, self.slots.mesh.points[1:-1]) / slope
            entries, held = self.slots.x[1:-1, state][np.isfinite(margins)], np.isfinite(margins)
            bounds.low[entries] = np.maximum(bounds.low[entries], low + margins[held])
            bounds.high[entries] = np.minimum(bounds.high[entries], high - margins[held])

    def _limits(self, number: int, sigma: Array) -> Array:
        """Upper bounds on a path condition's residual."""
        phase, refinement, condition = self.phase, self.refinement, self.phase.path[number]
        of_input = phase.path_reads[number, phase.of_u.start : phase.of_duration].any()
        is_plain = number not in {*refinement.margins, *refinement.end_margins, *refinement.implied}
        if condition.role is Role.CONSTRAINT and is_plain:
            return np.zeros(len(sigma))
        margins = np.full(len(sigma), refinement.margins.get(number, 0.0))
        fade = np.minimum(1, 8 * np.minimum(sigma, 1 - sigma))
        if condition.role in (Role.CLEAR, Role.BEHIND):
            lands = condition.jump in phase.ending.zeros
            if condition.jump in phase.boundary.starting:  # it rises as slowly as this
                fade = np.minimum(fade, (8 * sigma) ** 3)
            if of_input and not lands and phase.on_contacts:  # the input can keep it to the ends
                fade = np.ones(len(sigma))
                margins[sigma == 1] += (
                    _OUTLASTING * self.sizes.path[number] * bool(phase.ending.zeros)
                )
            clearance = CLEARANCE * refinement.local_sizes.get(number, self.sizes.path[number])
            margins = margins * fade + clearance * ((sigma < 1) | (not lands) if of_input else fade)
        elif condition.role is Role.CONSTRAINT and not of_input:
            margins *= fade
        margins[sigma == 1] += refinement.end_margins.get(number, 0.0)
        imposed = refinement.imposed(number, condition, sigma)
        if condition.jump in phase.boundary.starting:  # where the last mode has left it at zero
            imposed &= sigma > 0
        return np.where(imposed, -margins, np.inf)
