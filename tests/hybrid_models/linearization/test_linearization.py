"""Extensions, jump gains, and the orders of the predictions."""

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, strategies as st

import hybrid_models as hm
from tests.cases import ball, close, differences

a, b, c, u, t, k = hm.symbols("a b c u t k")
TIGHT = {"rtol": 1e-13, "atol": 1e-14}


def shifting():
    """The flow changes at each jump, guards and resets depend on time, and sizes differ."""
    small = hm.Mode("small", [a, b], [b, -3 - k * ca.sin(a) + u], [u])
    large = hm.Mode("large", [a, b, c], [b + 0.2 * c, -2 + u * ca.cos(c), -c + a * ca.sin(t)], [u])
    grow = hm.Jump(
        "grow", small, large, a - 0.1 * ca.sin(2 * t), [a + 0.2, -0.6 * b + 0.3 * t, a * b + t]
    )
    shrink = hm.Jump(
        "shrink", large, small, a + 0.1 * c - 0.05 * t, [a + 1, 0.3 * b**2 - c * t / 4]
    )
    return hm.HybridSystem([small, large], [grow, shrink], t, {k: 0.7})


class Perturbed:
    """The reference's input on the plant's own arc, plus εv."""

    dt = None

    def __init__(self, reference, change):
        self.reference, self.change = reference, change

    def reset(self, t, arc=None):
        self.arc = 0

    def on_jump(self, t, name):
        self.arc += 1

    def step(self, t, x):
        return self.reference.input(t, self.arc) + self.change(t)


@pytest.mark.parametrize("e", [0.3, 0.8, 1.0])
def test_the_balls_jump_gain(e):
    linear, speed = (
        hm.linearize(hm.Reference(hm.simulate(ball(e), [1, 0], (0, 0.5)))),
        np.sqrt(2 * 9.81),
    )
    close(np.eye(2) + linear.H[0], [[-e, 0], [(1 + e) * 9.81 / speed, -e]], 1e-10)
    close(linear.A(0.2), [[0, 1], [0, 0]])
    close(linear.B([0.2, 0.47], arc=0), [[[0], [1]]] * 2)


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


def test_orders_of_the_predictions_over_all_times():
    system, x0, span = shifting(), np.array([1.0, 0.2]), (0, 4.2)
    reference = hm.Reference(hm.simulate(system, x0, span, lambda t: 0.5 * np.cos(t), **TIGHT))
    assert len(reference.trajectory.events) == 3
    linear, errors = hm.linearize(reference), []
    for size in (4e-3, 1e-3):
        z0, change = size * np.array([1, -0.5]), lambda t, size=size: size * np.sin(3 * t)
        plant = system.with_parameters(k=0.7 + size)
        run = hm.simulate(
            plant, x0 + z0, span, Perturbed(reference, change), rtol=1e-12, atol=1e-13
        )
        first, second = (linear.predict(z0, change, dp={"k": size}, order=n) for n in (1, 2))
        worst = np.zeros(5)
        for number, arc in enumerate(run.arcs):
            times = np.linspace(arc.t[0] + 1e-9, arc.t[-1] - 1e-9, 25)
            x = run.state(times)
            naive = np.array([first.state(s, reference.arc_at(s))[:2] for s in times])
            gaps = [
                naive - x[:, :2],
                first.state(times, number) - x,
                second.state(times, number) - x,
            ]
            gaps += [prediction.event_times - run.event_times for prediction in (first, second)]
            worst = np.maximum(worst, [np.abs(gap).max() for gap in gaps])
        errors.append(worst)
    close(np.log(errors[0] / errors[1]) / np.log(4), [0, 2, 3, 2, 3], 0.05)
    assert errors[1][0] > 1
    with pytest.raises(hm.ArgumentError, match="from 2 states to 3"):
        linear.H[0]


def test_second_derivatives_against_the_closed_form():
    h, w, e, g = variables = hm.symbols("h w e g")
    speed = ca.sqrt(w**2 + 2 * g * h)
    tau = (w + speed) / g
    ends = [e * speed * (1 - tau) - g * (1 - tau) ** 2 / 2, e * speed - g * (1 - tau), tau]
    point = ca.vertcat(*variables)
    exact = ca.Function("exact", [point], [ca.hessian(end, point)[0] for end in ends])(
        [1, 0.3, 0.8, 9.81]
    )
    found = hm.sensitivity(hm.simulate(ball(), [1, 0.3], (0, 1)), order=2)
    close(np.concatenate([found.d2x, found.d2tau]), np.array(exact), 1e-8)


