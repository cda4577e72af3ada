"""Subtracts the motion that the reference beads share from all beads."""

from typing import NamedTuple

import numpy as np

from ..curves.outliers import SD_PER_MAD
from ..errors import Notice
from ..reading.recordings.recording import LoadedRecording, Positions
from ..theory.terms import Array
from . import robust

_SMOOTHING = 0.5  # s; the drift changes by under a nanometre in this time
_LONGEST_GAP = 20.0  # s; the drift is bridged over no more
_FIRST_FRAMES = 30  # of the first recording, in which the drift counts as zero

_OUTLIER = 6.0  # standard deviations; a Gaussian has one such frame in 500 million
_LEAST_SPREAD = 0.5  # nm; positions that seem steadier may have been rounded
_LONGEST_GLITCH = 2  # frames; a tracker mostly errs in single ones
_SHARED_JUMP = 0.5  # of a reference's jump; if other beads make more of it, the stage moved
# A glitch is measured from the median of five blocks of frames, if a recording has enough.
_BLOCK_FRAMES = 15
_FEWEST_BLOCKS = 10
_SPREAD_SAMPLES = 5000  # frames are enough for a spread

# Where each reference lies at zero drift, in nm, by its name.
ReferenceHeights = dict[str, float]


class Drift(NamedTuple):
    """What subtracting the references did. The noises are of one frame, in nm."""

    removed: bool  # over the whole recording
    lateral_noise: float  # of the tracking; NaN if it is not known
    added_noise: float  # in height, by the references' mean before it was smoothed


class _AxisDrift(NamedTuple):
    """The drift along one axis, in nm."""

    common: Array  # by frame, before it is smoothed; NaN where no reference was tracked
    common_noise: float  # of one frame of that
    levels: Array  # by reference, where it lies at zero drift
    noises: Array  # by reference, of one frame


def _departures(traces: robust.Values) -> Array:
    """Returns how far each [bead, frame] lies from the median of some 75 frames around it."""
    frames = traces.shape[1]
    size = _BLOCK_FRAMES if frames > _FEWEST_BLOCKS * _BLOCK_FRAMES else 1
    padded = np.pad(traces, [(0, 0), (0, -frames % size)], constant_values=np.nan)
    usual = robust.running_median(robust.median(robust.in_blocks(padded, size)), 2)
    return np.asarray(traces - np.repeat(usual, size, axis=1)[:, :frames])


def _spread(values: robust.Values) -> Array:
    """Returns the standard deviation of values that scatter about zero, whatever their outliers."""
    stride = 1 + values.shape[-1] // _SPREAD_SAMPLES
    return SD_PER_MAD * robust.median(np.abs(values[..., ::stride]))


def _frame_noise(traces: Array) -> Array:
    """Returns each trace's noise in one frame, from its changes between one frame and the next."""
    return np.asarray(_spread(np.diff(traces)) / np.sqrt(2))


def _is_shared(frames: robust.Values, departure: Array, of_others: Array) -> robust.Values:
    """Whether other beads jump with a reference, in each of the `frames` in which it departs.

    Consecutive frames are one jump, over which the others' departure is regressed on its own.
    """
    jump = np.cumsum(np.diff(frames, prepend=frames[0]) > 1)  # of each frame
    products = np.bincount(jump, departure * np.nan_to_num(of_others))
    share = products / np.bincount(jump, departure**2)
    # At low force a tether is a poor witness, so the longer jumps are also judged together.
    is_long = np.bincount(jump) > _LONGEST_GLITCH
    long_ones_are_shared = robust.median(share[is_long]) > _SHARED_JUMP
    shared = (share > _SHARED_JUMP) | (is_long & long_ones_are_shared)
    return np.asarray(shared[jump])


def _without_glitches(axis: Positions, references: list[int], tethers: list[int]) -> Array:
    """Returns the references' traces, with NaN wherever one jumps and other beads do not.

    The witnesses are the other references, or the tethers where none of those was tracked.
    """
    traces = axis[references].astype(float)
    departures = _departures(axis[references])
    spread = np.fmax(np.fmax(_spread(departures), _frame_noise(traces)), _LEAST_SPREAD)
    outlying = np.abs(departures) > _OUTLIER * spread[:, None]
    of_tethers = None  # slow to find, and seldom needed
    for reference in np.flatnonzero(outlying.any(axis=1)):
        frames = np.flatnonzero(outlying[reference])
        of_others = robust.median(np.delete(departures[:, frames], reference, axis=0).T)
        if np.isnan(of_others).any():
            if of_tethers is None:
                of_tethers = _departures(axis[robust.sample(tethers)])
            fallback = robust.median(of_tethers[:, frames].T)
            of_others = np.where(np.isnan(of_others), fallback, of_others)
        shared = _is_shared(frames, departures[reference, frames], of_others)
        traces[reference, frames[~shared]] = np.nan
    return traces


