"""Inputs, edge cases and limits of the simulator, against closed forms."""

import math

import casadi as ca
import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import brentq

import hybrid_models as hm
from tests.cases import ball, close

z, v, u, t = hm.symbols("z v u t")
FALL = math.sqrt(2 / 9.81)


class Recorder:
    def __init__(self, dt, law=lambda t, x: [0.0]):
        self.dt, self.law = dt, law

    def reset(self, t, arc=None):
        self.calls = []

    def step(self, t, x):
        self.calls.append(("step", round(t, 9)))
        return self.law(t, x)

    def on_jump(self, t, name):
        self.calls.append((name, round(t, 9)))


def counter(guard, flow=1, when=None):
    mode = hm.Mode("moving", [z, v], [flow, 0])
    return hm.HybridSystem([mode], [hm.Jump("count", mode, mode, guard, [z, v + 1], when)], t)


@pytest.mark.parametrize("width", [1e-2, 1e-4, 1e-6])
@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_a_narrow_dip_in_a_guard_is_found(width, scale):
    run = hm.simulate(counter(scale * (0.5 - ca.exp(-(((z - 7) / width) ** 2)))), [0, 0], (0, 20))
    close(run.event_times, [7 - width * math.sqrt(math.log(2))], 1e-10)


def test_fifty_bounces_gather_little_rounding():
    speeds = 9.81 * FALL * 0.9 ** np.arange(1, 50)
    landings = FALL + np.r_[0, np.cumsum(2 * speeds / 9.81)]
    run = hm.simulate(hm.library.bouncing_ball(restitution=0.9), [1, 0], (0, landings[-1] + 1e-3))
    assert np.abs(run.event_times - landings).max() < 1e-12


def test_a_fast_guard_on_a_still_flow_loses_no_crossing():
    run = hm.simulate(counter(ca.cos(200 * t), flow=0), [0, 0], (0, 3))
    close(run.event_times, (np.pi / 2 + 2 * np.pi * np.arange(96)) / 200, 1e-11)


@pytest.mark.parametrize(
    "shape", [ca.sign, lambda h: ca.if_else(h > 0, 1, -1), ca.sqrt, lambda h: h**5]
)
def test_only_a_guards_sign_matters(shape):
    air = hm.Mode("air", [z, v], [v, -9.81])
    system = hm.HybridSystem([air], [hm.Jump("bounce", air, air, shape(z), [z, -0.8 * v])])
    close(hm.simulate(system, [1, 0], (0, 2)).event_times, FALL * np.array([1, 2.6, 3.88]), 1e-9)


def test_a_flow_that_chatters_is_refused_early():
    with pytest.raises(hm.SimulationError, match="declare the switch") as caught:
        hm.simulate(hm.HybridSystem([hm.Mode("m", [z], [-ca.sign(z)])]), [1], (0, 3))
    assert len(caught.value.trajectory.arcs[0].t) <= 40_000


def test_a_guard_at_infinity_never_fires():
    p = hm.symbols("p")
    mode = hm.Mode("moving", [z, v], [1, -1])
    system = hm.HybridSystem([mode], [hm.Jump("far", mode, mode, z / p + v)], parameters={p: 0})
    close(hm.simulate(system, [1, 1], (0, 2)).x_final, [3, -1], 1e-12)


def test_a_guard_that_no_step_is_short_enough_for_is_named():
    blurred = ca.sign(ca.sin(1e17 * z) + 0.1) ** 2 - 0.5
    with pytest.raises(hm.SimulationError, match="guard of jump 'count' varies too fast"):
        hm.simulate(counter(blurred), [1, 0], (0, 2))


def test_when_disables_crossings():
    run = hm.simulate(counter(ca.cos(z), when=[z > 5, z < 15]), [0, 0], (0, 30))
    close(run.event_times, [2.5 * np.pi, 4.5 * np.pi], 1e-10)


def test_a_flow_that_is_undefined_past_the_guard():
    tank, empty = hm.Mode("tank", [z], [-ca.sqrt(z)]), hm.Mode("empty", [z], [0])
    system = hm.HybridSystem([tank, empty], [hm.Jump("dry", tank, empty, z, [0])])
    close(hm.simulate(system, [1], (0, 3)).event_times, [2.0], 1e-5)


def test_a_reset_that_lands_on_another_guard_fires_it_at_once():
    a, b, c = (hm.Mode(name, [z], [1]) for name in "abc")
    jumps = [hm.Jump("first", a, b, 1 - z, [5]), hm.Jump("second", b, c, 5 - z, [0])]
    run = hm.simulate(hm.HybridSystem([a, b, c], jumps), [0], (0, 2))
    assert [event.jump.name for event in run.events] == ["first", "second"]
    close(run.event_times, [1, 1], 1e-12)
    close(run.x_final, [1.0], 1e-12)


