"""Whatever says that it solves some equations does, and those determine it."""

import sys

import casadi as ca
import numpy as np
import pytest

import hybrid_models as hm
from hybrid_models.core.implicit import solved
from hybrid_models.mechanics import Mechanism
from tests.cases import DATA, close
from tests.hybrid_models.contacts.scenes import block, point, spin, t, tilt, vx, vy, x, y


@pytest.fixture
def claims(monkeypatch):
    made = []

    def recorded(solution, residual):
        made.append((solution, residual))
        return solved(solution, residual)

    for name, module in list(sys.modules.items()):
        if name.startswith("hybrid_models.mechanics") and getattr(module, "solved", None) is solved:
            monkeypatch.setattr(module, "solved", recorded)
    return made


def check(claims, least):
    assert len(claims) >= least
    for solution, residual in claims:
        z = ca.SX.sym("z", solution.numel())
        both = [residual(z), ca.jacobian(residual(z), z)]
        missed, slope = ca.substitute(both, [z], [solution])
        symbols = ca.vcat(ca.symvar(ca.vertcat(missed, solution)))
        values = 0.4 + 0.3 * np.cos(np.arange(symbols.numel()))
        missed, slope = ca.Function("both", [symbols], [missed, slope])(values)
        close(missed.full()[:, 0], np.zeros(z.numel()), 1e-10)
        assert np.linalg.cond(slope.full()) < 1e8


def test_of_a_mechanism_with_time_redundant_rows_and_held_coordinates(claims):
    body = Mechanism([x, y, tilt], [vx, vy, spin], vx**2 + vy**2 + spin**2 * (1 + t), y * t, t=t)
    sole = ca.vertcat(*point(-1, -0.5), *point(1, -0.5)) + ca.sin(t)
    arm = hm.mechanics.load_urdf(DATA / "arm.urdf", planar_base=["z"], armature={"pivot": 0.3})
    pinned = arm.mechanism.hold(hm.symbols("base_z"))
    for mechanism, contact in (body, sole), (body.hold(x), sole[1]), (pinned, arm.origins["tip"]):
        mechanism.flow()
        mechanism.flow(contact)
        mechanism.impact(contact, 0.5)
    check(claims, 9)


def test_of_contacts_that_stick_slide_and_bounce(claims):
    system = block(0.3, 0.5, 0.4, restitution=0.3)
    for name in "left", "left+right", "left:forward+right:forward", "right:backward":
        assert system.jump(f"free -> {name}").reset.numel() == 6
    check(claims, 11)
