"""The layout that docs/architecture.md describes.

import-linter holds the layers, which pyproject.toml lists. It sees modules but not the names taken
from them, and only circles between siblings, so the other rules are read off the syntax here.
"""

import ast
import graphlib
import re
import subprocess
import sys
from collections import Counter

import pytest

from tests.interface import ROOT

PACKAGES = ["hybrid_models", "ocp", "mpc"]
MOST_FILES = 20


def sources(root, folders):
    """Each file by its module's name, as a tuple."""
    found = {}
    for path in (path for folder in folders for path in (root / folder).rglob("*.py")):
        name = path.relative_to(root).with_suffix("").parts
        found[name[:-1] if name[-1] == "__init__" else name] = path
    return found


def imported(root, path):
    """The full name of all that a file imports, also in functions and for type checking."""
    folder = path.relative_to(root).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (tuple(alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            start = folder[: len(folder) + 1 - node.level] if node.level else ()
            module = node.module.split(".") if node.module else []
            yield from ((*start, *module, alias.name) for alias in node.names)


def circle(root, folders):
    """Some files that import each other in a circle, if there are any."""
    files = sources(root, folders)
    graph = {
        module: {name if name in files else name[:-1] for name in imported(root, path)}
        for module, path in files.items()
    }
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return sorted({".".join(module) for module in error.args[1]})
    return []


def trespasses(root, folders):
    """Imports of an underscored module or name from outside the folder that holds it."""
    files, found = sources(root, folders), []
    for path in files.values():
        for name in (name for name in imported(root, path) if name[0] in folders):
            for depth, part in enumerate(name):
                private = part.startswith("_") and not part.endswith("__")
                if private and files[name[:depth]].parent != path.parent:
                    found.append(f"{path.relative_to(root).as_posix()}: {'.'.join(name)}")
    return sorted(found)


def test_imports_run_down_the_layers():
    code = "from importlinter.cli import lint_imports_command; lint_imports_command()"
    done = subprocess.run(
        [sys.executable, "-X", "utf8", "-c", code, "--no-cache"],
        cwd=ROOT,
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == 0 and "0 broken" in done.stdout, done.stdout + done.stderr


@pytest.mark.slow
def test_no_file_is_in_a_circle():
    assert circle(ROOT, [*PACKAGES, "examples", "benchmarks", "tests"]) == []


@pytest.mark.slow
def test_what_is_underscored_stays_in_its_folder():
    assert trespasses(ROOT, [*PACKAGES, "examples", "benchmarks", "tests"]) == []


@pytest.mark.slow
def test_the_studies_import_as_a_user_would_and_nothing_imports_the_tests():
    for module, path in sources(ROOT, [*PACKAGES, "examples"]).items():
        names = list(imported(ROOT, path))
        assert not [name for name in names if name[0] in ("tests", "benchmarks")], path
        if module[0] == "examples" and path.name != "_command.py":
            assert not [name for name in names if name[0] in PACKAGES and len(name) > 2], path


def test_no_folder_is_crowded():
    counts = Counter(
        path.parent
        for folder in [*PACKAGES, "examples", "benchmarks", "tests", "docs"]
        for path in (ROOT / folder).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    )
    assert {folder: count for folder, count in counts.items() if count > MOST_FILES} == {}


def test_every_folder_is_in_the_wheel_and_says_what_it_is_for():
    listed = re.search(r"^packages = \[(.*?)\]", (ROOT / "pyproject.toml").read_text(), re.M | re.S)
    for folder in {path.parent for path in sources(ROOT, PACKAGES).values()}:
        assert f'"{".".join(folder.relative_to(ROOT).parts)}"' in listed[1]
        assert ast.get_docstring(ast.parse((folder / "__init__.py").read_text(encoding="utf-8")))


@pytest.fixture
def faulty(tmp_path):
    files = {
        "__init__.py": "",
        "a/__init__.py": "from ._inner import shared",
        "a/_inner.py": "if TYPE_CHECKING:\n    from .. import b",
        "a/open.py": "from ._inner import _own",
        "b.py": "from .a import shared",
        "c.py": "import house.a._inner\ndef late():\n    from .a.open import _own",
    }
    for name, text in files.items():
        (tmp_path / "house" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "house" / name).write_text(text)
    return tmp_path


def test_these_checks_find_what_they_look_for(faulty):
    assert circle(faulty, ["house"]) == ["house.a", "house.a._inner", "house.b"]
    assert trespasses(faulty, ["house"]) == [
        "house/c.py: house.a._inner",
        "house/c.py: house.a.open._own",
    ]
