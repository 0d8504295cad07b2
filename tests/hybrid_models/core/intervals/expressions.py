"""Random expressions from every operation that CasADi has, and from tables."""

import contextlib
import math

import casadi as ca
import numpy as np

from hybrid_models.system import GuardKernels


def kernels_of(guard, states, parameter):
    arguments = [ca.SX.sym("t"), states, ca.SX(0, 1), parameter]
    return GuardKernels(arguments, ca.SX.ones(states.numel()), guard, ca.SX(1))


def scalar_operations():
    """By code, how many operands each takes. CasADi itself is asked, so that new ones turn up."""
    a, b, found = ca.SX.sym("a"), ca.SX.sym("b"), {}
    for code in sorted(getattr(ca, name) for name in dir(ca) if name.startswith("OP_")):
        with contextlib.suppress(RuntimeError):
            if operands := ca.SX.binary(code, a, b).n_dep():
                found[code] = operands
    return found


OPERATIONS = {op: count for op, count in scalar_operations().items() if op != ca.OP_PRINTME}
ORDINARY = [-3, -2, -1, -0.5, 0.3, 0.5, 1, 1.5, 2, 3, 10, 100]
EXTREME = [0, 800, -800, 1e-200, 1e200, -1e200, 1e160, 1e-160, 1e308, math.inf, -math.inf]
_WITHOUT_ROUNDING = {ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE, ca.OP_NOT, ca.OP_AND, ca.OP_OR}
_WITHOUT_ROUNDING |= {ca.OP_FLOOR, ca.OP_CEIL, ca.OP_SIGN, ca.OP_NEG, ca.OP_FABS, ca.OP_FMIN}
_WITHOUT_ROUNDING |= {ca.OP_FMAX, ca.OP_IF_ELSE_ZERO}
ROUNDINGS = 64


def random_table(rng, dimensions):
    """A function of a place: on an uneven grid, with its data inside it or handed to it."""
    kind, outputs = rng.choice(["linear", "bspline"]), int(rng.integers(1, 3))
    sizes = rng.integers(2 if kind == "linear" else 5, [24, 10, 7][dimensions - 1], dimensions)
    grid = [np.cumsum(rng.uniform(0.1, 1, size)) for size in sizes]
    grid = [((g - g.mean()) * rng.uniform(2, 6) / np.ptp(g)).tolist() for g in grid]
    values = rng.normal(size=outputs * sizes.prod()) * (rng.random(outputs * sizes.prod()) < 0.6)
    options = {"degree": rng.choice([1, 3], dimensions).tolist()} if kind == "bspline" else {}
    output = int(rng.integers(outputs))
    slow = kind == "bspline" and sizes.prod() > 25  # it would be fitted anew at every call
    if slow or rng.random() < 0.5:
        table = ca.interpolant("table", kind, grid, values, options)
        return lambda place, scale: table(place)[output]
    table = ca.interpolant("table", kind, grid, outputs, options)
    return lambda place, scale: table(place, ca.SX(values) * scale)[output]


class RandomExpression:
    """``exact`` is in the ``variables`` and the ``parameter``. In ``rounded`` every result is off
    by one of the relative ``errors``, which shows how much of a value is rounding."""

    def __init__(self, rng, variables, parameter, depth, constants, tables=0.0):
        self._rng, self._variables, self._parameter = rng, variables, parameter
        self._constants, self._tables = constants, tables
        self.errors, self._count = ca.SX.sym("error", ROUNDINGS), 0
        self.exact, self.rounded = self._grown(depth)

    def _with_error(self, exact, rounded):
        self._count += 1
        error = self.errors[self._count % ROUNDINGS]
        return exact, rounded * (1 + error) + error * 1e-305

    def _leaf(self):
        rng = self._rng
        if rng.random() < 0.3:
            return (ca.SX(float(rng.choice(self._constants))),) * 2
        if rng.random() < 0.1:
            return (self._parameter,) * 2
        variable = self._variables[int(rng.integers(self._variables.numel()))]
        scale = float(rng.choice(self._constants)) if rng.random() < 0.3 else 1
        noisy = variable + self.errors[int(rng.integers(ROUNDINGS))]
        return self._with_error(scale * variable, scale * noisy)

    def _grown(self, depth):
        rng = self._rng
        if depth == 0 or rng.random() < 0.05:
            return self._leaf()
        if rng.random() < self._tables:
            dimensions = int(rng.integers(1, 4))
            table = random_table(rng, dimensions)
            # Of ordinary size, since CasADi's fit of a spline gives NaN for data of 1e160.
            scale = [1, ca.atan(self._parameter), ca.cos(self._variables[0])][rng.integers(3)]
            places = zip(*(self._grown(depth - 1) for _ in range(dimensions)))
            exact, rounded = (table(ca.vcat(place), scale) for place in places)
            return self._with_error(exact, rounded + self.errors[0])
        if rng.random() < 0.1:
            return tuple(
                ca.if_else(*parts) for parts in zip(*(self._grown(depth - 1) for _ in "abc"))
            )
        arithmetic = [ca.OP_ADD, ca.OP_SUB, ca.OP_MUL, ca.OP_DIV]
        op = int(rng.choice(arithmetic if rng.random() < 0.25 else list(OPERATIONS)))
        apply = ca.SX.unary if OPERATIONS[op] == 1 else ca.SX.binary
        operands = zip(*(self._grown(depth - 1) for _ in range(OPERATIONS[op])))
        exact, rounded = (ca.densify(apply(op, *each)) for each in operands)
        if exact.is_constant():
            return exact, exact
        return (exact, rounded) if op in _WITHOUT_ROUNDING else self._with_error(exact, rounded)

    def sampler(self):
        """From points, as columns, and the parameter to the values and their rounding."""
        inputs = [self._variables, self._parameter, self.errors]
        function = ca.Function("sampled", inputs, [self.exact, self.rounded])
        trials = np.random.default_rng(0).uniform(-1e-12, 1e-12, (6, ROUNDINGS))

        def sample(points, parameter):
            count = points.shape[1]
            mapped, noise = function.map(count), np.zeros(count)
            for errors in trials:
                values, rounded = (each.full()[0] for each in mapped(points, parameter, errors))
                same = (values == rounded) | (np.isnan(values) & np.isnan(rounded))
                with np.errstate(invalid="ignore", over="ignore"):
                    off = np.nan_to_num(np.abs(values - rounded), nan=math.inf, posinf=math.inf)
                noise = np.maximum(noise, np.where(same, 0, off))
            return values, noise

        return sample
