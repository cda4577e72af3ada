"""Cuts a recording into steps, by what the magnets did. Each step gives one point for each bead.

In a *rest* one motor stands still, and in a *dwell* both do; a dwell is one step. A *sweep* is
steady turning at one height, and a *ramp* a slow move in height; these are cut into bins.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..errors import DataError
from ..reading.recordings.recording import LoadedRecording
from ..theory.terms import Array, Index
from . import robust

HEIGHT_TOLERANCE = 0.004  # mm; a fraction of a per cent in force
TURNS_TOLERANCE = 0.02
_JITTER_WIDTH = 5  # an encoder's reading stays within so many of its usual reversals
_FEWEST_REVERSALS = 50  # a protocol itself may turn back this often

# A row is the mean of a step, and not a frame, if rows are further apart than one of these.
_SLOWEST_CAMERA = 0.3  # s
_FASTEST_ROTOR = 0.5  # turns

# A clock has the wrong unit if the camera and the motors would both be this fast, or this slow.
_SHORTEST_INTERVAL = 2e-4  # s between frames
_FASTEST_TRAVEL = 10  # mm or turns a second, over the whole run
_LONGEST_INTERVAL = 2  # s between frames
_SLOWEST_TRAVEL = 0.2  # mm or turns a frame; means of steps are further apart
_MOST_MEANS = 2000  # rows; fewer may be means however little the motors move
_TRAVEL_SAMPLES = 2000  # frames, between which the motors' travel is summed

_SHORTEST_DWELL = 0.4  # s; a bead needs half of that to settle
_FEWEST_FRAMES = 4  # of a dwell
_SETTLING = 4  # relaxation times, after which 2% of a move is left
_LEAST_SETTLING = 0.2  # s
_LEAST_SETTLING_AT_NEW_FORCE = 0.5  # s
_RELAXATION_FRAMES = 4096  # are enough to find a relaxation time
_FARTHEST = 4  # standard deviations; a frame that is further off counts as this far
_BETWEEN_LAGS = 1.4  # lags double, so a correlation time lies about this far past the last one

_FEWEST_MOVING_FRAMES = 8  # of a sweep or a ramp
_SPEED_LAG = 0.5  # s, over which a motor's speed is measured
_CONTEXT = 4.0  # s; long enough to show how slowly a bead forgets

_SHORTEST_SWEEP = 3  # turns
_BIN_FRAMES = 24  # enough to show glitches
_FEWEST_SWEEP_BINS = 30  # bins are not widened beyond one turn if that would leave fewer
_PARTIAL_BIN = 0.3  # of a whole bin's frames; a shorter one at a sweep's end is left out
# A run that dwells at so many turn counts is stepped. It sweeps only if a move lasts many dwells.
_STEPPED_COUNTS = 5
_SWEEP_IN_DWELLS = 5

# A ramp is cut into bins of this many seconds, within these widths in mm. Over the widest the force
# changes by 10 to 30%, and the mean height is still that at the mean force, to a nanometre.
_RAMP_BIN = 2.0
_RAMP_WIDTHS = (0.05, 0.2)
_FEWEST_RAMP_BINS = 4  # fewer are the way to the next rest
_LARGEST_LAG = 0.03  # mm that the magnets move while the bead relaxes; about 2% in force

Span = tuple[int, int]  # the first frame, and the one after the last


class MagnetStep(NamedTuple):
    """The frames that give one point, and where the magnets were in them."""

    frames: slice
    context: slice  # the frames from which its noise is estimated; more than its own, for a bin
    magnet: float  # mm
    turns: float
    turning: bool = False  # it is a bin of a sweep
    ramp: bool = False  # it is a bin of a ramp

    @property
    def moving(self) -> bool:
        """Whether it is a bin of a steady move, and not a dwell."""
        return self.turning or self.ramp

    @property
    def size(self) -> int:
        """The number of its frames."""
        return int(self.frames.stop - self.frames.start)


def fewest_frames(interval: float) -> int:
    """Returns the fewest frames that a dwell needs to count as a step, at `interval` s a frame."""
    return max(_FEWEST_FRAMES, round(_SHORTEST_DWELL / interval))


def rows_are_means(recording: LoadedRecording) -> bool:
    """Whether each row is the mean of a step, and not a frame."""
    if recording.interval > _SLOWEST_CAMERA:
        return True
    if recording.turns is None:
        return False
    return bool(robust.median(np.abs(np.diff(recording.turns))) >= _FASTEST_ROTOR)


def jitter_tolerance(readings: Array, least: float) -> float:
    """Returns how far a resting motor's reading may stray: `least`, unless its encoder jitters.

    Jitter shows as many small changes that each reverse the one before.
    """
    changes = np.diff(readings[np.r_[True, np.diff(readings) != 0]])
    reversals = np.abs(changes[1:][changes[1:] * changes[:-1] < 0])
    small = reversals[reversals < _JITTER_WIDTH * least]
    if len(small) > _FEWEST_REVERSALS:
        return max(least, _JITTER_WIDTH * float(np.median(small)))
    return least


def hold_edges(readings: Array, tolerance: float) -> list[int]:
    """Returns the first frame of each hold, and last the number of frames.

    A hold lasts while a motor's reading stays within `tolerance` of its value in that first frame.
    """
    changes = np.flatnonzero(np.r_[True, readings[1:] != readings[:-1]])
    starts = []
    held = np.nan
    for frame, reading in zip(changes.tolist(), readings[changes].tolist(), strict=True):
        if not abs(reading - held) <= tolerance:  # also where either is NaN
            starts.append(frame)
            held = reading
    return [*starts, len(readings)]


def levels_of(positions: Array, tolerance: float = HEIGHT_TOLERANCE) -> tuple[Array, Index]:
    """Returns a motor's distinct positions in rising order, and each step's index among them."""
    order = np.argsort(positions)
    level = np.empty(len(positions), np.intp)
    level[order] = np.cumsum(np.r_[False, np.diff(positions[order]) > tolerance])
    return (np.bincount(level, positions) / np.bincount(level)).round(6), level


def height_levels(steps: list[MagnetStep]) -> Index:
    """Returns each step's index among the distinct heights of the magnets."""
    return levels_of(np.array([step.magnet for step in steps]))[1]


