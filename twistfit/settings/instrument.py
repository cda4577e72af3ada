"""The [instrument] table of a config."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any


def checked_instrument(section: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The table as a saved fit holds it. Paths in it are relative to `folder`."""
    return dict(section)
