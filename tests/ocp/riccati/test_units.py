"""The same gains and verdicts in any units, on any clock, and for stiff flows."""

import contextlib
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest

import hybrid_models as hm
import ocp
from ocp.gains import Schedule
from ocp.weights import as_weight
from tests.cases import close
from tests.ocp.riccati.linear_systems import CART, Linear, Units, scipy_gain

SCALES = [np.ones(2), np.array([1e9, 1e-9]), np.array([1e-9, 1e3])]


@pytest.mark.parametrize("units", SCALES)
def test_weights_are_judged_alike_in_any_units(units):
    def judge(matrix, definite=False):
        return as_weight(np.array(matrix) * np.outer(units, units), "ab", "W", definite)

    judge([[1, 0.999], [0.999, 1]], definite=True), judge([[1, 1], [1, 1]]), judge([[1, 0], [0, 0]])
    for matrix, definite, words in [
        ([[1, 1], [1, 1]], True, "positive definite"),
        ([[1, 0], [0, 0]], True, "positive definite, but has 0 for b"),
        ([[1, 0], [0, -1e-6]], True, "definite, but has -.* for b"),
        ([[1, 0], [0, -1e-6]], False, "semidefinite, but has -.* for b"),
        ([[1, 1.001], [1.001, 1]], True, "definite"),
        ([[1, 0.1], [0.2, 1]], True, "symmetric"),
    ]:
        with pytest.raises(hm.ArgumentError, match=words):
            judge(matrix, definite)


WRONG = [
    ([[1, 0], [0, -1e-6]], "semidefinite, but has -.* for b"),
    ([[1, 1.001], [1.001, 1]], "semidefinite"),
    ([[1, 1e-3], [1e-3, 0]], "semidefinite"),
    ([[1, 0.1], [0.2, 1]], "symmetric"),
]


@pytest.mark.parametrize("units", [[1, 1], [1e9, 1e7], [1e-12, 1e-9]])
@pytest.mark.parametrize(("matrix", "words"), WRONG)
def test_a_wrong_weight_is_refused_wherever_its_fault_exceeds_rounding(units, matrix, words):
    with pytest.raises(hm.ArgumentError, match=words):
        as_weight(matrix * np.outer(units, units), "ab", "W")


@pytest.mark.parametrize("apart", 10.0 ** np.arange(0, 20, 2))
@pytest.mark.parametrize("pair", [[0, 1], [1, 2]], ids=["with the large state", "among the small"])
@pytest.mark.parametrize("correlation", [1.01, 1000])
def test_a_correlation_above_one_is_refused_however_far_apart_the_units(apart, pair, correlation):
    matrix, units = np.eye(3), np.diag([apart, 1, 3])
    matrix[pair, pair[::-1]] = correlation
    with pytest.raises(hm.ArgumentError, match="semidefinite"):
        as_weight(units @ matrix @ units, "abc", "W")


def test_a_projection_that_was_computed_and_made_symmetric_is_accepted():
    random = np.random.default_rng(0)
    for _ in range(200):
        basis = np.linalg.qr(np.pad(random.normal(size=(3, 3)), [(0, 2), (0, 0)])[::-1])[0]
        turn = np.linalg.qr(random.normal(size=(5, 5)))[0]
        computed = turn.T @ (turn @ basis @ basis.T @ turn.T) @ turn
        close(as_weight(computed + computed.T, "abcde", "W"), np.diag([0, 0, 2, 2, 2]), 1e-12)


@pytest.mark.parametrize("units", SCALES[1:])
def test_a_fault_below_rounding_is_refused_or_mended_but_never_passed_on(units):
    for matrix, _ in WRONG:
        with contextlib.suppress(hm.ArgumentError):
            found = as_weight(matrix * np.outer(units, units), "ab", "W") / np.outer(units, units)
            assert found[0, 1] == found[1, 0] and np.linalg.eigvalsh(found)[0] > -1e-15
            change = (found - matrix) * np.outer(units, units)
            close(change / units.max() ** 2, np.zeros((2, 2)), 1e-12)


@pytest.mark.parametrize("size", [1e-20, 1, 1e20])
def test_a_computed_weight_of_low_rank_is_accepted(size):
    random = np.random.default_rng(0)
    for _ in range(20):
        factor = random.normal(size=(5, 2)) * random.choice([1, 1e-5, 1e-9, 0], (5, 1))
        factor[0] = 1
        exact = size * factor @ factor.T
        computed = exact + size * 1e-16 * random.normal(size=(5, 5))
        close(as_weight(computed, "abcde", "W") / size, exact / size, 1e-14)
    found = as_weight(
        size * np.array([[1, 0, 1e-17], [0, 1e-20, 0], [1e-17, 0, -1e-17]]), "abc", "W"
    )
    close(found.diagonal()[:2] / size, [1, 1e-20], 0, rtol=1e-15)


