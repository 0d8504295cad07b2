"""The library's quadruped in MuJoCo, for the studies to control.

MuJoCo reads the URDF itself. The trunk is free, and the feet are small balls on soft contacts with
friction: they can slip, bounce and lift at any time. A tracker gets the state through ``step``
and the jumps through ``on_jump``, and nothing else.

``saltus copy`` puts this file beside a study that imports it, as ``from ._quadruped_in_mujoco``
in the package and without the dot in a script.
"""

from collections.abc import Callable, Sequence
from types import ModuleType
from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

import hybrid_models as hm
import mpc

LEGS = ("lf", "rf", "lh", "rh")
TIME_STEP, FOOT_RADIUS = 0.0005, 0.002  # s, m
SOFTNESS = 0.004  # s: the time constant of a contact, which is critically damped


class Ground(NamedTuple):
    """The plane z = ``height`` + ``along`` x + ``across`` y."""

    height: float = 0.0
    along: float = 0.0
    across: float = 0.0


class Log(NamedTuple):
    """A row for each of the tracker's steps, and for each time that a foot touches or leaves,
    before the ground has acted on it. ``touching`` has a column for each of ``LEGS``."""

    t: np.ndarray
    x: np.ndarray
    u: np.ndarray
    touching: np.ndarray


# From the time and the legs whose feet touch, to the jump that is to be reported, if any.
Sensor = Callable[[float, frozenset[str]], str | None]


def import_mujoco() -> ModuleType | None:
    """None, with a word on how to get it, if it is not installed."""
    try:
        import mujoco
    except ImportError:
        print('For MuJoCo\'s contacts too, run in the Saltus checkout: pip install ".[mujoco]"')
        return None
    return mujoco


class Quadruped:
    """The plant, with states and inputs in the order of ``robot``'s."""

    def __init__(self, mujoco: ModuleType, robot: hm.mechanics.Robot, friction: float) -> None:
        self.mujoco, self.robot = mujoco, robot
        spec = mujoco.MjSpec.from_file(str(robot.path))
        spec.compiler.fusestatic = False  # the feet are to keep their names
        spec.option.timestep, spec.option.cone = TIME_STEP, mujoco.mjtCone.mjCONE_ELLIPTIC
        spec.option.impratio = 10  # or a foot would creep while it is well inside its cone
        spec.body("trunk").add_freejoint()
        for geom in spec.geoms:
            geom.conaffinity = 0  # the links meet the ground, but not each other
        for leg in LEGS:
            (ball,) = spec.body(f"{leg}_foot").geoms
            ball.name, ball.size[0] = leg, FOOT_RADIUS
        # The ground is lower by that radius, so that a foot touches where the model's point does.
        floor = spec.worldbody.add_body(mocap=True).add_geom(type=mujoco.mjtGeom.mjGEOM_PLANE)
        floor.pos, floor.size, floor.priority = [0, 0, -FOOT_RADIUS], [0, 0, 1], 1
        floor.friction[0], floor.solref[0] = friction, SOFTNESS
        self.model = model = spec.compile()

        self._feet = [model.geom(leg).id for leg in LEGS]
        self._joints = [model.joint(k).name for k in range(1, model.njnt)]
        inputs = [effort.name() for effort in ca.vertsplit(robot.u)]
        self._efforts = [inputs.index(f"{joint}_effort") for joint in self._joints]
        named = {symbol.name(): symbol for symbol in ca.vertsplit(robot.mechanism.x)}
        base, joints = robot.base, self._joints
        rates = [base.velocity, base.rotation.T @ base.angular_velocity]
        rates += [named[f"{joint}_rate"] for joint in joints]
        parts = [base.position, base.rotation, ca.vcat([named[j] for j in joints]), ca.vcat(rates)]
        self._in_parts = ca.Function("parts", [robot.mechanism.x], parts)

    def run(
        self,
        tracker: mpc.Tracker,
        x0: ArrayLike,
        t_span: tuple[float, float],
        sensor: Sensor,
        ground: Callable[[float], Ground] = lambda t: Ground(),
        push: Callable[[float], Sequence[float]] = lambda t: (0, 0, 0),
    ) -> Log:
        """The closed loop. ``push`` is a force on the trunk, in world axes. The tracker steps every
        ``dt`` and after each jump, and its commanded jumps are reported to it when they are due."""
        mujoco, model, data = self.mujoco, self.model, self.mujoco.MjData(self.model)
        position, rotation, joints, rates = (part.full().ravel() for part in self._in_parts(x0))
        data.qpos[:3], data.qpos[7:], data.qvel[:] = position, joints, rates
        mujoco.mju_mat2Quat(data.qpos[3:7], rotation)
        tracker.reset(t_span[0])
        ticks, rows = round((tracker.dt or TIME_STEP) / TIME_STEP), []
        for tick in range(round((t_span[1] - t_span[0]) / TIME_STEP) + 1):
            t = t_span[0] + tick * TIME_STEP
            height, along, across = ground(t)
            data.mocap_pos[0, 2], data.xfrc_applied[model.body("trunk").id, :3] = height, push(t)
            mujoco.mju_quatZ2Vec(data.mocap_quat[0], np.array([-along, -across, 1.0]))
            mujoco.mj_step1(model, data)

            met, arc = data.contact.geom.ravel().tolist(), tracker.arc
            touching = [foot in met for foot in self._feet]
            if (command := tracker.next_command()) and command[0] < t + TIME_STEP / 2:
                tracker.on_jump(t, command[1])
            if jump := sensor(t, frozenset(leg for leg, down in zip(LEGS, touching) if down)):
                tracker.on_jump(t, jump)
            if tick % ticks == 0 or jump or tracker.arc != arc:
                x = self._state(data.qpos, data.qvel)
                u = tracker.step(t, x)
                data.qfrc_applied[6:] = u[self._efforts]
                rows.append((t, x, u, touching))
            elif touching != rows[-1][-1]:
                rows.append((t, self._state(data.qpos, data.qvel), u, touching))
            mujoco.mj_step2(model, data)
        return Log(*map(np.array, zip(*rows)))

    def _state(self, q: np.ndarray, v: np.ndarray) -> np.ndarray:
        """MuJoCo has the trunk first, with a quaternion and with its spin in its own axes."""
        rotation = np.empty((3, 3))
        self.mujoco.mju_quat2Mat(rotation.ravel(), q[3:7])
        joints, rates = dict(zip(self._joints, q[7:])), dict(zip(self._joints, v[6:]))
        return self.robot.state(joints, rates, q[:3], rotation, v[:3], rotation @ v[3:6])
