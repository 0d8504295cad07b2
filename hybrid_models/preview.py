"""A look at a saved or CSV trajectory, without its model."""

from __future__ import annotations

import numpy as np

from .core.arrays import Array
from .core.checks import FilePath, as_path, unknown_name
from .core.disk import read_bytes
from .core.figures import COLOURS, AxesArray, GivenAxes, broken, mark_events, plain, time_axes
from .csv_files import read_curves
from .files import MOST_ARCHIVE_BYTES, open_archive, restore_path
from .plots import path_samples

Curves = dict[str, list[Array]]  # by signal, (time, value) rows for each arc


def plot_file(
    path: FilePath, signals: list[str] | None = None, axes: GivenAxes | None = None
) -> AxesArray:
    """Every signal of a file from ``save``, ``ocp.save_gains`` or ``save_csv``, or of any table
    with a time column. Returns an array with one axes per signal."""
    saved = as_path(path).suffix.lower() == ".npz" or b"saltus_format" in read_bytes(
        path, MOST_ARCHIVE_BYTES, 64
    )
    curves, units, events = _saved(path) if saved else _tabulated(path, signals)
    if strays := [name for name in signals or () if name not in curves]:
        raise unknown_name("signal", strays[0], curves)
    names = signals or list(curves)
    axes = time_axes(axes, len(names))
    for ax, name in zip(axes, names):
        ax.plot(*broken(curves[name]).T, color=COLOURS[0])
        ax.set_ylabel(plain(f"{name} ({units[name]})" if units.get(name) else name))
        mark_events(ax, events)
    return axes


def _saved(path: FilePath) -> tuple[Curves, dict[str, str | None], list[float]]:
    curves: Curves = {}
    with open_archive(path) as content:
        saved = content["trajectory"]
        names = {mode["name"]: mode["states"] + mode["inputs"] for mode in saved["modes"]}
        for arc in saved["arcs"]:
            signals = restore_path(arc, len(names[arc["mode"]]))
            times, values = path_samples(signals, 8 + 1500 // len(saved["arcs"]))
            for name, column in zip(names[arc["mode"]], values.T):
                curves.setdefault(name, []).append(np.column_stack([times, column]))
        units = dict(pair for mode in saved["modes"] for pair in mode["units"])
        return curves, units, [float(event["time"]) for event in saved["events"]]


def _tabulated(
    path: FilePath, signals: list[str] | None
) -> tuple[Curves, dict[str, str | None], list[float]]:
    curves, units, events = read_curves(path, signals)
    return {name: [curve] for name, curve in curves.items()}, units, events
