"""Adaptive steps of ẋ = f(t, x, u, p), and transition matrices. Nothing here sees a guard."""

from ._couplings import step_couplings as step_couplings
from ._exponential import (
    SERIES_RADIUS as SERIES_RADIUS,
    SERIES_TERMS as SERIES_TERMS,
    exponential as exponential,
    rate_bound as rate_bound,
)
from ._gauss_steps import product as product
from ._ode import Ode as Ode
from ._radau import METHODS as METHODS, make_stepper as make_stepper
from ._readings import MatrixFunction as MatrixFunction
from ._signals import TooRough as TooRough, fit_signal as fit_signal
from ._step_control import Accuracy as Accuracy
from ._stepper import StepFailure as StepFailure, Stepper as Stepper
from ._transitions import transitions as transitions
from ._unguarded import (
    FUNCTION_STEP as FUNCTION_STEP,
    follow_input as follow_input,
    integrate as integrate,
)
