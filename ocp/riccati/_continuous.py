"""The continuous-time Riccati equation along one arc.

    −dP/dt = AᵀP + PA − P B R⁻¹ BᵀP + Q,    K = R⁻¹ BᵀP

It is solved through the linear Hamiltonian system, which stays well posed however stiff the
weights make the equation itself.
"""

from __future__ import annotations

from typing import cast

import numpy as np

from hybrid_models.core.arrays import Array
from hybrid_models.core.integrators import transitions
from hybrid_models.core.polynomials import FIT_NODES, PolynomialPath, constant_piece, fit
from hybrid_models.reference import ExtendedArc

from ..errors import RiccatiError
from ..gains import Schedule
from ..stages import smooth_grid
from ..weights import Weight
from ._maps import RiccatiMap, event_map, hamiltonian_map, symmetric

_FIT_TOLERANCE = 1e-8
_MOST_PIECES = 200_000


class ContinuousArc:
    """``jump`` is [S S_u] of the event that ends the arc, or None."""

    def __init__(self, arc: ExtendedArc, Q: Weight, R: Weight, jump: Array | None) -> None:
        self._arc, self._Q, self._R, duration = arc, Q, R, arc.nominal.duration
        self._saltation = None if jump is None else jump[:, : arc.mode.nx]
        self._nx, self._where = arc.mode.nx, f"mode {arc.mode.name!r}"
        start, end = arc.nominal_path.start, arc.nominal_path.end
        self._grid = np.array([start, end])
        self._maps: list[RiccatiMap] = []
        if duration > 0:
            # No piece may be long enough for a growing solution to swamp a decaying one.
            times = np.linspace(start, end, 41)[1::2]
            fastest = np.abs(np.linalg.eigvals(self._hamiltonian(times))).max()
            count = int(fastest * duration / 0.5) + 2
            if count > _MOST_PIECES:
                raise RiccatiError(
                    f"The weights ask for a loop as fast as {fastest:.3g}/s in {self._where}, too "
                    "stiff for the continuous design. Raise R, or give dt."
                )
            self._grid = smooth_grid(arc, np.linspace(start, end, count))
            self._maps = [hamiltonian_map(phi) for phi in self._transitions(self._grid)]

    def maps(self) -> list[RiccatiMap]:
        return self._maps + ([] if self._saltation is None else [event_map(self._saltation)])

    def schedule(self, P: Array) -> Schedule:
        """Backwards from the cost-to-go ``P`` after the jump."""
        nx, S = self._nx, self._saltation
        path = self._solve(P if S is None else S.T @ P @ S)
        costs, gains = np.hsplit(path.nodes(), [nx * nx])
        gains = gains.reshape(len(gains), gains.shape[1] // nx, nx)
        return Schedule(path.times, gains[:-1], costs.reshape(-1, nx, nx), path=path)

    def _parts(self, times: Array) -> tuple[Array, Array, Array]:
        """A, B and R⁻¹ Bᵀ."""
        A, B = np.split(self._arc.jacobians(times), [self._nx], axis=2)
        return A, B, cast(Array, np.linalg.solve(self._R(times), B.transpose(0, 2, 1)))

    def _hamiltonian(self, times: Array) -> Array:
        """[[A, −B R⁻¹Bᵀ], [−Q, −Aᵀ]], which moves the state and its costate."""
        A, B, pull = self._parts(times)
        return np.block([[A, -B @ pull], [-self._Q(times), -A.transpose(0, 2, 1)]])

    def _transitions(self, grid: Array) -> Array:
        return transitions(self._hamiltonian, grid, self._where)[0]

    def _solve(self, P: Array) -> PolynomialPath:
        """P and K, flattened side by side, given P at the arc's end."""
        if not self._maps:
            gain = self._parts(self._grid[:1])[2][0] @ P
            return PolynomialPath(self._grid, [constant_piece(np.r_[P.ravel(), gain.ravel()])])
        ends = [P]
        for step in self._maps[:0:-1]:
            ends.append(step.before(ends[-1]))
        pieces = []
        pending = list(zip(self._grid[:-1], self._grid[1:], ends[::-1]))
        while pending:
            start, end, P = pending.pop()
            piece, rough, middle = self._piece(start, end, P)
            if rough and end - start > 1e-9 * (self._grid[-1] - self._grid[0]):
                pending += [(start, (start + end) / 2, middle), ((start + end) / 2, end, P)]
            else:
                pieces.append((start, piece))
        return PolynomialPath(
            [*(t for t, _ in pieces[::-1]), self._grid[-1]], [c for _, c in pieces[::-1]]
        )

    def _piece(self, start: float, end: float, P: Array) -> tuple[Array, bool, Array]:
        """The polynomial from ``start`` to ``end``, whether it fits badly, and P in its middle."""
        times = start + (end - start) * FIT_NODES
        values = [P]
        for phi in self._transitions(times)[::-1]:
            values.append(hamiltonian_map(phi).before(values[-1]))
        costs = symmetric(np.array(values[::-1]))
        # B may step at the piece's ends with the input, so it is read just inside them.
        inset = min(1e-11 * (1 + abs(end)), (end - start) / 100)
        gains = self._parts(np.clip(times, start + inset, end - inset))[2] @ costs
        piece, misfit = fit(
            np.hstack([costs.reshape(len(times), -1), gains.reshape(len(times), -1)])
        )
        sizes = np.repeat(
            [np.abs(costs).max(), np.abs(gains).max(initial=0)], [P.size, gains[0].size]
        )
        return piece, bool((misfit > _FIT_TOLERANCE * sizes + 1e-14).any()), costs[len(times) // 2]
