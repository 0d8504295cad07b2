"""The boundary between NumPy and CasADi: every numerical evaluation goes through here."""

from ._arithmetic import minus as minus, plus as plus, times as times
from ._compilation import compiled_library as compiled_library, may_compile as may_compile
from ._native import Kernel as Kernel, Native as Native
