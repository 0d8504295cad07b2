"""Guards that a run has met from behind, which is seldom what was meant."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence

import casadi as ca

from ..system import JumpModel
from .loop import Guard, ModeTools

_PERIODIC = {ca.OP_SIN, ca.OP_COS, ca.OP_TAN, ca.OP_FMOD, ca.OP_REMAINDER, ca.OP_FLOOR, ca.OP_CEIL}


def wrong_ways(modes: Sequence[ModeTools], trusted: Collection[str]) -> list[str]:
    """A sentence on each guard that began negative, rose through zero and never fired."""
    return [
        f"Jump {jump.jump.name!r} never fired: its guard was not positive when mode "
        f"{jump.jump.source.name!r} began, and rose through zero at t = {guard.rose_at:.6g}. A "
        "jump fires as its guard falls through zero, so the guard may have the wrong sign. If "
        "this passage is meant, give the jump a when= that is false during it."
        for guard, jump in _guards(modes)
        if guard.behind and guard.rose_at < math.inf and not guard.fired
        if jump.jump.name not in trusted and not _is_timer(jump)
    ]


def settled_ways(modes: Sequence[ModeTools]) -> frozenset[str]:
    """The jumps that a resumed run need not doubt: they were met from the front, or were named."""
    return frozenset(
        jump.jump.name
        for guard, jump in _guards(modes)
        if guard.fired or guard.rose_at < math.inf or (guard.seen and not guard.behind)
    )


def put_behind(modes: Sequence[ModeTools]) -> list[str]:
    return [
        f"Mode {jump.jump.source.name!r} begins with an input that puts it behind the guard of "
        f"jump {jump.jump.name!r}, which cannot fire until that guard has been positive."
        for guard, jump in _guards(modes)
        if guard.put_behind
    ]


def _guards(modes: Sequence[ModeTools]) -> list[tuple[Guard, JumpModel]]:
    return [pair for tools in modes for pair in zip(tools.watch.guards, tools.model.jumps)]


def _is_timer(jump: JumpModel) -> bool:
    """A guard that repeats in time alone has to rise before each fall."""
    t, _, _, p = jump.source.arguments
    known = {symbol.name() for symbol in [t, *p.elements()]}
    if any(symbol.name() not in known for symbol in ca.symvar(jump.guard)):
        return False
    graph = ca.Function("guard", jump.source.arguments, [jump.guard])
    return bool(_PERIODIC & set(map(graph.instruction_id, range(graph.n_instructions()))))
