"""MuJoCo's soft contacts come ever closer to the rigid motion as they stiffen."""

import numpy as np
import pytest

import hybrid_models as hm

from .scenes import G, body

pytestmark = pytest.mark.extra

SCENES = {
    # Half width and height, friction, slope, the first state, and the duration.
    "rocks": (0.1, 0.3, 1.0, 0.0, [-0.0616, 0.3139, 0.2, 0, 0, 0], 0.9),
    "lands and skids": (0.2, 0.05, 0.3, 0.0, [0, 0.2, 0.3, 1.5, 0, 0], 0.9),
    "slides back down": (0.2, 0.05, 0.2, 0.35, [0, 0.05, 0, -1.5, 0, 0], 0.9),
}


def in_mujoco(b, h, friction, slope, x0, seconds, softness):
    mujoco = pytest.importorskip("mujoco")
    inertia, corners = (b**2 + h**2) / 3, [f"{side * b} 0 {1e-7 - h}" for side in (-1, 1)]
    model = mujoco.MjModel.from_xml_string(f"""
    <mujoco>
      <option timestep="{softness / 10}" gravity="{G * np.sin(slope)} 0 {-G * np.cos(slope)}"
              cone="elliptic"/>
      <default><geom friction="{friction} 0 0" solref="{softness} 1"/></default>
      <worldbody>
        <geom type="plane" size="0 0 1"/>
        <body>
          <joint type="slide" axis="1 0 0"/><joint type="slide" axis="0 0 1"/><joint axis="0 -1 0"/>
          <inertial pos="0 0 0" mass="1" diaginertia="{inertia} {inertia} {inertia}"/>
          {"".join(f'<geom size="1e-7" pos="{corner}"/>' for corner in corners)}
        </body>
      </worldbody>
    </mujoco>""")
    data = mujoco.MjData(model)
    data.qpos[:], data.qvel[:] = x0[:3], x0[3:]
    mujoco.mj_step(model, data, round(seconds / model.opt.timestep))
    return data.qpos.copy()


@pytest.mark.parametrize("scene", SCENES)
def test_a_scene(scene):
    b, h, friction, slope, x0, seconds = SCENES[scene]
    system = body({"left": (-b, -h), "right": (b, -h)}, (b**2 + h**2) / 3, friction, slope=slope)
    run = hm.simulate(system, x0, (0, seconds))
    errors = [
        np.abs(in_mujoco(*SCENES[scene], soft) - run.x_final[:3]).max()
        for soft in (1e-2, 1e-3, 1e-4)
    ]
    assert run.events
    assert errors[2] < min(errors[0] / 10, 2e-3)
