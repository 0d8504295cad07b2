"""Automatic intervals and commanded jumps: published optima, and the chain from plan to C."""

import shutil
import subprocess
from functools import cache

import casadi as ca
import numpy as np
import pytest

import hybrid_models as hm
import mpc
import ocp
from tests import published
from tests.cases import close
from tests.problems import one_mode, within

x, v, u = hm.symbols("x v u")


@pytest.mark.parametrize("build", published.OPTIMA, ids=lambda build: build.__name__)
def test_published_optima(build):
    least, accuracy = published.OPTIMA[build]
    plan = build().solve()
    close(plan.cost, least, rtol=accuracy)
    if build is published.goddard_three_phase:
        close(np.cumsum(plan.durations), [13.751, 21.987, 42.888], 0.002)
    if build is published.xu_antsaklis:
        close(plan.trajectory.event_times, [0.1897], 2e-4)


def lander():
    """Free fall, then full thrust."""
    ends = {"x0": [10, -2], "final": [x == 0, v == 0]}
    return one_mode([x, v], [v, u - 1.5], [u], "auto", cost=u, constraints=[u >= 0, u <= 3], **ends)


def circle():
    ends = {"x0": [1, 0], "final": [x == 0], "duration": 1, "guess": [[1, 0], [0.7, 0.7], [0, 1]]}
    a, y = hm.symbols("a y")
    return one_mode(
        [x, y], [a, u], [a, u], "auto", cost=a**2 + u**2, constraints=[x**2 + y**2 == 1], **ends
    )


def singular():
    """Down at full rate, then along zero."""
    return one_mode(
        [x], [u], [u], "auto", cost=x**2, constraints=[u >= -1, u <= 1], x0=[0.7], duration=2
    )


@pytest.mark.parametrize(
    ("build", "least"),
    [
        (lander, 2 * np.sqrt(17)),
        (circle, np.pi**2 / 4),
        (singular, 0.7**3 / 3),
        (lambda: published.hypersensitive(10_000), 1.330807),
    ],
)
def test_the_estimate_is_honest(build, least):
    plan = build().solve()
    assert abs(plan.cost - least) <= 2 * plan.cost_error + 1e-5 * least
    assert plan.cost_error <= 1e-4 * least


def test_intervals_go_where_they_are_needed():
    times = published.hypersensitive().solve().trajectory.arcs[0].t
    widths = np.diff(times)
    assert len(times) < 100 and max(widths[0], widths[-1]) < widths.max() / 3


def test_a_phase_that_does_not_pay_vanishes():
    fast, slow = hm.Mode("fast", [x], [2 * u], [u]), hm.Mode("slow", [x], [u], [u])
    system = hm.HybridSystem([fast, slow], [hm.Jump("down", fast, slow), hm.Jump("up", slow, fast)])
    phases = [ocp.Phase(fast, "down"), ocp.Phase(slow, "up"), ocp.Phase(fast)]
    plan = ocp.Problem(system, phases, u**2, final=[x == 1], x0=[0], duration=1).solve()
    close([plan.cost, plan.durations[1]], [0.25, 0], 1e-7)


@cache
def mixed_gains():
    """A plan with a knot, a commanded jump with a reset, and held and automatic intervals."""
    heavy, light = (
        hm.Mode("heavy", [x, v], [v, u / 2 - x], [u]),
        hm.Mode("light", [x, v], [v, u - x], [u]),
    )
    system = hm.HybridSystem([heavy, light], [hm.Jump("drop", heavy, light, reset=[x, v + 0.3])])
    phases = [
        ocp.Phase(heavy, None, 7, duration=0.7, final=[x == 0.2]),
        ocp.Phase(heavy, "drop", "auto", duration=(0.3, 2)),
        ocp.Phase(light, None, "auto", duration=(0.5, 2)),
    ]
    plan = ocp.Problem(
        system, phases, u**2, final=[x == 1, v == 0], x0=[0, 0], duration=2.5
    ).solve()
    return ocp.jump_lqr(hm.Reference(plan.trajectory), 100, 0.1, dt=0.02)


@pytest.mark.parametrize("kind", [mpc.LQR, mpc.MPC, mpc.NMPC])
def test_such_a_plan_is_tracked(kind):
    reference = mixed_gains().reference
    run = hm.simulate(reference.system, [0.1, 0], (0, 2.5), kind(mixed_gains()))
    close(run.event_times, reference.trajectory.event_times, 1e-12)
    close(run.x_final, [1, 0], 0.02)


