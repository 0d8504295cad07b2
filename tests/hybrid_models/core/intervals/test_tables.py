"""Guards with tables, and with functions that cannot be looked into."""

import math

import casadi as ca
import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator
from scipy.optimize import brentq

import hybrid_models as hm
from hybrid_models.system import bound_model
from tests.cases import close

x, y, z = (ca.MX.sym(name) for name in "xyz")
GRID = np.linspace(0, 10, 1001)
SPIKE = 1.0 * (np.arange(1001) == 700)  # above 0.5 from x = 6.995


def flight(guard, speed=(1, 0, 0), parameters=None):
    """In a straight line, so that a few steps span a run."""
    flying, down = hm.Mode("flying", [x, y, z], list(speed)), hm.Mode("down", [x], [0])
    return hm.HybridSystem(
        [flying, down], [hm.Jump("hit", flying, down, guard)], parameters=parameters
    )


def hit_times(guard, start=(0, 0, 0), speed=(1, 0, 0), until=10.0, parameters=None):
    return hm.simulate(flight(guard, speed, parameters), start, (0, until)).event_times


def sampled(system):
    return bound_model(system).mode(system.modes[0]).guard_kernels.sampled


def first_root(function, until=10.0):
    times = np.linspace(0, until, 20_001)
    first = np.argmax(np.ravel(function(times)) <= 0)
    assert first
    return brentq(lambda t: np.ravel(function(np.array([t])))[0], *times[first - 1 : first + 1])


def spike(**options):
    return ca.interpolant("spike", "linear", [GRID], SPIKE, options)


def hidden(expression):
    return ca.Function("hidden", [x], [expression], {"never_inline": True})(x)


def in_sx(table):
    place = ca.SX.sym("place")
    return ca.Function("in_sx", [place], [2 * table(place)], {"never_inline": True})(x) / 2


FORMS = {
    "plain": lambda: spike()(x),
    "second output": lambda: ca.interpolant("two", "linear", [GRID], np.c_[GRID, SPIKE].ravel())(x)[
        1
    ],
    "data as an argument": lambda: ca.interpolant("given", "linear", [GRID], 1)(x, SPIKE),
    "data that move": lambda: ca.interpolant("given", "linear", [[0, 6.99, 7, 7.01, 10]], 1)(
        x, ca.vertcat(0, 0, 6.995 / x, 0, 0)
    ),
    "grid as an argument": lambda: ca.interpolant("given", "linear", [5], [0, 0, 1, 0, 0])(
        x, ca.vertcat(0, 6.99, 7, 7.01, 10)
    ),
    "spline of degree 1": lambda: ca.interpolant("one", "bspline", [GRID], SPIKE, {"degree": [1]})(
        x
    ),
    "bare spline": lambda: ca.bspline(x, ca.DM(SPIKE), [[0, *GRID, 10]], [1], 1, {}),
    "inlined": lambda: ca.interpolant(
        "short", "linear", [[0, 6.99, 7, 7.01, 10]], [0, 0, 1, 0, 0], {"inline": True}
    )(x),
    "in an MX function": lambda: hidden(hidden(spike()(x))),
    "in an SX function": lambda: in_sx(spike()),
    "mapped": lambda: hidden(spike().map(2)(ca.horzcat(x - 20, x))[1]),
    "mapped, with no SX form": lambda: ca.Function("bare", [x], [FORMS["bare spline"]()]).map(2)(
        ca.horzcat(x - 20, x)
    )[1],
    "with a gap elsewhere": lambda: ca.interpolant(
        "gap", "linear", [GRID], np.where(GRID > 9, np.nan, SPIKE)
    )(x),
    "of a table": lambda: spike()(ca.interpolant("line", "linear", [[0, 1]], [0, 1])(x)),
    "after a solve": lambda: spike()(
        ca.solve(ca.MX(ca.DM([[2, 1], [1, 1]])), ca.vertcat(2 * x, x))[0]
    ),
    "before a solve": lambda: ca.solve(ca.blockcat([[1, x], [0, 2]]), ca.vertcat(spike()(x), 0))[0],
    "in a soft maximum": lambda: ca.logsumexp(1e3 * ca.vertcat(spike()(x), 0, -x)) / 1e3,
    "indexed": lambda: ca.MX(ca.DM(SPIKE))[ca.floor(100 * x + 0.5)],
}


