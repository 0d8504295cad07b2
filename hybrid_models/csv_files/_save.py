"""A trajectory written as CSV."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..core.arrays import Array
from ..core.checks import FilePath, as_positive, check_size
from ..core.disk import write_csv
from ..plots import signal_names
from ..trajectory import Arc, Trajectory, as_trajectory, dense
from .tables import MOST_ROWS, unused_name

_MOST_CELLS = 50_000_000
_LEAST_ROWS_PER_ARC = 20
_LEAST_ROWS_PER_CURVE = 8  # for a planned interval whose input is not held
_STEP = 1e-6  # of an input's size along the arc: a smaller change at a break is no step


def save_csv(trajectory: Trajectory, path: FilePath, dt: float | None = None) -> None:
    """Columns ``t``, ``mode``, ``jump`` and the signals, with two rows at each event.

    The rows are those of each arc, filled in so that none are more than ``dt`` apart (by default
    a twentieth of the arc). A signal that a mode lacks is left empty. An input that is not held
    also gets two rows where it steps.
    """
    as_trajectory(trajectory)
    names = signal_names(trajectory, None)
    if dt is not None:
        start, end = trajectory.t_span
        count, advice = (end - start) / as_positive(dt, "dt"), "Lengthen dt."
        check_size(np.floor(count), MOST_ROWS, "The number of rows", advice)
        check_size(count * len(names), _MOST_CELLS, "The number of cells", advice)

    def rows() -> Iterator[list[object]]:
        yield [*(unused_name(word, names) for word in ("t", "mode", "jump")), *names]
        for arc, event in zip(trajectory.arcs, [None, *trajectory.events]):
            own = arc.mode.state_names + arc.mode.input_names
            jump = "" if event is None else event.jump.name
            for t, values in zip(*(part.tolist() for part in _rows(arc, dt))):
                cells = dict(zip(own, values))
                yield [t, arc.mode.name, jump, *(cells.get(name, "") for name in names)]
                jump = ""

    write_csv(path, rows())


def _rows(arc: Arc, dt: float | None) -> tuple[Array, Array]:
    """Times and signals. A line between two rows must not cut across a step of the input."""
    path, steps = dense(arc).path, _input_steps(arc)
    times = _row_times(arc, np.union1d(arc.t, steps), dt)
    values, places = path.sample(times), np.searchsorted(times, steps)
    before = path.sample(steps, path.index(steps, "left"))
    before[:, : arc.mode.nx] = values[places, : arc.mode.nx]  # or a plan's defect would be a jump
    return np.insert(times, places, steps), np.insert(values, places, before, axis=0)


def _input_steps(arc: Arc) -> Array:
    path, held, _, _ = dense(arc)
    if held:
        return np.zeros(0)
    inputs, breaks = path.pieces[:, :, arc.mode.nx :], path.times[1:-1]
    starts, ends = inputs[:, 0], inputs.sum(axis=1)
    size = np.abs(inputs).sum(axis=1).max(axis=0)
    steps = (np.abs(starts[1:] - ends[:-1]) > _STEP * size).any(axis=1)
    return np.unique(breaks[steps & (path.start < breaks) & (breaks < path.end)])


def _row_times(arc: Arc, knots: Array, dt: float | None) -> Array:
    _, held, _, nodes = dense(arc)
    least = _LEAST_ROWS_PER_CURVE if dt is None and not held and nodes is not None else 1
    parts = np.ceil(np.diff(knots) / (dt or arc.duration / _LEAST_ROWS_PER_ARC) - 1e-9).astype(int)
    filled = [
        np.linspace(a, b, max(n, least), endpoint=False) for a, b, n in zip(knots, knots[1:], parts)
    ]
    return np.unique(np.concatenate([*filled, knots[-1:]]))
