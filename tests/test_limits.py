"""A size that a slip makes huge is refused at once, and large work is done in small parts."""

import tracemalloc
from functools import cache

import casadi as ca
import numpy as np
import pytest
from matplotlib import pyplot
from scipy.linalg import expm

import hybrid_models as hm
import mpc
import ocp
from hybrid_models.core.integrators import transitions
from tests.cases import close
from tests.problems import slider_gains


def conduction(cells):
    return np.eye(cells, k=1) + np.eye(cells, k=-1) - 2 * np.eye(cells)


@cache
def rod(cells=60, heaters=1, seconds=9):
    """Thermal cells at rest."""
    x, u = ca.SX.sym("x", cells), ca.SX.sym("u", heaters)
    flow = ca.sparsify(ca.DM(conduction(cells))) @ x + ca.DM(np.eye(cells, heaters)) @ u
    system = hm.HybridSystem([hm.Mode("heating", x, flow, u)])
    return hm.Reference(hm.simulate(system, np.zeros(cells), (0, seconds)))


def rod_with_events():
    x = ca.SX.sym("x", 260)
    mode = hm.Mode("warming", x, ca.DM.ones(260))
    system = hm.HybridSystem([mode], [hm.Jump("quench", mode, mode, 4 - x[0], 0 * x)])
    return hm.simulate(system, np.zeros(260), (0, 9))


@cache
def hop():
    ball = hm.library.bouncing_ball(restitution=1)
    return hm.Reference(hm.simulate(ball, [0, 4.905], (0, 2), stop_after=1), periodic=True)


@cache
def gait():
    return hm.periodic_orbit(hm.library.compass_gait(), [-0.22, 0.32, 1.1, 0.4])


def animation(dpi, **options):
    return hm.animate(hop().trajectory, ax=pyplot.subplots(dpi=dpi)[1], **options)


SLIPS = {
    "stages": (lambda: ocp.jump_lqr(hop(), 1, 1, dt=1e-7), "1,000,000"),
    "stages past a float": (lambda: ocp.jump_lqr(hop(), 1, 1, dt=1e-320), "1,000,000"),
    "stages and states": (lambda: ocp.jump_lqr(rod(), 1, 1, 1, dt=1e-5), "50,000,000"),
    "fixed gains": (lambda: ocp.fixed_gains(rod(heaters=9), np.ones((9, 60)), 1e-5), "250,000,000"),
    "intervals and states": (
        lambda: ocp.Problem(rod().system, [ocp.Phase("heating", intervals=10**4)]),
        "10,000,000",
    ),
    "a count past a float": (lambda: ocp.Phase("heating", intervals=10**5000), "100,000"),
    "a range": (lambda: hop().state(range(10**30)), "250,000,000"),
    "values": (lambda: rod(260).trajectory.state(np.zeros(10**6)), "250,000,000"),
    "values over several arcs": (
        lambda: rod_with_events().state(np.linspace(0, 9, 10**6)),
        "250,000,000",
    ),
    "arcs of gains": (
        lambda: ocp.plot_gains(ocp.fixed_gains(hop(), [1, 1]), (0, 1e9)),
        "10,000",
    ),
    "phases": (
        lambda: ocp.Problem(rod().system, [ocp.Phase("heating", None, "auto")] * 10**4),
        "5,000",
    ),
    "Jacobians": (lambda: hm.linearize(rod()).A(np.zeros(10**5)), "250,000,000"),
    "nanoseconds": (lambda: hop().state([0, 1.7e18]), r"1.00e\+15"),
    "a far arc": (lambda: hop().span(10**400), r"1.00e\+15"),
    "an endless time": (lambda: hop().arc_at(np.inf), r"1.00e\+15"),
    "samples of a trial": (
        lambda: mpc.campaign(mpc.LQR(slider_gains()), mpc.Scenario((0, 1e9))),
        "1,000,000",
    ),
    "events": (lambda: hm.linearize(hop()).predict(events=10**9), "10,000"),
    "values of a parameter": (lambda: gait().follow("slope", np.zeros(10**6)), "10,000"),
    "steps of a parameter": (lambda: gait().stability_limit("slope", 1, 10**9), "10,000"),
    "second derivatives": (lambda: hm.sensitivity(rod(260).trajectory, 2), "200"),
    "poses": (lambda: hm.plot_poses(hop().trajectory, np.zeros(10**5)), "10,000"),
    "frames": (lambda: hm.animate(hop().trajectory, speed=1e-320), "2,000"),
    "a frame's time": (lambda: hm.animate(hop().trajectory, fps=1e-9, speed=1e-3), "655"),
    "pixels": (lambda: animation(10_000), "50,000,000"),
    "pixels in all": (lambda: animation(1000, path="unwritten.gif", speed=0.2), "2,000,000,000"),
    "vertices": (lambda: hm.library.billiard(np.zeros((10**5, 2))), "5,000"),
    "transitions": (
        lambda: transitions(lambda t: np.zeros((len(t), 99, 99)), np.arange(1e5), "it"),
        "100,000,000",
    ),
}