@pytest.mark.parametrize("dt", [None, 0.001])
def test_a_hydraulic_ram_in_pascals(dt):
    A, B = np.array([[0, 10, 0], [0, -2, 200], [0, -280, -5]]), np.array([[0], [0], [2800.0]])
    ram = Linear(A, B, 0.005, units=Units(1 / np.array([1e-3, 1e-2, 1e5]), np.ones(1)))
    found = ram.K(ram.lqr(np.eye(3), np.eye(1), dt=dt), [0, 1])
    close(found, [scipy_gain(A, B, np.eye(3), np.eye(1), dt)] * 2, 0, rtol=1e-7)


def agree_in_other_units(seed):
    random = np.random.default_rng(seed)
    nx, nu = random.integers(2, 5), random.integers(1, 3)
    A, B, C = (random.normal(size=shape) for shape in [(nx, nx), (nx, nu), (nx - 1, nx)])
    S = np.eye(nx) + 0.3 * random.normal(size=(nx, nx))
    if random.random() < 0.5:  # a cyclic coordinate
        A[:, 0], C[:, 0], S[:, 0] = 0, 0, np.eye(nx)[0]
    plain = Linear(A, B, 1.0, S, (0.3125, 0.75), periodic=seed % 3 == 0)
    Qf = np.eye(nx) if seed % 3 == 1 else None
    dt = [0.0625, None, 0.03, 0.11][seed % 4]

    def design(system):
        gains = system.lqr(C.T @ C, np.eye(nu), Qf, dt)
        sizes = np.abs(gains.multipliers) if system.periodic or (dt and Qf is None) else 0
        if system.periodic:
            sizes = np.r_[sizes, np.abs(system.fixed(0.1 * B.T, dt).multipliers)]
        return system.K(gains, [0.01, 0.5, 0.93, 1.52]), sizes, gains.neutral

    K, sizes, neutral = design(plain)
    x, u = (10 ** random.uniform(-9, 9, size) for size in (nx, nu))
    other = Units(x, u, 10.0 ** random.choice([-3, 0, 6]), 10.0 ** random.choice([-12, 12]))
    later = replace(plain.units, start=random.choice([86400, 1.7e9]))
    for units in (other, later):
        found = design(replace(plain, units=units))
        # At 1.7e9 s the times that are asked for are themselves rounded.
        close(found[0], K, (1e-5 if units is later else 1e-7) * np.abs(K).max())
        close(found[1], sizes, 1e-7, rtol=1e-6)
        assert found[2] == neutral


@pytest.mark.parametrize(
    "seed", [*range(5), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(5, 60))]
)
def test_random_systems_with_jumps_agree_in_other_units_and_on_other_clocks(seed):
    agree_in_other_units(seed)


@pytest.mark.parametrize("dt", [None, 0.1])
@pytest.mark.parametrize("units", SCALES[:2])
def test_two_carts_on_one_input_cannot_both_be_held(units, dt):
    A, B = np.kron(np.eye(2), CART[0]), np.vstack([CART[1], 0.7 * CART[1]])
    carts = Linear(A, B, units=Units(np.repeat(units, 2), np.ones(1)))
    with pytest.raises(ocp.RiccatiError, match=r"cannot be stabilised.*multiplier 1"):
        carts.lqr(np.eye(4), np.eye(1), dt=dt)
    gap = np.array([1, 0, -1, 0])  # but the distance between them can
    gains = carts.lqr(np.outer(gap, gap), np.eye(1), dt=dt)
    K = scipy_gain(CART[0], 0.3 * CART[1], np.diag([1, 0]), np.eye(1), dt)
    close(carts.K(gains, 2.0), np.hstack([K, -K]), 1e-7)
    assert gains.neutral == 2


def test_a_fast_lag_is_designed_with_dt_and_refused_without():
    A, B = np.array([[0, 1, 0], [0, 0, 1], [0, 0, -1e6]]), np.array([[0], [0], [1e6]])
    cart, weights = Linear(A, B), (np.eye(3), np.eye(1))
    found = cart.K(cart.lqr(*weights, dt=0.01), [0, 2])
    close(found, [scipy_gain(A, B, *weights, 0.01)] * 2, 0, rtol=1e-6)
    with pytest.raises(ocp.RiccatiError, match=r"too stiff.*Give dt"):
        cart.lqr(*weights)


