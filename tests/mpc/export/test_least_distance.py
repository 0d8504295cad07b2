"""The exported MPC's solver on its own, against the daqp package and closed forms."""

from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

import daqp
import numpy as np
import pytest

from tests.cases import close
from tests.mpc.export.compiler import build, needs_cc, numbers_from

pytestmark = needs_cc
SOLVED, INFEASIBLE, UNFINISHED = 0, 1, 2
COUNT = 150


class Problem(NamedTuple):
    rows: np.ndarray
    low: np.ndarray
    high: np.ndarray
    slack: np.ndarray

    def scaled(self, by):
        return Problem(self.rows * by[:, None], self.low * by, self.high * by, self.slack * by)


class Answer(NamedTuple):
    result: int
    y: np.ndarray
    sides: np.ndarray


@pytest.fixture(scope="module")
def solve(tmp_path_factory):
    driver = Path(__file__).with_name("least_distance_driver.c")
    templates = files("mpc.c_source") / "templates"
    program = build(tmp_path_factory.mktemp("solver") / "solve", driver, f"-I{templates}")

    def solve_all(problems, guesses=None, iterations=2000, first_pass=1.0):
        numbers = []
        for k, problem in enumerate(problems):
            count, size = problem.rows.shape
            first = max(1, round(first_pass * count))
            numbers += [size, count, np.count_nonzero(problem.slack), iterations, first]
            guess = np.zeros(count) if guesses is None else guesses[k]
            for row, *settings in zip(*problem, guess):
                entries = np.trim_zeros(row, "b")
                numbers += [len(entries), *settings, *entries]
        lines = numbers_from(program, np.array(numbers, dtype=float).tobytes())
        return [
            Answer(int(line[0]), *np.split(np.array(line[1:]), [problem.rows.shape[1]]))
            for problem, line in zip(problems, lines, strict=True)
        ]

    return solve_all


def by_daqp(problem):
    """With each slack as an unknown of its own. None if it is infeasible."""
    matrix = np.hstack([problem.rows, np.diag(problem.slack)[:, problem.slack > 0]])
    size = matrix.shape[1]
    y, _, code, _ = daqp.solve(
        np.eye(size), np.zeros(size), matrix, problem.high, problem.low, primal_tol=1e-10
    )
    assert code in (1, -1)
    return y[: problem.rows.shape[1]] if code == 1 else None


def around(random, rows, point):
    """Limits that ``point`` keeps, on one side or both."""
    count, values = len(rows), rows @ point
    room = np.where(random.random((2, count)) < 0.3, np.inf, random.exponential(0.5, (2, count)))
    return Problem(rows, values - room[0], values + room[1], np.zeros(count))


def plain(random):
    size, count = random.integers(1, 25), random.integers(1, 60)
    return around(random, random.normal(size=(count, size)), 3 * random.normal(size=size))


def shifted(random):
    """Feasible or not, as it happens."""
    problem = plain(random)
    shift = random.normal(size=len(problem.low)) * random.uniform(0, 1.5)
    return problem._replace(low=problem.low + shift, high=problem.high + shift)


def soft(random):
    problem = shifted(random)
    gives = random.random(len(problem.low)) < random.uniform(0.3, 1.2)
    return problem._replace(slack=0.01 * gives)


def staged(random):
    """An MPC's: bounds on an input, and nearly parallel ones on the position that it drives."""
    stages = random.integers(5, 40)
    position = np.linalg.matrix_power(np.tri(stages), 2)
    rows = np.vstack([np.eye(stages), position / np.linalg.norm(position[-1])])
    drift = random.normal() * np.linspace(0, 1, stages) ** random.uniform(1, 3)
    room = np.repeat([random.uniform(0.1, 2), random.uniform(0.01, 0.3)], stages)
    middle = np.r_[np.zeros(stages), drift]
    slack = np.repeat([0, random.choice([0, 0.01])], stages)
    return Problem(rows, middle - room, middle + room, slack)


def degenerate(random):
    """More rows meet at the solution than it has entries: repeated, reversed, summed and zero ones,
    some with equal limits. The solution is known, since it is a positive sum of the rows at it."""
    size = random.integers(2, 15)
    basis = random.normal(size=(random.integers(1, size + 1), size))
    point = random.choice([0, 1, 2.5], len(basis)) @ basis
    mixes = random.integers(-1, 2, (random.integers(1, 3 * size), len(basis)))
    rows = np.vstack([basis, basis[:2], mixes @ basis, np.zeros((1, size))])
    low = rows @ point
    high = np.where(random.random(len(rows)) < 0.2, low, np.inf)
    order = random.permutation(len(rows))
    return Problem(rows[order], low[order], high[order], np.zeros(len(rows))), point


def contradictory(random):
    """A last row that asks for less than a positive sum of some lower limits allows."""
    problem = plain(random)
    low = np.where(np.isfinite(problem.low), problem.low, -100)
    weights = random.random(len(low)) * (random.random(len(low)) < 0.3)
    shortfall = 10 ** random.uniform(-5, 1)
    rows = np.vstack([problem.rows, weights @ problem.rows])
    high = np.r_[problem.high, weights @ low - shortfall]
    return Problem(rows, np.r_[low, -np.inf], high, np.zeros(len(rows)))


def drawn(make, seeds=range(COUNT)):
    return [make(np.random.default_rng(seed)) for seed in seeds]


