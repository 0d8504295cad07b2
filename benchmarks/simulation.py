"""100 compass-gait steps against Drake and SciPy; 50 bounces against CasADi's erk.

Each contestant gets the loosest tolerance at which it is as accurate as the peer named first.
"""

import math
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

from .timing import compare, interleaved, versions

START, END, SLOPE = [0.0, 0.0, 0.4, -2.0], 73.4, 0.0525
BOUNCINESS = 0.9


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


def race(
    title: str,
    truth: ArrayLike,
    peers: dict[str, Callable[[], Array]],
    tunable: dict[str, Callable[[float], Array]],
    floor: float = 0,
) -> None:
    def error(call: Callable[[], Array]) -> float:
        return float(np.abs(np.ravel(call()) - truth).max())

    calls, allowed = dict(peers), max(error(next(iter(peers.values()))), floor)
    for name, run in tunable.items():
        tolerances = 10.0 ** -np.arange(5, 13.1, 0.5)
        calls[name] = next(
            call for tol in tolerances if error(call := partial(run, tol)) <= allowed
        )
    compare(
        title,
        interleaved(calls, 9),
        {name: f"error {error(call):.1e}" for name, call in calls.items()},
    )


def walking() -> None:
    walker = hm.library.compass_gait()
    assert len(hm.simulate(walker, START, (0, END)).events) == 100
    tunable = {
        "Saltus": lambda tol: (
            hm.simulate(walker, START, (0, END), rtol=tol, atol=tol / 100).x_final
        ),
        "solve_ivp": partial(scipy_loop, compass_flow, compass_guard, compass_reset, START, END),
    }
    truth = drake_walk(1e-13)()
    for accuracy in (1e-8, 1e-10):
        title = f"100 compass-gait steps, Drake's accuracy {accuracy:g}"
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
    ball = hm.library.bouncing_ball(restitution=BOUNCINESS)
    tunable = {
        "Saltus": lambda tol: hm.simulate(ball, [1, 0], (0, end), rtol=tol, atol=tol / 100).x_final,
    }
    peers = {"erk": lambda: erk(x0=[1, 0])["xf"].full()}
    race("50 bounces", [speed[50] ** 2 / (2 * 9.81), 0], peers, tunable, floor=1e-10)


if __name__ == "__main__":
    versions("scipy", "drake")
    walking()
    bouncing()
