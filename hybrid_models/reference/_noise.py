"""How noisy a flow's Jacobian is, as where it holds differences of a function in float32."""

from __future__ import annotations

import warnings

import numpy as np

from ..core.arrays import Array
from ..core.polynomials import FIT_NODES, PolynomialPath, fit
from ..core.scales import first_positive
from ..errors import HybridWarning
from ..system import ModeModel

_PLACES = (np.arange(1, 17) * 0.618034 % 1)[:, None]  # of the path
_WINDOW = 1e-4  # likewise: over so little, a polynomial fits all but noise
_HARMLESS, _HARMFUL = 1e-7, 1e-3  # of an entry


def noise_along(model: ModeModel, p: Array, path: PolynomialPath, scales: Array) -> float:
    """As a share of its entries, along a ``path`` of (x, u), whose sizes are ``scales``."""
    nx, duration = model.mode.nx, path.end - path.start
    times = (path.start + duration * (_PLACES + _WINDOW * FIT_NODES)).ravel()
    x, u = np.hsplit(path.sample(times), [nx])
    noise = 0.0
    for kernel, sizes in (
        (model.jacobians, scales),
        (model.parameter_jacobians, np.r_[scales[:nx], first_positive(np.abs(p))]),
    )[: 1 + bool(len(p))]:
        entries = kernel.batch(len(times), times[:, None], x, u, p)[0].reshape(len(times), -1)
        entries = np.where(np.isfinite(entries), entries, 0.0)
        least = (scales[:nx, None] / sizes).ravel() / duration
        shares = entries / np.maximum(np.abs(entries).max(axis=0), least)
        misfits = fit(shares.reshape(len(_PLACES), len(FIT_NODES), -1))[1].max(axis=1)
        noise = max(noise, float(np.quantile(misfits, 0.75)))  # a few may meet a true step
    if noise > _HARMFUL:
        warnings.warn(
            f"In mode {model.mode.name!r} the flow's derivatives scatter by {noise:.0e} of their "
            "size, and the results are no better. Give the functions that it calls derivatives of "
            "their own, or more exact values.",
            HybridWarning,
            stacklevel=2,
        )
    return 0.0 if noise < _HARMLESS else noise
