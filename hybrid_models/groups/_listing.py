"""The modes and jumps that a tracker has tables for.

A system with contacts builds its own as they are needed. So those of the reference and of its
groups are listed, in the order in which it meets them, whatever else has been built.
"""

from __future__ import annotations

from ..reference import Reference, extended_arcs
from ..system import Jump, Mode
from ._contacts import has_contacts
from ._finding import groups_of


def listed_jumps(reference: Reference) -> tuple[Jump, ...]:
    if not has_contacts(reference.system):
        return tuple(reference.system.jumps)
    jumps = [arc.event.jump for arc in extended_arcs(reference) if arc.event is not None]
    for group in groups_of(reference).values():
        jumps += [each.jump.jump for own in group.impacts for each in own]
    return tuple({jump.name: jump for jump in jumps}.values())


def listed_modes(reference: Reference) -> tuple[Mode, ...]:
    if not has_contacts(reference.system):
        return tuple(reference.system.modes)
    modes = [arc.mode for arc in extended_arcs(reference)]
    modes += [mode for jump in listed_jumps(reference) for mode in (jump.source, jump.target)]
    return tuple({mode.name: mode for mode in modes}.values())
