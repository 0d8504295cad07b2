"""The continuous-time Riccati equation along one arc.

    −dP/dt = AᵀP + PA − P B R⁻¹ BᵀP + Q,    K = R⁻¹ BᵀP

It is solved through the linear Hamiltonian system, which stays well posed however stiff the
weights make the equation itself.
"""

from __future__ import annotations

import numpy as np

from hybrid_models.core.arrays import Array, Mask
from hybrid_models.core.integrators import transitions
from hybrid_models.core.polynomials import FIT_NODES, PolynomialPath, constant_piece, fit
from hybrid_models.core.scales import typical
from hybrid_models.reference import ExtendedArc

from ..errors import RiccatiError
from ..gains import Schedule
from ..stages import kicks_on, read_in_pieces, smooth_grid
from ..varying import tick_of
from ..weights import ArcWeights, weight_sizes
from ._maps import RiccatiMap, event_map, hamiltonian_maps, solve_definite

_FIT_TOLERANCE = 1e-8
_MOST_PIECES = 200_000
_MOST_ENTRIES = 5_000_000  # of P in all pieces; the design holds some 40 numbers for each
_LONGEST_PIECE = 0.5  # in time constants, so that no growing solution swamps a decaying one
_CANCELLED = 1e-3  # a gain is judged against at least this share of the terms that it sums
_CHUNK, _CHUNK_ENTRIES = 250, 50_000  # pieces that are fitted at once, and the entries of their P


