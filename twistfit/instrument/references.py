"""Tells the beads that are stuck to the surface from the tethers, and chooses the references."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..errors import DataError, Level, Notice, UsageError, listed, suggest
from ..reading.recordings.recording import LoadedRecording
from ..theory.terms import Array, Index, Mask
from . import robust
from .steps import MagnetStep, height_levels

# A bead's motion is its change over `_MOTION_LAG`, in windows that are spread over the run.
_MOTION_LAG = 0.25  # s
_WINDOWS = 64
_WINDOW_FRAMES = 128
_LIVELY_WINDOW = 0.97  # the quantile that is taken, since a high force stills any bead
# A quantile of the changes' size, and its value for a unit Gaussian. Heights may all jump for a
# third of each turn, which a median would count as motion.
_LATERAL_QUANTILE = (0.5, 0.6745)
_HEIGHT_QUANTILE = (0.25, 0.3186)

_STILL = 10.0  # nm; even a tether of 1 kbp at 10 pN lets its bead move more, sideways
_STILL_IN_HEIGHT = 8.0
_STILL_SHARE = 0.15  # of the lively beads' motion; noisy tracking may double those limits
_LOOSE = 40.0  # nm; a bead that moves more is no reference, whoever says so
_APART = 30.0  # nm; sound references part by up to 20 when the focus moves
_APART_OF_BEST = 3  # or by so many times as much as the best of them
_FOLLOWS_MAGNETS = 0.4  # of the tethers' range of height; a quiet bead that covers more is taut
_UNSTRETCHED = 0.1  # of the tethers' range of height; a bead that rises less has no tether
_COARSE_POINTS = 200  # of each bead's height over the whole run
_MEDIAN_FRAMES = 32  # give the median of a stretch of frames well enough

_BLOCK = 0.5  # s; short against the drift, and long against the tracking noise
# A reference that rises by this share of the tethers' rise shifts A by about 5%. A run that goes
# down to no force has a far larger rise than its fit uses, so a limit in nm applies too.
_LIFT_SHARE = 0.01
_LIFT_RANGE = (3.0, 10.0)
# Of the tethers' rise. A loose bead may give way like a tether, or like a spring, which it does
# mostly at the highest forces.
_LIFT_POWERS = np.array([[1], [3]])
_LEAST_NOISE = 0.05  # nm in a second; heights that seem steadier were rounded
_CLEAR_LIFT = 5.0  # standard errors


class BeadRoles(NamedTuple):
    """Indices among a recording's beads. A stuck bead that is unfit for a reference has no role."""

    references: list[int]
    tethers: list[int]


