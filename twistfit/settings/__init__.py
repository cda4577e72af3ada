"""From a config, options or a saved fit to one frozen Settings."""

from .config import load_settings
from .options import changed
from .schema import Settings

__all__ = ["Settings", "changed", "load_settings"]
