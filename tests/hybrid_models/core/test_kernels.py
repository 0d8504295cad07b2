"""Compiled, vectorised and interpreted kernels agree, and the cache is safe."""

import os
import shutil
import subprocess
import sys

import casadi as ca
import numpy as np
import pytest

import hybrid_models as hm
from hybrid_models.core import progress
from hybrid_models.core.kernels import LinearSystems, Native, compiled_library, may_compile
from tests.cases import close
from tests.compiling import Terminal, needs_cc, start_python

WALK = """import hybrid_models as hm
print(hm.simulate(hm.library.compass_gait(), [0, 0, 0.4, -2], (0, 3)).x_final.tolist())"""


def heavy(extra=lambda y: y):
    x = y = ca.SX.sym("x", 3)
    for k in range(12):
        y = (
            ca.sin(y) * x
            + ca.atan2(y, 2 + x**2) / ca.sqrt(1 + y**2)
            - ca.exp(-(y**2))
            + 2 * ca.tanh(k * x)
        )
    return Native([x], [extra(y), 7])


@pytest.mark.parametrize("extra", [lambda y: y, ca.erf])
def test_a_large_batch_equals_single_points(extra):
    native, points = heavy(extra), np.random.default_rng(0).normal(size=(200, 3))
    values, constant = native.batch(200, points)
    close(values, [native(point)[0] for point in points], 1e-9)
    assert (constant == 7).all()


@pytest.mark.slow
@needs_cc
def test_concurrent_processes_share_a_cache_that_survives_damage(tmp_path):
    cache, folder = tmp_path / "cache", tmp_path / "work"
    folder.mkdir()

    def start(policy):
        return start_python(WALK, folder, SALTUS_COMPILE=policy, SALTUS_CACHE=str(cache))

    expected = start("never").communicate()[0]
    assert expected and not cache.exists()
    assert [p.communicate()[0] for p in [start("always"), start("always")]] == [expected] * 2
    libraries = list(cache.iterdir())
    assert libraries and all(path.suffix == ".so" for path in libraries)
    min(libraries, key=lambda path: path.stat().st_size).write_bytes(b"half a library")
    assert start("always").communicate()[0] == expected
    assert not list(folder.iterdir())


@pytest.mark.skipif(not shutil.which("false"), reason="needs a program that fails")
def test_a_broken_compiler_warns_and_changes_no_result(tmp_path, monkeypatch):
    expected = heavy()([0.1, 0.2, 0.3])[0]
    for name, value in {
        "SALTUS_COMPILE": "always",
        "SALTUS_CACHE": str(tmp_path),
        "CC": "false",
    }.items():
        monkeypatch.setenv(name, value)
    with pytest.warns(hm.HybridWarning, match="uncompiled"):
        close(heavy()([0.1, 0.2, 0.3])[0], expected)


def test_a_missing_compiler_changes_nothing_and_says_nothing(tmp_path):
    settings = {"SALTUS_COMPILE": "always", "SALTUS_CACHE": "cache", "CC": "no-such-compiler -O3"}
    run = hm.simulate(hm.library.compass_gait(), [0, 0, 0.4, -2], (0, 3))
    assert start_python(WALK, tmp_path, **settings).communicate()[0] == f"{run.x_final.tolist()}\n"
    assert not list(tmp_path.iterdir())


def test_the_placeholder_on_a_mac_without_tools_is_no_compiler(monkeypatch):
    asked = []

    def xcode_select(command, **_):
        asked.append(command)
        return subprocess.CompletedProcess(command, 2)

    monkeypatch.setenv("SALTUS_COMPILE", "auto")
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.setattr(subprocess, "run", xcode_select)
    monkeypatch.setattr(shutil, "which", lambda name: f"/usr/bin/{name}")
    assert not may_compile() and asked[0] == ["xcode-select", "-p"]
    monkeypatch.setattr(shutil, "which", lambda name: f"/opt/homebrew/bin/{name}")
    assert may_compile()


@needs_cc
def test_a_wait_for_the_compiler_shows_on_a_terminal(tmp_path, monkeypatch):
    monkeypatch.setenv("SALTUS_CACHE", str(tmp_path))
    monkeypatch.setattr(progress, "PATIENCE", 0.0)
    for is_first in (True, False):
        monkeypatch.setattr(sys, "stderr", Terminal())
        assert compiled_library({"two.c": "int two(void) { return 2; }"}).two() == 2
        assert ("Compiling" in sys.stderr.getvalue()) == is_first


@needs_cc
def test_cc_may_have_arguments(tmp_path, monkeypatch):
    monkeypatch.setenv("SALTUS_CACHE", str(tmp_path))
    monkeypatch.setenv("CC", "cc -DANSWER=42")
    assert compiled_library({"answer.c": "int answer(void) { return ANSWER; }"}).answer() == 42


