"""A problem has the same plan and the same verdict in any units, on any clock."""

from functools import cache, partial

import casadi as ca
import numpy as np
import pytest
from scipy.linalg import expm

import hybrid_models as hm
import ocp
from tests import published, unguided
from tests.cases import close
from tests.problems import catch_problem, hop_problem, juggle_problem, one_mode, walk_problem

from .other_units import OtherUnits

x, y, v, u = hm.symbols("x y v u")
slow = pytest.mark.slow


def compass_gait():
    walker = hm.library.compass_gait(slope=0)
    step = ocp.Phase("swing_phase", "heel_strike", 20, [[-0.2, 0.2, 1, 0.4], [0.2, -0.2, 1.2, 1]])
    first, stride = walker.modes[0].x[0], 0.2
    ends = {"duration": 0.7, "periodic": True, "initial": [first == -stride]}
    return ocp.Problem(walker, [step], walker["torque"] ** 2, **ends)


def hover():
    """Ends in front of its guard."""
    return ocp.Problem(
        hm.library.bouncing_ball(), [ocp.Phase("flight")], u**2, x0=[1, 0], duration=1
    )


def bounce_once():
    """No duration is given or guessed."""
    ball = hm.library.bouncing_ball()
    phases = [ocp.Phase("flight", "bounce"), ocp.Phase("flight")]
    return ocp.Problem(ball, phases, 10 + u**2, final=[ball["z"] == 1, v == 0], x0=[1, 0])


def sinking():
    """No plan is verified."""
    ball = hm.library.bouncing_ball()
    ends = {"x0": [0, -0.01], "final": [ball["z"] == 3], "duration": 1}
    return ocp.Problem(ball, [ocp.Phase("flight")], u**2, **ends)


def weak_catch():
    """No plan exists."""
    return catch_problem(constraints=[u >= -0.1, u <= 0.1])


def turbo_car():
    return published.turbo_car()[0]


QUICK = [juggle_problem, catch_problem, hop_problem, compass_gait, hover, bounce_once, sinking]
QUICK += [turbo_car, published.bryson_denham, published.hanging_chain, published.xu_antsaklis]
LONG = [walk_problem, weak_catch, *(build for build in published.OPTIMA if build not in QUICK)]
SEEDED = [pytest.param(build, k, id=f"{build.__name__}-{k}") for k, build in enumerate(QUICK)]
SEEDED += [
    pytest.param(build, 100 * seed + k, id=f"{build.__name__}-{100 * seed + k}", marks=slow)
    for k, build in enumerate(QUICK + LONG)
    for seed in (1, 2, 3)
]
SEEDED += [
    pytest.param(way, 100 * seed + k, id=f"{build.__name__}-{count}-{seed}", marks=[slow] * seed)
    for k, build in enumerate(unguided.ALL)
    for count in (20, "auto")
    for way in [partial(build, count)]
    for seed in (0, 1, 2)
]


def outcome(problem):
    try:
        return problem.solve()
    except ocp.SolveError as error:
        return type(error)


@cache
def original(build, solver):
    """Where an optimum is not unique, each solver has its own."""
    return outcome(build())


@pytest.mark.parametrize(("build", "seed"), SEEDED)
@pytest.mark.slow
def test_the_same_plan_and_verdict_in_random_units(build, seed, first_solver):
    units, expected = OtherUnits(build(), seed), original(build, first_solver)
    plan = outcome(units.problem)
    if not isinstance(expected, ocp.Plan):
        assert plan is expected
        return
    assert plan.verified and expected.verified
    # Automatic meshes agree to their accuracy, and a state to the root of that.
    accuracy = 1e-6 if plan.cost_error is None else 1e-4
    close(plan.cost / units.per_cost, expected.cost, rtol=10 * accuracy)
    close(
        plan.durations / units.per_second,
        expected.durations,
        accuracy**0.5 * sum(expected.durations),
    )
    for arc, same in zip(plan.trajectory.arcs, expected.trajectory.arcs):
        if not same.duration:
            continue
        shares = np.linspace(0.05, 0.95, 7)
        states = plan.trajectory.state(arc.t[0] + arc.duration * shares) / units.of(
            arc.mode.state_names
        )
        wanted = expected.trajectory.state(same.t[0] + same.duration * shares)
        assert (np.abs(states - wanted) <= accuracy**0.5 * np.ptp(same.x, axis=0) + 1e-9).all()


