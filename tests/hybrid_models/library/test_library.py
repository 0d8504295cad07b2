"""The ready models and their orbits, against Drake, Pinocchio and closed forms."""

import numpy as np
import pytest

import hybrid_models as hm
from hybrid_models import library
from hybrid_models.core.expressions import Formula
from hybrid_models.system import bound_model
from tests.cases import close, data
from tests.problems import biped


def evaluate(system, expression, x, u=()):
    bound = bound_model(system)
    model = bound.mode(system.modes[0])
    formula = Formula(system[expression] if isinstance(expression, str) else expression, "x")
    return model.native(model.bind(formula))(0, x, u, bound.p)[0]


def same_multipliers(found, pairs):
    expected = [complex(*pair) for pair in pairs]
    expected += [0] * (len(found) - len(expected))
    close(*(np.sort_complex(np.round(values, 8)) for values in (found, expected)), 1e-6)


def test_compass_gait_dynamics_and_ten_impacts():
    walker, values = library.compass_gait(), data("compass_gait")["values"]
    for sample in values["dynamics_samples"]:
        point = sample["x"], sample["hip_torque"]
        close(evaluate(walker, walker.modes[0].flow, *point), sample["xdot"], 1e-12)
        close(
            evaluate(walker, "energy", *point),
            [sample["kinetic_energy"] + sample["potential_energy"]],
            1e-11,
        )
    run = hm.simulate(walker, values["transient"]["x0"], (0, 20), stop_after=10)
    for event, impact in zip(run.events, values["transient"]["impacts"], strict=True):
        close(
            np.r_[event.time, event.x_before, event.x_after],
            np.r_[impact["t"], impact["pre"], impact["post"]],
            1e-8,
        )


@pytest.mark.slow
def test_compass_gait_cycle_and_period_doubling():
    cycle = data("compass_gait")["values"]["limit_cycle"]
    orbit = hm.periodic_orbit(library.compass_gait(), [-0.2, 0.305, 1.05, 0.4])
    close(orbit.period, 0.7344606213, 1e-9)
    close(orbit.x0, cycle["post_impact_fixed_point"], 1e-9)
    same_multipliers(orbit.multipliers, cycle["multipliers"])
    edge = orbit.stability_limit("slope", toward=0.09)
    close(edge.trajectory.system.parameters["slope"], 0.0766356, 1e-7)
    close(edge.multipliers[0], -1, 1e-6)


def test_five_link_single_support():
    robot = biped()
    assert bound_model(robot).modes["single_support"].ode.function.n_instructions() <= 400
    for sample in data("five_link")["values"]["single_support"]:
        point = sample["q"] + sample["qd"], sample["u"]
        close(evaluate(robot, robot.modes[0].flow, *point)[5:], sample["qdd"], 1e-9)
        close(evaluate(robot, "ground_force", *point), sample["ground_reaction_force"], 1e-9)
        close(evaluate(robot, "foot_velocity", *point), sample["swing_foot_velocity"], 1e-9)
        close(
            evaluate(robot, "energy", *point),
            [sample["kinetic_energy"] + sample["potential_energy"]],
            1e-9,
        )


def test_five_link_heel_strikes():
    robot = biped()
    for strike in data("five_link")["values"]["heel_strike"]:
        point = strike["q_pre"] + strike["qd_pre"], 0
        after = strike["q_post_after_swap"] + strike["qd_post_after_swap"]
        close(evaluate(robot, robot.jumps[0].reset, *point), after, 1e-9)
        close(evaluate(robot, "impulse", *point), strike["impulse"], 1e-9)
        close(
            evaluate(robot, "lift_velocity", *point), strike["old_stance_foot_velocity_post"], 1e-9
        )
        assert evaluate(robot, "energy", after, 0) < evaluate(robot, "energy", *point)


@pytest.mark.parametrize("name", ["default", "other"])
def test_rimless_wheel(name):
    given = data("rimless_wheel")
    parameters, exact = given["parameters"][name], given["values"][name]["closed_form"]
    wheel = library.rimless_wheel(spokes=parameters.pop("number_of_spokes"), **parameters)
    orbit = hm.periodic_orbit(wheel, [exact["theta_post"], 1.3 * exact["thetadot_post"]])
    close(
        np.r_[orbit.x0, orbit.period],
        [exact[key] for key in ("theta_post", "thetadot_post", "period")],
        1e-8,
    )
    same_multipliers(orbit.multipliers, [[exact["multiplier"], 0]])


def test_a_slow_rimless_wheel_rocks_to_a_stop_and_has_no_orbit():
    wheel = library.rimless_wheel(slope=0.01)
    assert hm.simulate(wheel, [-0.38, 1.3], (0, 30)).arcs[-1].mode.name == "standing"
    with pytest.raises(hm.OrbitError, match=r"No orbit|at rest"):
        hm.periodic_orbit(wheel, [-0.38, 1.5])


@pytest.mark.parametrize(("name", "stable"), [("long_period", True), ("short_period", False)])
def test_simplest_walker(name, stable):
    gait = data("simplest_walker")["values"]["computed"][name]
    orbit = hm.periodic_orbit(library.simplest_walker(), np.round(gait["post_impact_state"], 3))
    close(np.r_[orbit.x0, orbit.period], np.r_[gait["post_impact_state"], gait["period"]], 1e-7)
    same_multipliers(orbit.multipliers, gait["multipliers"])
    assert orbit.stable == stable