@pytest.mark.skipif(not ca.has_integrator("erk"), reason="CasADi has erk from version 3.8")
def test_second_derivatives_against_casadis_erk():
    x, flow, reset = (
        ca.vertcat(a, b),
        ca.vertcat(b, -9.81 - 0.3 * b - ca.sin(a)),
        ca.vertcat(a, -k * b + 0.05 * b**2),
    )
    mode = hm.Mode("m", x, flow)
    system = hm.HybridSystem([mode], [hm.Jump("j", mode, mode, a, reset)], parameters={k: 0.6})
    found = hm.sensitivity(hm.simulate(system, [1, 0], (0, 1.5)), order=2)
    names = {"index": ca.SX.sym("i"), "t": t, "x": x, "p": k, "post_x": reset}
    options = {
        "transition": ca.Function("jump", names, ca.event_in(), ca.event_out()),
        "abstol": 1e-12,
        "reltol": 1e-12,
    }
    run = ca.integrator("run", "erk", {"x": x, "p": k, "ode": flow, "zero": a}, 0, 1.5, options)
    q = ca.MX.sym("q", 3)
    end = run(x0=q[:2], p=q[2])["xf"]
    peer = ca.Function("peer", [q], [ca.hessian(end[i], q)[0] for i in range(2)])([1, 0, 0.6])
    close(found.d2x, np.array(peer), 1e-6)


def test_a_grazing_event_is_named():
    mode = hm.Mode("m", [a, b], [b, 1])
    system = hm.HybridSystem([mode], [hm.Jump("skim", mode, mode, a, [a, -b])])
    with pytest.raises(hm.GrazingError, match=r"'skim' at t = 0\.99999"):
        hm.sensitivity(hm.simulate(system, [0.5 - 1e-12, -1], (0, 2)))


def test_simultaneous_events_are_named():
    run = hm.simulate(hm.library.billiard(), [0.5, 0.5, 1, 1], (0, 0.7))
    with pytest.raises(hm.LinearizationError, match=r"wall_1.*simultaneous.*wall_2"):
        hm.linearize(hm.Reference(run))


def random_system(seed):
    """Two modes of random sizes, whose first state falls to a moving guard and is put back."""
    random, modes, jumps = np.random.default_rng(seed), [], []
    for name in "pq":
        x = ca.SX.sym(name, int(random.integers(1, 4)))
        flow = 0.4 * ca.sin(ca.DM(random.normal(size=(x.numel(),) * 2)) @ x + k * t)
        modes.append(hm.Mode(name, x, flow - 2 * ca.DM.eye(x.numel())[:, 0]))
    for source, target in (modes, modes[::-1]):
        guard = source.x[0] + 0.1 * ca.sin(ca.sum1(source.x) + t) - 0.1 * k
        reset = 1.5 + 0.4 * ca.tanh(
            ca.DM(random.normal(size=(target.nx, source.nx))) @ source.x + k * t
        )
        jumps.append(
            hm.Jump(
                f"leave_{source.name}", source, target, 10 ** random.uniform(-6, 6) * guard, reset
            )
        )
    return hm.HybridSystem(modes, jumps, t, {k: 0.5}), random.uniform(1, 2, modes[0].nx)


@given(st.integers(0, 10_000), st.floats(0.01, 2.99))
def test_random_systems(seed, split):
    system, x0 = random_system(seed)
    run = hm.simulate(system, x0, (0, 3), **TIGHT)
    assert len(run.events) >= 2
    for event in run.events:
        guard = run.sample(event.jump.guard, [event.time - 0.01, event.time], side="left")[:, 0]
        assert abs(guard[1]) < 1e-10 * guard[0]

    first = hm.simulate(system, x0, (0, split), **TIGHT)
    joined = first.then(hm.simulate(system, first.x_final, (split, 3), resume=first, **TIGHT))
    close(np.r_[joined.x_final, joined.event_times], np.r_[run.x_final, run.event_times], 1e-10)

    def ends(point):
        other = hm.simulate(system.with_parameters(k=point[-1]), point[:-1], (0, 3), **TIGHT)
        return np.r_[other.x_final, other.event_times]

    found = hm.sensitivity(run)
    jacobian = np.block([[found.dx_dx0, found.dx_dp], [found.dtau_dx0, found.dtau_dp]])
    close(jacobian, differences(ends, np.r_[x0, 0.5]), 1e-6)
