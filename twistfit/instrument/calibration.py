"""Each bead's force at each height of the magnets, from its own fluctuations."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..errors import UsageError
from ..settings import Settings
from ..theory.terms import Array, Index, Mask
from . import robust
from .fluctuations import (
    SHORTEST_REST,
    Camera,
    Motion,
    Wells,
    debiased,
    fit_wells,
    resolved,
    stokes_drag,
    wall_factor,
)
from .run import Run, StepTable
from .surface import CLEAR, Lengths, compare_lengths, extrapolated, find_surface
from .zero import Known, find_zero, relaxed_heights

USUAL_RADIUS = 500.0  # nm
_UNKNOWN_LENGTH = 1500.0  # nm; it only chooses which steps are pooled
_WITNESSES = 3  # the median of so many passes over one wild estimate
_QUORUM = 1 / 3  # of the beads, that must give a force at a height
_DROP = 0.2  # of the length; pooling steps that lie this far apart costs under 0.5% in force


class Measured(NamedTuple):
    """By [bead, group]: a group is one magnet height in one recording. Errors are relative."""

    level: Index  # of each group
    height: Array  # the bead's, while it was measured
    spread: Array  # the standard deviation of that
    tops: Array  # the relaxed molecule's height
    motion: Motion  # along the field
    wells: Wells
    across: Wells
    axis: int  # along the field
    unblurred: Wells | None  # with the shutter open half the time, unless the config says how long
    zero: Array  # by bead, in nm; NaN without a length
    zero_error: Array
    surface: Array  # by bead, the height at which it touches; NaN if it never did
    too_short: Mask  # judging by the bead's other rests
    lengths: Lengths | None = None
    # If the beads show an unstated exposure to be short: the force at the shortest, over `force`.
    blur_factor: Array | None = None

    @property
    def resolved(self) -> Mask:
        """The beads whose stiffness can be told from their drag."""
        return resolved(self.wells, self.motion.camera)

    @property
    def extension(self) -> Array:
        """NaN where the bead is too near the surface for a pendulum."""
        extension = self.height - self.zero[:, None]
        clearance = self.height - np.fmax(self.zero, self.surface)[:, None]
        clear = (clearance > CLEAR * self.spread) & ~(extension < 3 * self.zero_error[:, None])
        return np.where(clear, extension, np.nan)

    @property
    def measurable(self) -> Mask:
        """Where most beads' rests are too short, the few that pass do so by seeming too stiff."""
        own, present = self.wells.measurable & ~self.too_short, self.motion.present
        return np.asarray(own & (own.sum(axis=0) >= _QUORUM * present.sum(axis=0)))

    @property
    def blur_error(self) -> Array:
        """The relative error of each force that an unknown exposure leaves.

        The true force lies between the one given and `blur_factor` times it. This is the root
        mean square of that difference, if all of the range is equally likely.
        """
        if self.blur_factor is None:
            return np.zeros_like(self.height)
        return np.asarray(np.nan_to_num(self.blur_factor - 1) / np.sqrt(3))

    @property
    def force(self) -> Array:
        """NaN where it could not be measured."""
        sound = self.resolved[:, None] & self.measurable
        return np.where(sound, self.wells.stiffness * self.extension, np.nan)


def camera_of(run: Run, interval: Array) -> Camera:
    """The exposure is the whole frame unless the config says otherwise."""
    exposure = run.instrument.exposure
    if exposure is not None and exposure > 1.05 * interval.min():
        raise UsageError(
            f"{run.label} has a frame every {interval.min() * 1e3:.3g} ms, but the config's "
            f'exposure is {exposure * 1e3:.3g} ms. Correct exposure, as in "2ms", or time_unit.'
        )
    noise = float(robust.median(np.array([part.noise for part in run.parts])))
    return Camera(interval, np.minimum(interval, np.inf if exposure is None else exposure), noise)


def _pooled(table: StepTable, groups: list[Index], length: Array) -> tuple[Array, Array, Array]:
    """Of each group's higher steps: Allan sums [axis, 2, bead, group, octave], z and its spread."""
    sums, heights, spreads = [], [], []
    for steps in groups:
        allan = table.allan[..., steps]
        height = np.where(allan[0, 1, 0] > 0, table.height[:, steps], np.nan)
        top = robust.quantiles(height, 0.9)[0] if len(steps) > 8 else np.fmax.reduce(height, axis=1)
        chosen = np.abs(height - top[:, None]) < _DROP * length[:, None]
        sums.append((allan * chosen).sum(axis=-1, dtype=float))
        heights.append(robust.mean(height, allan[0, 1, 0] * chosen))
        spreads.append(robust.mean(table.spread[:, steps], allan[0, 1, 0] * chosen))
    return np.array(sums).transpose(1, 2, 4, 0, 3), np.array(heights).T, np.array(spreads).T


def _too_short(motion: Motion, wells: Wells, height: Array) -> Mask:
    """By luck, a bead may keep still through a short rest, and so seem quick and stiffly held.

    It can only be slower than at the next few heights above, so those judge the rest too.
    """
    order = np.argsort(-height, axis=1)
    unsettled = motion.present & np.isnan(wells.relaxation)
    falling = np.take_along_axis(
        np.where(unsettled, wells.duration.max(), wells.relaxation), order, 1
    )
    padded = np.pad(falling[:, :-1], [(0, 0), (_WITNESSES, 0)], constant_values=np.nan)
    above = robust.median(sliding_window_view(padded, _WITNESSES, axis=1))
    return wells.duration < SHORTEST_REST * np.take_along_axis(above, order.argsort(axis=1), 1)


