"""Signals across a jump, and between the runs of two systems: by name, and the rest by position."""

import casadi as ca
import numpy as np
import pytest

import hybrid_models as hm
import mpc

x, v, a, b, c, t = hm.symbols("x v a b c t")


def still(name, states):
    names = states.split()
    return hm.Mode(name, [ca.SX.sym(each) for each in names], [0] * len(names))


@pytest.mark.parametrize(
    ("source", "target", "takes"),
    [
        ("x v motor", "v x brake", "v x motor"),
        ("x v motor", "brake x v", "motor x v"),
        ("x v", "p q", "x v"),
        ("x v a", "a x", "a x"),
        ("x y vx vy", "x dx y dy", "x vx y vy"),
        ("q1 q2 v1 v2", "w1 w2 q1 q2", "v1 v2 q1 q2"),
        ("a x b y", "c y x d", "a y x b"),
        ("x0 x1", "x2 x3", "x0 x1"),
        ("x0 x1", "x1 x0", "x1 x0"),
        ("x0 x1", "x0 x2", "x0 x1"),
    ],
)
def test_default_reset(source, target, takes):
    jump = hm.Jump("go", still("before", source), still("after", target))
    assert [str(entry) for entry in jump.reset.elements()] == takes.split()


@pytest.mark.parametrize(
    ("source", "target", "words"),
    [
        ("x a b", "c d x", "d could be b or a"),
        ("x v a b", "x v c", "how c would follow from a, b"),
        ("x v", "x v c", "nothing is left to give c a value"),
        ("x v a", "p q", "how p, q would follow from x, v, a"),
        ("x0 x1", "x1 x2", "x1 could be x1 or, counted from another start, x0"),
    ],
)
def test_what_is_ambiguous_is_refused(source, target, words):
    before, after = still("before", source), still("after", target)
    with pytest.raises(hm.ArgumentError, match=rf"'go' needs a reset.*{words}\. Write reset="):
        hm.Jump("go", before, after)
    with pytest.raises(hm.ArgumentError, match=f"'go' cannot rest there.*{words}"):
        hm.Jump("go", before, before, before.x[0], rest=after)


def test_cart_keeps_position_and_speed():
    coasting = hm.Mode("coasting", [x, v, a], [v, 0, -a])
    braking = hm.Mode("braking", [v, x, b], [-v, v, v**2])
    cart = hm.HybridSystem([coasting, braking], [hm.Jump("touch", coasting, braking, 3 - x)])
    run = hm.simulate(cart, [0, 2, 0], (0, 3.5))
    assert run.sample(x, 3.5) == pytest.approx(3 + 2 * (1 - np.exp(-2)), abs=1e-8)


def test_rest_takes_states_by_name():
    air = hm.Mode("air", [x, v, a, b], [v, -10, 0, 0])
    ground = still("ground", "a x v c")
    bounce = hm.Jump("bounce", air, air, x, [x, -v / 2, a, b], rest=ground)
    run = hm.simulate(hm.HybridSystem([air, ground], [bounce]), [1, 0, 7, 8], (0, 3))
    assert run.x_final == pytest.approx([7, 0, 0, 8], abs=1e-6)


def relay(*inputs):
    """Mode k lasts from t = k to k + 1. x integrates a, and v the other input."""
    modes = [
        hm.Mode(f"m{k}", [x, v], [sum(s for s in u if s is a), sum(s for s in u if s is not a)], u)
        for k, u in enumerate(inputs)
    ]
    jumps = [hm.Jump(f"j{k}", *modes[k : k + 2], k + 1 - t) for k in range(len(modes) - 1)]
    return hm.HybridSystem(modes, jumps, t=t)


@pytest.mark.parametrize(
    ("inputs", "expected"),
    [
        ([[a, b], [b, a], [a, b]], [3, 30]),
        ([[a, b], [], [b, a]], [2, 20]),
        ([[a, b], [c, a], [b]], [2, 30]),
        ([[], [b, a], [a, b]], [20, 2]),
    ],
)
def test_constant_control_keeps_its_names(inputs, expected):
    system = relay(*inputs)
    assert hm.simulate(system, [0, 0], (0, 3), [1, 10]).x_final == pytest.approx(expected)
    first = hm.simulate(system, [0, 0], (0, 1.5), [1, 10])
    later = hm.simulate(system, first.x_final, (1.5, 3), resume=first)
    assert later.x_final == pytest.approx(expected)


def test_constant_control_goes_by_position_to_other_names():
    assert hm.simulate(relay([b], [a]), [0, 0], (0, 3), 2).x_final == pytest.approx([4, 2])


def test_function_follows_the_present_mode_and_says_so():
    system = relay([a, b], [b, a])
    first = hm.simulate(system, [0, 0], (0, 2), [1, 10])
    with pytest.warns(hm.HybridWarning, match=r"from \[a, b\] in mode 'm0' to \[b, a\]"):
        again = hm.simulate(system, [0, 0], (0, 2), first.input)
    assert again.x_final == pytest.approx([2, 20])


