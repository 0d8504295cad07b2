"""Save a trajectory exactly, and load it against a system."""

from ._archive import (
    MOST_ARCHIVE_BYTES as MOST_ARCHIVE_BYTES,
    Record as Record,
    open_archive as open_archive,
    with_shape as with_shape,
    write_archive as write_archive,
)
from ._trajectories import (
    describe as describe,
    describe_path as describe_path,
    load,
    restore as restore,
    restore_path as restore_path,
    save,
)

__all__ = ["load", "save"]
