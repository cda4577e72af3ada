"""Writes JSON and CSV. A file is written whole or not at all, and never over an input."""

import csv
import io
import json
import os
import re
import stat
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from ..errors import TwistfitError, UsageError
from ..measurements.records import Columns, batches
from .text import printable

FIGURE_SUFFIXES = (".png", ".svg", ".pdf")
FIGURE_STYLES = ("full", "simple")
RESULT_FILES = ("output", "residuals", "curves", "lines", "report", "plot")  # by their options
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n]")
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?%?", re.ASCII)  # and so no formula


def _same(one: Path, other: Path) -> bool:
    if one.exists() and other.exists():
        return one.samefile(other)
    return os.path.normcase(one.resolve()) == os.path.normcase(other.resolve())


def _spare(target: Path) -> Path:
    return target.with_name(f".{target.name[:100]}.{os.getpid()}.part")


def _open_stream(path: Path) -> int | None:
    """The descriptor that a path stands for, as /dev/stdout does even when it leads to a file."""
    numbered = re.fullmatch(r"/(?:dev|proc/self)/fd/(\d{1,9})", str(path))
    for descriptor in (int(numbered[1]),) if numbered else (1, 2):
        with suppress(OSError):
            theirs = os.fstat(descriptor)
            if theirs.st_ino and os.path.samestat(path.stat(), theirs):
                return descriptor
    return None


def check_outputs(outputs: Mapping[str, str | None], inputs: Iterable[str | Path] = ()) -> None:
    """Refuses, before any work is done, a path that must not or cannot be written."""
    chosen = {option: Path(path) for option, path in outputs.items() if path is not None}
    taken = {Path(path): "is an input" for path in inputs} if chosen else {}
    for option, path in chosen.items():
        if option == "--plot" and path.suffix.lower() not in FIGURE_SUFFIXES:
            raise UsageError(f"--plot {path}: the name must end in .png, .svg or .pdf.")
        try:
            if path.is_dir() or str(path) == "-":
                raise UsageError(f"{option} {path}: this is not a file. Give a file's name.")
            if path.exists() and not path.is_file():
                continue  # a device or a pipe
            for other, role in taken.items():
                if _same(path, other):
                    raise UsageError(f"{option} {path}: this file {role}. Choose another name.")
            if _open_stream(path) is not None:
                continue
            if path.exists() and not os.access(path, os.W_OK):
                raise UsageError(f"{option} {path}: the file is read-only. Choose another name.")
            spare = _spare(path.resolve())
            spare.touch()
            spare.unlink()
        except (OSError, ValueError, RuntimeError) as error:
            reason = getattr(error, "strerror", None) or error
            raise UsageError(
                f"{option} {path}: cannot write there ({reason}). Check that the folder exists."
            ) from None
        taken[path] = f"is also given to {option}"


@contextmanager
def replacing(path: str, binary: bool = False) -> Iterator[IO[Any]]:
    """A file that takes the place of `path` only once it is complete. A stream is added to."""
    mode = "wb" if binary else "w"
    as_text: Any = (
        {} if binary else {"encoding": "utf-8", "errors": "backslashreplace", "newline": ""}
    )
    try:
        stream = _open_stream(Path(path))
        if stream is not None or (Path(path).exists() and not Path(path).is_file()):
            sys.stdout.flush()
            with open(path if stream is None else os.dup(stream), mode, **as_text) as file:  # noqa: PTH123
                yield file
            return
        target = Path(path).resolve()
        spare = _spare(target)
        try:
            with spare.open(mode, **as_text) as file:
                _copy_access(target, spare)
                yield file
            _put_in_place(spare, target, path)
        finally:
            spare.unlink(missing_ok=True)
    except OSError as error:
        raise TwistfitError(
            f"Cannot write {path}: {error.strerror}. Free some space, or close the file if another "
            "program has it open."
        ) from None


def _copy_access(old: Path, new: Path) -> None:
    """Whoever could read or write the old file can do so with the new one, and nobody else."""
    with suppress(OSError):  # there may be no old file, and not every disk has permissions
        status = old.stat()
        if hasattr(os, "chown"):
            for owner in (-1, status.st_uid):
                with suppress(OSError):
                    os.chown(new, owner, status.st_gid)
        new.chmod(stat.S_IMODE(status.st_mode))


def _put_in_place(spare: Path, target: Path, path: str) -> None:
    """Windows keeps a file that Excel has open from being replaced. The work is kept beside it."""
    try:
        spare.replace(target)
    except PermissionError as error:
        names = (target.with_stem(f"{target.stem}-{number}") for number in range(1, 1000))
        beside = next((name for name in names if not os.path.lexists(name)), target)
        spare.rename(beside)
        raise TwistfitError(
            f"Cannot write {path}: {error.strerror}. Another program may have it open, so the "
            f"result is in {beside.name} beside it."
        ) from None


def write_json(
    file: IO[str],
    head: Mapping[str, Any],
    key: str = "",
    items: Iterable[Any] = (),
    named: bool = False,
) -> None:
    """One document. The list under `key` is streamed, an item to a line, since it may be huge.

    If `named`, the items are pairs of a name and a value, and make an object instead.
    """
    parts = (f'"{name}": {json.dumps(v, indent=2, allow_nan=False)}' for name, v in head.items())
    file.write("{\n" + ",\n".join(parts))
    if key:
        file.write(f',\n"{key}": ' + "[{"[named])
        encode, separator = json.JSONEncoder(allow_nan=False).encode, "\n"
        for item in items:
            file.write(separator + (": ".join(map(encode, item)) if named else encode(item)))
            separator = ",\n"
        file.write("\n" + "]}"[named])
    file.write("\n}\n")


def _cell(value: Any) -> Any:
    """A name can steer no terminal, and an apostrophe keeps it from being taken for a formula."""
    if isinstance(value, str):
        if _FORMULA.match(value) and not _NUMBER.fullmatch(value):
            return f"'{printable(value)}"
        return printable(value)
    if isinstance(value, tuple):
        return _cell(" ".join(value))
    return str(value).lower() if isinstance(value, bool) else value


def write_csv(file: IO[str], tables: Iterable[Columns]) -> None:
    """Writes tables with the same columns under one header, in UTF-8 unless on a terminal."""
    # Redirected on Windows, standard output has a code page that lacks most Greek letters.
    if file is sys.stdout and isinstance(file, io.TextIOWrapper) and not file.isatty():
        file.reconfigure(encoding="utf-8", errors="backslashreplace")
    writer = csv.writer(file, lineterminator="\n")
    for number, columns in enumerate(tables):
        if not number:
            writer.writerow(map(_cell, columns))
        for batch in batches(columns):
            pairs = zip(columns.values(), zip(*batch, strict=True), strict=True)
            cells = (own if c.dtype.kind in "fi" else map(_cell, own) for c, own in pairs)
            writer.writerows(zip(*cells, strict=True))
