"""Where the magnets were in each frame, from a log beside the recording."""

import re
from pathlib import Path

import numpy as np

from ...errors import DataError, Notice, UsageError, counted
from ...measurements.numbers import numeral
from ...measurements.text import first_bytes
from ...settings.instrument import Instrument
from ...theory.terms import Array
from ..paths import companions
from . import scales
from .channels import Channel, Channels
from .head import read_head
from .recording import Recording, checked_time
from .text import whole_columns

_STATED_HEIGHT = re.compile(r"(?im)^\W*(?:Magnet ?Height|Shift Start)\s*(?:\(mm\))?\s*[:=]\s*(\S+)")


def stated_height(path: str, preamble: str) -> tuple[float, str] | None:
    """A magnet height that holds for the whole run, and where it was written."""
    log = companions(path)[2]
    texts = [(preamble, "the lines above the table")]
    if log.is_file():
        texts.append((first_bytes(str(log), 2**18).decode("latin-1"), str(log)))
    for text, where in texts:
        match = _STATED_HEIGHT.search(text)
        number = numeral(match[1]) if match else None
        if (
            match
            and number
            and (height := number.value("," if "," in match[1] else ".")) is not None
        ):
            return height, where
    return None


def _held(time: Array, values: Array, always: bool) -> tuple[Array, Array]:
    """With a sample before the end of each silence, since a log may fall silent at rest."""
    gaps = np.diff(time)
    usual = 0.01 if always else float(np.median(gaps)) if len(gaps) else 0.0
    ends = np.flatnonzero(gaps > 5 * usual) + 1
    return np.insert(time, ends, time[ends] - usual), np.insert(values, ends, values[ends - 1])


def join(
    recording: Recording, label: str, time: Array, magnet: Array | None, turns: Array | None
) -> None:
    """Gives each frame the magnets' place at its time. The log may have any rate."""
    frames = recording.time
    slack = max(2 * float(np.median(np.diff(time))), 2 * recording.interval, 0.3)
    outside = (frames < time[0] - slack) | (frames > time[-1] + slack)
    span, own = time[-1] - time[0], frames[-1] - frames[0]
    if outside.mean() > 0.1 or span > 20 * own:
        raise DataError(
            f"{label} runs from {time[0]:.6g} to {time[-1]:.6g} s, but {recording.path} from "
            f"{frames[0]:.6g} to {frames[-1]:.6g} s. Give this run's own motor log with --motors "
            "FILE; its clock must have the recording's unit and zero."
        )
    if outside.any():
        message = (
            f"{label} does not cover {counted(int(outside.sum()), 'frame')}, which were left out."
        )
        recording.notices.append(Notice("rows-skipped", message))
        recording.skipped += int(outside.sum())

    # A row every few seconds, always at a round turn, is a list of steps and no sampling.
    lists_steps = bool(np.median(np.diff(time)) > 1.2) and (
        turns is None or not (np.abs(4 * turns - np.round(4 * turns)) > 0.01).any()
    )

    def at_frames(values: Array) -> Array:
        known = np.isfinite(values)
        if not known.any():
            raise DataError(f"{label} has a column with no values. Give the whole motor log.")
        return np.where(
            outside, np.nan, np.interp(frames, *_held(time[known], values[known], lists_steps))
        )

    if magnet is not None:
        recording.magnet = at_frames(magnet)
    if turns is not None:
        recording.turns = at_frames(turns)


def join_log(recording: Recording, path: str, instrument: Instrument, decimal: str | None) -> None:
    """From a text file: frame, time, height and perhaps turns, or columns under a header."""
    if not Path(path).is_file():
        raise UsageError(
            f"{recording.path} does not say where the magnets were, and there is no motor log "
            f"{path}. Name the log with --motors FILE."
        )
    head = read_head(path, decimal)
    named = head.channels if head else None
    if head and named is None and len(cells := [*filter(None, head.cells)]) in (3, 4):
        turns = Channel(3, "turns", None) if len(cells) == 4 else None
        named = Channels(Channel(1, "time", None), Channel(2, "magnet height", None), turns)
    if not (head and named and named.time and (named.magnet or named.turns)):
        raise DataError(
            f"{path} is not a motor log. That has the columns frame, time, magnet height and "
            "turns, or a header that names them. Name the log with --motors FILE."
        )
    found = [channel for channel in (named.time, named.magnet, named.turns) if channel]
    rows, values, body = whole_columns(head, [channel.place for channel in found])
    rows, values = rows[np.isfinite(values[:, 0])], values[np.isfinite(values[:, 0])]
    time = values[:, 0] * scales.to_seconds(path, named.time, instrument)
    time = checked_time(path, time, rows)
    recording.notices += body.notices
    join(
        recording,
        path,
        time,
        values[:, 1] * scales.to_mm(path, named.magnet) if named.magnet else None,
        values[:, -1] * scales.to_turns(path, named.turns) if named.turns else None,
    )
    recording.understood.append(f"magnets: {path}")
