"""The constrained receding-horizon tracker on the linear model with jumps."""

from ._mpc import MPC, law_of as law_of

__all__ = ["MPC"]