def rest_to_rest(distance, cost=u**2, start=0.0, **options):
    ends = {"x0": [start, 0], "final": [x == start + distance, v == 0], "duration": 1, **options}
    return one_mode([x, v], [v, u], [u], cost=cost, **ends)


@pytest.mark.parametrize(("distance", "start"), [(1, 0), (1e-6, 0), (1e-6, 1.0), (1e9, 0)])
def test_a_move_under_a_speed_limit(distance, start):
    plan = rest_to_rest(distance, start=start, constraints=[v <= 1.2 * distance]).solve()
    top = plan.trajectory.state(np.linspace(0, 1, 401))[:, 1].max()
    close([plan.cost / distance**2, top / distance], [15.52, 1.2], rtol=1e-5)


def test_a_micrometre_on_a_flexure_against_the_exact_solution():
    ends = {"x0": [0, 0], "final": [x == 1e-6, v == 0], "duration": 2}
    plan = one_mode([x, v], [v, u - 400 * x], [u], cost=(u / 1e-6) ** 2, **ends).solve()
    step, state = expm(0.1 * np.array([[0, 1, 0], [-400, 0, 1], [0, 0, 0]]))[:2], np.zeros(2)
    for force in plan.trajectory.arcs[0].u[:-1, 0]:
        state = step @ [*state, force]
    close(state / [1e-6, 20e-6], [1, 0], 2e-4)


def test_a_factor_on_the_cost_moves_nothing():
    usual, tiny = (
        rest_to_rest(1, k * u**2, constraints=[u >= -5, u <= 5]).solve() for k in (1, 1e-9)
    )
    close(tiny.trajectory.arcs[0].u, usual.trajectory.arcs[0].u, 1e-6)


@pytest.mark.parametrize(("distance", "push"), [(1e-7, 1e-7), (1e3, 1e-9), (1e-9, 1e3)])
def test_least_time_with_no_guess_of_it(distance, push):
    plan = rest_to_rest(distance, 1, duration=None, constraints=[u >= -push, u <= push]).solve()
    close(plan.cost, 2 * np.sqrt(distance / push), rtol=1e-7)


@pytest.mark.parametrize("per_radius", [1, 1 / 1.496e11])
def test_orbit_raising_in_metres(per_radius):
    """Bryson and Ho, Applied Optimal Control, section 2.5: 1.525 AU."""
    au, mu = 1.496e11, 1.327e20
    speed = (mu / au) ** 0.5
    r, vr, vt, ur, ut, t = hm.symbols("r vr vt ur ut t")
    push = 0.1405 * (mu / au**2) / (1 - 0.0749 * t * speed / au)
    flow = [vr, vt**2 / r - mu / r**2 + push * ur, -vr * vt / r + push * ut]
    ends = {
        "x0": [au, 0, speed],
        "final": [vr == 0, vt == ca.sqrt(mu / r)],
        "duration": 3.32 * au / speed,
    }
    limit, cost = [ur**2 + ut**2 <= 1], -r * per_radius
    plan = one_mode(
        [r, vr, vt], flow, [ur, ut], 40, t=t, constraints=limit, final_cost=cost, **ends
    ).solve()
    close(plan.trajectory.x_final[0] / au, 1.525, 1e-3)


