"""Reads back the JSON file that --from names. Its form is checked before anything is taken."""

import json
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import UsageError
from ..measurements.records import FORMAT
from ..rounding import decimals_for, digits, fixed
from .changes import changed
from .config import restore_settings
from .fitted import FittedMolecule, molecule_from
from .parameters import names_a_molecule
from .rod import rod_of
from .schema import Settings

_MAX_BYTES = 2**30  # no more is read, so that a wrong file cannot fill the memory
_HEAD_BYTES = 2**24  # of a longer saved fit, only what stands before its points is parsed
_START_OF_FILE = b'{\n"format"'  # as twistfit writes it
_START_OF_POINTS = b',\n"points": ['  # the last part, and the only one that grows with the data

# The forms that a document must have. A form is a type or a union, a list of one form, or a dict of
# forms. A key that ends in ? may be absent, and the key * stands for all that are not listed.
_NUMBER = int | float | None
_COMMON = {
    "settings": {"config": str, "given": [str], "stated?": [str], "reading?": dict},
    "inputs": [{"path": str, "sha256": str | None, "logs_sha256?": str | None}],
}
_PARAMETER = {"value": _NUMBER, "fixed": bool, "held_because": object, "total_error?": _NUMBER}
_ROD = dict.fromkeys(("A", "C", "D", "gamma", "omega0", "F", "P"), _PARAMETER)
_MOLECULE = {
    "rod": {"*": _NUMBER},
    "readout": {"*": int | float},
    "lowest_torque": _NUMBER,
}
_ONE_FIT = {"parameters": {"*": _PARAMETER, **_ROD}, "molecules?": {"*": _MOLECULE}}
_FIT = _COMMON | _ONE_FIT
_POPULATION = _COMMON | {
    "summary": {"*": {"n": int, "mean": _NUMBER, "total_error?": _NUMBER}},
    "failed?": [{"molecule": str}],
    "fits?": [_ONE_FIT],
}
_COMPARISON = _COMMON | {
    "options": {
        "by": str | None,
        "control": str | None,
        "unpaired": bool,
        "data": list | None,
    }
}


class Quoted(NamedTuple):
    """A fitted value and its total error. Either is None if the fit has none."""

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
    """A fit or a population, as it is read back from its JSON.

    Attributes:
        settings: the settings that it was fitted with.
        values: the constants of the rod that it found, by name, in pN and nm.
        held: those of A and C that its data did not determine.
        reading: its reading options, such as `bp`.
        inputs: each file's checksum, by its path.
        logs: the checksum of the files beside a recording, by the recording's path.
        failed: the molecules, or the files, that gave no fit.
        each: whether it is a population, from --each.
        quoted: each fitted parameter's value and total error.
        version: that of the twistfit that saved it.
        molecules: each molecule's rod and zeros. It is empty for a file from before 0.4.0.
        held_by_molecule: `held`, for each molecule's own fit.
        left_out: the molecules of a population that are not in its summary.
    """

    settings: Settings
    values: dict[str, float]
    held: list[str]
    reading: dict[str, Any]
    inputs: dict[str, str | None]
    logs: dict[str, str | None]
    failed: list[str]
    each: bool
    quoted: dict[str, Quoted]
    version: str
    molecules: dict[str, FittedMolecule]
    held_by_molecule: dict[str, list[str]]
    left_out: list[str]

    def rod_settings(self) -> Settings:
        """Returns the fit's settings with the rod that it found, for making predictions."""
        return changed(self.settings, set=self.values)


def load_fit(path: str) -> SavedFit:
    """Returns the fit or population in a file from `fit --output` or `fit --json`."""
    document = read_document(path)
    if is_comparison(document):
        raise not_a_fit(path)
    return saved_fit_in(document, path)


# The file and its form


def read_document(path: str) -> dict[str, Any]:
    """Returns the JSON of a saved fit, population or comparison, and refuses any other file."""
    document = _read_json(path)
    if not isinstance(document, dict):
        raise damaged(path, {})
    version = document.get("format")
    if isinstance(version, int) and version > FORMAT:
        raise UsageError(f"--from: {path} is in format {version}, from a newer twistfit. Upgrade.")
    if not _has_form(document, _expected_form(document)):
        raise damaged(path, document)
    return document


def is_comparison(document: Mapping[str, Any]) -> bool:
    """Returns whether a document is that of `compare`."""
    return "changes" in document


def _is_population(document: Mapping[str, Any]) -> bool:
    """Returns whether a document is that of `fit --each`."""
    return "summary" in document


def _read_json(path: str) -> Any:
    """Returns a file's JSON without a large fit's points, or None if it holds no JSON."""
    try:
        with Path(path).open("rb") as file:
            head = file.read(_HEAD_BYTES)
            is_large_fit = len(head) == _HEAD_BYTES and head.startswith(_START_OF_FILE)
            if is_large_fit and _START_OF_POINTS in head:
                return json.loads(head[: head.index(_START_OF_POINTS)] + b"}")
            return json.loads(head + file.read(_MAX_BYTES))
    except OSError as error:
        raise UsageError(f"--from: cannot read '{path}': {error.strerror}.") from None
    except (ValueError, RecursionError):
        return None


def _expected_form(document: Mapping[str, Any]) -> Mapping[str, Any]:
    """Returns the form of a comparison, a population or a fit, whichever the document claims."""
    if is_comparison(document):
        return _COMPARISON
    return _POPULATION if _is_population(document) else _FIT


