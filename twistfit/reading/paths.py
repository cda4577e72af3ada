"""Which files a path stands for: those of a pattern, of a folder, and beside a recording."""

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
    found = []
    for folder in _matches(parent) if parent and parent != pattern else [parent]:
        for way in (name.replace("[", "[[]"), name):
            if inside := glob.glob(os.path.join(glob.escape(folder), way)):  # noqa: PTH118, PTH207
                found += inside
                break
    return found


def is_lock_file(path: str) -> bool:
    """Returns whether it is the file that Excel keeps beside a workbook that it has open."""
    return PurePath(path).name.startswith("~$")


def expand(pattern: str | os.PathLike[str], seen: set[str]) -> Iterator[str]:
    """Yields the paths of a pattern, which Windows leaves to the program, less those `seen`."""
    pattern = os.fspath(pattern)
    found = sorted(path for path in _matches(pattern) if not is_lock_file(path))
    for path in found or [pattern]:
        real = path if path == "-" or "\0" in path else os.path.realpath(path)
        if real not in seen:
            seen.add(real)
            yield path


def in_natural_order(paths: Iterable[str]) -> list[str]:
    """p2 comes before p10."""

    def key(path: str) -> list[str | int]:
        parts = re.split(r"([0-9]+)", os.path.splitext(path)[0].lower())  # noqa: PTH122
        return [int(part) if at % 2 else part for at, part in enumerate(parts)]

    return sorted(paths, key=key)


def files_of(path: str) -> list[str]:
    """The files of a folder in natural order, or else the path itself."""
    try:
        inside = [file for file in Path(path).iterdir() if file.is_file()]
    except (OSError, ValueError):
        return [path]
    return in_natural_order(str(file) for file in inside if not _LITTER.fullmatch(file.name))


def companions(path: str) -> list[Path]:
    """The motor log, the list of sections and Leiden's log that would belong to a recording."""
    file = Path(path)
    names = (f"{file.stem}_motors.txt", f"{file.stem}_sections.txt", f"{file.stem}.log")
    return [file.parent / name for name in names]


def checksum(paths: Iterable[str]) -> str | None:
    """The SHA-256 of these files one after another, or None if one of them cannot be read."""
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
