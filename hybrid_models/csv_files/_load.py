"""Trajectories as CSV, for other tools and from them."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from ..core.checks import Array, as_choice, as_count, as_instance, as_positive
from ..core.disk import write_csv
from ..core.polynomials import TERMS, Path, constant_piece
from ..errors import FileFormatError
from ..plots import signal_names
from ..system import HybridSystem, Mode
from ..trajectory import Arc, Event, Trajectory, as_trajectory
from ._delimited_text import MOST_ROWS, TIME_NAMES, Table
from ._find_events import Piece, Rows, Splitter, flow_between, gap

_LEAST_ROWS_PER_ARC = 20


def save_csv(trajectory: Trajectory, path: Any, dt: float | None = None) -> None:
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

    def rows() -> Iterator[list[Any]]:
        yield [*(_unused(word, names) for word in ("t", "mode", "jump")), *names]
        for arc, event in zip(trajectory.arcs, [None, *trajectory.events]):
            times, own = _row_times(arc, dt), arc.mode.state_names + arc.mode.input_names
            jump = "" if event is None else event.jump.name
            for t, values in zip(times.tolist(), arc._path.sample(times).tolist()):
                cells = dict(zip(own, values))
                yield [t, arc.mode.name, jump, *(cells.get(name, "") for name in names)]
                jump = ""

    write_csv(path, rows())


def _unused(word: str, names: Collection[str]) -> str:
    return _unused(f"{word}_", names) if word in names else word


def _row_times(arc: Arc, dt: float | None) -> Array:
    knots = np.unique(arc.t)
    parts = np.ceil(np.diff(knots) / (dt or arc.duration / _LEAST_ROWS_PER_ARC) - 1e-9).astype(int)
    filled = [
        np.linspace(a, b, max(n, 1), endpoint=False) for a, b, n in zip(knots, knots[1:], parts)
    ]
    return np.concatenate([*filled, knots[-1:]])


@dataclass(frozen=True, eq=False)
class Imported:
    """A ``trajectory`` through a file's rows, and how far those are from obeying the model.

    - ``flow_error``: the worst gap between a row and the flow from the row before, relative to
      1 + |x|; ``worst_time`` is where.
    - ``guard_error``: the worst distance of an event from its guard, in seconds of approach.
    - ``reset_error``: the worst gap between a state after a jump and the reset, as for the flow.
    - ``inputs``: ``"hold"`` or ``"linear"``, how the input was taken to go between rows.
    - ``ignored``: the columns that are not signals of the system.
    """

    trajectory: Trajectory
    flow_error: float
    worst_time: float
    guard_error: float
    reset_error: float
    inputs: str
    ignored: tuple[str, ...]

    def __repr__(self) -> str:
        return (
            f"Imported {self.trajectory!r}\n  off the flow by {self.flow_error:.1e} per row (worst "
            f"at t = {self.worst_time:.6g}; inputs: {self.inputs}), the guards by "
            f"{self.guard_error:.1e} s, the resets by {self.reset_error:.1e}"
        ) + (f"\n  ignored columns: {', '.join(self.ignored)}" if self.ignored else "")


def load_csv(
    path: Any, system: HybridSystem, *, mode: Mode | str | None = None, inputs: str | None = None
) -> Imported:
    """A trajectory of ``system`` from a table with a time column and one for each signal.

    Events come from repeated times, from a ``mode`` column, or failing those from the guards.
    Without a mode column the motion starts in ``mode``, by default the first. ``inputs`` is
    ``"hold"`` or ``"linear"``; by default, whichever obeys the flow better.
    """
    as_instance(system, HybridSystem, "system")
    kinds = (
        ("hold", "linear") if inputs is None else (as_choice(inputs, ("hold", "linear"), "inputs"),)
    )
    table = Table(path)
    names = [name for m in system.modes for name in m.state_names + m.input_names]
    units = {name: unit for m in system.modes for name, unit in m.units.items()}
    rows, used = read_rows(table, dict.fromkeys(names), units)
    rows.modes = _known(rows, rows.modes, [m.name for m in system.modes], "mode")
    rows.jumps = _known(rows, rows.jumps, [jump.name for jump in system.jumps], "jump")
    first = system.mode(rows.modes[0] or mode or system.modes[0])
    _refuse_gaps(rows, Piece(first, rows.t[:1], rows.signals(first, [0]), None))
    with np.errstate(all="ignore"):
        pieces = Splitter(system, rows, first).pieces()
        for piece in pieces:
            _refuse_gaps(rows, piece)
        errors = {kind: [_flow_error(system, piece, kind) for piece in pieces] for kind in kinds}
        chosen = min(kinds, key=lambda kind: sum(total for *_, total in errors[kind]))
        arcs = [_arc(system, piece, chosen) for piece in pieces]
        events, guard_error, reset_error = _events(system, pieces)
    ignored = tuple(name for k, name in enumerate(table.header) if name and k not in used)
    worst, when, _ = max(errors[chosen])
    trajectory = Trajectory(system, arcs, events)
    return Imported(trajectory, worst, when, guard_error, reset_error, chosen, ignored)


def read_rows(table: Table, names: Collection[str], units: dict[str, str]) -> tuple[Rows, set[int]]:
    """The table's time, modes, jumps and signals of these names; and the columns that they took."""
    columns: dict[str, int] = {}
    for name in sorted(names, key=lambda name: name not in table.names):  # exact names first
        if (column := table.find([name], columns.values())) is not None:
            columns[name] = column
    time, mode, jump = (
        table.find([_unused(word, names) for word in words], columns.values())
        for words in (TIME_NAMES, ["mode"], ["jump"])
    )
    if time is None:
        raise FileFormatError(f"{table.path} has no time column besides its signals; name it time.")
    t = table.numbers(time, "s")
    if len(bad := np.flatnonzero(~np.isfinite(t) | (np.diff(t, prepend=-np.inf) < 0))):
        raise FileFormatError(
            f"The time on line {table.lines[bad[0]]} of {table.path} is missing or runs backwards."
        )
    values = {name: table.numbers(column, units.get(name)) for name, column in columns.items()}
    modes, jumps = ([cell or None for cell in table.text(column)] for column in (mode, jump))
    for k in range(1, len(modes)):
        modes[k] = modes[k] or modes[k - 1]
    used = {*columns.values(), *(column for column in (time, mode, jump) if column is not None)}
    return Rows(table.path, table.lines, t, values, modes, jumps), used


