"""Subtracts the motion that the reference beads share from all beads."""

from typing import NamedTuple

import numpy as np

from ..errors import Notice
from ..reading.recordings.recording import LoadedRecording, Positions
from ..theory.terms import Array
from . import robust

_SMOOTHING = 0.5  # s; the drift changes by under a nanometre in this time
_LONGEST_GAP = 20.0  # s; the drift is bridged over no more
_OUTLIER = 6.0  # standard deviations; a Gaussian has one such frame in 500 million
_LONGEST_GLITCH = 2  # frames; a tracker mostly errs in single ones

Levels = dict[tuple[str, int], float]  # where each reference lies at zero drift, by axis


class Drift(NamedTuple):
    """What subtracting the references did. The noises are of one frame, in nm."""

    removed: bool  # over the whole recording
    lateral_noise: float  # of the tracking; NaN if it is not known
    added_noise: float  # in height, by the references' mean before it was smoothed


def _departures(traces: robust.Values) -> Array:
    """Of [bead, frame], from the median of some 75 frames around."""
    frames = traces.shape[1]
    size = 15 if frames > 150 else 1
    padded = np.pad(traces, [(0, 0), (0, -frames % size)], constant_values=np.nan)
    usual = robust.running_median(robust.median(padded.reshape(len(traces), -1, size)), 2)
    return np.asarray(traces - np.repeat(usual, size, axis=1)[:, :frames])


def _spread(values: robust.Values) -> Array:
    """The standard deviation of values that scatter about zero, whatever their outliers."""
    return 1.4826 * robust.median(np.abs(values[..., :: 1 + values.shape[-1] // 5000]))


def _without_glitches(axis: Positions, references: list[int], tethers: list[int]) -> Array:
    """The references' traces, with NaN wherever one of them jumps and other beads do not."""
    traces, away = axis[references].astype(float), _departures(axis[references])
    spread = np.fmax(np.fmax(_spread(away), _spread(np.diff(traces)) / np.sqrt(2)), 0.5)
    outlying = np.abs(away) > _OUTLIER * spread[:, None]
    if not outlying.any():
        return traces
    frames = np.flatnonzero(outlying.any(axis=0))
    by_tethers = None
    for number in np.flatnonzero(outlying.any(axis=1)):
        own = frames[outlying[number, frames]]
        witness = robust.median(np.delete(away[:, own], number, axis=0).T)
        if np.isnan(witness).any():
            if by_tethers is None:
                by_tethers = _departures(axis[robust.sample(tethers)])
            witness = np.where(np.isnan(witness), robust.median(by_tethers[:, own].T), witness)
        jump, size = np.cumsum(np.diff(own, prepend=own[0]) > 1), away[number, own]
        share = np.bincount(jump, size * np.nan_to_num(witness)) / np.bincount(jump, size**2)
        # At low force a tether is a poor witness, so the longer jumps are also judged together.
        lasts = np.bincount(jump) > _LONGEST_GLITCH
        shared = (share > 0.5) | (lasts & (robust.median(share[lasts]) > 0.5))
        traces[number, own[~shared[jump]]] = np.nan
    return traces


def _common(traces: Array, known: Array) -> tuple[Array, Array]:
    """The mean of the traces, each from its own level, so that the loss of one makes no step."""
    levels = known.copy()
    if np.isnan(levels).all():
        best = int(np.isfinite(traces).sum(axis=1).argmax())
        levels[best] = robust.median(traces[best][np.isfinite(traces[best])][:30])
    common = robust.mean((traces - levels[:, None]).T)
    levels = np.where(np.isnan(levels), robust.median(traces - common), levels)
    return robust.mean((traces - levels[:, None]).T), levels


def _own_noise(traces: Array, common: Array) -> Array:
    """Of each reference in one frame. With only one, all that is fast is taken for its own."""
    count = len(traces)
    if count == 1:
        return np.asarray(_spread(np.diff(traces)) / np.sqrt(2))
    return np.asarray(_spread(np.diff(traces - common)) * np.sqrt(count / (count - 1) / 2))


def _denoised(common: Array, noise: float, recording: LoadedRecording) -> Array:
    """A local Wiener filter: smooth where only `noise` shows, and frame by frame elsewhere."""
    known, size = np.isfinite(common), 2 * round(_SMOOTHING / recording.interval / 2) + 1
    if not known.any():
        return np.zeros_like(common)

    def running_mean(values: Array) -> Array:
        sums = np.cumsum(np.pad(values, (size // 2 + 1, size // 2), mode="edge"))
        return (sums[size:] - sums[:-size]) / size

    filled = np.interp(recording.time, recording.time[known], common[known])
    fast = filled - running_mean(filled)
    return filled - fast * noise**2 / np.maximum(running_mean(fast**2), noise**2 + 1e-9)


def subtract_drift(
    recording: LoadedRecording, references: list[int], tethers: list[int], levels: Levels
) -> Drift:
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
    names, lateral = [recording.beads[bead] for bead in references], list[float]()
    whole = not levels or any((name, 0) in levels for name in names)
    for number, axis in enumerate([recording.z, *recording.lateral]):
        traces = _without_glitches(axis, references, tethers)
        common, found = _common(traces, np.array([levels.get((n, number), np.nan) for n in names]))
        noises = _own_noise(traces, common)
        noise = float(np.sqrt(np.nansum(noises**2))) / len(noises)
        axis -= _denoised(common, noise, recording).astype(np.float32)
        if number:
            lateral += noises.tolist()
            continue
        added = noise
        levels |= {(name, number): float(level) for name, level in zip(names, found, strict=True)}
        seen = np.r_[recording.time[0], recording.time[np.isfinite(common)], recording.time[-1]]
        if (gaps := np.diff(seen)).max() > max(_LONGEST_GAP, 3 * recording.interval):
            whole, at = False, int(gaps.argmax())
            message = (
                f"{recording.path}: no reference bead was tracked from {seen[at]:.0f} to "
                f"{seen[at + 1]:.0f} s, so drift stays in the error budget."
            )
            recording.notices.append(Notice("no-reference", message))
    return Drift(whole, float(robust.median(np.array(lateral))), added)
