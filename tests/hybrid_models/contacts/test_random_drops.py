"""Random polygons dropped on a floor and against a wall obey the laws of contact, in any units."""

import pytest
from numpy.testing import assert_allclose

from .scenes import Drop, unit

UNITS = [(1e3, 1e-3, 1), (1e-3, 1e4, 1e-2), (1e6, 1, 1e3), (1e-5, 1e-6, 1)]
QUICK = [2, 21, 47]


@pytest.mark.parametrize(
    "seed", [*QUICK, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 17))]
)
@pytest.mark.slow
def test_a_drop(seed):
    drop = Drop.of(seed)
    run = drop.run(1.5)
    assert run.events
    for law, breach in drop.faults(run).items():
        assert breach < 1e-8, law
    metre, _, second = units = UNITS[seed % len(UNITS)]
    assert_allclose(drop.run(1.5, *units).x_final / unit(metre, second), run.x_final, atol=1e-6)
