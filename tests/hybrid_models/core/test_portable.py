"""Portable Python gives the same as C, and what could differ is refused."""

from __future__ import annotations

import math
from enum import IntEnum

import casadi as ca
import numpy as np
import pytest

from hybrid_models.core.arrays import Array
from hybrid_models.core.kernels import Native
from hybrid_models.core.portable import Call, CompiledCalls, Link, Program, calls_of, portable
from tests.compiling import needs_cc

THIRD = 1 / 3


class Colour(IntEnum):
    RED = 0
    GREEN = 1


@portable
class Counter:
    double: bool  # one of C's own words
    count: int

    def __init__(self):
        self.double, self.count = False, 0

    @property
    def twice(self) -> int:
        return 2 * self.count


@portable
class Sampler:
    total: float
    colour: Colour
    counters: list[Counter]
    given: Array
    found: Array
    sines: Call

    def __init__(self, given, native):
        self.total, self.colour, self.counters = 0.0, Colour.RED, [Counter(), Counter()]
        self.given, self.found = np.array(given), np.zeros(16)
        self.sines = Call(lambda: native, [self.given], [self.found[13:]])

    def run(self) -> int:
        """Each construct once."""
        a, b, _ = self.given.tolist()
        a, b = b, a
        self.found[:] = -1
        self.found[0], self.found[1] = min(a, b), max(a, b)
        self.found[2], self.found[3] = math.ulp(a), math.copysign(THIRD, b)
        self.found[4] = abs(a) ** 0.125 if 0 < abs(a) < 10 and not math.isnan(b) else -math.inf
        self.found[5:8] = self.given
        self.found[6:9] = self.found[5:8]  # they overlap
        self.found[9], self.found[10] = 7 / 2, math.isfinite(a - b)
        self.sines.run()
        for counter in self.counters:
            counter.double = not counter.double or a > b
            for k in range(2, len(self.given) + 3):
                if k == 3:
                    continue
                counter.count += k
        while True:
            self.total -= self._weighted(self.counters[1], 0.1)
            if self.total < -5 or (a and not b):
                break
        self.colour = Colour.GREEN
        return self.counters[0].twice

    def _weighted(self, counter: Counter, weight: float) -> float:
        return weight * float(counter.count)


@needs_cc
def test_c_gives_what_python_gives():
    x = ca.SX.sym("x", 3)
    native = Native([x], [ca.sin(x)])
    entry = Program(Sampler, "run").function(start=True, wait=True)
    for a in (0.0, -0.0, 2.5, -1e-320, 1e300, math.inf, math.nan):
        for b in (0.0, -3.0, math.inf, math.nan):
            python, c = Sampler([a, b, 1], native), Sampler([a, b, 1], native)
            calls = CompiledCalls(calls_of(c))
            assert calls.ready(start=True, wait=True)
            link = Link(dict(zip(calls_of(c), calls.entries)))
            assert entry(link.attach(c)) == python.run() == 2 * (2 + 4 + 5)
            link.pull([c, *c.counters])
            np.testing.assert_array_equal(c.found, python.found)
            assert (c.total, c.colour) == (python.total, python.colour)
            assert list(map(vars, c.counters)) == list(map(vars, python.counters))


@portable
class Unportable:
    x: float
    values: Array

    def changes_type(self) -> int:
        total = 0
        total += self.x
        return 0

    def picks_a_number(self) -> int:
        self.x = self.x or 1.0
        return 0

    def rounds_down(self) -> int:
        return -7 // 2

    def rebinds_an_array(self) -> int:
        self.values = self.values[1:]
        return 0

    def reads_no_field(self) -> int:
        return self.unlisted

    def raises(self) -> int:
        raise ValueError


@pytest.mark.parametrize("name", [name for name in vars(Unportable) if name[0] != "_"])
def test_what_c_would_do_otherwise_is_refused(name):
    with pytest.raises(Exception, match="C has no translation"):
        Program(Unportable, name).source()
