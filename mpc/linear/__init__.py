"""The constrained receding-horizon tracker on the linear model with jumps."""

from ._mpc import MPC, response_band as response_band
from ._response_band import NEAR as NEAR, ResponseBand as ResponseBand

__all__ = ["MPC"]
