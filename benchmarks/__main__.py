"""Rerun the benchmarks, each beside its peer in an environment of its own."""

import argparse
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).parents[1]
# The acados wheel replaces CasADi with a build that lacks IPOPT, so CasADi is put back after it.
PEERS = {
    "drake": [["drake"]],
    "rockit": [["rockit-meco"]],
    "crocoddyl": [["crocoddyl==3.2.1", "pin==4.0.0"]],  # pin 4.1.0 crashes with it
    "yapss": [["yapss"]],
    "do-mpc": [["do-mpc"]],
    "acados": [
        ["comma-deps-acados", "cython", "setuptools"],
        ["--force-reinstall", "--no-deps", "casadi"],
    ],
    "saltus": [],
}
BENCHMARKS = {
    "simulation": ("drake", "never"),
    "simulation-compiled": ("drake", "auto"),
    "long_runs": ("saltus", "always"),
    "contacts": ("saltus", "never"),
    "planning": ("rockit", "never"),
    "jump": ("crocoddyl", "always"),
    "published": ("yapss", "never"),
    "mpc_acados": ("acados", "never"),
    "mpc_do_mpc": ("do-mpc", "never"),
    "mpc_constrained": ("saltus", "always"),
    "nmpc": ("saltus", "always"),
    "scaling": ("saltus", "never"),
    "c_export": ("saltus", "never"),
    "robustness": ("saltus", "always"),
}


def interpreter(folder: Path, peer: str) -> Path:
    python, ready = folder / peer / "bin" / "python", folder / peer / "ready"
    if not ready.exists():
        venv.create(folder / peer, with_pip=True)
        for packages in ([str(ROOT)], *PEERS[peer]):
            subprocess.run([python, "-m", "pip", "install", "--quiet", *packages], check=True)
        ready.touch()
    return python


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"of {', '.join(BENCHMARKS)}; by default all")
    parser.add_argument("--environments", type=Path, default=ROOT / ".benchmark-environments")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(BENCHMARKS):
        parser.error(f"there is no benchmark {min(unknown)}")
    failures = 0
    for name in arguments.names or BENCHMARKS:
        peer, policy = BENCHMARKS[name]
        python = interpreter(arguments.environments.resolve(), peer)
        print(f"\n== {name}", flush=True)
        command = [str(python), "-m", f"benchmarks.{name.partition('-')[0]}"]
        failures += bool(
            subprocess.run(
                command, cwd=ROOT, env=os.environ | {"SALTUS_COMPILE": policy}
            ).returncode
        )
    return failures


if __name__ == "__main__":
    sys.exit(main())