@needs_cc
def test_the_cache_drops_its_oldest_and_nothing_that_is_not_its_own(tmp_path, monkeypatch):
    names = [f"{k:032x}-{k:016x}.so" for k in range(2001)]
    for age, name in enumerate([*names, "mine.so"]):
        (tmp_path / name).touch()
        os.utime(tmp_path / name, (1e9 - age, 1e9 - age))
    for name in ("building-abcd1234", "building-plans"):
        (tmp_path / name).mkdir()
        os.utime(tmp_path / name, (0, 0))
    monkeypatch.setenv("SALTUS_CACHE", str(tmp_path))
    assert compiled_library({"one.c": "int one(void) { return 1; }"}).one() == 1
    left = {path.name for path in tmp_path.iterdir()}
    assert len(left) == 1003 and left > {*names[:1000], "mine.so", "building-plans"}


@needs_cc
def test_what_has_no_c_goes_on_uncompiled(tmp_path, monkeypatch):
    monkeypatch.setenv("SALTUS_COMPILE", "always")
    monkeypatch.setenv("SALTUS_CACHE", str(tmp_path))
    native, point = heavy(lambda y: ca.erf(ca.erfinv(ca.tanh(y / 9)))), [0.1, 0.2, 0.3]
    assert not list(tmp_path.iterdir())
    close(native(point)[0], np.tanh(heavy()(point)[0] / 9), 1e-12)


@needs_cc
def test_a_library_with_a_missing_symbol_is_neither_called_nor_kept(tmp_path, monkeypatch):
    monkeypatch.setenv("SALTUS_CACHE", str(tmp_path))
    with pytest.warns(hm.HybridWarning, match="uncompiled"):
        assert not compiled_library({"a.c": "int absent(void); int a(void) { return absent(); }"})
    assert not list(tmp_path.iterdir())


def random_formula(random, x):
    """With sums of products, shared products, constants and inputs among the outputs."""
    unary = [ca.sin, ca.cos, ca.tanh, ca.fabs, ca.sign, ca.atan, lambda a: -a, lambda a: a * a]
    unary += [lambda a: a + a, lambda a: 1 / (2 + a * a), lambda a: ca.sqrt(1 + a * a) ** 0.3]
    binary = [ca.plus, ca.minus, ca.times] * 6 + [ca.fmin, ca.fmax, ca.atan2, ca.lt, ca.le]
    binary += [lambda a, b: ca.if_else(a < b, a, b), lambda a, b: a / (3 + ca.sin(b))]
    nodes = [*x.elements(), ca.SX(0.37), ca.SX(-2)]
    for _ in range(600):
        a, b = (nodes[k] for k in random.integers(max(len(nodes) - 8, 0), len(nodes), 2))
        b = nodes[random.integers(len(nodes))] if random.random() < 0.4 else b
        made = random.choice(unary)(a) if random.random() < 0.2 else random.choice(binary)(a, b)
        nodes.append(ca.sin(made) if random.random() < 0.2 else made)
    return [ca.vcat(nodes[::7]), ca.vertcat(x[1], 7, nodes[-1])]


@needs_cc
def test_the_lanes_give_the_interpreters_numbers_and_solve_as_numpy_does(monkeypatch):
    monkeypatch.setenv("SALTUS_COMPILE", "always")
    random, x = np.random.default_rng(0), ca.SX.sym("x", 3)
    for count in (131, 144):
        native = Native([x], random_formula(random, x), in_batches=True)
        points = random.normal(size=(count, 3))
        points[0, 0] = np.nan
        plain = native.symbolic.map(count)(points.T)
        for ours, theirs in zip(native.batch(count, points), plain):
            np.testing.assert_allclose(ours, theirs.full().T, rtol=1e-11, atol=1e-13)
        assert native._lanes is not None  # noqa: SLF001
    check_linear_systems()


def check_linear_systems():
    random = np.random.default_rng(1)
    both = random.normal(size=(5, 7, 10)) * (random.random((7, 10)) < 0.7)
    both[:, 0, 0] = 0.0  # so that rows have to be exchanged
    both[4, 6] = both[4, 5] = random.normal(size=10) * (both[4, 5] * both[4, 6] != 0)
    rows, columns = np.nonzero(both.any(axis=0))
    found = LinearSystems(7, 10, rows, columns).solve(both[:, rows, columns])
    close(found[:4], np.linalg.solve(both[:4, :, :7], both[:4, :, 7:]), 1e-11)
    close(both[4, :, :7] @ found[4], both[4, :, 7:], 1e-11)
    assert np.abs(found[4]).max() < 1e3


def test_linear_systems_with_no_compiler():
    check_linear_systems()
