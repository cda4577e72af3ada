"""Makes the timing of the motors' readings agree with what the beads did.

Before the steps are found, `interpolate_motors` mends motors that are read less often than the
camera. With the last reading repeated in between, a steady move looks like a staircase of short
holds, and each reading comes late. Afterwards, `synchronised` and `trimmed` check that the beads
rest when the magnets are said to.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..errors import DataError
from ..reading.recordings.recording import LoadedRecording
from ..theory.terms import Array, Index, Mask
from . import robust
from .steps import (
    HEIGHT_TOLERANCE,
    TURNS_TOLERANCE,
    MagnetStep,
    fewest_frames,
    hold_edges,
    jitter_tolerance,
    rows_are_means,
)

_SLOWEST_POLL = 2.1  # s; labs read their motors one to four times a second
_FEWEST_HOLDS = 3  # fewer short holds on the way from one rest to the next are a move
_ENCODER_COUNT = 5  # tolerances; nobody steps a motor by less, so such steps are its resolution
_ALIKE = 0.75  # a hold is this fraction of its neighbour, or more, if one clock timed both
_FEWEST_SLOPES = 4  # of all beads and holds, to tell a line from steps
# Noise alone gives a slope of zero too, so that shows steps only if its error is below this.
_SHOWS_STEPS = 0.15

_FEWEST_MOVES = 3  # between dwells, to say anything of the clocks
_FEWEST_FRAMES = 16  # of a dwell, to see the beads rest in it
_FRAMES_KEPT = 3  # a dwell is not shortened to fewer
_LEAST_JUMP = 20.0  # nm; a smaller one may be drift
_JUMP_SHARE = 0.6  # of a bead's variance; a jump that explains less may be noise
_LEAST_LAG = 2  # frames; a jump is not timed any better
_MOST_LAG = 0.12  # of a dwell; a smaller lag is trimmed away
_MARGIN = 1.2  # on the frames that are cut off, since a disturbance fades out below any threshold

_MOST_DWELLS = 200  # are enough to see whether their ends are restless
_END_SHARE = 0.35  # of the usual dwell, that is examined at each end
_LARGEST_SQUARE = 9  # in variances; a frame that is further off counts as this far
# A frame is restless if its mean square exceeds this, by so many standard errors besides.
_RESTING_SQUARE = 1.1
_CLEARLY_RESTLESS = 5.5


class _Holds(NamedTuple):
    """The stretches of frames in which one motor's reading stays the same."""

    edges: Index  # the first frame of each, and last the number of frames
    moving: Mask  # the motor went on moving through it
    unread: Mask  # its reading is only a placeholder

    @property
    def sizes(self) -> Index:
        """The number of frames in each."""
        return np.diff(self.edges)


def _beads_keep_moving(z: robust.Values, edges: Index) -> bool | None:
    """Whether the heights follow a line through the holds, and not steps; None if it is unclear.

    The rise within each hold is regressed on the rise that a line through its neighbours would
    give. The slope is one for a steady move, and zero for steps.
    """
    # The first third is passed over, since a bead is still settling there after a true step.
    thirds = [np.array_split(z[:, start:stop], 3, axis=1) for start, stop in pairwise(edges)]
    middle = np.array([robust.median(hold[1]) for hold in thirds])
    last = np.array([robust.median(hold[2]) for hold in thirds])
    rise = (last - middle)[1:-1]
    on_a_line = (middle[2:] - middle[:-2]) / 6  # the neighbours are six thirds apart
    known = np.isfinite(rise + on_a_line)
    rise, on_a_line = rise[known], on_a_line[known]
    sum_of_squares = on_a_line @ on_a_line
    if len(rise) < _FEWEST_SLOPES or not sum_of_squares:
        return None
    slope = rise @ on_a_line / sum_of_squares
    error = np.linalg.norm((rise - slope * on_a_line) * on_a_line) / sum_of_squares
    if abs(slope - 0.5) < 2 * error or (slope < 0.5 and error > _SHOWS_STEPS):
        return None
    return bool(slope > 0.5)


def _is_move(z: robust.Values, edges: Index, jumps: Array, tolerance: float) -> bool:
    """Whether consecutive short holds are the polls of one move, and not true steps.

    `jumps` are the changes of the reading, into each hold and out of the last.
    """
    if np.nanmax(np.abs(jumps), initial=0) < _ENCODER_COUNT * tolerance:
        return True
    if len(edges) - 1 < _FEWEST_HOLDS:
        goes_one_way = abs(np.sign(jumps).sum()) == len(jumps)
        return bool(goes_one_way)
    keep_moving = _beads_keep_moving(z, edges)
    if keep_moving is not None:
        return keep_moving
    # A move starts and ends between two readings, so its outer jumps are not whole ones.
    outer, inner = np.abs(jumps[[0, -1]]), np.abs(jumps[[1, -2]])
    return bool((np.abs(outer - inner) > tolerance).any())


