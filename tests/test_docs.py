"""Runs the manual's code blocks, page by page, and follows its links."""

import importlib.util
import re
import shlex
import shutil
import subprocess

import pytest

from examples import main
from tests.interface import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:<!-- needs (\w+) -->\n)?```(python|sh|c)\n(.*?)```", re.DOTALL)
RUN_ELSEWHERE = ("pip ", "pytest", "python -m benchmarks", ".ci/run")  # by CI, or by hand


def available(need):
    return not need or (shutil.which("cc") if need == "cc" else importlib.util.find_spec(need))


def run_line(line):
    if line.startswith("saltus "):
        assert main(shlex.split(line, comments=True)[1:]) == 0
    elif not line.startswith(RUN_ELSEWHERE):
        subprocess.run(line, shell=True, check=True)


def pages_with_code():
    for page in (page for page in PAGES if BLOCK.search(page.read_text("utf-8"))):
        first_read = page.stem in ("README", "tutorial")
        yield pytest.param(page, id=page.stem, marks=() if first_read else pytest.mark.slow)


@pytest.mark.extra
@pytest.mark.parametrize("page", list(pages_with_code()))
def test_code_blocks(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "tests" / "data" / "five_link.urdf", tmp_path)
    scope = {"__name__": "__main__"}
    for need, language, code in BLOCK.findall(page.read_text("utf-8")):
        if not available(need):
            continue
        if language == "python":
            exec(compile(code, page.name, "exec"), scope)
        elif language == "c":
            (tmp_path / "loop.c").write_text(code)
        else:
            for line in code.splitlines():
                run_line(line)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    targets = re.findall(r"\]\((?!https?:)([^)#\s]+\.\w+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
