"""Delimited text as people and loggers write it, read into rows of numbers.

``_text``, ``_header``, ``_unit_rows`` and ``_table`` make columns of cells. ``_time_column`` finds
the clock, and ``_times`` and ``_stamps`` read it. ``_rows`` and ``_columns`` match the other
columns to a system's signals; ``_curves`` needs no system.
"""

from ._curves import read_curves as read_curves
from ._header import unused_name as unused_name
from ._rows import Doubt as Doubt, Log as Log, Rows as Rows, read_log as read_log
from ._table import MOST_ROWS as MOST_ROWS, Table as Table
