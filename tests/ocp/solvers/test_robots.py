"""Plans for robots on their contacts, each replayed by the simulator."""

import casadi as ca
import numpy as np
import pytest

import hybrid_models as hm
import ocp
from hybrid_models.mechanics import Contact, Mechanism, contact_system, velocity
from tests.cases import close
from tests.quadruped import HEIGHT, LEGS, POSE

pytestmark = pytest.mark.slow


def test_redundant_conditions_on_four_feet_leave_the_steadiest(monkeypatch):
    """With the feet stuck, the first six of these rates that are independent are barely so."""
    monkeypatch.setenv("SALTUS_COMPILE", "auto")
    robot, system, target = hm.library.quadruped_robot(), hm.library.quadruped(), [0.04, 0.03, 0.22]
    x0, phases = (
        robot.state(POSE, position=[0, 0, HEIGHT]),
        [ocp.Phase("+".join(LEGS), None, 10, duration=0.5)],
    )
    cost = ca.sumsqr(robot.u) + 0.01 * sum(system[f"{leg}_force"] ** 2 for leg in LEGS)
    final = [robot.base.position == np.array(target), robot.mechanism.v == 0]
    plan = ocp.Problem(system, phases, cost, robot.limits, final=final, x0=x0).solve(tolerance=1e-3)
    assert plan.verified and plan.solver == "stagewise"
    close(plan.trajectory.sample(robot.base.position, 0.5), target, 1e-3)


def test_the_drift_of_a_stance_is_not_charged_to_the_flight_after_it():
    q, v, u = ca.SX.sym("q", 5), ca.SX.sym("v", 5), ca.SX.sym("u", 2)
    hip, down = q[:2], [ca.vertcat(ca.sin(angle), -ca.cos(angle)) for angle in (q[2], q[3])]
    knee, foot = hip + 0.4 * down[0], hip + 0.4 * (down[0] + down[1])
    centres = (
        hip + 0.1 * ca.vertcat(-ca.sin(q[4]), ca.cos(q[4])),
        (hip + knee) / 2,
        (knee + foot) / 2,
    )
    links = list(zip((7.5, 2.5, 1.5), (0.3, 0.04, 0.025), centres, (v[4], v[2], v[3])))
    kinetic = (
        sum(m * ca.sumsqr(velocity(c, q, v)) + inertia * w**2 for m, inertia, c, w in links) / 2
    )
    potential = sum(9.81 * m * centre[1] for m, _, centre, _ in links)
    leg = Mechanism(q, v, kinetic, potential, [0, 0, u[0] - u[1], u[1], -u[0]])
    system = contact_system(leg, [Contact("foot", foot[1], foot[0], 0.7)], u)
    height = 0.8 * np.cos(0.5)
    phases = [
        ocp.Phase(m, None, 10, duration=d)
        for m, d in (("foot", 0.3), ("free", 0.25), ("foot", 0.3))
    ]
    x0, final = [0, height, 0.5, -0.5, *[0] * 6], [q[1] == height, v[:2] == 0, q[4] == 0]
    cost = ca.sumsqr(u) + 0.01 * system["foot_force"] ** 2
    problem = ocp.Problem(
        system, phases, cost, [q[2] - q[3] >= 0.1, q[2] - q[3] <= 2.3], final=final, x0=x0
    )
    for tolerance in (1e-3, 3e-4):
        plan = problem.solve(tolerance=tolerance)
        assert plan.verified and plan.dynamics_error < tolerance
