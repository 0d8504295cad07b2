"""Derivatives of whole runs, against a closed form, CasADi's integrator and differences."""

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, strategies as st

import hybrid_models as hm
from tests.cases import ball, close, differences

a, b, t, k = hm.symbols("a b t k")
TIGHT = {"rtol": 1e-13, "atol": 1e-14}


def test_second_derivatives_against_the_closed_form():
    h, w, e, g = variables = hm.symbols("h w e g")
    speed = ca.sqrt(w**2 + 2 * g * h)
    tau = (w + speed) / g
    ends = [e * speed * (1 - tau) - g * (1 - tau) ** 2 / 2, e * speed - g * (1 - tau), tau]
    point = ca.vertcat(*variables)
    exact = ca.Function("exact", [point], [ca.hessian(end, point)[0] for end in ends])(
        [1, 0.3, 0.8, 9.81]
    )
    found = hm.sensitivity(hm.simulate(ball(), [1, 0.3], (0, 1)), order=2)
    close(np.concatenate([found.d2x, found.d2tau]), np.array(exact), 1e-8)


@pytest.mark.skipif(not ca.has_integrator("erk"), reason="CasADi has erk from version 3.8")
def test_second_derivatives_against_casadis_erk():
    x, flow, reset = (
        ca.vertcat(a, b),
        ca.vertcat(b, -9.81 - 0.3 * b - ca.sin(a)),
        ca.vertcat(a, -k * b + 0.05 * b**2),
    )
    mode = hm.Mode("m", x, flow)
    system = hm.HybridSystem([mode], [hm.Jump("j", mode, mode, a, reset)], parameters={k: 0.6})
    found = hm.sensitivity(hm.simulate(system, [1, 0], (0, 1.5)), order=2)
    names = {"index": ca.SX.sym("i"), "t": t, "x": x, "p": k, "post_x": reset}
    options = {
        "transition": ca.Function("jump", names, ca.event_in(), ca.event_out()),
        "abstol": 1e-12,
        "reltol": 1e-12,
    }
    run = ca.integrator("run", "erk", {"x": x, "p": k, "ode": flow, "zero": a}, 0, 1.5, options)
    q = ca.MX.sym("q", 3)
    end = run(x0=q[:2], p=q[2])["xf"]
    peer = ca.Function("peer", [q], [ca.hessian(end[i], q)[0] for i in range(2)])([1, 0, 0.6])
    close(found.d2x, np.array(peer), 1e-6)


def random_system(seed):
    """Two modes of random sizes, whose first state falls to a moving guard and is put back."""
    random, modes, jumps = np.random.default_rng(seed), [], []
    for name in "pq":
        x = ca.SX.sym(name, int(random.integers(1, 4)))
        flow = 0.4 * ca.sin(ca.DM(random.normal(size=(x.numel(),) * 2)) @ x + k * t)
        modes.append(hm.Mode(name, x, flow - 2 * ca.DM.eye(x.numel())[:, 0]))
    for source, target in (modes, modes[::-1]):
        guard = source.x[0] + 0.1 * ca.sin(ca.sum1(source.x) + t) - 0.1 * k
        reset = 1.5 + 0.4 * ca.tanh(
            ca.DM(random.normal(size=(target.nx, source.nx))) @ source.x + k * t
        )
        jumps.append(
            hm.Jump(
                f"leave_{source.name}", source, target, 10 ** random.uniform(-6, 6) * guard, reset
            )
        )
    return hm.HybridSystem(modes, jumps, t, {k: 0.5}), random.uniform(1, 2, modes[0].nx)


@given(st.integers(0, 10_000), st.floats(0.01, 2.99))
@pytest.mark.slow
def test_random_systems(seed, split):
    system, x0 = random_system(seed)
    run = hm.simulate(system, x0, (0, 3), **TIGHT)
    assert len(run.events) >= 2
    for event in run.events:
        guard = run.sample(event.jump.guard, [event.time - 0.01, event.time], side="left")[:, 0]
        assert abs(guard[1]) < 1e-10 * guard[0]

    first = hm.simulate(system, x0, (0, split), **TIGHT)
    joined = first.then(hm.simulate(system, first.x_final, (split, 3), resume=first, **TIGHT))
    close(np.r_[joined.x_final, joined.event_times], np.r_[run.x_final, run.event_times], 1e-10)

    def ends(point):
        other = hm.simulate(system.with_parameters(k=point[-1]), point[:-1], (0, 3), **TIGHT)
        return np.r_[other.x_final, other.event_times]

    found = hm.sensitivity(run)
    jacobian = np.block([[found.dx_dx0, found.dx_dp], [found.dtau_dx0, found.dtau_dp]])
    close(jacobian, differences(ends, np.r_[x0, 0.5]), 1e-6)