def _has_form(value: object, form: Any) -> bool:
    """Returns whether a JSON value has all the keys and the types that a form asks for."""
    if isinstance(form, list):
        return isinstance(value, list) and all(_has_form(item, form[0]) for item in value)
    if not isinstance(form, dict):
        return isinstance(value, form)
    if not isinstance(value, dict):
        return False
    required = {key for key in form if key != "*" and not key.endswith("?")}
    if not required <= value.keys():
        return False
    form_of_key = {key.removesuffix("?"): part for key, part in form.items()}
    form_of_others = form.get("*", object)
    return all(
        _has_form(entry, form_of_key.get(key, form_of_others)) for key, entry in value.items()
    )


# Refusals


def damaged(path: str, document: Mapping[str, Any]) -> UsageError:
    """Returns the refusal of a document that twistfit cannot have written."""
    if is_comparison(document):
        return UsageError(
            f"--from: {path} is damaged. Save it again with 'twistfit compare --output FILE.json'."
        )
    return UsageError(
        f"--from: {path} is not a saved fit. Make one with 'twistfit fit --output FILE.json'."
    )


def not_a_fit(path: str) -> UsageError:
    """Returns the refusal of a saved comparison where a fit is needed."""
    return UsageError(
        f"--from: {path} is a saved comparison. Repeat it with 'twistfit compare --from'."
    )


@contextmanager
def restoring(path: str) -> Iterator[None]:
    """Names the saved file in the refusal of any setting that it holds."""
    try:
        yield
    except UsageError as error:
        raise UsageError(f"--from: {path}: {error}") from None


# From the document to a SavedFit


class _Answer(NamedTuple):
    """What a fit or a population found.

    Attributes:
        values: every parameter's value, whether it was fitted or not.
        held: those of A and C that the data did not determine.
        quoted: the parameters that were fitted, with their errors.
    """

    values: dict[str, float]
    held: list[str]
    quoted: dict[str, Quoted]


def saved_fit_in(document: dict[str, Any], path: str) -> SavedFit:
    """Returns the fit or population of a document from `read_document`. Refusals name `path`."""
    with restoring(path):
        settings = restore_settings(document["settings"])
        if _is_population(document):
            answer = _answer_of_population(document["summary"], settings)
            fits = document.get("fits", [])
        else:
            answer = _answer_of_fit(document["parameters"])
            fits = [document]
        rod = rod_of(answer.values)

    molecules = [(name, fit) for fit in fits for name in fit.get("molecules", ())]
    inputs = {entry["path"]: entry for entry in document["inputs"]}
    return SavedFit(
        settings=settings,
        values=dict(vars(rod)),
        held=answer.held,
        reading=document["settings"].get("reading", {}),
        inputs={name: entry["sha256"] for name, entry in inputs.items()},
        logs={
            name: entry["logs_sha256"] for name, entry in inputs.items() if "logs_sha256" in entry
        },
        failed=[str(entry["molecule"]) for entry in document.get("failed", ())],
        each=_is_population(document),
        quoted=answer.quoted,
        version=str(document.get("twistfit", "0.1.0")),
        molecules={name: molecule_from(fit["molecules"][name]) for name, fit in molecules},
        held_by_molecule={name: _held_stiffnesses(fit["parameters"]) for name, fit in molecules},
        left_out=[name for name, fit in molecules if not fit.get("in_summary", True)],
    )


def _answer_of_fit(parameters: dict[str, Any]) -> _Answer:
    """Returns what one fit found, from the 'parameters' of its JSON."""
    values = {name: entry["value"] for name, entry in parameters.items()}
    if not values["gamma"]:  # JSON holds null for an inextensible rod
        values["gamma"] = math.inf
    lengths = [value for name, value in values.items() if name.partition("[")[0] == "L"]
    if not lengths or None in lengths:
        raise UsageError("it gives no L. Save the fit again.")
    fitted = {name: entry for name, entry in parameters.items() if not entry["fixed"]}
    return _Answer(values, _held_stiffnesses(parameters), _quoted(fitted, "value"))


def _answer_of_population(summary: dict[str, Any], settings: Settings) -> _Answer:
    """Returns a population's means. A parameter that no molecule gave has the settings' value."""
    fitted = {name: entry for name, entry in summary.items() if entry["n"]}
    means = {name: entry["mean"] for name, entry in fitted.items()}
    values = {
        name: value
        for name, value in {**settings.parameters, **means}.items()
        if not names_a_molecule(name)
    }
    held = [name for name in ("A", "C") if name not in fitted]
    return _Answer(values, held, _quoted(fitted, "mean"))


def _quoted(entries: dict[str, Any], value_key: str) -> dict[str, Quoted]:
    """Returns the value and the total error of each entry that has a value under `value_key`."""
    quoted = {}
    for name, entry in entries.items():
        if entry[value_key] is not None:
            error = entry.get("total_error")
            quoted[name] = Quoted(float(entry[value_key]), None if error is None else float(error))
    return quoted


def _held_stiffnesses(parameters: dict[str, Any]) -> list[str]:
    """Returns which of A and C the data of one fit did not determine."""
    return [
        name
        for name in ("A", "C")
        if parameters[name]["held_because"] or parameters[name].get("assumed")
    ]
