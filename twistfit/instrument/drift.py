"""Finds the beads that are stuck to the surface, and takes their drift out of all the others."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..errors import DataError, Notice, UsageError, listed, suggest
from ..reading.recordings.recording import Positions, Recording
from ..theory.terms import Array, Mask
from . import robust

_STILL = 10.0  # nm; even a tether of 1 kbp at 10 pN lets its bead move more, sideways
_STILL_IN_HEIGHT = 8.0
_LOOSE = 40.0  # nm; a bead that moves more is no reference, whoever says so
_WINDOWS, _WINDOW_FRAMES = 64, 128
_SMOOTHING = 0.5  # s
_LONGEST_GAP = 20.0  # s; the drift is bridged over no more

Levels = dict[tuple[str, int], float]  # where each reference lies at zero drift, by axis


class Drift(NamedTuple):
    """What subtracting the references did. The noises are of one frame, in nm."""

    removed: bool  # over the whole recording
    lateral_noise: float  # of the tracking; NaN if it is not known
    added_noise: float  # in height, by the references' mean before it was smoothed


def restlessness(recording: Recording) -> Array:
    """How far each bead moves within a second, in nm, in its livelier moments."""
    frames = len(recording.time)
    lag = int(np.clip(0.25 / recording.interval, 1, max(1, frames // 8)))
    size = min(_WINDOW_FRAMES, max(1, (frames - lag) // 2))
    starts = np.unique(np.linspace(0, frames - lag - size, _WINDOWS).astype(int))
    places = starts[:, None] + np.arange(size)
    spreads = [
        robust.median(np.abs(axis[:, places + lag] - axis[:, places])) * 1.4826 / np.sqrt(2)
        for axis in recording.lateral or [recording.z]
    ]
    return robust.quantiles(np.fmax.reduce(spreads), 0.97)[0]


def _coarse(recording: Recording) -> Array:
    """Each bead's height in at most 200 stretches of the run."""
    frames = len(recording.time)
    stride = max(1, frames // 6400)
    z = recording.z[:, ::stride]
    size = max(1, z.shape[1] // 200)
    return robust.median(z[:, : z.shape[1] // size * size].reshape(len(z), -1, size))


def _range(values: Array) -> Array:
    low, high = robust.quantiles(values, 0.02, 0.98)
    return high - low


def _wander(coarse: Array) -> Array:
    """The range of each bead's height about a steady drift."""
    half = max(1, coarse.shape[1] // 2)
    slope = np.nan_to_num(robust.median(coarse[:, -half:] - coarse[:, :half])) / half
    return _range(coarse - slope[:, None] * np.arange(coarse.shape[1]))


def _stuck(recording: Recording, motion: Array) -> Mask:
    """They hardly move, and they all drift alike."""
    limit = _STILL if recording.lateral else _STILL_IN_HEIGHT
    limit = float(np.clip(0.15 * np.nan_to_num(robust.quantiles(motion, 0.9)[0]), limit, 2 * limit))
    coarse = _coarse(recording)
    stuck: Mask = (motion < limit) & (robust.mean(np.isfinite(coarse)) > 0.5)
    wander = _wander(coarse)
    if not recording.lateral:
        # A taut tether is quiet in height too, but follows the magnets.
        others = wander[motion >= limit]
        stuck &= wander < max(30, 0.4 * float(robust.median(others)) if len(others) else 0)
    if stuck.sum() > 1:
        own = coarse[stuck] - robust.median(coarse[stuck])[:, None]
        common = robust.median(own.T) if len(own) > 2 else own[np.argmin(wander[stuck])]
        apart = _range(own - common)
        stuck[stuck] = apart <= max(20, 3 * float(apart.min()))
    return stuck


def find_references(recording: Recording, named: Sequence[str], motion: Array) -> list[int]:
    """The beads that the user names, else those that the file marks, else those that are stuck."""
    for name in named:
        if name not in recording.beads:
            raise UsageError(
                f"--reference {name}: {recording.path} has no such bead. "
                f"{suggest(name, recording.beads)}"
            )
        if not (own := motion[recording.beads.index(name)]) < _LOOSE:
            stuck = [recording.beads[bead] for bead in np.flatnonzero(_stuck(recording, motion))]
            state = f"moves by {own:.0f} nm within a second" if own > 0 else "was never tracked"
            raise DataError(
                f"--reference {name}: that bead {state}, so it cannot show the drift. Leave the "
                f"option out{f', or name {listed(stuck, 4)}' if stuck else ''}."
            )
    marked = [name for name in recording.marked if motion[recording.beads.index(name)] < _LOOSE]
    if chosen := named or marked:
        return sorted({recording.beads.index(name) for name in chosen})
    return [int(bead) for bead in np.flatnonzero(_stuck(recording, motion))]


def _without_glitches(trace: Array) -> tuple[Array, float]:
    """With NaN for frames far from the median of their neighbours; and the tracking noise."""
    size = 15 if len(trace) > 150 else 1
    blocks = np.pad(trace, (0, -len(trace) % size), constant_values=np.nan).reshape(-1, size)
    usual = np.repeat(robust.running_median(robust.median(blocks), 2), size)[: len(trace)]
    noise = 1.4826 * float(robust.median(np.abs(np.diff(trace)))) / np.sqrt(2)
    spread = max(noise, 1.4826 * float(robust.median(np.abs(trace - usual))), 0.5)
    return np.where(np.abs(trace - usual) < 6 * spread, trace, np.nan), noise


def _common(traces: Array, known: Array) -> tuple[Array, Array]:
    """The mean of the traces, each from its own level, so that the loss of one makes no step."""
    levels = known.copy()
    if np.isnan(levels).all():
        best = int(np.isfinite(traces).sum(axis=1).argmax())
        levels[best] = robust.median(traces[best][np.isfinite(traces[best])][:30])
    common = robust.mean((traces - levels[:, None]).T)
    levels = np.where(np.isnan(levels), robust.median(traces - common), levels)
    return robust.mean((traces - levels[:, None]).T), levels


def _smoothed(drift: Array, recording: Recording) -> Array:
    known, size = np.isfinite(drift), 2 * round(_SMOOTHING / recording.interval / 2) + 1
    if not known.any():
        return np.zeros_like(drift)
    filled = np.interp(recording.time, recording.time[known], drift[known])
    sums = np.cumsum(np.pad(filled, (size // 2 + 1, size // 2), mode="edge"))
    return (sums[size:] - sums[:-size]) / size


def subtract_drift(recording: Recording, references: list[int], levels: Levels) -> Drift:
    """Changes the positions in place.

    `levels` carries the references' places from one recording of the same beads to the next.
    """
    if not references:
        message = (
            f"{recording.path} has no stuck bead to show the drift, which therefore stays in the "
            "heights and in the error budget. Track a stuck bead too; if there is one, name it "
            "with --reference."
        )
        recording.notices.append(Notice("no-reference", message))
        return Drift(False, np.nan, 0.0)
    names, noises = [recording.beads[bead] for bead in references], list[float]()
    whole = not levels or any((name, 0) in levels for name in names)
    axes: list[Positions] = [recording.z, *recording.lateral]
    for number, axis in enumerate(axes):
        traces, noise = zip(
            *(_without_glitches(axis[b].astype(float)) for b in references), strict=True
        )
        known = np.array([levels.get((name, number), np.nan) for name in names])
        drift, found = _common(np.array(traces), known)
        axis -= _smoothed(drift, recording).astype(np.float32)
        if number:
            noises += noise
            continue
        added = float(np.sqrt(np.nansum(np.square(noise)))) / len(noise)
        levels |= {(name, number): float(level) for name, level in zip(names, found, strict=True)}
        seen = np.r_[recording.time[0], recording.time[np.isfinite(drift)], recording.time[-1]]
        if (gaps := np.diff(seen)).max() > max(_LONGEST_GAP, 3 * recording.interval):
            whole, at = False, int(gaps.argmax())
            message = (
                f"{recording.path}: no reference bead was tracked from {seen[at]:.0f} to "
                f"{seen[at + 1]:.0f} s, so drift stays in the error budget."
            )
            recording.notices.append(Notice("no-reference", message))
    return Drift(whole, float(robust.median(np.array(noises))), added)
