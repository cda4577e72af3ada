"""Averages each bead's height over each step, with an error that allows for correlation."""

from typing import NamedTuple

import numpy as np

from ..reading.recordings.recording import LoadedRecording
from ..theory.terms import Array, Mask
from . import robust
from .steps import MagnetStep, height_levels

_GLITCH = 5.5  # standard deviations; a Gaussian loses one frame in 26 million
_ROUGH_SPREAD = 20  # frames; a spread from so few may be too small by half, by chance
_LEAST_SPREAD = 1  # nm; positions that seem steadier may have been rounded
_LOW = 0.01  # the quantile that stands for a step's lowest frames
# The frames that a step needs for each of these.
_FEWEST_FOR_GLITCHES = 8
_FEWEST_FOR_ERROR = 4
_FEWEST_FOR_LOW = 50
_FEWEST_FOR_WOBBLE = 64

_JITTER_FRAMES = 65  # are enough to see whether a tracker writes nonsense
_MOST_SAMPLES = 1024  # a longer step is averaged in blocks first, which is quicker
_FFT_MULTIPLE = 64  # such lengths transform quickly
_NEIGHBOURS = 3  # steps on either side, that share in a step's variance
_HARMONICS = np.array([[1], [2]])  # of the wobble in each turn
_WOBBLE_TURNS = 2  # over fewer, the wobble cannot be told from the trend
_FEWEST_FOR_CREEP = 8  # dwells


class StepHeights(NamedTuple):
    """What each bead did in each step, as [bead, step] in nm."""

    value: Array  # the mean height; NaN if the bead was lost in most frames
    error: Array
    frames: Array  # how many were averaged
    jitter: Array  # the standard deviation of z, judging by one frame and the next
    spread: Array  # the standard deviation along the livelier lateral axis, or else z
    centre: Array  # as the complex number x + iy
    z_spread: Array
    low: Array  # the height that all but a hundredth of the frames lie above
    rise: Array  # from the first half of the step to the second


class _Scatter(NamedTuple):
    """The fields of `StepHeights` that come from quantiles, for each bead in one step."""

    spread: Array
    centre: Array
    z_spread: Array
    low: Array


def _blank_glitches(axes: list[robust.Values], centres: list[Array], spreads: list[Array]) -> None:
    """Sets a frame to NaN along all axes, in place, if it is an outlier along one."""
    frames = axes[0].shape[1]
    limit = _GLITCH * (1 + _ROUGH_SPREAD / frames)
    outlying = np.zeros(axes[0].shape, bool)
    for axis, centre, spread in zip(axes, centres, spreads, strict=True):
        reach = (limit * np.maximum(spread, _LEAST_SPREAD)).astype(np.float32)
        deviation = axis - centre.astype(np.float32)[:, None]
        outlying |= np.abs(deviation, out=deviation) > reach[:, None]
    bead, frame = np.divmod(np.flatnonzero(outlying), frames)
    for axis in axes:
        axis[bead, frame] = np.nan


def _screen_step(recording: LoadedRecording, step: MagnetStep) -> _Scatter:
    """Returns how each bead scatters in a step, and blanks its glitches in the recording."""
    z = recording.z[:, step.frames]
    lateral = [axis[:, step.frames] for axis in recording.lateral]
    low, below, z_centre, above = robust.quantiles(z, _LOW, *robust.ONE_SIGMA)  # in one sort
    z_spread = (above - below) / 2
    if step.size < _FEWEST_FOR_LOW:
        low = np.full_like(low, np.nan)
    centres: list[Array] = [z_centre]
    spreads: list[Array] = [z_spread]
    for axis in lateral:
        centre, spread = robust.centre_and_spread(axis)
        centres.append(centre)
        spreads.append(spread)
    if step.size >= _FEWEST_FOR_GLITCHES:
        _blank_glitches([z, *lateral], centres, spreads)
    if not lateral:
        return _Scatter(z_spread, np.zeros(len(z), complex), z_spread, low)
    return _Scatter(np.fmax(spreads[1], spreads[2]), centres[1] + 1j * centres[2], z_spread, low)


def _divided_up(count: int, divisor: int) -> int:
    """Returns a quotient that is rounded up."""
    return (count + divisor - 1) // divisor


def _wobble(turns: Array | None) -> Array | None:
    """Returns rows of sines and cosines of the magnets' angle, if there is enough to fit them."""
    if turns is None or not np.ptp(turns) >= _WOBBLE_TURNS or len(turns) < _FEWEST_FOR_WOBBLE:
        return None
    phase = 2 * np.pi * _HARMONICS * turns
    return np.concatenate([np.cos(phase), np.sin(phase)])


def _lagged_products(residuals: Array, lags: int) -> Array:
    """Returns each row's sum of products with itself, at so many lags from zero, by FFT."""
    length = _FFT_MULTIPLE * _divided_up(residuals.shape[1] + lags, _FFT_MULTIPLE)
    spectrum = np.fft.rfft(residuals, length)
    return np.fft.irfft(spectrum.real**2 + spectrum.imag**2, length)[:, :lags]


