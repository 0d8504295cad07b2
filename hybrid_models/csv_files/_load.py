"""A trajectory read from a table's rows, and how well those obey the model."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np

from ..core.checks import FilePath, as_choice, as_instance
from ..errors import HybridWarning
from ..system import HybridSystem, Mode
from ..trajectory import Trajectory
from ._arcs import FlowError, ModeArcs, arcs_by_mode, events_between, refuse_gaps
from ._on_contacts import as_logged
from .events import Found, find_events
from .tables import Table, read_log

_MOST_DOUBTS_SHOWN = 5
_Clock = tuple[str | None, str]  # the origin, and the column


@dataclass(frozen=True, eq=False)
class Imported:
    """A ``trajectory`` through a file's rows, and how far those are from obeying the model.

    - ``flow_error``: the worst gap between a row and the flow from the row before, relative to
      1 + |x|; ``worst_time`` is where.
    - ``guard_error``: the worst distance of an event from its guard, in seconds of approach.
    - ``reset_error``: the worst gap between a state after a jump and the reset, as for the flow.
    - ``inputs``: ``"hold"`` or ``"linear"``, how the input was taken to go between rows.
    - ``ignored``: the columns that are not signals of the system.
    - ``doubts``: what the file left unclear, each with its line. A ``HybridWarning`` has them too.
    - ``origin``: the stamp of the first row, where times were counted from it; otherwise None.
    - ``time_column``: the title of the column that the times were read from.
    """

    trajectory: Trajectory
    flow_error: float
    worst_time: float
    guard_error: float
    reset_error: float
    inputs: str
    ignored: tuple[str, ...]
    doubts: tuple[str, ...] = ()
    origin: str | None = None
    time_column: str = "t"

    def __repr__(self) -> str:
        lines = [
            f"Imported {self.trajectory!r}\n  off the flow by {self.flow_error:.1e} per row (worst "
            f"at t = {self.worst_time:.6g}; inputs: {self.inputs}), the guards by "
            f"{self.guard_error:.1e} s, the resets by {self.reset_error:.1e}"
        ]
        lines += [f"t is column {self.time_column!r}"] if self.time_column != "t" else []
        lines += [f"t = 0 is {self.origin}"] if self.origin else []
        lines += [f"ignored columns: {', '.join(self.ignored)}"] if self.ignored else []
        return "\n  ".join(lines + [f"doubt: {words}" for words in _first_few(self.doubts)])


def load_csv(
    path: FilePath,
    system: HybridSystem,
    *,
    mode: Mode | str | None = None,
    inputs: str | None = None,
) -> Imported:
    """A trajectory of ``system`` from a table with a time column and one for each signal.

    Events come from repeated times, from a ``mode`` column, and from the rows around the guards.
    Without a mode column the motion starts in ``mode``, by default the first; a contact system
    needs one of the two. ``inputs`` is ``"hold"`` or ``"linear"``; by default, whichever obeys the
    flow better.
    """
    as_instance(system, HybridSystem, "system")
    kinds = (
        ("hold", "linear") if inputs is None else (as_choice(inputs, ("hold", "linear"), "inputs"),)
    )
    with np.errstate(all="ignore"):
        parts, found, ignored, unclear, clock = _read(path, system, mode)
        errors = [_flow_errors(part, kinds) for part in parts.values()]
        chosen = min(kinds, key=lambda kind: sum(error[kind].total for error in errors))
        arcs = {n: arc for part in parts.values() for n, arc in part.arcs(chosen).items()}
        events, guard_error, reset_error = events_between(parts, found)
    worst, when, _ = max(error[chosen] for error in errors)
    trajectory = Trajectory(system, [arcs[number] for number in range(len(arcs))], events)
    if unclear:
        listing = "\n  ".join([f"{path} leaves a doubt.", *_first_few(unclear)])
        warnings.warn(listing, HybridWarning, stacklevel=2)
    report = worst, when, guard_error, reset_error, chosen, ignored, unclear, *clock
    return Imported(trajectory, *report)


def _read(
    path: FilePath, system: HybridSystem, mode: Mode | str | None
) -> tuple[dict[Mode, ModeArcs], list[Found], tuple[str, ...], tuple[str, ...], _Clock]:
    """The rows by mode, the events, the ignored columns, the doubts and where the time came from.

    All else of the file is let go before the arcs take their memory.
    """
    log = read_log(Table(path), system)
    given = log.rows.modes.at(0) or mode
    given = given and system.mode(given)
    system = as_logged(system, log.rows, given)
    first, top = system.mode(given or system.modes[0]), np.arange(1)
    refuse_gaps(log.rows, first, top, log.rows.signals(first, top))
    rows, found, doubts = find_events(system, log, first, bool(given))
    unclear = tuple(doubt.words for doubt in sorted(log.doubts + doubts))
    clock = log.origin, log.time_column
    return arcs_by_mode(system, rows, first, found), found, log.ignored, unclear, clock


def _flow_errors(part: ModeArcs, kinds: tuple[str, ...]) -> dict[str, FlowError]:
    if part.has_steady_inputs():
        return dict.fromkeys(kinds, part.flow_error(kinds[0]))
    return {kind: part.flow_error(kind) for kind in kinds}


def _first_few(doubts: tuple[str, ...]) -> list[str]:
    more = len(doubts) - _MOST_DOUBTS_SHOWN
    return [
        *doubts[:_MOST_DOUBTS_SHOWN],
        *[f"{more} more are in the import's .doubts."] * (more > 0),
    ]
