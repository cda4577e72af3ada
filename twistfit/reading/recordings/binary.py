"""Recordings in HDF5 and TDMS, whose libraries are an extra."""

import hashlib
import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import DataError, TwistfitError, UsageError, listed
from ...settings.instrument import Instrument
from ...theory.terms import Array, Index
from .assemble import assemble, wanted
from .channels import Channel, Channels, channels_named
from .motors import join
from .recording import Recording, check_size, checked_time

_VALUES_AT_ONCE = 4_000_000


@contextmanager
def _library(module: str, path: str, kind: str) -> Iterator[Any]:
    try:
        library = import_module(module)
    except ImportError:
        raise UsageError(
            f"{path} is {kind}, which needs an extra. In twistfit's folder, run: "
            'pip install ".[instruments]"'
        ) from None
    try:
        yield library
    except (TwistfitError, MemoryError):
        raise
    except Exception as error:  # neither library says what a damaged file may raise
        raise DataError(
            f"{path} is {kind} that cannot be read ({error}). Copy it from the instrument again, "
            "once the acquisition has closed it."
        ) from None


def _assembled(
    path: str, kind: str, named: Channels, series: Sequence[Any], instrument: Instrument
) -> Recording:
    """`series` are the file's arrays by their places, not yet read."""
    chosen = [series[channel.place] for channel in wanted(named)]
    lengths = [len(one) for one in chosen]
    frames, step = min(lengths), max(1, _VALUES_AT_ONCE // len(chosen))
    if frames < 0.9 * max(lengths):
        raise DataError(
            f"{path}: '{wanted(named)[lengths.index(frames)].name}' has {frames:,} values, and "
            f"others have {max(lengths):,}. Every channel needs a value for each frame."
        )
    check_size(path, frames * len(chosen))

    def blocks() -> Iterator[tuple[Index, Array]]:
        for start in range(0, frames, step):
            stop = min(start + step, frames)
            values = np.array([_numbers(one[start:stop]) for one in chosen]).T
            yield np.arange(start, stop) + 1, np.where(np.isinf(values), np.nan, values)

    recording = assemble(path, kind, named, blocks(), instrument, "frame")
    with Path(path).open("rb") as file:
        recording.sha256 = hashlib.file_digest(file, "sha256").hexdigest()
    return recording


def _numbers(values: Any) -> Array:
    return np.asarray(values, float).reshape(len(values))


def read_hdf5(path: str, instrument: Instrument) -> Recording:
    """/timestamp, /stage, and a group for each bead, such as /M0 or, for a reference, /R2."""
    with _library("h5py", path, "an HDF5 file") as h5py, h5py.File(path, "r") as file:
        groups = [name for name in file if re.fullmatch(r"[MR]\d+", name) and "z_nm" in file[name]]
        if "timestamp" not in file or not groups:
            raise DataError(
                f"{path} holds {listed(file) or 'nothing'}. A recording in HDF5 needs /timestamp, "
                "/stage, and groups such as /M0 with x_nm, y_nm and z_nm. Export it as text."
            )
        groups.sort(key=lambda name: int(name[1:]))
        axes = [f"{g}/{axis}_nm" for g in groups for axis in "xyz" if f"{axis}_nm" in file[g]]
        named = channels_named(["timestamp", *axes])
        stage = {
            name: _numbers(file["stage"][name])
            for name in ("t_s", "mag_pos_mm", "mag_rot_turn")
            if "stage" in file and name in _members(file["stage"])
        }
        # The stage's clock is in seconds. The camera's has no unit in its name.
        unit = instrument.time_unit or "s"
        if "t_s" in stage and np.ptp(stage["t_s"]) > 0:
            ratio = np.ptp(_numbers(file["timestamp"])) / np.ptp(stage["t_s"])
            unit = "ms" if 500 < ratio < 2000 else "s" if 0.5 < ratio < 2 else unit
        named.time = Channel(0, "timestamp", unit)
        series = [file[name] for name in ("timestamp", *axes)]
        recording = _assembled(path, "HDF5", named, series, instrument)
        if "t_s" in stage and len(stage) > 1:
            label, time = f"{path}, /stage", stage["t_s"]
            time = checked_time(label, time, np.arange(len(time)) + 1, "value")
            # Within one file the two belong together, even if they count from different zeros.
            ends = recording.time[[0, -1]] - time[[0, -1]]
            if abs(ends[0]) > 0.1 * np.ptp(time) and np.ptp(ends) < 0.01 * np.ptp(time):
                time = time + ends[0]
            join(recording, label, time, stage.get("mag_pos_mm"), stage.get("mag_rot_turn"))
            recording.understood.append("magnets: /stage")
    return recording


def _members(node: Any) -> Any:
    """Of a group, or of a table with named fields."""
    return node.dtype.names or () if hasattr(node, "dtype") else node


def read_tdms(path: str, instrument: Instrument) -> Recording:
    """The group whose channels are named like the columns of a text recording."""
    with _library("nptdms", path, "a TDMS file") as nptdms, nptdms.TdmsFile.open(path) as file:
        nptdms.log.log_manager.set_level(logging.ERROR)
        for group in file.groups():
            named = channels_named([channel.name for channel in group.channels()])
            if named.time and named.beads:
                return _assembled(path, "TDMS", named, group.channels(), instrument)
        names = [channel.name for group in file.groups() for channel in group.channels()]
    raise DataError(
        f"{path} has the channels {listed(names) or 'none'}. A recording needs channels such as "
        "'Time (s)' and 'Z0 (um)' in one group. Export it as text, under such a header."
    )