@pytest.mark.parametrize("form", FORMS)
def test_a_spike_of_one_cell_is_hit(form):
    system = flight(0.5 - FORMS[form]())
    assert not sampled(system)
    close(hm.simulate(system, [0, 0, 0], (0, 10)).event_times, [6.995], 1e-9)


def test_a_table_of_parameters_follows_them():
    heights, grid = ca.MX.sym("heights", 101), np.linspace(0, 10, 101)
    table = ca.interpolant("given", "linear", [grid], 1)(x, heights)
    for place in (30, 70):
        values = 1.0 * (np.arange(101) == place)
        close(hit_times(0.99 - table, parameters={heights: values}), [place / 10 - 0.001], 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["linear", "bspline"])
def test_a_mast_on_a_large_terrain_is_hit_from_every_side(kind):
    rng, size = np.random.default_rng(0), 200 if kind == "linear" else 60
    grid = [np.cumsum(rng.uniform(0.5, 1.5, size)) * 10 / size for _ in "xy"]
    heights = 0.2 * rng.random((size, size))
    heights[size // 2, size // 3] = 1
    mast = np.array([grid[0][size // 2], grid[1][size // 3], 0])
    terrain = ca.interpolant("terrain", kind, grid, heights.ravel(order="F"))
    for speed in np.array([[1, 1, 0], [1, -1, 0], [-1, 0, 0]]) * 0.4:
        start = mast - 7 * speed
        expected = first_root(
            lambda t, a=start, v=speed: 0.9 - terrain((a + np.outer(t, v))[:, :2].T).full()
        )
        close(hit_times(0.9 - terrain(ca.vertcat(x, y)), start, speed), [expected], 1e-9)


@pytest.mark.parametrize("north", [1, -1])
def test_a_hill_is_hit_as_its_mirror_image_is(north):
    grid = np.linspace(-10, 10, 41)
    heights = 10 * np.exp(-((grid[:, None] - 3) ** 2 + (grid - 3 * north) ** 2) / 2)
    terrain = ca.interpolant("terrain", "linear", [grid, grid], heights.ravel(order="F"))
    peer = RegularGridInterpolator((grid, grid), heights)
    expected = first_root(lambda t: 5 - peer(np.c_[t - 8, north * (t - 8)]), 16)
    times = hit_times(5 - terrain(ca.vertcat(x, y)), [-8, -8 * north, 0], [1, north, 0], 16)
    close(times, [expected], 1e-9)


def test_a_table_of_four_dimensions_within_its_grid_and_beyond():
    grid = [np.linspace(-1, 1, 7)] * 4
    values = np.zeros((7,) * 4)
    values[4, 2, 4, 6] = 1
    table = ca.interpolant("table", "linear", grid, values.ravel(order="F"))
    peer = RegularGridInterpolator(grid, values, bounds_error=False, fill_value=None)
    for last, level in [(1, 0.9), (3, 6.5)]:
        expected = first_root(
            lambda t, w=last, h=level: h - peer(np.c_[t - 5, 5 - t, t - 5, w + 0 * t])
        )
        guard = level - table(ca.vertcat(x, y, x, z))
        close(hit_times(guard, [-5, 5, last], [1, -1, 0]), [expected], 1e-9)


def test_a_wall_of_infinite_height_is_hit():
    wall = ca.interpolant("wall", "linear", [GRID], np.where(SPIKE, np.inf, 0))
    close(hit_times(1 - ca.fmin(ca.fmax(wall(x), 0), 2)), [6.99], 1e-9)


def test_a_smoothed_linear_table_is_bounded():
    table = ca.interpolant("smooth", "bspline", [GRID], SPIKE, {"algorithm": "smooth_linear"})
    assert not sampled(flight(0.5 - table(x)))
    close(hit_times(0.5 - table(x)), [6.995], 1e-9)


def test_a_spline_drops_to_zero_outside_its_grid():
    plateau = ca.interpolant("plateau", "bspline", [np.linspace(6, 6.01, 5)], np.ones(5))
    close(hit_times(0.5 - plateau(x)), [6], 1e-9)


def test_a_map_of_occupied_cells_is_passed_closely_and_then_hit():
    grid, occupied = np.linspace(0, 10, 101), np.zeros((101, 101))
    occupied[10:60, 52], occupied[80, 50] = 1, 1
    table = ca.interpolant("occupied", "linear", [grid, grid], occupied.ravel(order="F"))
    close(hit_times(0.5 - (table(ca.vertcat(x, y)) > 0), [0, 5.02, 0], [1, 1e-3, 0]), [7.9], 1e-9)


def test_the_slope_of_a_table_is_bounded_too():
    for kind, options in [("linear", {}), ("bspline", {"degree": [3]})]:
        table = ca.interpolant("table", kind, [GRID], SPIKE, options)
        slope = ca.Function("slope", [x], [ca.jacobian(table(x), x)])
        assert not sampled(flight(90 - slope(x)))
        times = hit_times(90 - slope(x))
        close(times, [first_root(lambda t, f=slope: 90 - f(t[None]).full())], 1e-9)


@pytest.mark.slow
def test_the_jacobian_of_a_linear_table_with_two_outputs():
    grid = [[0, 1, 2.5, 6, 6.01, 10], [-1, 3, 4]]
    table = ca.interpolant("table", "linear", grid, np.random.default_rng(1).normal(size=36))
    place = ca.vertcat(x, y)
    jacobian = ca.Function("jacobian", [place], [ca.jacobian(table(place), place)])
    entries = ca.Function("entries", [place], [ca.vec(jacobian(place))])
    for entry in range(4):

        def along(t, entry=entry):
            return entries(np.array([t, t / 2])).full()[entry]

        values = along(np.linspace(0, 10, 2001))
        level = 0.1 * values[0] + 0.9 * values[np.abs(values - values[0]).argmax()]
        side = np.sign(values[0] - level)
        times = hit_times(side * (entries(place)[entry] - level), speed=[1, 0.5, 0])
        close(times, [first_root(lambda t, s=side, h=level, f=along: s * (f(t) - h))], 1e-9)


def test_bounces_accumulate_on_a_spline():
    floor = ca.interpolant("floor", "bspline", [GRID], 0.1 * GRID + 1)
    mode = hm.Mode("air", [x, z, y], [1, y, -10])
    bounce = hm.Jump("bounce", mode, mode, z - floor(x), [x, z, 0.1 - 0.5 * (y - 0.1)])
    with pytest.raises(hm.ZenoError) as caught:
        hm.simulate(hm.HybridSystem([mode], [bounce]), [0, 6, 0.1], (0, 4))
    close(caught.value.trajectory.event_times[:12], 3 - 2 * 0.5 ** np.arange(12), 1e-8)


def test_bounds_on_tables_can_be_generated_as_c():
    table = ca.interpolant("table", "bspline", [GRID[:6]] * 2, np.arange(36.0))
    system = flight(z - table(ca.vertcat(x, y)) - spike()(x))
    generator = ca.CodeGenerator("bounds")
    generator.add(bound_model(system).mode(system.modes[0]).guard_kernels.bounds.function)
    text = generator.dump()
    assert "casadi_interpn" in text and "#error" not in text


class Hill(ca.Callback):
    """Of height 1 at (3, −3) from the offset, and exactly flat farther than 0.05 from there."""

    def __init__(self, offset):
        super().__init__()
        self.offset = offset
        self.construct("hill", {"enable_fd": True})

    def get_sparsity_in(self, _):
        return ca.Sparsity.dense(2)

    def eval(self, arguments):
        east, north = np.subtract(arguments[0].nonzeros(), self.offset)
        return [max(0.0, 1 - math.hypot(east - 3, north + 3) / 0.05)]


@pytest.mark.parametrize(("offset", "t0"), [(0, 0), (5e5, 0), (0, 1e5)])
def test_a_callback_is_sampled_along_the_path(offset, t0):
    hill = Hill(offset)
    system = flight(0.5 - hill(ca.vertcat(x, y)), [1, -1, 0])
    assert sampled(system)
    run = hm.simulate(system, [offset - 4, offset + 4, 0], (t0, t0 + 10))
    close(run.event_times - t0, [7 - 0.025 / math.sqrt(2)], 1e-9)


@pytest.mark.slow
def test_a_root_finder_is_sampled_along_the_path():
    root = ca.MX.sym("root")
    cube_root = ca.rootfinder("cube_root", "newton", {"x": root, "p": x, "g": root**3 + root - x})
    close(hit_times((cube_root(1, x) - 1.5) ** 2 - 1e-6), [1.499**3 + 1.499], 1e-9)
