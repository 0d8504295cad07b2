"""Mistakes get an error in the user's terms, at the call that brought them."""

import math
import pickle

import casadi as ca
import numpy as np
import pytest

import hybrid_models as hm
from hybrid_models.system import bound_model
from tests.cases import ball, close

z, v, u, k = hm.symbols("z v u k")
AIR = hm.Mode("air", [z, v], [v, u - 9.81], [u])
MISTAKES = {
    "flow of mode 'a' has 1 entries, but needs 2": lambda: hm.Mode("a", [z, v], [v]),
    "must be plain symbols": lambda: hm.Mode("a", [2 * z], [1]),
    "'z' is used twice": lambda: hm.Mode("a", [z, z], [1, 1]),
    "contains NaN": lambda: hm.Mode("a", [z], [math.nan * z]),
    "its name, a string": lambda: hm.Mode([z], [z], [1]),
    "must be CasADi expressions": lambda: hm.Mode("a", [z], ["z"]),
    "uses 'k', unknown in mode 'a'": lambda: hm.HybridSystem([hm.Mode("a", [z], [k])]),
    "is a relation": lambda: hm.Jump("j", AIR, AIR, z <= 0),
    "reset of jump 'j'.* has 1 entries": lambda: hm.Jump("j", AIR, AIR, z, [z]),
    "nests one relation": lambda: hm.Jump("j", AIR, AIR, z, when=(z <= 1) <= 2),
    "always false": lambda: hm.Jump("j", AIR, AIR, z, when=False),
    "not in modes": lambda: hm.HybridSystem([hm.Mode("b", [z], [1])], [hm.Jump("j", AIR, AIR, z)]),
    "k is nan": lambda: hm.HybridSystem([AIR], parameters={k: np.nan}),
    "Did you mean 'restitution'": lambda: hm.library.juggler(restitutoin=0.5),
    "no signal named 'w'": lambda: ball()["w"],
    "no mode named 'water'": lambda: hm.simulate(ball(), [1, 0], (0, 1), mode="water"),
    "needs 1 values": lambda: hm.simulate(ball(), [1, 0], (0, 1), [1, 2]),
    "takes the time alone": lambda: hm.simulate(ball(), [1, 0], (0, 1), lambda t, x: -x[0]),
    "run forwards": lambda: hm.simulate(ball(), [1, 0], (1, 0)),
    "not periodic": lambda: hm.Reference(hm.simulate(ball(), [1, 0], (0, 1)), periodic=True),
    "cannot be changed": lambda: setattr(AIR, "name", "b"),
}


@pytest.mark.parametrize("words", MISTAKES)
def test_mistakes(words):
    with pytest.raises(hm.HybridError, match=words):
        MISTAKES[words]()


def test_errors_are_also_the_fitting_built_in():
    for kind, call in [
        (KeyError, lambda: ball()["w"]),
        (ValueError, lambda: hm.Mode("a", [z], [1, 2])),
        (TypeError, lambda: hm.simulate(AIR, [1, 0], (0, 1))),
    ]:
        with pytest.raises(kind):
            call()


def test_expressions_bind_by_name_also_after_pickling():
    system = pickle.loads(pickle.dumps(ball().with_parameters(g=2)))
    run = pickle.loads(pickle.dumps(hm.simulate(system, [1, 0], (0, 0.5))))
    close(run.sample(ca.SX.sym("z") + system["g"], 0.5), [2.75], 1e-12)


def test_a_column_gives_numbered_signals_and_an_output_its_entries():
    q = ca.SX.sym("q", 2)
    system = hm.HybridSystem([hm.Mode("m", q, [1, 2], outputs={"twice": 2 * q})])
    assert system.modes[0].state_names == ("q_0", "q_1")
    close(hm.simulate(system, [0, 0], (0, 1)).sample("twice_1", 1.0), [4.0], 1e-12)


def test_variants_share_their_kernels_and_leave_the_original():
    system = ball()
    variant = system.with_parameters(e=0.1)
    assert bound_model(variant).modes is bound_model(system).modes
    assert (system.parameters["e"], variant.parameters["e"]) == (0.8, 0.1)
