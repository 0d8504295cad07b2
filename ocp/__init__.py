"""What a hybrid system should do: plans, and the gains that hold it to them."""

from .errors import RiccatiError, SolveError, VerificationError
from .fixed import fixed_gains
from .gains import Gains
from .phase import Phase, phase_duration, phase_time, rate
from .plan import Plan, Violation
from .problem import Problem
from .riccati import jump_lqr
