"""The configs and data that come with twistfit."""

from pathlib import Path

PRESETS = ("paper", "lab", "rna")
EXAMPLE_OMEGA0 = 1.85  # what the example's sigma was computed with


def _folder(name: str) -> Path:
    """Inside the package when installed from a wheel, beside it in a checkout."""
    package = Path(__file__).parents[1]
    installed = package / "_shipped" / name
    return installed if installed.is_dir() else package.parent / name


def preset_path(name: str) -> Path:
    """The TOML file of a preset."""
    return _folder("configs") / f"{name}.toml"


def example_paths() -> list[Path]:
    """The two data sets that the paper fits."""
    return [_folder("data") / name for name in ("strick1996.csv", "allemand1998.csv")]


def shipped_tables() -> dict[str, Path]:
    """Returns the measured tables, by the names of their files."""
    return {path.name: path for path in sorted(_folder("data").glob("*.csv"))}
