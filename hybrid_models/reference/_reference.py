"""A trajectory to track."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Array
from ..core.checks import as_instance, as_positive
from ..system import HybridSystem, Mode
from ..trajectory import Trajectory, as_trajectory
from ._arc_sequence import ExtendedArcs
from ._extended_arc import Placed


class Reference:
    """A trajectory to track, with every arc extended to both sides.

    ``arc`` counts jumps since the start: around jump j, arc j is ᾱ^a and arc j + 1 is ᾱ^p. An
    input that was a function of time is continued; any other is held at the arc's end value.

    A ``periodic`` reference repeats for ever, and may advance in a cyclic coordinate. A finite
    one that ends where some input holds it still stays there.

    ``extension`` is how far each arc is extended, in seconds: by default the longer of its own
    duration and its neighbour's, where an arc of almost no length beside a commanded jump counts
    as the longest. An extension that blows up ends sooner. Beyond ``window(arc)`` the last value
    is held, with a warning.
    """

    def __init__(
        self, trajectory: Trajectory, periodic: bool = False, *, extension: float | None = None
    ) -> None:
        self.trajectory = as_trajectory(trajectory)
        self.system: HybridSystem = trajectory.system
        self.periodic = bool(periodic)
        self.extension = None if extension is None else as_positive(extension, "extension", True)
        self._extended = ExtendedArcs(trajectory, self.periodic, self.extension)
        self.period = self._extended.period

    def arc_at(self, t: float) -> int:
        """The nominal arc at ``t``: the number of jumps up to and including that time."""
        return self._extended.number_at(t)

    def mode(self, arc: int) -> Mode:
        """The mode of that arc."""
        return self._placed(arc).mode

    def span(self, arc: int) -> tuple[float, float]:
        """When the arc nominally starts and ends."""
        return self._placed(arc).span

    def window(self, arc: int) -> tuple[float, float]:
        """From when to when the extended arc is defined."""
        return self._placed(arc).window

    def state(self, t: ArrayLike, arc: int | None = None) -> Array:
        """ᾱ on the extended ``arc``, by default the nominal one. Shape (nx,), or (n, nx)."""
        return self._look_up(t, arc, states=True)

    def input(self, t: ArrayLike, arc: int | None = None) -> Array:
        """The feedforward on the extended ``arc``. Shape (nu,), or (n, nu) at many times."""
        return self._look_up(t, arc, states=False)

    def _placed(self, arc: int) -> Placed:
        return self._extended.place(self._extended.checked(arc))

    def _look_up(self, t: ArrayLike, arc: int | None, states: bool) -> Array:
        def values(placed: Placed, times: Array) -> Array:
            self._extended.warn_outside(placed, times)
            # Taking whole periods off may round a time to just before a step of the input.
            late = 2 * np.spacing(np.abs(times)) if placed.delay and not states else 0.0
            nx, signals = placed.mode.nx, placed.signals(times + late)
            return signals[:, :nx] if states else signals[:, nx:]

        return self._extended.gather(t, arc, values)

    def __repr__(self) -> str:
        start, end = self.trajectory.t_span
        names = [arc.mode.name for arc in self._extended]
        modes = ", ".join(names[:6]) + ", ..." * (len(names) > 6)
        extent = f"period {self.period:.6g}" if self.periodic else f"t = {start:.6g} to {end:.6g}"
        return f"Reference({extent}; arcs in {modes})"


def extended_arcs(reference: Reference) -> ExtendedArcs:
    """How other modules read a reference."""
    return reference._extended  # noqa: SLF001


def as_reference(value: object) -> Reference:
    return as_instance(value, Reference, "reference", "Make one with hm.Reference(trajectory).")


def stored_reference(trajectory: Trajectory, periodic: bool, extension: float | None) -> Reference:
    """One from a file, which opens even if it would no longer be taken for periodic."""
    reference = Reference(trajectory, extension=extension)
    if periodic:
        arcs = ExtendedArcs(trajectory, True, reference.extension, stored=True)
        reference.periodic, reference.period = True, arcs.period
        reference._extended = arcs  # noqa: SLF001
    return reference
