"""Pictures of motions. Each function takes and returns Matplotlib axes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .core.arrays import Array, Multipliers
from .core.checks import unknown_name
from .core.expressions import Expression, Symbolic, symbol_names
from .core.figures import (
    GREY,
    AxesArray,
    GivenAxes,
    broken,
    mark_events,
    next_colour,
    one_axes,
    plain,
    time_axes,
)
from .core.polynomials import PolynomialPath
from .errors import ArgumentTypeError
from .system import Mode, bound_model
from .trajectory import Trajectory, as_trajectory, dense, evaluator

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 1500  # over a whole trajectory, besides its own breaks
_MOST_EVENTS_MARKED = 200
Signals = Sequence[Expression | str]


class _HasMultipliers(Protocol):
    """An orbit, or gains."""

    @property
    def multipliers(self) -> Multipliers | None: ...


def signal_names(trajectory: Trajectory, signals: Signals | None) -> list[str]:
    """The names of ``signals``; by default, all states and then all inputs."""
    modes = list({arc.mode.name: arc.mode for arc in trajectory.arcs}.values())
    if signals is None:
        names = [n for m in modes for n in m.state_names] + [
            n for m in modes for n in m.input_names
        ]
        return list(dict.fromkeys(names))
    known = [name for mode in modes for name in bound_model(trajectory.system).mode(mode).scope]
    names = []
    for item in signals if isinstance(signals, (list, tuple)) else [signals]:
        for name in [item] if isinstance(item, str) else symbol_names(item, "signals"):
            entries = [f"{name}_{i}" for i in range(len(known)) if f"{name}_{i}" in known]
            if name not in known and not entries:
                raise unknown_name("signal", name, known)
            names += [name] if name in known else entries
    return names


def signal_label(name: str, modes: Iterable[Mode]) -> str:
    unit = next((mode.units[name] for mode in modes if name in mode.units), None)
    return plain(name if unit is None else f"{name} ({unit})")


def path_samples(path: PolynomialPath, points: int) -> tuple[Array, Array]:
    """Times and values, with both sides of each break so that steps are upright."""
    each = np.linspace(0, 1, max(2, -(-points // len(path.pieces))))
    times = (path.times[:-1, None] + np.diff(path.times)[:, None] * each).ravel()
    return times, path.sample(times, np.arange(len(path.pieces)).repeat(len(each)))


def curves(trajectory: Trajectory, name: str) -> list[Array]:
    """(time, value) rows for each arc whose mode has the signal."""
    start, end = trajectory.t_span
    evaluate, found = None, []
    for arc in trajectory.arcs:
        stored = arc.mode.state_names + arc.mode.input_names
        if name in bound_model(trajectory.system).mode(arc.mode).scope:
            times, values = path_samples(
                dense(arc).path, 8 + int(_POINTS * arc.duration / (end - start or 1))
            )
            if name in stored:
                column = values[:, stored.index(name)]
            else:
                evaluate = evaluate or evaluator(trajectory.system, name)
                column = evaluate(arc, times, values)[:, 0]
            found.append(np.column_stack([times, column]))
    return found


def plot_signals(
    trajectory: Trajectory,
    signals: Signals | None = None,
    axes: GivenAxes | None = None,
    **style: object,
) -> AxesArray:
    """Each of ``signals`` (names or symbols; by default states and inputs) against time.

    Returns an array with one axes per signal; pass it as ``axes`` to add another trajectory.
    ``style`` goes to Matplotlib's ``plot``, and a ``label`` makes a legend.
    """
    as_trajectory(trajectory)
    names = signal_names(trajectory, signals)
    fresh, axes = axes is None, time_axes(axes, len(names))
    for ax, name in zip(axes, names):
        _draw(ax, broken(curves(trajectory, name)), style, legend=ax is axes[0])
        ax.set_ylabel(signal_label(name, trajectory.system.modes))
        if fresh and len(trajectory.events) <= _MOST_EVENTS_MARKED:
            mark_events(ax, trajectory.event_times)
    return axes


def plot_phase(
    trajectory: Trajectory,
    x: Symbolic | str,
    y: Symbolic | str,
    ax: Axes | None = None,
    **style: object,
) -> Axes:
    """The signal ``y`` against ``x``. An open dot is the state before a jump, a full one after."""
    as_trajectory(trajectory)
    names = signal_names(trajectory, [x, y])
    if len(names) != 2:
        raise ArgumentTypeError(f"x and y must be one signal each, not {', '.join(names)}.")
    models = bound_model(trajectory.system).modes
    arcs = [arc for arc in trajectory.arcs if set(names) <= set(models[arc.mode.name].scope)]
    if not arcs:
        raise ArgumentTypeError(f"No mode of this trajectory has both {names[0]} and {names[1]}.")
    shared = Trajectory(trajectory.system, arcs, ())
    parts = [
        np.column_stack([a[:, 1], b[:, 1]]) for a, b in zip(*(curves(shared, n) for n in names))
    ]
    ax = one_axes(ax)
    colour = _draw(ax, broken(parts), style, legend=True)
    for row, outermost, face in (
        (-1, trajectory.arcs[-1], "white"),
        (0, trajectory.arcs[0], colour),
    ):
        ends = [part[row] for part, arc in zip(parts, arcs) if arc is not outermost]
        ax.plot(*np.reshape(ends, (-1, 2)).T, "o", ms=4, color=colour, mfc=face)
    ax.set_xlabel(signal_label(names[0], trajectory.system.modes))
    ax.set_ylabel(signal_label(names[1], trajectory.system.modes))
    return ax


def plot_multipliers(
    multipliers: ArrayLike | _HasMultipliers, ax: Axes | None = None, **style: object
) -> Axes:
    """Multipliers, or those of an orbit or of gains, with the unit circle."""
    try:
        values = (
            np.asarray(getattr(multipliers, "multipliers", multipliers)).astype(complex).ravel()
        )
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if not np.isfinite(values).all():
        raise ArgumentTypeError("multipliers must be numbers, an orbit, or infinite-horizon gains.")
    ax = one_axes(ax, (4.4, 4.2))
    if not ax.lines:
        angles = np.linspace(0, 2 * np.pi, 200)
        ax.plot(np.cos(angles), np.sin(angles), color=GREY, lw=0.8)
    points = np.column_stack([values.real, values.imag])
    _draw(ax, points, {"marker": "x", "linestyle": "none", "mew": 1.6, **style}, legend=True)
    ax.set(xlabel="real part", ylabel="imaginary part", aspect="equal")
    return ax


def _draw(ax: Axes, points: Array, style: Mapping[str, object], legend: bool) -> object:
    options: dict[str, Any] = {"color": next_colour(ax), **style}
    if "label" in style:
        options["label"] = plain(str(style["label"]))
    ax.plot(*points.T, **options)
    if legend and "label" in style:
        ax.legend(fontsize="small")
    return options["color"]
