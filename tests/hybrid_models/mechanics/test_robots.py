"""The library's quadruped against Pinocchio, and what a ``Robot`` offers."""

import copy
from functools import cache

import casadi as ca
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import hybrid_models as hm
from hybrid_models.mechanics import Contact, Mechanism, Robot, contact_system
from tests.cases import DATA, close, data

from .urdfs import at, inertial, loaded, names, part

PINOCCHIO, LEGS = data("quadruped"), ("lf", "rf", "lh", "rh")
BEND = {"abduction": 0, "hip": 0.8, "knee": -1.6}
STANDING = {f"{leg}_{joint}": angle for leg in LEGS for joint, angle in BEND.items()}
HEIGHT = 0.278557285936
quadruped = cache(hm.library.quadruped_robot)


def points(*links):
    return ca.vertcat(*(quadruped().origins[link] for link in links))


def state_of(sample):
    given = sample["state"]
    base = "position", "rotation", "linear_velocity", "angular_velocity"
    return quadruped().state(
        given["joint_positions"], given["joint_rates"], *(given[f"base_{key}"] for key in base)
    )


def motion(values, kind, of_joints):
    joints = [values[of_joints][name] for name in names(quadruped().mechanism.q)[:12]]
    return np.r_[values[f"base_linear_{kind}"], values[f"base_angular_{kind}"], joints]


def agrees(expression, right):
    """In each sample, with what ``right`` picks from it."""
    robot = quadruped()
    function = ca.Function("value", [robot.mechanism.x, robot.u], [expression])
    for sample in PINOCCHIO["samples"]:
        efforts = [sample["joint_efforts"][name.removesuffix("_effort")] for name in names(robot.u)]
        found = function(state_of(sample), efforts).full().ravel()
        close(found, np.ravel(right(sample)), 1e-9, 1e-9)


def rates():
    base = quadruped().base
    return ca.vertcat(base.velocity, base.angular_velocity, quadruped().mechanism.v[:12])


def accelerations(flow):
    return ca.jtimes(rates(), quadruped().mechanism.x, flow)


def test_the_quadruped_flies_as_in_pinocchio():
    robot, links = quadruped(), PINOCCHIO["samples"][0]["point_positions"]
    agrees(robot.base.rotation, lambda s: s["state"]["base_rotation"])
    agrees(robot.centre_of_mass, lambda s: s["centre_of_mass"])
    agrees(robot.mechanism.energy, lambda s: s["kinetic_energy"] + s["potential_energy"])
    agrees(points(*links), lambda s: [s["point_positions"][link] for link in links])
    flight = accelerations(robot.mechanism.flow())
    agrees(flight, lambda s: motion(s["flight"], "acceleration", "joint_accelerations"))


