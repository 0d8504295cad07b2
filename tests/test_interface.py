"""The names and the import paths that are kept for good."""

import importlib
import subprocess
import sys

from tests import interface
from tests.cases import DATA
from tests.interface import ROOT


def test_names_and_signatures_are_pinned():
    """A release may add to this file, but never change or drop a line."""
    assert interface.pinned() == (DATA / "interface.txt").read_text(encoding="utf-8")


def test_released_import_paths_still_lead_to_their_names():
    for line in (DATA / "import_paths.txt").read_text(encoding="utf-8").splitlines():
        path, names = line.split(":")
        module = importlib.import_module(path)
        assert [name for name in names.split() if not hasattr(module, name)] == [], path


def test_every_name_has_a_docstring_and_is_in_the_reference():
    for title, text, members in interface.entries():
        assert text and all(words for _, words in members), (title, members)
    assert (ROOT / "docs" / "reference.md").read_text(encoding="utf-8") == interface.reference()


def test_importing_draws_nothing_and_prints_nothing():
    code = "import sys, mpc; sys.exit(bool({'matplotlib', 'scipy'} & set(sys.modules)))"
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")
