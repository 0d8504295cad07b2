"""One phase of the nonlinear MPC's plan, and its grid.

intervals   ├──┼─────┼────────┼──────────┤     one input each; the first is the coming hold
steps       ├──┼─────┼───┼────┼──────────┤     more than one where the flow needs it
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hybrid_models.core.arrays import Array, Indices, Mask

from ..tracker import POINTS, SHARES, Track


@dataclass
class Stretch:
    """Interval k begins ``fixed[k] + (duration − fixed[-1]) · fractions[k]`` after ``start``, so a
    change of the duration leaves the coming hold as long as it is. It has the input ``v[k]`` and
    ``splits[k]`` steps. ``z`` has the error at each point of each step."""

    track: Track
    jumps: bool  # it ends with its arc's event
    ended: bool  # it lies after the end of the design's cost
    duration: float
    fixed: Array
    fractions: Array
    splits: Indices
    z: Array
    v: Array
    start: float = 0.0  # after the present step
    slip: float = 0.0  # how much later than ``track`` says the reference's clock runs here
    imminent: bool = False  # its event is too near for the input to move it
    longest: float = np.inf  # the bound on a free duration
    spare: Mask | bool = False  # by interval: half of its steps would do

    @property
    def free(self) -> bool:
        event = self.track.event
        return self.jumps and not self.imminent and event is not None and not event.timed

    @property
    def commanded(self) -> bool:
        return self.jumps and self.track.command is not None

    @property
    def edges(self) -> Array:
        """Of the intervals, from the stretch's start."""
        return self.fixed + (self.duration - self.fixed[-1]) * self.fractions

    @property
    def owners(self) -> Indices:
        """The interval of each step."""
        return np.arange(len(self.splits)).repeat(self.splits)

    @property
    def firsts(self) -> Indices:
        """The first step of each interval."""
        return self.splits.cumsum() - self.splits

    def at_points(self, at_edges: Array) -> Array:
        """Shape (steps, points): what is linear between the intervals' edges."""
        widths = (at_edges[1:] - at_edges[:-1]) / self.splits
        if len(widths) == self.splits.sum():
            return at_edges[:-1, None] + widths[:, None] * SHARES
        owners = self.owners
        within = np.arange(len(owners)) - self.firsts[owners]
        return at_edges[owners, None] + widths[owners, None] * (within[:, None] + SHARES)

    def errors_at(self, offsets: Array) -> Array:
        """``z`` at those times from the start, along straight lines."""
        known = self.at_points(self.edges).ravel()
        at = np.interp(offsets, known, np.arange(len(known)))
        below, z = np.minimum(at.astype(np.intp), len(known) - 2), self.z.reshape(len(known), -1)
        return z[below] + (at - below)[..., None] * (z[below + 1] - z[below])

    def start_from(self, known: Stretch | None, lead: float) -> None:
        """Take the guess from a plan that began ``lead`` seconds sooner."""
        if known is None:
            self.z = np.zeros((len(self.splits), POINTS, self.track.nx))
            return
        edges = lead + self.edges
        nearest = known.edges[1:-1].searchsorted((edges[1:] + edges[:-1]) / 2)
        self.v, self.splits = (
            known.v[nearest],
            ((known.splits + known.spare) // (1 + known.spare))[nearest],
        )
        self.z = known.errors_at(self.at_points(edges))
