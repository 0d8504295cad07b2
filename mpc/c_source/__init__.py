"""A tracker as the text of C99 files. The hand-written parts are in ``templates/``."""

from ._c_text import c_table as c_table
from ._files import Files as Files, tracker_files as tracker_files
