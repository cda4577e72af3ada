"""Finds the presets and the data that come with twistfit."""

import tomllib
from functools import cache
from pathlib import Path
from typing import Any

PRESETS = ("paper", "lab", "rna")
EXAMPLE_OMEGA0 = 1.85  # 1/nm: the helical rate that the example's sigma was computed with


def _folder(name: str) -> Path:
    """Returns a shipped folder: inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).parents[1]
    installed = package / "_shipped" / name
    return installed if installed.is_dir() else package.parent / name


def preset_path(name: str) -> Path:
    """Returns the path of a preset's TOML file."""
    return _folder("configs") / f"{name}.toml"


@cache
def preset_table(name: str) -> dict[str, Any]:
    """Returns a preset's file as it is parsed. It is cached, so the caller must not change it."""
    return tomllib.loads(preset_path(name).read_text(encoding="utf-8"))


def example_paths() -> list[Path]:
    """Returns the paths of the two data sets that the paper fits."""
    return [_folder("data") / name for name in ("strick1996.csv", "allemand1998.csv")]


def shipped_tables() -> dict[str, Path]:
    """Returns the paths of the measured tables, by the names of their files."""
    return {path.name: path for path in sorted(_folder("data").glob("*.csv"))}
