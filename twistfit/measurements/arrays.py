"""The public `Recording`: arrays that the user's own code has read, with their checks."""

from collections.abc import Iterable
from copy import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import UsageError
from ..theory.terms import Array


def _numbers(name: str, values: ArrayLike) -> Array:
    """Returns the argument `name` as floats, with NaN where it is masked, or refuses it."""
    try:
        array: Any = np.ma.asarray(values)
        if array.dtype.kind in "mMc":  # durations, dates and complex numbers would convert wrongly
            raise TypeError
        if array.dtype.kind != "f":
            array = array.astype(float)
        numbers: Array = np.ma.filled(array, np.nan)
    except (TypeError, ValueError):
        raise UsageError(f"Recording: {name} must be an array of plain numbers.") from None
    return numbers


def _by_frame(name: str, values: ArrayLike | None, frames: int) -> Array | None:
    """Returns the argument `name` with a value for each frame. One number stands for all frames."""
    if values is None:
        return None
    array = _numbers(name, values)
    if array.shape not in ((), (frames,)):
        raise UsageError(
            f"Recording: {name} has the shape {array.shape}. Give one value for each of the "
            f"{frames:,} frames, or one number for all."
        )
    return np.broadcast_to(array, frames)


def _with_axes(positions: Array, frames: int) -> Array:
    """Returns positions as [frame, bead, axis], or refuses them. Heights alone have one axis."""
    shape = positions.shape
    has_frames_and_beads = len(shape) >= 2 and shape[0] == frames and shape[1] > 0
    if not has_frames_and_beads or shape[2:] not in ((), (3,)):
        raise UsageError(
            f"Recording: positions_nm has the shape {shape}, where ({frames}, beads, 3) is "
            "needed: frames first, and x, y and z last."
        )
    return positions if positions.ndim == 3 else positions[..., None]


def _bead_names(names: Iterable[str] | None, beads: int) -> list[str]:
    """Returns a different name for each bead: those that were given, or bead0, bead1, ..."""
    if names is None:
        return [f"bead{number}" for number in range(beads)]
    given = [str(names)] if isinstance(names, str) else [str(name) for name in names]
    if len(given) != beads or len(set(given)) != beads:
        raise UsageError(f"Recording: names needs {beads} different names, one for each bead.")
    return given


class Recording:
    """Every frame of every bead, as arrays. It is accepted wherever a recording's path is.

    The arrays are never changed. The config's `z_factor` applies to them, and its units do not.

    Args:
        time_s: the time of each frame.
        magnet_mm, turns: the magnets' height and rotation in each frame, or one number for all.
            One of the two may be None.
        positions_nm: as [frame, bead, x y z], or [frame, bead] for heights alone. NaN marks a
            frame in which a bead was lost.
        names: of the beads; bead0, bead1, ... by default.
    """

    label = "recording"  # in messages and results, in the place of a path

    def __init__(
        self,
        time_s: ArrayLike,
        magnet_mm: ArrayLike | None,
        turns: ArrayLike | None,
        positions_nm: ArrayLike,
        names: Iterable[str] | None = None,
    ):
        self.time_s = _numbers("time_s", time_s)
        if self.time_s.ndim != 1:
            raise UsageError(
                "Recording: time_s must be one-dimensional, with a time for each frame."
            )
        frames = len(self.time_s)
        positions = _numbers("positions_nm", positions_nm)
        self.magnet_mm = _by_frame("magnet_mm", magnet_mm, frames)
        self.turns = _by_frame("turns", turns, frames)
        self.positions_nm = _with_axes(positions, frames)
        self.names = _bead_names(names, beads=positions.shape[1])

    def __repr__(self) -> str:
        return f"<Recording of {len(self.names)} beads in {len(self.time_s)} frames>"


def numbered(recording: Recording, number: int) -> Recording:
    """Returns a copy labelled 'recording', 'recording2', ..., to tell it from a call's others."""
    labelled = copy(recording)
    labelled.label = f"{Recording.label}{number}" if number > 1 else Recording.label
    return labelled
