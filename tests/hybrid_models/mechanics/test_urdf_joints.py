"""Each kind of joint, against closed forms. Unless said otherwise, a link is a 2 kg block."""

import casadi as ca
import numpy as np
import pytest

import hybrid_models as hm
from tests.cases import close

from .urdfs import at, inertial, loaded, mass_matrix, names, part

SLIDE = '<axis xyz="1 0 0"/><limit lower="-1" upper="1" effort="10" velocity="1"/>'
ABOUT_Y = '<axis xyz="0 1 0"/>'


def mimic(leader, multiplier=1, offset=0):
    return f'<mimic joint="{leader}_joint" multiplier="{multiplier}" offset="{offset}"/>'


def finger(name, *follows, more=""):
    return part(name, "prismatic", joint=SLIDE + (mimic(*follows) if follows else "") + more)


def bounds(robot):
    """Each limit as it is printed."""
    return [str(relation) for relation in robot.limits]


@pytest.mark.parametrize("turn", [f'rpy="0 {np.pi / 2} 0"', 'quat_xyzw="0 0.7071 0 0.7071"'])
def test_a_quarter_turn_of_the_origin_lays_a_pendulum_level(tmp_path, turn):
    rod = inertial(origin='xyz="0 0 -0.5"')
    robot = loaded(
        tmp_path,
        part("rod", "continuous", joint=f"<origin {turn}/>{ABOUT_Y}", link=rod),
        part("tip", "fixed", "rod", '<origin xyz="0 0 -0.5"/>', link=""),
    )
    close(at(robot, robot.origins["tip"], 0), [-0.5, 0, 0], 1e-15)
    close(at(robot, robot.mechanism.bias, 0), [2 * 9.81 * 0.5], 1e-14)


def test_a_mimic_joint_adds_its_mass_damping_and_limits_to_its_leader(tmp_path):
    damped = '<dynamics damping="4"/>'
    robot = loaded(tmp_path, finger("left"), finger("right", "left", -0.5, 0.8, more=damped))
    assert names(robot.mechanism.q) == ["left_joint"] and names(robot.u) == ["left_joint_effort"]
    close(mass_matrix(robot), [[2 + 2 * 0.5**2]], 1e-15)
    close(at(robot, robot.origins["right"]), [0.7, 0, 0], 1e-15)
    close(at(robot, robot.mechanism.flow(), [0, 3], 8), [3, (8 - 4 * 0.25 * 3) / 2.5], 1e-15)
    assert bounds(robot)[:2] == ["(-0.4<=left_joint)", "(left_joint<=1)"]


def test_mimics_follow_each_other_in_any_order_and_can_be_driven(tmp_path):
    fingers = finger("c", "b", 0.5, 0.1), finger("b", "a", -0.4, 0.2), finger("a")
    robot = loaded(tmp_path, *fingers, actuated=["c_joint"])
    close(at(robot, robot.origins["c"], [0.5, 0]), [0.5 * (-0.4 * 0.5 + 0.2) + 0.1, 0, 0], 1e-15)
    close(at(robot, robot.mechanism.flow(), 0, 1), [0, -0.2 / (2 + 2 * 0.16 + 2 * 0.04)], 1e-15)
    close(robot.state({"a_joint": 0.25, "b_joint": 0.1}), [0.25, 0])
    with pytest.raises(hm.ArgumentError, match=r"'b_joint'.* makes it 0.1\."):
        robot.state({"a_joint": 0.25, "b_joint": 0.3})


def test_mimic_tags_that_are_left_over(tmp_path):
    welded = part("right", "fixed", joint=SLIDE + mimic("left", -0.5))
    close(mass_matrix(loaded(tmp_path, finger("left", "left"), welded)), [[2]])
    with pytest.warns(hm.HybridWarning, match="'left_joint' move freely: they mimic 'gone_joint'"):
        close(mass_matrix(loaded(tmp_path, finger("left", "gone"))), [[2]])
    with pytest.warns(hm.HybridWarning, match="'third_joint' mimic a fixed joint"):
        robot = loaded(tmp_path, finger("left"), welded, finger("third", "right", 2, 0.3))
    close(at(robot, robot.origins["third"]), [0.3, 0, 0])
    with pytest.warns(hm.HybridWarning, match="'right_joint' leave no room"):
        robot = loaded(tmp_path, finger("left"), finger("right", "left", 1, 5))
    assert bounds(robot)[:2] == ["(-1<=left_joint)", "(left_joint<=1)"]
    with pytest.raises(hm.FileFormatError, match="'a_joint', 'b_joint' lead round in a circle"):
        loaded(tmp_path, finger("a", "b"), finger("b", "a"), finger("c"))


