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
from ..settings.saved import (
    SavedFit,
    damaged,
    is_comparison,
    read_document,
    restoring,
    saved_fit_in,
)
from .options import given_options, is_restorable


class SavedComparison(NamedTuple):
    """What is needed to repeat a saved comparison."""

    settings: Settings
    reading: dict[str, Any]
    design: dict[str, Any]  # by, control and unpaired
    paths: list[str] | None  # as the user named them; None if some of the data were in no file
    checksums: Mapping[str, str]  # by the file's name

    def changed_inputs(self, datasets: Iterable[Dataset]) -> Iterator[Notice]:
        """Yields a warning if a file of the same name now holds something else."""
        now = _checksums_by_name((data.source.path, data.source.sha256) for data in datasets)
        saved = self.checksums
        differing = [name for name in now if name in saved and saved[name] != now[name]]
        if differing:
            message = f"{listed(differing)} changed since the comparison was saved."
            yield Notice("input-changed", f"{message} The result may differ.")


def load_saved(path: str) -> SavedFit | SavedComparison:
    """Returns what `fit --output` or `compare --output` saved."""
    document = read_document(path)
    folder = Path(path).parent
    reading = document["settings"].get("reading", {})
    if not is_restorable(reading):
        raise damaged(path, document)
    reading = given_options(reading)
    if "motors" in reading:
        reading["motors"] = located(reading["motors"], None, folder)
    if not is_comparison(document):
        return replace(saved_fit_in(document, path), reading=reading)
    with restoring(path):
        settings = restore_settings(document["settings"])
    options = document["options"]
    checksums = {entry["path"]: entry["sha256"] for entry in document["inputs"]}
    named = [str(name) for name in options["data"] or ()]
    paths_now = {name: located(name, checksums.get(name), folder) for name in (*named, *checksums)}
    return SavedComparison(
        settings=with_paths(settings, paths_now),
        reading=reading,
        design={name: options[name] for name in ("by", "control", "unpaired")},
        paths=[paths_now[name] for name in named] if named else None,
        checksums=_checksums_by_name(checksums.items()),
    )


def located(path: str, sha256: str | None, folder: Path) -> str:
    """Returns where a saved input is now. It may have moved along with the saved fit in `folder`.

    The path may be from another system, so both kinds of slash part its folders.
    """
    if path == "-":
        return path
    saved = PureWindowsPath(path)
    parts = saved.parts[1:] if saved.anchor else saved.parts
    # For a/b/hats.csv, these are a/b/hats.csv, b/hats.csv and hats.csv, each inside `folder`.
    moved = [str(folder.joinpath(*parts[start:])) for start in range(len(parts))]
    candidates = dict.fromkeys([path, saved.as_posix(), *moved])
    existing = [candidate for candidate in candidates if _names_a_file(candidate)]
    if len(existing) > 1 and sha256:
        for candidate in existing:
            if checksum(files_of(candidate)) == sha256:
                return candidate
    return existing[0] if existing else path


def _names_a_file(pattern: str) -> bool:
    """Whether a path exists, or a pattern matches something."""
    return os.path.exists(next(expand(pattern, set())))  # noqa: PTH110


def with_paths(settings: Settings, paths_now: Mapping[str, str]) -> Settings:
    """Returns the settings, with what they say of a file under the path that it has now."""
    files = {paths_now.get(name, name): entry for name, entry in settings.files.items()}
    return replace(settings, files=files)


def _checksums_by_name(files: Iterable[tuple[str, str | None]]) -> dict[str, str]:
    """Returns checksums by the files' names, since files may move. Namesakes count together."""
    by_name: dict[str, set[str]] = {}
    for path, sha256 in files:
        by_name.setdefault(PureWindowsPath(path).name, set()).add(str(sha256))
    return {name: " ".join(sorted(checksums)) for name, checksums in by_name.items()}
