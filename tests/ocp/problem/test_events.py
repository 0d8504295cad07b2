"""The planner and the simulator agree on which jumps fire, and when."""

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import simpson, solve_ivp

import hybrid_models as hm
import ocp
from tests import published
from tests.cases import close

x, z, v, u, t = hm.symbols("x z v u t")
BALL = hm.library.bouncing_ball()


def rerun(plan):
    motion = plan.trajectory
    first = motion.arcs[0]
    return hm.simulate(motion.system, first.x[0], motion.t_span, hm.Reference(motion), first.mode)


def names(motion):
    return [event.jump.name for event in motion.events]


def random_problem(random):
    """A damped ball between a floor and a ceiling, with a valve that it can be told to open."""
    damping, e, height = random.uniform([0, 0.4, 1.2], [1, 0.95, 2])
    shut = hm.Mode("shut", [z, v], [v, u - 9.81 - damping * v * ca.fabs(v)], [u])
    opened = hm.Mode("open", [z, v], [v, 2 * u - 9.81 + ca.sin(3 * t)], [u])
    jumps = [hm.Jump("open", shut, opened, reset=[z, v + random.uniform(-1, 1)])]
    for mode in (shut, opened):
        jumps.append(hm.Jump(f"floor {mode.name}", mode, mode, z, [z, -e * v]))
        jumps.append(hm.Jump(f"ceiling {mode.name}", mode, mode, height - z, [z, -e * v]))
    mode, phases = "shut", []
    for kind in [
        *random.choice(["floor", "ceiling", "open", "knot"], random.integers(1, 4)),
        "knot",
    ]:
        until = {"open": "open" if mode == "shut" else None, "knot": None}.get(
            kind, f"{kind} {mode}"
        )
        intervals = "auto" if random.random() < 0.3 else int(random.integers(4, 16))
        rate = 0.5 if kind in ("floor", "ceiling") else None
        phases.append(ocp.Phase(mode, until, intervals, duration=(0.2, 0.8), approach_rate=rate))
        mode = "open" if until == "open" else mode
    weight, start = random.uniform(0, 30), random.uniform([0.2, -2], [1, 2])
    cost = 1 + u**2 + weight * (z - 0.5) ** 2
    return ocp.Problem(hm.HybridSystem([shut, opened], jumps, t), phases, cost, x0=start), cost


@pytest.mark.parametrize(
    "seed", [*range(8), *(pytest.param(k, marks=pytest.mark.slow) for k in range(8, 60))]
)
def test_a_verified_plan_simulates_to_the_same_events_and_cost(seed):
    problem, cost = random_problem(np.random.default_rng(seed))
    plan = problem.solve()
    run = rerun(plan)
    assert plan.verified and names(run) == names(plan.trajectory)
    close(run.event_times, plan.trajectory.event_times, 1e-3)
    total = 0.0
    for arc in run.arcs:
        for start, end in zip(arc.t[:-1], arc.t[1:]):
            times = start + (end - start) * np.linspace(1e-6, 1 - 1e-6, 17)
            total += simpson(run.sample(cost, times)[:, 0], dx=(end - start) / 16)
    close(total, plan.cost, rtol=1e-3)


def test_an_earlier_jump_on_the_same_guard_is_kept_off():
    air, broken = hm.Mode("air", [z, v], [v, u - 9.81], [u]), hm.Mode("broken", [z], [0])
    bounce = hm.Jump("bounce", air, air, z, [z, -0.8 * v])

    def solve(jumps, landing=()):
        phases = [ocp.Phase(air, bounce, duration=0.6, final=landing), ocp.Phase(air, duration=0.4)]
        system = hm.HybridSystem([air, broken], jumps)
        return ocp.Problem(system, phases, u**2, final=[z == 0.5], x0=[1, 0]).solve()

    plan = solve([hm.Jump("shatter", air, broken, z, [z], when=v < -3), bounce])
    assert names(rerun(plan)) == ["bounce"]
    close(plan.cost, solve([bounce], [v >= -3]).cost, rtol=1e-4)
    always = hm.Jump("shatter", air, broken, z, [z])
    close(solve([bounce, always]).cost, solve([bounce]).cost, rtol=1e-6)
    with pytest.raises(ocp.VerificationError, match="ahead of 'bounce'"):
        solve([always, bounce])


