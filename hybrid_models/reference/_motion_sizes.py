"""How far each signal of a trajectory moves, and which of them only seem to.

A signal that rounding or the solver's noise has stirred is large next to its own range, however
little it moved. What drives it tells it from a small motion: terms that cancel, or other noise.
"""

from __future__ import annotations

from typing import NamedTuple
from weakref import WeakKeyDictionary

import casadi as ca
import numpy as np

from ..core.arrays import Array, Indices, Mask
from ..core.expressions import stack
from ..core.kernels import Native
from ..core.polynomials import POWERS
from ..core.scales import additive_terms, finite_magnitudes, first_positive, periods, rounding_of
from ..system import Mode, ModeModel, bound_model
from ..trajectory import Arc, Trajectory, dense, provenance_of

ROUNDING = 1e-13  # of the terms that make up a value
_SOLVER_NOISE = 1e-8  # in a plan: of the motion that drives a state, and of the inputs
_MARGIN = 10.0  # on an estimate of noise
_MOST_ERROR = 1e-2  # of a motion; a larger error is not excused by the integrator's tolerance
_LARGEST_DEFECT = 1e-3  # of a motion; a larger gap between two pieces is a push
_WITHIN_A_PIECE = np.linspace(0, 1, 5)[:, None] ** POWERS
_MOST_POINTS = 16
_UNDERFLOW = 1e-150  # a smaller size is zero in any units


class Sizes(NamedTuple):
    """An entry for each state of a mode, and then for each input."""

    moves: Array  # over the whole trajectory; zero where that is only noise
    errors: Array  # how far off rounding, the integrator or the planner may have left it
    magnitudes: Array  # zero where that is only noise
    finest: Array  # no integrator can meet a smaller absolute tolerance: the terms round off more

    @property
    def scales(self) -> Array:
        """Positive, also for a signal that stands still."""
        return first_positive(self.moves, self.magnitudes)


_known_sizes: WeakKeyDictionary[Trajectory, dict[str, Sizes]] = WeakKeyDictionary()
_known_terms: WeakKeyDictionary[ModeModel, tuple[Native, Array]] = WeakKeyDictionary()


def motion_sizes(trajectory: Trajectory, mode: Mode) -> Sizes:
    """Of a mode that the trajectory visits. Signals of one name share a size in all modes."""
    if trajectory not in _known_sizes:
        _known_sizes[trajectory] = _Survey(trajectory).sizes()
    return _known_sizes[trajectory][mode.name]


def push_times(trajectory: Trajectory, arc: Arc) -> Array:
    """When the state of one of its arcs steps, where runs were joined."""
    path, nx = dense(arc).path, arc.mode.nx
    sizes = motion_sizes(trajectory, arc.mode)
    gaps = np.abs(path.pieces[1:, 0, :nx] - path.pieces[:-1, :, :nx].sum(axis=1))
    return path.times[1:-1][
        (gaps > (_LARGEST_DEFECT * sizes.moves + sizes.errors)[:nx]).any(axis=1)
    ]


def flushed(sizes: Array) -> Array:
    """Zero for those so small that dividing by them, or by their squares, may overflow."""
    return np.where(sizes > _UNDERFLOW, sizes, 0.0)


def flow_terms(model: ModeModel, times: Array, signals: Array, p: Array) -> tuple[Array, Array]:
    """The most that [A B] reaches at these points, and how large the terms of each rate are."""
    count, nx = len(times), model.mode.nx
    point = times[:, None], signals[:, :nx], signals[:, nx:]
    if model not in _known_terms:
        sums = [sum(map(ca.fabs, additive_terms(rate)), ca.SX(0)) for rate in model.flow.elements()]
        turns = periods(model.flow, stack([model.x, model.u]))
        _known_terms[model] = model.native(stack(sums)), finite_magnitudes(turns)
    added, turns = _known_terms[model]
    slopes = finite_magnitudes(model.jacobians.batch(count, *point, p)[0]).max(axis=0)
    slopes = slopes.reshape(nx, -1)
    terms = finite_magnitudes(added.batch(count, *point, p)[0]).max(axis=0)
    terms += slopes @ np.maximum(np.abs(signals).max(axis=0), turns)
    if len(p):
        last = [part[-1] for part in point]
        by_parameters = rounding_of(lambda q: model.ode.flow.batch(len(q), *last, q)[0], p[None])
        terms += by_parameters / (10 * np.finfo(float).eps)
    return slopes, terms


