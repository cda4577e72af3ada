"""Each bead's height in each step, with an error that allows for correlation."""

from typing import NamedTuple

import numpy as np

from ..reading.recordings.recording import Recording
from ..theory.terms import Array, Mask
from . import robust
from .steps import Step, levels_of

_GLITCH = 5.5  # standard deviations; a Gaussian loses one frame in 26 million
_FEWEST_FOR_GLITCHES = 8
_FEWEST_FOR_ERROR = 4
_MOST_SAMPLES = 1024
_NEIGHBOURS = 3


class Heights(NamedTuple):
    """[bead, step], in nm. A step in which the bead was mostly lost is NaN."""

    value: Array
    error: Array
    frames: Array  # that were averaged
    jitter: Array  # of z, from one frame to the next
    spread: Array  # of the livelier lateral axis, or of z if there is none
    centre: Array  # as the complex number x + iy
    rise: Array  # from the first half of the step to the second


def _without_glitches(recording: Recording, step: Step) -> tuple[Array, robust.Values]:
    """Blanks a frame in all axes if one is wild. Gives the spread and the lateral centre."""
    views = [axis[:, step.frames] for axis in (recording.z, *recording.lateral)]
    centres, spreads = zip(*map(robust.centre_and_spread, views), strict=True)
    if views[0].shape[1] >= _FEWEST_FOR_GLITCHES:
        wild = np.zeros(views[0].shape, bool)
        # A spread from a few frames may be too small by chance.
        limit = _GLITCH * (1 + 20 / views[0].shape[1])
        for view, centre, spread in zip(views, centres, spreads, strict=True):
            reach = (limit * np.maximum(spread, 1)).astype(np.float32)
            wild |= np.abs(view - centre.astype(np.float32)[:, None]) > reach[:, None]
        for view in views:
            view[wild] = np.nan
    if len(views) == 1:
        return spreads[0], np.zeros(len(spreads[0]), complex)
    return np.fmax(spreads[1], spreads[2]), centres[1] + 1j * centres[2]


def _residuals(z: Array, degree: int) -> Array:
    """About a polynomial in time, and zero where there is no value."""
    known = z == z
    z = np.where(known, z - robust.mean(z)[:, None], 0)
    if not degree:
        return z
    basis = np.polynomial.legendre.legvander(np.linspace(-1, 1, z.shape[1]), degree)
    products = (basis[:, :, None] * basis[:, None, :]).reshape(len(basis), -1)
    normal = (known @ products).reshape(len(z), degree + 1, -1) + 1e-9 * np.eye(degree + 1)
    return np.where(known, z - np.linalg.solve(normal, (z @ basis)[..., None])[..., 0] @ basis.T, 0)


def _long_run_variance(z: robust.Values, degree: int) -> Array:
    """n times the variance of a mean of n frames.

    It is the sum of the autocovariance up to its first pair of lags that is not positive (Geyer,
    Statistical Science 7, 473, 1992), enlarged by what the fitted mean or curve took out of it.
    """
    if z.shape[1] < _FEWEST_FOR_ERROR + degree:
        return np.full(len(z), np.nan)
    size = -(-z.shape[1] // _MOST_SAMPLES)
    if size > 1:
        z = robust.mean(z[:, : z.shape[1] // size * size].reshape(len(z), -1, size))
    count, pairs = np.count_nonzero(z == z, axis=1), max(1, z.shape[1] // 8)
    length = 64 * -(-(z.shape[1] + 2 * pairs) // 64)
    spectrum = np.fft.rfft(_residuals(z.astype(float), degree), length)
    products = np.fft.irfft(spectrum.real**2 + spectrum.imag**2, length)[:, : 2 * pairs]
    paired = products[:, ::2] + products[:, 1::2]
    kept = np.logical_and.accumulate(paired > 0, axis=1).astype(float)
    # The pair that ends the sum counts by half, or only noise of one sign would be taken in.
    kept[:, 1:] = (kept[:, 1:] + kept[:, :-1]) / 2
    total = np.maximum(2 * (paired * kept).sum(axis=1) - products[:, 0], products[:, 0] / 2)
    taken = (degree + 1) * np.maximum(4 * kept.sum(axis=1) - 1, 1)  # the lags in the sum
    return robust.ratio(size * total, np.maximum(count - taken, count / 3))


def step_heights(recording: Recording, steps: list[Step], added_noise: float) -> Heights:
    """Glitches become NaN in the recording itself.

    `added_noise` came in with the drift. Smoothing hid it from the frames, but not from a mean.
    """
    spread, centre = zip(*(_without_glitches(recording, step) for step in steps), strict=True)
    views = [recording.z[:, step.frames] for step in steps]
    frames = np.array([np.count_nonzero(z == z, axis=1) for z in views], float).T
    enough = frames >= np.array([z.shape[1] for z in views]) / 2
    value = np.where(enough, np.array([robust.mean(z) for z in views]).T, np.nan)
    jitter = np.array([np.sqrt(robust.mean(np.diff(z[:, :65]) ** 2) / 2) for z in views]).T
    variance = np.array(
        [_long_run_variance(recording.z[:, step.context], 2 * step.turning) for step in steps]
    ).T
    # One step's own estimate is rough, and would make poor weights. A median keeps the rise at
    # buckling sharp.
    level = levels_of(np.array([step.magnet for step in steps]))[1]
    for same in np.split(np.arange(len(steps)), np.flatnonzero(np.diff(level)) + 1):
        variance[:, same] = robust.running_median(variance[:, same], _NEIGHBOURS)
    error = np.sqrt(robust.ratio(variance + added_noise**2, frames))
    halves = [np.array_split(z, 2, axis=1) for z in views]
    rise = np.array([robust.mean(second) - robust.mean(first) for first, second in halves]).T
    return Heights(value, error, frames, jitter, np.array(spread).T, np.array(centre).T, rise)


def creep(
    recording: Recording, steps: list[Step], heights: Heights, usable: Mask
) -> tuple[float, float]:
    """How far steady drift would take the beads over the run, judging by the rests; its error."""
    frames = np.array([np.nan if s.turning else s.frames.stop - s.frames.start for s in steps])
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