@pytest.mark.parametrize("guessed", [False, True])
def test_a_later_phase_may_begin_behind_a_guard(guessed):
    road, zone = (hm.Mode(name, [x, v], [v, u], [u]) for name in ("road", "zone"))
    jumps = [hm.Jump("enter", road, zone, 1 - x), hm.Jump("shift", zone, road, v - 2)]
    cart = hm.HybridSystem([road, zone], jumps)
    phases = [ocp.Phase(road, "enter", duration=1), ocp.Phase(zone, duration=1)]
    guess = hm.simulate(cart, [0, 1], (0, 2)) if guessed else None
    assert ocp.Problem(cart, phases, u**2, x0=[0, 1]).solve(guess).cost < 1e-12


@pytest.mark.parametrize("guard", [1 - x, 1 - t])
def test_a_phase_passes_on_through_the_guard_that_began_it(guard):
    roll = hm.Mode("roll", [x, v], [v, u], [u])
    cart = hm.HybridSystem([roll], [hm.Jump("bump", roll, roll, guard, [x, 0.8 * v])], t)
    phases = [ocp.Phase(roll, "bump"), ocp.Phase(roll)]
    plan = ocp.Problem(cart, phases, u**2, final=[x == 1.8], x0=[0, 1], duration=2).solve()
    close(np.r_[plan.cost, plan.trajectory.event_times, rerun(plan).event_times], [0, 1, 1], 1e-6)


@pytest.mark.parametrize("final", [[], [z == 0, v == 0], [z == 0]])
def test_a_plan_ends_in_front_of_a_guard(final):
    plan = ocp.Problem(
        BALL, [ocp.Phase("flight")], u**2, final=final, x0=[1, 0], duration=1
    ).solve()
    run = rerun(plan)
    assert not run.events and 0 < run.x_final[0] < 1e-5
    close(run.x_final, plan.trajectory.x_final, 1e-7)


def test_a_start_that_moves_into_its_guard():
    ends = {"x0": [0, -0.01], "final": [z == 3], "duration": 1}
    with pytest.raises(ocp.VerificationError, match="'bounce' fires unplanned at t = 0 "):
        ocp.Problem(BALL, [ocp.Phase("flight")], u**2, **ends).solve()
    phases = [ocp.Phase("flight", "bounce"), ocp.Phase("flight")]
    assert names(rerun(ocp.Problem(BALL, phases, u**2, **ends).solve())) == ["bounce"]


@pytest.mark.parametrize(("bank", "possible"), [(989, False), (900, True), (3, True)])
def test_a_narrow_bank_near_an_end_of_a_long_approach(bank, possible):
    height = 50.1 if bank == 3 else 8 if possible else 2
    ground = height * ca.exp(-(((x - bank) / 0.5) ** 2))
    air = hm.Mode("air", [x, z], [25, u], [u])
    drone = hm.HybridSystem([air], [hm.Jump("touchdown", air, air, z - ground, [x, 1])])
    limits = [u >= -2 - possible, u <= 2]
    problem = ocp.Problem(
        drone, [ocp.Phase(air, "touchdown")], u**2, limits, x0=[0, 50], duration=40
    )
    if possible:
        run = hm.simulate(
            drone, [0, 50], (0, 41), hm.Reference(problem.solve().trajectory), stop_after=1
        )
        close(run.event_times, [40], 1e-6)
    else:
        with pytest.raises(
            ocp.VerificationError, match=r"'touchdown' fires unplanned at t = 39\.5"
        ):
            problem.solve()


def test_a_guard_that_must_be_crossed_is_crossed_while_its_when_is_false():
    """A wall with a gate that is open above 0.5."""
    a, b = hm.symbols("a b")
    free = hm.Mode("free", [x, z], [a, b], [a, b])
    system = hm.HybridSystem([free], [hm.Jump("crash", free, free, 1 - x, [0, z], when=z <= 0.5)])
    ends = {"x0": [0, 0], "final": [x == 2, z == 0], "duration": 1}
    plan = ocp.Problem(system, [ocp.Phase(free)], a**2 + b**2, **ends).solve()
    assert not rerun(plan).events and 5 <= plan.cost < 5.01


