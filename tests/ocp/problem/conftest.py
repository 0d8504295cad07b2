"""Each planning test runs a second time, among the slow, with the stage-wise solver going first.

For a test that is slow already, that takes ``--on-both-solvers``.
"""

import pytest

import ocp


def pytest_generate_tests(metafunc):
    is_slow = metafunc.definition.get_closest_marker("slow") is not None
    solvers = ["default", pytest.param("stagewise", marks=pytest.mark.slow)]
    is_once = is_slow and not metafunc.config.getoption("on_both_solvers")
    metafunc.parametrize("first_solver", solvers[: 2 - is_once], indirect=True)


@pytest.fixture(autouse=True)
def first_solver(request, monkeypatch):
    solve = ocp.Problem.solve

    def stagewise_first(problem, *arguments, **settings):
        if all(phase.intervals == "auto" for phase in problem.phases) or settings.get("options"):
            pytest.skip("only IPOPT can state this")
        return solve(problem, *arguments, **{"solver": "stagewise", **settings})

    if request.param == "stagewise":
        monkeypatch.setattr(ocp.Problem, "solve", stagewise_first)
    return request.param