@pytest.mark.parametrize("case", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_it_stands_and_lands_as_in_pinocchio(case):
    mechanism, links = quadruped().mechanism, PINOCCHIO["samples"][0]["contacts"][case]["points"]
    feet = points(*links)

    def held(sample):
        values = sample["contacts"][case]["dynamics"]
        forces = np.ravel([values["forces"][link] for link in links])
        return np.r_[motion(values, "acceleration", "joint_accelerations"), forces]

    def hit(sample):
        values = sample["contacts"][case]["impact"]
        impulses = np.ravel([values["impulses"][link] for link in links])
        return np.r_[motion(values, "velocity", "joint_rates"), impulses]

    agrees(ca.vertcat(accelerations(mechanism.flow(feet)), mechanism.contact_force(feet)), held)
    impact = mechanism.impact(feet)
    agrees(ca.vertcat(ca.substitute(rates(), mechanism.x, impact.state), impact.impulse), hit)


def test_its_flows_are_short_and_hold_with_straight_knees():
    robot, feet = quadruped(), points("lf_foot", "rh_foot")
    mechanism = robot.mechanism
    assert ca.n_nodes(mechanism.flow()) < 5000 and ca.n_nodes(mechanism.flow(feet)) < 7500
    x = robot.state({"lf_hip": 0.3}, {"rh_knee": 1}, angular_velocity=[0.3, -0.2, 0.5])
    mass, jacobian = (
        at(robot, mechanism.mass_matrix, x),
        at(robot, ca.jacobian(feet, mechanism.q), x),
    )
    drift = at(robot, ca.jtimes(mechanism.velocity(feet), mechanism.q, mechanism.v), x)
    system = np.block([[mass, -jacobian.T], [jacobian, np.zeros((6, 6))]])
    right = np.linalg.solve(system, -np.r_[at(robot, mechanism.bias, x), drift])
    found = ca.vertcat(mechanism.flow(feet)[18:], mechanism.contact_force(feet))
    close(at(robot, found, x), right, 1e-9, 1e-9)


@pytest.mark.parametrize("order", ["zxy", "zyx", "xyz", "xzy", "yxz", "yzx"])
def test_the_angles_are_scipys_and_singular_at_a_right_middle_angle(tmp_path, order):
    robot = loaded(tmp_path, part("trunk", "floating"), angles=order)

    def turned(middle):
        return Rotation.from_euler(order.upper(), [2.5, middle, -2]).as_matrix()

    x = robot.state(rotation=turned(-1.2), angular_velocity=[1, 2, 3])
    close(x[[3 + "xyz".index(axis) for axis in order]], [2.5, -1.2, -2], 1e-14)
    close(at(robot, robot.base.rotation, x), turned(-1.2), 1e-14)
    close(at(robot, robot.base.angular_velocity, x), [1, 2, 3], 1e-14)
    with pytest.warns(hm.HybridWarning, match=f"88.8 degrees.*angles='{order[0]}{order[2]}"):
        robot.state(rotation=turned(1.55))
    with pytest.raises(hm.ArgumentError, match="singular"):
        robot.state(rotation=turned(np.pi / 2))


def test_states_of_planar_fixed_and_held_robots():
    planar = hm.mechanics.load_urdf(DATA / "arm.urdf", planar_base=True)
    pitched = Rotation.from_euler("y", 2.5).as_matrix()
    x = planar.state({"wrist": 3}, {"rail": 4}, [1, 0, 2], pitched, [5, 0, 6], [0, 7, 0])
    close(x, [0, 0, 3, 1, 2, 2.5, 4, 0, 0, 5, 6, 7], 1e-15)
    pinned = planar._replace(mechanism=planar.mechanism.hold(hm.symbols("base_x base_z rail")))
    close(pinned.state({"wrist": 3}, rotation=pitched), [0, 3, 2.5, 0, 0, 0], 1e-15)
    close(at(pinned, pinned.base.position), [0, 0, 0])
    assert len(planar.limits) == len(pinned.limits) + 2 == 4
    for robot, given, words in [
        (pinned, {"position": [1, 0, 0]}, "'base_x' is held"),
        (planar, {"velocity": [0, 1, 0]}, "velocity has 1 in y"),
        (planar, {"rotation": pitched[[1, 2, 0]]}, "roll or a yaw"),
        (planar, {"rotation": -pitched}, "no rotation"),
        (planar, {"rotation": [0, 0, 0, 1]}, "3 by 3"),
        (planar, {"position": [1, 2]}, "needs 3 values"),
        (planar, {"joints": {"rist": 1}}, "Did you mean 'wrist'"),
        (planar, {"joints": np.ones(3)}, "must be a dict"),
        (planar, {"joint_rates": {"wrist": np.nan}}, "finite"),
        (planar, {"joints": {"base_x": 1}, "position": [2, 0, 0]}, "'base_x' is given twice"),
        (planar, {"joints": {"base_pitch": 1}, "rotation": pitched}, "twice.*by rotation"),
        (planar, {"joint_rates": {"base_z": 1}, "velocity": [1, 0, 0]}, "twice.*by velocity"),
        (planar, {"position": [0, 0, ca.SX.sym("h")]}, "must be real numbers"),
    ]:
        with pytest.raises(hm.ArgumentError, match=words):
            robot.state(**given)


@pytest.mark.parametrize("roll", [0.4, 2.5])
def test_an_angular_velocity_holds_for_angles_that_are_given_by_name(roll):
    robot = quadruped()
    x = robot.state({"base_roll": roll, "base_yaw": 7}, angular_velocity=[1, 2, 3])
    close(at(robot, robot.base.angular_velocity, x), [1, 2, 3], 1e-12)


def test_a_symbolic_offset_is_refused_as_such():
    with pytest.raises(hm.ArgumentError, match=r"offset must be real numbers.*SX\(h\)"):
        quadruped().point("lf_foot", [0, 0, ca.SX.sym("h")])


@pytest.mark.parametrize(("centre", "lines"), [("0 0 0.2", 3), ("0.01 0 -0.05", 2)])
def test_a_torso_is_drawn_unless_the_line_to_its_hip_shows_it(tmp_path, centre, lines):
    torso = part("torso", "revolute", link=inertial(origin=f'xyz="{centre}"'))
    robot = loaded(tmp_path, torso, part("leg", "revolute", "torso", '<origin xyz="0 0 -0.1"/>'))
    assert len(robot.drawing) == lines
    close(at(robot, robot.drawing[-1][1], 0), [0, 0, 0.2 if lines == 3 else -0.1], 1e-15)


def test_a_robot_is_still_a_tuple_of_three():
    mechanism, u, origins = robot = quadruped()
    assert Robot._fields == ("mechanism", "u", "origins") and robot[1] is u
    assert isinstance(mechanism, Mechanism) and robot.path.is_file()
    for same in Robot(*robot), robot._replace(u=u[:3]), copy.copy(robot):
        assert same.parents["lf_foot"] == "lf_shank" and "trunk" not in same.parents
    z, speed = hm.symbols("z speed")
    own = Robot(Mechanism(z, speed, speed**2), u, origins)
    assert not hasattr(own, "base")
    with pytest.raises(hm.ArgumentError, match="not from load_urdf"):
        own.state()


class Servos:
    """Hold the joints, which are the first coordinates, at their start."""

    dt = 0.004

    def __init__(self, x0, count, stiffness, damping):
        self.step = lambda t, x: stiffness * (x0 - x)[:count] - damping * x[len(x) // 2 :][:count]

    def reset(self, t, arc=None):
        pass

    def on_jump(self, t, name):
        pass


@pytest.mark.slow
def test_the_quadruped_lands_on_its_feet_and_they_bear_its_weight():
    robot, system = quadruped(), hm.library.quadruped(friction=2)
    x0 = robot.state(STANDING, position=[0, 0, HEIGHT + 0.01])
    run = hm.simulate(system, x0, (0, 0.1), control=Servos(x0, 12, 60, 0.6))
    assert [arc.mode.name for arc in run.arcs] == ["free", "lf+rf+lh+rh"]
    close(run.event_times[0], np.sqrt(2 * 0.01 / 9.81), 1e-6)
    # Their mean over one hold of the servos is the change of momentum, plus the weight.
    times = np.linspace(0.0921, 0.0959, 5)
    forces = sum(run.sample(f"{leg}_force", times)[:, 0] for leg in LEGS)
    rising = run.sample(robot.mechanism.velocity(robot.centre_of_mass[2]), times)[:, 0]
    close(forces @ [7, 32, 12, 32, 7] / 90, 12 * (9.81 + (rising[-1] - rising[0]) / 0.0038), 1e-4)


def biped(folder):
    """With bent knees: the robot, its soles' corners, its state and the efforts that hold it."""
    parts, soles, pose = [part("trunk", "floating", link=inertial(20, (1, 1, 1)))], [], {}
    for side, y in ("left", 0.1), ("right", -0.1):
        parent, places = "trunk", [f"0 {y} 0", "0 0 0", "0 0 0", "0 0 -0.4", "0 0 -0.4", "0 0 0"]
        for k, (axis, place) in enumerate(zip([2, 0, 1, 1, 1, 0], places)):
            tags = '<origin xyz="{}"/><axis xyz="{} {} {}"/>'.format(place, *np.eye(3)[axis])
            parts.append(part(f"{side}{k}", "revolute", parent, tags))
            parent = f"{side}{k}"
        soles.append(parent)
        pose |= {f"{side}2_joint": -0.3, f"{side}3_joint": 0.6, f"{side}4_joint": -0.3}
    robot, offsets = loaded(folder, *parts), [(a, b, 0) for a in (-0.1, 0.1) for b in (-0.05, 0.05)]
    corners = {f"{s}_{k}": robot.point(s, each) for s in soles for k, each in enumerate(offsets)}
    # Each knee holds up half the trunk and three links of 2 kg, and the ankle the knee's own link.
    efforts = np.tile([0, 0, 0, -(10 + 6), 2, 0], 2) * 9.81 * 0.4 * np.sin(0.3)
    return robot, corners, robot.state(pose, position=[0, 0, 0.8 * np.cos(0.3)]), efforts


@pytest.mark.slow
def test_a_biped_stands_on_the_corners_of_its_soles(tmp_path):
    robot, corners, x0, u = biped(tmp_path)
    contacts = [Contact(name, corner[2], corner[:2], 1) for name, corner in corners.items()]
    run = hm.simulate(contact_system(robot.mechanism, contacts, robot.u), x0, (0, 0.05), control=u)
    assert [arc.mode.name for arc in run.arcs] == ["+".join(corners)]
    close(run.state(0.05), x0, 1e-9)
    close(sum(run.sample(f"{name}_force", 0.05) for name in corners), [44 * 9.81], 1e-8)
    soles = ca.vertcat(*corners.values())
    close(at(robot, robot.mechanism.flow(soles), x0, u), 0 * x0, 1e-9)
    close(at(robot, robot.mechanism.contact_force(soles), x0, u)[2::3].sum(), 44 * 9.81, 1e-8)
