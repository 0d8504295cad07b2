"""A whole motion, and what can be asked of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Array
from ..core.checks import MOST_NUMBERS, as_choice, as_instance, as_times, check_size
from ..core.expressions import Expression
from ..core.polynomials import BREAK_TOLERANCE
from ..errors import ArgumentError
from ..system import HybridSystem
from ._joining import Motion, joined, relisted
from ._parts import Arc, Event, Provenance, dense
from ._sampling import Reader, evaluator, gather_by_arc


class Packed(Protocol):
    """A run as it was recorded. Its arcs and events take longer to make than a compiled run."""

    @property
    def arcs(self) -> tuple[Arc, ...]: ...

    @property
    def events(self) -> tuple[Event, ...]: ...

    def x_final(self) -> Array: ...


class Trajectory:
    """The ``arcs`` and ``events`` of a motion of ``system``, with one arc more than events.

    Right-continuous: at an event's time you get the value after it, unless ``side="left"``.
    Trajectories come from ``simulate``, plans, orbits and files.
    """

    _packed: Packed  # in place of the arcs and the events, until they are asked for

    def __init__(
        self,
        system: HybridSystem,
        arcs: Sequence[Arc],
        events: Sequence[Event],
        provenance: Provenance | None = None,
    ) -> None:
        self.system = system
        self.arcs = tuple(arcs)
        self.events = tuple(events)
        self._provenance = provenance or Provenance()

    @cached_property
    def arcs(self) -> tuple[Arc, ...]:
        """The smooth parts, in order."""
        return self._packed.arcs

    @cached_property
    def events(self) -> tuple[Event, ...]:
        """Event k lies between arcs k and k + 1."""
        return self._packed.events

    @property
    def t_span(self) -> tuple[float, float]:
        """The first and the last time."""
        return dense(self.arcs[0]).path.start, dense(self.arcs[-1]).path.end

    @property
    def x_final(self) -> Array:
        """The state at the last time, after any jump there."""
        return self.arcs[-1].x[-1].copy() if "arcs" in vars(self) else self._packed.x_final()

    @cached_property
    def event_times(self) -> Array:
        """The time of each event."""
        return np.array([event.time for event in self.events])

    def state(self, t: ArrayLike, side: str = "right") -> Array:
        """Shape (nx,) at one time, (n, nx) at many."""
        return self._gather(t, side, lambda arc, _, values: values[:, : arc.mode.nx])

    def input(self, t: ArrayLike, side: str = "right") -> Array:
        """Shape (nu,) at one time, (n, nu) at many."""
        return self._gather(t, side, lambda arc, _, values: values[:, arc.mode.nx :])

    def sample(self, expression: Expression | str, t: ArrayLike, side: str = "right") -> Array:
        """An expression of size m, or the signal of that name: (m,) at one time, (n, m) at many."""
        return self._gather(t, side, evaluator(self.system, expression))

    def _gather(self, t: ArrayLike, side: str, read: Reader) -> Array:
        asked = as_times(t)
        times = np.atleast_1d(asked)
        columns = max(mode.nx + mode.nu for mode in self.system.modes)
        what = f"The number of values at {times.size:,} times"
        check_size(times.size * columns, MOST_NUMBERS, what, "Ask for fewer times at once.")
        start, end = self.t_span
        slack = 1e3 * BREAK_TOLERANCE * max(1.0, end - start)
        if (outside := times[(times < start - slack) | (times > end + slack)]).size:
            raise ArgumentError(
                f"t = {outside[0]:.9g} is outside this trajectory ({start:.9g} to {end:.9g}). "
                "A Reference extends arcs and repeats a period."
            )
        as_choice(side, ("right", "left"), "side")
        numbers = np.searchsorted(self.event_times, times, "left" if side == "left" else "right")

        def values(number: int, times: Array) -> Array:
            arc = self.arcs[number]
            path = dense(arc).path
            return read(arc, times, path.sample(times, path.index(times, side)))

        result = gather_by_arc(times, numbers, values)
        return result if asked.ndim else result[0]

    def then(self, later: Trajectory) -> Trajectory:
        """This motion followed by one that starts where it ends, such as a resumed run.

        A difference between the two states is a push. Derivatives keep it at its time, or with the
        event that this motion ends on.
        """
        as_instance(later, Trajectory, "later")
        last, first = self.arcs[-1], later.arcs[0]
        if later.t_span[0] != self.t_span[1] or first.mode.name != last.mode.name:
            raise ArgumentError(
                f"The later trajectory must start at t = {self.t_span[1]!r} in mode "
                f"{last.mode.name!r}, not at {later.t_span[0]!r} in {first.mode.name!r}."
            )
        if later.system.parameters != self.system.parameters:
            raise ArgumentError("The two trajectories have different parameter values.")
        arcs, events, origin = relisted(
            Motion(later.arcs, later.events, provenance_of(later)), self.system
        )
        arcs = [*self.arcs[:-1], joined(last, arcs[0], bool(events)), *arcs[1:]]
        noise = {**self._provenance.noise, **origin.noise}
        origin = replace(origin, first_arc=self._provenance.first_arc, noise=noise)
        return Trajectory(self.system, arcs, [*self.events, *events], origin)

    def __getstate__(self) -> dict[str, object]:
        provenance = replace(self._provenance, bookmark=None)
        state = {**vars(self), "arcs": self.arcs, "events": self.events, "_provenance": provenance}
        state.pop("_packed", None)
        return state

    def __repr__(self) -> str:
        start, end = self.t_span
        shown = [f"{event.jump.name} at {event.time:.6g}" for event in self.events[:3]]
        listing = f" ({', '.join(shown)}{', ...' * (len(self.events) > 3)})" if shown else ""
        last = self.arcs[-1].mode
        final = ", ".join(f"{n} = {v:.4g}" for n, v in zip(last.state_names, self.x_final))
        return (
            f"Trajectory from t = {start:.6g} to {end:.6g} with {len(self.events)} "
            f"event{'s' * (len(self.events) != 1)}{listing}\n  ends in {last.name!r} at {final}"
        )


def packed_trajectory(system: HybridSystem, packed: Packed, provenance: Provenance) -> Trajectory:
    trajectory = object.__new__(Trajectory)
    vars(trajectory).update(system=system, _packed=packed, _provenance=provenance)
    return trajectory


def provenance_of(trajectory: Trajectory) -> Provenance:
    return trajectory._provenance  # noqa: SLF001


def as_trajectory(value: object) -> Trajectory:
    return as_instance(value, Trajectory, "trajectory", "Plans and orbits have a .trajectory.")
