"""Which files of a folder are the parts of its recording."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path

from ...errors import DataError, Notice, TwistfitError, UsageError, listed
from ...measurements.text import first_bytes
from ...settings.instrument import Instrument
from ..paths import files_of
from . import layouts
from .opening import opened
from .recording import MOST_BYTES
from .words import by_words

COMPANIONS = ("_motors.txt", "_sections.txt")


def series_of(files: Sequence[str]) -> list[list[str]]:
    """The files whose names differ only in their numbers, the largest such series first."""
    series: dict[str, list[str]] = {}
    for file in files:
        series.setdefault(re.sub(r"[\W\d_]", "", Path(file).name.lower()), []).append(file)
    return sorted(series.values(), key=lambda own: -sum(Path(f).stat().st_size for f in own))


def gaps_in(files: Sequence[str]) -> Iterator[Notice]:
    """A warning if files are counted one by one, and some number is missing."""
    numbers = [tuple(map(int, re.findall(r"[0-9]+", Path(file).stem))) for file in files]
    changing = [column for column in zip(*numbers, strict=False) if len(set(column)) > 1]
    if len(changing) != 1:
        return
    steps = [after - before for before, after in pairwise(changing[0])]
    if steps.count(1) >= len(steps) / 2 and max(steps) > 1:
        before = [file for file, step in zip(files, steps, strict=False) if step > 1]
        message = f"A file is missing in the numbering after {listed(before, 3)}."
        yield Notice("rows-skipped", message)


def files_in(path: str) -> list[str]:
    if path == "-" or (Path(path).exists() and not (Path(path).is_file() or Path(path).is_dir())):
        raise UsageError(f"A recording must be a file, which '{path}' is not. Give a file's name.")
    if not (files := files_of(path)):
        raise UsageError(f"The folder {path} holds no files. Name the one with the recording.")
    first_bytes(files[0], 1)
    if sum(Path(file).stat().st_size for file in files) > MOST_BYTES:
        raise DataError(
            f"{path} is past the limit of {MOST_BYTES >> 30} GB. Split it in time, and give the "
            "parts with --same-molecule."
        )
    return files


def sort_files(
    path: str, files: list[str], instrument: Instrument, decimal: str | None
) -> tuple[list[str], list[str], list[str]]:
    """Of a folder's files the recording's parts, its motor logs, and the others."""
    parts, logs, others, refusal = list[str](), list[str](), list[str](), None
    width = 0
    for own in series_of(files):
        if own[0].endswith(COMPANIONS):
            logs += own if own[0].endswith(COMPANIONS[0]) else []
            continue
        kind = others
        try:
            with opened(own[0], instrument, decimal) as store:
                if store and layouts.is_log(store, instrument):
                    kind = logs
                elif store and not (parts and by_words(store.channels).reduced):
                    kind = logs if instrument.motor_columns else others
                    layouts.checked_layout(store, instrument, layouts.inner_logs(store, instrument))
                    if not parts or len(store.channels) == width:
                        kind, width = parts, len(store.channels)
        except TwistfitError as error:
            refusal = refusal or error
        if kind is parts and parts:
            raise UsageError(
                f"The folder {path} holds more than one recording, such as {parts[0]} and "
                f"{own[0]}. Give each its own folder, or name the files."
            )
        kind += own
    if not parts:
        raise refusal or UsageError(f"The folder {path} holds no recording: {listed(files, 4)}.")
    return parts, logs, others
