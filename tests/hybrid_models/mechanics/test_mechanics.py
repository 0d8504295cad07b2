"""Mechanisms against textbook formulas, and URDF files against Pinocchio."""

import casadi as ca
import numpy as np
import pytest

import hybrid_models as hm
from hybrid_models.mechanics import Mechanism, load_urdf, relabel
from tests.cases import DATA, close, data

x, z, a, vx, vz, w = hm.symbols("x z a vx vz w")


def value(expression, symbols, point):
    return ca.Function("f", [ca.vertcat(*symbols)], [expression])(point).full().ravel()


def test_a_rod_holds_a_pendulum_with_the_textbook_tension():
    mass = Mechanism([x, z], [vx, vz], 2 * (vx**2 + vz**2) / 2, 2 * 9.81 * z)
    point = [np.sin(0.4), -np.cos(0.4), 3 * np.cos(0.4), 3 * np.sin(0.4)]
    force = mass.contact_force(ca.sqrt(x**2 + z**2))
    close(value(force, [mass.x], point), [-2 * (9 + 9.81 * np.cos(0.4))], 1e-12)


def test_a_disc_that_lands_without_slip_rolls_at_two_thirds_of_its_speed():
    disc = Mechanism([x, z, a], [vx, vz, w], (vx**2 + vz**2) / 2 + w**2 / 4)
    impact = disc.impact([x - a, z], restitution=[0, 0.5])
    point = [0, 0, 0, 3, -2, 0]
    close(value(impact.state, [disc.x], point), [0, 0, 0, 2, 1, 2], 1e-12)
    close(value(impact.impulse, [disc.x], point), [-1, 3], 1e-12)


def test_mistakes():
    with pytest.raises(hm.ArgumentError, match="singular"):
        Mechanism([x, z], [vx, vz], vx**2).flow()
    for order in ([0, 2], [0, -1], [0, 0.5], [0], [0, 1, 1]):
        with pytest.raises(hm.ArgumentError, match="2 indices from 0 to 1"):
            relabel([x, z, vx, vz], order)


@pytest.mark.parametrize("order", [[1, 0, 0], [2, 2, 2], [2, 0, 1]])
def test_relabelling_is_indexing(order):
    state, before = ca.SX.sym("state", 6), np.arange(1.0, 7.0)
    after = ca.Function("swap", [state], [relabel(state, order)])(before)
    close(after.full().ravel(), before.reshape(2, 3)[:, order].ravel())


def test_the_five_link_urdf_reproduces_pinocchio():
    values, robot = data("five_link")["values"], load_urdf(DATA / "five_link.urdf")
    for sample in values["single_support"]:
        point = np.r_[
            np.diff(sample["q"], prepend=0), np.diff(sample["qd"], prepend=0), sample["u"]
        ]
        symbols = robot.mechanism.x, robot.u
        close(np.cumsum(value(robot.mechanism.flow(), symbols, point)[5:]), sample["qdd"], 1e-9)
        close(
            value(robot.origins["swing_foot"], symbols, point)[::2],
            sample["swing_foot_position"],
            1e-12,
        )


@pytest.mark.slow
def test_with_a_planar_base_it_gives_ground_forces_and_heel_strikes():
    values, robot = (
        data("five_link")["values"],
        load_urdf(DATA / "five_link.urdf", planar_base=True),
    )
    pinned = robot.mechanism.hold(hm.symbols("base_x base_z base_pitch"))
    assert pinned.q.numel() == 5
    level = load_urdf(DATA / "five_link.urdf", planar_base=["x", "z"])
    walker = level.mechanism.hold(hm.symbols("base_x base_z"))
    for sample in values["single_support"]:
        point = np.r_[
            np.diff(sample["q"], prepend=0), np.diff(sample["qd"], prepend=0), sample["u"]
        ]
        close(
            value(pinned.reaction(), [pinned.x, robot.u], point)[:2],
            sample["ground_reaction_force"],
            1e-9,
        )
    impact = walker.impact(level.origins["swing_foot"][::2])
    for strike in values["heel_strike"]:
        point = np.r_[np.diff(strike["q_pre"], prepend=0), np.diff(strike["qd_pre"], prepend=0)]
        close(
            np.cumsum(value(impact.state, [walker.x], point)[5:]),
            strike["qd_post_before_swap"],
            1e-9,
        )
        close(value(impact.impulse, [walker.x], point), strike["impulse"], 1e-9)


ARM = (DATA / "arm.urdf").read_text()


@pytest.mark.extra
def test_a_spatial_arm_moves_as_in_mujoco(tmp_path):
    mujoco = pytest.importorskip("mujoco")
    (tmp_path / "arm.urdf").write_text(ARM)
    robot, model = load_urdf(tmp_path / "arm.urdf"), mujoco.MjModel.from_xml_string(ARM)
    state = mujoco.MjData(model)
    state.qpos, state.qvel, state.qfrc_applied = point = np.random.default_rng(0).normal(
        size=(3, 3)
    )
    mujoco.mj_forward(model, state)
    close(
        value(robot.mechanism.flow(), [robot.mechanism.x, robot.u], point.ravel())[3:],
        state.qacc,
        1e-5,
    )
