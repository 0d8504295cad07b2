"""What has been built for one problem, kept so that solving it again builds nothing."""

from __future__ import annotations

from collections.abc import Hashable

from ..solvers import Ipopt, Options, Program, Scaled, Stagewise, Start, stages_of
from ..transcription import Elements, Formulation, Transcription

_MOST_KEPT = 12  # structures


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
        if asked == "ipopt" or not self._is_shooting or len(self.program.combinations.targets):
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

    def solvers(self, transcription: Transcription) -> Solvers:
        if (key := transcription.structure) not in self._solvers:
            if len(self._solvers) == _MOST_KEPT:
                del self._solvers[next(iter(self._solvers))]
            self._solvers[key] = Solvers(transcription)
        return self._solvers[key]