def _stiffer_axis(first: Wells, second: Wells) -> int | None:
    """Along the field the bead cannot turn, so its pendulum is the shorter one."""
    excess = np.log(first.stiffness / second.stiffness)
    weight = np.where(
        first.measurable & second.measurable, 1 / (first.error**2 + second.error**2), 0
    )
    if not weight.any():
        return None
    usual = float(robust.median(robust.mean(excess, weight)))
    return int(usual < 0) if abs(usual) > 2.5 / np.sqrt(weight.sum()) else None


def _with_zero(measured: Measured, known: Known, settings: Settings) -> Measured:
    """The zero depends on the force, and the force on the zero, each but weakly."""
    odd = measured.lengths.odd if measured.lengths else False
    for _ in range(4):
        # A bead that is too fast for the camera still gives a force that is good enough here.
        force = np.where(measured.measurable, measured.wells.stiffness, np.nan)
        error = np.minimum(measured.wells.error, 1)
        zero, error = find_zero(measured.tops, force * measured.extension, error, known, settings)
        found = np.isfinite(zero) & ~np.asarray(odd)
        measured = measured._replace(
            zero=np.where(found, zero, measured.zero),
            zero_error=np.where(odd, measured.zero_error, error),
        )
    return measured


def _with_surface(
    measured: Measured,
    table: StepTable,
    levels: tuple[Array, Index],
    radius: Array | float,
    known: Known,
    settings: Settings,
) -> Measured:
    """A tether that has not the stated length gets its zero from the surface."""
    magnet, level = levels
    force = np.full((len(measured.zero), len(magnet)), np.nan)
    force[:, measured.level] = measured.force
    bound = extrapolated(table, magnet, level, force)
    surface = find_surface(table, bound[level], radius, settings.kT)
    if np.isnan(surface.height).all():
        return measured
    measured = _with_zero(measured._replace(surface=surface.height), known, settings)
    implied = np.where(np.isnan(known.zero), _without_guesses(measured).zero, np.nan)
    lengths = compare_lengths(surface, implied, measured.zero_error)
    return measured._replace(
        lengths=lengths,
        zero=np.where(lengths.odd, surface.height - surface.likely, measured.zero),
        zero_error=np.where(
            lengths.odd, np.hypot(surface.likely, surface.blur), measured.zero_error
        ),
    )


def _without_guesses(measured: Measured) -> Measured:
    """A zero with no error is only the first guess."""
    return measured._replace(zero=np.where(np.isnan(measured.zero_error), np.nan, measured.zero))


def about_the_law(measured: Measured, force: Array, known: Known, settings: Settings) -> Measured:
    """Without the bias of short rests. `force` [bead, group] is what a smooth law expects."""
    expected = robust.ratio(force, measured.height - measured.zero[:, None])
    wells = debiased(measured.motion, measured.wells, expected)
    return _without_guesses(_with_zero(measured._replace(wells=wells), known, settings))


def measure(
    run: Run, table: StepTable, magnet: Array, level: Index, known: Known, settings: Settings
) -> Measured | None:
    """None if the magnets never rested on a bead whose x and y were saved."""
    resting = table.allan[0, 1, 0].any(axis=0)
    if not resting.any():
        return None
    key = level * len(run.parts) + table.part
    groups: list[Index] = [
        np.flatnonzero((key == one) & resting) for one in np.unique(key[resting])
    ]
    firsts = [steps[0] for steps in groups]
    length = np.nan_to_num(known.length, nan=_UNKNOWN_LENGTH)
    sums, height, spread = _pooled(table, groups, length)
    tops = relaxed_heights(table, level, length)[:, level[firsts]]
    camera, radius = camera_of(run, table.interval[firsts]), run.instrument.bead_radius
    zero = np.fmax.reduce(np.fmax(tops, height), axis=1) - 0.9 * length
    zero, unknown = np.where(np.isfinite(known.zero), known.zero, zero), np.full_like(zero, np.nan)

    def motions(zero: Array, radius: Array | float) -> list[Motion]:
        wall = wall_factor(np.nan_to_num(height - zero[:, None]), np.reshape(radius, (-1, 1)))
        return [Motion(own, wall, camera, settings.kT) for own in sums]

    # The drag near the wall depends on the zero and the radius, so the wells are fitted twice.
    both = motions(zero, radius or USUAL_RADIUS)
    wells, stated = [fit_wells(motion) for motion in both], run.instrument.field_axis
    axis = "xy".index(stated) if stated else _stiffer_axis(*wells) or 0
    found = np.clip(wells[axis].drag / stokes_drag(1, settings.temperature), 100, 3000)
    radii = radius or np.nan_to_num(found, nan=USUAL_RADIUS)
    measured = Measured(
        level[firsts], height, spread, tops, both[axis], wells[axis], wells[1 - axis], axis,
        None, zero, unknown, unknown, _too_short(both[axis], wells[axis], height),
    )  # fmt: skip
    measured = _with_zero(measured, known, settings)
    measured = _with_surface(measured, table, (magnet, level), radii, known, settings)
    both = motions(measured.zero, radii)
    wells = [fit_wells(*pair) for pair in zip(both, wells, strict=True)]
    measured = measured._replace(motion=both[axis], wells=wells[axis], across=wells[1 - axis])
    if run.instrument.exposure is None:
        brief = both[axis]._replace(camera=camera._replace(exposure=camera.interval / 2))
        measured = measured._replace(unblurred=fit_wells(brief, wells[axis]))
    return _without_guesses(_with_zero(measured, known, settings))
