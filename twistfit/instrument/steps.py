"""Cuts a recording into steps, by what the magnets did."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..errors import DataError
from ..reading.recordings.recording import LoadedRecording
from ..theory.terms import Array
from . import robust

HEIGHT_TOLERANCE = 0.004  # mm; a fraction of a per cent in force
TURNS_TOLERANCE = 0.02
_SHORTEST_DWELL = 0.4  # s; a bead needs half of that to settle
_SLOWEST_CAMERA = 0.3  # s from row to row; beyond it, a row is taken for the mean of a step
_FEWEST_FRAMES = 4
_BIN_FRAMES = 24  # enough to show glitches
_CONTEXT = 4.0  # s; long enough to show how slowly a bead forgets
# A ramp is cut into bins of this many seconds, within these widths in mm. Over the widest the force
# changes by 10 to 30%, and the mean height is still that at the mean force, to a nanometre.
_RAMP_BIN, _RAMP_WIDTHS = 2.0, (0.05, 0.2)
_FEWEST_RAMP_BINS = 4  # fewer are the way to the next rest
_LARGEST_LAG = 0.03  # mm that the magnets move while the bead relaxes; about 2% in force

Span = tuple[int, int]


class Step(NamedTuple):
    """Frames that give one point. `context` holds those from which its noise is judged."""

    frames: slice
    context: slice
    magnet: float
    turns: float
    turning: bool = False
    ramp: bool = False  # of the magnets' height

    @property
    def moving(self) -> bool:
        """Whether it is a bin of a steady move, and not a rest."""
        return self.turning or self.ramp


def fewest_frames(interval: float) -> int:
    """Of a rest that gives a step."""
    return max(_FEWEST_FRAMES, round(_SHORTEST_DWELL / interval))


def are_means(recording: LoadedRecording) -> bool:
    """Whether each row is the mean of a step, and not a frame."""
    if recording.interval > _SLOWEST_CAMERA:
        return True
    turns = recording.turns
    return turns is not None and bool(robust.median(np.abs(np.diff(turns))) >= 0.5)


def jitter_tolerance(values: Array, least: float) -> float:
    """An encoder's reading may jitter while the motor rests."""
    changes = np.diff(values[np.r_[True, np.diff(values) != 0]])
    back = changes[1:][changes[1:] * changes[:-1] < 0]
    small = np.abs(back[np.abs(back) < 5 * least])
    return max(least, 5 * float(np.median(small))) if len(small) > 50 else least


def changes_of(values: Array, tolerance: float) -> list[int]:
    """The first frame, and each at which the reading has left the last such frame's."""
    changes = np.flatnonzero(np.r_[True, values[1:] != values[:-1]])
    edges, anchor = [], np.nan
    for at, value in zip(changes.tolist(), values[changes].tolist(), strict=True):
        if not abs(value - anchor) <= tolerance:
            edges.append(at)
            anchor = value
    return edges


