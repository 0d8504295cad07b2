"""The picture of gains."""

from __future__ import annotations

import numpy as np

from hybrid_models import ArgumentError
from hybrid_models.core.arrays import Array
from hybrid_models.core.checks import as_instance, as_vector, check_size
from hybrid_models.core.figures import (
    COLOURS,
    AxesArray,
    GivenAxes,
    broken,
    mark_events,
    plain,
    time_axes,
)

from .gains import Gains

_LINES = ("-", "--", ":")
_MOST_ARCS = 10_000
_POINTS, _POINTS_IN_ALL = 400, 100_000  # of one curve: an arc's, and all arcs'


def plot_gains(
    gains: Gains, t_span: tuple[float, float] | None = None, axes: GivenAxes | None = None
) -> AxesArray:
    """K(t) over ``t_span``, by default the reference's own: an axes per input, a line per state."""
    reference = as_instance(gains, Gains, "gains").reference
    span = reference.trajectory.t_span if t_span is None else t_span
    start, end = as_vector(span, ("start", "end"), "t_span").tolist()
    lines: dict[str, dict[str, list[Array]]] = {}
    arcs = range(reference.arc_at(start), reference.arc_at(end) + 1)
    count = arcs.stop - arcs.start
    check_size(count, _MOST_ARCS, "The number of arcs to draw", "Give a shorter t_span.")
    points = min(_POINTS, _POINTS_IN_ALL // max(count, 1))
    for arc in arcs:
        mode, (first, last) = reference.mode(arc), reference.span(arc)
        if min(last, end) > max(first, start):
            times = np.linspace(max(first, start), min(last, end), points)
            K = gains.K(times, arc)
            for row, column in np.ndindex(K.shape[1:]):
                curves = lines.setdefault(mode.input_names[row], {})
                curve = np.column_stack([times, K[:, row, column]])
                curves.setdefault(mode.state_names[column], []).append(curve)
    if not lines:
        raise ArgumentError(
            f"No input acts between t = {start:g} and {end:g}, so there is no gain."
        )
    axes = time_axes(axes, len(lines))
    states = list(dict.fromkeys(state for curves in lines.values() for state in curves))
    for ax, (name, curves) in zip(axes, lines.items()):
        for state, parts in curves.items():
            lap, colour = divmod(states.index(state), len(COLOURS))
            style = {"color": COLOURS[colour], "linestyle": _LINES[lap % len(_LINES)]}
            ax.plot(*broken(parts).T, label=plain(state), **style)
        mark_events(ax, [reference.span(arc)[0] for arc in arcs[1:]])
        ax.set_ylabel(plain(f"gain of {name}"))
        ax.legend(
            fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5), ncols=1 + len(curves) // 6
        )
    return axes
