"""Tells the beads that are stuck to the surface from the tethers, and chooses the references."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..errors import DataError, Level, Notice, UsageError, listed, suggest
from ..reading.recordings.recording import LoadedRecording
from ..theory.terms import Array, Mask
from . import robust
from .steps import Step, levels_of

_STILL = 10.0  # nm; even a tether of 1 kbp at 10 pN lets its bead move more, sideways
_STILL_IN_HEIGHT = 8.0
_LOOSE = 40.0  # nm; a bead that moves more is no reference, whoever says so
_APART = 30.0  # nm; sound references part by up to 20 when the focus moves
_UNSTRETCHED = 0.1  # of the tethers' range of height; a bead that rises less has no tether
_WINDOWS, _WINDOW_FRAMES = 64, 128
_BLOCK = 0.5  # s; short against the drift, and long against the tracking noise
# A reference that rises by this share of the tethers' rise shifts A by about 5%. A run that goes
# down to no force has a far larger rise than its fit uses, so a limit in nm applies too.
_LIFT_SHARE, _LIFT_RANGE = 0.01, (3.0, 10.0)
_LEAST_NOISE = 0.05  # nm in a second; heights that seem steadier were rounded
_CLEAR_LIFT = 5.0  # standard errors


class Roles(NamedTuple):
    """Places among a recording's beads. A stuck bead need not be fit to be a reference."""

    references: list[int]
    tethers: list[int]


