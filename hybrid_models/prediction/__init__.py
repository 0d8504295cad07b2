"""The prediction of a perturbed run about the extended arcs, to first or second order."""

from ._prediction import Prediction

__all__ = ["Prediction"]
