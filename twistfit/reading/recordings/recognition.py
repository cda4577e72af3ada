"""Tells a recording from a table."""

import os
from contextlib import suppress
from pathlib import Path

from ...errors import DataError, TwistfitError
from ...settings.instrument import Instrument
from ..paths import companions, files_of
from . import layouts
from .motors import stated_height
from .opening import LOG_SUFFIX, binary_format, file_series, text_store
from .store import Store
from .words import ChannelLayout, layout_from_names

_WIDEST_TABLE = 4  # columns; a file with no more gets no hint that it may be a recording


def is_recording(path: str, instrument: Instrument, has_log: bool) -> bool:
    """Whether a path is HDF5, TDMS, or text with time, magnets and beads but no force.

    A folder is a recording if a series of its files is. `has_log` says that the user named a log.
    """
    try:
        if Path(path).is_dir():
            return _holds_recording(path, instrument, has_log)
        if not Path(path).is_file():
            return False
        if binary_format(path):
            return True
        store = text_store(path, instrument)
    except (TwistfitError, OSError):
        return False
    if store is None:
        return False
    return _is_text_recording(store, instrument, has_log or _has_log_beside(path))


def _has_log_beside(path: str) -> bool:
    """Whether NAME_motors.txt exists."""
    return companions(path)[0].is_file()


def _holds_recording(folder: str, instrument: Instrument, has_log: bool) -> bool:
    """Whether the first file of any series in a folder is a recording."""
    firsts = [series[0] for series in file_series(files_of(folder))]
    has_log = has_log or _has_log_beside(folder) or any(f.endswith(LOG_SUFFIX) for f in firsts)
    return any(is_recording(file, instrument, has_log) for file in firsts)


def _is_text_recording(store: Store, instrument: Instrument, has_log: bool) -> bool:
    """Whether a text file has beads and a clock, and some sign of the magnets."""
    if not store.has_header:
        return bool(has_log or instrument.layout or instrument.columns)
    layout = layout_from_names(store.channels)
    is_described = False  # the config places beads in this file
    is_named = False  # and does so by their headers, which another file would not have
    if instrument.columns:
        with suppress(TwistfitError):
            layout = layouts.layout_of(store, instrument)
            is_described = layouts.places_beads(instrument)
            is_named = isinstance(instrument.columns.get("z", instrument.columns.get("beads")), str)
    if layout.is_table and not is_named:
        return False
    if not (layout.beads and layouts.has_clock(store, layout, instrument)):
        return False
    if layout.magnet or has_log or is_described or _has_several_beads(layout):
        return True
    try:
        return stated_height(store.path, store.preamble) is not None
    except DataError:
        return True  # it states a height, which reading it as a recording will refuse


def _has_several_beads(layout: ChannelLayout) -> bool:
    """Whether there are several beads beside the turns, or rows of x, y and z for each bead.

    One height against time and turns is an ordinary table.
    """
    side_by_side = len(layout.beads) > 1 and layout.turns is not None
    row_per_bead = layout.bead is not None and layout.axes == "zxy"
    return side_by_side or row_per_bead


def recording_hint(path: str, instrument: Instrument) -> str:
    """Returns advice to add to a table's error, if it may be a recording in an unknown layout."""
    files = [file for file in files_of(path) if os.path.isfile(file)]  # noqa: PTH113
    if not files:
        return ""
    try:
        store = text_store(file_series(files)[0][0], instrument)
    except (TwistfitError, OSError):
        return ""
    if store is None or len(store.channels) <= _WIDEST_TABLE:
        return ""
    if layout_from_names(store.channels).is_table:
        return ""
    try:
        layout = layouts.layout_of(store, instrument)
        if not layout.beads:
            return f" If it is a recording: {layouts.advice(store, layout)}"
        layouts.checked_layout(store, instrument, ())
    except TwistfitError as error:
        return f" If it is a recording: {error}"
    return ""
