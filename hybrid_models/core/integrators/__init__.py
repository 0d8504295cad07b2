"""Adaptive steps of ẋ = f(t, x, u, p), and transition matrices. Nothing here sees a guard."""

from ._steppers import (
    METHODS as METHODS,
    Accuracy as Accuracy,
    Ode as Ode,
    StepFailure as StepFailure,
    Stepper as Stepper,
    make_stepper as make_stepper,
)
from ._transitions import (
    MatrixFunction as MatrixFunction,
    product as product,
    transitions as transitions,
)
from ._unguarded import follow_input as follow_input, integrate as integrate