class ContinuousArc:
    """``jump`` is [S S_u] of the event that ends the arc, or None.

    Times count from the arc's start, and pieces end at times that the clock can hold.
    """

    def __init__(self, arc: ExtendedArc, weights: ArcWeights, jump: Array | None) -> None:
        self._arc, self._weights, self._start = arc, weights, arc.nominal_path.start
        self._saltation = None if jump is None else jump[:, : arc.mode.nx]
        self._nx, self._where = arc.mode.nx, f"mode {arc.mode.name!r}"
        self._most_pieces = min(_MOST_PIECES, _MOST_ENTRIES // self._nx**2)
        self._duration = arc.nominal_path.end - self._start
        if self._duration > 0:
            self._grid = self._first_grid()
            self._kicks = [(k, S[:, : self._nx]) for k, _, S in kicks_on(arc, self._grid)]
            self._steps = self._maps_over(self._grid)

    def maps(self) -> list[RiccatiMap]:
        flow = [self._steps.whole()] if self._duration > 0 else []
        return flow + ([] if self._saltation is None else [event_map(self._saltation)])

    def before(self, P: Array) -> Array:
        """The cost-to-go at the start, given that after the jump."""
        P = self._before_jump(P)
        return self._costs_backwards(P)[-1] if self._duration > 0 else P

    def schedule(self, P: Array) -> Schedule:
        """Backwards from the cost-to-go ``P`` after the jump."""
        nx, P = self._nx, self._before_jump(P)
        path = self._solve(P)
        costs, gains = np.hsplit(path.nodes(), [nx * nx])
        costs[-1] = P.ravel()
        gains = gains.reshape(len(gains), gains.shape[1] // nx, nx)
        return Schedule(path.times, gains[:-1], costs.reshape(-1, nx, nx), path=path)

    def _before_jump(self, P: Array) -> Array:
        return P if self._saltation is None else self._saltation.T @ P @ self._saltation

    def _costs_backwards(self, P: Array) -> list[Array]:
        """At each time of the grid, from the last, where it is ``P``."""
        costs = [P]
        for k in reversed(range(len(self._grid) - 1)):
            costs.append(self._steps.part(k).before(costs[-1]))
        return costs

    def _first_grid(self) -> Array:
        fastest = self._rates(np.linspace(0, self._duration, 41)[1::2]).max()
        count = self._checked(fastest * self._duration / _LONGEST_PIECE + 2, fastest)
        grid = smooth_grid(self._arc, np.linspace(0, self._duration, count), self._weights.breaks)
        if self._weights.varies:  # a pulse may be much faster than all the rest
            rates = self._rates((grid[:-1] + grid[1:]) / 2)
            places = np.r_[
                0, np.cumsum(np.ceil(rates * np.diff(grid) / (2 * _LONGEST_PIECE)).clip(1))
            ]
            grid = np.interp(np.arange(self._checked(places[-1], rates.max()) + 1), places, grid)
        return np.unique(self._on_the_clock(grid))

    def _rates(self, times: Array) -> Array:
        hamiltonian = np.nan_to_num(self._hamiltonian(self._start + times))
        return np.abs(np.linalg.eigvals(hamiltonian)).max(axis=1)

    def _checked(self, pieces: float, fastest: float) -> int:
        if pieces > self._most_pieces or fastest * tick_of(self._arc) > _LONGEST_PIECE / 8:
            raise RiccatiError(
                f"The flow or the weights ask for a loop as fast as {fastest:.3g}/s in "
                f"{self._where}, too stiff for the continuous design of {self._nx} states over "
                f"{self._duration:.3g} s. Give dt, or if the weights are the cause, raise R."
            )
        return int(pieces)

    def _on_the_clock(self, times: Array) -> Array:
        return (self._start + times) - self._start

    def _pull(self, times: Array) -> Array:
        """R⁻¹ Bᵀ."""
        B = self._arc.jacobians(times)[:, :, self._nx :]
        return solve_definite(self._weights.R(times), B.transpose(0, 2, 1))

    def _transitions(self, grid: Array) -> Array:
        tolerance = self._arc.tolerance
        return transitions(self._hamiltonian, grid, self._where, None, tolerance, self._start)[0]

    def _hamiltonian(self, times: Array) -> Array:
        """[[A, −B R⁻¹Bᵀ], [−Q, −Aᵀ]], which moves the state and its costate."""
        A, B = np.split(self._arc.jacobians(times), [self._nx], axis=2)
        pull = solve_definite(self._weights.R(times), B.transpose(0, 2, 1))
        return np.block([[A, -B @ pull], [-self._weights.Q(times), -A.transpose(0, 2, 1)]])

    def _maps_over(self, grid: Array) -> RiccatiMap:
        """Each with any switch at its end."""
        phi = self._transitions(grid)
        maps = hamiltonian_maps(phi)
        for k, S in self._kicks:
            maps.A[k], maps.G[k], maps.H[k] = maps.part(k).then(event_map(S))
        return maps

    def _solve(self, P: Array) -> PolynomialPath:
        """P and K, flattened side by side, given P at the arc's end."""
        start, end = self._start, self._arc.nominal_path.end
        if not self._duration > 0:
            gain = self._pull(np.array([start]))[0] @ P
            return PolynomialPath([start, end], [constant_piece(np.r_[P.ravel(), gain.ravel()])])
        costs = self._costs_backwards(P)
        usual = typical(weight_sizes(np.array(costs)))
        shortest = max(1e-9 * self._duration, 16 * tick_of(self._arc))
        lefts, rights, ends = self._grid[:-1], self._grid[1:], np.array(costs[-2::-1])
        for k, S in reversed(self._kicks):
            ends[k] = S.T @ ends[k] @ S
        starts, pieces = [], []
        count = min(_CHUNK, _CHUNK_ENTRIES // self._nx**2 + 1)
        while len(lefts):
            # An entry that is nothing but rounding never fits, however short the pieces.
            crowded = len(lefts) > 4 * len(self._grid) + 64
            chunks = (slice(k, k + count) for k in range(0, len(lefts), count))
            tried = [self._pieces(lefts[k], rights[k], ends[k], usual, crowded) for k in chunks]
            fitted, rough = map(np.concatenate, zip(*tried))
            rough &= rights - lefts > shortest
            starts.append(lefts[~rough])
            pieces.append(fitted[~rough])
            lefts, rights, ends = self._halves(lefts[rough], rights[rough], ends[rough])
            if len(lefts) > self._most_pieces:
                raise RiccatiError(f"The gain varies too fast in {self._where}. Give dt.")
        order = np.argsort(times := np.concatenate(starts))
        return PolynomialPath(np.r_[start + times[order], end], np.concatenate(pieces)[order])

    def _halves(self, lefts: Array, rights: Array, ends: Array) -> tuple[Array, Array, Array]:
        """Both halves of these pieces, and P at their right ends."""
        if not len(lefts):
            return lefts, rights, ends
        middles = self._on_the_clock((lefts + rights) / 2)
        later = self._maps_within(np.column_stack([middles, rights])).part((slice(None), 0))
        costs = np.stack([later.before(ends), ends], axis=1).reshape(-1, *ends.shape[1:])
        return np.c_[lefts, middles].ravel(), np.c_[middles, rights].ravel(), costs

    def _maps_within(self, nodes: Array) -> RiccatiMap:
        """From each node to the next, in each row of ``nodes``."""
        spans = np.column_stack([nodes[:, :-1].ravel(), nodes[:, 1:].ravel()])
        phi = self._transitions(spans)
        shape = (len(nodes), -1, self._nx, self._nx)
        return RiccatiMap(*(matrix.reshape(shape) for matrix in hamiltonian_maps(phi)))

    def _pieces(
        self, lefts: Array, rights: Array, ends: Array, usual: Array, crowded: bool
    ) -> tuple[Array, Mask]:
        """The polynomials of these pieces, given P at their ``ends``; and which of them fit badly.

        ``usual`` has the size of each entry of P along the arc.
        """
        count, widths = len(lefts), rights - lefts
        steps = self._maps_within(lefts[:, None] + widths[:, None] * FIT_NODES)
        backwards = [ends]
        for k in reversed(range(len(FIT_NODES) - 1)):
            backwards.append(steps.part((slice(None), k)).before(backwards[-1]))
        costs = np.stack(backwards[::-1], axis=1)
        pull = read_in_pieces(self._pull, self._arc, lefts, rights)
        gains = pull @ costs
        cost_sizes = np.maximum(weight_sizes(costs).max(axis=1), usual)
        terms = np.abs(pull).max(axis=1) @ cost_sizes
        sizes = [cost_sizes, np.maximum(np.abs(gains).max(axis=1), _CANCELLED * terms)]
        if crowded:
            sizes = [np.zeros_like(s) + s.max(axis=(1, 2), keepdims=True, initial=0) for s in sizes]
        values = np.concatenate([m.reshape(count, len(FIT_NODES), -1) for m in (costs, gains)], 2)
        limits = _FIT_TOLERANCE * np.hstack([size.reshape(count, -1) for size in sizes])
        # Rounded times make a slope look rough.
        limits += 8 * tick_of(self._arc) / widths[:, None] * np.ptp(values, axis=1)
        pieces, misfit = fit(values)
        return pieces, (misfit > limits).any(axis=1)