@pytest.mark.parametrize("guess", [[[5, 0], [1, 0]], [[5, 0], [2, 0]], None])
def test_the_approach_rate_is_along_the_unit_normal_at_the_event(guess):
    free = hm.Mode("free", [x, v], [v, u], [u])
    system = hm.HybridSystem([free], [hm.Jump("enter", free, free, x**2 - 1, [x, 0])])
    phases = [ocp.Phase(free, "enter", duration=4, approach_rate=2)]
    plan = ocp.Problem(system, phases, u**2, x0=[5, 0]).solve(guess)
    close([plan.trajectory.events[0].x_before[1], plan.cost], [-2, 1], 1e-6)


@pytest.mark.parametrize(
    "seed", [None, 0, 1, *(pytest.param(k, marks=pytest.mark.slow) for k in range(2, 30))]
)
def test_gear_changes_have_no_false_optimum(seed):
    problem, least = published.turbo_car()
    if seed is not None:
        low, high = [1, 1.3, 2, 1.2, 1.2, 1.1], [6, 4, 12, 2, 2.5, 2.5]
        push, boost, out, *ratios = np.random.default_rng(seed).uniform(low, high)
        cut_in, top = out * ratios[0], out * ratios[0] * ratios[1]
        distance = ratios[2] * top**2 / push
        problem, least = published.turbo_car(push, boost, out, cut_in, top, distance)
    # Held inputs cannot switch at the best times.
    assert least < problem.solve().cost < least * (1.001 if seed is None else 1.02)


def cart_with(guard, when=None):
    roll = hm.Mode("roll", [x, v], [v, u], [u])
    return hm.HybridSystem([roll], [hm.Jump("trap", roll, roll, guard, [x, v / 2], when)], t)


def test_a_speed_trap_is_passed_slowly():
    """By symmetry the trap is best met half way, which a knot can say too."""
    ends = {"x0": [0, 0], "final": [x == 2, v == 0], "duration": 1.5}
    plan = ocp.Problem(
        cart_with(1 - x, v > 1.5), [ocp.Phase("roll", None, 40)], u**2, **ends
    ).solve()
    halves = [ocp.Phase("roll", duration=0.75, final=[x == 1, v == 1.5]), ocp.Phase("roll")]
    close(plan.cost, ocp.Problem(cart_with(9 - x), halves, u**2, **ends).solve().cost, rtol=0.02)
    assert not rerun(plan).events


def test_an_input_may_ride_its_guard_to_the_end():
    ends = {"x0": [0, 0], "final": [x == 2, v == 0], "duration": 4.2}
    plan = ocp.Problem(cart_with(u + 0.5), [ocp.Phase("roll")], u**2, **ends).solve()
    bounded = ocp.Problem(cart_with(9 - x), [ocp.Phase("roll")], u**2, [u >= -0.5], **ends).solve()
    close(plan.cost, bounded.cost, rtol=1e-6)
    assert not rerun(plan).events


def test_a_free_duration_stops_short_of_the_next_tick():
    phases = [ocp.Phase("roll", "trap", duration_guess=0.3), ocp.Phase("roll", duration_guess=0.4)]
    ends = {"x0": [0, 0], "final": [x == 1], "duration": (0.5, 1)}
    plan = ocp.Problem(cart_with(ca.sin(10 * t + 0.1)), phases, u**2, **ends).solve()
    close(np.cumsum(plan.durations), (np.pi * np.array([1, 3]) - 0.1) / 10, 1e-5)


def test_a_touch_too_soft_to_happen_in_time_is_made_firmer():
    """An inverted pendulum, whose errors grow so fast that no finer step saves the softest one."""
    leaning = hm.Mode("leaning", [x, v], [v, u + 9.81 * ca.sin(x)], [u])
    system = hm.HybridSystem([leaning], [hm.Jump("touch", leaning, leaning, 1 - x, [x, -v])])
    phases = [ocp.Phase(leaning, "touch")]
    with pytest.warns(hm.HybridWarning, match="as slowly as it may"):
        plan = ocp.Problem(system, phases, u**2, final_cost=1e3 * v, x0=[0, 0], duration=4).solve()
    state = np.zeros(2)
    for torque in plan.trajectory.arcs[0].u[:20, 0]:
        state = solve_ivp(
            lambda _, s, torque=torque: [s[1], torque + 9.81 * np.sin(s[0])],
            (0, 0.2),
            state,
            "DOP853",
            rtol=1e-13,
            atol=1e-15,
        ).y[:, -1]
    angle, rate = state
    assert plan.verified and 1e-3 < rate < 1e-2 and abs(1 - angle) / rate < 4e-4
