"""What a hybrid system is, and how it moves."""

from ._drives import Controller
from ._expressions import symbols
from .errors import (
    ArgumentError,
    FileFormatError,
    GrazingError,
    HybridError,
    HybridWarning,
    LinearizationError,
    MissingExtraError,
    OrbitError,
    SimulationError,
    ZenoError,
)
from .linearization import Linearization, linearize
from .orbits import Orbit, periodic_orbit
from .prediction import Prediction
from .reference import Reference
from .sensitivities import Sensitivity, sensitivity
from .simulation import simulate
from .system import HybridSystem, Jump, Mode
from .trajectory import Arc, Event, Trajectory