def _known(
    rows: Rows, cells: Sequence[str | None], names: list[str], kind: str
) -> list[str | None]:
    spellings = {name.strip().casefold(): name for name in names} | {name: name for name in names}
    found = [cell and spellings.get(cell, spellings.get(cell.casefold())) for cell in cells]
    for line, cell, name in zip(rows.lines, cells, found):
        if cell and not name:
            raise FileFormatError(
                f"Line {line} of {rows.path} has the {kind} {cell!r:.40}, but this system has "
                f"{', '.join(names) or 'none'}."
            )
    return found


def _refuse_gaps(rows: Rows, piece: Piece) -> None:
    names = piece.mode.state_names + piece.mode.input_names
    if missing := [name for name in names if name not in rows.columns]:
        raise FileFormatError(
            f"{rows.path} has no column for {', '.join(missing)} of mode {piece.mode.name!r}."
        )
    for row, column in np.argwhere(~np.isfinite(piece.signals))[:1]:
        line = rows.lines[min(int(np.searchsorted(rows.t, piece.t[row])), len(rows.t) - 1)]
        raise FileFormatError(
            f"Line {line} of {rows.path} has no finite value for {names[column]} of mode "
            f"{piece.mode.name!r}."
        )


def _intervals(piece: Piece, inputs: str) -> tuple[Array, ...]:
    """For each interval of some length: start, length, and state and input at both ends."""
    k = np.flatnonzero(np.diff(piece.t) > 0)
    x, u = np.hsplit(piece.signals, [piece.mode.nx])
    return piece.t[k], np.diff(piece.t)[k], x[k], x[k + 1], u[k], u[k + (inputs == "linear")]


def _flow_error(system: HybridSystem, piece: Piece, inputs: str) -> tuple[float, float, float]:
    """The worst, its time, and the sum."""
    t, h, x, x_end, u, u_end = _intervals(piece, inputs)
    if not len(t):
        return 0.0, float(piece.t[0]), 0.0
    misses = np.abs(flow_between(system, piece.mode, t, h, x, u, u_end) - x_end) / (
        1 + np.abs(x_end)
    )
    misses = np.nan_to_num(misses, nan=np.inf, posinf=np.inf).max(axis=1)
    return float(misses.max()), float(t[misses.argmax()]), float(misses.sum())


def _arc(system: HybridSystem, piece: Piece, inputs: str) -> Arc:
    """Cubics through the rows, with the flow as their slopes."""
    t, h, x, x_end, u, u_end = _intervals(piece, inputs)
    if not len(t):
        return Arc(piece.mode, Path(piece.t[[0, -1]], [constant_piece(piece.signals[-1])]))
    flow, nx, p = system._models[piece.mode.name].ode.flow, piece.mode.nx, system._values
    slopes = [
        flow.batch(len(t), when[:, None], state, held, p)[0] * h[:, None]
        for when, state, held in ((t, x, u), (t + h, x_end, u_end))
    ]
    change = x_end - x
    first, last = (np.where(np.isfinite(slope), slope, change) for slope in slopes)
    pieces = np.zeros((len(t), TERMS, piece.signals.shape[1]))
    pieces[:, 0], pieces[:, 1] = np.hstack([x, u]), np.hstack([first, u_end - u])
    pieces[:, 2, :nx], pieces[:, 3, :nx] = 3 * change - 2 * first - last, first + last - 2 * change
    return Arc(piece.mode, Path(np.r_[t, piece.t[-1]], pieces), held=inputs == "hold")


def _events(system: HybridSystem, pieces: list[Piece]) -> tuple[list[Event], float, float]:
    events, guard_error, reset_error = [], 0.0, 0.0
    for before, after in pairwise(pieces):
        model, t = before.jump, float(before.t[-1])
        assert model is not None
        x, u = np.split(before.signals[-1], [before.mode.nx])
        x_after, rests = after.signals[0, : after.mode.nx], after.mode is not model.jump.target
        table = model.source.guard_kernels.contact(t, x, u, system._values, 0.0)[0]
        value, rate = table[model.source.jumps.index(model), :2]
        timed = bool(model.guard_reads_input and value < 0 and abs(value) > 1e-6 * abs(rate))
        if not (timed or rests):
            guard_error = max(guard_error, float(abs(value) / max(abs(rate), 1e-300)))
            reset_error = max(reset_error, gap(model.apply(t, x, u, system._values)[0], x_after))
        events.append(Event(t, model.jump, x, x_after, u, timed, rests))
    return events, guard_error, reset_error
