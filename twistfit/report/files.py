"""Writes JSON and CSV. A file is written whole or not at all, and never over an input."""

import csv
import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from ..errors import TwistfitError, UsageError
from ..measurements.records import Columns, batches

FIGURE_SUFFIXES = (".png", ".svg", ".pdf")
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n]")


def _same(one: Path, other: Path) -> bool:
    if one.exists() and other.exists():
        return one.samefile(other)
    return os.path.normcase(one.resolve()) == os.path.normcase(other.resolve())


def _spare(target: Path) -> Path:
    return target.with_name(f".{target.name[:100]}.{os.getpid()}.part")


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
    """A file that takes the place of `path` only once it is complete."""
    direct = Path(path).exists() and not Path(path).is_file()
    target = Path(path) if direct else Path(path).resolve()
    spare = target if direct else _spare(target)
    as_text: Any = (
        {} if binary else {"encoding": "utf-8", "errors": "backslashreplace", "newline": ""}
    )
    try:
        with spare.open("wb" if binary else "w", **as_text) as file:
            yield file
        if not direct:
            spare.replace(target)
    except OSError as error:
        raise TwistfitError(
            f"Cannot write {path}: {error.strerror}. Free some space, or close the file if another "
            "program has it open."
        ) from None
    finally:
        if not direct:
            spare.unlink(missing_ok=True)


def write_json(
    file: IO[str], head: Mapping[str, Any], key: str = "", items: Iterable[Any] = ()
) -> None:
    """One document. The list under `key` is streamed, an item to a line, since it may be huge."""
    parts = (f'"{name}": {json.dumps(v, indent=2, allow_nan=False)}' for name, v in head.items())
    file.write("{\n" + ",\n".join(parts))
    if key:
        file.write(f',\n"{key}": [')
        encode, separator = json.JSONEncoder(allow_nan=False).encode, "\n"
        for item in items:
            file.write(separator + encode(item))
            separator = ",\n"
        file.write("\n]")
    file.write("\n}\n")


def _cell(value: Any) -> Any:
    """An apostrophe keeps a spreadsheet from taking a name for a formula."""
    if isinstance(value, str):
        return f"'{value}" if _FORMULA.match(value) else value
    if isinstance(value, tuple):
        return " ".join(value)
    return str(value).lower() if isinstance(value, bool) else value


def write_csv(file: IO[str], tables: Iterable[Columns]) -> None:
    """Tables with the same columns, under one header."""
    writer = csv.writer(file, lineterminator="\n")
    for number, columns in enumerate(tables):
        if not number:
            writer.writerow(columns)
        plain = all(column.dtype.kind in "fi" for column in columns.values())
        for batch in batches(columns):
            rows = batch if plain else [[_cell(value) for value in row] for row in batch]
            writer.writerows(rows)