def from_every_start(solve, problems):
    """Cold, with rows added to a solved problem, and from a guess that is noise."""
    random = np.random.default_rng(0)
    noise = [random.integers(-1, 2, len(problem.low)) for problem in problems]
    return [
        solve(problems),
        solve(problems, first_pass=0.5),
        solve(problems, noise),
        solve(problems, noise, first_pass=0.7),
    ]


def agree(answers, expected, tolerance=1e-7):
    for seed, (answer, y) in enumerate(zip(answers, expected, strict=True)):
        assert answer.result == (INFEASIBLE if y is None else SOLVED), seed
        if y is not None:
            assert np.abs(answer.y - y).max() <= tolerance * max(np.abs(y).max(), 1), seed


@pytest.mark.parametrize("make", [plain, shifted, soft, staged])
@pytest.mark.slow
def test_random_problems_agree_with_daqp(solve, make):
    problems = drawn(make)
    expected = [by_daqp(problem) for problem in problems]
    infeasible = sum(y is None for y in expected)
    assert infeasible == 0 if make is plain else 0 < infeasible < 0.7 * COUNT
    for answers in from_every_start(solve, problems):
        agree(answers, expected)


def test_degenerate_problems(solve):
    problems, points = zip(*drawn(degenerate))
    for answers in from_every_start(solve, problems):
        agree(answers, points)
        agree(answers, [by_daqp(problem) for problem in problems])


@pytest.mark.slow
def test_contradictions_are_found_and_soft_rows_resolve_them(solve):
    """With the last few seeds the active set is full and changes often, which tries the factor."""
    problems = drawn(contradictory, [*range(COUNT - 5), 554, 861, 923, 1234, 4423])
    assert all(by_daqp(problem) is None for problem in problems)
    for answers in from_every_start(solve, problems):
        agree(answers, [None] * COUNT)
    softened = [each._replace(slack=0.01 * (each.low == -np.inf)) for each in problems]
    agree(solve(softened), [by_daqp(problem) for problem in softened])


@pytest.mark.parametrize("make", [shifted, soft, staged])
@pytest.mark.slow
def test_rows_in_any_units(solve, make):
    problems, random = drawn(make), np.random.default_rng(1)
    scaled = [each.scaled(10 ** random.uniform(-12, 12, len(each.low))) for each in problems]
    for answers in from_every_start(solve, scaled):
        agree(answers, [by_daqp(problem) for problem in problems])


@pytest.mark.parametrize("size", [1e4, 1e10])
def test_a_solution_far_from_the_origin(solve, size):
    problems = [*drawn(shifted), *(problem for problem, _ in drawn(degenerate))]
    far = [each._replace(low=each.low * size, high=each.high * size) for each in problems]
    answers = [answer._replace(y=answer.y / size) for answer in solve(far)]
    agree(answers, [by_daqp(problem) for problem in problems])


@pytest.mark.slow
def test_unknowns_of_very_different_effect(solve):
    def lopsided(random):
        problem = plain(random)
        effects = 10 ** random.uniform(-3, 0, problem.rows.shape[1])
        return problem._replace(rows=problem.rows * effects)

    problems = drawn(lopsided)
    for answers in from_every_start(solve, problems):
        agree(answers, [by_daqp(problem) for problem in problems])


@pytest.mark.slow
def test_a_contradiction_is_found_before_the_factor_runs_out_of_digits(solve):
    """Nearly parallel limits on a position, which bounded inputs just fail to keep."""
    h, count = 0.01, 40
    lags = np.subtract.outer(np.arange(count), np.arange(count))
    positions = np.kron(np.where(lags >= 0, h**2 * (lags + 0.5), 0), [1, 0.3])
    rows = np.vstack([np.eye(2 * count), positions / np.linalg.norm(positions[-1])])
    bounds, times = np.tile([0.2, 0.3], count), h * np.arange(1, count + 1)

    def from_an_error(random):
        place, speed = np.array([0.07, 0.12]) + [0.01, 0.02] * random.normal(size=2)
        room = (np.array([[-0.1], [0.1]]) - place - speed * times) / np.linalg.norm(positions[-1])
        return Problem(rows, np.r_[-bounds, room[0]], np.r_[bounds, room[1]], np.zeros(len(rows)))

    problems = drawn(from_an_error)
    agree(solve(problems, iterations=300), [by_daqp(problem) for problem in problems])


def test_a_soft_row_against_the_closed_form(solve):
    """Of y + 0.1 s = 1, the shortest (y, s) has y = 1 / 1.01; a hard limit on y comes first."""
    free = Problem(np.ones((2, 1)), np.r_[1, -np.inf], np.r_[np.inf, 5], np.r_[0.1, 0])
    held = free._replace(high=np.r_[np.inf, 0.25])
    close([answer.y for answer in solve([free, held])], [[1 / 1.01], [0.25]], 1e-12)


def test_the_right_guess_needs_only_refining_and_a_cold_start_stops_at_its_bound(solve):
    problems = [problem for problem in drawn(soft) if by_daqp(problem) is not None]
    cold = solve(problems)
    agree(solve(problems, [answer.sides for answer in cold], 1), [answer.y for answer in cold])
    for limited, answer in zip(solve(problems, iterations=3), cold):
        if np.count_nonzero(answer.sides) > 3:
            assert limited.result == UNFINISHED
        elif limited.result != UNFINISHED:
            close(limited.y, answer.y)


@pytest.mark.parametrize("limit", [1e16, 1e200])
def test_a_limit_beyond_all_measure_is_not_called_solved(solve, limit):
    problem = Problem(np.eye(2), np.r_[limit, 1], np.full(2, np.inf), np.zeros(2))
    assert solve([problem])[0].result == UNFINISHED
