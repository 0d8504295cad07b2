"""What the switches inside a flow do to the covariance."""

from __future__ import annotations

import warnings

import numpy as np

from hybrid_models import HybridWarning
from hybrid_models.core.arrays import Array
from hybrid_models.core.polynomials import PolynomialPath, constant_piece
from hybrid_models.core.scales import finite_magnitudes, first_positive
from hybrid_models.switching import Side, Switching, may_switch, survey
from hybrid_models.system import ModeModel

from ._covariance import deviations

_ERROR = 1e-7  # of a state's size: a hundred times the tolerance of the mean


def switching_on(
    model: ModeModel, p: Array, path: PolynomialPath, origin: float, P: Array
) -> Switching:
    """Along the mean's ``path``, which is timed from ``origin``."""
    if not may_switch(model, path):
        return Switching([], [])
    nodes, nx = path.nodes(), model.mode.nx
    sizes = np.abs(nodes).max(axis=0)
    sizes[:nx] += deviations(P)
    sizes = first_positive(sizes)
    rates = finite_magnitudes(model.ode.flow(origin, nodes[0, :nx], nodes[0, nx:], p)[0])
    duration = max(path.end, 1 / float(first_positive((rates / sizes[:nx]).max())))
    found = survey(model, p, path, np.r_[duration, sizes], _ERROR * sizes, origin=origin)
    for fault in [fault for fault in found.faults if fault.of_motion][:1]:
        warnings.warn(  # without the time, so that a filter at rest does not repeat it
            f"In mode {fault.mode!r} the estimate {fault.trouble.value.format(fault.name)}, which "
            "its covariance leaves out. Declare the switch as a jump.",
            HybridWarning,
            stacklevel=2,
        )
    return found


def side_at(
    model: ModeModel, p: Array, t: float, signals: Array, P: Array, arriving: bool
) -> Side | None:
    """If the ``signals`` (x, u) are on a switch: the side that the mean comes from or goes to."""
    instant = PolynomialPath([0.0, 0.0], [constant_piece(signals)])
    for crossing in switching_on(model, p, instant, t, P).crossings:
        return crossing.passages[0].before if arriving else crossing.passages[-1].after
    return None
