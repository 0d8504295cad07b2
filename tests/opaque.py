"""Callbacks and external functions, as users write them."""

import math
import shutil
import subprocess

import casadi as ca
import numpy as np
import pytest

import hybrid_models as hm


class Table(ca.Callback):
    """``law`` from ``low`` to ``high``. Beyond them it raises, or returns the code 1."""

    def __init__(self, law, low=-math.inf, high=math.inf, raises=True, enable_fd=True):
        super().__init__()
        self.law, self.low, self.high, self.raises = law, low, high, raises
        self.construct("table", {"enable_fd": enable_fd})

    def has_eval_buffer(self):
        return True

    def eval_buffer(self, arguments, results):
        argument = np.frombuffer(arguments[0])[0]
        if not self.low <= argument <= self.high:
            if self.raises:
                raise ValueError("off the table")
            return 1
        np.frombuffer(results[0])[0] = self.law(argument)
        return 0


class Gain(ca.Callback):
    """All instances have one name. This class says how to pickle it."""

    def __init__(self, factor):
        super().__init__()
        self.factor = factor
        self.construct("gain", {"enable_fd": True})

    def eval(self, arguments):
        return [self.factor * arguments[0]]

    def __reduce__(self):
        return Gain, (self.factor,)


def external(folder, name, body):
    """The function "map" of a library of that name: y of x, with no derivatives."""
    if (compiler := shutil.which("cc")) is None:
        pytest.skip("needs a C compiler")
    source, library = folder / f"{name}.c", folder / f"{name}.so"
    source.write_text(
        "int map(const double **arg, double **res, long long *iw, double *w, int mem) {"
        f"double x = arg[0][0], y; {body} res[0][0] = y; return 0;}}"
    )
    subprocess.run([compiler, "-shared", "-fPIC", source, "-o", library], check=True)
    return ca.external("map", str(library))


def one_mode(x, flow, u=(), **options):
    return hm.HybridSystem([hm.Mode("only", x, flow, u, **options)])
