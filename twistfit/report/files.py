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
_LONGEST_NAME = 100  # characters that a temporary file takes from its target; disks limit a name
_STDOUT_AND_STDERR = (1, 2)
_AS_BYTES: dict[str, Any] = {"mode": "wb"}
_AS_TEXT: dict[str, Any] = {
    "mode": "w",
    "encoding": "utf-8",
    "errors": "backslashreplace",
    "newline": "",
}


def _is_same_file(one: Path, other: Path) -> bool:
    """Whether two paths lead to one file, which need not exist yet."""
    if one.exists() and other.exists():
        return one.samefile(other)
    return os.path.normcase(one.resolve()) == os.path.normcase(other.resolve())


def _is_device_or_pipe(path: Path) -> bool:
    """Whether a path leads to something other than a regular file."""
    return path.exists() and not path.is_file()


def _temporary_path(target: Path) -> Path:
    """Returns the hidden file beside a target in which its content is written first."""
    return target.with_name(f".{target.name[:_LONGEST_NAME]}.{os.getpid()}.part")


def _open_descriptor(path: Path) -> int | None:
    """Returns the open file descriptor that a path stands for, or None.

    /dev/stdout stands for descriptor 1 even when that leads to a file, and so does that file.
    """
    numbered = re.fullmatch(r"/(?:dev|proc/self)/fd/(\d{1,9})", str(path))
    candidates = (int(numbered[1]),) if numbered else _STDOUT_AND_STDERR
    for descriptor in candidates:
        with suppress(OSError):
            status = os.fstat(descriptor)
            if status.st_ino and os.path.samestat(path.stat(), status):
                return descriptor
    return None


def _check_not_in_use(option: str, path: Path, in_use: Mapping[Path, str]) -> None:
    """Refuses a path that leads to one of the files `in_use`, whose values say what each is."""
    for other, role in in_use.items():
        if _is_same_file(path, other):
            raise UsageError(f"{option} {path}: this file {role}. Choose another name.")


def _check_writable(option: str, path: Path) -> None:
    """Refuses a read-only file, and raises OSError if no file can be made beside it."""
    if path.exists() and not os.access(path, os.W_OK):
        raise UsageError(f"{option} {path}: the file is read-only. Choose another name.")
    temporary = _temporary_path(path.resolve())
    temporary.touch()
    temporary.unlink()


def check_outputs(outputs: Mapping[str, str | None], inputs: Iterable[str | Path] = ()) -> None:
    """Refuses, before any work is done, a path that must not or cannot be written.

    `outputs` has the path that each option was given, or None.
    """
    paths = {option: Path(path) for option, path in outputs.items() if path is not None}
    if not paths:
        return
    in_use = {Path(path): "is an input" for path in inputs}
    for option, path in paths.items():
        if option == "--plot" and path.suffix.lower() not in FIGURE_SUFFIXES:
            raise UsageError(f"--plot {path}: the name must end in .png, .svg or .pdf.")
        try:
            if path.is_dir() or str(path) == "-":
                raise UsageError(f"{option} {path}: this is not a file. Give a file's name.")
            if _is_device_or_pipe(path):
                continue
            _check_not_in_use(option, path, in_use)
            if _open_descriptor(path) is not None:
                continue  # a stream is added to, so several outputs may share it
            _check_writable(option, path)
        except (OSError, ValueError, RuntimeError) as error:
            reason = getattr(error, "strerror", None) or error
            raise UsageError(
                f"{option} {path}: cannot write there ({reason}). Check that the folder exists."
            ) from None
        in_use[path] = f"is also given to {option}"


