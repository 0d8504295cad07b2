"""One Newton step on a chain of stages, by the Riccati recursion.

    minimise  ½ dᵀ (H + Cᵀ W C + D) d + gᵀ d    subject to  J d + c = 0

J has the defining rows and C the plain ones, with the weights W; D is diagonal. On the front
z = (x, u) of a stage that is a cost ½ zᵀ Q z + qᵀ z, and the next state is x⁺ = T z + b. With the
cost from there on ½ x⁺ᵀ P x⁺ + pᵀ x⁺, and G = Q + Tᵀ P T:

    u = −K x − k        K = G_uu⁻¹ G_ux        P⁻ = G_xx − G_xu K

The step is a minimum exactly if every G_uu is positive definite.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hybrid_models.core.arrays import Array, Indices

from ._program import Sparse
from ._stages import Stages

_STAGES_BACK = 3  # enough for an input to reach a position
_SYMMETRISED_EVERY = 3  # stages


class Step(NamedTuple):
    """The ``change`` d of the variables, and the ``multipliers`` of the defining rows among all."""

    change: Array
    multipliers: Array
    fronts: Array


class Riccati:
    """Call ``linearise``, ``curve``, ``factorise`` and ``solve`` in that order. Each of them can be
    called again without those before it. Vectors go by the program's variables and rows."""

    def __init__(self, stages: Stages) -> None:
        self._stages, self._places = stages, stages.places
        count, n, front = stages.count, stages.state, stages.front
        self._nonzeros = np.zeros(count * (n + stages.rows) * front + 1)
        self._nonzeros[self._places.carried] = -1.0
        both = self._nonzeros[:-1].reshape(count, -1, front)
        self._J, self._C = both[:, :n], both[:, n:]
        self._pivots = np.ones((count, n, 1))
        self._T, self._Q = np.zeros((count, n, front)), np.zeros((count, front, front))
        self._P, self._K = np.zeros((count + 1, n, n)), np.zeros((count, stages.new, n))
        self._closed = np.zeros((count, n, n))  # x⁺ = (T_x − T_u K) x + …
        self._diagonal = np.zeros((count, front))
        # Of each T: how many rows are in use, and the first column that is.
        used = np.zeros(len(self._nonzeros), dtype=bool)
        used[self._places.jacobian] = used[self._places.carried] = True
        used = used[:-1].reshape(both.shape)[:, :n]
        rows = (used.any(axis=2) * np.arange(1, n + 1)).max(axis=1)
        self._spans = list(zip(rows.tolist(), used.any(axis=1).argmax(axis=1).tolist()))
        # With G_uu = L Lᵀ: L⁻¹ G_ux, and L⁻¹.
        self._half, self._roots = np.zeros_like(self._K), np.zeros((count, stages.new, stages.new))

    def linearise(self, jacobian: Array) -> None:
        """From the Jacobian's nonzeros."""
        self._nonzeros[self._places.jacobian] = jacobian
        self._pivots.flat[self._places.defining] = jacobian[self._places.pivots]
        np.divide(self._J, -self._pivots, out=self._T)

    def leverages(self) -> Array:
        """For each row of the program, the square of what unit steps a few stages back do to it."""
        squares, moves = self._T**2, np.ones((*self._Q.shape[:2], 1))
        for _ in range(_STAGES_BACK):
            moves[1:, : self._stages.state] = (squares @ moves)[:-1]
        found = np.zeros(self._stages.program.rows)
        found[self._stages.plain] = (self._C**2 @ moves).ravel()[self._places.plain]
        return found

    def plain_times(self, step: Step) -> Array:
        """C d, for each row of the program; zero for the defining ones."""
        values = np.zeros(self._stages.program.rows)
        values[self._stages.plain] = (self._C @ step.fronts).ravel()[self._places.plain]
        return values

    def transposed_times(self, multipliers: Array) -> Array:
        """The whole Jacobian's transpose, times a number for each row."""
        stages, places = self._stages, self._places
        of_defining = _stacked(multipliers[stages.defining], places.defining, self._J.shape[:2])
        of_plain = _stacked(multipliers[stages.plain], places.plain, self._C.shape[:2])
        fronts = of_plain[:, None] @ self._C
        if of_defining.any():
            fronts += of_defining[:, None] @ self._J
        total = stages.summed(fronts.ravel())
        total[stages.defined] += (of_defining * self._pivots[:, :, 0]).ravel()[places.defining]
        return total

    def curve(self, hessian: Sparse, nonzeros: Array, weights: Array, diagonal: Array) -> None:
        """H, then W for each row of the program, and D."""
        stages, places = self._stages, self._places
        flat = np.zeros(self._Q.size + 1)
        for side in stages.of_hessian(hessian):
            flat[side] = nonzeros
        self._Q = flat[:-1].reshape(self._Q.shape)
        rooted = (
            self._C
            * np.sqrt(_stacked(weights[stages.plain], places.plain, self._C.shape[:2]))[..., None]
        )
        self._Q += rooted.swapaxes(1, 2) @ rooted
        self._diagonal = _stacked(diagonal[stages.moving], places.variables, self._Q.shape[:2])
        self._diagonal[:, stages.state :] += ~places.is_used

    def factorise(self, shift: float) -> bool:
        """With ``shift`` added to all of D. False if the step would be no minimum."""
        from scipy.linalg.lapack import dpotrf, dtrtrs

        n, G, P, T = self._stages.state, self._Q.copy(), self._P, self._T
        diagonal = self._diagonal.copy()
        diagonal.flat[self._places.variables] += shift
        np.einsum("kii->ki", G)[:] += diagonal
        for k in reversed(range(len(G))):
            own, (rows, first) = G[k], self._spans[k]
            moves = T[k, :rows, first:]
            own[first:, first:] += moves.T @ (P[k + 1, :rows, :rows] @ moves)
            root, failure = dpotrf(own[n:, n:], lower=True)
            if failure:
                return False
            self._half[k] = half = dtrtrs(root, own[n:, :n], lower=True)[0]
            self._roots[k] = root
            np.subtract(own[:n, :n], half.T @ half, out=P[k])
            if not k % _SYMMETRISED_EVERY:  # or rounding grows with the open loop's instability
                P[k] = (P[k] + P[k].T) / 2
        self._roots[:] = np.linalg.inv(self._roots)
        self._K = self._roots.swapaxes(1, 2) @ self._half
        np.subtract(T[:, :, :n], T[:, :, n:] @ self._K, out=self._closed)
        return bool(np.isfinite(P[0]).all())

    def solve(self, gradient: Array, values: Array) -> Step:
        """For g, and for c among the ``values`` of the program's rows."""
        stages, places, n = self._stages, self._places, self._stages.state
        T_u, K, P, closed = self._T[:, :, n:], self._K, self._P[1:], self._closed
        q = _stacked(gradient[stages.moving], places.variables, self._Q.shape[:2])[..., None]
        b = _stacked(values[stages.defining], places.defining, self._J.shape[:2])[..., None]
        b /= -self._pivots
        pushed, p = P @ b, np.zeros((len(P) + 1, n, 1))
        p[:-1] = q[:, :n] - K.swapaxes(1, 2) @ q[:, n:] + closed.swapaxes(1, 2) @ pushed
        for k in reversed(range(len(P) - 1)):
            p[k] += closed[k].T @ p[k + 1]
        slopes = q[:, n:] + T_u.swapaxes(1, 2) @ (pushed + p[1:])
        offsets = self._roots.swapaxes(1, 2) @ (self._roots @ slopes)
        x = np.zeros_like(p)
        x[1:] = b - T_u @ offsets
        for k in range(1, len(P)):
            x[k + 1] += closed[k] @ x[k]
        fronts = np.concatenate([x[:-1], -offsets - K @ x[:-1]], axis=1)
        change, multipliers = np.zeros(len(gradient)), np.zeros(len(values))
        change[stages.moving] = fronts.ravel()[places.variables]
        multipliers[stages.defining] = ((P @ x[1:] + p[1:]) / -self._pivots).ravel()[
            places.defining
        ]
        return Step(change, multipliers, fronts)


def _stacked(values: Array, places: Indices, shape: tuple[int, ...]) -> Array:
    stack = np.zeros(shape)
    stack.reshape(-1)[places] = values
    return stack
