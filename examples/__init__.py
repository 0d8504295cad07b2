"""The studies, one script each, and the ``saltus`` command that runs them."""
