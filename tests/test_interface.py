"""The names that are kept for good, and the direction of imports."""

import ast
import graphlib
import subprocess
import sys

from tests import interface
from tests.cases import DATA
from tests.interface import ROOT

LAYERS = ["hybrid_models", "ocp", "mpc", "examples"]


def test_names_and_signatures_are_pinned():
    """A release may add to this file, but never change or drop a line."""
    assert interface.pinned() == (DATA / "interface.txt").read_text(encoding="utf-8")


def test_every_name_has_a_docstring_and_is_in_the_reference():
    for title, text, members in interface.entries():
        assert text and all(words for _, words in members), (title, members)
    assert (ROOT / "docs" / "reference.md").read_text(encoding="utf-8") == interface.reference()


def imports(path, everywhere):
    tree, package = ast.parse(path.read_text(encoding="utf-8")), path.relative_to(ROOT).parts[:-1]
    for node in ast.walk(tree) if everywhere else tree.body:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else ()
            yield from (".".join([*base, node.module or alias.name]) for alias in node.names)


def test_imports_run_one_way_and_have_no_cycles():
    graph = {}
    for rank, layer in enumerate(LAYERS):
        for path in (ROOT / layer).rglob("*.py"):
            names = list(imports(path, everywhere=True))
            assert not {name.split(".")[0] for name in names} & {*LAYERS[rank + 1 :], "tests"}, path
            assert layer != "examples" or not [
                n for n in names if "." in n and n.split(".")[0] in LAYERS
            ], path
            module = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(
                ".__init__"
            )
            graph[module] = set(imports(path, everywhere=False))
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) >= len(graph)


def test_importing_draws_nothing_and_prints_nothing():
    code = "import sys, mpc; sys.exit(bool({'matplotlib', 'scipy'} & set(sys.modules)))"
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")