class _Survey:
    """All the signals of a trajectory by name.

    ``gains[i, j]`` is how far a change of one in signal j can move state i, and ``terms[i]`` how
    far the terms of its flows and resets would move it if they did not cancel.
    """

    def __init__(self, trajectory: Trajectory) -> None:
        self._trajectory, self._bound = trajectory, bound_model(trajectory.system)
        self._planned = any(dense(arc).nodes is not None for arc in trajectory.arcs)
        modes = {arc.mode.name: arc.mode for arc in trajectory.arcs}
        numbers: dict[str, int] = {}
        self._columns: dict[str, Indices] = {
            name: np.array(
                [numbers.setdefault(n, len(numbers)) for n in mode.state_names + mode.input_names]
            )
            for name, mode in modes.items()
        }
        count, noise = len(numbers), provenance_of(trajectory).noise
        # A plan from an older file does not say how noisy it is.
        unknown = provenance_of(trajectory).accuracy.atol if self._planned and not noise else 0.0
        self._declared_noise = np.array([noise.get(name, unknown) for name in numbers])
        self._low, self._high = np.full(count, np.inf), np.full(count, -np.inf)
        self._gains, self._terms = np.zeros((count, count)), np.zeros(count)
        self._is_state, self._starts_moving = np.zeros((2, count), dtype=bool)
        self._links = np.zeros((count, count), dtype=bool)  # through the flows alone
        self._gaps: list[tuple[Indices, Array]] = []
        for mode in modes.values():
            self._add_flow(mode)
        self._add_resets()
        np.fill_diagonal(self._gains, 0.0)

    def _add_flow(self, mode: Mode) -> None:
        trajectory, columns, p = self._trajectory, self._columns[mode.name], self._bound.p
        model, states = self._bound.mode(mode), columns[: mode.nx]
        paths = [dense(arc).path for arc in trajectory.arcs if arc.mode.name == mode.name]
        values = _WITHIN_A_PIECE @ np.concatenate([path.pieces for path in paths])
        self._low[columns] = np.fmin(self._low[columns], values.min(axis=(0, 1)))
        self._high[columns] = np.fmax(self._high[columns], values.max(axis=(0, 1)))
        self._is_state[states] = True
        inside = np.concatenate([np.arange(len(path.pieces)) > 0 for path in paths])[1:]
        self._gaps.append((states, np.abs(values[1:, 0] - values[:-1, -1])[inside, : mode.nx]))

        middles = np.concatenate([(path.times[1:] + path.times[:-1]) / 2 for path in paths])
        some = np.linspace(0, len(middles) - 1, _MOST_POINTS).round().astype(np.intp)
        slopes, terms = flow_terms(model, middles[some], values[some, 2], p)
        self._links[np.ix_(states, columns)] |= slopes > 0
        # A state that decays forgets what moved it.
        duration = sum(path.end - path.start for path in paths)
        memory = duration / np.maximum(1.0, duration * slopes.diagonal())
        self._add_drive(states, columns, memory[:, None] * slopes, memory * terms)
        rate = model.ode.flow(paths[0].start, *np.split(values[0, 0], [mode.nx]), p)[0]
        rtol = provenance_of(trajectory).accuracy.rtol
        self._starts_moving[states] |= ~(np.abs(rate) <= max(rtol, ROUNDING) * terms)

    def _add_resets(self) -> None:
        arcs, p = self._trajectory.arcs, self._bound.p
        last = {e.jump.name: k for k, e in enumerate(self._trajectory.events) if not e.accumulated}
        for number in last.values():
            event, target = self._trajectory.events[number], arcs[number + 1].mode
            columns = self._columns[arcs[number].mode.name]
            point = event.time, event.x_before, event.u, p
            slopes = finite_magnitudes(self._bound.jump(event.jump).derivatives(*point)[0])[1:, 1:]
            terms = slopes @ np.abs(np.concatenate(point[1:]))
            states = self._columns[target.name][: target.nx]
            self._add_drive(states, columns, slopes[:, : len(columns)], terms)

    def _add_drive(self, states: Indices, drivers: Indices, gains: Array, terms: Array) -> None:
        block = np.ix_(states, drivers)
        self._gains[block] = np.maximum(self._gains[block], gains)
        self._terms[states] = np.maximum(self._terms[states], terms)

    def sizes(self) -> dict[str, Sizes]:
        accuracy = provenance_of(self._trajectory).accuracy
        ranges, magnitudes = self._high - self._low, np.maximum(self._high, -self._low)
        # A plan's atol is in its own sizes.
        absolute = accuracy.atol * (ranges if self._planned else 1.0)
        tolerances = _MARGIN * (absolute + accuracy.rtol * magnitudes)
        still = self._still(ranges, magnitudes, tolerances)
        errors = np.where(still, _MARGIN * ranges, np.minimum(tolerances, _MOST_ERROR * ranges))
        for states, gaps in self._gaps:
            defects = np.where(gaps <= _LARGEST_DEFECT * ranges[states], gaps, 0.0)
            errors[states] = np.maximum(errors[states], _MARGIN * defects.max(axis=0, initial=0.0))
        errors += ROUNDING * magnitudes + np.minimum(_MARGIN * magnitudes, _UNDERFLOW)
        moves = np.where(still, 0.0, flushed(ranges))
        magnitudes = np.where(magnitudes > errors, magnitudes, 0.0)
        finest = np.finfo(float).eps * self._terms
        return {
            name: Sizes(moves[columns], errors[columns], magnitudes[columns], finest[columns])
            for name, columns in self._columns.items()
        }

    def _acts_on_itself(self) -> Mask:
        reach = self._links
        for _ in range(len(reach).bit_length()):
            reach = reach | (reach @ reach)
        return reach.diagonal()

    def _still(self, ranges: Array, magnitudes: Array, tolerances: Array) -> Mask:
        accuracy = provenance_of(self._trajectory).accuracy
        error = _SOLVER_NOISE if self._planned else min(_MARGIN * accuracy.rtol, _SOLVER_NOISE)
        noise = ROUNDING * (magnitudes + self._terms) + error * self._gains @ ranges
        if self._planned:
            inputs = _SOLVER_NOISE * magnitudes * ~self._is_state
            noise += inputs + self._gains @ inputs
        still = ranges <= noise + self._declared_noise
        # A state that acts on itself is not integrated exactly, so below atol it has died out.
        still |= self._acts_on_itself() & (magnitudes <= accuracy.atol * (not self._planned))
        # From an equilibrium, an integrator's steps grow until their error is at its tolerance.
        balanced = self._is_state & ~self._starts_moving & (ranges <= _MARGIN * tolerances)
        while (driven := balanced & (self._gains @ ~(balanced | still) > 0)).any():
            balanced &= ~driven
        still |= balanced
        while (stirred := ~still & (ranges <= _MARGIN * self._gains @ (ranges * still))).any():
            still |= stirred
        return still
