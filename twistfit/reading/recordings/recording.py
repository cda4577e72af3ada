"""What reading hands to `instrument`."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ...errors import DataError, Notice
from ...theory.terms import Array, Index

Positions = NDArray[np.float32]  # [bead, frame], in nm; NaN where the tracker had no value

MOST_BYTES = 4 * 2**30
MOST_POSITIONS = 250_000_000  # frames times beads times axes


@dataclass(eq=False)
class Recording:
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
    marked: list[str] = field(default_factory=list)  # the beads that the file calls references
    understood: list[str] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    skipped: int = 0  # rows

    @property
    def lateral(self) -> list[Positions]:
        """x and y, or neither."""
        return [] if self.x is None or self.y is None else [self.x, self.y]

    @property
    def interval(self) -> float:
        """From one frame to the next, in s, unmoved by rounded time stamps and dropped frames."""
        gaps = np.diff(self.time)
        usual = float(np.median(gaps))
        # Few frames are dropped. Where many gaps are twice as long, the stamps were rounded.
        longest = (1.75 if np.mean(gaps > 1.75 * usual) < 0.2 else 3.5) * usual
        return float(gaps[gaps < longest].mean()) if usual > 0 else float(gaps.mean())


def check_size(label: str, positions: int) -> None:
    """Refuses what would not fit in memory."""
    if positions > MOST_POSITIONS:
        raise DataError(
            f"{label} is past the limit of {MOST_POSITIONS:,} positions (frames times beads times "
            "axes). Split it in time, and give the parts with --same-molecule."
        )


def checked_time(label: str, time: Array, row: Index, where: Callable[[int], str]) -> Array:
    """Refuses a clock that stands still or runs backwards. A coarse one is filled in."""
    if len(time) < 2:
        raise DataError(f"{label} has fewer than two rows of numbers. Give the whole recording.")
    for at in np.flatnonzero(np.diff(time) < 0)[:1]:
        raise DataError(
            f"{where(int(row[at + 1]))}: time runs backwards, from {time[at]:.13g} to "
            f"{time[at + 1]:.13g}. If a new run starts there, name the two as separate files, "
            "with --same-molecule."
        )
    if time[-1] == time[0]:
        raise DataError(f"{label}: every row has the same time. Save it with more decimals.")
    ticks = np.flatnonzero(np.diff(time, prepend=-np.inf))
    if len(ticks) > 0.9 * len(time):
        return time
    past_the_end = time[-1] + (time[-1] - time[0]) / ticks[-1] * (len(time) - ticks[-1])
    even: Array = np.interp(np.arange(len(time)), [*ticks, len(time)], [*time[ticks], past_the_end])
    return even
