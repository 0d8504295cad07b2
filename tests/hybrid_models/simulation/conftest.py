"""Every test of the simulator runs on its loop as Python, and as a slow test on the loop as C."""

import pytest

from tests.compiling import needs_cc


@pytest.fixture(
    autouse=True,
    params=[
        pytest.param("never", id="python"),
        pytest.param("always", id="c", marks=[pytest.mark.slow, needs_cc]),
    ],
)
def _policy(request, monkeypatch):
    monkeypatch.setenv("SALTUS_COMPILE", request.param)
