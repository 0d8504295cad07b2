"""Building and running C under strict warnings and the sanitisers."""

import shutil
import subprocess

import pytest

needs_cc = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
FLAGS = "-std=c99 -pedantic -O1 -Wall -Wextra -Werror"
FLAGS += " -fsanitize=address,undefined -fno-sanitize-recover=all"


def build(program, *arguments):
    subprocess.run(["cc", *FLAGS.split(), *arguments, "-lm", "-o", program], check=True)
    return program


def numbers_from(program, given):
    """What the program prints for the ``given`` bytes, line by line."""
    done = subprocess.run(
        program, input=given, capture_output=True, env={"ASAN_OPTIONS": "detect_leaks=0"}
    )
    assert (done.returncode, done.stderr.decode()) == (0, "")
    return [[float(word) for word in line.split()] for line in done.stdout.splitlines()]
