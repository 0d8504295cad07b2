"""Random trees against MuJoCo, which reads the same file."""

import casadi as ca
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tests.cases import close

from .urdfs import at, from_text, inertial, names, part, robot_text

pytestmark = pytest.mark.extra
KEEP_LINKS = '<mujoco><compiler fusestatic="false"/></mujoco>'


def random_tree(random, floating, deep):
    """The file, and each mimic joint's leader, multiplier and offset. A deep tree has none."""

    def triple(size=1.0):
        return " ".join(map(str, size * random.uniform(-1, 1, 3)))

    def placement():
        square = " ".join(map(str, np.pi / 2 * random.integers(-1, 3, 3)))
        return f'xyz="{triple(0.4)}" rpy="{random.choice([triple(3), square])}"'

    def body():
        return inertial(random.uniform(0.2, 3), random.uniform(0.06, 0.1, 3), placement())

    parts = [part("b0", "floating" if floating else "fixed", link=body())]
    kinds, leaders, mimics = ["revolute", "continuous", "prismatic", "fixed", "planar"], [], {}
    for k in range(1, 16 if deep else random.integers(3, 10)):
        kind, name = random.choice(kinds if k > 1 else kinds[:3]), f"b{k}_joint"
        axis = random.choice([triple(), "0 -1 0", "1 0 0"]) if kind != "planar" else "0 0 1"
        tags = f'<origin {placement()}/><axis xyz="{axis}"/>'
        if kind in kinds[:3]:
            tags += f'<dynamics damping="{random.uniform()}"/>'
            if leaders and not deep and random.random() < 0.3:
                mimics[name] = random.choice(leaders), *random.uniform(-2, 2, 2)
                tags += '<mimic joint="{}" multiplier="{}" offset="{}"/>'.format(*mimics[name])
            leaders.append(name)
        parent = random.integers(max(0, k - 1 - (k % 5 == 0)) if deep else 0, k)
        parts.append(part(f"b{k}", kind, f"b{parent}", tags, body()))
    return robot_text(*parts, KEEP_LINKS), mimics


def pose_in_mujoco(robot, mimics, state, x):
    """Sets it. Gives G and Ġ v, where MuJoCo's rates are G v."""
    mechanism, base, model = robot.mechanism, robot.base, state.model
    joints = dict(zip(names(mechanism.q), mechanism.q.elements()))
    for name, (leader, multiplier, offset) in mimics.items():
        joints[name] = multiplier * joints[leader] + offset
    rates, positions = [], []
    for joint in map(model.joint, range(model.njnt)):
        if joint.name == "b0_joint":
            rates += [base.velocity, base.rotation.T @ base.angular_velocity]
            turn = Rotation.from_matrix(at(robot, base.rotation, x)).as_quat()
            positions += [base.position, np.roll(turn, 1)]
        else:
            name = joint.name.replace("_TX", "_x").replace("_TY", "_y").replace("_RZ", "_angle")
            rates.append(mechanism.velocity(joints[name]))
            positions.append(joints[name])
    rate = ca.vertcat(*rates)
    state.qpos, state.qvel = at(robot, ca.vertcat(*positions), x), at(robot, rate, x)
    gears = at(robot, ca.jacobian(rate, mechanism.v), x).reshape(model.nv, -1)
    return gears, at(robot, ca.jtimes(rate, mechanism.q, mechanism.v), x)


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[pytest.mark.slow] * (seed > 0)) for seed in range(16)]
)
def test_a_random_tree_moves_as_in_mujoco(tmp_path, seed):
    mujoco = pytest.importorskip("mujoco")
    random = np.random.default_rng(seed)
    text, mimics = random_tree(random, floating=seed % 2, deep=seed % 8 >= 6)
    robot = from_text(tmp_path, text, angles=random.choice(["zxy", "zyx", "xyz", "yxz"]))
    model, mechanism = mujoco.MjModel.from_xml_string(text), robot.mechanism
    state, count = mujoco.MjData(model), mechanism.q.numel()
    x, u = random.uniform(-1, 1, 2 * count), random.normal(size=robot.u.numel())
    gears, drift = pose_in_mujoco(robot, mimics, state, x)
    mujoco.mj_forward(model, state)
    whole, tip = np.zeros((model.nv, model.nv)), np.zeros((3, model.nv))
    for row, unit in zip(whole, np.eye(model.nv)):
        mujoco.mj_mulM(model, state, row, unit)
    mujoco.mj_jacBody(model, state, tip, None, model.nbody - 1)
    mass, bias = gears.T @ whole @ gears, gears.T @ (state.qfrc_bias + whole @ drift)
    efforts = dict(zip(names(robot.u), u))
    forces = gears.T @ state.qfrc_passive + [
        efforts.get(f"{q}_effort", 0) for q in names(mechanism.q)
    ]
    centre = model.body_mass @ state.xipos / model.body_mass.sum()
    energy = state.qvel @ whole @ state.qvel / 2 + 9.81 * model.body_mass @ state.xipos[:, 2]
    for expression, right in [
        (ca.vec(mechanism.mass_matrix), mass.ravel()),
        (mechanism.bias, bias),
        (mechanism.flow()[count:], np.linalg.solve(mass, forces - bias)),
        (robot.centre_of_mass, centre),
        (robot.point("b1", model.body("b1").ipos), state.body("b1").xipos),
        (mechanism.energy, [energy]),
        *((origin, state.body(name).xpos) for name, origin in robot.origins.items()),
    ]:
        close(at(robot, expression, x, u), right, 1e-9, 1e-9)
    # The last link is stopped: by the least change in kinetic energy, if it has fewer freedoms.
    jacobian, v = tip @ gears, x[count:]
    if np.abs(jacobian).max() > 1e-9:
        mobility = np.linalg.solve(mass, jacobian.T)
        after = v - mobility @ np.linalg.pinv(jacobian @ mobility, 1e-10) @ jacobian @ v
        impact = mechanism.impact(robot.origins[model.body(model.nbody - 1).name])
        close(at(robot, impact.state, x)[count:], after, 1e-8)
