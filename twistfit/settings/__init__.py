"""Turns a config, options or a saved fit into one frozen `Settings`.

Start at `schema`, which declares every setting, and `parameters`, the table of parameters.
`config` reads a TOML file, `changes` checks its keys or a call's options and applies them, and
`saved` reads a saved fit.
"""

from .changes import changed
from .config import load_settings
from .schema import Settings

__all__ = ["Settings", "changed", "load_settings"]
