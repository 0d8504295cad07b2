"""A trajectory as the content of an archive, and back."""

from __future__ import annotations

import warnings
from dataclasses import asdict

import numpy as np

from ..core.checks import FilePath, as_instance
from ..core.integrators import Accuracy
from ..core.polynomials import TERMS, PolynomialPath
from ..errors import FileFormatError, HybridWarning, UnknownNameError
from ..system import HybridSystem, bound_model, is_commanded
from ..trajectory import Arc, Event, Provenance, Trajectory, dense, provenance_of
from ._archive import Record, open_archive, with_shape, write_archive


def save(trajectory: Trajectory, path: FilePath) -> None:
    """Write one ``.npz`` at exactly ``path``. An older file stays until the new one is whole."""
    hint = "Plans and orbits have a .trajectory; ocp.save_gains saves gains."
    as_instance(trajectory, Trajectory, "trajectory", hint)
    write_archive(path, {"trajectory": describe(trajectory)})


def load(path: FilePath, system: HybridSystem) -> Trajectory:
    """The trajectory saved at ``path`` by ``save`` or ``ocp.save_gains``.

    ``system`` must have the saved modes, signals, jumps and parameters. The trajectory keeps the
    parameter values that it was saved with, and a warning says if those of ``system`` differ.
    """
    as_instance(system, HybridSystem, "system")
    with open_archive(path) as content:
        return restore(content["trajectory"], system, path)


def describe_path(path: PolynomialPath) -> Record:
    return {"times": path.times, "pieces": path.pieces}


def restore_path(entry: Record, width: int) -> PolynomialPath:
    times = with_shape(entry["times"], None)
    if len(times) < 2 or not (np.diff(times) >= 0).all():
        raise ValueError("its times are out of order")
    return PolynomialPath(times, with_shape(entry["pieces"], len(times) - 1, TERMS, width))


def _describe_arc(arc: Arc) -> Record:
    path, held, _, nodes = dense(arc)
    rows = None if nodes is None else nodes.tolist()
    return {"mode": arc.mode.name, **describe_path(path), "held": held, "nodes": rows}


def describe(trajectory: Trajectory) -> Record:
    origin = provenance_of(trajectory)
    modes = {arc.mode.name: arc.mode for arc in trajectory.arcs}.values()
    return {
        "modes": [
            {
                "name": mode.name,
                "states": mode.state_names,
                "inputs": mode.input_names,
                "units": list(mode.units.items()),
            }
            for mode in modes
        ],
        "parameters": list(trajectory.system.parameters.items()),
        "arcs": [_describe_arc(arc) for arc in trajectory.arcs],
        "events": [{**vars(event), "jump": event.jump.name} for event in trajectory.events],
        "accuracy": asdict(origin.accuracy),
        "first_arc": origin.first_arc,
        "input_limits": [[name, *limits] for name, limits in origin.input_limits.items()],
        "restarts_clock": origin.restarts_clock,
        "noise": list(origin.noise.items()),
    }


def restore(saved: Record, system: HybridSystem, path: FilePath) -> Trajectory:
    system = _matched(saved, system, path)
    arcs = []
    for entry in saved["arcs"]:
        mode, nodes = system.mode(entry["mode"]), entry["nodes"]
        signals = restore_path(entry, mode.nx + mode.nu)
        nodes = None if nodes is None else np.arange(len(signals.times))[nodes]
        arcs.append(Arc(mode, signals, bool(entry["held"]), nodes=nodes))
    if len(arcs) != len(saved["events"]) + 1:
        raise ValueError("its arcs and events do not alternate")
    events = []
    for entry, before, after in zip(saved["events"], arcs, arcs[1:]):
        try:
            jump = system.jump(entry["jump"])
        except UnknownNameError:
            jump = None
        if (
            jump is None
            or jump.source is not before.mode
            or after.mode not in (jump.target, jump.rest)
        ):
            raise FileFormatError(
                f"{path} has a jump {entry['jump']!r} from mode {before.mode.name!r} to "
                f"{after.mode.name!r}, which this system does not have."
            )
        sizes = {"x_before": before.mode.nx, "x_after": after.mode.nx, "u": before.mode.nu}
        points = {key: with_shape(entry[key], size).copy() for key, size in sizes.items()}
        timing = {"time": float(entry["time"]), "timed": entry.get("timed") or is_commanded(jump)}
        events.append(Event(**{**entry, **points, **timing, "jump": jump}))
    limits = {name: (low, high) for name, low, high in saved["input_limits"]}
    accuracy, noise = Accuracy(**saved["accuracy"]), dict(saved.get("noise", ()))
    return Trajectory(
        system,
        arcs,
        events,
        Provenance(accuracy, saved["first_arc"], limits, saved["restarts_clock"], noise=noise),
    )


def _matched(saved: Record, system: HybridSystem, path: FilePath) -> HybridSystem:
    modes = bound_model(system).modes
    for entry in saved["modes"]:
        if entry["name"] not in modes:
            raise FileFormatError(
                f"{path} has a mode {entry['name']!r}, but this system has {', '.join(modes)}."
            )
        mode = system.mode(entry["name"])
        for kind, names in (("states", mode.state_names), ("inputs", mode.input_names)):
            if tuple(entry[kind]) != names:
                raise FileFormatError(
                    f"In {path} mode {mode.name!r} has the {kind} [{', '.join(entry[kind])}], but "
                    f"in this system [{', '.join(names)}]."
                )
    values, known = dict(saved["parameters"]), system.parameters
    if missing := [name for name in values if name not in known]:
        raise FileFormatError(f"{path} has a parameter {missing[0]!r}, which this system lacks.")
    if changed := [f"{n} = {v:g}, not {known[n]:g}" for n, v in values.items() if v != known[n]]:
        words = f"{path} was saved with {'; '.join(changed)}. The saved values are used."
        warnings.warn(words, HybridWarning, stacklevel=4)
    return system.with_parameters(**values)
