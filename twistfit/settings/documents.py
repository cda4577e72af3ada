"""Opens what --from names, and checks its form before anything is taken from it."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..errors import UsageError
from ..measurements.records import FORMAT
from .fitted import Readout

_MAX_BYTES = 2**30
_POINTS = b',\n"points": ['  # where the writer starts the one part that grows with the data

# A form is a type or a union, a list of one form, or a dict of forms. A key that ends in ? may be
# absent, and the key * stands for all.
_NUMBER = int | float | None
_COMMON = {
    "settings": {"config": str, "given": [str], "stated?": [str], "reading?": dict},
    "inputs": [{"path": str, "sha256": str | None, "logs_sha256?": str | None}],
}
_PARAMETER = {"value": _NUMBER, "fixed": bool, "held_because": object, "total_error?": _NUMBER}
_ROD = dict.fromkeys(("A", "C", "D", "gamma", "omega0", "F", "P"), _PARAMETER)
_MOLECULE = {
    "rod": {"*": _NUMBER},
    "readout": dict.fromkeys(vars(Readout()), int | float),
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


def _has_form(value: object, form: Any) -> bool:
    if isinstance(form, list):
        return isinstance(value, list) and all(_has_form(item, form[0]) for item in value)
    if not isinstance(form, dict):
        return isinstance(value, form)
    if not isinstance(value, dict):
        return False
    forms = {key.removesuffix("?"): own for key, own in form.items()}
    needed = {key for key in form if key != "*" and not key.endswith("?")}
    return needed <= value.keys() and all(
        _has_form(entry, forms.get(key, forms.get("*", object))) for key, entry in value.items()
    )


def _json_in(path: str) -> Any:
    """Returns a file's JSON without a large fit's points, or None if it holds no JSON."""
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


def is_comparison(document: Mapping[str, Any]) -> bool:
    """Returns whether a document is that of `compare`."""
    return "changes" in document


def damaged(path: str, document: Mapping[str, Any]) -> UsageError:
    """Returns the refusal of a document that twistfit cannot have written."""
    if is_comparison(document):
        return UsageError(
            f"--from: {path} is damaged. Save it again with 'twistfit compare --output FILE.json'."
        )
    return UsageError(
        f"--from: {path} is not a saved fit. Make one with 'twistfit fit --output FILE.json'."
    )


def read_document(path: str) -> dict[str, Any]:
    """Returns the saved fit, population or comparison in a file."""
    document = _json_in(path)
    if not isinstance(document, dict):
        raise damaged(path, {})
    if isinstance(version := document.get("format"), int) and version > FORMAT:
        raise UsageError(f"--from: {path} is in format {version}, from a newer twistfit. Upgrade.")
    form = _POPULATION if "summary" in document else _FIT
    if not _has_form(document, _COMPARISON if is_comparison(document) else form):
        raise damaged(path, document)
    return document


@contextmanager
def restoring(path: str) -> Iterator[None]:
    """Names the saved file in the refusal of any setting that it holds."""
    try:
        yield
    except UsageError as error:
        raise UsageError(f"--from: {path}: {error}") from None
