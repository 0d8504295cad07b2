"""Every planning test runs a second time, among the slow, with the stage-wise solver first."""

import pytest

import ocp

BOTH = ["default", pytest.param("stagewise", marks=pytest.mark.slow)]


@pytest.fixture(autouse=True, params=BOTH)
def _first_solver(request, monkeypatch):
    if request.param == "default":
        return
    solve = ocp.Problem.solve

    def stagewise_first(problem, *arguments, **settings):
        if all(phase.intervals == "auto" for phase in problem.phases) or settings.get("options"):
            pytest.skip("only IPOPT can state this")
        return solve(problem, *arguments, **{"solver": "stagewise", **settings})

    monkeypatch.setattr(ocp.Problem, "solve", stagewise_first)
