"""From a config, options or a saved fit to one frozen Settings."""

from .settings import Beads, FitOptions, ModelOptions, Settings, load_settings, restore_settings

__all__ = ["Beads", "FitOptions", "ModelOptions", "Settings", "load_settings", "restore_settings"]