def restlessness(recording: LoadedRecording) -> Array:
    """Returns how far each bead moves within a second, in nm, in its livelier moments.

    That is a standard deviation along the livelier of x and y, or along z if there is no other.
    """
    frames = len(recording.time)
    lag = int(np.clip(_MOTION_LAG / recording.interval, 1, max(1, frames // 8)))
    size = min(_WINDOW_FRAMES, max(1, (frames - lag) // 2))
    starts = np.unique(np.linspace(0, frames - lag - size, _WINDOWS).astype(int))
    windows = starts[:, None] + np.arange(size)
    fraction, of_gaussian = _LATERAL_QUANTILE if recording.lateral else _HEIGHT_QUANTILE
    changes_by_axis = [
        robust.quantile(np.abs(axis[:, windows + lag] - axis[:, windows]), fraction)
        for axis in recording.lateral or [recording.z]
    ]
    by_window = np.fmax.reduce(changes_by_axis) / of_gaussian / np.sqrt(2)
    return robust.quantile(by_window, _LIVELY_WINDOW)


def _coarse_heights(recording: LoadedRecording) -> Array:
    """Returns each bead's median height in about 200 stretches of the run, in nm."""
    stride = max(1, len(recording.time) // (_COARSE_POINTS * _MEDIAN_FRAMES))
    z = recording.z[:, ::stride]
    return robust.median(robust.in_blocks(z, max(1, z.shape[1] // _COARSE_POINTS)))


def _range(values: Array) -> Array:
    """Returns the range of each row, without its few most extreme values."""
    low, high = robust.quantiles(values, 0.02, 0.98)
    return high - low


def _wander(heights: Array) -> Array:
    """Returns the range of each bead's coarse heights about a steady drift, in nm."""
    half = max(1, heights.shape[1] // 2)
    slope = np.nan_to_num(robust.median(heights[:, -half:] - heights[:, :half])) / half
    return _range(heights - slope[:, None] * np.arange(heights.shape[1]))


def _still_beads(motion: Array, wander: Array, has_lateral: bool) -> Mask:
    """Whether each bead moves too little to be on a tether."""
    least = _STILL if has_lateral else _STILL_IN_HEIGHT
    lively = np.nan_to_num(robust.quantile(motion, 0.9))
    limit = float(np.clip(_STILL_SHARE * lively, least, 2 * least))
    still = motion < limit
    if not has_lateral:
        # A taut tether is quiet in height too, but follows the magnets.
        of_tethers = wander[motion >= limit]
        following = _FOLLOWS_MAGNETS * float(robust.median(of_tethers)) if len(of_tethers) else 0
        still &= wander < max(_APART, following)
    return still


def _stuck_beads(recording: LoadedRecording, motion: Array) -> tuple[Mask, Mask]:
    """Returns which beads have no tether, and which of those are sound references.

    A sound one hardly moves, is tracked for most of the run, and drifts as the others do.
    """
    heights = _coarse_heights(recording)
    wander = _wander(heights)
    still = _still_beads(motion, wander, bool(recording.lateral))
    sound: Mask = still & (robust.mean(np.isfinite(heights)) > 0.5)
    if not sound.any():
        return still, sound
    centred = heights[sound] - robust.median(heights[sound])[:, None]
    # Two beads cannot outvote each other, so the steadier one then stands for the drift.
    drift = robust.median(centred.T) if len(centred) > 2 else centred[wander[sound].argmin()]
    apart = _range(heights - drift)
    sound &= apart <= max(_APART, _APART_OF_BEST * float(np.nanmin(apart[sound])))
    # A bead that is stuck at one spot may rock about it, but cannot rise.
    rise = robust.median(apart[motion >= _LOOSE])
    rocks = (motion < _LOOSE) & (apart < _UNSTRETCHED * rise) & (rise > _APART / _UNSTRETCHED)
    return still | rocks, sound


def _check_named(recording: LoadedRecording, name: str, motion: Array, sound: Mask) -> None:
    """Refuses a bead from --reference that the recording lacks, or that is not stuck."""
    if name not in recording.beads:
        raise UsageError(
            f"--reference {name}: {recording.path} has no such bead. "
            f"{suggest(name, recording.beads)}"
        )
    distance = motion[recording.beads.index(name)]
    if distance < _LOOSE:
        return
    state = f"moves by {distance:.0f} nm within a second" if distance > 0 else "was never tracked"
    better = listed((recording.beads[bead] for bead in np.flatnonzero(sound)), 4)
    alternative = f", or name {better}" if better else ""
    raise DataError(
        f"--reference {name}: that bead {state}, so it cannot show the drift. Leave the "
        f"option out{alternative}."
    )


def find_roles(recording: LoadedRecording, named: Sequence[str], motion: Array) -> BeadRoles:
    """Returns the references and the tethers. `motion` is each bead's `restlessness`.

    The references are the `named` ones, else those that the file marks, else the sound stuck ones.
    """
    stuck, sound = _stuck_beads(recording, motion)
    for name in named:
        _check_named(recording, name, motion, sound)
    marked = np.isin(recording.beads, recording.marked_references)
    marked_and_stuck = marked & (motion < _LOOSE)
    if named:
        references = np.isin(recording.beads, named)
    elif marked_and_stuck.any():
        references = marked_and_stuck
    else:
        references = sound
    untethered = stuck | marked | references
    if untethered.all():
        raise DataError(
            f"{recording.path}: every bead is stuck; the largest motion is "
            f"{np.nanmax(motion):.2g} nm. If they are tethered, the unit of their positions is "
            "wrong: check length_unit under [instrument], or the header."
        )
    return BeadRoles(np.flatnonzero(references).tolist(), np.flatnonzero(~untethered).tolist())


def _blocks_of(steps: list[MagnetStep], interval: float) -> tuple[Index, Index]:
    """Cuts the steps into blocks. Returns a row of frames from each, and each one's force level."""
    unturned = [step for step in steps if not step.turning]
    if len({step.magnet for step in unturned}) > 1:
        steps = unturned
    size = max(1, round(_BLOCK / interval))
    evenly = np.arange(_MEDIAN_FRAMES) / _MEDIAN_FRAMES
    frames_by_step = []
    for step in steps:
        edges = np.linspace(step.frames.start, step.frames.stop, max(1, step.size // size) + 1)
        frames_by_step.append(edges[:-1, None] + np.outer(np.diff(edges), evenly))
    level = np.repeat(height_levels(steps), [len(frames) for frames in frames_by_step])
    return np.concatenate(frames_by_step).astype(np.intp), level


def _stretch_by_level(tethers: Array, references: Array, level: Index) -> Array:
    """Returns the usual tether's height at each force level, in nm above that at the lowest.

    `tethers` and `references` are heights as [bead, block].
    """
    heights = tethers - robust.median(references.T)
    heights -= robust.median(heights)[:, None]
    tops = [robust.quantile(heights[:, level == n], 0.9) for n in range(level.max() + 1)]
    stretch = robust.median(np.array(tops))
    return np.asarray(stretch - np.fmin.reduce(stretch))


def _regressed_lift(changes: Array, shapes: Array, root_time: Array) -> tuple[Array, Array]:
    """Returns each reference's lift in nm and in standard errors, by the shape that fits better.

    `changes` are the references' from block to block, and `shapes` what a lift of 1 nm would make
    them. A random walk grows as the `root_time` between blocks, by which `shapes` are divided.
    """
    drift_rate = robust.median(changes / root_time**2)
    changes = (changes - drift_rate[:, None] * root_time**2) / root_time
    weight = np.nansum(shapes**2 * np.isfinite(changes), axis=-1)
    lift = robust.ratio(np.nansum(changes * shapes, axis=-1), weight)  # [shape, reference]
    scatter = np.fmax(robust.centre_and_spread(changes)[1], _LEAST_NOISE)
    significance = np.nan_to_num(np.abs(lift) * np.sqrt(weight) / scatter)
    better = significance.argmax(axis=0)
    return lift[better, np.arange(len(changes))], significance.max(axis=0)


def _lifts(
    recording: LoadedRecording, steps: list[MagnetStep], roles: BeadRoles
) -> tuple[Array, Mask]:
    """Returns how far each reference rises as the tethers are stretched, in nm, and if it matters.

    The drift is like a random walk, so the changes from one block of frames to the next are
    regressed, and not the heights. Several references are measured against each other.
    """
    count = len(roles.references)
    no_lifts = np.zeros(count), np.zeros(count, bool)
    frames, level = _blocks_of(steps, recording.interval)
    if not level.any():
        return no_lifts
    z = recording.z[roles.references + robust.sample(roles.tethers)]
    heights = robust.median(z[:, frames])
    references, tethers = heights[:count], heights[count:]
    stretch = _stretch_by_level(tethers, references, level)
    rise = float(np.fmax.reduce(stretch))
    if not rise > 0:
        return no_lifts
    root_time = np.sqrt(np.diff(recording.time[frames[:, _MEDIAN_FRAMES // 2]]))
    shapes = np.diff((stretch[level] / rise) ** _LIFT_POWERS)[:, None] / root_time
    changes = np.diff(references)
    lift, significance = _regressed_lift(changes, shapes, root_time)
    if count > 1:
        # The magnets may move the whole cell. Only a loose bead rises beyond that, and none sinks.
        lower_median = np.argsort(lift)[(np.isfinite(lift).sum() - 1) // 2]
        lift, significance = _regressed_lift(changes - changes[lower_median], shapes, root_time)
    is_large = np.abs(lift) > np.clip(_LIFT_SHARE * rise, *_LIFT_RANGE)
    return lift, is_large & (significance > _CLEAR_LIFT)


def _only_reference_notice(path: str, name: str, lift: float) -> Notice:
    """Returns the warning for a lone reference that rises by `lift` nm with the force, or sinks."""
    subject = f"{path}: the only reference bead, {name},"
    if lift > 0:
        return Notice(
            "reference-moves",
            f"{subject} rises by {lift:.0f} nm as the force rises. If it is loose, A and C come "
            "out too high. If the magnets move the whole flow cell, nothing is wrong.",
            cure="Track a second stuck bead to tell which it is.",
        )
    return Notice(
        "reference-moves",
        f"{subject} sinks by {-lift:.0f} nm as the force rises. A loose bead would rise, so "
        "this was taken for a move of the whole flow cell, and subtracted.",
        Level.REMARK,
    )


def steady_references(
    recording: LoadedRecording, steps: list[MagnetStep], roles: BeadRoles
) -> list[int]:
    """Returns the references without those that follow the magnets, unless there is only one.

    Any that do are named in a warning on the recording.
    """
    if not roles.references:
        return []
    lift, follows = _lifts(recording, steps, roles)
    if not follows.any():
        return roles.references
    names = [recording.beads[bead] for bead in roles.references]
    if len(names) == 1:
        recording.notices.append(_only_reference_notice(recording.path, names[0], lift[0]))
        return roles.references
    which = listed((f"{names[n]} ({lift[n]:+.0f} nm)" for n in np.flatnonzero(follows)), 4)
    message = (
        f"{recording.path}: as the force rises, some stuck beads move against the others, so "
        f"they are not used as references: {which}."
    )
    recording.notices.append(Notice("reference-moves", message, Level.REMARK))
    return [bead for bead, moves in zip(roles.references, follows, strict=True) if not moves]