def restlessness(recording: LoadedRecording) -> Array:
    """How far each bead moves within a second, in nm, in its livelier moments."""
    frames = len(recording.time)
    lag = int(np.clip(0.25 / recording.interval, 1, max(1, frames // 8)))
    size = min(_WINDOW_FRAMES, max(1, (frames - lag) // 2))
    starts = np.unique(np.linspace(0, frames - lag - size, _WINDOWS).astype(int))
    places = starts[:, None] + np.arange(size)
    # Heights may all jump for a third of each turn, which a median change would count as motion.
    fraction, gaussian = (0.5, 0.6745) if recording.lateral else (0.25, 0.3186)
    spreads = [
        robust.quantiles(np.abs(axis[:, places + lag] - axis[:, places]), fraction)[0]
        for axis in recording.lateral or [recording.z]
    ]
    return robust.quantiles(np.fmax.reduce(spreads) / gaussian / np.sqrt(2), 0.97)[0]


def _coarse(recording: LoadedRecording) -> Array:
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


def _stuck(recording: LoadedRecording, motion: Array) -> tuple[Mask, Mask]:
    """The beads that have no tether; and those of them that hardly move and drift alike."""
    limit = _STILL if recording.lateral else _STILL_IN_HEIGHT
    limit = float(np.clip(0.15 * np.nan_to_num(robust.quantiles(motion, 0.9)[0]), limit, 2 * limit))
    coarse, stuck = _coarse(recording), motion < limit
    wander = _wander(coarse)
    if not recording.lateral:
        # A taut tether is quiet in height too, but follows the magnets.
        others = wander[motion >= limit]
        stuck &= wander < max(_APART, 0.4 * float(robust.median(others)) if len(others) else 0)
    sound: Mask = stuck & (robust.mean(np.isfinite(coarse)) > 0.5)
    if not sound.any():
        return stuck, sound
    own = coarse[sound] - robust.median(coarse[sound])[:, None]
    apart = _range(coarse - (robust.median(own.T) if len(own) > 2 else own[wander[sound].argmin()]))
    sound &= apart <= max(_APART, 3 * float(np.nanmin(apart[sound])))
    # A bead that is stuck at one spot may rock about it, but cannot rise.
    rise = robust.median(apart[motion >= _LOOSE])
    rocks = (motion < _LOOSE) & (apart < _UNSTRETCHED * rise) & (rise > _APART / _UNSTRETCHED)
    return stuck | rocks, sound


def find_roles(recording: LoadedRecording, named: Sequence[str], motion: Array) -> Roles:
    """The references are those that the user names, else the file marks, else that are stuck."""
    stuck, sound = _stuck(recording, motion)
    for name in named:
        if name not in recording.beads:
            raise UsageError(
                f"--reference {name}: {recording.path} has no such bead. "
                f"{suggest(name, recording.beads)}"
            )
        if not (own := motion[recording.beads.index(name)]) < _LOOSE:
            better = listed((recording.beads[bead] for bead in np.flatnonzero(sound)), 4)
            state = f"moves by {own:.0f} nm within a second" if own > 0 else "was never tracked"
            raise DataError(
                f"--reference {name}: that bead {state}, so it cannot show the drift. Leave the "
                f"option out{f', or name {better}' if better else ''}."
            )
    marked = np.isin(recording.beads, recording.marked_references)
    choices = np.isin(recording.beads, named), marked & (motion < _LOOSE)
    references = next((choice for choice in choices if choice.any()), sound)
    if (untethered := stuck | marked | references).all():
        raise DataError(
            f"{recording.path}: every bead is stuck; the largest motion is "
            f"{np.nanmax(motion):.2g} nm. If they are tethered, the unit of their positions is "
            "wrong: check length_unit under [instrument], or the header."
        )
    return Roles(np.flatnonzero(references).tolist(), np.flatnonzero(~untethered).tolist())


def _lifts(recording: LoadedRecording, steps: list[Step], roles: Roles) -> tuple[Array, Mask]:
    """How far each reference rises as the tethers are stretched, in nm, and whether that matters.

    The drift is like a random walk, so the changes from one block of frames to the next are
    regressed, and not the heights. Several references are measured against each other.
    """
    count, size = len(roles.references), max(1, round(_BLOCK / recording.interval))
    unturned = [step for step in steps if not step.turning]
    steps = unturned if len({step.magnet for step in unturned}) > 1 else steps
    level = levels_of(np.array([step.magnet for step in steps]))[1]
    z = recording.z[roles.references + robust.sample(roles.tethers)]
    edges = [
        np.linspace(own.start, own.stop, max(1, (own.stop - own.start) // size) + 1)
        for own in (step.frames for step in steps)
    ]
    level = np.repeat(level, [len(own) - 1 for own in edges])
    if not level.any():
        return np.zeros(count), np.zeros(count, bool)
    # A few dozen frames give a block's median well enough.
    picks = np.concatenate(
        [own[:-1, None] + np.outer(np.diff(own), np.arange(32) / 32) for own in edges]
    ).astype(np.intp)
    heights = robust.median(z[:, picks])
    own, tethers = heights[:count], heights[count:] - robust.median(heights[:count].T)
    tethers -= robust.median(tethers)[:, None]
    tops = [robust.quantiles(tethers[:, level == n], 0.9)[0] for n in range(level.max() + 1)]
    stretch = robust.median(np.array(tops))
    stretch -= np.fmin.reduce(stretch)
    rise, root = float(np.fmax.reduce(stretch)), np.sqrt(np.diff(recording.time[picks[:, 16]]))
    if not rise > 0:
        return np.zeros(count), np.zeros(count, bool)
    # A loose bead may give way like a tether, or like a spring, mostly at the highest forces.
    pulls = np.diff((stretch[level] / rise) ** np.array([[1], [3]]))[:, None] / root

    def regressed(changes: Array) -> tuple[Array, Array]:
        """The lift, and its ratio to its error, for the shape that fits better."""
        changes = (changes - robust.median(changes / root**2)[:, None] * root**2) / root
        weight = np.nansum(pulls**2 * np.isfinite(changes), axis=-1)
        lift = robust.ratio(np.nansum(changes * pulls, axis=-1), weight)
        scatter = np.fmax(robust.centre_and_spread(changes)[1], _LEAST_NOISE)
        clarity = np.nan_to_num(np.abs(lift) * np.sqrt(weight) / scatter)
        return lift[clarity.argmax(axis=0), np.arange(count)], clarity.max(axis=0)

    changes = np.diff(own)
    lift, clarity = regressed(changes)
    if count > 1:
        # The magnets may move the whole cell. Only a loose bead rises beyond that, and none sinks.
        usual = np.argsort(lift)[(np.isfinite(lift).sum() - 1) // 2]
        lift, clarity = regressed(changes - changes[usual])
    matters = np.abs(lift) > np.clip(_LIFT_SHARE * rise, *_LIFT_RANGE)
    return lift, matters & (clarity > _CLEAR_LIFT)


def steady_references(recording: LoadedRecording, steps: list[Step], roles: Roles) -> list[int]:
    """Without those that follow the magnets, unless there is no other. They are named."""
    if not roles.references:
        return []
    lift, follows = _lifts(recording, steps, roles)
    if not follows.any():
        return roles.references
    names = [recording.beads[bead] for bead in roles.references]
    if len(names) > 1:
        which = listed((f"{names[n]} ({lift[n]:+.0f} nm)" for n in np.flatnonzero(follows)), 4)
        message = (
            f"{recording.path}: as the force rises, some stuck beads move against the others, so "
            f"they are not used as references: {which}."
        )
        recording.notices.append(Notice("reference-moves", message, Level.REMARK))
        return [bead for bead, out in zip(roles.references, follows, strict=True) if not out]
    finding = f"{recording.path}: the only reference bead, {names[0]},"
    recording.notices.append(
        Notice(
            "reference-moves",
            f"{finding} rises by {lift[0]:.0f} nm as the force rises. If it is loose, A and C come "
            "out too high. If the magnets move the whole flow cell, nothing is wrong.",
            cure="Track a second stuck bead to tell which it is.",
        )
        if lift[0] > 0
        else Notice(
            "reference-moves",
            f"{finding} sinks by {-lift[0]:.0f} nm as the force rises. A loose bead would rise, so "
            "this was taken for a move of the whole flow cell, and subtracted.",
            Level.REMARK,
        )
    )
    return roles.references