@pytest.mark.parametrize(
    ("name", "kind"), [("textbook", "stable"), ("textbook", "unstable"), ("stiff", "stable")]
)
def test_hopper_gaits_on_a_family_of_orbits(name, kind):
    given = data("slip")
    p, gait = given["parameters"][name], given["values"][name][kind]
    hopper = library.hopper(
        stiffness=p["stiffness"], touchdown_angle=np.radians(p["touchdown_angle_deg"])
    )
    guess = np.array(gait["liftoff_state"]) * [1, 1, 1.002, 0.97]
    orbit = hm.periodic_orbit(hopper, guess, jumps=2, constraints=hopper["energy"] == p["energy"])
    close(orbit.x0[1:], gait["liftoff_state"][1:], 1e-6)
    close([orbit.period, orbit.advance[0]], [gait["period"], gait["stride_length"]], 1e-6)
    same_multipliers(orbit.multipliers, [[1, 0], [gait["multiplier"], 0]])
    assert hm.periodic_orbit(hopper, guess, jumps=2).residual < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("name", ["complex_pair", "real_pair"])
def test_moving_table_orbits_and_both_edges_of_the_window(name):
    given = data("juggling")
    p, values = given["parameters"][name], given["values"][name]
    table = library.ball_on_table(amplitude=p["A"], frequency=p["w"], restitution=p["e"])
    for kind in ("unstable_orbit", "stable_orbit"):
        exact = values[kind]
        guess = [exact["impact_height"] + 1e-3, exact["v_post"] * 1.005]
        orbit = hm.periodic_orbit(table, guess, period=exact["period"], t0=exact["impact_time"])
        found = [orbit.trajectory.t_span[0], *orbit.x0, orbit.period]
        close(
            found,
            [exact[key] for key in ("impact_time", "impact_height", "v_post", "period")],
            1e-8,
        )
        same_multipliers(orbit.multipliers, exact["multipliers"])
    edges = [orbit.stability_limit("amplitude", toward) for toward in (0.01, 0.2)]
    close(
        [edge.trajectory.system.parameters["amplitude"] for edge in edges],
        values["window"]["amplitude"],
        1e-6,
    )


L_SHAPE = [(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]
PASSIVE = {
    "ball": (library.bouncing_ball, [1, 0], 3),
    "billiard": (
        lambda: library.billiard(L_SHAPE, restitution=0.95, gravity=0.2),
        [0.3, 0.4, 2, 1.3],
        8,
    ),
    "wheel": (library.rimless_wheel, [0, 3], 4),
    "simplest": (library.simplest_walker, [0.2003, 0.4006, -0.1998, -0.0158], 12),
    "compass": (library.compass_gait, [0, 0, 0.4, -2], 4),
    "hopper": (library.hopper, [0, 0.88, 3.79, 0], 2),
    "biped": (biped, [-0.3, -0.1, -0.1, 0.4, 0.1, -1.2, -1, 0.1, -0.4, -0.6], 0.2),
}


@pytest.mark.parametrize("name", PASSIVE)
def test_energy_is_conserved_along_arcs_and_never_rises_at_an_impact(name):
    make, x0, duration = PASSIVE[name]
    run = hm.simulate(make(), x0, (0, duration))
    assert run.events
    for arc in run.arcs:
        energy = run.sample("energy", np.linspace(arc.t[0], arc.t[-1] - 1e-9, 9))
        assert np.ptp(energy) < 1e-8 * abs(energy[0, 0])
    # A walker's energy is measured from its stance foot, so a step downhill raises its zero.
    weight = {"wheel": 9.81, "simplest": 1, "compass": 20 * 9.81}.get(name, 0)
    for event in run.events:
        origin = bound_model(run.system).jump(event.jump).origin
        drop = -evaluate(run.system, origin, event.x_before, 0)[1] if weight else 0
        before, after = (run.sample("energy", event.time, side)[0] for side in ("left", "right"))
        assert after - weight * drop <= before + 1e-9 * abs(before)


def test_the_billiard_stays_inside_a_polygon_that_is_not_convex():
    x, y = (
        hm.simulate(library.billiard(L_SHAPE), [0.3, 0.4, 2, 1.3], (0, 40))
        .state(np.linspace(0, 40, 4000))
        .T[:2]
    )
    assert (np.minimum(x, y) < 1 + 1e-9).all() and x.max() > 1.9 and y.max() > 1.9


@pytest.mark.parametrize(
    ("system", "x0", "control", "surface"),
    [
        (library.ball_on_table(restitution=0.6), [0.5, 0], None, "table_velocity"),
        (library.juggler(restitution=0.6), [1, 0, 0, 0.2], 1.0, "vp"),
    ],
)
def test_the_relative_speed_scales_by_the_restitution(system, x0, control, surface):
    run = hm.simulate(system, x0, (0, 5), control, stop_after=3)
    relative = system.modes[0].flow[0] - system[surface]
    close(
        run.sample(relative, run.event_times),
        -0.6 * run.sample(relative, run.event_times, "left"),
        1e-12,
    )
