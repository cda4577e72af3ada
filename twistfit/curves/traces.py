"""Raw traces: finds that neighbouring rows share their noise, and averages them into blocks.

A correlation time is counted in rows. It is the number of rows that are worth one independent one.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..measurements.dataset import Dataset, twist_of
from ..measurements.units import large_value
from ..theory.rod import RISE
from ..theory.terms import Array, Index

_SHORTEST_TRACE = 200  # rows at one force
_TIMES_PER_BLOCK = 5  # integrated correlation times
_FEWEST_BLOCKS = 10  # of a trace, however slow its noise
# Averaging over this much sigma lowers the sharpest crown by under 1e-4 in z/L.
_BLOCK_WIDTH = 0.002
_TURNS_PER_NM = 0.28  # of the relaxed helix
_WIDTHS_IN_RANGE = 100  # where the length is unknown, so that turns cannot be made sigma
_ROWS_PER_STEP = 10  # with fewer on average, the twist was swept and not stepped
_LEAST_DENSITY = 5  # rows per block's width; a sparser curve is a table, with nothing to average

# A cubic follows a hat over about this many blocks, but needs enough rows to leave any noise.
_BLOCKS_PER_CUBIC = 3
_FEWEST_CUBIC_ROWS, _MOST_CUBIC_ROWS = 25, 100
_LOOSE_CUBIC_ROWS = 400  # at the least, for the trend that leaves slow noise in
_LEAST_CORRELATION = 0.15  # between neighbours, beyond two standard errors, to make a trace
_SHORTEST_TIME = 1.5  # of noise that has been found to be correlated


class _Trace(NamedTuple):
    """The rows from `first` to before `end`, at one force, and their correlation time."""

    first: int
    end: int
    time: float


def lag_one_correlation(noise: Array) -> float:
    """Returns the correlation of each value with the next, about a mean of zero."""
    return float(noise[1:] @ noise[:-1]) / max(float(noise @ noise), 1e-300)


def correlation_time(noise: Array) -> float:
    """Returns the integrated autocorrelation time: how many values are worth one independent one.

    The autocorrelation is summed until it first reaches zero.
    """
    # Lags up to half the length are wanted, so half a length of padding keeps them from wrapping.
    padded = len(noise) * 3 // 2 + 1
    # The FFT is quickest for a power of two, or three times one.
    size = min(factor << ((padded - 1) // factor).bit_length() for factor in (2, 3))
    spectrum = np.fft.rfft(noise, size)
    covariance = np.fft.irfft(spectrum.real**2 + spectrum.imag**2, size)[: len(noise) // 2 + 1]
    if len(noise) < 4 or covariance[0] <= 0:
        return 1.0
    reached_zero = covariance <= 0
    end = int(reached_zero.argmax()) if reached_zero.any() else len(covariance)
    return float(1 + 2 * covariance[1:end].sum() / covariance[0])


def blocked(data: Dataset) -> tuple[Dataset, list[float]]:
    """Returns the data with each correlated trace averaged into blocks, and the traces' times.

    If there is such a trace, the points come back sorted by force.
    """
    twist = twist_of(data)
    if len(data) < _SHORTEST_TRACE or twist is None or data.observable == "ceff_nm":
        return data, []
    order = _sorting(data.force_pN)
    twist = twist[order]
    width = _block_width(data, twist)
    traces = _correlated_traces(data.force_pN[order], twist, data.value[order], width)
    if not traces:
        return data, []

    starts_block = np.ones(len(data), dtype=bool)  # a row outside the traces is a block by itself
    for first, end, time in traces:
        rows = min(_TIMES_PER_BLOCK * time, (end - first) / _FEWEST_BLOCKS)
        starts_block[first:end] = False
        starts_block[first + _block_starts(twist[first:end], width, rows)] = True
    blocks = _block_means(data, order, twist, np.flatnonzero(starts_block), traces)
    return blocks, [trace.time for trace in traces]


def _sorting(values: Array) -> Index | slice:
    """Returns the index that sorts the values: a slice, to copy nothing, if they are in order."""
    if (values[1:] >= values[:-1]).all():
        return slice(None)
    return np.argsort(values, kind="stable")


def _block_width(data: Dataset, twist: Array) -> float:
    """Returns how much twist one block may span, in the Dataset's own unit of twist."""
    if data.turns is None:
        return _BLOCK_WIDTH
    if data.bp or data.observable == "extension_nm":
        length = RISE * data.bp if data.bp else large_value(data.value)
        return max(_BLOCK_WIDTH * _TURNS_PER_NM * length, 1e-6)
    return max(float(np.ptp(twist)) / _WIDTHS_IN_RANGE, 1e-6)


