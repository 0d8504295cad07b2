"""Constraints on a motion that rings faster than a tracker reads them."""

from __future__ import annotations

import numpy as np

from hybrid_models.core.arrays import Array
from ocp import Gains

from ..tracker import POINTS, SHARES, ModeConstraints, Track
from ._arc_model import ArcModel

_FINER = 16
_MISSED = 0.02  # of a step's whole effect


def ringing(gains: Gains, index: int, model: ArcModel, kept: ModeConstraints) -> list[str]:
    """The constraints of an arc whose answer to a step of an input turns back within a sample, in a
    way that the points of a hold do not show."""
    track, nx = Track(gains, index, 0.0), model.nx
    t = np.full((1, POINTS), (track.start + track.end) / 2)
    signals = track.sample(t)
    slopes = kept.gradients(kept.points(t, signals[..., :nx], signals[..., nx:]))[
        0, 0, :, 1 : 1 + nx
    ]
    cell = model.cells_at(t[:, 0], np.zeros(1))[0]
    step = model.quarter_maps(cell, np.array([model.dt / _FINER]))[0]
    states: list[Array] = [np.eye(model.size)[:, nx:-2]]
    for _ in range(_FINER * (POINTS - 1)):
        states.append(step @ states[-1])
    answers = np.nan_to_num(slopes @ np.array(states)[:, :nx])
    fine = np.vander(np.linspace(0, 1, len(answers)), POINTS)
    seen = np.tensordot(fine @ np.linalg.inv(np.vander(SHARES)), answers[::_FINER], 1)
    least = _MISSED * np.ptp(answers, axis=0)
    turns_back = np.abs(np.diff(answers, axis=0)).sum(axis=0) - np.abs(answers[-1]) > least
    missed = turns_back & (np.abs(seen - answers).max(axis=0) > least)
    return [kept.texts[row] for row in np.flatnonzero(missed.any(axis=1) & ~kept.shoots)]
