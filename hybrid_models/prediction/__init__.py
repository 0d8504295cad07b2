"""The prediction of a perturbed run about the extended arcs, to first or second order."""

from ._perturbation import InputChange as InputChange, Perturbation as Perturbation
from ._prediction import Prediction

__all__ = ["Prediction"]