def _rests(values: Array, tolerance: float, fewest: int) -> list[Span]:
    """Runs of at least `fewest` frames that stay put, and do not creep."""
    rests: list[Span] = []
    level = np.nan
    for start, stop in pairwise([*changes_of(values, tolerance), len(values)]):
        if stop - start < fewest or np.isnan(values[start]):
            continue
        third = max((stop - start) // 3, 1)
        first, last = (
            np.median(values[start : start + third]),
            np.median(values[stop - third : stop]),
        )
        if abs(last - first) > tolerance / 3:
            continue
        if rests and start - rests[-1][1] < fewest and abs(first - level) <= tolerance / 2:
            start = rests.pop()[0]
        rests.append((start, stop))
        level = float(last)
    return rests


def _correlation_time(axes: list[robust.Values]) -> float:
    """Of the usual bead's slowest axis, in frames. Each axis is [bead, frame]."""
    slowest = np.zeros(len(axes[0]))
    for axis in axes:
        centre, spread = robust.centre_and_spread(axis)
        motion = np.nan_to_num(np.clip(robust.ratio(axis.T - centre, spread).T, -4, 4))
        alike, threshold = np.ones(len(motion), bool), (motion**2).sum(1) / np.e
        for lag in 2 ** np.arange(int(np.log2(max(motion.shape[1] // 4, 1))) + 1):
            alike &= (motion[:, lag:] * motion[:, :-lag]).sum(1) > threshold
            if not alike.any():
                break
            slowest[alike] = np.maximum(slowest[alike], 1.4 * lag)
    return float(np.median(slowest))


def _settling_frames(recording: LoadedRecording, beads: list[int], dwells: list[Span]) -> float:
    """Four relaxation times, judged from the later part of the longest dwell."""
    if not dwells:
        return 0.0
    start, stop = max(dwells, key=lambda span: span[1] - span[0])
    frames = slice(max(start + (stop - start) // 3, stop - 4096), stop)
    return 4 * _correlation_time([a[beads, frames] for a in recording.lateral or [recording.z]])


def _between(rests: list[Span], whole: Span) -> list[Span]:
    """The stretches that the rests leave."""
    ends = [whole[0], *(end for rest in rests for end in rest), whole[1]]
    return [(a, b) for a, b in zip(ends[::2], ends[1::2], strict=True) if b - a >= 8]


def _context(own: Span, whole: Span, interval: float) -> slice:
    more = max(0, round(_CONTEXT / interval) - (own[1] - own[0])) // 2
    return slice(max(whole[0], own[0] - more), min(whole[1], own[1] + more))


def _ramp(
    recording: LoadedRecording, beads: list[int], magnet: Array, span: Span, turns: float
) -> list[Step]:
    """The bins of a move of the magnets that is slow enough for the beads to follow."""
    (start, stop), interval, steps = span, recording.interval, []
    own = magnet[start:stop]
    stride = max(1, min(len(own) // 8, round(0.5 / interval)))
    speed = float(robust.median(np.abs(own[stride:] - own[:-stride]))) / stride / interval
    number = np.floor(own / np.clip(speed * _RAMP_BIN, *_RAMP_WIDTHS))
    edges = start + np.flatnonzero(np.r_[True, np.diff(number) != 0, True])
    bins = [(a, b) for a, b in pairwise(edges.tolist()) if b - a >= fewest_frames(interval)]
    for first, last in bins if len(bins) >= _FEWEST_RAMP_BINS else ():
        context = _context((first, last), span, interval)
        lag = _correlation_time([robust.detrended(recording.z[beads, context], 2)]) * interval
        if lag * speed < _LARGEST_LAG:
            height = float(magnet[first:last].mean())
            steps.append(Step(slice(first, last), context, height, turns, ramp=True))
    return steps


def _bins(turns: Array, span: Span, magnet: float, interval: float) -> Iterator[Step]:
    """Whole turns, over which the wobble of a bead that is tethered off its pole cancels."""
    start, stop = span
    own = turns[start:stop]
    stride = max(1, min(len(own) // 8, round(0.5 / interval)))
    speed = float(np.median(np.abs(own[stride:] - own[:-stride]))) / stride
    width = int(np.clip(np.ceil(_BIN_FRAMES * speed), 1, max(1, int(np.ptp(own)) // 30)))
    number = np.floor(own / width + 0.5)
    edges = start + np.flatnonzero(np.r_[True, np.diff(number) != 0, True])
    fewest = max(2, 0.3 * width / speed) if speed else 2
    for first, last in pairwise(edges.tolist()):
        if last - first >= fewest:
            context = _context((first, last), span, interval)
            yield Step(slice(first, last), context, magnet, float(turns[first:last].mean()), True)


def _sweeps(turns: Array, level: Span, dwells: list[Span]) -> list[Span]:
    """The stretches between dwells that are a measurement, and not the way to the next."""
    between = [(a, b) for a, b in _between(dwells, level) if np.ptp(turns[a:b]) >= 3]
    if len({round(float(turns[stop - 1]), 1) for _, stop in dwells}) >= 5:
        usual = np.median([stop - start for start, stop in dwells])
        return [(start, stop) for start, stop in between if stop - start > 5 * usual]
    return between


def _row_steps(magnet: Array, turns: Array) -> list[Step]:
    """A slow table's rows are means already. Neighbours at one place make one step."""
    spans = [
        slice(start + first, start + last)
        for start, stop in _rests(magnet, HEIGHT_TOLERANCE, 1)
        for first, last in _rests(turns[start:stop], TURNS_TOLERANCE, 1)
    ]
    return [Step(s, s, float(np.median(magnet[s])), float(turns[s].mean())) for s in spans]


def _check_pace(recording: LoadedRecording, magnet: Array, turns: Array) -> None:
    """No motor is a thousand times faster or slower than usual, but a wrong unit makes it so."""
    interval, frames = recording.interval, len(magnet)
    travel = sum(np.nansum(np.abs(np.diff(v[:: 1 + frames // 2000]))) for v in (magnet, turns))
    too_fast = interval < 2e-4 and travel > 10 * frames * interval
    if too_fast or (interval > 2 and frames > 2000 and travel < 0.2 * frames):
        raise DataError(
            f"{recording.path} would have {1 / interval:.3g} frames a second, and last "
            f"{frames * interval:.3g} s. Check the unit of its time: time_unit under [instrument], "
            "or the one in its header."
        )


def find_steps(recording: LoadedRecording, beads: list[int], settling: float | None) -> list[Step]:
    """Without the moves, and without `settling` seconds after each; None asks the `beads`."""
    interval, frames = recording.interval, len(recording.time)
    magnet, turns = (
        np.zeros(frames) if v is None else v for v in (recording.magnet, recording.turns)
    )
    _check_pace(recording, magnet, turns)
    if are_means(recording):
        return _row_steps(magnet, turns)
    fewest, slack = fewest_frames(interval), jitter_tolerance(turns, TURNS_TOLERANCE)
    rests = _rests(magnet, jitter_tolerance(magnet, HEIGHT_TOLERANCE), fewest)
    steps: list[Step] = []
    for start, stop in _between(rests, (0, frames)):
        for first, last in _rests(turns[start:stop], slack, fewest):
            twist = float(np.median(turns[start + first : start + last]))
            # The bead settles after a turn that ends during the ramp.
            span = start + first + fewest * bool(first), start + last
            steps += (
                _ramp(recording, beads, magnet, span, twist) if last - first > 2 * fewest else []
            )
    for start, stop in rests:
        height = float(np.median(magnet[start:stop]))
        dwells = [(start + a, start + b) for a, b in _rests(turns[start:stop], slack, fewest)]
        if settling is not None:
            wait = settling / interval
        else:
            wait = max(0.2 / interval, _settling_frames(recording, beads, dwells))
        for first, last in dwells:
            # A change of force moves the bead much further than a turn does.
            lost = wait if first > start or settling is not None else max(2 * wait, 0.5 / interval)
            lost = lost if settling is not None else min(lost, (last - first) / 2)
            # The two clocks may differ by a frame.
            own = slice(first + int(np.ceil(lost)), last - (last < frames))
            if own.stop - own.start >= 2:
                steps.append(Step(own, own, height, float(np.median(turns[own]))))
        settled = start + round(max(2 * wait, 0.5 / interval))
        for first, last in _sweeps(turns, (start, stop), dwells):
            if last - max(first, settled) >= 8:
                steps += _bins(turns, (max(first, settled), last), height, interval)
    if not steps:
        raise DataError(
            f"{recording.path}: the magnets never rest, nor move slowly, for long enough to give a "
            "step. Check that the motor log's columns are frame, time, height and turns"
            + (", and shorten settling under [instrument]." if settling else ".")
        )
    return sorted(steps, key=lambda step: step.frames.start)


def levels_of(places: Array, tolerance: float = HEIGHT_TOLERANCE) -> tuple[Array, robust.Values]:
    """The distinct places of a motor, in rising order, and which of them each step is at."""
    order = np.argsort(places)
    level = np.empty(len(places), np.intp)
    level[order] = np.cumsum(np.r_[False, np.diff(places[order]) > tolerance])
    return (np.bincount(level, places) / np.bincount(level)).round(6), level