@pytest.mark.parametrize("radius", [1e-3, 1, 1e3])
def test_an_equality_is_judged_by_its_own_size(radius):
    """A polygon of n sides sags by 1 − cos(π / 4n) of the radius."""
    angles = np.linspace(0, np.pi / 2, 5)

    def quarter_turn(sides):
        guess, circle = radius * np.c_[np.cos(angles), np.sin(angles)], [x**2 + y**2 == radius**2]
        ends = {"x0": [radius, 0], "final": [x == 0], "duration": 1}
        return one_mode(
            [x, y], [u, v], [u, v], sides, guess, cost=u**2 + v**2, constraints=circle, **ends
        )

    assert quarter_turn(100).solve().verified
    with pytest.raises(ocp.VerificationError, match="violated by"):
        quarter_turn(3).solve()


def test_a_slow_tank_reaches_its_switch():
    filling, full = hm.Mode("filling", [x], [u / 10], [u]), hm.Mode("full", [x], [0])
    tank = hm.HybridSystem([filling, full], [hm.Jump("switch", filling, full, 2 - x)])
    phases, limits = [ocp.Phase(filling, "switch")], [u >= 0, u <= 0.005]
    plan = ocp.Problem(tank, phases, u**2, limits, x0=[1], duration=10800).solve()
    close(plan.trajectory.arcs[0].u, np.full((21, 1), 10 / 10800), rtol=1e-5)


def test_a_when_on_a_landing_of_a_micrometre():
    air = hm.Mode("air", [x, v], [v, u], [u])
    system = hm.HybridSystem([air], [hm.Jump("land", air, air, x, [x, 0], when=v <= 0)])
    plan = ocp.Problem(system, [ocp.Phase(air, "land")], u**2, x0=[1e-6, 0], duration=1).solve()
    close(plan.cost, 3e-12 / (1 - 1 / 1600), rtol=1e-6)


@pytest.mark.parametrize("t0", [43_200, 1.7e9])
def test_the_clock_changes_nothing(t0):
    plan = rest_to_rest(1e-3, duration=(0.01, 0.05), t0=t0).solve()
    close([plan.durations[0], plan.cost], [0.05, 12e-6 / 0.05**3 * 400 / 399], rtol=1e-7)
    catch = catch_problem(t0=t0).solve()
    close([catch.cost, catch.trajectory.event_times[0] - t0], [8.6983110959, 0.44357403], 1e-6)


def test_a_clock_too_coarse_for_the_plan_is_a_fault():
    with pytest.raises(ocp.VerificationError, match="too coarse"):
        rest_to_rest(1, duration=1e-6, t0=1.7e9).solve()


@pytest.mark.parametrize("bar", [1, 1e5])
def test_violations_are_ranked_by_their_share(bar):
    ram, pressure = hm.symbols("ram pressure")
    limits = published.between(u, 0, 0.5) + published.between(v, 0, 1)
    ends = {"x0": [0, bar], "final": [ram == 1, pressure == 2.0005 * bar], "duration": 1}
    with pytest.raises(ocp.SolveError) as caught:
        one_mode(
            [ram, pressure], [u, bar * v], [u, v], cost=u**2 + v**2, constraints=limits, **ends
        ).solve()
    assert "ram" in caught.value.violations[0].name


@pytest.mark.parametrize("guess", [None, 1e9])
def test_a_loose_bound_on_the_duration_says_nothing(guess):
    """J = T + c / T³, with c = 12 n² / (n² − 1)."""
    cart = hm.HybridSystem([hm.Mode("m", [x, v], [v, u], [u])])
    phases = [ocp.Phase("m", duration=(0, 1e12), duration_guess=guess)]
    plan = ocp.Problem(cart, phases, 1 + u**2, final=[x == 1, v == 0], x0=[0, 0]).solve()
    close(plan.durations, [(36 * 400 / 399) ** 0.25], rtol=1e-6)


@pytest.mark.parametrize("start", [0, np.sin(np.pi)])
def test_rounding_is_not_taken_for_a_size(start):
    t = hm.symbols("t")
    costs = [
        one_mode([x], [u], [u], t=t, cost=(x - ca.sin(t)) ** 2 + u**2, x0=[start], duration=end)
        .solve()
        .cost
        for end in (2 * np.pi, 6.2832)
    ]
    close(*costs, rtol=1e-4)