def test_a_plastic_ball_in_micrometres_settles_too():
    run = hm.simulate(ball(0, 9.81e6, rest=hm.Mode("floor", [z, v], [0, 0])), [1e6, 0], (0, 1))
    close(run.x_final, [0, 0], 1e-9)


def test_accumulating_events_enter_the_resting_mode():
    run = hm.simulate(ball(0.5, rest=hm.Mode("floor", [z, v], [0, 0])), [1, 0], (0, 3))
    assert run.arcs[-1].mode.name == "floor" and run.events[-1].accumulated
    close(run.events[-1].time, 3 * FALL, 1e-6)
    close(run.x_final, [0, 0], 1e-9)
    with pytest.raises(hm.LinearizationError):
        hm.sensitivity(run)


@pytest.mark.parametrize("control", [None, Recorder(0.8), Recorder(0.4)])
def test_a_step_that_spans_a_whole_bounce_is_no_accumulation(control):
    for system, x0 in (
        (ball(1.0), [0, 3.924]),
        (hm.library.juggler(restitution=1), [0, 0, 3.924, 0]),
    ):
        close(hm.simulate(system, x0, (0, 8.1), control).event_times, 0.8 * np.arange(1, 11), 1e-9)
    dropped = hm.simulate(system, [0.7848, 0, 0, 0], (0, 2), control)
    close(dropped.event_times, [0.4, 1.2, 2.0], 1e-9)


def test_events_do_not_shift_the_sample_grid():
    controller = Recorder(0.2)
    hm.simulate(ball(), [1, 0], (0, 0.7), controller)
    hit = round(FALL, 9)
    steps = [("step", time) for time in (0, 0.2, 0.4, hit, 0.6)]
    assert controller.calls == [*steps[:3], ("bounce", hit), *steps[3:]]


def test_an_event_at_a_sample_comes_first_and_gets_one_step():
    controller = Recorder(0.5)
    hm.simulate(ball(gravity=10), [5, 0], (0, 1.2), controller)
    assert controller.calls == [("step", 0), ("step", 0.5), ("bounce", 1), ("step", 1)]


def test_resuming_between_samples_equals_the_whole_run():
    controller = Recorder(0.1, lambda t, x: [-x[1]])
    whole = hm.simulate(ball(), [1, 0], (0, 2), controller)
    first = hm.simulate(ball(), [1, 0], (0, 0.73), controller)
    joined = first.then(hm.simulate(ball(), first.x_final, (0.73, 2), resume=first))
    close(joined.x_final, whole.x_final, 1e-11)
    close(joined.event_times, whole.event_times, 1e-11)


@pytest.mark.parametrize("method", ["dop853", "radau"])
@pytest.mark.parametrize(
    ("control", "expected"),
    [
        (None, [1, 0]),
        (2.0, [2, 2]),
        (lambda t: math.cos(t), [2 - math.cos(1), math.sin(1)]),
        (lambda t: [float(t >= 0.3)], [1.245, 0.7]),
        (Recorder(None, lambda t, x: [-x[0]]), [math.cos(1), -math.sin(1)]),
    ],
)
def test_each_kind_of_control(control, expected, method):
    close(
        hm.simulate(ball(gravity=0), [1, 0], (0, 1), control, method=method).x_final, expected, 1e-8
    )


def lifting():
    ground, air = hm.Mode("ground", [z, v], [0, 0], [u]), hm.Mode("air", [z, v], [v, u - 10], [u])
    return hm.HybridSystem([ground, air], [hm.Jump("lift", ground, air, 10 - u, [z, v + u / 100])])


def test_a_guard_and_a_reset_that_read_the_input():
    run = hm.simulate(lifting(), [0, 0], (0, 1), lambda t: 20 * t)
    close(run.event_times, [0.5], 1e-10)
    close(run.x_final, [0.05 + 20 * 0.5**3 / 6, 0.1 + 2.5], 1e-9)
    # A larger input lifts off sooner, at u = 10 again: z⁺ = f⁺ v / u̇, and the reset adds nothing.
    close(hm.linearize(hm.Reference(run)).saltation_input[0], [[0.1 / 20], [0]], 1e-8)


def test_a_sampled_input_that_steps_across_the_guard():
    run = hm.simulate(lifting(), [0, 0], (0, 1), Recorder(0.3, lambda t, x: [20 * t]))
    close(run.event_times, [0.6], 1e-12)
    assert run.events[0].timed
    close(hm.sensitivity(run).dtau_dx0, [[0, 0]])
    close(hm.linearize(hm.Reference(run)).saltation_input[0], [[0], [0.01]], 1e-12)


