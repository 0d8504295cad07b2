"""The tables by which an exported tracker takes simultaneous impacts in any order."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product

import numpy as np

from hybrid_models.core.arrays import Array
from hybrid_models.groups import Route, has_contacts, listed_jumps, listed_modes, routes_of
from hybrid_models.reference import extended_arcs

from ..tracker import Tracker, betweens, settings_of
from ._c_text import c_list
from ._source import Source, padded, read_template


def route_source(tracker: Tracker, nx: int) -> Source:
    """Every turn is looked up here, so the C needs no rules of its own for them."""
    reference, arcs = tracker.reference, extended_arcs(tracker.reference)
    routes, nu = routes_of(reference), max(1, *(mode.nu for mode in listed_modes(reference)))
    rows: list[str] = []
    stops: list[str] = []
    turns: list[str] = []
    invariants = [np.zeros((nx, nx))]  # an array may not be empty
    for index, route in enumerate(routes):
        own_stops = [] if route is None else _stops(tracker, route, nx, nu)
        own_turns = [] if route is None else _turns(tracker, route)
        if route is not None and route.invariant is not None:
            invariants.append(padded(route.invariant, nx, nx))
        first = arcs.lasting(index)
        group = routes[first % len(arcs)]
        nominal = group.nominal[index - first] if group is not None and group.leap > 1 else 0
        places = [len(stops), len(turns), (len(invariants) - 1) * nx * nx]
        rows.append(c_list([len(own_stops), len(own_turns), nominal, *places]))
        stops += own_stops
        turns += own_turns
    arrays = [_array("route", rows), _array("stop", stops), _array("turn", turns)]
    return Source(
        {"STOP_INPUTS": nu, "HAS_CONTACTS": has_contacts(reference.system)},
        [read_template("route.c"), *arrays],
        {"invariants": np.array(invariants)},
    )


def _turns(tracker: Tracker, route: Route) -> list[str]:
    reference, rows = tracker.reference, []
    for stop, (k, jump) in product(range(len(route.stops)), enumerate(listed_jumps(reference))):
        if (turn := route.turn(stop, jump)) is not None:
            rows.append(c_list([stop, k, *map(int, (*turn, jump.name in route.names))]))
    return rows


def _stops(tracker: Tracker, route: Route, nx: int, nu: int) -> list[str]:
    names, rows = [mode.name for mode in listed_modes(tracker.reference)], []
    for stop, each in zip(route.stops, betweens(route, settings_of(tracker).limits)):
        offset = each.states @ stop.x - route.stops[0].x
        vectors = [_places(each.states, nx), _places(each.inputs, nu), padded(offset, nx)]
        vectors += [padded(v, nu) for v in (each.other_inputs, each.limits.low, each.limits.high)]
        fields = (f"{{{c_list(vector)}}}" for vector in vectors)
        rows.append(", ".join([str(names.index(stop.mode.name)), *fields]))
    return rows


def _places(picks: Array, size: int) -> Array:
    """The column that each row picks, or −1."""
    places = [int(row.argmax()) if row.any() else -1 for row in picks]
    return np.array(places + [-1] * (size - len(places)))


def _array(kind: str, rows: Sequence[str]) -> str:
    lines = [f"    {{{row}}}," for row in rows or ["0"]]
    return "\n".join([f"static const {kind.title()} {kind}s[] = {{", *lines, "};"])
