"""Two functions of one name stay two, however they are wrapped, copied or pickled."""

import copy
import gc
import pickle

import casadi as ca
import numpy as np
import pytest

import hybrid_models as hm
from hybrid_models.mechanics import Mechanism
from hybrid_models.system import bound_model
from tests.cases import close
from tests.opaque import Gain, Table, external, one_mode

x, v = hm.symbols("x v")
X, Z = ca.MX.sym("x"), ca.MX.sym("z")
ONE, THREE = Gain(1.0), Gain(3.0)
CALL = {"never_inline": True}
STEP = {"number_of_finite_elements": 1}

# Each is f(x) for a linear f.
WRAPPINGS = {
    "SX": lambda f: f(x),
    "MX": lambda f: f(X),
    "an SX function": lambda f: ca.Function("inner", [v], [f(v)], CALL)(x),
    "an MX function": lambda f: ca.Function("inner", [Z], [f(Z)], CALL)(x),
    "a map": lambda f: ca.sum2(f.map(2)(ca.horzcat(X, X))) / 2,
    "a switch": lambda f: ca.if_else(X > 0, f(X), 0, True),
    "a linear system": lambda f: ca.solve(ca.DM([[2, 0], [1, 1]]), f(X) * ca.DM([2, 0]), "qr")[0],
    "a rootfinder": lambda f: ca.rootfinder("r", "newton", {"x": Z, "p": X, "g": Z - f(X)})(0, X),
    "an integrator": lambda f: ca.integrator("i", "rk", {"x": Z, "p": X, "ode": f(X)}, 0, 1, STEP)(
        p=X
    )["xf"],
    "a constant": lambda f: f(ca.MX(1)) * X,
    "a derivative": lambda f: ca.jacobian(f(X), X) * X,
    "a saturation": lambda f: ca.fmin(f(x), 9),
}
QUICK = ("SX", "MX", "an MX function", "a rootfinder", "a saturation")


def drains_at_rate_four(system):
    run = hm.simulate(system, [1], (0, 1))
    close(run.x_final, [np.exp(-4)], 1e-9)
    close(hm.sensitivity(run).dx_dx0, [[np.exp(-4)]], 1e-8)


@pytest.mark.parametrize(
    "name",
    [*QUICK, *(pytest.param(n, marks=pytest.mark.slow) for n in WRAPPINGS if n not in QUICK)],
)
def test_two_valves_in_a_flow(name):
    drains_at_rate_four(one_mode(x, -WRAPPINGS[name](ONE) - WRAPPINGS[name](THREE)))


@pytest.mark.slow
def test_externals_from_two_libraries(tmp_path):
    one, three = external(tmp_path, "one", "y = x;"), external(tmp_path, "three", "y = 3 * x;")
    system = one_mode(x, -one(X) - three(X))
    drains_at_rate_four(system)
    drains_at_rate_four(pickle.loads(pickle.dumps(system)))


def test_in_guards_resets_and_outputs():
    rise = hm.Mode("rise", x, 1, outputs={"both": ONE(x) + THREE(x)})
    jump = hm.Jump("drop", rise, rise, 8 - ONE(x) - THREE(x), (THREE(x) - ONE(x)) / 4)
    run = hm.simulate(hm.HybridSystem([rise], [jump]), [0], (0, 3.5))
    close(run.event_times, [2, 3], 1e-9)
    close(run.sample("both", 3.5), [6], 1e-8)


@pytest.mark.slow
def test_in_a_potential_also_after_pickling():
    spring = Mechanism(x, v, v**2 / 2, (ONE(x) + THREE(x)) * x / 2)
    system = one_mode(spring.x, spring.flow())
    for each in (system, pickle.loads(pickle.dumps(system))):
        close(hm.simulate(each, [1, 0], (0, 1), rtol=1e-8).x_final[0], np.cos(2), 1e-7)


def test_a_callback_that_does_not_say_how_is_copied_but_not_pickled():
    one, three = Table(lambda a: a), Table(lambda a: 3 * a)
    system = one_mode(x, -one(x) - three(x))
    drains_at_rate_four(copy.deepcopy(system))
    with pytest.raises(hm.ArgumentError, match=r"'table' cannot be pickled.*__reduce__"):
        pickle.dumps(system)


def test_a_model_keeps_its_callbacks_alive():
    def declared():
        valve = Gain(4.0)
        return one_mode(x, -valve(x))

    system = declared()
    gc.collect()
    drains_at_rate_four(system)


def test_a_callback_that_is_gone_by_then_is_named():
    with pytest.raises(hm.ArgumentError, match="'gain' has been deleted"):
        one_mode(x, -Gain(4.0)(x))


def test_tables_stay_casadis_own_and_a_mode_shows_what_was_written():
    table = ca.interpolant("table", "linear", [[0, 1]], [0, 2])
    system = one_mode([x, v], [table(x), ONE(v)])
    flow = ca.Function("flow", [x, v], [system.modes[0].flow])
    assert {part.name() for part in flow.find_functions()} == {"table", "gain"}
    called = bound_model(system).modes["only"].ode.function.find_functions()
    assert "LinearInterpolant" in [part.class_name() for part in called]