def test_a_stiff_contact_finishes_by_the_implicit_method():
    air, contact = (
        hm.Mode("air", [z, v], [v, -9.81]),
        hm.Mode("contact", [z, v], [v, -9.81 - 1e8 * z - 5e4 * v]),
    )
    system = hm.HybridSystem(
        [air, contact], [hm.Jump("in", air, contact, z), hm.Jump("out", contact, air, -z)]
    )
    run = hm.simulate(system, [1, 0], (0, 1000), method="radau", rtol=1e-8)
    close(run.x_final, [-9.81e-8, 0], 1e-11)
    A = np.array([[0, 1], [-1e8, -5e4]])
    rest = np.array([-9.81e-8, 0])
    close(run.state(FALL + 1e-4), rest + expm(A * 1e-4) @ (run.events[0].x_after - rest), rtol=1e-4)
    with pytest.raises(hm.SimulationError, match='method="radau"'):
        hm.simulate(system, [1, 0], (0, 1000))


@pytest.mark.parametrize("method", ["dop853", "radau"])
def test_a_run_owes_nothing_to_those_before_it(method):
    reference = hm.Reference(hm.simulate(ball(), [1, 0], (0, 1.5), np.sin))
    controls = [reference, None, np.cos, 2.0, Recorder(None, lambda t, x: -x[:1]), Recorder(0.3)]
    used, runs = ball(), []
    for k, control in enumerate(controls * 2):
        arguments = [1 + k / 99, 0], (k / 99, 1.4), control
        runs.append([hm.simulate(s, *arguments, method=method) for s in (used, ball())])
    for pair in runs:
        close(*(np.vstack([np.c_[arc.t, arc.x, arc.u] for arc in run.arcs]) for run in pair))


def test_a_controller_may_simulate_the_plant_itself():
    system = ball()
    ahead = Recorder(0.1, lambda t, x: 0 * hm.simulate(system, x, (t, t + 1)).x_final[:1])
    close(hm.simulate(system, [1, 0], (0, 2), ahead).event_times, FALL * np.r_[1, 2.6, 3.88], 1e-9)


def test_limits_refuse_and_keep_the_run_so_far():
    with pytest.raises(hm.SimulationError, match="max_events = 5") as caught:
        hm.simulate(ball(1.0), [1, 0], (0, 100), max_events=5)
    assert len(caught.value.trajectory.events) == 5
    with pytest.raises(hm.ArgumentError, match="max_steps"):
        hm.simulate(ball(), [1, 0], (0, 1e9), Recorder(1e-3))


def test_a_run_that_would_fill_the_memory_is_refused(monkeypatch):
    monkeypatch.setattr("hybrid_models.simulation._run._MOST_NUMBERS", 1000)
    with pytest.raises(hm.SimulationError, match="19,999 steps fill") as caught:
        hm.simulate(hm.HybridSystem([hm.Mode("m", [z, v], [v, -z])]), [1, 0], (0, 1e5))
    close(caught.value.trajectory.x_final[0], math.cos(caught.value.trajectory.t_span[1]), 1e-5)


def test_a_controller_that_returns_nan_is_named_and_nothing_is_lost():
    with pytest.raises(hm.ArgumentError, match=r"input at t = 0\.3.*u is nan") as caught:
        hm.simulate(ball(), [1, 0], (0, 1), Recorder(0.1, lambda t, x: [np.nan if t > 0.25 else 0]))
    close(caught.value.trajectory.t_span[1], 0.3, 1e-12)


def test_mx_models_with_an_interpolant():
    x, rate = ca.MX.sym("x"), ca.MX.sym("rate")
    grid = np.linspace(-1, 5, 30)
    floor = ca.interpolant("floor", "bspline", [grid], 0.1 * grid)
    height = ca.MX.sym("height")
    mode = hm.Mode("air", [x, height, rate], [1, rate, -9.81])
    system = hm.HybridSystem(
        [mode], [hm.Jump("hit", mode, mode, height - floor(x), [x, height, -rate])]
    )
    run = hm.simulate(system, [0, 1, 0], (0, 0.6))
    tau = brentq(lambda s: 1 - 9.81 * s**2 / 2 - 0.1 * s, 0, 1, xtol=1e-14)
    close(run.event_times, [tau], 1e-10)
    close(hm.sensitivity(run).dtau_dx0, np.array([[-0.1, 1, tau]]) / (9.81 * tau + 0.1), 1e-8)


def test_a_trajectory_is_right_continuous_and_keeps_its_axes():
    run = hm.simulate(ball(), [1, 0], (0, 1))
    hit, speed = run.events[0].time, 9.81 * FALL
    close(run.state(hit), [0, 0.8 * speed], 1e-9)
    close(run.state([hit], side="left"), [[0, -speed]], 1e-9)
    close(run.sample(v**2, [0.1, 0.2]), [[0.981**2], [1.962**2]], 1e-10)
    assert all(arc.u.shape == (len(arc.t), 1) for arc in run.arcs)
    with pytest.raises(hm.ArgumentError, match="outside"):
        run.state(1.5)
