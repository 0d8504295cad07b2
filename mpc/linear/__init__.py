"""The constrained receding-horizon tracker on the linear model with jumps."""

from ._mpc import MPC
from ._response_band import NEAR as NEAR

__all__ = ["MPC"]
