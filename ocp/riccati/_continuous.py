"""The continuous-time Riccati equation along one arc.

    −dP/dt = AᵀP + PA − P B R⁻¹ BᵀP + Q,    K = R⁻¹ BᵀP

It is solved through the linear Hamiltonian system, which stays well posed however stiff the
weights make the equation itself.
"""

from __future__ import annotations

import numpy as np

from hybrid_models import Linearization
from hybrid_models.core.checks import Array
from hybrid_models.core.integrators import transitions
from hybrid_models.core.polynomials import FIT_NODES, Path, constant_piece, fit

from ..errors import RiccatiError
from ..stages import smooth_grid
from ..weights import Weight
from ._infinite_horizon import Stretch, hamiltonian_stretch, symmetric

_FIT_TOLERANCE = 1e-8
_MOST_PIECES = 200_000


class ContinuousArc:
    def __init__(self, linearization: Linearization, base: int, Q: Weight, R: Weight) -> None:
        self._linearization, self._base, self._Q, self._R = linearization, base, Q, R
        arc = linearization.reference._arcs[base]
        self.nx, self._where = arc.mode.nx, f"mode {arc.mode.name!r}"
        start, end = arc._path.start, arc._path.end
        self.grid = np.array([start, end])
        self.stretches: list[Stretch] = []
        if arc.duration > 0:
            # No piece may be long enough for a growing solution to swamp a decaying one.
            times = np.linspace(start, end, 41)[1::2]
            fastest = np.abs(np.linalg.eigvals(self._hamiltonian(times))).max()
            count = int(fastest * arc.duration / 0.5) + 2
            if count > _MOST_PIECES:
                raise RiccatiError(
                    f"The weights ask for a loop as fast as {fastest:.3g}/s in {self._where}, too "
                    "stiff for the continuous design. Raise R, or give dt."
                )
            self.grid = smooth_grid(linearization, base, np.linspace(start, end, count))
            self.stretches = [hamiltonian_stretch(phi) for phi in self._transitions(self.grid)]

    def _parts(self, times: Array) -> tuple[Array, Array, Array]:
        """A, B and R⁻¹ Bᵀ."""
        A, B = np.split(self._linearization._jacobians(self._base, times), [self.nx], axis=2)
        return A, B, np.linalg.solve(self._R(times), B.transpose(0, 2, 1))

    def _hamiltonian(self, times: Array) -> Array:
        A, B, pull = self._parts(times)
        return np.block([[A, -B @ pull], [-self._Q(times), -A.transpose(0, 2, 1)]])

    def _transitions(self, grid: Array) -> Array:
        return transitions(self._hamiltonian, grid, self._where)[0]

    def solve(self, P: Array) -> Path:
        """P and K, flattened side by side, given P at the arc's end."""
        if not self.stretches:
            gain = self._parts(self.grid[:1])[2][0] @ P
            return Path(self.grid, [constant_piece(np.r_[P.ravel(), gain.ravel()])])
        ends = [P]
        for stretch in self.stretches[:0:-1]:
            ends.append(stretch.before(ends[-1]))
        pieces = []
        pending = list(zip(self.grid[:-1], self.grid[1:], ends[::-1]))
        while pending:
            start, end, P = pending.pop()
            piece, rough, middle = self._piece(start, end, P)
            if rough and end - start > 1e-9 * (self.grid[-1] - self.grid[0]):
                pending += [(start, (start + end) / 2, middle), ((start + end) / 2, end, P)]
            else:
                pieces.append((start, piece))
        return Path([*(t for t, _ in pieces[::-1]), self.grid[-1]], [c for _, c in pieces[::-1]])

    def _piece(self, start: float, end: float, P: Array) -> tuple[Array, bool, Array]:
        times = start + (end - start) * FIT_NODES
        values = [P]
        for phi in self._transitions(times)[::-1]:
            values.append(hamiltonian_stretch(phi).before(values[-1]))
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
