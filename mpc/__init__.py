"""Making a hybrid system follow its reference: trackers, estimation, campaigns, export."""

from .campaigns import campaign
from .errors import TrackingError
from .estimator import EKF
from .export import export_c
from .linear import MPC
from .lqr import LQR
from .nonlinear import NMPC
from .output_feedback import OutputFeedback
from .plots import plot_tracking
from .report import PredictedArc, StepReport
from .results import Campaign, Rate, Trial
from .scenario import Scenario
from .tracker import Tracker

__all__ = [
    "EKF",
    "LQR",
    "MPC",
    "NMPC",
    "Campaign",
    "OutputFeedback",
    "PredictedArc",
    "Rate",
    "Scenario",
    "StepReport",
    "Tracker",
    "TrackingError",
    "Trial",
    "campaign",
    "export_c",
    "plot_tracking",
]
