"""Guards that a run has met from behind, which is seldom what was meant."""

from __future__ import annotations

import math
from collections.abc import Sequence

import casadi as ca

from ..system import JumpModel
from .loop import ModeTools

_PERIODIC = {ca.OP_SIN, ca.OP_COS, ca.OP_TAN, ca.OP_FMOD, ca.OP_REMAINDER, ca.OP_FLOOR, ca.OP_CEIL}


def wrong_ways(modes: Sequence[ModeTools]) -> list[str]:
    """A sentence on each guard that began negative, rose through zero and never fired."""
    return [
        f"Jump {jump.jump.name!r} never fired: its guard was negative when mode "
        f"{jump.jump.source.name!r} began, and rose through zero at t = {guard.rose_at:.6g}. A "
        "jump fires as its guard falls through zero, so the guard may have the wrong sign. If "
        "this passage is meant, give the jump a when= that is false during it."
        for tools in modes
        for guard, jump in zip(tools.watch.guards, tools.model.jumps)
        if guard.behind and guard.rose_at < math.inf and not guard.fired and not _is_timer(jump)
    ]


def put_behind(modes: Sequence[ModeTools]) -> list[str]:
    return [
        f"Mode {jump.jump.source.name!r} begins with an input that puts it behind the guard of "
        f"jump {jump.jump.name!r}, which cannot fire until that guard has been positive."
        for tools in modes
        for guard, jump in zip(tools.watch.guards, tools.model.jumps)
        if guard.put_behind
    ]


def _is_timer(jump: JumpModel) -> bool:
    """A guard that repeats in time alone has to rise before each fall."""
    t, _, _, p = jump.source.arguments
    known = {symbol.name() for symbol in [t, *p.elements()]}
    if any(symbol.name() not in known for symbol in ca.symvar(jump.guard)):
        return False
    graph = ca.Function("guard", jump.source.arguments, [jump.guard])
    return bool(_PERIODIC & set(map(graph.instruction_id, range(graph.n_instructions()))))
