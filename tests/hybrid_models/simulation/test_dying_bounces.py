"""Bounces that die out: across modes, at once, and on guards with no slope."""

import math

import casadi as ca
import numpy as np
import pytest

import hybrid_models as hm
from tests.cases import close

z, v, u, t = hm.symbols("z v u t")
FALL = math.sqrt(2 / 9.81)


def ring(kinds, e, metre):
    """A ball whose modes, in turn, end at the apex ("^") or on the floor ("_")."""
    modes = [hm.Mode(f"m{k}", [z, v], [v, -9.81 * metre]) for k in range(len(kinds))]
    floor = hm.Mode("floor", [z, v], [v, 0])
    jumps = [
        hm.Jump(f"j{k}", mode, following, v)
        if kind == "^"
        else hm.Jump(f"j{k}", mode, following, z, [z, -e * v], rest=floor)
        for k, (kind, mode, following) in enumerate(zip(kinds, modes, modes[1:] + modes[:1]))
    ]
    return hm.HybridSystem([*modes, floor], jumps)


@pytest.mark.parametrize("metre", [1, 1e6])
@pytest.mark.parametrize("e", [0, 0.1, 0.5, 0.9])
@pytest.mark.parametrize("kinds", ["_^", "__", "_^_^", "___"])
def test_bounces_die_out_across_modes(kinds, e, metre):
    run = hm.simulate(ring(kinds, e, metre), [metre, 0], (0, 20))
    assert run.arcs[-1].mode.name == "floor" and run.events[-1].accumulated
    close(run.events[-1].time, FALL * (1 + e) / (1 - e), 1e-4)
    close(run.x_final / metre, np.zeros(2), 1e-9)


HEIGHTS = 10 ** np.random.default_rng(0).uniform(-2, 5, 20)


@pytest.mark.parametrize("metre", [1e-6, 1, 1e6])
@pytest.mark.parametrize("e", [0, 1e-9, 1e-6])
@pytest.mark.parametrize("kinds", ["_", "_^"])
def test_a_fast_ball_that_is_stopped_stays_on_the_floor(kinds, e, metre):
    system = ring(kinds, e, metre)
    for height in HEIGHTS:
        run = hm.simulate(system, [height * metre, 0], (0, 200))
        assert run.arcs[-1].mode.name == "floor"
        close(run.events[-1].time, FALL * math.sqrt(height), 1e-3)


def test_a_ball_that_is_stopped_as_another_lands_stays_on_the_floor():
    y, w = hm.symbols("y w")
    air, still = hm.Mode("air", [z, v, y, w], [v, -9.81, w, -9.81]), hm.Mode("still", [y], [0])
    thrown = hm.Jump("thrown", air, air, z, [z, 1e4, y, w])
    stopped = hm.Jump("stopped", air, air, y, [z, v, y, 0], rest=still)
    system = hm.HybridSystem([air, still], [thrown, stopped])
    for height in HEIGHTS:
        landing = FALL * math.sqrt(height)
        for speed in range(1, 50, 10):
            run = hm.simulate(system, [height, 0, height + speed * landing, -speed], (0, 200))
            close(run.x_final, [0], 1e-9)


EDGES = {
    "sign": ca.sign,
    "two values": lambda h: ca.if_else(h > 0, 1, -1),
    "cliff": lambda h: ca.if_else(h > 0, h, -1),
    "flat beyond": lambda h: ca.fmax(h, 0),
    "flat just beyond": lambda h: ca.fmax(h, 0) - 1e-18,
}


@pytest.mark.parametrize("e", [0, 1e-6, 1e-3, 0.5])
@pytest.mark.parametrize("floor", [0, 1])
@pytest.mark.parametrize("edge", EDGES)
def test_bounces_die_out_on_a_guard_with_no_slope(edge, floor, e):
    air, still = hm.Mode("air", [z, v], [v, -9.81]), hm.Mode("still", [z], [0])
    bounce = hm.Jump("bounce", air, air, EDGES[edge](z - floor), [z, -e * v], rest=still)
    system = hm.HybridSystem([air, still], [bounce])
    for height in [1, *HEIGHTS[: 0 if e == 0.5 else 8]]:
        run = hm.simulate(system, [floor + height, 0], (0, 200))
        close(run.x_final, [floor], 1e-9)
        close(run.events[-1].time, FALL * math.sqrt(height) * (1 + e) / (1 - e), 1e-5)


@pytest.mark.parametrize("kept", [1, 1e-3])
@pytest.mark.parametrize("edge", EDGES)
def test_such_a_guard_is_passed_through_once(edge, kept):
    air = hm.Mode("air", [z, v], [v, -9.81])
    splash = hm.Jump("splash", air, air, EDGES[edge](z - 1), [z, kept * v])
    run = hm.simulate(hm.HybridSystem([air], [splash]), [2, 0], (0, 1))
    close(run.event_times, [FALL], 1e-9)
