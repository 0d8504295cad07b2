"""Reference values, and the systems that the hard cases describe."""

import json
from pathlib import Path

import casadi as ca
import numpy as np

import hybrid_models as hm

DATA = Path(__file__).parent / "data"
FUNCTIONS = {"sin": ca.sin, "cos": ca.cos, "sqrt": ca.sqrt, "min": ca.fmin}


def data(name):
    return json.loads((DATA / f"{name}.json").read_text())


class Case:
    """One variant of a hard case, with its formulas turned into a system."""

    def __init__(self, name, variant=None):
        case = next(case for case in data("hard_cases")["cases"] if case["id"] == name)
        self.given = {**case["input"], **case["input"].get("variants", {}).get(variant, {})}
        self.expect = case["expect"].get(variant, case["expect"])
        self.tolerance = {**case["tolerance"], **case["tolerance"].get(variant, {})}
        flow, values = self.given["flow"], self.given.get("p", [])
        self.x, self.t = ca.SX.sym("x", len(flow)), ca.SX.sym("t")
        self.u = ca.SX.sym("u", int(any("u[" in entry for entry in flow)))
        self.p = ca.SX.sym("p", len(values))
        self.mode = hm.Mode("only", self.x, self.read(flow), self.u)
        self.jumps = [
            hm.Jump(f"jump{i}", self.mode, self.mode, self.read(e["guard"]), self.read(e["reset"]))
            for i, e in enumerate(self.given["events"])
        ]
        self.system = hm.HybridSystem([self.mode], self.jumps, self.t, [(self.p, values)])

    def read(self, formula):
        if isinstance(formula, list):
            return [self.read(entry) for entry in formula]
        return eval(formula, {**FUNCTIONS, "x": self.x, "u": self.u, "p": self.p, "t": self.t})

    def simulate(self, **options):
        x0, t_span = ([float(v) for v in self.given[key]] for key in ("x0", "t_span"))
        return hm.simulate(self.system, x0, t_span, **options)


def close(actual, expected, atol=0.0, rtol=0.0):
    """Same shape, and equal within the tolerances."""
    assert np.shape(actual) == np.shape(expected)
    np.testing.assert_allclose(actual, expected, atol=atol, rtol=rtol, equal_nan=False)


def ball(restitution=0.8, gravity=9.81, floor=0.0, **jump_options):
    z, v, u, e, g = hm.symbols("z v u e g")
    air = hm.Mode("air", [z, v], [v, u - g], [u])
    bounce = hm.Jump("bounce", air, air, z - floor, [z, -e * v], **jump_options)
    modes = [air, *jump_options.values()]
    return hm.HybridSystem(modes, [bounce], parameters={e: restitution, g: gravity})


def differences(function, point, step=1e-5):
    """The Jacobian by central differences."""
    steps = step * np.eye(len(point))
    return np.stack([(function(point + d) - function(point - d)) / (2 * step) for d in steps], -1)
