"""Tells a recording from a table."""

import os
from contextlib import suppress
from pathlib import Path

from ...errors import DataError, TwistfitError
from ...settings.instrument import Instrument
from ..paths import companions, files_of
from . import layouts
from .folder import COMPANIONS, series_of
from .motors import stated_height
from .opening import kind_of, text_of
from .words import by_words


def is_recording(path: str, instrument: Instrument, has_log: bool) -> bool:
    """Whether it is HDF5, TDMS, or text with time, magnets and beads but no force."""
    try:
        if Path(path).is_dir():
            firsts = [own[0] for own in series_of(files_of(path))]
            has_log = has_log or companions(path)[0].is_file()
            has_log |= any(file.endswith(COMPANIONS[0]) for file in firsts)
            return any(is_recording(file, instrument, has_log) for file in firsts)
        if not Path(path).is_file():
            return False
        if kind_of(path):
            return True
        if (store := text_of(path, instrument)) is None:
            return False
    except (TwistfitError, OSError):
        return False
    has_log = has_log or companions(path)[0].is_file()
    if not store.has_header:
        return bool(has_log or instrument.layout or instrument.columns)
    layout, by_name = by_words(store.channels), False
    if instrument.columns:
        with suppress(TwistfitError):
            layout = layouts.layout_of(store, instrument)
            by_name = isinstance(instrument.columns.get("z", instrument.columns.get("beads")), str)
            has_log |= bool(instrument.columns.keys() & {"z", "beads"})
    timed = layout.time or instrument.frame_rate or store.rate
    if (layout.reduced and not by_name) or not (layout.beads and timed):
        return False
    # One height against time and turns is an ordinary table.
    several = (len(layout.beads) > 1 and layout.turns) or (layout.bead and layout.axes != "z")
    try:
        return bool(layout.magnet or has_log or several or stated_height(path, store.preamble))
    except DataError:
        return True  # it states a height, which reading it as a recording will refuse


def hint(path: str, instrument: Instrument) -> str:
    """For what could not be read as a table, and may be a recording in an unknown layout."""
    if not (files := [file for file in files_of(path) if os.path.isfile(file)]):  # noqa: PTH113
        return ""
    with suppress(TwistfitError, OSError):
        first = series_of(files)[0][0]
        store = text_of(first, instrument)
        if store and len(store.channels) > 4 and not by_words(store.channels).reduced:
            try:
                if not (layout := layouts.layout_of(store, instrument)).beads:
                    return f" If it is a recording: {layouts.advice(store, layout)}"
                layouts.checked_layout(store, instrument, ())
            except TwistfitError as error:
                return f" If it is a recording: {error}"
    return ""
