"""What a trajectory is made of: arcs, events, and how it came about."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from ..core.arrays import Array, Indices
from ..core.integrators import Accuracy
from ..core.polynomials import PolynomialPath
from ..system import Jump, Mode


class DenseArc(NamedTuple):
    """An arc at every time, not only at its rows."""

    path: PolynomialPath  # states, then inputs
    held: bool  # the input is constant on each piece
    function: Callable[[float], Array] | None  # the input as the user gave it, for extending
    nodes: Indices | None  # which breaks are rows; all of them if None


class Arc:
    """The motion in one ``mode`` between two events, with a row of ``x`` and ``u`` per ``t``.

    The rows are the integrator's steps or a plan's nodes, and can be far apart: use
    ``Trajectory.state`` for the times between. Arcs come from runs, plans and files.
    """

    def __init__(
        self,
        mode: Mode,
        path: PolynomialPath,
        held: bool = True,
        function: Callable[[float], Array] | None = None,
        nodes: Indices | None = None,
    ) -> None:
        self.mode = mode
        self._dense = DenseArc(path, held, function, nodes)

    def _rows(self, values: Array) -> Array:
        rows = values.view() if self._dense.nodes is None else values[self._dense.nodes]
        rows.flags.writeable = False
        return rows

    @cached_property
    def t(self) -> Array:
        """Times, shape (n,), from the arc's start to its end."""
        return self._rows(self._dense.path.times)

    @cached_property
    def x(self) -> Array:
        """States, shape (n, nx)."""
        return self._rows(self._dense.path.nodes()[:, : self.mode.nx])

    @cached_property
    def u(self) -> Array:
        """Inputs, shape (n, nu). The last row is the input just before the end."""
        return self._rows(self._dense.path.nodes()[:, self.mode.nx :])

    @property
    def duration(self) -> float:
        """Seconds from start to end."""
        return self._dense.path.end - self._dense.path.start

    def __getstate__(self) -> dict[str, object]:
        try:
            pickle.dumps(self._dense.function)
        except Exception:  # a lambda cannot travel; its values along the arc still do
            return {**self.__dict__, "_dense": self._dense._replace(function=None)}
        return self.__dict__

    def __repr__(self) -> str:
        path = self._dense.path
        return f"Arc({self.mode.name!r}, t = {path.start:.6g} to {path.end:.6g})"


def dense(arc: Arc) -> DenseArc:
    """How other modules read an arc."""
    return arc._dense  # noqa: SLF001


@dataclass(frozen=True, eq=False)
class Event:
    """One firing of a jump.

    ``u`` is the input that guard and reset saw. ``timed``: the jump was commanded, or a step of
    the input, not the motion, crossed the guard. ``accumulated``: this stands for infinitely many
    events, and leads to rest.
    """

    time: float
    jump: Jump
    x_before: Array
    x_after: Array
    u: Array = field(repr=False)
    timed: bool = field(default=False, repr=False)
    accumulated: bool = field(default=False, repr=False)


@dataclass(frozen=True)
class Bookmark:
    """Where a run left its input, so that another can resume there."""

    control: object
    grid_origin: float
    arc: int | None
    u: Array
    memory: object
    commands: tuple[tuple[float, Jump], ...] | None = None  # what is left of a list of them
    just_commanded: tuple[str, ...] = ()  # the jumps commanded at the run's last instant
    trusted: frozenset[str] = frozenset()  # the jumps whose guard's sign is past doubt


@dataclass(frozen=True)
class Provenance:
    """How a trajectory was made: what resuming, differentiating and plotting it need."""

    accuracy: Accuracy = field(default_factory=Accuracy)
    first_arc: int | None = None  # of the reference that the run followed
    input_limits: Mapping[str, tuple[Array, Array]] = field(default_factory=dict)
    restarts_clock: bool = False
    bookmark: Bookmark | None = None
    noise: Mapping[str, float] = field(default_factory=dict)  # a solver's, in each state by name
