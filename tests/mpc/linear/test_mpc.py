"""The MPCs against the LQR, a sparse QP solved by IPOPT, and the hard cases."""

import casadi as ca
import numpy as np
import pytest
from scipy.linalg import expm

import hybrid_models as hm
import mpc
import ocp
from tests.cases import Case, close
from tests.problems import (
    BOUNDS,
    biped,
    cart_gains,
    cone,
    hop_gains,
    juggle,
    juggle_gains,
    juggler,
    juggling_test,
    mean_input,
    u,
    walk_gains,
    zp,
)

both = pytest.mark.parametrize("kind", [mpc.MPC, mpc.NMPC])
x, v = hm.symbols("x v")
STROKE = [zp >= -0.06, zp <= 0.06]


@pytest.mark.parametrize("make", [juggle_gains, hop_gains, cart_gains])
@pytest.mark.parametrize("limited", ["u", "x"])
def test_with_no_bound_active_it_is_the_lqr(make, limited):
    gains, random = make(), np.random.default_rng(0)
    tracker = mpc.MPC(gains, 170, [getattr(gains.reference.mode(0), limited) <= 1e4])
    for t in random.uniform(0, 3, 30):
        tracker.reset(t)
        s = t + random.uniform(-0.05, 0.015) * gains.reference.periodic
        z = 0.05 * random.normal(size=tracker.mode.nx)
        expected = mean_input(gains, s, tracker.arc) - gains.K(s, tracker.arc) @ z
        close(tracker.step(s, gains.reference.state(s, tracker.arc) + z), expected, 1e-9)


def sparse_qp(t, z0, horizon, bound):
    """The juggler's tracking problem in states and inputs, from Van Loan's sampled weights."""
    M = np.zeros((5, 5))
    M[0, 2] = M[1, 3] = M[3, 4] = 1
    exponential = expm(0.01 * np.block([[-M.T, np.diag([10, 10, 1, 1, 0.1])], [0 * M, M]]))
    step, weight = exponential[5:9, 5:], exponential[5:, 5:].T @ exponential[:5, 5:]
    S, first = hm.linearize(juggle()).saltation[0], round(100 * t)
    opti = ca.Opti()
    z, inputs = opti.variable(4, horizon + 1), opti.variable(horizon)
    opti.subject_to(z[:, 0] == z0)
    cost = ca.bilin(juggle_gains().P((first + horizon) / 100), z[:, -1], z[:, -1])
    for k in range(horizon):
        point, now = ca.vertcat(z[:, k], inputs[k]), (first + k) / 100
        cost += ca.bilin(weight, point, point)
        opti.subject_to(z[:, k + 1] == (S @ step if (first + k) % 80 == 79 else step) @ point)
        opti.subject_to(opti.bounded(-bound, juggle().input(now)[0] + inputs[k], bound))
    opti.minimize(cost)
    options = {"print_level": 0, "sb": "yes", "tol": 1e-12, "bound_relax_factor": 0}
    opti.solver("ipopt", {"print_time": False}, options)
    return opti.solve().value(inputs) + juggle().input((first + np.arange(horizon)) / 100)[:, 0]


@pytest.mark.parametrize(
    ("t", "z0", "horizon"),
    [
        (0.4, [0.3, 0, 0.5, 0], 80),
        (0.75, [-0.2, 0.02, -0.4, 0.3], 30),
        (0.3, [0.5, 0, 0.5, 0.1], 170),
    ],
)
def test_with_bounds_active_it_is_the_sparse_qp(t, z0, horizon):
    tracker = mpc.MPC(juggle_gains(), horizon, [u >= -4, u <= 4])
    tracker.reset(t)
    expected = sparse_qp(t, z0, horizon, 4)
    close(tracker.step(t, juggle().state(t) + z0), expected[:1], 1e-6)
    report = tracker.report
    close(np.concatenate([arc.u[:, 0] for arc in report.prediction]), expected, 1e-4)
    saturated = [k for name, k in report.active if name.startswith("u")]
    assert report.active and saturated == np.flatnonzero(np.abs(expected) > 4 - 1e-6).tolist()


def test_the_readmes_run_ends_on_the_reference():
    run = hm.simulate(juggler(), [1.0, 0, 0, 0], (0.4, 8.4), mpc.MPC(juggle_gains(), 80, BOUNDS))
    close(run.x_final, juggle().state(8.4), 0.01)


@pytest.mark.slow
def test_the_mpc_recovers_the_juggling_test():
    assert juggling_test(mpc.MPC(juggle_gains(), 80, BOUNDS), 1) >= 99


@pytest.mark.slow
@pytest.mark.parametrize("x0", [[1.3, 0, 0.5, 0], [0.65, 0, 0, 0], [0.7, 0.02, -0.3, -0.2]])
def test_the_stroke_that_the_lqr_exceeds_is_kept(x0):
    def stroke(tracker):
        run = hm.simulate(juggler(), x0, (0.4, 8.4), tracker)
        close(run.x_final, juggle().state(8.4), 0.01)
        return np.abs(run.sample(zp, np.linspace(0.4, 8.4, 8001))).max()

    assert stroke(mpc.LQR(juggle_gains(), BOUNDS)) >= 1.2 * 0.06
    assert stroke(mpc.MPC(juggle_gains(), 80, BOUNDS + STROKE)) <= 0.06 + 1e-6
    assert stroke(mpc.NMPC(juggle_gains(), 80, BOUNDS + STROKE)) <= 0.06 + 1e-6


