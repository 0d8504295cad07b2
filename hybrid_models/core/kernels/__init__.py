"""The boundary between NumPy and CasADi: every numerical evaluation goes through here."""

from ._native import Kernel as Kernel, Native as Native
