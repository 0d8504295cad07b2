"""Trajectories as CSV, for other tools and from them.

``tables`` turns a file into rows of numbers, ``events`` finds the events among them, and ``_arcs``
joins the rows in between.
"""

from ._load import Imported, load_csv
from ._save import save_csv
from .tables import read_curves as read_curves

__all__ = ["Imported", "load_csv", "save_csv"]