def _common_motion(traces: Array, known_levels: Array) -> tuple[Array, Array]:
    """Returns the mean of the traces in each frame, and the level from which each is counted.

    With a level of its own for each, the loss of one reference makes no step in the mean.
    `known_levels` is NaN for those that must be found.
    """
    levels = known_levels.copy()
    if np.isnan(levels).all():
        best_tracked = int(np.isfinite(traces).sum(axis=1).argmax())
        trace = traces[best_tracked]
        levels[best_tracked] = robust.median(trace[np.isfinite(trace)][:_FIRST_FRAMES])
    of_known = robust.mean((traces - levels[:, None]).T)
    levels = np.where(np.isnan(levels), robust.median(traces - of_known), levels)
    return robust.mean((traces - levels[:, None]).T), levels


def _tracking_noises(traces: Array, common: Array) -> Array:
    """Returns the noise that each reference does not share with the others, in nm a frame.

    With only one reference, all that is fast is taken for its own.
    """
    count = len(traces)
    if count == 1:
        return _frame_noise(traces)
    return np.asarray(_spread(np.diff(traces - common)) * np.sqrt(count / (count - 1) / 2))


def _denoised(common: Array, noise: float, recording: LoadedRecording) -> Array:
    """Returns the references' mean after a local Wiener filter, with its gaps interpolated.

    It is smooth where only `noise` shows, and follows frame by frame where the stage shakes.
    """
    known = np.isfinite(common)
    if not known.any():
        return np.zeros_like(common)
    reach = round(_SMOOTHING / recording.interval / 2)
    window = 2 * reach + 1

    def running_mean(values: Array) -> Array:
        sums = np.cumsum(np.pad(values, (reach + 1, reach), mode="edge"))
        return (sums[window:] - sums[:-window]) / window

    filled = np.interp(recording.time, recording.time[known], common[known])
    fast = filled - running_mean(filled)
    local_variance = np.maximum(running_mean(fast**2), noise**2 + 1e-9)
    return filled - fast * noise**2 / local_variance


def _subtract_along(
    axis: Positions,
    recording: LoadedRecording,
    references: list[int],
    tethers: list[int],
    known_levels: Array,
) -> _AxisDrift:
    """Subtracts the drift along one axis from all beads, in place, and returns it."""
    traces = _without_glitches(axis, references, tethers)
    common, levels = _common_motion(traces, known_levels)
    noises = _tracking_noises(traces, common)
    common_noise = float(np.sqrt(np.nansum(noises**2))) / len(noises)
    axis -= _denoised(common, common_noise, recording).astype(np.float32)
    return _AxisDrift(common, common_noise, levels, noises)


def _gap_notice(recording: LoadedRecording, common: Array) -> Notice | None:
    """Returns a warning if no reference was tracked for too long a time to bridge."""
    tracked = np.r_[recording.time[0], recording.time[np.isfinite(common)], recording.time[-1]]
    gaps = np.diff(tracked)
    if not gaps.max() > max(_LONGEST_GAP, 3 * recording.interval):
        return None
    longest = int(gaps.argmax())
    message = (
        f"{recording.path}: no reference bead was tracked from {tracked[longest]:.0f} to "
        f"{tracked[longest + 1]:.0f} s, so drift stays in the error budget."
    )
    return Notice("no-reference", message)


def subtract_drift(
    recording: LoadedRecording,
    references: list[int],
    tethers: list[int],
    reference_heights: ReferenceHeights,
) -> Drift:
    """Subtracts the references' motion from all positions, in place, and returns what that did.

    `reference_heights` carries the zero of height from one recording of the same beads to the next.
    This recording's references are added to it.
    """
    if not references:
        message = (
            f"{recording.path} has no stuck bead to show the drift, which therefore stays in the "
            "heights and in the error budget. Track a stuck bead too; if there is one, name it "
            "with --reference."
        )
        recording.notices.append(Notice("no-reference", message))
        return Drift(removed=False, lateral_noise=np.nan, added_noise=0.0)
    names = [recording.beads[bead] for bead in references]
    keeps_zero = not reference_heights or any(name in reference_heights for name in names)
    known_heights = np.array([reference_heights.get(name, np.nan) for name in names])
    in_height = _subtract_along(recording.z, recording, references, tethers, known_heights)
    reference_heights.update(zip(names, in_height.levels.tolist(), strict=True))
    gap = _gap_notice(recording, in_height.common)
    if gap:
        recording.notices.append(gap)
    lateral_noises: list[float] = []
    for axis in recording.lateral:
        sideways = _subtract_along(
            axis, recording, references, tethers, np.full(len(names), np.nan)
        )
        lateral_noises += sideways.noises.tolist()
    return Drift(
        removed=keeps_zero and gap is None,
        lateral_noise=float(robust.median(np.array(lateral_noises))),
        added_noise=in_height.common_noise,
    )
