"""The part of an exported tracker that follows the reference: arcs, switching and sampling."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from hybrid_models.core.polynomials import BREAK_TOLERANCE, TERMS
from hybrid_models.groups import NEAR_A_STEP, SCUFF, listed_jumps, listed_modes
from hybrid_models.reference import BEFORE_EVENT, extended_arcs
from hybrid_models.system import is_commanded
from ocp.gains import NEAREST_STAGE, gain_schedule

from ..tracker import INSTANT, RULES, Track, Tracker, echo_time, input_columns, settings_of
from ._c_text import c_list
from ._routes import route_source
from ._source import Source, padded, read_template

# A long has to count the arcs, and a double to tell their times apart.
_MOST_ARCS = "#define MOST_ARCS (sizeof(long) > 4 ? 1e12 : 1e9)"


def following(tracker: Tracker, nx: int, nu: int) -> Source:
    """``nx`` and ``nu`` are the sizes that tables are padded to."""
    gains, reference, settings = tracker.gains, tracker.reference, settings_of(tracker)
    arcs, modes, jumps = extended_arcs(reference), listed_modes(reference), listed_jumps(reference)
    tracks = [Track(gains, arc.index, 0.0) for arc in arcs]
    names, columns = [mode.name for mode in modes], input_columns(reference)
    limits, metric = [settings.limits[name] for name in names], settings.metric
    constants: dict[str, float] = {
        **{"STATES": nx, "INPUTS": nu, "TERMS": TERMS, "ARCS": len(tracks)},
        **{"PERIODIC": reference.periodic, "PERIOD": reference.period or 1.0},
        **{f"BY_{rule.upper()}": number for number, rule in enumerate(RULES)},
        "SWITCHING": RULES.index(tracker.switching),
        "HAS_STANDSTILL": gain_schedule(gains).standstill is not None,
        "RESTART_CLOCK": bool(gains.restart_clock),
        "DEBOUNCE": -1.0 if settings.debounce is None else settings.debounce,
        "HAS_COMMANDS": arcs.has_commands,
        "START": reference.trajectory.t_span[0],
        "FADE": settings.fade,
        "RATED": any(any(each.reads_rate) for each in limits),
        "INPUT_NAMES": max(1, len({name for mode in modes for name in mode.input_names})),
        "BREAK_TOLERANCE": BREAK_TOLERANCE,
        "NEAREST_STAGE": NEAREST_STAGE,
        "INSTANT": INSTANT,
        **{"SCUFF": SCUFF, "NEAR_A_STEP": NEAR_A_STEP},
        **dict(zip(("BEFORE_EVENT_FROM", "BEFORE_EVENT_TO"), BEFORE_EVENT)),
    }
    tables: dict[str, ArrayLike] = {
        "breaks": np.concatenate([track.path.times for track in tracks]),
        "pieces": np.concatenate([track.path.pieces.ravel() for track in tracks]),
        "targets": [names.index(jump.target.name) for jump in jumps],
        "commanded": [is_commanded(jump) for jump in jumps],
        "metric": padded(np.zeros((0, 0)) if metric is None else metric, nx, nx),
        "faded": [[i in settings.faded.get(name, ()) for i in range(nx)] for name in names],
        "input_name": [(columns[name] + [0] * nu)[:nu] for name in names],
    }
    for side in ("low", "high", "fall", "rise"):
        tables[f"input_{side}"] = [padded(getattr(each, side)[:nu], nu) for each in limits]
    templates = ["reference.c", "routes.c", "switching.c", "reports.c", "sampling.c"]
    own = Source(constants, [_MOST_ARCS, _arcs(tracker, tracks, nx)], tables, templates)
    return own + route_source(tracker, nx)


def _arcs(tracker: Tracker, tracks: Sequence[Track], nx: int) -> str:
    reference, arcs = tracker.reference, extended_arcs(tracker.reference)
    modes = [mode.name for mode in listed_modes(reference)]
    jumps = [jump.name for jump in listed_jumps(reference)]
    rows, stage, first_break, coefficient = [], 0, 0, 0
    for track in tracks:
        advance = arcs[track.index].advance
        jump = -1 if track.event is None else jumps.index(track.event.jump.name)
        counts = [modes.index(track.mode.name), jump, track.stages, len(track.path.pieces)]
        counts += [track.leap, track.arc - arcs.lasting(track.arc)]
        counts += [int(track.event is not None and track.event.timed)]
        times = [track.start, track.end, track.earliest, track.latest, track.departure, track.halt]
        vectors = np.zeros(0) if advance is None else advance, arcs.way_back(track.index)
        fields = [
            c_list([*counts, stage, first_break, coefficient]),
            c_list([*times, echo_time(track, reference)]),
            *(f"{{{c_list(padded(vector, nx))}}}" for vector in vectors),
        ]
        rows.append(f"    {{{', '.join(fields)}}},")
        stage, first_break = stage + track.stages, first_break + len(track.path.times)
        coefficient += track.path.pieces.size
    return "\n".join([read_template("arc.c"), "static const arc_t arcs[] = {", *rows, "};"])