@both
@pytest.mark.slow
def test_a_friction_cone_is_kept(kind):
    def friction_used(tracker):
        x0 = tracker.reference.state(0.1) + np.r_[np.zeros(5), -0.2, -0.2, 0, 0, 0]
        run = hm.simulate(biped(), x0, (0.1, 0.6), tracker)
        force = run.sample("ground_force", np.arange(10, 60) / 100)
        return (np.abs(force[:, 0]) / force[:, 1]).max()

    force = biped()["ground_force"]
    narrow = [side.dep(0) <= side.dep(1) / 3 for side in cone(force)]
    assert friction_used(mpc.LQR(walk_gains())) > 0.24
    assert friction_used(kind(walk_gains(), 30, narrow)) < 0.21


@both
def test_the_prediction_and_the_event_time(kind):
    tracker, x0 = kind(juggle_gains(), 80, BOUNDS), juggle().state(0.4) + np.array([0.02, 0, 0, 0])
    run = hm.simulate(juggler(), x0, (0.4, 1.3), tracker)
    tracker.reset(0.4)
    tracker.step(0.4, x0)
    before, after = tracker.report.prediction
    close(tracker.report.event_time, run.events[0].time, 2e-4)
    close(np.array([before.x[0], after.x[-1]]), run.state([0.4, after.t[-1]]), 5e-3)
    assert (before.arc, after.arc, tracker.report.status) == (0, 1, "ok")


def test_recovery_after_infeasible_or_nan():
    case = Case("recover-after-infeasible-or-nan")
    reference = hm.Reference(hm.simulate(case.system, [1, 0], (0, 1)))
    gains = ocp.jump_lqr(reference, Q=0, R=1, Qf=[10, 1], dt=0.1)
    tracker = mpc.MPC(gains, 10, [case.u >= -1, case.u <= 1], hard=[case.x[0] >= 0])
    with pytest.warns(hm.HybridWarning, match="hard constraints cannot all be kept"):
        for state, status in zip(case.given["calls_on_one_controller"], case.expect["status"]):
            if "nan" in state:
                with pytest.raises(hm.ArgumentError, match="x_0 is nan"):
                    tracker.step(0.0, np.array(state, dtype=float))
                continue
            close(
                tracker.step(0.0, state), [case.expect["u0_when_ok"] if status == "ok" else 1], 1e-9
            )
            assert tracker.report.status == ("ok" if status == "ok" else "infeasible")


@both
def test_a_soft_constraint_gives_way_and_reports_its_slack(kind):
    tracker = kind(cart_gains(), 30, {"rolling": [u >= -1, u <= 1], "wall": x >= 0})
    close(tracker.step(0.0, [0.1, -2]), [1], 1e-9)
    assert tracker.report.status == "softened" and "wall" in dict(tracker.report.active)
    close(tracker.report.slack, 1.9, 0.05)
    tracker.step(0.1, [1.1, 0])
    assert (tracker.report.status, tracker.report.slack, tracker.report.active) == ("ok", 0, ())


@both
@pytest.mark.parametrize("variant", ["exact", "just_before", "just_after"])
def test_an_impact_at_the_horizons_edge(kind, variant):
    case = Case("impact-at-horizon-edge", variant)
    gains = ocp.jump_lqr(hm.Reference(hm.simulate(case.system, [5, 0], (0, 2.5))), 1, 1, dt=0.1)
    tracker = kind(gains, 5, [case.u >= -2, case.u <= 2])
    run = case.simulate(control=tracker)
    close(run.event_times, case.expect["event_times"], case.tolerance["time"])
    close(run.x_final, case.expect["x_final"], case.tolerance["state"])
    assert (
        max(np.abs(arc.u).max() for arc in run.arcs) < case.tolerance["u"] and not tracker.incidents
    )


MISTAKES = {
    "only the inputs of mode 'flight' have rates": lambda: mpc.MPC(
        juggle_gains(), 10, [ocp.rate(zp) <= 1]
    ),
    "Design them with dt=": lambda: mpc.LQR(juggle_gains(None), [ocp.rate(u) <= 1]),
    "longer than the period": lambda: juggle_gains(10),
    "in mode 'stance'.* Give mode=": lambda: hm.simulate(
        hop_gains().reference.system, np.ones(5), (0.5, 1), mpc.LQR(hop_gains())
    ),
    "sampled design": lambda: mpc.MPC(juggle_gains(None)),
    "uses 'x'": lambda: mpc.MPC(juggle_gains(), constraints=[x <= 1]),
    "inequalities": lambda: mpc.MPC(juggle_gains(), constraints=[zp == 0]),
    "Use mpc.MPC": lambda: mpc.LQR(juggle_gains(), STROKE),
    "cannot both hold": lambda: mpc.LQR(juggle_gains(), [u >= 1, u <= 0]),
    "above the limit": lambda: mpc.MPC(juggle_gains(), 10**7),
    "switching must be": lambda: mpc.LQR(juggle_gains(), switching="time"),
    "must be a Gains": lambda: mpc.LQR(juggle()),
}


@pytest.mark.parametrize("words", MISTAKES)
def test_mistakes(words):
    with pytest.raises(hm.ArgumentError, match=words):
        MISTAKES[words]()
