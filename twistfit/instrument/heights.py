"""Each bead's height in each step, with an error that allows for correlation."""

from typing import NamedTuple

import numpy as np

from ..reading.recordings.recording import LoadedRecording
from ..theory.terms import Array, Mask
from . import robust
from .steps import Step, levels_of

_GLITCH = 5.5  # standard deviations; a Gaussian loses one frame in 26 million
_FEWEST_FOR_GLITCHES = 8
_FEWEST_FOR_ERROR = 4
_MOST_SAMPLES = 1024
_NEIGHBOURS = 3
_FEWEST_FOR_LOW = 50
_HARMONICS = np.array([[1], [2]])  # of the wobble in each turn


class Heights(NamedTuple):
    """[bead, step], in nm. A step in which the bead was mostly lost is NaN."""

    value: Array
    error: Array
    frames: Array  # that were averaged
    jitter: Array  # of z, from one frame to the next
    spread: Array  # of the livelier lateral axis, or of z if there is none
    centre: Array  # as the complex number x + iy
    z_spread: Array
    low: Array  # the height that all but a hundredth of the frames lie above
    rise: Array  # from the first half of the step to the second


def _without_glitches(recording: LoadedRecording, step: Step) -> tuple[Array, ...]:
    """Blanks a frame in all axes if one has an outlier. Gives spread, centre, z_spread and low."""
    views = [axis[:, step.frames] for axis in (recording.z, *recording.lateral)]
    low, *middle = robust.quantiles(views[0], 0.01, *robust.ONE_SIGMA)
    low = low if views[0].shape[1] >= _FEWEST_FOR_LOW else np.full_like(low, np.nan)
    in_z = middle[1], (middle[2] - middle[0]) / 2
    centres, spreads = zip(in_z, *map(robust.centre_and_spread, views[1:]), strict=True)
    if views[0].shape[1] >= _FEWEST_FOR_GLITCHES:
        outlying = np.zeros(views[0].shape, bool)
        # A spread from a few frames may be too small by chance.
        limit = _GLITCH * (1 + 20 / views[0].shape[1])
        for view, centre, spread in zip(views, centres, spreads, strict=True):
            reach = (limit * np.maximum(spread, 1)).astype(np.float32)
            away = view - centre.astype(np.float32)[:, None]
            outlying |= np.abs(away, out=away) > reach[:, None]
        bead, frame = np.divmod(np.flatnonzero(outlying), views[0].shape[1])
        for view in views:
            view[bead, frame] = np.nan
    if len(views) == 1:
        return spreads[0], np.zeros(len(spreads[0]), complex), spreads[0], low
    return np.fmax(spreads[1], spreads[2]), centres[1] + 1j * centres[2], spreads[0], low


def _long_run_variance(z: robust.Values, degree: int, turns: Array | None = None) -> Array:
    """n times the variance of a mean of n frames.

    It is the sum of the autocovariance up to its first pair of lags that is not positive (Geyer,
    Statistical Science 7, 473, 1992), enlarged by what the fitted mean or curve took out of it.
    A bead wobbles as the magnets go through `turns`, which cancels in a mean over whole ones.
    """
    if z.shape[1] < _FEWEST_FOR_ERROR + degree:
        return np.full(len(z), np.nan)
    size = -(-z.shape[1] // _MOST_SAMPLES)
    wobble = None
    if turns is not None and np.ptp(turns) >= 2 and len(turns) >= 64:
        phase = 2 * np.pi * _HARMONICS * turns
        wobble = np.concatenate([np.cos(phase), np.sin(phase)])

    def blocked(rows: robust.Values) -> Array:
        return robust.mean(rows[:, : rows.shape[1] // size * size].reshape(len(rows), -1, size))

    if size > 1:
        z, wobble = blocked(z), None if wobble is None else blocked(wobble)
    count, pairs = np.count_nonzero(z == z, axis=1), max(1, z.shape[1] // 8)
    length = 64 * -(-(z.shape[1] + 2 * pairs) // 64)
    spectrum = np.fft.rfft(robust.detrended(z, degree, wobble), length)
    products = np.fft.irfft(spectrum.real**2 + spectrum.imag**2, length)[:, : 2 * pairs]
    paired = products[:, ::2] + products[:, 1::2]
    kept = np.logical_and.accumulate(paired > 0, axis=1).astype(float)
    # The pair that ends the sum counts by half, or only noise of one sign would be taken in.
    kept[:, 1:] = (kept[:, 1:] + kept[:, :-1]) / 2
    total = np.maximum(2 * (paired * kept).sum(axis=1) - products[:, 0], products[:, 0] / 2)
    taken = (degree + 1) * np.maximum(4 * kept.sum(axis=1) - 1, 1)  # the lags in the sum
    return robust.ratio(size * total, np.maximum(count - taken, count / 3))


def step_heights(recording: LoadedRecording, steps: list[Step], added_noise: float) -> Heights:
    """Glitches become NaN in the recording itself.

    `added_noise` came in with the drift. Smoothing hid it from the frames, but not from a mean.
    """
    spread, centre, z_spread, low = (
        np.array(values).T
        for values in zip(*(_without_glitches(recording, step) for step in steps), strict=True)
    )
    turns = recording.turns
    views = [recording.z[:, step.frames] for step in steps]
    frames = np.array([np.count_nonzero(z == z, axis=1) for z in views], float).T
    enough = frames >= np.array([z.shape[1] for z in views]) / 2
    value = np.where(enough, np.array([robust.mean(z) for z in views]).T, np.nan)
    jitter = np.array([np.sqrt(robust.mean(np.diff(z[:, :65]) ** 2) / 2) for z in views]).T
    variance = np.array(
        [
            _long_run_variance(
                recording.z[:, step.context],
                2 * step.moving,
                turns[step.context] if step.turning and turns is not None else None,
            )
            for step in steps
        ]
    ).T
    # One step's own estimate is rough, and would make poor weights. A median keeps the rise at
    # buckling sharp.
    level = levels_of(np.array([step.magnet for step in steps]))[1]
    for same in np.split(np.arange(len(steps)), np.flatnonzero(np.diff(level)) + 1):
        variance[:, same] = robust.running_median(variance[:, same], _NEIGHBOURS)
    error = np.sqrt(robust.ratio(variance + added_noise**2, frames))
    halves = [np.array_split(z, 2, axis=1) for z in views]
    rise = np.array([robust.mean(second) - robust.mean(first) for first, second in halves]).T
    return Heights(value, error, frames, jitter, spread, centre, z_spread, low, rise)


def creep(
    recording: LoadedRecording, steps: list[Step], heights: Heights, usable: Mask
) -> tuple[float, float]:
    """How far steady drift would take the beads over the run, judging by the rests; its error."""
    frames = np.array([np.nan if s.moving else s.frames.stop - s.frames.start for s in steps])
    runs = np.ptp(recording.time) / (frames * recording.interval / 2)
    weight = np.where(
        usable & (heights.error > 0),
        robust.ratio(np.ones(1), 2 * heights.error * runs) ** 2,
        np.nan,
    )
    # The beads share the drift and its wandering, so only steps count as independent.
    by_step, weight = (
        robust.mean((heights.rise * runs * (weight > 0)).T, np.nan_to_num(weight).T),
        np.nansum(weight, axis=0),
    )
    if np.count_nonzero(known := np.isfinite(by_step)) < 8:
        return np.nan, np.nan
    total = robust.mean(by_step, weight)
    error = np.linalg.norm((weight * (by_step - total))[known]) / weight[known].sum()
    return float(total), float(error)
