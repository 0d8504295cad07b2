"""Making a hybrid system follow its reference: trackers, estimation, campaigns, export."""

from .errors import TrackingError
from .linear import MPC
from .lqr import LQR
from .nonlinear import NMPC
from .report import PredictedArc, StepReport
from .tracker import Tracker
