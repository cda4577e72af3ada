"""Where a bead stops being a tethered bead: it is lost, or it sticks."""

import numpy as np

from ..reading.recordings.recording import LoadedRecording
from ..theory.terms import Mask
from . import robust
from .heights import Heights
from .steps import Step

_FEWEST_FRAMES = 12  # a spread from fewer says too little
_FROZEN = 10.0  # nm
_WILD = 600.0  # nm in 40 ms; no magnetic bead diffuses so fast
_FAR = 5000.0  # nm sideways
_REPEATS = 30  # frames


def blank_repeats(recording: LoadedRecording) -> None:
    """A tracker that has lost its bead may write the same numbers over and over."""
    axes = [recording.z, *recording.lateral]
    for bead in range(len(recording.beads)):
        same = recording.z[bead, 1:] == recording.z[bead, :-1]
        if np.count_nonzero(same) < _REPEATS:
            continue
        same = np.all([axis[bead, 1:] == axis[bead, :-1] for axis in axes], axis=0)
        runs = np.flatnonzero(np.diff(same, prepend=False, append=False)).reshape(-1, 2)
        for start, stop in runs[runs[:, 1] - runs[:, 0] >= _REPEATS]:
            for axis in axes:
                axis[bead, start + bool(start) : stop + 1] = np.nan


def _frozen(heights: Heights, bead: int, lateral: bool) -> Mask:
    """It has stopped moving, and lies lower than it did. A higher force stills it, but lifts it."""
    spread, height = heights.spread[bead], heights.value[bead]
    judged = heights.frames[bead] >= _FEWEST_FRAMES
    lively = judged & (spread > (_FROZEN if lateral else _FROZEN / 2)) & np.isfinite(height)
    if not lively.any():
        return np.zeros(len(judged), bool)
    before = np.maximum.accumulate(np.where(lively, np.arange(len(spread)), -1))
    earlier = np.maximum(before - 1, 0)  # the last lively step may hold the fall itself
    still = judged & ~lively & (before >= 0) & (spread < 0.3 * spread[earlier])
    highest = np.fmax.accumulate(np.where(lively, height, np.nan))
    frozen: Mask = still & (height < highest - 100)
    return frozen


def _untracked(heights: Heights, bead: int, interval: float) -> Mask:
    """A tracker that has lost its bead may go on writing numbers."""
    centre = heights.centre[bead]
    start = centre[np.isfinite(centre)][:3]
    home = np.median(start.real) + 1j * np.median(start.imag) if len(start) else 0
    wild = heights.jitter[bead] > _WILD * np.sqrt(max(interval / 0.04, 0.25))
    gone: Mask = np.isnan(heights.value[bead]) | wild | (np.abs(centre - home) > _FAR)
    return gone


def usable_steps(
    recording: LoadedRecording, steps: list[Step], heights: Heights
) -> tuple[Mask, list[str]]:
    """[bead, step]; and for each bead how it ended, if it did not last."""
    usable, endings = np.ones(heights.value.shape, bool), []
    interval = recording.interval
    for bead, own in enumerate(usable):
        frozen = _frozen(heights, bead, bool(recording.lateral))
        bad = frozen | _untracked(heights, bead, interval)
        # It has ended where four fifths of all that follows is bad.
        share = np.cumsum(bad[::-1])[::-1] / np.arange(len(bad), 0, -1)
        averaged = float(robust.median(heights.frames[bead, :3])) > 1
        ends = np.flatnonzero(bad & (share > 0.8))
        own &= ~bad
        if averaged:
            # The steps on either side of a spell on the surface hold the fall and the rise.
            own[:-1] &= ~frozen[1:]
            own[1:] &= ~frozen[:-1]
        if not len(ends):
            endings.append("")
            continue
        own[max(ends[0] - averaged, 0) :] = False
        stuck = frozen[ends[0]]
        time = recording.time[steps[ends[0]].frames.start] - recording.time[0]
        endings.append(
            f"{'stuck' if stuck else 'lost'} by {time:.0f} s" if ends[0] else "never tracked"
        )
    return usable, endings
