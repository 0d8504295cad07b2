"""Which rows are redundant in a mode, from sample poses in which its contacts are closed."""

from __future__ import annotations

from functools import cache

import numpy as np

from ....core.arrays import Array, Mask
from ....core.opaque import calls_stand_ins
from ...dynamics import Span, sample_values, span_of
from ._equations import Equations
from ._layout import Part

_MOST_STEPS = 30
_CLOSED = 1e-13  # a gap, over the size of its terms
_VARIED = 0.1  # of the parameters, so that what holds for special values alone does not count


class Ranks:
    def __init__(self, equations: Equations) -> None:
        self._equations = equations
        self._span, self._poses = cache(self._find_span), cache(self._find_poses)

    def span(self, part: Part, rows: list[int]) -> Span:
        return self._span(tuple(i for i, _ in part), tuple(rows))

    def span_of_slips(self, part: Part) -> Span:
        """Of the stuck rows, over the motions that keep the gaps closed."""
        rows = self._equations.layout.held_rows(part)
        jacobians, inertias = self._poses(tuple(i for i, _ in part))
        weights = np.abs(inertias[:, None]) ** -0.5
        normals, slips = np.split(np.nan_to_num(jacobians[:, rows] * weights), [len(part)], axis=1)
        left = slips - slips @ np.linalg.pinv(normals, 1e-10) @ normals
        left *= np.abs(left) > 1e-10 * np.abs(slips).max(axis=2, keepdims=True)
        return span_of(left / weights, inertias)

    def _find_span(self, contacts: tuple[int, ...], rows: tuple[int, ...]) -> Span:
        lone_gap = list(rows) == [self._equations.layout.places[i].normal for i in contacts[:1]]
        if lone_gap or calls_stand_ins(self._equations.geometry.symbolic):
            return Span(list(range(len(rows))), None)
        jacobians, inertias = self._poses(contacts)
        return span_of(jacobians[:, list(rows)], inertias)

    def _find_poses(self, contacts: tuple[int, ...]) -> tuple[Array, Array]:
        """J and the diagonal of M in each."""
        given = np.array(list(self._equations.declared.parameters.values()))
        values = sample_values(1 + self._equations.x.numel() + len(given))
        t, x, shifts = np.hsplit(values, [1, values.shape[1] - len(given)])
        varied = np.where(given != 0, given * (1 + _VARIED * np.sin(7 * shifts)), _VARIED * shifts)
        for p in (varied, given):
            jacobians, inertias, closed = self._closing(contacts, t, x.copy(), p)
            if closed.any():
                return jacobians[closed], inertias[closed]
        return jacobians, inertias

    def _closing(
        self, contacts: tuple[int, ...], t: Array, x: Array, p: Array
    ) -> tuple[Array, Array, Mask]:
        """Gauss-Newton steps from each sample; and whether they have closed the gaps."""
        equations = self._equations
        normals, n = [equations.layout.places[i].normal for i in contacts], equations.q.numel()
        with np.errstate(all="ignore"):
            for _ in range(_MOST_STEPS):
                gaps, jacobians, inertias = equations.geometry.batch(len(x), t, x, p)
                gaps, jacobians = gaps[:, contacts, None], jacobians.reshape(len(x), -1, n)
                slopes, weights = jacobians[:, normals], np.abs(inertias[:, None]) ** -0.5
                terms = np.abs(slopes) @ (np.abs(x[:, :n]) + np.abs(t))[:, :, None]
                closed = (np.abs(gaps) <= _CLOSED * terms).all(axis=(1, 2))
                usable = np.isfinite(slopes * weights + gaps).all(axis=(1, 2))
                if closed[usable].all():
                    break
                inverses = np.linalg.pinv((slopes * weights)[usable], 1e-10)
                x[usable, :n] -= (inverses @ gaps[usable])[:, :, 0] * weights[usable, 0]
        return jacobians, inertias, closed & usable
