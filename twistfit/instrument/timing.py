"""Checks that the beads move when the motor log says that the magnets did."""

from itertools import pairwise

import numpy as np

from ..errors import DataError
from ..reading.recordings.recording import Recording
from . import robust
from .steps import Step

_MOST_BEADS = 9
_FEWEST_MOVES = 3
_LEAST_JUMP = 20.0  # nm


def check_timing(recording: Recording, steps: list[Step], beads: list[int]) -> None:
    """Refuses a log whose clock is off, which would mix each step with its neighbour."""
    lags, chosen = [], beads[:: 1 + len(beads) // _MOST_BEADS]
    for before, after in pairwise(steps):
        start, stop = before.frames.start, after.frames.stop
        size = min(before.frames.stop - start, stop - after.frames.start)
        if before.turning or after.turning or size < 16:
            continue
        z = recording.z[chosen, start:stop]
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
        return
    lag, size = np.array(lags).T
    if np.median(np.abs(lag) / size) > 0.03 and np.median(np.abs(lag)) > 2:
        raise DataError(
            f"{recording.path}: the beads move while the motor log says that the magnets rest. "
            "Give this run's own log with --motors FILE, with its clock set to the camera's. If "
            "the beads are only slow to follow, raise settling under [instrument]."
        )
