"""The picture of a tracked run."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from hybrid_models import Arc, ArgumentError, Reference, Trajectory
from hybrid_models.core.arrays import Array
from hybrid_models.core.checks import as_instance
from hybrid_models.core.figures import (
    COLOURS,
    GREY,
    AxesArray,
    GivenAxes,
    broken,
    mark_events,
    time_axes,
)
from hybrid_models.plots import Signals, curves, path_samples, signal_label, signal_names
from hybrid_models.reference import as_reference, extended_arcs
from hybrid_models.system import Unmatched, Wiring, bound_model, carried_states, wire_inputs
from hybrid_models.trajectory import Reader, dense, evaluator, provenance_of
from hybrid_models.wiring import counterpart

from .alignment import Paired, align

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN_EXTENSION = 0.15  # of an arc's duration, besides what the plant used
_SMALLEST_ERROR = 1e-6  # relative to the largest; the log axis ends there


def plot_tracking(
    run: Trajectory,
    reference: Reference,
    signals: Signals | None = None,
    axes: GivenAxes | None = None,
) -> AxesArray:
    """The ``run`` against its ``reference``, with the extensions dashed and the events marked.

    There is an axes for each of ``signals`` (by default all states and inputs, with the tracker's
    limits), and a last one for the error: against the extended arc that the plant's jump count
    picks, and against the nominal arc at the same time. Returns them as an array.
    """
    as_instance(run, Trajectory, "run")
    as_reference(reference)
    pairs, names = list(align(run, reference)), signal_names(run, signals)
    if not pairs:
        raise ArgumentError(
            f"The run starts in {run.arcs[0].mode!r}, which is not the reference's mode then."
        )
    limits = {name: _limit_curves(run, reference, name) for name in names}
    axes = time_axes(axes, len(names) + 1)
    for ax, name in zip(axes, names):
        nominal, extended = _reference_curves(pairs, name, run.t_span)
        ax.plot(*broken(nominal).T, color="black", lw=1, label="reference")
        ax.plot(*broken(extended).T, "--", color=COLOURS[1], lw=1.2, label="its extensions")
        ax.plot(*broken(curves(run, name)).T, color=COLOURS[0], lw=1.6, alpha=0.85, label="plant")
        ax.plot(*broken(limits[name]).T, ":", color=COLOURS[2], lw=1.6, label="input limit")
        ax.set_ylabel(signal_label(name, run.system.modes))
        mark_events(ax, run.event_times, "event")
    _plot_errors(axes[-1], pairs, reference)
    mark_events(axes[-1], run.event_times)
    handles, labels = axes[0].get_legend_handles_labels()
    kept = [k for k, label in enumerate(labels) if label != "input limit" or any(limits.values())]
    axes[0].legend(
        [handles[k] for k in kept],
        [labels[k] for k in kept],
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=5,
        fontsize="small",
        frameon=False,
        columnspacing=1.0,
    )
    return axes


def _reference_curves(
    pairs: list[Paired], name: str, span: tuple[float, float]
) -> tuple[list[Array], list[Array]]:
    nominal: list[Array] = []
    extended: list[Array] = []
    readers: dict[str, Reader] = {}
    for pair in pairs:
        reference, (start, end) = pair.reference, pair.span
        own = pair.wiring.names(pair.arc.mode, pair.mode).get(name, name)
        if own not in bound_model(reference.system).mode(pair.mode).scope:
            continue
        if own not in readers:
            readers[own] = evaluator(reference.system, own)
        evaluate, arc = readers[own], Arc(pair.mode, dense(pair.arc).path)
        margin = _SHOWN_EXTENSION * (end - start)
        window = np.add(reference.window(pair.number), pair.offset)
        before = max(min(start, pair.arc.t[0]) - margin, window[0])
        after = min(max(end, pair.arc.t[-1]) + margin, window[1])
        for parts, low, high in (
            (nominal, start, end),
            (extended, before, start),
            (extended, end, after),
        ):
            if min(high, span[1]) > max(low, span[0]):
                times = np.linspace(max(low, span[0]), min(high, span[1]), 120)
                values = evaluate(arc, times - pair.offset, pair.target(times))
                parts.append(np.column_stack([times, values]))
    return nominal, extended


def _limit_curves(run: Trajectory, reference: Reference, name: str) -> list[Array]:
    """A tracker gives its limits in the modes of its reference."""
    lines = []
    for arc in run.arcs:
        model = counterpart(run.system, arc.mode, reference.system) or arc.mode
        limits = provenance_of(run).input_limits.get(model.name)
        if limits is None or name not in arc.mode.input_names:
            continue
        try:
            wiring = Wiring(inputs=wire_inputs(arc.mode, model, "the reference"))
        except Unmatched:
            continue
        levels = [wiring.plant_input(side)[arc.mode.input_names.index(name)] for side in limits]
        lines += [np.array([[arc.t[0], v], [arc.t[-1], v]]) for v in levels if np.isfinite(v)]
    return lines


def _plot_errors(ax: Axes, pairs: list[Paired], reference: Reference) -> None:
    extended, naive = [], []
    for pair in pairs:
        times, signals = path_samples(dense(pair.arc).path, 200)
        start, end = pair.span
        errors = pair.errors(times, signals)[:, : pair.mode.nx]
        extended.append(np.column_stack([times, np.linalg.norm(errors, axis=1)]))
        for step, outside in ((-1, times < start), (1, times > end)):
            number = pair.number + step
            if not (outside.any() and extended_arcs(reference).has(number)):
                continue
            if sorted(names := reference.mode(number).state_names) == sorted(pair.mode.state_names):
                x = pair.wiring.model_state(signals[outside, : pair.arc.mode.nx])
                x = x[:, carried_states(pair.mode, reference.mode(number))]
                errors = x - pair._replace(number=number).target(times[outside])[:, : len(names)]
                naive.append(np.column_stack([times[outside], np.linalg.norm(errors, axis=1)]))
    if naive:
        label = "to the reference by the clock"
        ax.plot(*broken(naive).T, label=label, color=GREY, lw=1.5, marker=".", ms=2)
    times, errors = broken(extended).T
    ax.plot(
        times,
        np.maximum(errors, _SMALLEST_ERROR * (np.nanmax(errors) or 1.0)),
        color=COLOURS[0],
        label="to the extended reference",
    )
    ax.set(yscale="log", ylabel="error norm")
    ax.legend(loc="lower right", bbox_to_anchor=(1, 0.95), ncols=2, fontsize="small", frameon=False)
