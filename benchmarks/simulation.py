"""100 compass-gait steps against Drake and SciPy; 50 bounces against CasADi's erk.

Each contestant gets the loosest tolerance at which it is as accurate as the peer named first.
Saltus has its default settings otherwise, and starts with an empty cache. It is timed once it has
been in use for a few seconds; what it does until then is printed first.
"""

import math
import os
import tempfile
import time
from collections.abc import Callable
from functools import partial

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike
from pydrake.examples import CompassGait
from pydrake.systems.analysis import ResetIntegratorFromFlags, Simulator
from scipy.integrate import solve_ivp

import hybrid_models as hm
from hybrid_models.core.arrays import Array

from .timing import compare, interleaved, seconds, versions

START, END, SLOPE = [0.0, 0.0, 0.4, -2.0], 73.4, 0.0525
BOUNCINESS = 0.9
WARM_UP = 3.0  # seconds


def drake_walk(accuracy: float) -> Callable[[], Array]:
    plant = CompassGait()
    simulator = Simulator(plant)
    ResetIntegratorFromFlags(simulator, "runge_kutta5", 0.1)
    simulator.get_mutable_integrator().set_target_accuracy(accuracy)
    context = simulator.get_mutable_context()
    plant.get_input_port(0).FixValue(context, [0.0])
    context.SetAccuracy(accuracy)
    context.SetContinuousState(START)
    fresh = context.Clone()

    def walk() -> Array:
        context.SetTimeStateAndParametersFrom(fresh)
        simulator.Initialize()
        simulator.AdvanceTo(END)
        return context.get_continuous_state_vector().CopyToVector()

    return walk


def scipy_loop(
    flow: Callable[[float, Array], ArrayLike],
    guard: Callable[[float, Array], float],
    reset: Callable[[Array], ArrayLike],
    x: ArrayLike,
    end: float,
    tolerance: float,
) -> Array:
    guard.terminal, guard.direction, t = True, -1, 0.0
    while True:
        arc = solve_ivp(
            flow, (t, end), x, "DOP853", events=guard, rtol=tolerance, atol=tolerance / 100
        )
        t, x = arc.t[-1], arc.y[:, -1]
        if arc.status != 1:
            return x
        x = reset(x)


def compass_flow(t: float, x: Array) -> ArrayLike:
    a, b, da, db = x.tolist()
    cross, twist = -2.5 * math.cos(a - b), 2.5 * math.sin(a - b)
    first, second = (
        twist * db**2 + 17.5 * 9.81 * math.sin(a),
        -twist * da**2 - 2.5 * 9.81 * math.sin(b),
    )
    size = 16.25 * 1.25 - cross**2
    return da, db, (1.25 * first - cross * second) / size, (16.25 * second - cross * first) / size


def compass_guard(t: float, x: Array) -> float:
    return max(2 * SLOPE - x[0] - x[1], x[1] - x[0])


def compass_reset(x: Array) -> ArrayLike:
    c = math.cos(x[0] - x[1])
    before, after = (
        [[15 * c - 1.25, -1.25], [-1.25, 0]],
        [[16.25 - 2.5 * c, 1.25 - 2.5 * c], [-2.5 * c, 1.25]],
    )
    return np.r_[x[1], x[0], np.linalg.solve(after, before @ x[2:])]


def users_walker() -> hm.HybridSystem:
    """The same walker from its point masses, with no help from Saltus and nothing simplified."""
    q, v = ca.SX.sym("q", 4), ca.SX.sym("v", 4)  # the angles of the legs, then the stance foot
    stance, swing = (ca.vertcat(ca.sin(angle), ca.cos(angle)) for angle in (q[0], q[1]))
    hip = q[2:] + stance
    foot = hip - swing
    masses = [(10, hip), (5, hip - stance / 2), (5, hip - swing / 2)]
    kinetic = sum(m * ca.sumsqr(ca.jtimes(point, q, v)) for m, point in masses) / 2
    potential = sum(m * 9.81 * point[1] for m, point in masses)
    momentum = ca.gradient(kinetic, v)
    M, J = ca.jacobian(momentum, v), ca.jacobian(foot, q)
    force = ca.gradient(kinetic - potential, q) - ca.jtimes(momentum, q, v)
    after = ca.solve(ca.blockcat(M, -J.T, J, ca.SX(2, 2)), ca.vertcat(momentum, 0, 0))
    flow, reset, height = ca.substitute(
        [
            ca.vertcat(v[:2], ca.solve(M[:2, :2], force[:2])),
            ca.vertcat(q[1], q[0], after[1], after[0]),
            foot[0] * math.sin(SLOPE) + foot[1] * math.cos(SLOPE),
        ],
        [q[2:], v[2:]],
        [ca.SX.zeros(2), ca.SX.zeros(2)],
    )
    mode = hm.Mode("swing", ca.vertcat(q[:2], v[:2]), flow)
    # The foot's height is also zero where the legs pass each other.
    strike = hm.Jump("strike", mode, mode, height, reset, when=q[0] - q[1] > 0.1)
    return hm.HybridSystem([mode], [strike])


