"""A saved fit, read back."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..errors import UsageError
from ..rounding import decimals_for, digits, fixed
from .config import restore_settings
from .documents import is_comparison, read_document, restoring
from .fitted import FittedMolecule, molecule_from
from .options import changed
from .parameters import names_a_molecule
from .rod import rod_of
from .schema import Settings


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
    molecules: dict[str, FittedMolecule]  # empty before 0.4.0
    held_by_molecule: dict[str, list[str]]
    left_out: list[str]  # the molecules of a population that are not in its summary

    def rod_settings(self) -> Settings:
        """For predicting with the rod that was found."""
        return changed(self.settings, set=self.values)


def load_fit(path: str) -> SavedFit:
    """Returns the fit or population in a file from `fit --output` or `fit --json`."""
    document = read_document(path)
    if is_comparison(document):
        raise not_a_fit(path)
    return fit_in(document, path)


def not_a_fit(path: str) -> UsageError:
    """Returns the refusal of a saved comparison where a fit is needed."""
    return UsageError(
        f"--from: {path} is a saved comparison. Repeat it with 'twistfit compare --from'."
    )


def fit_in(document: dict[str, Any], path: str) -> SavedFit:
    """Returns the fit or population of a document from `read_document`."""
    with restoring(path):
        return _restore(document)


def _held(entries: dict[str, Any]) -> list[str]:
    """Returns which of A and C the data of one fit did not determine."""
    return [name for name in "AC" if entries[name]["held_because"] or entries[name].get("assumed")]


def _restore(document: dict[str, Any]) -> SavedFit:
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
        lengths = [value for name, value in values.items() if name.partition("[")[0] == "L"]
        if not lengths or None in lengths:
            raise UsageError("it gives no L. Save the fit again.")
        held = _held(entries)
        fitted = {
            n: (e["value"], e.get("total_error")) for n, e in entries.items() if not e["fixed"]
        }
    rod = rod_of(values)
    fits = document.get("fits", []) if each else [document]
    molecules = [(name, fit) for fit in fits for name in fit.get("molecules", ())]
    inputs = {str(entry["path"]): entry for entry in document["inputs"]}
    return SavedFit(
        settings=settings,
        values=dict(vars(rod)),
        held=held,
        reading=document["settings"].get("reading", {}),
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
        molecules={name: molecule_from(fit["molecules"][name]) for name, fit in molecules},
        held_by_molecule={name: _held(fit["parameters"]) for name, fit in molecules},
        left_out=[name for name, fit in molecules if not fit.get("in_summary", True)],
    )
