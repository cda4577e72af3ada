"""A recording in memory, as `instrument` receives it, and the checks of its size and clock."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ...errors import DataError, Notice
from ...theory.terms import Array, Index

Positions = NDArray[np.float32]  # [bead, frame], in nm; NaN where the tracker had no value

MOST_BYTES = 4 * 2**30  # of all files of one recording
MOST_POSITIONS = 250_000_000  # frames times beads times axes; 1 GB in single precision

DROPPED_GAP = 1.75  # times the usual gap between frames; in a longer one, a frame was dropped
# Few frames are dropped. Where this share of the gaps is that long, the time stamps were rounded,
# and only a gap of `_DROPPED_GAP_IF_ROUNDED` shows a dropped frame.
_MOST_DROPPED = 0.2
_DROPPED_GAP_IF_ROUNDED = 3.5
_FINE_CLOCK = 0.9  # of the frames; a clock that advances in fewer is coarser than the camera


@dataclass(eq=False)
class LoadedRecording:
    """Every frame of every bead. The positions are large, so later stages change them in place.

    `x` and `y` count from near each bead's first position, and `z` from the tracker's own zero.
    """

    path: str
    sha256: str
    beads: list[str]
    time: Array  # s
    row: Index  # each frame's row in the file
    z: Positions
    x: Positions | None
    y: Positions | None
    magnet: Array | None = None  # mm; NaN in frames that the log does not cover
    turns: Array | None = None
    marked_references: list[str] = field(default_factory=list)  # as the file calls them
    understood: list[str] = field(default_factory=list)  # how it was read, for the user
    notices: list[Notice] = field(default_factory=list)
    skipped_rows: int = 0

    @property
    def lateral(self) -> list[Positions]:
        """The x and y positions, or an empty list if only heights were tracked."""
        return [] if self.x is None or self.y is None else [self.x, self.y]

    @property
    def interval(self) -> float:
        """The time from one frame to the next, in s, whatever was rounded or dropped."""
        gaps = np.diff(self.time)
        usual = float(np.median(gaps))
        if not usual > 0:
            return float(gaps.mean())
        few_are_long = np.mean(gaps > DROPPED_GAP * usual) < _MOST_DROPPED
        longest = (DROPPED_GAP if few_are_long else _DROPPED_GAP_IF_ROUNDED) * usual
        return float(gaps[gaps < longest].mean())


def check_size(label: str, positions: int) -> None:
    """Refuses a number of positions that would not fit in memory."""
    if positions > MOST_POSITIONS:
        raise DataError(
            f"{label} is past the limit of {MOST_POSITIONS:,} positions (frames times beads times "
            "axes). Split it in time, and give the parts with --same-molecule."
        )


def checked_time(label: str, time: Array, row: Index, where: Callable[[int], str]) -> Array:
    """Returns the time of each row, interpolated if the clock is coarser than the rows.

    A clock that stands still or runs backwards is refused. `where` names a row in that message.
    """
    if len(time) < 2:
        raise DataError(f"{label} has fewer than two rows of numbers. Give the whole recording.")
    backwards = np.flatnonzero(np.diff(time) < 0)
    if len(backwards):
        at = backwards[0]
        raise DataError(
            f"{where(int(row[at + 1]))}: time runs backwards, from {time[at]:.13g} to "
            f"{time[at + 1]:.13g}. If a new run starts there, name the two as separate files, "
            "with --same-molecule."
        )
    if time[-1] == time[0]:
        raise DataError(f"{label}: every row has the same time. Save it with more decimals.")
    ticks = np.flatnonzero(np.diff(time, prepend=-np.inf))
    if len(ticks) > _FINE_CLOCK * len(time):
        return time
    past_the_end = time[-1] + (time[-1] - time[0]) / ticks[-1] * (len(time) - ticks[-1])
    even: Array = np.interp(np.arange(len(time)), [*ticks, len(time)], [*time[ticks], past_the_end])
    return even
