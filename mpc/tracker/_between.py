"""A step between the first and the last impact of a group.

The plant is then far from the arcs on both sides, however small its error. It is compared with the
arc before the group, in that arc's signals, and only in what none of the impacts can change.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from hybrid_models import Mode
from hybrid_models.core.arrays import Array
from hybrid_models.groups import Route, by_name

from ._limits import ModeLimits


class Between(NamedTuple):
    """A plant in ``mode``. ``states`` takes its x to the arc's, and ``inputs`` the arc's u to its
    own; ``other_inputs`` has the reference's values for those that the arc lacks."""

    mode: Mode
    limits: ModeLimits
    invariant: Array
    states: Array
    inputs: Array
    other_inputs: Array

    def applied(self, u: Array) -> tuple[Array, Array]:
        """The plant's input, within its own mode's bounds; and the same in the arc's signals."""
        own = self.limits.clip(self.inputs @ u + self.other_inputs)
        return own, self.inputs.T @ own + u * ~self.inputs.any(axis=0)


def betweens(route: Route | None, limits: Mapping[str, ModeLimits]) -> Sequence[Between]:
    """For each stop of the route's group."""
    if route is None or route.invariant is None:
        return ()
    first, found = route.stops[0].mode, []
    for mode, _, u in route.stops:
        states = by_name(first.state_names, mode.state_names)
        inputs = by_name(mode.input_names, first.input_names)
        other = u * ~inputs.any(axis=1)
        found.append(Between(mode, limits[mode.name], route.invariant, states, inputs, other))
    return found
