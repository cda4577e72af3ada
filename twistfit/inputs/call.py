"""What a command line comes to: the data, and how to fit them. Here is what --from means."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..errors import Notice, UsageError, listed
from ..measurements.dataset import Dataset
from ..settings import Settings, changed
from ..settings.parameters import SHARED
from ..settings.saved import load_fit
from ..settings.shipped import example_paths
from .gather import for_tables, restored
from .loading import load


@dataclass
class Call:
    """What to fit, and how."""

    data: list[Any]
    settings: Settings
    reading: dict[str, Any]
    each: bool = False
    checksums: dict[str, str] = field(default_factory=dict)  # that a saved fit recorded

    def changed_inputs(self, datasets: list[Dataset]) -> list[Notice]:
        """A warning if the files are no longer those of the saved fit."""
        now = {data.source.path: data.source.sha256 for data in datasets}
        differ = [path for path, then in self.checksums.items() if now.get(path, then) != then]
        message = f"{listed(differ)} changed since the fit was saved, so the result may differ."
        return [Notice("input-changed", message)] if differ else []


def example_datasets(reading: dict[str, Any]) -> list[Dataset]:
    """Named without their folder, which is wherever the package happens to be installed."""
    datasets = load(example_paths(), for_tables(reading))[0]
    return [replace(d, source=replace(d.source, path=Path(d.source.path).name)) for d in datasets]


def repeat(path: str, files: list[str], reading: dict[str, Any], fix: Iterable[str]) -> Call:
    """The fit saved at `path` again, or its method and rod on other data."""
    saved = load_fit(path, restored)
    checksums = {entry["path"]: entry["sha256"] for entry in saved.inputs}
    other_files = bool(files) and set(files) != set(checksums)
    if other_files or ("example" in reading and "example" not in saved.reading):
        rod = {name: saved.values[name] for name in SHARED}
        return Call(files, changed(saved.settings.for_other_molecules(), set=rod), reading)
    reading = saved.reading | reading
    if "example" in reading:
        files = []
    elif not files:
        if "-" in checksums or None in checksums.values():
            raise UsageError("--from: the saved fit was not made from files. Name the data again.")
        checksums = {_located(name, Path(path).parent): sha for name, sha in checksums.items()}
        files = list(checksums)
        if "motors" in reading:
            reading["motors"] = _located(reading["motors"], Path(path).parent)
    # A parameter that is fixed without a value is fixed where the saved fit found it.
    found = {name: saved.values[name] for name in fix if name in saved.values}
    return Call(files, changed(saved.settings, set=found), reading, saved.each, checksums)


def _located(path: str, folder: Path) -> str:
    """A file that is not where it was may have moved along with the saved fit."""
    return str(folder / path) if not Path(path).exists() and (folder / path).exists() else path