@pytest.mark.parametrize(
    ("options", "diagonal"),
    [({"planar_base": True}, [2, 2, 0.1]), ({"floating_base": True}, None), ({}, None)],
)
def test_a_floating_joint_from_the_world_is_the_base(tmp_path, options, diagonal):
    robot = loaded(tmp_path, part("trunk", "floating", joint='<origin xyz="0 0 1"/>'), **options)
    close(mass_matrix(robot, 0), np.diag(diagonal or [2, 2, 2, 0.1, 0.1, 0.1]), 1e-15)
    close(at(robot, robot.origins["trunk"], robot.state(position=[1, 0, 3])), [1, 0, 3])
    assert names(robot.mechanism.q)[0] == "base_x" and not robot.u.numel() and not robot.parents


def test_a_body_that_floats_on_a_turning_arm_falls_freely(tmp_path):
    mount = '<origin xyz="1 0.2 0" rpy="0.3 0.2 0.1"/>'
    robot = loaded(tmp_path, part("arm", "continuous"), part("ball", "floating", "arm", mount))
    motions = ["x", "y", "z", "roll", "pitch", "yaw"]
    assert names(robot.mechanism.q) == ["arm_joint", *(f"ball_joint_{m}" for m in motions)]
    mechanism = robot.mechanism
    falling = ca.jtimes(mechanism.velocity(robot.origins["ball"]), mechanism.x, mechanism.flow())
    close(at(robot, falling, np.cos(np.arange(14)), 3), [0, 0, -9.81], 1e-12)


@pytest.mark.parametrize("axis", [(0, 0, 1), (0, -1, 0), (1, 0, 0), (0.48, 0.6, 0.64)])
def test_a_puck_on_a_planar_joint_slides_down_its_plane(tmp_path, axis):
    robot = loaded(tmp_path, part("puck", "planar", joint='<axis xyz="{} {} {}"/>'.format(*axis)))
    mechanism, gravity = robot.mechanism, np.array([0, 0, -9.81])
    close(mass_matrix(robot), np.diag([2, 2, 0.1]), 1e-15)
    sliding = ca.jtimes(mechanism.velocity(robot.origins["puck"]), mechanism.x, mechanism.flow())
    close(at(robot, sliding), gravity - np.dot(gravity, axis) * np.array(axis), 1e-14)
    assert names(mechanism.q)[2] == "puck_joint_angle"


def test_42_sliders(tmp_path):
    close(mass_matrix(loaded(tmp_path, *(finger(f"key{k}") for k in range(42)))), 2 * np.eye(42))


@pytest.mark.slow
def test_a_chain_of_200_sliders_has_a_short_flow(tmp_path):
    """Each effort accelerates its block, and pushes the one before it back."""
    chain = [part(f"b{k}", "prismatic", f"b{k - 1}" if k else "world") for k in range(200)]
    robot, efforts = loaded(tmp_path, *chain), np.cos(np.arange(200))
    flow, blocks = robot.mechanism.flow(), -np.diff(efforts, append=0) / 2
    close(at(robot, flow, 0, efforts)[200:], np.diff(blocks, prepend=0), 1e-12)
    assert ca.n_nodes(flow) < 200 * 100


@pytest.mark.slow
def test_depth_is_no_limit_but_the_number_of_joints_is(tmp_path):
    step = '<origin xyz="0 0 1"/>'
    tower = [part(f"b{k}", "fixed", f"b{k - 1}", step, link="") for k in range(1, 1101)]
    robot = loaded(tmp_path, *reversed(tower), part("b0", "prismatic"))
    close(at(robot, robot.origins["b1100"]), [0.2, 0, 1100])
    with pytest.raises(hm.FileFormatError, match="limit of 500 moving joints"):
        loaded(tmp_path, *(part(f"b{k}", "floating") for k in range(84)))


def test_limits_and_inputs_follow_the_file(tmp_path):
    parts = [
        part("a", "revolute", joint='<limit lower="-1" upper="inf" effort="5"/>'),
        part("b", "continuous", joint='<limit lower="-1" upper="1" effort="7"/>'),
        part("c", "revolute", joint='<limit lower="0" upper="0" effort="0"/>'),
    ]
    efforts = ["(-7<=b_joint_effort)", "(b_joint_effort<=7)"]
    robot = loaded(tmp_path, *parts)
    assert names(robot.u) == ["a_joint_effort", "b_joint_effort"]
    assert bounds(robot) == [
        "(-1<=a_joint)",
        *(e.replace("b_", "a_").replace("7", "5") for e in efforts),
        *efforts,
    ]
    drive = '<transmission name="t"><joint name="b_joint"/></transmission>'
    assert bounds(loaded(tmp_path, *parts, drive)) == ["(-1<=a_joint)", *efforts]


def test_a_contact_may_have_a_coordinate_that_cannot_move(tmp_path):
    robot = loaded(tmp_path, part("block", "prismatic", joint='<axis xyz="0 0 1"/>'))
    close(at(robot, robot.mechanism.contact_force(robot.origins["block"])), [0, 0, 19.62], 1e-14)
    with pytest.raises(hm.ArgumentError, match="must move with q"):
        robot.mechanism.flow(robot.origins["world"])
