"""For tests that compile."""

import io
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import hybrid_models as hm

needs_cc = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")


class Terminal(io.StringIO):
    def isatty(self):
        return True


def start_python(program, folder, **settings):
    """Another process with this Saltus, in which a warning is an error."""
    environment = os.environ | {"PYTHONPATH": str(Path(hm.__file__).parents[1]), **settings}
    command = [sys.executable, "-W", "error", "-c", program]
    return subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True)
