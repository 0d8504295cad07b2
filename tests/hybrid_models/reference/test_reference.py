"""Extended arcs, against closed forms."""

import numpy as np
import pytest

import hybrid_models as hm
from tests.cases import ball, close

a = hm.symbols("a")


def test_extensions_continue_the_flow_and_a_function_input_then_hold():
    run = hm.simulate(ball(), [1, 0], (0, 1), lambda t: t)
    reference, times = hm.Reference(run), np.array([0.3, 0.6, 0.9])
    expected = np.column_stack(
        [1 - 9.81 * times**2 / 2 + times**3 / 6, times**2 / 2 - 9.81 * times]
    )
    close(reference.state(times, arc=0), expected, 1e-9)
    close(reference.input(0.1, arc=1), [0.1], 1e-10)
    with pytest.warns(hm.HybridWarning, match="held"):
        close(reference.state(50.0, arc=0), reference.state(reference.window(0)[1], arc=0))


def test_an_extension_ends_before_it_blows_up():
    mode = hm.Mode("m", [a], [a**2])
    system = hm.HybridSystem([mode], [hm.Jump("j", mode, mode, 5 - a, [0.1])])
    reference = hm.Reference(hm.simulate(system, [1], (0, 2)))
    assert 0.99 < reference.window(0)[1] < 1
    close(reference.state(0.9, arc=0), [10.0], 1e-7)


def test_a_brief_arc_at_either_end_reaches_as_far_as_its_neighbour_is_long():
    run = hm.simulate(ball(), [1, 0], (0, 2), stop_after=1)
    reference, fall = hm.Reference(run), run.event_times[0]
    close(reference.window(0), [-fall, 2 * fall], 1e-12)
    close(reference.window(1), [0, 2 * fall], 1e-12)
    speed = run.x_final[1]
    close(reference.state(fall + 0.3, arc=1)[1], speed - 9.81 * 0.3, 1e-9)
    reference = hm.Reference(hm.simulate(ball(), [1e-6, -5], (0, 0.5)))
    close(reference.window(0), [-0.5, 0.5], 1e-6)
