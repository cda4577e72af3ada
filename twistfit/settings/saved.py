"""A saved fit, read back."""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import UsageError
from ..measurements.records import FORMAT
from ..rounding import decimals_for, digits, fixed
from .config import restore_settings
from .options import changed
from .parameters import names_a_molecule
from .rod import rod_of
from .schema import Settings

_MAX_BYTES = 2**30
_POINTS = b',\n"points": ['  # where the writer starts the one part that grows with the data


class Quoted(NamedTuple):
    """A fitted value with its total error, as far as there are any."""

    value: float | None
    error: float | None

    def __str__(self) -> str:
        if self.value is None:
            return "not fitted"
        if not self.error:
            return digits(self.value, 5)
        decimals = decimals_for(self.error, self.value) + 1  # so that a small difference shows
        return f"{fixed(self.value, decimals)} ± {fixed(self.error, decimals)}"


@dataclass(frozen=True)
class SavedFit:
    """`settings` are those of the fit; `values` the rod that it found; `held` what it did not."""

    settings: Settings
    values: dict[str, float]
    held: list[str]
    reading: dict[str, Any]
    inputs: dict[str, str | None]  # each file's checksum, by its path
    logs: dict[str, str | None]  # that of the files beside a recording, by the recording's path
    failed: list[str]  # the molecules, or the files, that gave no fit
    each: bool
    quoted: dict[str, Quoted]
    version: str  # of the twistfit that saved it

    def rod_settings(self) -> Settings:
        """For predicting with the rod that was found."""
        return changed(self.settings, set=self.values)


def saved_document(path: str) -> Any:
    """The JSON that --from names, or None if it is none."""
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


def load_fit(path: str, check_reading: Callable[[Any], dict[str, Any]] = dict) -> SavedFit:
    """A file from `fit --output` or `fit --json`, of one fit or of a population.

    `check_reading` vouches for the reading options, where they are to be used.
    """
    document = saved_document(path)
    version = document.get("format") if isinstance(document, dict) else None
    if isinstance(version, int) and version > FORMAT:
        raise UsageError(f"--from: {path} is in format {version}, from a newer twistfit. Upgrade.")
    if isinstance(document, dict) and "changes" in document:
        raise UsageError(
            f"--from: {path} is a saved comparison. Repeat it with 'twistfit compare --from'."
        )
    try:
        return _restore(document, check_reading)
    except UsageError as error:
        raise UsageError(f"--from: {path}: {error}") from None
    except (AttributeError, KeyError, TypeError, ValueError):
        raise UsageError(
            f"--from: {path} is not a saved fit. Make one with 'twistfit fit --output FILE.json'."
        ) from None


def _restore(document: dict[str, Any], check_reading: Callable[[Any], dict[str, Any]]) -> SavedFit:
    settings = restore_settings(document["settings"])
    each = "summary" in document
    if each:
        found = {name: entry["mean"] for name, entry in document["summary"].items() if entry["n"]}
        values, held = dict(settings.parameters) | found, [n for n in "AC" if n not in found]
        values = {name: value for name, value in values.items() if not names_a_molecule(name)}
        fitted = {n: (found[n], document["summary"][n].get("total_error")) for n in found}
    else:
        entries = document["parameters"]
        values = {name: entry["value"] for name, entry in entries.items()}
        values["gamma"] = values["gamma"] or math.inf
        held = [
            name for name in "AC" if entries[name]["held_because"] or entries[name].get("assumed")
        ]
        fitted = {
            n: (e["value"], e.get("total_error")) for n, e in entries.items() if not e["fixed"]
        }
    rod = rod_of(values)
    inputs = {str(entry["path"]): entry for entry in document["inputs"]}
    return SavedFit(
        settings=settings,
        values=dict(vars(rod)),
        held=held,
        reading=check_reading(document["settings"].get("reading", {})),
        inputs={path: entry["sha256"] and str(entry["sha256"]) for path, entry in inputs.items()},
        logs={path: e["logs_sha256"] for path, e in inputs.items() if "logs_sha256" in e},
        failed=[str(entry["molecule"]) for entry in document.get("failed", ())],
        each=each,
        quoted={
            name: Quoted(float(value), error and float(error))
            for name, (value, error) in fitted.items()
            if value is not None
        },
        version=str(document.get("twistfit", "0.1.0")),
    )
