"""A tracker as self-contained C99. The hand-written parts are in ``templates/``."""

from ._c_text import c_table as c_table
from ._export import MOST_NUMBERS as MOST_NUMBERS, export_c

__all__ = ["export_c"]
