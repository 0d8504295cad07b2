"""One part of an exported tracker: the numbers that it needs, and the code that reads them."""

from __future__ import annotations

from dataclasses import dataclass, field
from importlib.resources import files

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from hybrid_models.core.arrays import Array


@dataclass
class Source:
    """In the order of the C file. ``definitions`` go in as they are; ``templates`` are file names.
    ``workspace`` is a template's text for the tracker's struct. ``functions`` are
    tables of what CasADi writes the C for. ``exact``: it computes just what the Python does."""

    constants: dict[str, float] = field(default_factory=dict)
    definitions: list[str] = field(default_factory=list)
    tables: dict[str, ArrayLike] = field(default_factory=dict)
    templates: list[str] = field(default_factory=list)
    workspace: str = ""
    functions: dict[str, list[ca.Function | None]] = field(default_factory=dict)
    exact: bool = True

    def __add__(self, other: Source) -> Source:
        return Source(
            self.constants | other.constants,
            self.definitions + other.definitions,
            self.tables | other.tables,
            self.templates + other.templates,
            self.workspace + other.workspace,
            self.functions | other.functions,
            self.exact and other.exact,
        )


def read_template(name: str) -> str:
    return files(__package__).joinpath(f"templates/{name}").read_text(encoding="utf-8")


def padded(array: ArrayLike, *shape: int) -> Array:
    given = np.asarray(array)
    return np.pad(given, [(0, size - own) for size, own in zip(shape, given.shape)])
