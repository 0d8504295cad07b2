"""The constrained law through the same C that the export writes, where there is a compiler."""

from __future__ import annotations

import ctypes
from functools import partial

import numpy as np

from hybrid_models import ArgumentError
from hybrid_models.core.arrays import Array
from hybrid_models.core.kernels import compiled_library, may_compile

from ..c_source import tracker_files
from ..laws import ConstrainedLaw
from ..report import Account, Explain
from ..tracker import Sample, Track, Tracker, settings_of

_STATUSES = ("ok", "softened", "infeasible", "failed")
_MOST_NUMBERS = 500_000  # in the tables; more would keep a compiler busy for long
_MOST_BYTES = 2**28  # of workspace


class CompiledLaw:
    """Gives the input and the status. The rest of a report comes from ``law``, if it is read."""

    def __init__(self, tracker: Tracker, law: ConstrainedLaw, library: ctypes.CDLL) -> None:
        self._law, self._limits = law, settings_of(tracker).limits
        nx, nu = (max(getattr(model, size) for model in law.models) for size in ("nx", "nu"))
        self._library = library
        self._workspace = np.zeros(library.tracker_size() // 8 + 1)
        self._given, self._u = np.zeros(5 + 2 * nx + 3 * nu), np.zeros(nu + 1)
        arrays = self._workspace, self._given, self._u
        self._run = partial(library.tracker_law, *(ctypes.c_void_p(a.ctypes.data) for a in arrays))

    def __call__(self, track: Track, sample: Sample) -> tuple[Array, str, Explain]:
        place = [track.arc, track.offset, sample.t, sample.hold, sample.between]
        previous = () if sample.previous is None else sample.previous
        faded = 0 * sample.z if sample.faded is None else sample.faded
        given = np.concatenate([place, sample.z, faded, sample.feedforward, *previous])
        self._given[: len(given)] = given
        status = _STATUSES[self._run()]
        u = self._limits[track.mode.name].clip(self._u[: track.mode.nu], sample.previous)
        return u, status, partial(self._account, track, sample)

    def _account(self, track: Track, sample: Sample) -> Account:
        return self._law(track, sample)[2]()


def compiled_law(tracker: Tracker, law: ConstrainedLaw) -> CompiledLaw | None:
    """None where C cannot be had, would be too long, or would not be the same law."""
    if not may_compile() or any(kept.implicit for kept in law.constraints.values()):
        return None
    try:
        files = tracker_files(tracker, law, "tracker", _MOST_NUMBERS, extras=["law_alone.c"])
    except ArgumentError:
        return None
    if not files.exact:
        return None
    library = compiled_library({"tracker.c": files.source, "tracker.h": files.header})
    if library is None:
        return None
    library.tracker_size.restype = ctypes.c_long
    return CompiledLaw(tracker, law, library) if library.tracker_size() <= _MOST_BYTES else None
