"""The functions that a program's rows are made of, with their derivatives at many points."""

from ._elements import Elements as Elements
from ._flow import Flow as Flow
from ._shooting import Shooting as Shooting