@pytest.mark.parametrize("name", SLIPS)
def test_a_slip_is_refused_with_the_limit(name):
    slip, limit = SLIPS[name]
    with pytest.raises(hm.ArgumentError, match=f"above the limit of {limit}\\.") as refusal:
        slip()
    assert len(str(refusal.value)) < 200


def test_a_long_continuous_design_of_many_states_is_refused():
    with pytest.raises(ocp.RiccatiError, match=r"60 states over 1e\+03 s. Give dt"):
        ocp.jump_lqr(rod(seconds=1000), 1, 1, 1)


def test_second_derivatives_through_many_events_are_refused():
    x = ca.SX.sym("x", 100)
    rising = hm.Mode("rising", x, np.ones(100))
    saw = hm.HybridSystem([rising], [hm.Jump("back", rising, rising, 1 - x[0], x - 1)])
    with pytest.raises(hm.ArgumentError, match="is 252,500, above the limit of 200,000"):
        hm.sensitivity(hm.simulate(saw, np.zeros(100), (0, 49.5)), 2)


def test_a_prediction_does_not_swing_on_for_ever(monkeypatch):
    monkeypatch.setattr("hybrid_models.prediction._jet_flow._MOST_STEPS", 1000)
    x, v = hm.symbols("x v")
    rest = hm.simulate(hm.HybridSystem([hm.Mode("swinging", [x, v], [v, -x])]), [0, 0], (0, 1))
    swing = hm.linearize(hm.Reference(rest)).predict([1, 0])
    close(swing.state(20), [np.cos(20), -np.sin(20)], 1e-7)
    with pytest.raises(hm.LinearizationError, match=r"'swinging' .* limit of 1,0\d0 steps"):
        swing.state(1e12)


def with_peak_megabytes(work):
    tracemalloc.start()
    try:
        return work(), tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def test_sampling_takes_little_more_memory_than_its_result():
    system, times = rod().system, np.linspace(0, 1, 100_000)
    start = np.sin(np.pi * np.arange(1, 61) / 61)  # the slowest eigenvector
    run = hm.simulate(system, start, (0, 1))
    states, peak = with_peak_megabytes(lambda: run.state(times))
    decay = np.exp((2 * np.cos(np.pi / 61) - 2) * times)
    close(states[::997], np.outer(decay[::997], start), 1e-9)
    assert peak < 3 * states.nbytes / 1e6


@pytest.mark.slow
def test_transitions_of_many_states_are_taken_in_small_batches():
    A = conduction(40)
    (phi, _), peak = with_peak_megabytes(
        lambda: transitions(lambda t: np.tile(A, (len(t), 1, 1)), np.linspace(0, 1, 1001), "it")
    )
    close(phi, np.tile(expm(A / 1000), (1000, 1, 1)), 1e-14)
    assert peak < 200