def warm_up(name: str, run: Callable[[], object]) -> None:
    began, calls = time.perf_counter(), []
    while time.perf_counter() < began + WARM_UP:
        calls.append((time.perf_counter() - began, seconds(run)))
    settled = np.median([took for _, took in calls[-20:]])
    reached = next(at for at, took in calls if took < 1.5 * settled)
    print(f"{name}: first call {1e3 * calls[0][1]:.1f} ms; at full speed after {reached:.2f} s")


def final_state(system: hm.HybridSystem, x0: ArrayLike, end: float, tolerance: float) -> Array:
    return hm.simulate(system, x0, (0, end), rtol=tolerance, atol=tolerance / 100).x_final


def with_arcs(system: hm.HybridSystem, x0: ArrayLike, end: float, tolerance: float) -> Array:
    """A run makes its arcs and events when they are first read. No peer here has such objects."""
    return hm.simulate(system, x0, (0, end), rtol=tolerance, atol=tolerance / 100).arcs[-1].x[-1]


def race(
    title: str,
    truth: ArrayLike,
    peers: dict[str, Callable[[], Array]],
    tunable: dict[str, Callable[[float], Array]],
    floor: float = 0,
    rounds: int = 15,
) -> None:
    def error(call: Callable[[], Array]) -> float:
        return float(np.abs(np.ravel(call()) - truth).max())

    calls, allowed = dict(peers), max(error(next(iter(peers.values()))), floor)
    for name, run in tunable.items():
        tolerances = 10.0 ** -np.arange(5, 13.1, 0.25)
        calls[name] = next(
            call for tol in tolerances if error(call := partial(run, tol)) <= allowed
        )
    compare(
        title,
        interleaved(calls, rounds),
        {name: f"error {error(call):.1e}" for name, call in calls.items()},
    )


def walking() -> None:
    walkers = {"the library's": hm.library.compass_gait(), "a user's": users_walker()}
    by_scipy = partial(scipy_loop, compass_flow, compass_guard, compass_reset, START, END)
    truth = drake_walk(1e-13)()
    for whose, walker in walkers.items():
        tunable = {
            "Saltus": partial(final_state, walker, START, END),
            "Saltus, arcs": partial(with_arcs, walker, START, END),
            "solve_ivp": by_scipy,
        }
        warm_up(f"{whose} walker", partial(tunable["Saltus"], 1e-8))
        assert len(hm.simulate(walker, START, (0, END)).events) == 100
        for accuracy in (1e-8, 1e-10):
            title = f"100 steps of {whose} walker, Drake's accuracy {accuracy:g}"
            race(title, truth, {"Drake": drake_walk(accuracy)}, tunable)


def bouncing() -> None:
    speed = math.sqrt(2 * 9.81) * BOUNCINESS ** np.arange(51)
    end = (speed[0] + 2 * speed[1:50].sum() + speed[50]) / 9.81  # the apex after bounce 50
    x = ca.SX.sym("x", 2)
    jump = {"index": ca.SX.sym("i"), "x": x, "post_x": ca.vertcat(x[0], -BOUNCINESS * x[1])}
    options = {
        "transition": ca.Function("jump", jump, ca.event_in(), ca.event_out()),
        "max_events": 1000,
    }
    problem = {"x": x, "ode": ca.vertcat(x[1], -9.81), "zero": x[0]}
    erk = ca.integrator(
        "erk", "erk", problem, 0, end, {**options, "abstol": 1e-10, "reltol": 1e-10}
    )
    x0 = ca.MX.sym("x0", 2)
    just_in_time = {"jit": True, "compiler": "shell", "jit_options": {"flags": ["-O2"]}}
    compiled = ca.Function("compiled", [x0], [erk(x0=x0)["xf"]], just_in_time)
    peers = {
        "erk compiled": lambda: compiled([1, 0]).full(),
        "erk": lambda: erk(x0=[1, 0])["xf"].full(),
    }
    ball = hm.library.bouncing_ball(restitution=BOUNCINESS)
    drop = partial(final_state, ball, [1, 0], end)
    warm_up("the ball", partial(drop, 1e-8))
    truth = [speed[50] ** 2 / (2 * 9.81), 0]
    tunable = {"Saltus": drop, "Saltus, arcs": partial(with_arcs, ball, [1, 0], end)}
    race("50 bounces", truth, peers, tunable, floor=1e-10, rounds=201)


if __name__ == "__main__":
    versions("scipy", "drake")
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["SALTUS_CACHE"] = scratch
        os.chdir(scratch)  # where CasADi compiles
        walking()
        bouncing()