@pytest.mark.parametrize("start", [0, 86400, 1.7e9])
def test_a_time_halfway_between_nodes_takes_the_later_on_any_clock(start):
    schedule = Schedule(np.linspace(start, start + 0.7, 71), np.zeros((70, 1, 1)))
    stages = np.arange(70)
    close(schedule.node(start + (stages + 0.5) * 0.01), stages + 1)
    close(schedule.node(start + (stages + 0.499) * 0.01), stages)


@pytest.mark.parametrize("dt", [0.05, pytest.param(None, marks=pytest.mark.slow)])
def test_a_coordinate_that_is_cyclic_but_for_rounding_stays_neutral(dt):
    x, v, u = hm.symbols("x v u")
    nothing = ca.sin(x + v) - ca.sin(x) * ca.cos(v) - ca.cos(x) * ca.sin(v)
    mode = hm.Mode("m", [x, v], [v, u - v + 1 + nothing], [u])
    system = hm.HybridSystem([mode], [hm.Jump("lap", mode, mode)])
    run = hm.simulate(system, [0, 1], (0, 1), commands=[(1, "lap")])
    gains = ocp.jump_lqr(hm.Reference(run, periodic=True), [0, 1], 1, dt=dt)
    close(gains.K(0.2), np.c_[0, scipy_gain(-np.eye(1), *[np.eye(1)] * 3, dt)], 1e-8)
    assert gains.neutral == 1


@pytest.mark.parametrize("dt", [1e-6, None])
@pytest.mark.parametrize("reached", [1, 0])
def test_a_state_that_takes_a_hundred_million_periods_to_settle(dt, reached):
    A, B = np.array([[-1e-3, 1e-3 * reached], [0, -1e3]]), np.array([[0], [1e3]])
    converter, weights = Linear(A, B, 1e-5, np.eye(2), (1e-5,), True), (np.eye(2), np.eye(1))
    found = converter.K(converter.lqr(*weights, dt=dt), 0.0)
    close(found, scipy_gain(A, B, *weights, dt), 1e-5)


@pytest.mark.parametrize("dt", [0.01, pytest.param(None, marks=pytest.mark.slow)])
@pytest.mark.parametrize("units", [[1, 1], [1e3, 1e3], [1e6, 1e3]])
@pytest.mark.parametrize("period", [1, 1.5, 2, 4])
def test_the_least_effort_that_holds_a_plant_which_grows_vastly_in_a_period(dt, units, period):
    A, weights = np.array([[0, 1], [100, 0]]), (np.zeros((2, 2)), np.eye(1))
    plant = Linear(
        A, CART[1], period, np.eye(2), (period,), True, Units(np.array(units), np.ones(1))
    )
    close(
        plant.K(plant.lqr(*weights, dt=dt), 0.3), scipy_gain(A, CART[1], *weights, dt), 0, rtol=1e-7
    )


@pytest.mark.parametrize(("count", "dt"), [(4, 1e-4), (6, 1e-3)])
def test_a_chain_of_integrators_at_a_short_dt(count, dt):
    chain = Linear(np.eye(count, k=1), np.eye(count)[:, -1:], 3 * dt)
    weights = np.diag(np.eye(count)[0]), np.eye(1)
    expected = scipy_gain(chain.A, chain.B, *weights, dt)
    close(chain.K(chain.lqr(*weights, dt=dt), 1.0), expected, 0, rtol=1e-6)


def test_slow_motions_behind_a_fast_loop_are_not_taken_for_unseen():
    A = np.zeros((6, 6))
    A[0, 1:5], A[1, 5], A[2, [0, 2]] = [-1.536, 1.697, 0.443, -0.311], -0.64, [1.409, -0.917]
    A[3, 3], A[4, 2:4], A[5, 3] = -0.393, [-0.893, 2.518], -0.767
    B = np.array([[0, 0, 0.815, -0.962, 0.694, 1.706], [-0.797, 0, -0.61, 0, 0.333, 0]]).T
    seen = np.array([0, 0, 0, 0, 0.283, -0.63])
    plant, weights = Linear(A, B, 0.005), (np.outer(seen, seen), 1e-4 * np.eye(2))
    close(plant.K(plant.lqr(*weights, dt=0.001), 1.0), scipy_gain(A, B, *weights, 0.001), 1e-4)
