"""Tells a recording from a table, and opens it."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import DataError, TwistfitError, UsageError, counted
from ...measurements.text import first_bytes
from ...settings.instrument import Instrument
from ...theory.terms import Array
from ..paths import companions
from .assemble import assemble, wanted
from .channels import Channel, Channels
from .head import Head, read_head
from .motors import join_log, stated_height
from .recording import MOST_BYTES, Recording
from .text import Progress, TextBody, whole_columns

_HDF5, _TDMS = b"\x89HDF", b"TDSm"


def is_recording(path: str, instrument: Instrument, has_log: bool) -> bool:
    """Whether it is HDF5, TDMS, or text with time, magnets and beads but no force."""
    try:
        if not Path(path).is_file():
            return Path(path).is_dir() and instrument.columns is not None
        if first_bytes(path, 4) in (_HDF5, _TDMS):
            return True
        head = read_head(path)
    except (TwistfitError, OSError, ValueError):
        return False
    if head is None:
        return False
    has_log = has_log or companions(path)[0].is_file()
    if (named := head.channels) is None:
        return has_log or instrument.layout is not None
    if not named.is_recording:
        return False
    # One height against time and turns is an ordinary table.
    several = len(named.beads) > 1 and named.turns
    return bool(named.magnet or has_log or several or stated_height(path, head.preamble))


def _delft_channels(head: Head, instrument: Instrument) -> Channels:
    cells = head.cells[:-1] if head.cells[-1] == "" else head.cells
    count, extra = divmod(len(cells) - 2, 3)
    if head.path.endswith(("_motors.txt", "_sections.txt")):
        raise UsageError(f"{head.path} only accompanies a recording. Name the recording itself.")
    if instrument.layout is None:
        raise UsageError(
            f"{head.path} has no header. If its columns are frame, time, then x, y and z of each "
            'bead, give a --config with layout = "delft", length_unit and time_unit under '
            "[instrument]. 'twistfit simulate --recording demo.txt' writes such a config."
        )
    if extra or count < 1:
        raise DataError(
            f"{head.path} has {counted(len(cells), 'column')}, which is no number of beads: the "
            "Delft layout has frame, time, then x, y and z of each. Give the file a header that "
            "names its columns, or, if it is no recording, name them with --column."
        )
    beads = {
        f"bead{bead}": {
            axis: Channel(2 + 3 * bead + place, "the beads' positions", None)
            for place, axis in enumerate("xyz")
        }
        for bead in range(count)
    }
    return Channels(time=Channel(1, "time", None), beads=beads)


def _read_text(
    path: str, instrument: Instrument, decimal: str | None, progress: Progress | None
) -> tuple[Recording, str]:
    head = read_head(path, decimal)
    named = head and (head.channels or _delft_channels(head, instrument))
    if not (head and named and named.time and named.beads):
        raise DataError(
            f"{path} is not a recording: no header names time and the beads' positions, as in "
            "'Time (s)' and 'Z0 (um)'. A table of force and extension goes straight to "
            "'twistfit fit', and one column of positions to 'twistfit calibrate --rate HZ'."
        )
    places = [channel.place for channel in wanted(named)]
    if max(places) >= len(head.cells):
        raise DataError(
            f"{path}, row {head.first_row}, has fewer columns than the header has names. Part "
            "the names with tabs or commas, like the numbers."
        )
    if ":" in head.cells[named.time.place]:
        named = replace(named, time=named.time._replace(unit="s"))
    body = TextBody(head, places, progress)
    recording = assemble(path, "text" if head.channels else "Delft", named, body, instrument)
    recording.sha256 = body.sha256
    recording.notices += body.notices
    recording.skipped += len(body.notices)
    return recording, head.preamble


def _read_folder(path: str, instrument: Instrument, rate: float) -> Recording:
    """Numbered files with neither a header nor a clock."""
    place = {role: int(number) - 1 for role, number in (instrument.columns or {}).items()}
    heads = [head for file in sorted(Path(path).iterdir()) if (head := read_head(str(file)))]
    width = len(heads[0].cells)
    values = np.concatenate([whole_columns(head, range(width))[1] for head in heads])
    rows = np.flatnonzero(values.any(axis=1))
    values = np.column_stack([values[rows], rows / rate])
    beads = {}
    for bead, first in enumerate(range(place["beads"], width, 3)):
        values[:, first : first + 2] *= instrument.pixel_size or 1
        units = ("nm", "nm", None) if instrument.pixel_size else (None, None, None)
        beads[f"bead{bead}"] = {a: Channel(first + n, a, units[n]) for n, a in enumerate("xyz")}
    named = Channels(
        Channel(width, "frame_rate", "s"),
        Channel(place["magnet"], "magnet", None),
        Channel(place["turns"], "turns", instrument.turn_unit),
        beads,
    )
    blocks = [(rows + 1, values[:, [channel.place for channel in wanted(named)]])]
    return assemble(path, "text", named, blocks, instrument)


def read_recording(
    path: str,
    instrument: Instrument,
    motors: str | None = None,
    decimal: str | None = None,
    progress: Progress | None = None,
) -> Recording:
    """With the magnets' height or turns, or both, in every frame. `decimal` is the mark itself."""
    if Path(path).is_dir() and instrument.columns and instrument.frame_rate:
        return _read_folder(path, instrument, instrument.frame_rate)
    if path == "-" or (Path(path).exists() and not Path(path).is_file()):
        raise UsageError(f"A recording must be a file, which '{path}' is not. Give a file's name.")
    start, preamble = first_bytes(path, 4), ""
    if Path(path).stat().st_size > MOST_BYTES:
        raise DataError(
            f"{path} is past the limit of {MOST_BYTES >> 30} GB. Split it in time, and give the "
            "parts with --same-molecule."
        )
    if motors is not None and not Path(motors).is_file():
        raise UsageError(f"--motors: there is no file '{motors}'. Check the path.")
    if start in (_HDF5, _TDMS):
        from . import binary

        recording = (binary.read_hdf5 if start == _HDF5 else binary.read_tdms)(path, instrument)
    else:
        recording, preamble = _read_text(path, instrument, decimal, progress)
    log = companions(path)[0]
    if motors is not None or (recording.magnet is None and log.is_file()):
        join_log(recording, motors or str(log), instrument, decimal)
    if recording.magnet is None and (stated := stated_height(path, preamble)):
        recording.magnet = np.full(len(recording.time), stated[0])
        recording.understood.append(f"magnets: at {stated[0]:g} mm, from {stated[1]}")
    if recording.magnet is None and recording.turns is None:
        raise UsageError(
            f"{path} has {counted(len(recording.beads), 'bead')} in "
            f"{counted(len(recording.time), 'frame')}, but not the magnets' height or turns, and "
            f"there is no motor log {log}. Name the log with --motors FILE."
        )
    return recording


def read_positions(path: str, decimal: str | None = None) -> tuple[Array, str]:
    """One bare column of numbers, and the file's checksum."""
    head = read_head(path, decimal)
    if head is None or len(head.cells) != 1:
        raise DataError(
            f"{path} is not one column of positions in nm, which is what --rate and --extension "
            "describe. For a recording, leave those out and give --bp."
        )
    _, values, body = whole_columns(head, [0])
    return values[:, 0], body.sha256
