"""A recording that the user's own code has read."""

from collections.abc import Iterable
from copy import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import UsageError
from ..theory.terms import Array


def _numbers(name: str, values: ArrayLike) -> Array:
    try:
        array: Any = np.ma.asarray(values)
        if array.dtype.kind in "mMc":
            raise TypeError
        numbers: Array = np.ma.filled(
            array if array.dtype.kind == "f" else array.astype(float), np.nan
        )
    except (TypeError, ValueError):
        raise UsageError(f"Recording: {name} must be an array of plain numbers.") from None
    return numbers


def _by_frame(name: str, values: ArrayLike | None, frames: int) -> Array | None:
    if values is None:
        return None
    array = _numbers(name, values)
    if array.shape not in ((), (frames,)):
        raise UsageError(
            f"Recording: {name} has the shape {array.shape}. Give one value for each of the "
            f"{frames:,} frames, or one number for all."
        )
    return np.broadcast_to(array, frames)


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
        frames, positions = len(self.time_s), _numbers("positions_nm", positions_nm)
        self.magnet_mm = _by_frame("magnet_mm", magnet_mm, frames)
        self.turns = _by_frame("turns", turns, frames)
        shape = positions.shape
        if len(shape) < 2 or shape[0] != frames or not shape[1] or shape[2:] not in ((), (3,)):
            raise UsageError(
                f"Recording: positions_nm has the shape {shape}, where ({frames}, beads, 3) is "
                "needed: frames first, and x, y and z last."
            )
        self.positions_nm = positions if shape[2:] else positions[..., None]
        given = [names] if isinstance(names, str) else names
        self.names = [f"bead{n}" for n in range(shape[1])] if given is None else [*map(str, given)]
        if not len(self.names) == len(set(self.names)) == shape[1]:
            raise UsageError(
                f"Recording: names needs {shape[1]} different names, one for each bead."
            )

    def __repr__(self) -> str:
        return f"<Recording of {len(self.names)} beads in {len(self.time_s)} frames>"


def numbered(recording: Recording, number: int) -> Recording:
    """The same, under a label that tells it from the others of a call."""
    own = copy(recording)
    own.label = Recording.label + str(number) * (number > 1)
    return own
