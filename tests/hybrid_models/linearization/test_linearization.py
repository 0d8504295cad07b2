"""Jump gains, and the events that have none."""

import numpy as np
import pytest

import hybrid_models as hm
from tests.cases import ball, close

a, b = hm.symbols("a b")


@pytest.mark.parametrize("e", [0.3, 0.8, 1.0])
def test_the_balls_jump_gain(e):
    linear, speed = (
        hm.linearize(hm.Reference(hm.simulate(ball(e), [1, 0], (0, 0.5)))),
        np.sqrt(2 * 9.81),
    )
    close(np.eye(2) + linear.H[0], [[-e, 0], [(1 + e) * 9.81 / speed, -e]], 1e-10)
    close(linear.A(0.2), [[0, 1], [0, 0]])
    close(linear.B([0.2, 0.47], arc=0), [[[0], [1]]] * 2)


def test_a_grazing_event_is_named():
    mode = hm.Mode("m", [a, b], [b, 1])
    system = hm.HybridSystem([mode], [hm.Jump("skim", mode, mode, a, [a, -b])])
    with pytest.raises(hm.GrazingError, match=r"'skim' at t = 0\.99999"):
        hm.sensitivity(hm.simulate(system, [0.5 - 1e-12, -1], (0, 2)))


def test_a_billiard_ball_comes_straight_back_from_a_square_corner():
    run = hm.simulate(hm.library.billiard(), [0.5, 0.5, 1, 1], (0, 0.7))
    first, second = hm.linearize(hm.Reference(run)).saltation
    close(second @ first, -np.eye(4), 1e-12)


def test_simultaneous_events_are_named():
    blunt = hm.library.billiard([(0, 0), (1, 0), (1.3, 1), (0, 1)])
    run = hm.simulate(blunt, [0.5, 0.5, 1, -1], (0, 0.7))
    with pytest.raises(hm.LinearizationError, match=r"not continuous.*wall_0.*wall_1.*t = 0\.5"):
        hm.linearize(hm.Reference(run))
