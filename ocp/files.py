"""Save gains exactly, with their reference and weights, and load them against a system."""

from __future__ import annotations

from typing import Any

import numpy as np

from hybrid_models import FileFormatError, HybridSystem, Mode, Reference
from hybrid_models.core.checks import as_instance
from hybrid_models.files import (
    describe,
    describe_path,
    open_archive,
    restore,
    restore_path,
    with_shape,
    write_archive,
)

from .gains import Gains, Schedule
from .stages import Stages


def save_gains(gains: Gains, path: Any) -> None:
    """Write one ``.npz`` at exactly ``path``. An older file stays until the new one is whole."""
    reference = as_instance(gains, Gains, "gains").reference
    multipliers = gains.multipliers
    design = {
        "periodic": reference.periodic,
        "extension": reference.extension,
        "extended_arcs": [describe_path(reference._path(k)) for k in range(len(reference._arcs))],
        "dt": gains.dt,
        "restart_clock": bool(gains.restart_clock),
        "schedules": [_describe(schedule) for schedule in gains._schedules],
        "weights": gains._weights,
        "rest": gains._rest and _describe(gains._rest),
        "multipliers": None
        if multipliers is None
        else np.stack([multipliers.real, multipliers.imag]),
        "neutral": gains.neutral,
    }
    write_archive(path, {"trajectory": describe(reference.trajectory), "gains": design})


def load_gains(path: Any, system: HybridSystem) -> Gains:
    """The gains saved at ``path``. ``system`` is checked as by ``hm.load``."""
    as_instance(system, HybridSystem, "system")
    with open_archive(path) as content:
        if (design := content.get("gains")) is None:
            raise FileFormatError(f"{path} holds a trajectory but no gains; hm.load reads it.")
        trajectory = restore(content["trajectory"], system, path)
        reference = Reference(trajectory, design["periodic"], extension=design["extension"])
        modes, schedules = [arc.mode for arc in reference._arcs], []
        for base, mode in enumerate(modes):
            reference._extended[base] = restore_path(
                design["extended_arcs"][base], mode.nx + mode.nu
            )
            schedules.append(_restore(design["schedules"][base], mode))
        weights = design["weights"] and [
            with_shape(table, len(schedule.times), *[mode.nx + mode.nu] * 2)
            for table, schedule, mode in zip(design["weights"], schedules, modes, strict=True)
        ]
        parts = design["multipliers"]
        return Gains(
            reference,
            design["dt"] and float(design["dt"]),
            schedules,
            weights,
            bool(design["restart_clock"]),
            None if parts is None else parts[0] + 1j * parts[1] if parts[1].any() else parts[0],
            int(design["neutral"]),
            design["rest"] and _restore(design["rest"], modes[-1]),
        )


def _describe(schedule: Schedule) -> dict[str, Any]:
    stages, path = schedule.stages, schedule.path
    return {
        "times": schedule.times,
        "K": schedule.K,
        "P": schedule.P,
        "stages": None
        if stages is None
        else {"flow": stages.flow, "weights": stages.weights, "jump": stages.jump},
        "path": None if path is None else describe_path(path),
    }


def _restore(entry: dict[str, Any], mode: Mode) -> Schedule:
    times, nx, nu = with_shape(entry["times"], None), mode.nx, mode.nu
    count, size = len(times) - 1, nx + nu
    schedule = Schedule(times, with_shape(entry["K"], count, nu, nx))
    if entry["P"] is not None:
        schedule.P = with_shape(entry["P"], count + 1, nx, nx)
    if (stages := entry["stages"]) is not None:
        schedule.stages = Stages(
            times,
            with_shape(stages["flow"], count, nx, size),
            with_shape(stages["weights"], count, size, size),
            None if stages["jump"] is None else with_shape(stages["jump"], None, size),
        )
    if entry["path"] is not None:
        schedule.path = restore_path(entry["path"], nx * (nu if schedule.P is None else size))
    return schedule
