"""Plans with Callbacks: of one name, with a limited range, and with no derivatives."""

import pickle

import numpy as np
import pytest

import hybrid_models as hm
import ocp
from tests.cases import close
from tests.opaque import Gain, Table, one_mode

x, v, u, t = hm.symbols("x v u t")
ONE, FOUR = Gain(1.0), Gain(4.0)


def charging(flows, costs):
    """One unit of charge, over a night hour and a day hour."""
    night, day = (hm.Mode(name, x, flow, u) for name, flow in zip(["night", "day"], flows))
    dawn = hm.Jump("dawn", night, day, 1 - t)
    phases = [
        ocp.Phase(night, until=dawn, intervals=4, cost=costs[0]),
        ocp.Phase(day, intervals=4, cost=costs[1]),
    ]
    battery = hm.HybridSystem([night, day], [dawn], t=t)
    return ocp.Problem(battery, phases, x0=[0], final=[x == 1], duration=2).solve()


@pytest.mark.slow
def test_two_tariffs_of_one_name():
    plan = charging([u, u], [ONE(u) * u, FOUR(u) * u])
    close(plan.cost, 0.8, 1e-6)
    close(plan.trajectory.input([0.5, 1.5]), [[0.8], [0.2]], 1e-5)


@pytest.mark.slow
def test_two_chargers_of_one_name_also_after_pickling():
    plan = charging([ONE(u), FOUR(u)], [u**2, u**2])
    close(plan.cost, 1 / 17, 1e-7)
    close(pickle.loads(pickle.dumps(plan)).costate(0.5), [-2 / 17], 1e-5)


@pytest.mark.slow
def test_two_integrals_of_one_text():
    system = one_mode(x, u, u)
    final = [ocp.integral(ONE(u)) + ocp.integral(FOUR(u)) == 5]
    phases = [ocp.Phase(system.modes[0], intervals=2)]
    close(ocp.Problem(system, phases, u**2, x0=[0], final=final, duration=1).solve().cost, 1, 1e-6)


def travel(drag, distance):
    cart = one_mode([x, v], [v, u - drag], u)
    phases = [ocp.Phase(cart.modes[0], intervals=8)]
    return ocp.Problem(cart, phases, u**2, x0=[0, 0], final=[x == distance], duration=2).solve()


@pytest.mark.parametrize("enable_fd", [True, False])
def test_a_plan_from_the_edge_of_a_table_is_that_of_its_formula(enable_fd):
    drag = Table(lambda speed: speed**2 / 2, 0, 1.2, enable_fd=enable_fd)
    close(travel(drag(v), 1).cost, travel(v**2 / 2, 1).cost, rtol=1e-7)


@pytest.mark.slow
def test_a_plan_that_needs_more_than_the_table_has(capfd):
    drag = Table(np.square, 0, 1.2, raises=False)
    with pytest.raises(ocp.SolveError, match=r"'table' failed at .* the code 1"):
        travel(drag(v), 3)
    assert capfd.readouterr() == ("", "")