def test_such_a_plan_is_simulated_linearised_saved_and_plotted(tmp_path):
    reference = mixed_gains().reference
    motion, times = reference.trajectory, np.linspace(0, 2.5, 51)
    close(
        hm.simulate(motion.system, [0, 0], (0, 2.5), reference).state(times),
        motion.state(times),
        1e-5,
    )
    close(hm.linearize(reference).saltation[0], np.eye(2))
    hm.save(motion, tmp_path / "plan.npz")
    close(hm.load(tmp_path / "plan.npz", motion.system).input(times), motion.input(times))
    hm.save_csv(motion, tmp_path / "plan.csv")
    close(
        hm.load_csv(tmp_path / "plan.csv", motion.system).trajectory.state(times),
        motion.state(times),
        1e-5,
    )
    assert len(hm.plot_signals(motion)) == 3


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_such_a_plan_is_exported(tmp_path):
    tracker = mpc.LQR(mixed_gains())
    _, *sources = mpc.export_c(tracker, tmp_path)
    subprocess.run(["cc", *sources, "-lm", "-o", tmp_path / "run"], check=True)
    when, name = tracker.next_command()
    expected = [tracker.step(0.9, [0.3, 0.1])[0]]
    tracker.on_jump(when, name)
    expected.append(tracker.step(2.3, [0.9, 0.2])[0])
    commands = f"step 0.9 0.3 0.1\njump {when!r} 0\nstep 2.3 0.9 0.2\n"
    lines = subprocess.check_output([tmp_path / "run"], input=commands, text=True).splitlines()
    close([float(line.split()[-1]) for line in lines[::2]], expected, 1e-10)


@pytest.mark.parametrize(
    ("terms", "least"),
    [
        ({"cost": 1, "constraints": [u >= -1, u <= 1, v <= 1], "final": [x == 301, v == 0]}, 301),
        ({"cost": x**2 + u**2, "duration": 5000}, np.sqrt(2)),
        (
            {"cost": u**2, "constraints": [v <= 1], "final": [x == 40.6, v == 0], "duration": 40},
            40 / 9,
        ),
    ],
    ids=["long cruise", "long regulation", "infeasible at first"],
)
def test_thin_layers_at_the_ends(terms, least):
    close(one_mode([x, v], [v, u], [u], "auto", x0=[1, 0], **terms).solve().cost, least, rtol=1e-4)


def test_a_pulse_in_the_flow_gets_its_own_intervals():
    t = hm.symbols("t")
    gain, ends = 1 + 30 * ca.exp(-(((t - 0.377) / 0.001) ** 2)), {"x0": [0], "final": [x == 1]}
    plan = one_mode([x], [gain * u], [u], "auto", t=t, cost=u**2, duration=1, **ends).solve()
    close(1 / plan.cost, 1 + 0.06 * np.sqrt(np.pi) + 0.9 * np.sqrt(np.pi / 2), rtol=1e-4)
    assert len(plan.trajectory.arcs[0].t) < 200


def test_a_least_time_far_above_its_estimate():
    ends = {"x0": [4, 0], "final": [x == 0, v == 0], "constraints": [u >= -1, u <= 1]}
    close(
        one_mode([x, v], [v, u - x], [u], "auto", cost=1, **ends).solve().cost, 2 * np.pi, rtol=1e-4
    )


@pytest.mark.parametrize("limits", [within(u, 1), [u**2 <= 1]], ids=["bounds", "constraint"])
@pytest.mark.parametrize("duration", [9.1, 15.9])
@pytest.mark.slow
def test_a_switch_next_to_a_node_is_found(duration, limits):
    """Pumping a swing reaches the integral of |sin t|."""
    ends = {"x0": [0, 0], "duration": duration, "final_cost": -x}
    plan = one_mode([x, v], [v, u - x], [u], "auto", constraints=limits, **ends).solve()
    halves, rest = divmod(duration, np.pi)
    close(-plan.cost, 2 * halves + 1 - np.cos(rest), rtol=2e-4)


def test_a_corner_in_a_state_is_rounded_by_more_nodes():
    """The speed limit is reached in a hundred-millionth of the time."""
    ends = {"x0": [0, 0], "final": [x == 1e4, v == 0], "constraints": within(u, 1e4) + within(v, 1)}
    close(one_mode([x, v], [v, u], [u], "auto", cost=1, **ends).solve().cost, 1e4, rtol=1e-4)


@pytest.mark.slow
def test_coasting_at_the_tip_of_a_thrust_cone():
    """Two burns of length b cover b (3 − b) = 1."""
    y, w, a, thrust = hm.symbols("y w a thrust")
    cone = [u**2 + a**2 <= thrust**2, thrust >= 0, thrust <= 1]
    ends = {"x0": [0] * 4, "final": [x == 1, y == 0, v == 0, w == 0], "duration": 3}
    craft = [x, y, v, w], [v, w, u, a], [u, a, thrust], "auto"
    close(
        one_mode(*craft, cost=thrust, constraints=cone, **ends).solve().cost, 3 - 5**0.5, rtol=1e-4
    )
