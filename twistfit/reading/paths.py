"""Finds the files that a path stands for: those of a pattern, a folder or a recording."""

import glob
import hashlib
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePath

# What lies about in a folder of data, twistfit's own figures and fits too, and is never data.
_LITTER = re.compile(
    r"(?i)(?:\.|~\$).*|thumbs\.db|.*\.(?:ini|tdms_index|png|svg|pdf|html|json|toml)"
)


def _matches(pattern: str) -> list[str]:
    """Returns the paths that fit a pattern. Brackets are first taken as part of a name."""
    if os.path.lexists(pattern):
        return [pattern]
    if "\0" in pattern or not re.search(r"[*?[]", pattern):
        return []
    parent, name = os.path.split(pattern)
    folders = _matches(parent) if parent and parent != pattern else [parent]
    paths = []
    for folder in folders:
        with_literal_brackets = name.replace("[", "[[]")
        paths += _matches_in(folder, with_literal_brackets) or _matches_in(folder, name)
    return paths


def _matches_in(folder: str, pattern: str) -> list[str]:
    """Returns the paths in one folder whose names fit a pattern."""
    return glob.glob(os.path.join(glob.escape(folder), pattern))  # noqa: PTH118, PTH207


def is_lock_file(path: str) -> bool:
    """Whether this is the file that Excel keeps beside a workbook that it has open."""
    return PurePath(path).name.startswith("~$")


def expand(pattern: str | os.PathLike[str], seen: set[str]) -> Iterator[str]:
    """Yields the paths of a pattern, which Windows leaves to the program, less those `seen`.

    `seen` holds real paths, and gains those that are yielded. A pattern that fits no file is
    yielded as it is, so that its reader reports it.
    """
    pattern = os.fspath(pattern)
    paths = sorted(path for path in _matches(pattern) if not is_lock_file(path))
    for path in paths or [pattern]:
        real = path if path == "-" or "\0" in path else os.path.realpath(path)
        if real not in seen:
            seen.add(real)
            yield path


def in_natural_order(paths: Iterable[str]) -> list[str]:
    """Returns the paths sorted with their digits read as numbers, so that p2 comes before p10."""

    def key(path: str) -> list[str | int]:
        parts = re.split(r"([0-9]+)", os.path.splitext(path)[0].lower())  # noqa: PTH122
        return [int(part) if at % 2 else part for at, part in enumerate(parts)]

    return sorted(paths, key=key)


def files_of(path: str) -> list[str]:
    """Returns the data files of a folder in natural order, or else the path itself."""
    try:
        inside = [file for file in Path(path).iterdir() if file.is_file()]
    except (OSError, ValueError):
        return [path]
    return in_natural_order(str(file) for file in inside if not _LITTER.fullmatch(file.name))


def companions(path: str) -> list[Path]:
    """Returns where a recording's motor log, list of sections and Leiden log would be."""
    file = Path(path)
    names = (f"{file.stem}_motors.txt", f"{file.stem}_sections.txt", f"{file.stem}.log")
    return [file.parent / name for name in names]


def checksum(paths: Iterable[str]) -> str | None:
    """Returns the SHA-256 of these files one after another, or None if one cannot be read."""
    digest = hashlib.sha256()
    try:
        for path in map(Path, paths):
            if not path.is_file():
                return None
            with path.open("rb") as file:
                hashlib.file_digest(file, lambda: digest)
    except (OSError, ValueError):
        return None
    return digest.hexdigest()
