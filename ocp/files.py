"""Save gains exactly, with their reference and weights, and load them against a system."""

from __future__ import annotations

import numpy as np

from hybrid_models import FileFormatError, HybridSystem, Mode, Reference
from hybrid_models.core.arrays import Array
from hybrid_models.core.checks import FilePath, as_instance
from hybrid_models.files import (
    Record,
    describe,
    describe_path,
    open_archive,
    restore,
    restore_path,
    with_shape,
    write_archive,
)
from hybrid_models.reference import extended_arcs, stored_reference

from .gains import Gains, GainSchedule, Schedule, Spectrum, gain_schedule, spectrum_of
from .riccati import holding_schedule
from .stages import Stages

_STANDSTILL_KEY = "rest"  # as format version 1 spells it


def save_gains(gains: Gains, path: FilePath) -> None:
    """Write one ``.npz`` at exactly ``path``. An older file stays until the new one is whole."""
    reference = as_instance(gains, Gains, "gains").reference
    schedule = gain_schedule(gains)
    design = {
        "periodic": reference.periodic,
        "extension": reference.extension,
        "extended_arcs": [describe_path(arc.path) for arc in extended_arcs(reference)],
        "dt": gains.dt,
        "restart_clock": bool(gains.restart_clock),
        "schedules": [_describe(arc) for arc in schedule.arcs],
        "weights": [arc.weights for arc in schedule.arcs] if schedule.designed else None,
        _STANDSTILL_KEY: schedule.standstill and _describe(schedule.standstill),
        "rest_weights": schedule.standstill and schedule.standstill.weights,
        **_describe_spectrum(spectrum_of(gains)),
        "neutral": gains.neutral,
    }
    write_archive(path, {"trajectory": describe(reference.trajectory), "gains": design})


def load_gains(path: FilePath, system: HybridSystem) -> Gains:
    """The gains saved at ``path``. ``system`` is checked as by ``hm.load``."""
    as_instance(system, HybridSystem, "system")
    with open_archive(path) as content:
        if (design := content.get("gains")) is None:
            raise FileFormatError(f"{path} holds a trajectory but no gains; hm.load reads it.")
        trajectory = restore(content["trajectory"], system, path)
        reference = stored_reference(trajectory, design["periodic"], design["extension"])
        arcs = extended_arcs(reference)
        schedules, weights = [], design["weights"] or [None] * len(arcs)
        for arc, table in zip(arcs, weights, strict=True):
            arc.path = restore_path(design["extended_arcs"][arc.index], arc.mode.nx + arc.mode.nu)
            schedules.append(_restore(design["schedules"][arc.index], arc.mode, table))
        dt = design["dt"] and float(design["dt"])
        standstill = _standstill(design, reference, dt, schedules[-1])
        return Gains(
            reference,
            dt,
            GainSchedule(schedules, standstill),
            bool(design["restart_clock"]),
            _restore_spectrum(design),
            int(design["neutral"]),
        )


def _standstill(
    design: Record, reference: Reference, dt: float | None, last: Schedule
) -> Schedule | None:
    """Older files have no weights for it, and none at all if Qf was given."""
    if last.weights is None:
        return None
    if (entry := design[_STANDSTILL_KEY]) is None:
        return holding_schedule(reference, dt, last.weights[-1], last.costs[-1])
    weights = design.get("rest_weights", last.weights[[-1, -1]])
    return _restore(entry, extended_arcs(reference)[-1].mode, weights)


def _describe_spectrum(spectrum: Spectrum | None) -> Record:
    if spectrum is None:
        return {"multipliers": None}
    values, averaged, spoiled_by_dt = spectrum
    parts = np.stack([values.real, values.imag])
    return {"multipliers": parts, "averaged": averaged, "spoiled_by_dt": spoiled_by_dt}


def _restore_spectrum(design: Record) -> Spectrum | None:
    if (parts := design["multipliers"]) is None:
        return None
    values = parts[0] + 1j * parts[1] if parts[1].any() else parts[0]
    return Spectrum(values, bool(design.get("averaged")), bool(design.get("spoiled_by_dt")))


def _describe(schedule: Schedule) -> Record:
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


def _restore(entry: Record, mode: Mode, weights: Array | None = None) -> Schedule:
    times, nx, nu = with_shape(entry["times"], None), mode.nx, mode.nu
    count, size = len(times) - 1, nx + nu
    K = with_shape(entry["K"], count, nu, nx)
    P = None if entry["P"] is None else with_shape(entry["P"], count + 1, nx, nx)
    stages = path = None
    if (saved := entry["stages"]) is not None:
        stages = Stages(
            times,
            with_shape(saved["flow"], count, nx, size),
            with_shape(saved["weights"], count, size, size),
            None if saved["jump"] is None else with_shape(saved["jump"], None, size),
        )
    if entry["path"] is not None:
        path = restore_path(entry["path"], nx * (nu if P is None else size))
    if weights is not None:
        weights = with_shape(weights, count + 1, size, size)
    return Schedule(times, K, P, stages, path, weights)