def _correlated_traces(force: Array, twist: Array, value: Array, width: float) -> list[_Trace]:
    """Returns the long runs at one force whose noise is correlated, for rows sorted by force."""
    edges = np.concatenate([[0], np.flatnonzero(force[1:] != force[:-1]) + 1, [len(force)]])
    traces = []
    for run in np.flatnonzero(np.diff(edges) >= _SHORTEST_TRACE):
        first, end = edges[run], edges[run + 1]
        if _is_correlated(twist[first:end], value[first:end], width):
            traces.append(_Trace(first, end, _trace_time(twist[first:end], value[first:end])))
    return traces


def _is_correlated(twist: Array, value: Array, width: float) -> bool:
    """Whether the rows at one force are dense, and neighbours share their noise.

    The test uses a close-fitting trend and a median, so that a sharp curve with little noise is not
    taken for correlation.
    """
    widths_visited = np.count_nonzero(np.diff(twist[_sorting(twist)] // width, prepend=np.nan))
    density = len(twist) / widths_visited
    if density < _LEAST_DENSITY:
        return False
    cubic_rows = int(np.clip(_BLOCKS_PER_CUBIC * density, _FEWEST_CUBIC_ROWS, _MOST_CUBIC_ROWS))
    noise = _detrended(twist, value, cubic_rows)
    rounding = 1e-5 * np.ptp(value) + 1e-9 * np.abs(value).max()
    if np.median(np.abs(noise)) <= rounding:
        return False
    run_rows = max(cubic_rows // 2, _FEWEST_CUBIC_ROWS)
    runs = noise[: len(noise) // run_rows * run_rows].reshape(-1, run_rows)
    lagged = (runs[:, 1:] * runs[:, :-1]).sum(axis=1)
    correlation = np.median(lagged / np.maximum((runs**2).sum(axis=1), 1e-300))
    is_independent = correlation < _LEAST_CORRELATION + 2 / math.sqrt(len(noise))
    return not is_independent


def _trace_time(twist: Array, value: Array) -> float:
    """Returns the correlation time of a trace's noise.

    A close-fitting trend would absorb slow noise, so it is measured about a loose one.
    """
    cubic_rows = min(len(twist), max(_LOOSE_CUBIC_ROWS, len(twist) // 10))
    time = correlation_time(_detrended(twist, value, cubic_rows))
    # Even that trend shortens it. Each of the cubic's four terms takes time/rows off the
    # correlation at every lag, and the sum runs over some four times' worth of lags.
    correction = min(3, 1 + 16 * time / cubic_rows)
    return max(_SHORTEST_TIME, time * correction)


def _detrended(twist: Array, value: Array, rows: int) -> Array:
    """Returns the residuals after a cubic is fitted to every `rows` points of like twist."""
    order = _sorting(twist)
    pieces = max(1, len(twist) // rows)
    starts = (np.arange(pieces) * len(twist) + pieces - 1) // pieces
    sizes = np.diff(starts, append=len(twist))

    # Within each piece x runs from -1 to 1 and y starts at 0, which keeps the sums accurate.
    x, y = twist[order], value[order]
    low, high = x[starts], x[starts + sizes - 1]
    x = x - np.repeat((low + high) / 2, sizes)
    x /= np.repeat(np.maximum((high - low) / 2, 1e-300), sizes)
    y = y - np.repeat(y[starts], sizes)

    # The normal equations of all pieces are solved at once.
    moments = _power_sums(np.ones_like(x), x, starts, 7)[:, np.add.outer(range(4), range(4))]
    overlap = _power_sums(y.copy(), x, starts, 4)
    cubics = np.linalg.solve(moments + 1e-9 * np.eye(4), overlap[:, :, None])[:, :, 0]
    trend = np.repeat(cubics[:, 3], sizes)
    for power in (2, 1, 0):
        trend *= x
        trend += np.repeat(cubics[:, power], sizes)
    residual = np.empty_like(y)
    residual[order] = y - trend
    return residual


def _power_sums(term: Array, x: Array, starts: Index, count: int) -> Array:
    """Returns the sums of term, term x, term x², ... as [piece, power]. It overwrites `term`."""
    sums = [np.add.reduceat(term, starts)]
    for _ in range(count - 1):
        term *= x
        sums.append(np.add.reduceat(term, starts))
    return np.stack(sums, axis=1)


def _block_starts(twist: Array, width: float, rows: float) -> Index:
    """Returns the first row of each block of a trace.

    A block has about `rows` rows. It stays within one step of twist, or within `width` of a sweep.
    """
    changes = np.flatnonzero(np.diff(twist)) + 1
    if len(changes) > len(twist) / _ROWS_PER_STEP:
        # Equal cells across the range, so that no sliver is left at either end.
        span = float(np.ptp(twist)) * (1 + 1e-9)
        cell = np.floor((twist - twist.min()) / span * math.ceil(span / width))
        changes = np.flatnonzero(np.diff(cell)) + 1
    edges = np.concatenate([[0], changes, [len(twist)]])
    # Each stretch between two edges is divided evenly into its blocks.
    lengths = np.diff(edges)
    counts = np.maximum(1, np.round(lengths / rows)).astype(np.intp)
    stretch = np.repeat(np.arange(len(lengths)), counts)
    within = np.arange(len(stretch)) - (np.cumsum(counts) - counts)[stretch]
    starts: Index = edges[stretch] + within * lengths[stretch] // counts[stretch]
    return starts


def _variance_of_mean(rows: Index, time: float) -> Array:
    """Returns the variance of a mean of so many rows over one row's, for AR(1) noise."""
    rho = (time - 1) / (time + 1)  # the correlation between neighbours
    variance: Array = (time - 2 * rho * (1 - rho**rows) / (rows * (1 - rho) ** 2)) / rows
    return variance


def _block_means(
    data: Dataset, order: Index | slice, twist: Array, starts: Index, traces: list[_Trace]
) -> Dataset:
    """Returns the Dataset whose points are the means of blocks of rows, with their errors.

    `order` sorts the rows by force. `twist`, the blocks' `starts` and the traces follow that order.
    """
    sizes = np.diff(starts, append=len(data))

    def mean(values: Array) -> Array:
        means: Array = np.add.reduceat(values[order], starts) / sizes
        return means

    variance = np.ones(len(starts))  # over that of one row
    relative_error = np.ones(len(starts))
    redundancy = np.ones(len(starts))
    for first, end, time in traces:
        blocks = slice(*np.searchsorted(starts, [first, end]))
        variance[blocks] = _variance_of_mean(sizes[blocks], time)
        relative_error[blocks] = np.sqrt(variance[blocks] / np.median(variance[blocks]))
        # The variance of the trace's mean, over what independent blocks would give.
        redundancy[blocks] = max(1, time / (end - first) * (1 / variance[blocks]).sum())
    if data.relative_error is not None:
        relative_error *= mean(data.relative_error)

    # The twist is averaged as an offset, so that rounding cannot move a step off a limit that it
    # sits on.
    first_twist = twist[starts]
    offsets = np.add.reduceat(twist - np.repeat(first_twist, sizes), starts)
    mean_twist = first_twist + offsets / sizes
    return replace(
        data,
        force_pN=data.force_pN[order][starts],
        sigma=mean_twist if data.turns is None else None,
        turns=None if data.turns is None else mean_twist,
        value=mean(data.value),
        error=None if data.error is None else np.sqrt(mean(data.error**2) * variance),
        row=data.row[order][starts],
        rows=sizes,
        relative_error=relative_error,
        redundancy=redundancy,
        time=None if data.time is None else mean(data.time),
        repeats=None if data.repeats is None else np.add.reduceat(data.repeats[order], starts),
    )
