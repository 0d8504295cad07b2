"""A trajectory written as CSV."""

from __future__ import annotations

from collections.abc import Collection, Iterator

import numpy as np

from ..core.arrays import Array
from ..core.checks import FilePath, as_count, as_positive
from ..core.disk import write_csv
from ..plots import signal_names
from ..trajectory import Arc, Trajectory, as_trajectory, dense
from ._delimited_text import MOST_ROWS

_LEAST_ROWS_PER_ARC = 20


def save_csv(trajectory: Trajectory, path: FilePath, dt: float | None = None) -> None:
    """Columns ``t``, ``mode``, ``jump`` and the signals, with two rows at each event.

    The rows are those of each arc, filled in so that none are more than ``dt`` apart (by default
    a twentieth of the arc). A signal that a mode lacks is left empty.
    """
    as_trajectory(trajectory)
    names = signal_names(trajectory, None)
    if dt is not None:
        as_count(
            int(np.ptp(trajectory.t_span) / as_positive(dt, "dt")),
            "The number of rows",
            0,
            MOST_ROWS,
        )

    def rows() -> Iterator[list[object]]:
        yield [*(unused_name(word, names) for word in ("t", "mode", "jump")), *names]
        for arc, event in zip(trajectory.arcs, [None, *trajectory.events]):
            times, own = _row_times(arc, dt), arc.mode.state_names + arc.mode.input_names
            jump = "" if event is None else event.jump.name
            for t, values in zip(times.tolist(), dense(arc).path.sample(times).tolist()):
                cells = dict(zip(own, values))
                yield [t, arc.mode.name, jump, *(cells.get(name, "") for name in names)]
                jump = ""

    write_csv(path, rows())


def unused_name(word: str, names: Collection[str]) -> str:
    return unused_name(f"{word}_", names) if word in names else word


def _row_times(arc: Arc, dt: float | None) -> Array:
    knots = np.unique(arc.t)
    parts = np.ceil(np.diff(knots) / (dt or arc.duration / _LEAST_ROWS_PER_ARC) - 1e-9).astype(int)
    filled = [
        np.linspace(a, b, max(n, 1), endpoint=False) for a, b, n in zip(knots, knots[1:], parts)
    ]
    return np.concatenate([*filled, knots[-1:]])