class Once:
    """Its one sample is held through all the runs."""

    dt = 10.0

    def reset(self, t, arc=None): ...

    def on_jump(self, t, name): ...

    def step(self, t, x):
        return [1, 10]


@pytest.mark.parametrize("kind", ["constant", "function", "reference", "controller"])
def test_resuming_on_a_system_with_another_order(kind):
    model = relay([a, b])
    plant = hm.HybridSystem([hm.Mode("m0", [v, x], [b, a], [b, a])])
    control = {
        "constant": [1, 10],
        "function": lambda t: [1, 10],
        "reference": hm.Reference(hm.simulate(model, [0, 0], (0, 3), [1, 10])),
        "controller": Once(),
    }[kind]
    first = hm.simulate(model, [0, 0], (0, 0.5), control)
    with pytest.raises(hm.ArgumentError, match=r"lists \[v, x\]. Give x_final\[\[1, 0\]\]"):
        hm.simulate(plant, first.x_final, (0.5, 1.5), resume=first)
    second = hm.simulate(plant, first.x_final[[1, 0]], (0.5, 1.5), resume=first)
    third = hm.simulate(model, second.x_final[[1, 0]], (1.5, 3), resume=second)
    assert second.x_final == pytest.approx([15, 1.5])
    assert third.x_final == pytest.approx([3, 30])


def test_then_lists_the_later_run_as_the_first():
    model, modes = relay([a, b], [a, b]), [hm.Mode(f"m{k}", [v, x], [b, a], [b, a]) for k in (0, 1)]
    plant = hm.HybridSystem(modes, [hm.Jump("j0", *modes, 1 - t)], t=t)
    first = hm.simulate(model, [0, 0], (0, 0.5), lambda t: [1, 10])
    run = first.then(hm.simulate(plant, first.x_final[::-1], (0.5, 2), resume=first))
    assert run.state([0.25, 0.75, 2]) == pytest.approx(np.outer([0.25, 0.75, 2], [1, 10]))
    assert [*run.events[0].x_after, *run.events[0].u] == pytest.approx([1, 10, 1, 10])
    assert hm.Reference(run).input(1.2, arc=0) == pytest.approx([1, 10])


def test_constant_change_of_the_input_keeps_its_names():
    run = hm.simulate(relay([a, b], [b, a]), [0, 0], (0, 2))
    assert hm.linearize(hm.Reference(run)).predict(v=[1, 10]).state(2) == pytest.approx([2, 20])


def test_filter_holds_inputs_by_name():
    ekf = mpc.EKF(relay([a, b], [b, a], [c, a]), [x], 1, [0, 0], 1)
    ekf.predict(3, [1, 10])
    assert ekf.x == pytest.approx([3, 20])


def test_reference_gives_inputs_by_name():
    reference = hm.Reference(hm.simulate(relay([a, b]), [0, 0], (0, 2), lambda t: [t, 3 * t**2]))
    plant = hm.HybridSystem([hm.Mode("m0", [c, v, x], [1, b, a], [b, a])])
    assert hm.simulate(plant, [0, 0, 0], (0, 2), reference).x_final == pytest.approx([2, 8, 2])
    assert hm.simulate(relay([b]), [0, 0], (0, 2), reference).x_final == pytest.approx([0, 8])
    with pytest.raises(hm.SimulationError, match="nothing is left to give c a value"):
        hm.simulate(relay([a, b, c]), [0, 0], (0, 2), reference)
    with pytest.raises(hm.SimulationError, match="which has none"):
        hm.simulate(relay([]), [0, 0], (0, 2), reference)


def test_start_at_an_event_is_placed_by_name():
    def ball(states, flow, reset):
        air = hm.Mode("air", states, flow, [a])
        return hm.HybridSystem([air], [hm.Jump("bounce", air, air, x, reset)])

    model, plant = ball([x, v], [v, a], [x, -v]), ball([v, x], [a, v], [-v, x])
    before = hm.simulate(model, [1, -1], (0, 1), 0)
    motion = before.then(hm.simulate(model, before.x_final, (1, 2), 4, resume=before))
    run = hm.simulate(plant, [-1, 0], (motion.event_times[0], 2), hm.Reference(motion))
    assert run.x_final == pytest.approx([5, 3])


def test_file_of_another_order_is_refused(tmp_path):
    hm.save(hm.simulate(relay([a, b]), [0, 0], (0, 1)), tmp_path / "run.npz")
    with pytest.raises(hm.FileFormatError, match=r"inputs \[a, b\], but in this system \[b, a\]"):
        hm.load(tmp_path / "run.npz", relay([b, a]))


def test_csv_columns_go_by_name(tmp_path):
    hm.save_csv(hm.simulate(relay([a, b]), [0, 0], (0, 1), [1, 10]), tmp_path / "run.csv")
    plant = hm.HybridSystem([hm.Mode("m0", [v, x], [b, a], [b, a])])
    run = hm.load_csv(tmp_path / "run.csv", plant).trajectory
    assert [*run.x_final, *run.input(0.5)] == pytest.approx([10, 1, 10, 1])