@contextmanager
def replacing(path: str, binary: bool = False) -> Iterator[IO[Any]]:
    """Yields an open file that takes the place of `path` only once it is complete.

    A stream, a device or a pipe cannot be replaced, and is added to.
    """
    options = _AS_BYTES if binary else _AS_TEXT
    try:
        descriptor = _open_descriptor(Path(path))
        if descriptor is not None or _is_device_or_pipe(Path(path)):
            sys.stdout.flush()
            destination = path if descriptor is None else os.dup(descriptor)
            with open(destination, **options) as file:  # noqa: PTH123
                yield file
            return
        target = Path(path).resolve()
        temporary = _temporary_path(target)
        try:
            with temporary.open(**options) as file:
                _copy_access(target, temporary)
                yield file
            _put_in_place(temporary, target, path)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise TwistfitError(
            f"Cannot write {path}: {error.strerror}. Free some space, or close the file if another "
            "program has it open."
        ) from None


def _copy_access(old: Path, new: Path) -> None:
    """Gives a new file the owner, group and permissions of the old one, as far as is allowed."""
    with suppress(OSError):  # there may be no old file, and not every disk has permissions
        status = old.stat()
        if hasattr(os, "chown"):
            for owner in (-1, status.st_uid):  # the group alone first, which needs fewer rights
                with suppress(OSError):
                    os.chown(new, owner, status.st_gid)
        new.chmod(stat.S_IMODE(status.st_mode))


def _put_in_place(temporary: Path, target: Path, path: str) -> None:
    """Renames a finished file to its target. `path` is the target as the user typed it.

    Windows keeps a file that Excel has open from being replaced. The work is then kept beside it,
    and a TwistfitError says where.
    """
    try:
        temporary.replace(target)
    except PermissionError as error:
        names = (target.with_stem(f"{target.stem}-{number}") for number in range(1, 1000))
        beside = next((name for name in names if not os.path.lexists(name)), target)
        temporary.rename(beside)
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
    """Writes one JSON object: the members of `head`, and then any `items` as a list under `key`.

    The items are streamed, one to a line, since they may be very many. If `named`, they are pairs
    of a name and a value, and make an object instead of a list.
    """
    members = (
        f'"{name}": {json.dumps(value, indent=2, allow_nan=False)}' for name, value in head.items()
    )
    file.write("{\n" + ",\n".join(members))
    if key:
        opening, closing = ("{", "}") if named else ("[", "]")
        encode = json.JSONEncoder(allow_nan=False).encode
        file.write(f',\n"{key}": {opening}')
        separator = "\n"
        for item in items:
            text = f"{encode(item[0])}: {encode(item[1])}" if named else encode(item)
            file.write(separator + text)
            separator = ",\n"
        file.write(f"\n{closing}")
    file.write("\n}\n")


def _csv_cell(value: Any) -> Any:
    """Returns a value as a CSV file holds it.

    Text can steer no terminal, and an apostrophe keeps a spreadsheet from taking it for a formula.
    """
    if isinstance(value, str):
        if _FORMULA.match(value) and not _NUMBER.fullmatch(value):
            return f"'{printable(value)}"
        return printable(value)
    if isinstance(value, tuple):
        return _csv_cell(" ".join(value))
    return str(value).lower() if isinstance(value, bool) else value


def write_csv(file: IO[str], tables: Iterable[Columns]) -> None:
    """Writes tables with the same columns under one header, in UTF-8 unless on a terminal."""
    # Redirected on Windows, standard output has a code page that lacks most Greek letters.
    if file is sys.stdout and isinstance(file, io.TextIOWrapper) and not file.isatty():
        file.reconfigure(encoding="utf-8", errors="backslashreplace")
    writer = csv.writer(file, lineterminator="\n")
    for number, columns in enumerate(tables):
        if number == 0:
            writer.writerow(map(_csv_cell, columns))
        numeric = [column.dtype.kind in "fi" for column in columns.values()]
        for rows in batches(columns):
            # A batch is turned into columns and back, so that numbers cost no call for each cell.
            by_column = zip(*rows, strict=True)
            cells = [
                values if is_numeric else map(_csv_cell, values)
                for values, is_numeric in zip(by_column, numeric, strict=True)
            ]
            writer.writerows(zip(*cells, strict=True))
