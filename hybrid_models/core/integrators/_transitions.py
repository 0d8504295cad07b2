"""Transition matrices of ż = M(t) z along a path, for many intervals at once.

Gauss-Legendre collocation of order 8 never evaluates M at an interval's ends, where the norm of a
zero speed has no derivative. It is A-stable, so a fast decay needs short steps only where it is
still alive: at the start of each interval. Every entry is judged against a size of its own, so
the units of the states do not matter. Where halving does not help, the rounding noise of each entry
is measured, and no more accuracy is asked than it allows. An entry that is nothing but such noise,
as where a robot's heading cancels from its joints' accelerations, causes no halving at all.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...errors import LinearizationError
from ..arrays import Array, Mask
from ..checks import check_size
from ..scales import finite_magnitudes
from ._couplings import Couplings, couplings
from ._gauss_steps import STAGES, collocate, compose
from ._readings import ENDS, HALVES, PLACES, WHOLE, MatrixFunction, at_ends, read, sampling_errors

# Noise is read in two bursts per step, since a true step of M can spoil only one of them.
_BURSTS, _BURST = np.array([0.29, 0.63]), np.arange(12)
_BURST_SPACING = 1e-9  # of the grid's span: what is rough at that scale could never be resolved
_NOISE_ORDER = 6  # of the differences that leave nothing of a smooth entry
_MOST_NOISE = 1e-6  # what noise may feed back to a state over the span, as a share of that state
_PROBED, _ALL_NOISE = 4, 10.0  # intervals; an entry within so many times its noise is no more

_COST_TOLERANCE = 1e-7
_ROUNDING = 1e-13
_STIFF = 50.0  # time constants per interval
_MOST_HALVINGS = 40
_MOST_ENTRIES = 40_000_000  # of all the steps at one depth
# Steps at crowded depths, once a fast decay is met: for a chunk, and for each of its intervals.
_MOST_STIFF_STEPS, _MORE_STIFF_STEPS = 300_000, 3000
_LAST_RESORT = 20_000  # intervals at one depth, beyond a crowd
_MOST_RESULTS = 100_000_000  # entries of all the Φ
# Intervals are judged in chunks, and their steps are taken in batches. An entry of Φ needs some
# 10 numbers in a chunk, and 130 in a batch.
_MOST_AT_ONCE, _CHUNK_ENTRIES, _BATCH_ENTRIES = 1000, 1_000_000, 100_000


def transitions(
    matrix: MatrixFunction,
    grid: Array,
    where: str,
    weight: MatrixFunction | None = None,
    tolerance: float = 1e-10,
    origin: float = 0.0,
) -> tuple[Array, Array]:
    """Φ and ∫ Φᵀ W Φ dt over each interval of ``grid``, which counts from the time ``origin``.
    Intervals that do not touch are given as rows of a start and an end.

    ``matrix`` may give only the top rows of M, the others being zero: constant inputs or
    parameters. Intervals are halved until the halves agree with the whole. That finds a step in
    M or W anywhere, but a pulse shorter than a fifth of its interval may be missed.
    """
    spans = grid if grid.ndim == 2 else np.column_stack([grid[:-1], grid[1:]])
    size = matrix(origin + spans[:1].mean(axis=1)).shape[2]
    check_size(
        len(spans) * size**2,
        _MOST_RESULTS,
        f"For {where}, the size of {len(spans):,} transition matrices of {size} by {size}",
        "Take a shorter motion or a longer dt.",
    )
    count, batch = (
        min(max(entries // (size**2 or 1), 1), _MOST_AT_ONCE)
        for entries in (_CHUNK_ENTRIES, _BATCH_ENTRIES)
    )
    phi, cost = (np.empty((len(spans), size, size)) for _ in range(2))
    for chunk in (slice(k, k + count) for k in range(0, len(spans), count)):
        starts, ends = spans[chunk].T
        halving = _Halving(matrix, weight, where, tolerance, origin, spans[chunk], batch)
        phi[chunk], cost[chunk] = halving.refined(starts, ends - starts, None, 0)
    return phi, cost


class _Attempt(NamedTuple):
    """For each interval: the results, and their errors beyond what the clock's rounding causes.
    ``weight`` bounds the integral of |W|."""

    phi: Array
    cost: Array
    phi_error: Array
    cost_error: Array
    weight: Array


class _Halving:
    """The work on one grid. It remembers the largest that each entry of M has been."""

    def __init__(
        self,
        matrix: MatrixFunction,
        weight: MatrixFunction | None,
        where: str,
        tolerance: float,
        origin: float,
        spans: Array,
        batch: int,
    ) -> None:
        self._batch = batch
        self._matrix, self._weight, self._where, self._origin = matrix, weight, where, origin
        # The halves are 2⁸ times more accurate than the whole that they are compared with.
        self._tolerance = 50 * tolerance
        self._span, self._crowd = float(np.ptp(spans)), 8 * len(spans) + 64
        self._tick = math.ulp(np.abs(origin + spans).max())
        self._stiff, self._steps_left = False, _MOST_STIFF_STEPS + _MORE_STIFF_STEPS * len(spans)
        self._magnitudes: Array | None = None
        self._couplings = Couplings(np.zeros((0, 0)), 0.0)
        self._empty: Array | None = None  # how large the entries get that are all noise

    def refined(
        self, starts: Array, widths: Array, cost_sizes: Array | None, depth: int, groups: int = 1
    ) -> tuple[Array, Array]:
        """``cost_sizes`` is the diagonal of the cost of the intervals that these are parts of.
        They are one of so many like ``groups`` at this depth."""
        excess = groups * len(starts) - self._crowd
        mesh = self._mesh(starts, widths) if depth else np.array([0.0, 1.0])
        batch = max(self._batch // (len(mesh) - 1), 1)
        attempts = [
            self._attempt(starts[k : k + batch], widths[k : k + batch], mesh, excess > 0)
            for k in range(0, len(starts), batch)
        ]
        found = attempts[0] if len(attempts) == 1 else _Attempt(*map(np.vstack, zip(*attempts)))
        sizes = np.abs(np.diagonal(found.cost, axis1=1, axis2=2))
        sizes = sizes if cost_sizes is None else np.maximum(sizes, cost_sizes)
        rough = self._rough(found, sizes, excess)
        if not depth and rough.any():
            self._empty = self._all_noise(starts[rough], widths[rough])
        if self._empty is not None and rough.any():
            blurred = self._blurred(found, widths[:, None, None] * self._empty)
            rough = self._rough(blurred, sizes, excess)
        if not depth:  # both the whole and its halves take a very fast decay for no decay at all
            rough |= self._couplings.rate * widths > _STIFF
        if not rough.any():
            return found.phi, found.cost
        entries = 4 * groups * rough.sum() * (len(mesh) - 1) * found.phi[0].size
        self._stiff |= len(mesh) > 2
        if excess > 0 and self._stiff:
            self._steps_left -= len(starts) * (len(mesh) - 1)
        if depth == _MOST_HALVINGS or entries > 2 * _MOST_ENTRIES or self._steps_left < 0:
            raise LinearizationError(
                f"The linearisation of {self._where} varies too fast near "
                f"t = {self._origin + starts[rough][0]:.6g}. If the motion slides along a very "
                "steep step there, declare that as a jump, to a mode for the motion along it."
            )
        # Many are finished in groups, each spread over all, so the first shows if there is no hope.
        count = math.ceil(rough.sum() / max(batch // 2, 16))
        for group in (np.flatnonzero(rough)[k::count] for k in range(count)):
            halves = np.column_stack([starts, starts + widths / 2])[group].ravel()
            finer = halves, np.repeat(widths[group] / 2, 2), np.repeat(sizes[group], 2, axis=0)
            parts = self.refined(*finer, depth + 1, groups * count)
            found.phi[group], found.cost[group] = compose(*parts, 2)
        return found.phi, found.cost

    def _mesh(self, starts: Array, widths: Array) -> Array:
        """The steps of each interval, as shares of it: one, or two per octave of a fast decay."""
        widest = widths.max()
        if self._couplings.rate * widest > _STIFF:
            middles = (starts + widths / 2)[:: len(starts) // 16 + 1]
            top = np.nan_to_num(self._matrix(self._origin + middles))
            if -np.linalg.eigvals(top[:, :, : top.shape[1]]).real.min() * widest > _STIFF:
                octaves = math.ceil(math.log2(self._couplings.rate * widest))
                return np.r_[0.0, 2 ** (np.arange(-2 * octaves, 1) / 2)]
        return np.array([0.0, 1.0])

    def _attempt(self, starts: Array, widths: Array, mesh: Array, crowded: bool) -> _Attempt:
        count, per_interval = len(starts), len(mesh) - 1
        starts = (starts[:, None] + widths[:, None] * mesh[:-1]).ravel()
        widths = (widths[:, None] * np.diff(mesh)).ravel()
        inset = np.minimum(4 * self._tick, widths / 2)[:, None]  # or rounding could cross an end
        offsets = np.clip(widths[:, None] * PLACES, inset, widths[:, None] - inset)
        times = self._origin + (starts[:, None] + offsets)
        M = self._read_matrix(times)
        W = None if self._weight is None else read(self._weight, times)

        def over(places: slice, parts: int) -> tuple[Array, Array]:
            shape = (parts * len(widths), STAGES, -1, M.shape[3])
            weights = None if W is None else W[:, places].reshape(shape)
            steps = np.repeat(widths / parts, parts)
            each = collocate(M[:, places].reshape(shape), weights, steps, self._couplings)
            return compose(*each, parts * per_interval)

        def summed(steps: Array) -> Array:
            return steps.reshape(count, per_interval, *steps.shape[1:]).sum(axis=1)

        def errors(fine: Array, coarse: Array, values: Array) -> Array:
            # Times a fast rate, the stairs of a rounded state would pass for steps that matter.
            noise = _MOST_NOISE * (crowded and per_interval > 1)
            unseen, jitter = map(summed, sampling_errors(values, widths, self._tick, noise))
            error, rows = np.abs(fine - coarse), values.shape[2]
            error[:, :rows] = np.maximum(error[:, :rows], unseen)
            blur = np.zeros_like(error)
            blur[:, :rows] = jitter
            return error - (blur if values is W else reach @ blur @ reach)

        reach = self._couplings.reach
        (whole_phi, whole_cost), (phi, cost) = over(WHOLE, 1), over(HALVES, 2)
        cost_error = cost if W is None else errors(cost, whole_cost, W)
        lengths = widths[:, None, None]
        weight = cost if W is None else summed(lengths * np.abs(W).max(axis=1))
        found = _Attempt(phi, cost, errors(phi, whole_phi, M), cost_error, weight)
        if crowded:
            return self._blurred(found, summed(lengths * self._noise(starts, widths)))
        return found

    def _blurred(self, found: _Attempt, noise: Array) -> _Attempt:
        """Without the errors that ``noise`` explains: its integral over each interval, by entry."""
        sizes = np.maximum(self._couplings.reach, np.abs(found.phi))
        blur = sizes[:, :, : noise.shape[1]] @ noise @ sizes
        spread = sizes.transpose(0, 2, 1) @ found.weight @ blur
        cost_error = found.cost_error - spread - spread.transpose(0, 2, 1)
        return found._replace(phi_error=found.phi_error - blur, cost_error=cost_error)

    def _all_noise(self, starts: Array, widths: Array) -> Array | None:
        """The magnitudes of those entries of M that never rise above their noise, if any."""
        some = np.unique(np.linspace(0, len(starts) - 1, _PROBED).astype(np.intp))
        noise = self._noise(starts[some], widths[some]).max(axis=0)
        assert self._magnitudes is not None
        magnitudes = self._magnitudes[: len(noise)]
        empty = np.where(magnitudes <= _ALL_NOISE * noise, 2 * magnitudes, 0.0)
        return empty if empty.any() else None

    def _noise(self, starts: Array, widths: Array) -> Array:
        """For each step, a bound on how far rounding scatters each entry of M."""
        spacing = np.minimum(max(_BURST_SPACING * self._span, self._tick), widths / 64)
        offsets = (widths[:, None] * _BURSTS)[:, :, None] + spacing[:, None, None] * _BURST
        M = read(self._matrix, self._origin + (starts[:, None, None] + offsets))
        noise = finite_magnitudes(np.diff(M, _NOISE_ORDER, axis=2)).max(axis=2).min(axis=1)
        feedback = noise * self._span * self._couplings.reach.T[: noise.shape[1]]
        return noise / np.maximum(feedback / _MOST_NOISE, 1.0)

    def _read_matrix(self, times: Array) -> Array:
        M = read(self._matrix, times)
        if not np.isfinite(M).all():
            if (bad := ~np.isfinite(M[:, :-2]).all(axis=(2, 3))).any():
                raise LinearizationError(
                    f"The Jacobian of the flow of {self._where} is not finite at "
                    f"t = {times[:, :-2][bad][0]:.6g}. "
                    "Smooth the expression there: sqrt(x**2 + 1e-12), not sqrt(x**2)."
                )
            M = M.copy()
            M[:, ENDS] = np.where(np.isfinite(M[:, ENDS]), M[:, ENDS], at_ends(M))
        largest = np.abs(M).max(axis=0)
        inside, seen = largest[:-2].max(axis=0), np.zeros((M.shape[3], M.shape[3]))
        # The ends may be next to a pole, so they count only for entries that are zero elsewhere.
        seen[: len(inside)] = np.where(inside > 0, inside, largest[ENDS].max(axis=0))
        if self._magnitudes is None or (seen > 2 * self._magnitudes).any():
            known = 0.0 if self._magnitudes is None else self._magnitudes
            self._magnitudes = np.maximum(seen, known)
            self._couplings = couplings(self._magnitudes, self._span)
        return M

    def _rough(self, found: _Attempt, cost_sizes: Array, excess: int) -> Mask:
        """``excess`` is how many more intervals than a crowd there are at this depth."""
        reach, roots = self._couplings.reach, np.sqrt(cost_sizes)
        phi_limit = self._tolerance * np.maximum(reach, np.abs(found.phi) @ reach)
        cost_limit = _COST_TOLERANCE * roots[:, :, None] * roots[:, None]
        if excess > 0:
            # An entry that is nothing but rounding never settles, however short the steps.
            units = reach.sum(axis=1)
            largest = (cost_sizes * units**2).max(axis=1)[:, None, None]
            phi_limit += _ROUNDING * self._couplings.ratios
            cost_limit += _ROUNDING * largest / np.outer(units, units)
        if excess > _LAST_RESORT:
            # Rounding in coarse stairs looks smooth to a burst. Rather than refuse, settle for
            # accuracy next to the largest entry, in the units that were given.
            phi_limit += self._tolerance * np.abs(found.phi).max(axis=(1, 2), keepdims=True)
            cost_limit += _COST_TOLERANCE * cost_sizes.max(axis=1)[:, None, None]
        beyond = (found.phi_error > phi_limit + 1e-300) | (found.cost_error > cost_limit + 1e-300)
        return np.asarray(beyond.any(axis=(1, 2)))
