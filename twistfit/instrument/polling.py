"""Motors that are read less often than the camera, with the last reading repeated in between.

A steady move then looks like a staircase of short rests, and each reading comes late.
"""

from itertools import pairwise

import numpy as np

from ..reading.recordings.recording import LoadedRecording
from ..theory.terms import Array, Index, Mask
from . import robust
from .steps import (
    HEIGHT_TOLERANCE,
    TURNS_TOLERANCE,
    are_means,
    changes_of,
    fewest_frames,
    jitter_tolerance,
)

SLOWEST_POLL = 2.1  # s; labs read their motors one to four times a second
_FEWEST_HOLDS = 3  # fewer short holds on the way from one rest to the next are a move
_ENCODER_COUNT = 5  # tolerances; nobody steps a motor by less, so such steps are its resolution
_ALIKE = 0.75  # a hold is this fraction of its neighbour, or more, if one clock timed both


def _beads_keep_moving(z: robust.Values, edges: Index) -> bool | None:
    """Whether the heights follow a line through the holds, and not steps. None if unclear."""
    thirds = [np.array_split(z[:, start:stop], 3, axis=1) for start, stop in pairwise(edges)]
    middle, last = (np.array([robust.median(own[n]) for own in thirds]) for n in (1, 2))
    # The first third is passed over, since a bead is still settling there after a true step.
    seen, on_a_line = (last - middle)[1:-1], (middle[2:] - middle[:-2]) / 6
    known = np.isfinite(seen + on_a_line)
    seen, on_a_line = seen[known], on_a_line[known]
    if len(seen) < 4 or not (size := on_a_line @ on_a_line):
        return None
    share = seen @ on_a_line / size
    error = np.linalg.norm((seen - share * on_a_line) * on_a_line) / size
    # Noise alone gives a share of zero, so a line must explain much of the motion to be refuted.
    if abs(share - 0.5) < 2 * error or (share < 0.5 and error > 0.15):
        return None
    return bool(share > 0.5)


def _is_move(z: robust.Values, edges: Index, jumps: Array, tolerance: float) -> bool:
    """Of consecutive short holds. `jumps` are the reading's, into each and out of the last."""
    if np.nanmax(np.abs(jumps), initial=0) < _ENCODER_COUNT * tolerance:
        return True
    if len(edges) - 1 < _FEWEST_HOLDS:
        return bool(abs(np.sign(jumps).sum()) == len(jumps))
    if (seen := _beads_keep_moving(z, edges)) is not None:
        return seen
    # A move starts and ends between two readings, so its outer jumps are not whole ones.
    return bool((np.abs(np.abs(jumps[[0, -1]]) - np.abs(jumps[[1, -2]])) > tolerance).any())


def _holds(
    values: Array, least: float, z: robust.Values, interval: float
) -> tuple[Index, Mask, Mask]:
    """The edges of the holds of one reading; which lie within a move; and which are false."""
    tolerance = jitter_tolerance(values, least)
    edges = np.array([*changes_of(values, tolerance), len(values)])
    sizes, jumps = np.diff(edges), np.r_[np.nan, np.diff(values[edges[:-1]]), np.nan]
    short, moving = sizes * interval <= SLOWEST_POLL, sizes < fewest_frames(interval)
    # A program may write zero until the motor has answered for the first time.
    unread = np.zeros(len(sizes), bool)
    unread[0] = len(sizes) > 1 and values[0] == 0 and short[0] and not moving[1]
    # A hold between two much shorter ones is a rest in a log that does resolve the moves.
    neighbour = np.maximum(np.r_[0, sizes[:-1]], np.r_[sizes[1:], 0])
    suspect = short & ~moving & ~unread & (neighbour >= _ALIKE * sizes)
    for first, end in robust.runs(suspect):
        own = jumps[first : end + 1]
        own = own[np.isfinite(own)]
        moving[first:end] = len(own) > 1 and _is_move(z, edges[first : end + 1], own, tolerance)
    return edges, moving, unread


def interpolate_motors(recording: LoadedRecording, beads: list[int]) -> bool:
    """Joins the readings of each move by lines, in place. True if the log resolves no move."""
    if are_means(recording):
        return False
    interval, z = recording.interval, recording.z[beads]
    motors = {
        name: (values, *_holds(values, least, z, interval))
        for name, least in (("magnet", HEIGHT_TOLERANCE), ("turns", TURNS_TOLERANCE))
        if (values := getattr(recording, name)) is not None
    }
    polls = [np.diff(edges)[moving] for _, edges, moving, _ in motors.values() if moving.any()]
    for name, (values, edges, moving, unread) in motors.items():
        sizes, readings = np.diff(edges), values[edges[:-1]]
        own = [sizes[moving]] if moving.any() else polls
        period = np.median(own[0]) if own else 1
        # A move began at some time since the last poll, which still showed the motor at rest.
        late = np.r_[np.where(moving[1:], sizes[1:], period), 1]
        leaves = np.where(moving, edges[:-1], np.maximum(edges[1:] - late, edges[:-1]))
        hold, frame = np.repeat(np.arange(len(sizes)), sizes), np.arange(len(values))
        share = (frame - leaves[hold]) / (edges[1:] - leaves)[hold]
        jump = np.nan_to_num(np.diff(readings, append=np.nan))
        joined = np.where(share > 0, readings[hold] + share * jump[hold], values)
        setattr(recording, name, np.where(unread[hold], np.nan, joined))
    return not polls
