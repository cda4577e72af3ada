"""Finds where a bead stops being a tethered bead: the tracker loses it, or it sticks."""

import numpy as np

from ..reading.recordings.recording import LoadedRecording
from ..theory.terms import Mask
from . import robust
from .heights import StepHeights
from .steps import MagnetStep

_REPEATS = 30  # frames; no tracked bead keeps every digit for so long

_FEWEST_FRAMES = 12  # a spread from fewer says too little
_FROZEN = 10.0  # nm sideways, or half of that in height; a tethered bead moves more
_STILLED = 0.3  # a bead that sticks keeps less than this of its spread
_LEAST_FALL = 100  # nm, to the surface

# No magnetic bead diffuses so far in this time. The limit goes as the root of the frame's
# interval, but tracking noise does not, so it is halved at most.
_WILD = 600.0  # nm
_WILD_INTERVAL = 0.04  # s
_FAR = 5000.0  # nm sideways from where it began
_FIRST_STEPS = 3  # show how a bead began
_ENDED = 0.8  # a bead has ended at a bad step if this share of all that follow are bad


def blank_repeats(recording: LoadedRecording) -> None:
    """Sets positions to NaN, in place, where they repeat exactly for many frames.

    A tracker that has lost its bead may write the same numbers over and over.
    """
    axes = [recording.z, *recording.lateral]
    for bead in range(len(recording.beads)):
        same_height = recording.z[bead, 1:] == recording.z[bead, :-1]
        if np.count_nonzero(same_height) < _REPEATS:
            continue
        repeats = np.all([axis[bead, 1:] == axis[bead, :-1] for axis in axes], axis=0)
        runs = robust.runs(repeats)
        for start, stop in runs[runs[:, 1] - runs[:, 0] >= _REPEATS]:
            # The value that is repeated was itself measured, unless the run begins with it.
            first = start + 1 if start else 0
            for axis in axes:
                axis[bead, first : stop + 1] = np.nan


def _stuck_steps(heights: StepHeights, bead: int, has_lateral: bool) -> Mask:
    """Whether, in each step, a bead has stopped moving and lies lower than it did.

    A higher force also stills a bead, but lifts it.
    """
    spread, height = heights.spread[bead], heights.value[bead]
    long_enough = heights.frames[bead] >= _FEWEST_FRAMES
    least_spread = _FROZEN if has_lateral else _FROZEN / 2
    lively = long_enough & (spread > least_spread) & np.isfinite(height)
    if not lively.any():
        return np.zeros(len(lively), bool)
    last_lively = np.maximum.accumulate(np.where(lively, np.arange(len(spread)), -1))
    # The last lively step may hold the fall itself, so the one before it is compared.
    earlier_spread = spread[np.maximum(last_lively - 1, 0)]
    still = long_enough & ~lively & (last_lively >= 0) & (spread < _STILLED * earlier_spread)
    highest_so_far = np.fmax.accumulate(np.where(lively, height, np.nan))
    stuck: Mask = still & (height < highest_so_far - _LEAST_FALL)
    return stuck


def _lost_steps(heights: StepHeights, bead: int, interval: float) -> Mask:
    """Whether, in each step, a bead has no height, jumps wildly or lies far from where it began.

    A tracker that has lost its bead may go on writing numbers.
    """
    centre = heights.centre[bead]
    first = centre[np.isfinite(centre)][:_FIRST_STEPS]
    home = np.median(first.real) + 1j * np.median(first.imag) if len(first) else 0
    wild = heights.jitter[bead] > _WILD * np.sqrt(max(interval / _WILD_INTERVAL, 0.25))
    lost: Mask = np.isnan(heights.value[bead]) | wild | (np.abs(centre - home) > _FAR)
    return lost


def _final_step(bad: Mask) -> int | None:
    """Returns the first bad step after which nearly all are bad, or None if the bead lasts."""
    share_from_here = np.cumsum(bad[::-1])[::-1] / np.arange(len(bad), 0, -1)
    candidates = np.flatnonzero(bad & (share_from_here > _ENDED))
    return int(candidates[0]) if len(candidates) else None


def usable_steps(
    recording: LoadedRecording, steps: list[MagnetStep], heights: StepHeights
) -> tuple[Mask, dict[int, str]]:
    """Returns which [bead, step] are usable, and by bead how those ended that did not last."""
    usable = np.ones(heights.value.shape, bool)
    endings = {}
    interval = recording.interval
    for bead in range(len(usable)):
        stuck = _stuck_steps(heights, bead, bool(recording.lateral))
        bad = stuck | _lost_steps(heights, bead, interval)
        usable[bead] = ~bad
        # A step of several frames may hold a fall to the surface or a rise from it, unseen.
        spoils_neighbours = float(robust.median(heights.frames[bead, :_FIRST_STEPS])) > 1
        if spoils_neighbours:
            usable[bead, :-1] &= ~stuck[1:]
            usable[bead, 1:] &= ~stuck[:-1]
        final = _final_step(bad)
        if final is None:
            continue
        first_unusable = max(final - 1, 0) if spoils_neighbours else final
        usable[bead, first_unusable:] = False
        if final == 0:
            endings[bead] = "never tracked"
        else:
            time = recording.time[steps[final].frames.start] - recording.time[0]
            endings[bead] = f"{'stuck' if stuck[final] else 'lost'} by {time:.0f} s"
    return usable, endings
