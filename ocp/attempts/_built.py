"""What has been built for one problem, kept so that solving it again builds nothing."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import partial
from typing import TypeVar

from hybrid_models.core.arrays import Array

from ..guessing import find_scales
from ..solvers import Ipopt, Options, Program, Scaled, Stagewise, Start, stages_of
from ..transcription import Elements, Formulation, Motion, Scales, Transcription
from ._stated import Stated

_MOST_KEPT = 12  # of each kind
_Kept = TypeVar("_Kept")


class Solvers:
    """Those of one structure, each built when it is first needed."""

    def __init__(self, transcription: Transcription) -> None:
        self._blocks, self._nodes = transcription.blocks, transcription.nodes
        self._is_shooting = not any(own.mesh.collocated for own in transcription.refinements)
        self.program = Program(self._blocks, transcription.is_free, transcription.combinations)
        self._ipopts: dict[Hashable, Ipopt] = {}
        self._stagewise: dict[bytes, Stagewise | None] = {}

    def ipopt(self, options: Options, start: Start) -> Ipopt:
        key = start, repr(sorted(options.items()))
        if key not in self._ipopts:
            self._ipopts[key] = Ipopt(self.program, options, start)
        return self._ipopts[key]

    def stagewise(self, scaled: Scaled, asked: str | None) -> Stagewise | None:
        """None if it cannot state the program, or would not pay and is not ``asked`` for."""
        if asked == "ipopt" or not self._is_shooting:
            return None
        if asked is None and not self.program.is_costly:
            return None
        fixed = scaled.bounds.low == scaled.bounds.high
        if (key := fixed.tobytes()) not in self._stagewise:
            stages = stages_of(self.program, self._blocks, self._nodes, fixed)
            self._stagewise[key] = None if stages is None else Stagewise(stages)
        return self._stagewise[key]


class Built:
    def __init__(self, problem: Formulation) -> None:
        self.problem, self.elements = problem, Elements()
        self._solvers: dict[Hashable, Solvers] = {}
        self._scales: dict[Hashable, Scales] = {}
        self._implied: dict[Hashable, dict[Hashable, list[int]]] = {}
        self._stated: dict[Hashable, Stated] = {}

    def scales(self, guess: Motion, x0: Array | None) -> Scales:
        """Those of a guess."""
        make = partial(find_scales, self.problem, guess, x0)
        return _kept(self._scales, _whole_key(guess, x0), make)

    def implied(self, guess: Motion, x0: Array | None) -> dict[Hashable, list[int]]:
        """What ``implied_rows`` has found out, in the first solve from that guess."""
        return _kept(self._implied, _whole_key(guess, x0), dict)

    def stated(self, guess: Motion, x0: Array | None) -> Stated:
        return _kept(self._stated, _key(guess, x0), partial(Stated, self.problem, guess, x0))

    def solvers(self, transcription: Transcription) -> Solvers:
        return _kept(self._solvers, transcription.structure, partial(Solvers, transcription))


def _key(guess: Motion, x0: Array | None) -> Hashable:
    return guess.durations.tobytes(), guess.shared.tobytes(), None if x0 is None else x0.tobytes()


def _whole_key(guess: Motion, x0: Array | None) -> Hashable:
    paths = [path for part in guess.phases for path in (part.states, part.inputs)]
    return _key(guess, x0), *(a.tobytes() for path in paths for a in (path.times, path.pieces))


def _kept(known: dict[Hashable, _Kept], key: Hashable, make: Callable[[], _Kept]) -> _Kept:
    if key not in known:
        if len(known) == _MOST_KEPT:
            del known[next(iter(known))]
        known[key] = make()
    return known[key]
