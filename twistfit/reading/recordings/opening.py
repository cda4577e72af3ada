"""Finds the files of a recording, and opens each as a store, whatever its format.

A folder is one recording, whose files follow each other in natural order. It may also hold the
motor logs, and files that have nothing to do with it.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from itertools import pairwise
from pathlib import Path
from typing import Literal, NamedTuple

from ...errors import DataError, Notice, Progress, TwistfitError, UsageError, listed
from ...measurements.text import first_bytes
from ...settings.instrument import Instrument
from ..paths import files_of
from . import layouts
from .recording import MOST_BYTES
from .store import Store
from .text import TextStore, open_text
from .words import layout_from_names

LOG_SUFFIX = "_motors.txt"
COMPANION_SUFFIXES = (LOG_SUFFIX, "_sections.txt")

_HDF5_SIGNATURE = b"\x89HDF"
_TDMS_SIGNATURE = b"TDSm"
_MATLAB_HEADER = 512  # bytes before the HDF5 in a .mat file


def binary_format(path: str) -> Literal["hdf5", "tdms"] | None:
    """Returns the binary format that a file's first bytes show, or None for text."""
    start = first_bytes(path, _MATLAB_HEADER + len(_HDF5_SIGNATURE))
    if start.startswith(_TDMS_SIGNATURE):
        return "tdms"
    if start.startswith(_HDF5_SIGNATURE) or start[_MATLAB_HEADER:] == _HDF5_SIGNATURE:
        return "hdf5"
    return None


def text_store(
    path: str, instrument: Instrument, decimal: str | None = None, progress: Progress | None = None
) -> TextStore | None:
    """Opens a text file, or returns None if it has no rows of numbers.

    A line that holds a name from the config is taken for the header.
    """
    places = [*(instrument.columns or {}).values(), *(instrument.motor_columns or {}).values()]
    return open_text(path, decimal, {str(place).lower() for place in places}, progress)


def open_store(
    path: str, instrument: Instrument, decimal: str | None, progress: Progress | None = None
) -> AbstractContextManager[Store | None]:
    """Opens a file of any format. The store is None for text without rows of numbers."""
    file_format = binary_format(path)
    if file_format is None:
        if not Path(path).stat().st_size:
            return nullcontext()
        return nullcontext(text_store(path, instrument, decimal, progress))
    from . import hdf5, tdms

    return hdf5.open_hdf5(path) if file_format == "hdf5" else tdms.open_tdms(path)


def _total_bytes(files: Sequence[str]) -> int:
    return sum(Path(file).stat().st_size for file in files)


def checked_files(path: str) -> list[str]:
    """Returns the file itself, or a folder's files. Refuses a pipe, and too many bytes in all."""
    is_special = Path(path).exists() and not (Path(path).is_file() or Path(path).is_dir())
    if path == "-" or is_special:
        raise UsageError(f"A recording must be a file, which '{path}' is not. Give a file's name.")
    files = files_of(path)
    if not files:
        raise UsageError(f"The folder {path} holds no files. Name the one with the recording.")
    first_bytes(files[0], 1)  # refuses a file that is missing or cannot be read
    if _total_bytes(files) > MOST_BYTES:
        raise DataError(
            f"{path} is past the limit of {MOST_BYTES >> 30} GB. Split it in time, and give the "
            "parts with --same-molecule."
        )
    return files


def file_series(files: Sequence[str]) -> list[list[str]]:
    """Returns the files in series whose names differ only in numbers, the most bytes first."""
    by_letters: dict[str, list[str]] = {}
    for file in files:
        letters = re.sub(r"[\W\d_]", "", Path(file).name.lower())
        by_letters.setdefault(letters, []).append(file)
    return sorted(by_letters.values(), key=_total_bytes, reverse=True)


def numbering_gaps(files: Sequence[str]) -> Iterator[Notice]:
    """Yields a warning if the files are mostly counted one by one, and some number is missing."""
    numbers = [tuple(map(int, re.findall(r"[0-9]+", Path(file).stem))) for file in files]
    counters = [column for column in zip(*numbers, strict=False) if len(set(column)) > 1]
    if len(counters) != 1:
        return
    steps = [after - before for before, after in pairwise(counters[0])]
    if steps.count(1) >= len(steps) / 2 and max(steps) > 1:
        before_gaps = [file for file, step in zip(files, steps, strict=False) if step > 1]
        message = f"A file is missing in the numbering after {listed(before_gaps, 3)}."
        yield Notice("rows-skipped", message)


class RecordingFiles(NamedTuple):
    """The files that a path stands for, by what they hold."""

    parts: list[str]  # the frames, in their order
    logs: list[str]
    others: list[str]


def sort_folder(
    path: str, files: list[str], instrument: Instrument, decimal: str | None
) -> RecordingFiles:
    """Returns a folder's files by what they hold, judging each series by its first file.

    The largest series with beads is the recording. A second one of as many channels is refused.
    """
    folder = RecordingFiles([], [], [])
    first_error = None
    channel_count = 0  # of the recording
    for series in file_series(files):
        if series[0].endswith(COMPANION_SUFFIXES):
            if series[0].endswith(LOG_SUFFIX):
                folder.logs.extend(series)
            continue
        destination = folder.others
        try:
            with open_store(series[0], instrument, decimal) as store:
                if store and layouts.is_log(store, instrument):
                    destination = folder.logs
                elif store and not (folder.parts and layout_from_names(store.channels).is_table):
                    # Numbers that are not the recording may be the log that the config describes.
                    if instrument.motor_columns:
                        destination = folder.logs
                    logs = layouts.embedded_logs(store, instrument)
                    layouts.checked_layout(store, instrument, logs)
                    if not folder.parts or len(store.channels) == channel_count:
                        destination = folder.parts
                        channel_count = len(store.channels)
        except TwistfitError as error:
            first_error = first_error or error
        if destination is folder.parts and folder.parts:
            raise UsageError(
                f"The folder {path} holds more than one recording, such as {folder.parts[0]} and "
                f"{series[0]}. Give each its own folder, or name the files."
            )
        destination.extend(series)
    if folder.parts:
        return folder
    raise first_error or UsageError(f"The folder {path} holds no recording: {listed(files, 4)}.")
