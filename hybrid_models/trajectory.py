"""A motion of a hybrid system: smooth arcs and the events between them."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from .core.arrays import Array, Indices
from .core.checks import as_choice, as_instance, as_times
from .core.expressions import Expression, Formula
from .core.integrators import Accuracy
from .core.kernels import Native
from .core.opaque import refuse_failures
from .core.polynomials import BREAK_TOLERANCE, PolynomialPath, join
from .errors import ArgumentError
from .system import HybridSystem, Jump, Mode, Wiring, bound_model, wire_inputs, wire_states

Reader = Callable[["Arc", Array, Array], Array]  # an arc, times, and its signals at them

PHASE_TIME, PHASE_DURATION = "phase_time", "phase_duration"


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
        later = _relisted(later, self.system)
        arcs = [*self.arcs[:-1], _joined(last, later.arcs[0], bool(later.events)), *later.arcs[1:]]
        noise = {**self._provenance.noise, **provenance_of(later).noise}
        origin = replace(provenance_of(later), first_arc=self._provenance.first_arc, noise=noise)
        return Trajectory(self.system, arcs, self.events + later.events, origin)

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


@dataclass(frozen=True)
class _JoinedInput:
    """The input beyond either end of a joined arc: a function of time, or a value that is held."""

    before: Callable[[float], Array] | Array
    after: Callable[[float], Array] | Array
    time: float

    def __call__(self, t: float) -> Array:
        side = self.before if t < self.time else self.after
        return side(t) if callable(side) else side


@dataclass(frozen=True)
class _RelistedInput:
    function: Callable[[float], Array]
    wiring: Wiring

    def __call__(self, t: float) -> Array:
        return self.wiring.plant_input(self.function(t))


def _relisted(motion: Trajectory, system: HybridSystem) -> Trajectory:
    """With its signals as ``system`` lists them, which need not be its own."""
    own = {mode.name: mode for mode in system.modes}
    wirings = {
        mode: Wiring(
            wire_states(mode, own[mode.name], "the earlier trajectory"),
            wire_inputs(own[mode.name], mode, "the later trajectory"),
        )
        for mode in dict.fromkeys(arc.mode for arc in motion.arcs)
        if mode.name in own
    }
    if all(states is None and inputs is None for states, inputs in wirings.values()):
        return motion
    arcs, events = [], []
    for arc in motion.arcs:
        mode, (path, held, function, nodes) = system.mode(arc.mode), dense(arc)
        wiring, (x, u) = wirings[arc.mode], np.split(path.pieces, [arc.mode.nx], axis=2)
        pieces = np.concatenate([wiring.model_state(x), wiring.plant_input(u)], axis=2)
        function = None if function is None else _RelistedInput(function, wiring)
        arcs.append(Arc(mode, PolynomialPath(path.times, pieces), held, function, nodes))
    for event, ended, begun in zip(motion.events, motion.arcs, motion.arcs[1:]):
        before, after = wirings[ended.mode], wirings[begun.mode]
        x_before, x_after = before.model_state(event.x_before), after.model_state(event.x_after)
        jump, u = system.jump(event.jump), before.plant_input(event.u)
        events.append(replace(event, jump=jump, x_before=x_before, x_after=x_after, u=u))
    origin = provenance_of(motion)
    if (bookmark := origin.bookmark) is not None:
        u = wirings[motion.arcs[-1].mode].plant_input(bookmark.u)
        origin = replace(origin, bookmark=replace(bookmark, u=u))
    return Trajectory(system, arcs, events, origin)


def _joined(last: Arc, first: Arc, event_follows: bool) -> Arc:
    ending, opening = dense(last), dense(first)
    if not (last.duration or event_follows or first.duration):
        return first
    path = join([ending.path, opening.path])
    if not first.duration and not event_follows and (first.x[-1] != last.x[-1]).any():
        # A push at the very end has no piece of its own yet, nor an event to record it.
        path = PolynomialPath(np.r_[path.times, path.end], [*path.pieces, opening.path.pieces[-1]])
    before, after = (last if last.duration else first), (first if first.duration else last)
    earlier, later = dense(before).function, dense(after).function
    function = None
    if earlier is not None or later is not None:
        function = _JoinedInput(
            earlier.before if isinstance(earlier, _JoinedInput) else earlier or before.u[0],
            later.after if isinstance(later, _JoinedInput) else later or after.u[-1],
            (path.start + path.end) / 2,
        )
    return Arc(last.mode, path, ending.held and opening.held, function)


def packed_trajectory(system: HybridSystem, packed: Packed, provenance: Provenance) -> Trajectory:
    trajectory = object.__new__(Trajectory)
    vars(trajectory).update(system=system, _packed=packed, _provenance=provenance)
    return trajectory


def provenance_of(trajectory: Trajectory) -> Provenance:
    return trajectory._provenance  # noqa: SLF001


def evaluator(system: HybridSystem, expression: Expression | str) -> Reader:
    """An expression, or the signal of that name, along any arc of ``system``."""
    named = system[expression] if isinstance(expression, str) else expression
    formula, bound = Formula(named, "The sampled expression"), bound_model(system)
    natives: dict[str, Native] = {}

    def evaluate(arc: Arc, times: Array, values: Array) -> Array:
        name, nx = arc.mode.name, arc.mode.nx
        if name not in natives:
            model = bound.modes[name]
            start, duration = ca.SX.sym("start"), ca.SX.sym("duration")
            clock = {PHASE_TIME: model.t - start, PHASE_DURATION: duration}
            natives[name] = Native(
                [*model.arguments, start, duration], [model.bind(formula, **clock)]
            )
        arguments = times[:, None], values[:, :nx], values[:, nx:], bound.p
        found = natives[name].batch(len(times), *arguments, dense(arc).path.start, arc.duration)[0]
        return refuse_failures(found, times, formula.what)

    return evaluate


def as_trajectory(value: object) -> Trajectory:
    return as_instance(value, Trajectory, "trajectory", "Plans and orbits have a .trajectory.")


def gather_by_arc(times: Array, numbers: Indices, values: Callable[[int, Array], Array]) -> Array:
    """``values(arc number, times)`` for each arc among ``numbers``, put back in order."""
    if not len(times):
        return values(0, times)
    parts = [(rows, values(number, times[rows])) for number, rows in _groups(numbers)]
    if len({part.shape[1:] for _, part in parts}) > 1:
        raise ArgumentError(
            "These times fall in modes of different size, so they do not fit one array. Ask for "
            "one arc's times, or sample a signal that all modes have."
        )
    result = np.empty((len(times), *parts[0][1].shape[1:]))
    for rows, part in parts:
        result[rows] = part
    return result


def _groups(numbers: Indices) -> Iterator[tuple[int, Indices]]:
    order = np.argsort(numbers, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1):
        yield int(numbers[rows[0]]), rows