def _find_holds(readings: Array, least: float, z: robust.Values, interval: float) -> _Holds:
    """Returns the holds of one motor, whose tolerance is `least` unless it jitters."""
    tolerance = jitter_tolerance(readings, least)
    edges = np.array(hold_edges(readings, tolerance))
    sizes = np.diff(edges)
    jumps = np.r_[np.nan, np.diff(readings[edges[:-1]]), np.nan]
    short = sizes * interval <= _SLOWEST_POLL
    moving = sizes < fewest_frames(interval)
    # A program may write zero until the motor has answered for the first time.
    unread = np.zeros(len(sizes), bool)
    unread[0] = len(sizes) > 1 and readings[0] == 0 and short[0] and not moving[1]
    # A hold between two much shorter ones is a rest in a log that does resolve the moves.
    longer_neighbour = np.maximum(np.r_[0, sizes[:-1]], np.r_[sizes[1:], 0])
    may_be_poll = short & ~moving & ~unread & (longer_neighbour >= _ALIKE * sizes)
    for start, stop in robust.runs(may_be_poll):
        around = jumps[start : stop + 1]
        around = around[np.isfinite(around)]
        if len(around) > 1:
            moving[start:stop] = _is_move(z, edges[start : stop + 1], around, tolerance)
    return _Holds(edges, moving, unread)


def _interpolated(readings: Array, holds: _Holds, poll_period: float) -> Array:
    """Returns a motor's position in each frame, with the readings of each move joined by lines.

    A move began at some time since the last poll, which still showed the motor at rest. So a rest
    is left one poll before its reading changes. `poll_period` is in frames.
    """
    starts, stops, sizes = holds.edges[:-1], holds.edges[1:], holds.sizes
    next_poll = np.r_[np.where(holds.moving[1:], sizes[1:], poll_period), 1]
    departure = np.where(holds.moving, starts, np.maximum(stops - next_poll, starts))
    held = readings[starts]
    jump = np.nan_to_num(np.diff(held, append=np.nan))
    hold = np.repeat(np.arange(len(sizes)), sizes)  # of each frame
    progress = (np.arange(len(readings)) - departure[hold]) / (stops - departure)[hold]
    joined = np.where(progress > 0, held[hold] + progress * jump[hold], readings)
    return np.where(holds.unread[hold], np.nan, joined)


def interpolate_motors(recording: LoadedRecording, beads: list[int]) -> bool:
    """Joins the readings of each move by lines, in place. Returns whether all moves are abrupt.

    A move is abrupt if the log goes from one rest to the next with no reading on the way.
    """
    if rows_are_means(recording):
        return False
    interval, z = recording.interval, recording.z[beads]
    holds_by_motor = {}
    for motor, tolerance in (("magnet", HEIGHT_TOLERANCE), ("turns", TURNS_TOLERANCE)):
        readings = getattr(recording, motor)
        if readings is not None:
            holds_by_motor[motor] = _find_holds(readings, tolerance, z, interval)
    poll_periods = {
        motor: float(np.median(holds.sizes[holds.moving]))
        for motor, holds in holds_by_motor.items()
        if holds.moving.any()
    }
    # A motor whose moves are all abrupt is taken to be read as often as the other.
    other_period = next(iter(poll_periods.values()), 1)
    for motor, holds in holds_by_motor.items():
        period = poll_periods.get(motor, other_period)
        setattr(recording, motor, _interpolated(getattr(recording, motor), holds, period))
    return not poll_periods


def _is_long_dwell(step: MagnetStep) -> bool:
    """Whether a step is a dwell with enough frames to see the beads rest."""
    return not step.moving and step.size >= _FEWEST_FRAMES


def _shortened(steps: list[MagnetStep], at_start: int, at_end: int) -> list[MagnetStep]:
    """Returns the steps, with so many frames cut from the ends of each dwell that has enough."""
    shortened = []
    for step in steps:
        if _is_long_dwell(step) and step.size >= at_start + at_end + _FRAMES_KEPT:
            frames = slice(step.frames.start + at_start, step.frames.stop - at_end)
            step = step._replace(frames=frames, context=frames)
        shortened.append(step)
    return shortened