def _rests(readings: Array, tolerance: float, fewest: int) -> list[Span]:
    """Returns the holds of at least `fewest` frames in which a motor does not creep.

    Two at one position are joined if only a few stray readings part them.
    """
    rests: list[Span] = []
    previous_reading = np.nan
    for start, stop in pairwise(hold_edges(readings, tolerance)):
        if stop - start < fewest or np.isnan(readings[start]):
            continue
        third = max((stop - start) // 3, 1)
        early = np.median(readings[start : start + third])
        late = np.median(readings[stop - third : stop])
        if abs(late - early) > tolerance / 3:
            continue
        follows_closely = bool(rests) and start - rests[-1][1] < fewest
        if follows_closely and abs(early - previous_reading) <= tolerance / 2:
            start, _ = rests.pop()
        rests.append((start, stop))
        previous_reading = float(late)
    return rests


def _moves_between(rests: list[Span], whole: Span) -> list[Span]:
    """Returns the stretches of `whole` that the rests leave, if they are long enough to use."""
    starts = [whole[0], *(stop for _, stop in rests)]
    stops = [*(start for start, _ in rests), whole[1]]
    moves = zip(starts, stops, strict=True)
    return [(start, stop) for start, stop in moves if stop - start >= _FEWEST_MOVING_FRAMES]


def _correlation_time(axes: list[robust.Values]) -> float:
    """Returns the median bead's correlation time along its slowest axis, in frames.

    Each axis is [bead, frame]. The lag is doubled until the autocorrelation falls below 1/e.
    """
    slowest = np.zeros(len(axes[0]))
    for axis in axes:
        centre, spread = robust.centre_and_spread(axis)
        scores = robust.ratio(axis.T - centre, spread).T
        motion = np.nan_to_num(np.clip(scores, -_FARTHEST, _FARTHEST))
        threshold = (motion**2).sum(axis=1) / np.e
        correlated = np.ones(len(motion), bool)
        longest_lag = max(motion.shape[1] // 4, 1)
        for lag in 2 ** np.arange(int(np.log2(longest_lag)) + 1):
            correlated &= (motion[:, lag:] * motion[:, :-lag]).sum(axis=1) > threshold
            if not correlated.any():
                break
            slowest[correlated] = np.maximum(slowest[correlated], _BETWEEN_LAGS * lag)
    return float(np.median(slowest))


def _bins(bin_of_frame: Array, start: int) -> Iterator[Span]:
    """Yields the runs of frames that are in one bin, for a move that begins at frame `start`."""
    edges = start + np.flatnonzero(np.r_[True, np.diff(bin_of_frame) != 0, True])
    return pairwise(edges.tolist())


class _StepFinder:
    """Finds the steps of a recording that has a row for each frame."""

    def __init__(self, recording: LoadedRecording, beads: list[int], magnet: Array, turns: Array):
        self.recording = recording
        self.beads = beads
        self.magnet = magnet
        self.turns = turns
        self.interval = recording.interval
        self.fewest = fewest_frames(self.interval)
        self.turns_tolerance = jitter_tolerance(turns, TURNS_TOLERANCE)

    def steps(self, settling: float | None) -> list[MagnetStep]:
        """Returns the steps of all ramps, dwells and sweeps, in the order of time."""
        rests = _rests(self.magnet, jitter_tolerance(self.magnet, HEIGHT_TOLERANCE), self.fewest)
        steps: list[MagnetStep] = []
        for move in _moves_between(rests, (0, len(self.magnet))):
            steps += self._steps_between_heights(move)
        for rest in rests:
            steps += self._steps_at_one_height(rest, settling)
        return sorted(steps, key=lambda step: step.frames.start)

    def _rests_of_rotor(self, span: Span) -> list[Span]:
        """Returns the stretches of `span` in which the magnets do not turn."""
        start, stop = span
        rests = _rests(self.turns[start:stop], self.turns_tolerance, self.fewest)
        return [(start + first, start + last) for first, last in rests]

    def _context(self, own: Span, move: Span) -> slice:
        """Returns a bin's `own` frames, widened to a few seconds as far as its move allows."""
        margin = max(0, round(_CONTEXT / self.interval) - (own[1] - own[0])) // 2
        return slice(max(move[0], own[0] - margin), min(move[1], own[1] + margin))

    def _travels(self, readings: Array) -> tuple[Array, int]:
        """Returns how far a motor goes from each frame in about half a second, and that lag."""
        lag = max(1, min(len(readings) // _FEWEST_MOVING_FRAMES, round(_SPEED_LAG / self.interval)))
        return np.abs(readings[lag:] - readings[:-lag]), lag

    def _steps_between_heights(self, move: Span) -> Iterator[MagnetStep]:
        """Yields the bins of a move in height, wherever it is a ramp at one turn count."""
        for start, stop in self._rests_of_rotor(move):
            if stop - start <= 2 * self.fewest:
                continue
            turns = float(np.median(self.turns[start:stop]))
            if start > move[0]:  # the bead settles after a turn that ends during the ramp
                start += self.fewest
            yield from self._ramp_steps((start, stop), turns)

    def _ramp_steps(self, ramp: Span, turns: float) -> Iterator[MagnetStep]:
        """Yields those bins of a move in height in which the beads keep up with the force."""
        start, stop = ramp
        heights = self.magnet[start:stop]
        travels, lag = self._travels(heights)
        speed = float(robust.median(travels)) / lag / self.interval  # mm/s
        width = np.clip(speed * _RAMP_BIN, *_RAMP_WIDTHS)
        all_bins = _bins(np.floor(heights / width), start)
        bins = [(first, last) for first, last in all_bins if last - first >= self.fewest]
        if len(bins) < _FEWEST_RAMP_BINS:
            return
        for first, last in bins:
            context = self._context((first, last), ramp)
            motion = robust.detrended(self.recording.z[self.beads, context], 2)
            relaxation = _correlation_time([motion]) * self.interval
            if relaxation * speed < _LARGEST_LAG:
                height = float(self.magnet[first:last].mean())
                yield MagnetStep(slice(first, last), context, height, turns, ramp=True)

    def _settling_frames(self, dwells: list[Span]) -> float:
        """Returns the frames that the beads need to settle, from the end of the longest dwell."""
        least = _LEAST_SETTLING / self.interval
        if not dwells:
            return least
        start, stop = max(dwells, key=lambda span: span[1] - span[0])
        frames = slice(max(start + (stop - start) // 3, stop - _RELAXATION_FRAMES), stop)
        axes = self.recording.lateral or [self.recording.z]
        relaxation = _correlation_time([axis[self.beads, frames] for axis in axes])
        return max(least, _SETTLING * relaxation)

    def _steps_at_one_height(self, rest: Span, settling: float | None) -> Iterator[MagnetStep]:
        """Yields the dwells and the bins of sweeps while the magnets keep their height."""
        start, stop = rest
        height = float(np.median(self.magnet[start:stop]))
        dwells = self._rests_of_rotor(rest)
        # These are in frames. A change of force moves the bead much further than a turn does.
        after_turn = self._settling_frames(dwells) if settling is None else settling / self.interval
        after_new_force = max(2 * after_turn, _LEAST_SETTLING_AT_NEW_FORCE / self.interval)
        for first, last in dwells:
            if settling is None:
                wait = min(after_turn if first > start else after_new_force, (last - first) / 2)
            else:
                wait = after_turn
            # The two clocks may differ by a frame, so the one before a move is left out.
            end = last - 1 if last < len(self.turns) else last
            frames = slice(first + int(np.ceil(wait)), end)
            if frames.stop - frames.start >= 2:
                yield MagnetStep(frames, frames, height, float(np.median(self.turns[frames])))
        for first, last in self._sweeps(rest, dwells):
            settled = max(first, start + round(after_new_force))
            if last - settled >= _FEWEST_MOVING_FRAMES:
                yield from self._sweep_steps((settled, last), height)

    def _sweeps(self, rest: Span, dwells: list[Span]) -> list[Span]:
        """Returns the turning between dwells that is a measurement, and not the way to the next."""
        sweeps = [
            (start, stop)
            for start, stop in _moves_between(dwells, rest)
            if np.ptp(self.turns[start:stop]) >= _SHORTEST_SWEEP
        ]
        turn_counts = {round(float(self.turns[stop - 1]), 1) for _, stop in dwells}
        if len(turn_counts) < _STEPPED_COUNTS:
            return sweeps
        shortest = _SWEEP_IN_DWELLS * np.median([stop - start for start, stop in dwells])
        return [(start, stop) for start, stop in sweeps if stop - start > shortest]

    def _sweep_steps(self, sweep: Span, height: float) -> Iterator[MagnetStep]:
        """Yields a sweep in bins of whole turns.

        A bead that is tethered off its pole wobbles in each turn, and this cancels over whole ones.
        """
        start, stop = sweep
        turns = self.turns[start:stop]
        travels, lag = self._travels(turns)
        speed = float(np.median(travels)) / lag  # turns a frame
        widest = max(1, int(np.ptp(turns)) // _FEWEST_SWEEP_BINS)
        width = int(np.clip(np.ceil(_BIN_FRAMES * speed), 1, widest))
        fewest = max(2, _PARTIAL_BIN * width / speed) if speed else 2
        for first, last in _bins(np.floor(turns / width + 0.5), start):
            if last - first >= fewest:
                context = self._context((first, last), sweep)
                mean_turns = float(self.turns[first:last].mean())
                yield MagnetStep(slice(first, last), context, height, mean_turns, turning=True)


def _steps_of_means(magnet: Array, turns: Array) -> list[MagnetStep]:
    """Returns the steps of rows that are means already. Neighbours at one place make one step."""
    steps = []
    for start, stop in _rests(magnet, HEIGHT_TOLERANCE, 1):
        for first, last in _rests(turns[start:stop], TURNS_TOLERANCE, 1):
            rows = slice(start + first, start + last)
            height = float(np.median(magnet[rows]))
            steps.append(MagnetStep(rows, rows, height, float(turns[rows].mean())))
    return steps


def _check_time_unit(recording: LoadedRecording, magnet: Array, turns: Array) -> None:
    """Refuses a clock by which camera and motors are a thousand times too fast or too slow."""
    interval, frames = recording.interval, len(magnet)
    stride = 1 + frames // _TRAVEL_SAMPLES
    travel = sum(np.nansum(np.abs(np.diff(motor[::stride]))) for motor in (magnet, turns))
    too_fast = interval < _SHORTEST_INTERVAL and travel > _FASTEST_TRAVEL * frames * interval
    too_slow = (
        interval > _LONGEST_INTERVAL and frames > _MOST_MEANS and travel < _SLOWEST_TRAVEL * frames
    )
    if too_fast or too_slow:
        raise DataError(
            f"{recording.path} would have {1 / interval:.3g} frames a second, and last "
            f"{frames * interval:.3g} s. Check the unit of its time: time_unit under [instrument], "
            "or the one in its header."
        )


def find_steps(
    recording: LoadedRecording, beads: list[int], settling: float | None
) -> list[MagnetStep]:
    """Returns a recording's steps in the order of time. Quick moves of the magnets give none.

    The first `settling` seconds after each move are left out. If that is None, it is found from how
    quickly the `beads` relax.
    """
    frames = len(recording.time)
    magnet = np.zeros(frames) if recording.magnet is None else recording.magnet
    turns = np.zeros(frames) if recording.turns is None else recording.turns
    _check_time_unit(recording, magnet, turns)
    if rows_are_means(recording):
        return _steps_of_means(magnet, turns)
    steps = _StepFinder(recording, beads, magnet, turns).steps(settling)
    if not steps:
        ending = ", and shorten settling under [instrument]." if settling else "."
        raise DataError(
            f"{recording.path}: the magnets never rest, nor move slowly, for long enough to give a "
            f"step. Check that the motor log's columns are frame, time, height and turns{ending}"
        )
    return steps
