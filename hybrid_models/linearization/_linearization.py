"""The linear model with jumps about a reference, and the predictions it makes."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Array
from ..core.checks import as_count, as_vector, check_size
from ..errors import ArgumentError, LinearizationError
from ..groups import Group, JumpLinearization, groups_of
from ..prediction import InputChange, Perturbation, Prediction
from ..reference import Placed, Reference, as_reference, extended_arcs
from ..system import bound_model
from ._saltation import linearize_events
from ._switches import switch_faults, warn_if_left_out

_MOST_EVENTS = 10_000  # of a prediction, unless the reference itself has more


class Linearization:
    """ż = A z + B v along each extended arc, and z⁺ = (I + H) z⁻ + S_u v at each event.

    The sequences have an entry per event; for a periodic reference, per event of one period.
    A switch inside a flow is in neither A, B nor these, which ``A`` and ``B`` warn of;
    ``predict`` includes it. The matrices of simultaneous events multiply to the map across them
    all. If that depends on their order they have none, and ``predict`` follows the order that the
    offset implies. Made by ``linearize``.
    """

    def __init__(self, reference: Reference) -> None:
        self.reference = reference
        self._jumps = linearize_events(reference)
        for fault in switch_faults(reference, self._jumps, with_inputs=False):
            raise fault.error()

    def A(self, t: ArrayLike, arc: int | None = None) -> Array:
        """∂f/∂x on the extended ``arc``: (nx, nx), or (n, nx, nx) at many times."""
        return self._part(t, arc, states=True)

    def B(self, t: ArrayLike, arc: int | None = None) -> Array:
        """∂f/∂u on the extended ``arc``: (nx, nu), or (n, nx, nu) at many times."""
        return self._part(t, arc, states=False)

    def _part(self, t: ArrayLike, arc: int | None, states: bool) -> Array:
        arcs = extended_arcs(self.reference)

        def values(placed: Placed, times: Array) -> Array:
            arcs.warn_outside(placed, times)
            warn_if_left_out([placed.extended], *(("A", "x") if states else ("B", "u")))
            both = placed.extended.jacobians(times, placed.signals(times))
            if (bad := ~np.isfinite(both).all(axis=(1, 2))).any():
                raise LinearizationError(
                    f"The Jacobian of the flow of mode {placed.mode.name!r} is not finite at "
                    f"t = {times[bad][0]:.6g}."
                )
            nx = placed.mode.nx
            return both[:, :, :nx] if states else both[:, :, nx:]

        return arcs.gather(t, arc, values)

    @cached_property
    def saltation(self) -> Sequence[Array]:
        """S = I + H of each event; rectangular where the modes differ in size."""
        return self._by_event(lambda jump: slice(jump.nx))

    @cached_property
    def saltation_input(self) -> Sequence[Array]:
        """S_u of each event: zero unless its guard or reset reads the input."""
        return self._by_event(lambda jump: slice(jump.nx, jump.nx + jump.nu))

    def _by_event(self, columns: Callable[[JumpLinearization], slice]) -> Sequence[Array]:
        entries = [
            entry if isinstance(entry, Group) else entry[:, columns(jump)]
            for entry, jump in zip(_saltations(self.reference, self._jumps), self._jumps)
        ]
        matrices = tuple(entry for entry in entries if not isinstance(entry, Group))
        return matrices if len(matrices) == len(entries) else _Partly(entries)

    @property
    def H(self) -> _JumpGains:
        """The jump gain S − I of each event, where the modes have the same size."""
        return _JumpGains(self)

    def predict(
        self,
        z0: ArrayLike | None = None,
        v: InputChange = None,
        *,
        dp: Mapping[str, ArrayLike] | None = None,
        order: int = 1,
        events: int | None = None,
    ) -> Prediction:
        """Predict the run from ᾱ(t0) + ``z0`` under the input ``reference.input(t, arc) + v``.

        ``v`` is a constant or a function of time, or a dict of those by mode name. ``dp`` adds
        to parameters by name. The error falls as the size of the change to the power
        ``order + 1``. A periodic reference is followed through ``events`` events, by default
        one period's.
        """
        reference = self.reference
        count = (
            len(reference.trajectory.events) if events is None else as_count(events, "events", 0)
        )
        if not reference.periodic and count > len(reference.trajectory.events):
            raise ArgumentError(
                f"events is {count}, but there are {len(reference.trajectory.events)}."
            )
        most = max(_MOST_EVENTS, len(reference.trajectory.events))
        check_size(count, most, "events", "The multipliers tell what happens in the long run.")
        mode, system = reference.mode(0), reference.system
        z = np.zeros(mode.nx) if z0 is None else as_vector(z0, mode.state_names, "z0")
        zero = system.with_parameters(**dict.fromkeys(system.parameters, 0.0))
        change = bound_model(zero.with_parameters(**(dp or {}))).p
        return Prediction(
            Perturbation(reference, z, v, change, as_count(order, "order", 1, 2), count)
        )

    def __repr__(self) -> str:
        return f"Linearization about {self.reference!r}"


def _saltations(reference: Reference, jumps: Sequence[JumpLinearization]) -> list[Array | Group]:
    """For each event its matrix, or the group in which it has none."""
    found: list[Array | Group] = [jump.saltation for jump in jumps]
    for group in groups_of(reference).values():
        if group.order_matters or not group.is_like_nominal(jumps):
            parts = None if group.order_matters else group.by_event(group.saltation)
            for k in range(group.count):
                found[(group.index + k) % len(found)] = group if parts is None else parts[k]
    return found


class _Partly(Sequence[Array]):
    """A matrix for each event, but for those of a group that has none."""

    def __init__(self, entries: Sequence[Array | Group]) -> None:
        what = "they have no saltation matrix"
        self._entries = [str(e.refusal(what)) if isinstance(e, Group) else e for e in entries]

    def __len__(self) -> int:
        return len(self._entries)

    @overload
    def __getitem__(self, j: int) -> Array: ...
    @overload
    def __getitem__(self, j: slice) -> Sequence[Array]: ...
    def __getitem__(self, j: int | slice) -> Array | Sequence[Array]:
        if isinstance(j, slice):
            return tuple(self[k] for k in range(len(self))[j])
        if isinstance(entry := self._entries[j], str):
            raise LinearizationError(entry)
        return entry

    def __repr__(self) -> str:
        texts = ("<depends on the order>" if isinstance(e, str) else repr(e) for e in self._entries)
        return f"({', '.join(texts)})"


class _JumpGains:
    """Refuses only the entries that do not exist."""

    def __init__(self, linearization: Linearization) -> None:
        self._saltation = linearization.saltation
        self._events = linearization.reference.trajectory.events

    def __len__(self) -> int:
        return len(self._saltation)

    def __getitem__(self, j: int) -> Array:
        rows, columns = self._saltation[j].shape
        if rows != columns:
            raise ArgumentError(
                f"Jump {self._events[j].jump.name!r} goes from {columns} states to {rows}, so "
                f"H = S - I does not exist. Use .saltation[{j}]."
            )
        return self._saltation[j] - np.eye(rows)


def linearize(reference: Reference) -> Linearization:
    """A, B and H about ``reference``, by automatic differentiation.

    Raises ``LinearizationError`` for a grazing or accumulated event, for simultaneous ones in
    whose order the motion is not continuous, and for a motion that slides along or grazes a switch
    inside its flow.
    """
    return Linearization(as_reference(reference))