def _frame_of_jump(z: robust.Values) -> float | None:
    """Returns the frame at which the beads jump in height, or None if none clearly does.

    This is the median of each bead's least-squares change point. `z` is [bead, frame].
    """
    frames = z.shape[1]
    low, high = robust.quantiles(z, 0.05, 0.95)
    z = np.clip(z, low[:, None], high[:, None])
    z = np.nan_to_num(z - robust.mean(z)[:, None])
    # The sum of squares that a jump after each frame would explain, and what it must exceed.
    before = np.arange(1, frames)
    by_jump = z.cumsum(axis=1)[:, :-1] ** 2 * frames / (before * (frames - before))
    line = np.linspace(-1, 1, frames)
    by_noise = _JUMP_SHARE * (z**2).sum(axis=1)
    by_drift = (z @ line) ** 2 / (line @ line)
    by_least_jump = frames * _LEAST_JUMP**2 / 4
    clear = by_jump.max(axis=1) > np.maximum(np.maximum(by_noise, by_drift), by_least_jump)
    return float(np.median(by_jump.argmax(axis=1)[clear])) if clear.any() else None


def _lags(
    recording: LoadedRecording, steps: list[MagnetStep], beads: list[int]
) -> tuple[Array, Array]:
    """Returns how long after each logged move the beads jump, and the shorter dwell beside it.

    Both are in frames. The lag is negative if the beads jump first, and zero within the move.
    """
    lags, sizes = [], []
    for before, after in pairwise(steps):
        if not (_is_long_dwell(before) and _is_long_dwell(after)):
            continue
        frame = _frame_of_jump(recording.z[beads, before.frames.start : after.frames.stop])
        if frame is not None:
            jump = before.frames.start + frame
            lags.append(jump - np.clip(jump, before.frames.stop, after.frames.start))
            sizes.append(min(before.size, after.size))
    return np.array(lags), np.array(sizes, float)


def synchronised(
    recording: LoadedRecording, steps: list[MagnetStep], beads: list[int], abrupt: bool
) -> list[MagnetStep]:
    """Returns the steps, ended earlier if the log is late. Refuses a log whose clock is off.

    Such a clock would mix each step with its neighbour. But a log whose moves are all `abrupt` may
    only be polled slowly, and its dwells are then ended where the beads begin to move.
    """
    lag, size = _lags(recording, steps, beads)
    if len(lag) < _FEWEST_MOVES:
        return steps
    lead = -float(np.quantile(lag, 0.05))  # of the beads over the log, at nearly its largest
    longest_poll = min(_SLOWEST_POLL / recording.interval, float(np.median(size)) / 2)
    if abrupt and np.median(lag) < -_LEAST_LAG and lead < longest_poll:
        return _shortened(steps, 0, round(_MARGIN * lead))
    if np.median(np.abs(lag) / size) > _MOST_LAG and np.median(np.abs(lag)) > _LEAST_LAG:
        raise DataError(
            f"{recording.path}: the beads move while the motor log says that the magnets rest. "
            "Give this run's own log with --motors FILE, with its clock set to the camera's. If "
            "the beads are only slow to follow, raise settling under [instrument]."
        )
    return steps


def _squares_at_ends(
    recording: LoadedRecording, dwell: MagnetStep, beads: list[int], reach: int
) -> Array:
    """Returns the squared deviations, in variances, of a dwell's first and last `reach` frames.

    They are [end, axis, bead, frames from that end]. At rest, each has a mean of one.
    """
    positions = np.array([axis[beads, dwell.frames] for axis in (recording.z, *recording.lateral)])
    centre, spread = robust.centre_and_spread(positions)
    ends = np.array([positions[..., :reach], positions[..., : -reach - 1 : -1]])
    scores = robust.ratio(ends - centre[..., None], spread[..., None])
    return np.minimum(scores**2, _LARGEST_SQUARE)


def trimmed(
    recording: LoadedRecording, steps: list[MagnetStep], beads: list[int]
) -> list[MagnetStep]:
    """Returns the steps without the ends of the dwells, as far as the beads are restless there.

    Two clocks are seldom exactly alike, and a turn swings a bead further than it fluctuates. Both
    show in dwell after dwell, so all lose the same number of frames.
    """
    dwells = [step for step in steps if _is_long_dwell(step)]
    if len(dwells) < _FEWEST_MOVES:
        return steps
    reach = int(_END_SHARE * np.median([dwell.size for dwell in dwells]))
    dwells = [dwell for dwell in dwells if dwell.size > 2 * reach]
    examined = dwells[:: 1 + len(dwells) // _MOST_DWELLS]
    by_dwell = [_squares_at_ends(recording, dwell, beads, reach) for dwell in examined]
    # As [end, axis, frames from that end, dwell and bead].
    squares = np.moveaxis(np.concatenate(by_dwell, axis=2), 2, -1)
    count = np.maximum(np.isfinite(squares).sum(axis=-1), 1)
    threshold = _RESTING_SQUARE + _CLEARLY_RESTLESS * np.sqrt(2 / count)
    restless = (robust.mean(squares) > threshold).any(axis=1)
    at_start, at_end = np.where(restless, np.arange(1, reach + 1), 0).max(axis=1)
    return _shortened(steps, int(_MARGIN * at_start), int(_MARGIN * at_end))
