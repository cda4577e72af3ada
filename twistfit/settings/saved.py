"""A saved fit, read back."""

import json
import math
from dataclasses import dataclass, fields
from pathlib import Path
from statistics import median
from typing import Any

from ..errors import UsageError
from ..measurements.records import FORMAT
from ..theory.rod import Rod
from .settings import Settings, restore_settings

_MAX_BYTES = 2**30
_READING: dict[str, Any] = {
    "bp": int | float, "force": int | float | str, "sheet": str, "column": str, "decimal": str,
    "same_molecule": bool, "example": bool,
}  # fmt: skip
_POINTS = b',\n"points": ['  # where the writer starts the one part that grows with the data


@dataclass(frozen=True)
class SavedFit:
    """`settings` are those of the fit; `values` the rod that it found; `held` what it did not."""

    settings: Settings
    values: dict[str, float]
    held: list[str]
    reading: dict[str, Any]
    inputs: list[dict[str, Any]]
    each: bool


def rod_values(values: dict[str, float]) -> dict[str, float]:
    """A Rod's constants from a fit's parameters. Of several lengths it takes the median."""
    lengths = [value for name, value in values.items() if name.partition("[")[0] == "L"]
    return {f.name: median(lengths) if f.name == "L" else values[f.name] for f in fields(Rod)}


def _document(path: str) -> Any:
    try:
        with Path(path).open("rb") as file:
            raw = file.read(2**24)
            if len(raw) == 2**24 and raw.startswith(b'{\n"format"') and _POINTS in raw:
                return json.loads(raw[: raw.index(_POINTS)] + b"}")
            return json.loads(raw + file.read(_MAX_BYTES))
    except OSError as error:
        raise UsageError(f"--from: cannot read '{path}': {error.strerror}.") from None
    except (ValueError, RecursionError):
        return None


def load_fit(path: str) -> SavedFit:
    """A file from `fit --output` or `fit --json`, of one fit or of a population."""
    document = _document(path)
    version = document.get("format") if isinstance(document, dict) else None
    if isinstance(version, int) and version > FORMAT:
        raise UsageError(f"--from: {path} is in format {version}, from a newer twistfit. Upgrade.")
    try:
        return _restore(document)
    except UsageError as error:
        raise UsageError(f"--from: {path}: {error}") from None
    except (AttributeError, KeyError, TypeError, ValueError):
        raise UsageError(
            f"--from: {path} is not a saved fit. Make one with 'twistfit fit --output FILE.json'."
        ) from None


def _restore(document: dict[str, Any]) -> SavedFit:
    settings = restore_settings(document["settings"])
    each = "summary" in document
    if each:
        found = {name: entry["mean"] for name, entry in document["summary"].items() if entry["n"]}
        values, held = dict(settings.parameters) | found, [n for n in "AC" if n not in found]
        values = {name: value for name, value in values.items() if "[" not in name}
    else:
        entries = document["parameters"]
        values = {name: entry["value"] for name, entry in entries.items()}
        values["gamma"] = values["gamma"] or math.inf
        held = [name for name in "AC" if entries[name]["held_because"]]
    rod = Rod(**rod_values(values))
    inputs = [
        {"path": str(entry["path"]), "sha256": entry["sha256"]} for entry in document["inputs"]
    ]
    reading = dict(document["settings"].get("reading", {}))
    for name, value in reading.items():
        items = value if isinstance(value, list) and name in ("sheet", "column") else [value]
        if not all(isinstance(item, _READING[name]) for item in items):
            raise TypeError(name)
    return SavedFit(settings, dict(vars(rod)), held, reading, inputs, each)