def _long_run_variance(z: robust.Values, degree: int, turns: Array | None = None) -> Array:
    """Returns n times the variance of a mean of n frames, in nm^2, for each row of heights.

    It is the sum of the autocovariance up to its first pair of lags that is not positive (Geyer,
    Statistical Science 7, 473, 1992), enlarged by what the fitted polynomial of this `degree` took
    out of it. A bead wobbles as the magnets go through `turns`, which cancels in a mean over whole
    ones, and so is taken out too.
    """
    if z.shape[1] < _FEWEST_FOR_ERROR + degree:
        return np.full(len(z), np.nan)
    wobble = _wobble(turns)
    block = _divided_up(z.shape[1], _MOST_SAMPLES)
    if block > 1:
        z = robust.mean(robust.in_blocks(z, block))
        if wobble is not None:
            wobble = robust.mean(robust.in_blocks(wobble, block))
    count = np.count_nonzero(robust.has_value(z), axis=1)
    pairs = max(1, z.shape[1] // 8)  # so the lags reach over a quarter of the step
    products = _lagged_products(robust.detrended(z, degree, wobble), 2 * pairs)
    paired = products[:, ::2] + products[:, 1::2]
    kept = np.logical_and.accumulate(paired > 0, axis=1).astype(float)
    # The pair that ends the sum counts by half, or only noise of one sign would be taken in.
    kept[:, 1:] = (kept[:, 1:] + kept[:, :-1]) / 2
    total = np.maximum(2 * (paired * kept).sum(axis=1) - products[:, 0], products[:, 0] / 2)
    lags_in_sum = np.maximum(4 * kept.sum(axis=1) - 1, 1)  # of both signs
    degrees_of_freedom = np.maximum(count - (degree + 1) * lags_in_sum, count / 3)
    return robust.ratio(block * total, degrees_of_freedom)


def _by_step(columns: list[Array]) -> Array:
    """Returns [bead, step], from an array over the beads for each step."""
    return np.array(columns).T


def _variances(recording: LoadedRecording, steps: list[MagnetStep]) -> Array:
    """Returns the long-run variance of each [bead, step] in nm^2, smoothed over its neighbours.

    One step's own estimate is rough, and would make poor weights. A running median over the steps
    at one force keeps the rise at buckling sharp.
    """
    columns = []
    for step in steps:
        turns = None
        if step.turning and recording.turns is not None:
            turns = recording.turns[step.context]
        degree = 2 if step.moving else 0
        columns.append(_long_run_variance(recording.z[:, step.context], degree, turns))
    variance = _by_step(columns)
    new_force = np.flatnonzero(np.diff(height_levels(steps))) + 1
    for at_one_force in np.split(np.arange(len(steps)), new_force):
        variance[:, at_one_force] = robust.running_median(variance[:, at_one_force], _NEIGHBOURS)
    return variance


def _jitter(z: robust.Values) -> Array:
    """Returns the standard deviation that each bead's changes from frame to frame imply, in nm."""
    return np.sqrt(robust.mean(np.diff(z[:, :_JITTER_FRAMES]) ** 2) / 2)


def _rise(z: robust.Values) -> Array:
    """Returns how much higher each bead is in the second half of a step than in the first."""
    first, second = np.array_split(z, 2, axis=1)
    return robust.mean(second) - robust.mean(first)


def step_heights(
    recording: LoadedRecording, steps: list[MagnetStep], added_noise: float
) -> StepHeights:
    """Returns each bead's mean height in each step. Glitches become NaN in the recording itself.

    `added_noise` came in with the drift, in nm a frame. Smoothing hid it from the frames, but not
    from a mean.
    """
    scatters = [_screen_step(recording, step) for step in steps]
    traces = [recording.z[:, step.frames] for step in steps]
    counts = [np.count_nonzero(robust.has_value(z), axis=1) for z in traces]
    frames = np.array(counts, float).T
    mostly_tracked = frames >= np.array([step.size for step in steps]) / 2
    return StepHeights(
        value=np.where(mostly_tracked, _by_step([robust.mean(z) for z in traces]), np.nan),
        error=np.sqrt(robust.ratio(_variances(recording, steps) + added_noise**2, frames)),
        frames=frames,
        jitter=_by_step([_jitter(z) for z in traces]),
        spread=_by_step([scatter.spread for scatter in scatters]),
        centre=_by_step([scatter.centre for scatter in scatters]),
        z_spread=_by_step([scatter.z_spread for scatter in scatters]),
        low=_by_step([scatter.low for scatter in scatters]),
        rise=_by_step([_rise(z) for z in traces]),
    )


def creep(
    recording: LoadedRecording, steps: list[MagnetStep], heights: StepHeights, usable: Mask
) -> tuple[float, float]:
    """Returns how far steady drift takes the beads over the whole run, and its error, in nm.

    It is extrapolated from their rise within each dwell. Both are NaN with too few dwells.
    """
    frames = np.array([np.nan if step.moving else step.size for step in steps])
    to_whole_run = np.ptp(recording.time) / (frames * recording.interval / 2)
    # The difference of two halves has twice the error of their mean.
    precision = robust.reciprocal(2 * heights.error * to_whole_run) ** 2
    weight = np.where(usable & (heights.error > 0), precision, np.nan)
    # The beads share the drift and its wandering, so only steps count as independent.
    by_bead = heights.rise * to_whole_run * (weight > 0)
    by_step = robust.mean(by_bead.T, np.nan_to_num(weight).T)
    step_weight = np.nansum(weight, axis=0)
    known = np.isfinite(by_step)
    if np.count_nonzero(known) < _FEWEST_FOR_CREEP:
        return np.nan, np.nan
    total = robust.mean(by_step, step_weight)
    error = np.linalg.norm((step_weight * (by_step - total))[known]) / step_weight[known].sum()
    return float(total), float(error)
