"""Raw traces: finds that neighbouring rows share their noise, and averages them into blocks."""

import math
from dataclasses import replace

import numpy as np

from ..measurements.dataset import Dataset, twist_of
from ..measurements.units import large_value
from ..theory.rod import RISE
from ..theory.terms import Array, Index

_SHORTEST_TRACE = 200  # rows at one force
_TIMES_PER_BLOCK = 5  # integrated correlation times
# Averaging over this much sigma lowers the sharpest crown by under 1e-4 in z/L.
_BLOCK_WIDTH = 0.002
_TURNS_PER_NM = 0.28
# A cubic follows a hat over about this many blocks, but needs enough rows to leave any noise.
_BLOCKS_PER_CUBIC, _ROWS_PER_CUBIC = 3, (25, 100)
_LEAST_DENSITY = 5  # rows per block's width; a sparser curve is a table, with nothing to average


def lag_one_correlation(noise: Array) -> float:
    """Returns the correlation of each value with the next, about a mean of zero."""
    return float(noise[1:] @ noise[:-1]) / max(float(noise @ noise), 1e-300)


def correlation_time(noise: Array) -> float:
    """How many rows count as one: the autocorrelation, summed until it first reaches zero."""
    # Lags up to half the length are wanted, so half a length of padding keeps them from wrapping.
    least = len(noise) * 3 // 2 + 1
    size = min(factor << ((least - 1) // factor).bit_length() for factor in (2, 3))
    spectrum = np.fft.rfft(noise, size)
    covariance = np.fft.irfft(spectrum.real**2 + spectrum.imag**2, size)[: len(noise) // 2 + 1]
    if len(noise) < 4 or covariance[0] <= 0:
        return 1.0
    end = int(np.argmax(covariance <= 0)) or len(covariance)
    return float(1 + 2 * covariance[1:end].sum() / covariance[0])


def _scatter(twist: Array, value: Array, rows: int) -> Array:
    """What is left after a cubic in the twist is fitted to every `rows` points of like twist."""
    order = _order(twist)
    pieces = max(1, len(twist) // rows)
    starts = -(np.arange(pieces) * -len(twist) // pieces)
    sizes = np.diff(starts, append=len(twist))
    x, y = twist[order], value[order]
    low, high = x[starts], x[starts + sizes - 1]
    x = x - np.repeat((low + high) / 2, sizes)
    x /= np.repeat(np.maximum((high - low) / 2, 1e-300), sizes)
    y = y - np.repeat(y[starts], sizes)
    moments = _power_sums(np.ones_like(x), x, starts, 7)[:, np.add.outer(range(4), range(4))]
    overlap = _power_sums(y.copy(), x, starts, 4)
    cubics = np.linalg.solve(moments + 1e-9 * np.eye(4), overlap[:, :, None])[:, :, 0]
    trend = np.repeat(cubics[:, 3], sizes)
    for power in (2, 1, 0):
        trend *= x
        trend += np.repeat(cubics[:, power], sizes)
    left = np.empty_like(y)
    left[order] = y - trend
    return left


def _order(values: Array) -> Index | slice:
    """What sorts them. A sweep is mostly sorted already, and a slice copies nothing."""
    return slice(None) if (values[1:] >= values[:-1]).all() else np.argsort(values, kind="stable")


def _power_sums(term: Array, x: Array, starts: Index, count: int) -> Array:
    """For each piece, the sums of term, term x, term x², ... `term` is used up."""
    sums = [np.add.reduceat(term, starts)]
    for _ in range(count - 1):
        term *= x
        sums.append(np.add.reduceat(term, starts))
    return np.stack(sums, axis=1)


def _shared_rows(twist: Array, value: Array, width: float) -> float:
    """The correlation time of a trace's noise, or 1 if its rows are independent.

    The test uses a close-fitting trend and a median, so that a sharp curve with little noise
    is not taken for correlation. That trend would absorb slow noise, so a looser one measures.
    """
    density = len(twist) / np.count_nonzero(np.diff(twist[_order(twist)] // width, prepend=np.nan))
    if density < _LEAST_DENSITY:
        return 1.0
    close = int(np.clip(_BLOCKS_PER_CUBIC * density, *_ROWS_PER_CUBIC))
    noise = _scatter(twist, value, close)
    if np.median(np.abs(noise)) <= 1e-5 * np.ptp(value) + 1e-9 * np.abs(value).max():
        return 1.0
    run = max(close // 2, _ROWS_PER_CUBIC[0])
    runs = noise[: len(noise) // run * run].reshape(-1, run)
    alike = (runs[:, 1:] * runs[:, :-1]).sum(axis=1) / np.maximum((runs**2).sum(axis=1), 1e-300)
    if np.median(alike) < 0.15 + 2 / math.sqrt(len(noise)):
        return 1.0
    rows = min(len(twist), max(400, len(twist) // 10))
    time = correlation_time(_scatter(twist, value, rows))
    # Each of the cubic's four terms takes time/rows off every lag, of some four times' worth.
    return max(1.5, time * min(3, 1 + 16 * time / rows))


def _block_starts(twist: Array, width: float, rows: float) -> Index:
    """Blocks of about `rows` rows that stay within one step, or within `width`, of twist."""
    steps = np.flatnonzero(np.diff(twist)) + 1
    if len(steps) > len(twist) / 10:
        # Equal cells across the range, so that no sliver is left at either end.
        span = float(np.ptp(twist)) * (1 + 1e-9)
        cell = np.floor((twist - twist.min()) / span * math.ceil(span / width))
        steps = np.flatnonzero(np.diff(cell)) + 1
    edges = np.concatenate([[0], steps, [len(twist)]])
    lengths = np.diff(edges)
    counts = np.maximum(1, np.round(lengths / rows)).astype(np.intp)
    stretch = np.repeat(np.arange(len(lengths)), counts)
    within = np.arange(len(stretch)) - (np.cumsum(counts) - counts)[stretch]
    starts: Index = edges[stretch] + within * lengths[stretch] // counts[stretch]
    return starts


def _variance_of_mean(rows: Index, time: float) -> Array:
    """Relative to one row's, for noise whose correlation falls off exponentially."""
    alike = (time - 1) / (time + 1)
    variance: Array = (time - 2 * alike * (1 - alike**rows) / (rows * (1 - alike) ** 2)) / rows
    return variance


def _twist_width(data: Dataset, twist: Array) -> float:
    if data.turns is None:
        return _BLOCK_WIDTH
    if data.bp or data.observable == "extension_nm":
        length = RISE * data.bp if data.bp else large_value(data.value)
        return max(_BLOCK_WIDTH * _TURNS_PER_NM * length, 1e-6)
    return max(float(np.ptp(twist)) / 100, 1e-6)


def blocked(data: Dataset) -> tuple[Dataset, list[float]]:
    """The data with each correlated trace in blocks, and the correlation times found."""
    twist = twist_of(data)
    if len(data) < _SHORTEST_TRACE or twist is None or data.observable == "ceff_nm":
        return data, []
    order = _order(data.force_pN)
    force, twist, value = data.force_pN[order], twist[order], data.value[order]
    edges = np.concatenate([[0], np.flatnonzero(force[1:] != force[:-1]) + 1, [len(data)]])
    traces, width = [], _twist_width(data, twist)
    for long in np.flatnonzero(np.diff(edges) >= _SHORTEST_TRACE):
        first, end = edges[long], edges[long + 1]
        time = _shared_rows(twist[first:end], value[first:end], width)
        if time > 1:
            traces.append((first, end, time))
    if not traces:
        return data, []
    begins = np.ones(len(data), dtype=bool)
    for first, end, time in traces:
        rows = min(_TIMES_PER_BLOCK * time, (end - first) / 10)
        begins[first:end] = False
        begins[first + _block_starts(twist[first:end], width, rows)] = True
    starts = np.flatnonzero(begins)
    sizes = np.diff(starts, append=len(data))
    variance, spread, redundancy = (np.ones(len(starts)) for _ in range(3))
    for first, end, time in traces:
        own = slice(*np.searchsorted(starts, [first, end]))
        variance[own] = _variance_of_mean(sizes[own], time)
        spread[own] = np.sqrt(variance[own] / np.median(variance[own]))
        # The variance of the trace's mean, over what independent blocks would give.
        redundancy[own] = max(1, time / (end - first) * (1 / variance[own]).sum())

    def mean(values: Array) -> Array:
        means: Array = np.add.reduceat(values[order], starts) / sizes
        return means

    # Averaging equal numbers must not move a step off a limit that it sits on.
    first_twist = twist[starts]
    offsets = np.add.reduceat(twist - np.repeat(first_twist, sizes), starts)
    middle = first_twist + offsets / sizes
    averaged = replace(
        data,
        force_pN=force[starts],
        sigma=middle if data.turns is None else None,
        turns=None if data.turns is None else middle,
        value=mean(data.value),
        error=None if data.error is None else np.sqrt(mean(data.error**2) * variance),
        row=data.row[order][starts],
        rows=sizes,
        relative_error=spread
        if data.relative_error is None
        else spread * mean(data.relative_error),
        redundancy=redundancy,
        time=None if data.time is None else mean(data.time),
        repeats=None if data.repeats is None else np.add.reduceat(data.repeats[order], starts),
    )
    return averaged, [time for _, _, time in traces]
