"""What the filter's tests share."""

import numpy as np
from scipy.linalg import expm

from tests.cases import close


class Idle:
    """A tracker for a plant with no input, which notes the estimates."""

    def __init__(self, dt):
        self.dt = dt

    def reset(self, t, arc=None):
        self.seen = {}

    def step(self, t, x):
        self.seen[t] = x
        return np.zeros(0)

    def on_jump(self, t, name):
        pass


def same_covariance(P, expected, tolerance):
    """Entry by entry, relative to √(Pii Pjj); and P is a covariance."""
    sizes = np.sqrt(expected.diagonal())
    close(P / np.outer(sizes, sizes), expected / np.outer(sizes, sizes), tolerance)
    assert_covariance(P)


def assert_covariance(P):
    assert (P == P.T).all() and (P.diagonal() >= 0).all()
    sizes = np.sqrt(np.where(P.diagonal() > 0, P.diagonal(), 1))
    assert np.linalg.eigvalsh(P / np.outer(sizes, sizes))[0] > -1e-12


def van_loan(A, N, dt):
    """Φ and Q of one sample."""
    n = len(A)
    blocks = expm(np.block([[-A, N], [np.zeros((n, n)), A.T]]) * dt)
    return blocks[n:, n:].T, blocks[n:, n:].T @ blocks[:n, n:]
