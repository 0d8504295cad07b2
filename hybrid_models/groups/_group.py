"""A group of simultaneous impacts, and what it does to small changes.

The map for one order is the product of its impacts' saltation matrices, all at the nominal instant
(Rijnen, Chen, van de Wouw, Saccon and Nijmeijer, 2019).
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import casadi as ca
import numpy as np

from ..core.arrays import Array
from ..core.expressions import stack
from ..errors import LinearizationError
from ._instant import Instant
from ._one_jump import JumpLinearization
from ._orders import PASSED, Orders, listed
from ._stops import by_name, positions_of

_AGREE = 1e-6  # of a change by the states' sizes
_MOST_MAPS = 50  # that differ at one stop; so many are not going to agree in the end
_RANK = 1e-6  # of the largest direction


class Group:
    """The ``count`` events that end arc ``index``. Matrices have the columns (x, u, p) before it.

    ``saltation`` is the mean over the orders, taking those that branch at a stop as equally likely.
    For two impacts that is the linear map nearest to the true one. ``delay`` is likewise the mean
    derivative of the last impact's time.
    """

    def __init__(self, instant: Instant, orders: Orders) -> None:
        self.instant, self.orders = instant, orders
        self.index, self.count, self.time = instant.index, len(instant.events), instant.time
        self.stops, self.impacts = orders.stops, orders.impacts
        identity, nx = np.eye(len(orders.start)), self.stops[0].mode.nx
        # By stop: the chance to come there, and that times the mean change that does.
        chances, changes, self.delay = {0: 1.0}, {0: identity[:nx]}, np.zeros(len(identity))
        for k in orders.sequence:
            columns = orders.columns(self.stops[k].mode, changes[k], chances[k] * identity)
            for impact in self.impacts[k]:
                share, target = 1 / len(self.impacts[k]), impact.target
                chances[target] = chances.get(target, 0.0) + share * chances[k]
                changes[target] = changes.get(target, 0) + share * impact.linear.saltation @ columns
                self.delay += share * (target == PASSED) * impact.linear.time @ columns
        self.saltation: Array = changes[PASSED]

    @property
    def restarted(self) -> Array:
        """On a clock that restarts with the last impact."""
        return self.saltation + np.outer(self.instant.last.flow, self.delay)

    @cached_property
    def order_matters(self) -> bool:
        """To first order."""
        orders = self.orders
        maps = {0: [orders.start[: self.stops[0].mode.nx]]}
        for k in orders.sequence:
            for change in maps.pop(k):
                columns = orders.columns(self.stops[k].mode, change, orders.start)
                for impact in self.impacts[k]:
                    found, known = (
                        impact.linear.saltation @ columns,
                        maps.setdefault(impact.target, []),
                    )
                    names = impact.jump.jump.target.state_names
                    if not any(self._agree(found, other, names) for other in known):
                        known.append(found)
                    if len(known) > (1 if impact.target == PASSED else _MOST_MAPS):
                        return True
        return False

    def _agree(self, one: Array, other: Array, names: Sequence[str]) -> bool:
        sizes = self.instant.sizes.scales(names)[:, None]
        return bool((np.abs(one - other) <= _AGREE * np.maximum(sizes, np.abs(one))).all())

    def refusal(self, what: str) -> LinearizationError:
        """For those who need one derivative where the order matters."""
        names = dict.fromkeys(repr(each.jump.jump.name) for own in self.impacts[:2] for each in own)
        return LinearizationError(
            f"The order of the simultaneous jumps {listed(list(names)[:4])} {self.instant} "
            f"matters, so {what}. Linearization.predict follows the order that an offset implies."
        )

    def along_nominal(self, events: Sequence[JumpLinearization]) -> tuple[Array, Array]:
        """The map of the reference's own ``events``, and a row for each of their times."""
        identity = np.eye(len(self.orders.start))
        change, times = identity[: self.stops[0].mode.nx], []
        for arc in self.instant.arcs[:-1]:
            columns = self.orders.columns(arc.mode, change, identity)
            times.append(events[arc.index].time @ columns)
            change = events[arc.index].saltation @ columns
        return change, np.array(times)

    def is_like_nominal(self, events: Sequence[JumpLinearization]) -> bool:
        """Whether the maps of the reference's own ``events`` make up the group's."""
        maps = (self.along_nominal(events)[0], self.saltation)
        one, other = (each @ self.orders.start for each in maps)
        return self._agree(one, other, self.instant.last.mode.state_names)

    def by_event(self, whole: Array) -> list[Array] | None:
        """A matrix for each event, whose product is ``whole``: the first does it all, and the
        others hand that on. None if a mode on the way has too few states to do so."""
        modes, parameters = [arc.mode for arc in self.instant.arcs], len(self.instant.bound.p)
        if any(mode.nx < len(whole) for mode in modes[1:]):
            return None
        found = [np.eye(modes[1].nx, len(whole)) @ whole]
        for source, target in pairwise(modes[1:]):
            found.append(np.eye(target.nx, source.nx + source.nu + parameters))
        return found

    @cached_property
    def rules(self) -> ca.SX:
        """The group as one jump, for a prediction: a guard above a reset, in the first mode's
        symbols and the first period's coordinates. The guard is the mean time to the impacts that
        can be first, and the reset is affine with the mean ``saltation``."""
        first, last, model = self.stops[0], self.instant.last, self.stops[0].model
        waits = [each.jump.guard / -each.linear.guard_rate for each in self.impacts[0]]
        slopes = self.saltation[:, : first.mode.nx + first.mode.nu]
        change = stack([model.x, model.u]) - np.r_[first.x, first.u]
        reset = self.instant.x_after(self.count) + ca.mtimes(ca.DM(slopes), change)
        if model.time_varying or first.input_rate.any():
            reset += ca.DM(last.flow - slopes @ first.velocity[1:]) * (model.t - self.time)
        return stack([sum(waits) / len(waits), reset])

    @cached_property
    def invariant(self) -> Array:
        """The projection of an error before the group off all that any of its impacts can change.

        Those directions are the jumps of the state, and the range of D_x R − I without the
        positions: for a mechanism, M⁻¹Jᵀ (Yang and Posa, 2021). A state that a mode on the way
        lacks is one too. The projection is orthogonal in units of the states' sizes.
        """
        names = self.stops[0].mode.state_names
        sizes = self.instant.sizes.scales(names)
        known = np.all(
            [[name in stop.mode.state_names for name in names] for stop in self.stops], 0
        )
        directions = [np.eye(len(names))[:, ~known]]
        for stop, impacts in zip(self.stops, self.impacts):
            before = by_name(names, stop.mode.state_names)
            positions = before @ positions_of(stop.model) > 0
            for impact in impacts:
                after = by_name(names, impact.jump.jump.target.state_names)
                kept = known & after.any(axis=1)
                jump = kept * (after @ impact.x_after - before @ stop.x) / sizes
                slopes = after @ impact.linear.reset[:, : stop.mode.nx] @ before.T - np.eye(
                    len(names)
                )
                rates = kept & ~positions
                directions += [jump[:, None], np.outer(rates / sizes, rates * sizes) * slopes]
        basis, weights, _ = np.linalg.svd(np.hstack(directions), full_matrices=False)
        basis = basis[:, weights > _RANK * max(weights[0], 1.0)]
        projection = known * (np.eye(len(names)) - basis @ basis.T)
        return projection * sizes[:, None] / sizes
