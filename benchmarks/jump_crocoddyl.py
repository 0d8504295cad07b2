"""The jump of ``tests.quadruped`` for Crocoddyl's FDDP, with one RK4 step per interval.

FDDP takes no constraints, so each is a quadratic penalty, raised over four rounds. Of five
schedules this was the fastest that keeps the force pyramids to 0.02 N. The joints' limits are
never reached, and are left out.
"""

import crocoddyl as cr
import numpy as np
import pinocchio as pin

import hybrid_models as hm
from tests.quadruped import BEND, HEIGHT, LEGS

INTERVALS, STEP, FRICTION, AHEAD = 20, 0.015, 0.6, 0.4
SCHEDULE = {1e1: 1.0, 3e2: 0.1, 1e4: 0.1, 1e5: 1e-3}  # the tolerance for each penalty


class PaddedImpact(cr.ActionModelAbstract):
    """With idle inputs, since the line search leaves out force costs at a node that has none."""

    def __init__(self, impact: cr.ActionModelAbstract) -> None:
        super().__init__(impact.state, 12)
        self.impact, self.own = impact, impact.createData()

    def calc(self, data: cr.ActionDataAbstract, x: np.ndarray, u: object = None) -> None:
        self.impact.calc(self.own, x, np.zeros(0))
        data.xnext, data.cost = self.own.xnext, self.own.cost

    def calcDiff(self, data: cr.ActionDataAbstract, x: np.ndarray, u: object = None) -> None:
        self.impact.calcDiff(self.own, x, np.zeros(0))
        data.Fx, data.Lx, data.Lxx, data.Luu = self.own.Fx, self.own.Lx, self.own.Lxx, np.eye(12)


class Jump:
    def __init__(self) -> None:
        path = str(hm.library.quadruped_robot().path)
        self.robot = pin.buildModelFromUrdf(path, pin.JointModelFreeFlyer())
        self.state, self.penalties = cr.StateMultibody(self.robot), []
        self.motors = cr.ActuationModelFloatingBase(self.state)
        self.feet = [self.robot.getFrameId(f"{leg}_foot") for leg in LEGS]
        self.cone = cr.FrictionCone(np.eye(3), FRICTION, 4, False)
        self.start = np.r_[0, 0, HEIGHT, 0, 0, 0, 1, [*BEND.values()] * 4, np.zeros(18)]
        self.move = AHEAD * np.eye(len(self.start))[0]
        stance, flight = self.interval(on_ground=True), self.interval(on_ground=False)
        nodes = [stance] * INTERVALS + [flight] * INTERVALS + [self.impact()] + [stance] * INTERVALS
        self.solver = cr.SolverFDDP(cr.ShootingProblem(self.start, nodes, self.end()))
        shares = np.clip(np.arange(len(nodes) + 1) / INTERVALS - 1, 0, 1)
        holding = stance.quasiStatic(stance.createData(), self.start)
        self.states = [self.start + share * self.move for share in shares]
        self.inputs = [holding * (node is stance) for node in nodes]

    def solve(self) -> float:
        states, inputs, damping = self.states, self.inputs, 1e-3
        for size, self.solver.th_stop in SCHEDULE.items():
            for term, weight in self.penalties:
                term.weight = size * weight
            converged = self.solver.solve(states, inputs, 100, False, damping)
            states, inputs = (
                [row.copy() for row in rows] for rows in (self.solver.xs, self.solver.us)
            )
            damping = 1e-9
        assert converged
        return self.solver.cost

    def penalty(
        self,
        costs: cr.CostModelSum,
        residual: cr.ResidualModelAbstract,
        weight: float,
        bounds: tuple[np.ndarray, np.ndarray] | None = None,
        weights: np.ndarray | None = None,
    ) -> None:
        if bounds is not None:
            shape = cr.ActivationModelQuadraticBarrier(cr.ActivationBounds(*bounds))
        elif weights is not None:
            shape = cr.ActivationModelWeightedQuad(weights)
        else:
            shape = cr.ActivationModelQuad(residual.nr)
        name = str(len(self.penalties))
        costs.addCost(name, cr.CostModelResidual(self.state, shape, residual), weight)
        self.penalties.append((costs.costs[name], weight))

    def interval(self, on_ground: bool) -> cr.ActionModelAbstract:
        state, limits = self.state, self.robot.effortLimit[6:]
        costs, contacts = cr.CostModelSum(state, 12), cr.ContactModelMultiple(state, 12)
        weights = cr.ActivationModelWeightedQuad(np.repeat([0, 10, 0, 1, 0.1], [6, 12, 3, 3, 12]))
        posture, effort = (
            cr.ResidualModelState(state, self.start, 12),
            cr.ResidualModelControl(state, 12),
        )
        costs.addCost(
            "posture", cr.CostModelResidual(state, weights, posture), 2
        )  # squares are halved
        costs.addCost("effort", cr.CostModelResidual(state, effort), 0.02)
        self.penalty(costs, effort, 1e-2, (-limits, limits))
        for foot in self.feet:
            if on_ground:
                held = cr.ContactModel3D(
                    state, foot, np.zeros(3), pin.LOCAL_WORLD_ALIGNED, 12, np.zeros(2)
                )
                contacts.addContact(str(foot), held)
                force = cr.ResidualModelContactFrictionCone(state, foot, self.cone, 12)
                self.penalty(costs, force, 1e-4, (self.cone.lb, self.cone.ub))
            else:
                place = cr.ResidualModelFrameTranslation(state, foot, np.zeros(3), 12)
                self.penalty(costs, place, 10, (np.array([-1e3, -1e3, 0]), np.full(3, 1e3)))
        if on_ground:
            flow = cr.DifferentialActionModelContactFwdDynamics(
                state, self.motors, contacts, costs, 0, True
            )
        else:
            flow = cr.DifferentialActionModelFreeFwdDynamics(state, self.motors, costs)
        return cr.IntegratedActionModelRK(flow, cr.RKType.four, STEP)

    def impact(self) -> PaddedImpact:
        state, data = self.state, self.robot.createData()
        pin.framesForwardKinematics(self.robot, data, (self.start + self.move)[:19])
        costs, impulses = cr.CostModelSum(state, 0), cr.ImpulseModelMultiple(state)
        for foot in self.feet:
            impulses.addImpulse(str(foot), cr.ImpulseModel3D(state, foot, pin.LOCAL_WORLD_ALIGNED))
            target = data.oMf[foot].translation.copy()
            self.penalty(costs, cr.ResidualModelFrameTranslation(state, foot, target, 0), 10)
            impulse = cr.ResidualModelContactFrictionCone(state, foot, self.cone, 0)
            self.penalty(costs, impulse, 1e-2, (self.cone.lb, self.cone.ub))
        return PaddedImpact(cr.ActionModelImpulseFwdDynamics(state, impulses, costs, 0, 0, True))

    def end(self) -> cr.ActionModelAbstract:
        costs, of_trunk = cr.CostModelSum(self.state, 12), np.repeat([1, 0, 0.1, 0], [6, 12, 6, 12])
        miss = cr.ResidualModelState(self.state, self.start + self.move, 12)
        self.penalty(costs, miss, 10, weights=of_trunk)
        flow = cr.DifferentialActionModelFreeFwdDynamics(self.state, self.motors, costs)
        return cr.IntegratedActionModelEuler(flow, 0)
