"""What --from means where it names a saved comparison."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import Notice, UsageError, listed
from ..measurements.dataset import Dataset
from ..measurements.records import FORMAT
from ..settings import Settings
from ..settings.config import restore_settings
from ..settings.saved import saved_document
from .call import Call, _located
from .conditions import Design
from .options import restored


class SavedComparison(NamedTuple):
    """`paths` are as the user named them, and None if some of the data were in no file."""

    settings: Settings
    reading: dict[str, Any]
    design: Design
    paths: list[str] | None
    checksums: Mapping[str, str]  # by the file's name

    def call(self, files: list[str], reading: Mapping[str, Any]) -> Call:
        """With these files, if there are any, and these options laid over its own."""
        if self.paths is None and not files:
            raise UsageError(
                "--from: the saved comparison was not made from files. Name the data again."
            )
        saved = {name: value for name, value in self.reading.items() if name != "example"}
        return Call(files or self.paths or [], self.settings, saved | dict(reading))

    def changed_inputs(self, datasets: Iterable[Dataset]) -> Iterator[Notice]:
        """A warning if a file of the same name now holds something else."""
        now = _checksums((data.source.path, data.source.sha256) for data in datasets)
        if differ := [name for name, sha in now.items() if self.checksums.get(name, sha) != sha]:
            message = f"{listed(differ)} changed since the comparison was saved."
            yield Notice("input-changed", f"{message} The result may differ.")


def _checksums(files: Iterable[tuple[str, str | None]]) -> dict[str, str]:
    """Files may have moved, so they go by their names; namesakes count together."""
    found: dict[str, set[str]] = {}
    for path, sha in files:
        found.setdefault(Path(path).name, set()).add(str(sha))
    return {name: " ".join(sorted(sums)) for name, sums in found.items()}


def _restore(document: Mapping[str, Any], folder: Path) -> SavedComparison:
    options = document["options"]
    by, control = (None if options[key] is None else str(options[key]) for key in ("by", "control"))
    return SavedComparison(
        restore_settings(document["settings"]),
        restored(document["settings"]["reading"]),
        Design(by, control, bool(options["unpaired"])),
        options["data"] and [_located(str(path), None, folder) for path in options["data"]],
        _checksums((entry["path"], entry["sha256"]) for entry in document["inputs"]),
    )


def load_comparison(path: str) -> SavedComparison | None:
    """None if the file holds something else, such as a fit."""
    document = saved_document(path)
    if not (isinstance(document, dict) and "changes" in document):
        return None
    if isinstance(version := document.get("format"), int) and version > FORMAT:
        raise UsageError(f"--from: {path} is in format {version}, from a newer twistfit. Upgrade.")
    try:
        return _restore(document, Path(path).parent)
    except UsageError as error:
        raise UsageError(f"--from: {path}: {error}") from None
    except (AttributeError, KeyError, TypeError, ValueError):
        raise UsageError(
            f"--from: {path} is damaged. Save it again with 'twistfit compare --output FILE.json'."
        ) from None
