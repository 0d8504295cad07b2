"""The boundary between NumPy and CasADi: every numerical evaluation goes through here."""

from ._arithmetic import minus as minus, plus as plus, times as times
from ._compilation import (
    Build as Build,
    can_be_c as can_be_c,
    compiled_library as compiled_library,
    generated_c as generated_c,
    instructions as instructions,
)
from ._compiler import compile_policy as compile_policy, may_compile as may_compile
from ._native import (
    Kernel as Kernel,
    Native as Native,
    nonzeros_of as nonzeros_of,
    pattern_of as pattern_of,
)
from ._systems import LinearSystems as LinearSystems
