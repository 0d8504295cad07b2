"""What a hybrid system is, and how it moves."""

from . import library, mechanics
from .animation import animate, plot_poses
from .core.expressions import symbols
from .csv_files import Imported, load_csv, save_csv
from .errors import (
    ArgumentError,
    FileAccessError,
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
from .files import load, save
from .linearization import Linearization, linearize
from .orbits import Orbit, periodic_orbit
from .plots import plot_multipliers, plot_phase, plot_signals
from .prediction import Prediction
from .preview import plot_file
from .reference import Reference
from .sensitivities import Sensitivity, sensitivity
from .simulation import Controller, simulate
from .system import HybridSystem, Jump, Mode
from .trajectory import Arc, Event, Trajectory

__all__ = [
    "Arc",
    "ArgumentError",
    "Controller",
    "Event",
    "FileAccessError",
    "FileFormatError",
    "GrazingError",
    "HybridError",
    "HybridSystem",
    "HybridWarning",
    "Imported",
    "Jump",
    "Linearization",
    "LinearizationError",
    "MissingExtraError",
    "Mode",
    "Orbit",
    "OrbitError",
    "Prediction",
    "Reference",
    "Sensitivity",
    "SimulationError",
    "Trajectory",
    "ZenoError",
    "animate",
    "library",
    "linearize",
    "load",
    "load_csv",
    "mechanics",
    "periodic_orbit",
    "plot_file",
    "plot_multipliers",
    "plot_phase",
    "plot_poses",
    "plot_signals",
    "save",
    "save_csv",
    "sensitivity",
    "simulate",
    "symbols",
]
