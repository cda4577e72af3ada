"""Loads a saved fit or comparison, and finds its files where they are now."""

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

from ..errors import Notice, listed
from ..measurements.dataset import Dataset
from ..reading.paths import checksum, expand, files_of
from ..settings import Settings
from ..settings.config import restore_settings
from ..settings.documents import damaged, is_comparison, read_document, restoring
from ..settings.saved import SavedFit, fit_in
from .options import is_restorable, recorded


class SavedComparison(NamedTuple):
    """`paths` are those that the user named, and None if some of the data were in no file."""

    settings: Settings
    reading: dict[str, Any]
    design: dict[str, Any]  # by, control and unpaired
    paths: list[str] | None
    checksums: Mapping[str, str]  # by the file's name

    def changed_inputs(self, datasets: Iterable[Dataset]) -> Iterator[Notice]:
        """Yields a warning if a file of the same name now holds something else."""
        now = _checksums((data.source.path, data.source.sha256) for data in datasets)
        if differ := [name for name, sha in now.items() if self.checksums.get(name, sha) != sha]:
            message = f"{listed(differ)} changed since the comparison was saved."
            yield Notice("input-changed", f"{message} The result may differ.")


def load_saved(path: str) -> SavedFit | SavedComparison:
    """Returns what `fit --output` or `compare --output` saved."""
    document, folder = read_document(path), Path(path).parent
    reading = document["settings"].get("reading", {})
    if not is_restorable(reading):
        raise damaged(path, document)
    reading = recorded(reading)
    if "motors" in reading:
        reading["motors"] = located(reading["motors"], None, folder)
    if not is_comparison(document):
        return replace(fit_in(document, path), reading=reading)
    with restoring(path):
        settings = restore_settings(document["settings"])
    options = document["options"]
    sums = {entry["path"]: entry["sha256"] for entry in document["inputs"]}
    named = list(map(str, options["data"] or ()))
    now = {name: located(name, sums.get(name), folder) for name in (*named, *sums)}
    return SavedComparison(
        with_paths(settings, now),
        reading,
        {name: options[name] for name in ("by", "control", "unpaired")},
        [now[name] for name in named] or None,
        _checksums(sums.items()),
    )


def located(path: str, sha256: str | None, folder: Path) -> str:
    """Returns where a saved input is now. It may have moved along with the saved fit in `folder`.

    The path may be from another system, so both kinds of slash part its folders.
    """
    saved = PureWindowsPath(path)
    parts = saved.parts[1:] if saved.anchor else saved.parts
    tails = [folder.joinpath(*parts[start:]) for start in range(len(parts))]
    places = dict.fromkeys([path, saved.as_posix(), *map(str, tails)])
    found = [p for p in places if os.path.exists(next(expand(p, set())))]  # noqa: PTH110
    if len(found) > 1 and sha256:
        found = [p for p in found if checksum(files_of(p)) == sha256] or found
    return found[0] if found and path != "-" else path


def with_paths(settings: Settings, now: Mapping[str, str]) -> Settings:
    """Returns the settings, with what they say of a file under the path that it has now."""
    files = {now.get(name, name): entry for name, entry in settings.files.items()}
    return replace(settings, files=files)


def _checksums(files: Iterable[tuple[str, str | None]]) -> dict[str, str]:
    """Returns checksums by the files' names, since files may move. Namesakes count together."""
    found: dict[str, set[str]] = {}
    for path, sha in files:
        found.setdefault(PureWindowsPath(path).name, set()).add(str(sha))
    return {name: " ".join(sorted(sums)) for name, sums in found.items()}
