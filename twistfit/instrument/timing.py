"""Holds the motor log's steps against the beads: do they rest when the magnets are said to?"""

from itertools import pairwise

import numpy as np

from ..errors import DataError
from ..reading.recordings.recording import LoadedRecording
from . import robust
from .polling import SLOWEST_POLL
from .steps import Step

_FEWEST_MOVES = 3
_LEAST_JUMP = 20.0  # nm; a smaller one may be drift
_MOST_STEPS = 200
_FEWEST_FRAMES = 16


def _shortened(steps: list[Step], first: int, last: int) -> list[Step]:
    """Each rest that can spare them loses so many frames at its two ends."""

    def shorter(step: Step) -> Step:
        frames = slice(step.frames.start + first, step.frames.stop - last)
        spare = step.frames.stop - step.frames.start >= max(_FEWEST_FRAMES, first + last + 3)
        return step._replace(frames=frames, context=frames) if spare and not step.moving else step

    return list(map(shorter, steps))


def synchronised(
    recording: LoadedRecording, steps: list[Step], beads: list[int], abrupt: bool
) -> list[Step]:
    """Refuses a log whose clock is off, which would mix each step with its neighbour.

    A log whose changes are all `abrupt` may only be polled slowly. Its rests are then ended where
    the beads begin to move.
    """
    lags = []
    for before, after in pairwise(steps):
        start, stop = before.frames.start, after.frames.stop
        size = min(before.frames.stop - start, stop - after.frames.start)
        if before.moving or after.moving or size < _FEWEST_FRAMES:
            continue
        z = recording.z[beads, start:stop]
        low, high = robust.quantiles(z, 0.05, 0.95)
        z = np.clip(z, low[:, None], high[:, None])
        z = np.nan_to_num(z - robust.mean(z)[:, None])
        # The one jump that explains most of each bead's variance.
        ahead = np.arange(1, stop - start)
        explained = (
            z.cumsum(axis=1)[:, :-1] ** 2 * (stop - start) / (ahead * (stop - start - ahead))
        )
        ramp = np.linspace(-1, 1, stop - start)
        rivals = 0.6 * (z**2).sum(axis=1), (z @ ramp) ** 2 / (ramp @ ramp)  # noise, and drift
        clear = explained.max(axis=1) > np.maximum(
            np.maximum(*rivals), len(ramp) * _LEAST_JUMP**2 / 4
        )
        if clear.any():
            jump = start + float(np.median(explained.argmax(axis=1)[clear]))
            lags.append((jump - np.clip(jump, before.frames.stop, after.frames.start), size))
    if len(lags) < _FEWEST_MOVES:
        return steps
    lag, size = np.array(lags).T
    lead = -float(np.quantile(lag, 0.05))
    if (
        abrupt
        and np.median(lag) < -2
        and lead < min(SLOWEST_POLL / recording.interval, np.median(size) / 2)
    ):
        return _shortened(steps, 0, round(1.2 * lead))
    if np.median(np.abs(lag) / size) > 0.12 and np.median(np.abs(lag)) > 2:
        raise DataError(
            f"{recording.path}: the beads move while the motor log says that the magnets rest. "
            "Give this run's own log with --motors FILE, with its clock set to the camera's. If "
            "the beads are only slow to follow, raise settling under [instrument]."
        )
    return steps


def trimmed(recording: LoadedRecording, steps: list[Step], beads: list[int]) -> list[Step]:
    """Without the ends of the rests, as far as the beads are restless there time after time.

    Two clocks are seldom exactly alike, and a turn swings a bead further than it fluctuates.
    """
    sizes = [0 if step.moving else step.frames.stop - step.frames.start for step in steps]
    rests = [step for step, size in zip(steps, sizes, strict=True) if size >= _FEWEST_FRAMES]
    if len(rests) < _FEWEST_MOVES:
        return steps
    reach = int(0.35 * np.median([size for size in sizes if size >= _FEWEST_FRAMES]))
    rests = [step for step in rests if step.frames.stop - step.frames.start > 2 * reach]
    ends = []
    for step in rests[:: 1 + len(rests) // _MOST_STEPS]:
        own = np.array([axis[beads, step.frames] for axis in (recording.z, *recording.lateral)])
        centre, spread = robust.centre_and_spread(own)
        edges = np.array([own[..., :reach], own[..., : -reach - 1 : -1]])
        ends.append(np.minimum(robust.ratio(edges - centre[..., None], spread[..., None]) ** 2, 9))
    # As [end, axis, frames from that end, step and bead]. At rest, each has a mean of one.
    squares = np.moveaxis(np.concatenate(ends, axis=2), 2, -1)
    count = np.maximum(np.isfinite(squares).sum(axis=-1), 1)
    restless = (robust.mean(squares) > 1.1 + 5.5 * np.sqrt(2 / count)).any(axis=1)
    # A disturbance fades out below the threshold.
    first, last = (
        int(1.2 * (restless * np.arange(1, reach + 1)).max(axis=1)[end]) for end in (0, 1)
    )
    return _shortened(steps, first, last)
