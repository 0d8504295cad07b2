"""Trajectories as CSV, for other tools and from them."""

from ._delimited_text import TIME_NAMES as TIME_NAMES, Table as Table
from ._load import Imported, load_csv, read_rows as read_rows
from ._save import save_csv

__all__ = ["Imported", "load_csv", "save_csv"]
