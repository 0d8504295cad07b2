"""One script per figure in docs/figures.md. ``python -m benchmarks`` runs them all."""

import os

# Before NumPy loads: every contestant gets one thread, and no compiler unless it asks for one.
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ.setdefault("SALTUS_COMPILE", "never")
