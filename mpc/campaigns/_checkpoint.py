"""A campaign's finished trials on disk: a line of JSON to identify it, then one per trial."""

from __future__ import annotations

import json
from collections.abc import Sequence

from hybrid_models import FileAccessError, FileFormatError
from hybrid_models.core.checks import FilePath, as_path
from hybrid_models.core.disk import read_bytes
from hybrid_models.core.saving import replacing

from ..results import Trial

FORMAT_VERSION = 1
_MOST_BYTES = 2**30


class Checkpoint:
    def __init__(self, path: FilePath, identity: dict[str, str]) -> None:
        self.path = as_path(path, "checkpoint")
        self.trials: list[Trial] = []
        lines = read_bytes(path, _MOST_BYTES).split(b"\n") if self.path.exists() else [b""]
        if lines == [b""]:
            lines = [json.dumps({"saltus_campaign": FORMAT_VERSION, **identity}).encode(), b""]
        try:
            header = json.loads(lines[0])
            if header["saltus_campaign"] > FORMAT_VERSION:
                raise FileFormatError(f"{path} was written by a newer Saltus. Upgrade Saltus.")
            # A killed run may have left half of the last line.
            self.trials = [Trial(**json.loads(line)) for line in lines[1:-1]]
        except FileFormatError:
            raise
        except (ValueError, TypeError, KeyError, RecursionError):
            raise FileFormatError(
                f"{path} is not a campaign's checkpoint, and is left alone."
            ) from None
        header.setdefault("functions", identity.get("functions"))  # older files have no such key
        if changed := [key for key, value in identity.items() if header.get(key) != value]:
            raise FileFormatError(
                f"{path} belongs to a campaign with other {changed[0]}. Give another checkpoint."
            )
        with replacing(path) as file:
            file.write(b"\n".join([lines[0], *lines[1:-1], b""]))

    def add(self, trials: Sequence[Trial]) -> None:
        try:
            with self.path.open("a", encoding="utf-8", newline="") as file:
                file.writelines(json.dumps(trial._asdict()) + "\n" for trial in trials)
        except OSError as error:
            raise FileAccessError(f"Cannot write {self.path}: {error.strerror}.") from None
