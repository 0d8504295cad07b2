"""The studies, one script each, and the ``saltus`` command that runs them."""

from ._command import STUDIES as STUDIES, main as main
