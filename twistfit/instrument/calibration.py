"""Measures each bead's force at each height of the magnets, from its own fluctuations.

Along the field a tethered bead is a pendulum, so its force is its well's stiffness times its
extension. `fluctuations` gives the first; the second needs the bead's `zero` of height.
"""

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
    drag_is_resolved,
    fit_wells,
    stokes_drag,
    wall_factor,
)
from .run import Run
from .step_table import StepTable
from .surface import CLEAR, LengthCheck, check_lengths, find_surface, force_bounds
from .zero import StatedGeometry, find_zero, relaxed_heights

USUAL_RADIUS = 500.0  # nm
_POSSIBLE_RADII = (100, 3000)  # nm
_UNKNOWN_LENGTH = 1500.0  # nm; it only chooses which steps are pooled
_USUAL_STRETCH = 0.9  # of the length, at the highest force; for a first guess at the zero
_ZERO_ROUNDS = 4  # the zero depends on the force, and the force on the zero, each but weakly
_LEAST_EXTENSION = 3  # standard errors of the zero
_LONGEST_EXPOSURE = 1.05  # frames; a camera may run a little faster than its nominal rate
_WITNESSES = 3  # the median of so many passes over one wild estimate
_QUORUM = 1 / 3  # of the beads, that must give a force at a height
_DROP = 0.2  # of the length; pooling steps that lie this far apart costs under 0.5% in force
_FEWEST_FOR_QUANTILE = 9  # steps; of fewer, the highest one is the top
_CLEARLY_STIFFER = 2.5  # standard errors


class MeasuredForces(NamedTuple):
    """What the fluctuations give, by [bead, group]. A group is one magnet height in one recording.

    Lengths are in nm, and the errors of stiffness and force are relative.
    """

    level: Index  # each group's index among the magnet heights
    height: Array  # the bead's, while it was measured
    spread: Array  # the standard deviation of that
    tops: Array  # the relaxed molecule's height
    motion: Motion  # along the field
    wells: Wells  # along the field
    across: Wells
    axis: int  # along the field: 0 for x, 1 for y
    unblurred: Wells | None  # with the shutter open half the time, unless the config says how long
    zero: Array  # by bead; NaN without a length
    zero_error: Array
    surface: Array  # by bead, the height at which it touches; NaN if it never did
    too_short: Mask  # the rest is, judging by the bead's other rests
    lengths: LengthCheck | None = None  # if the beads reached the surface
    # If the beads show an unstated exposure to be short: the force at the shortest, over `force`.
    blur_factor: Array | None = None

    @property
    def resolved(self) -> Mask:
        """Whether each bead's stiffness can be told from its drag."""
        return drag_is_resolved(self.wells, self.motion.camera)

    @property
    def extension(self) -> Array:
        """The molecule's extension; NaN where the bead is too near the surface for a pendulum."""
        extension = self.height - self.zero[:, None]
        clearance = self.height - np.fmax(self.zero, self.surface)[:, None]
        is_uncertain = extension < _LEAST_EXTENSION * self.zero_error[:, None]
        return np.where((clearance > CLEAR * self.spread) & ~is_uncertain, extension, np.nan)

    @property
    def measurable(self) -> Mask:
        """Whether each stiffness can be used, which needs that of enough other beads to be too.

        Where most beads' rests are too short, the few that pass do so by seeming too stiff.
        """
        passes = self.wells.measurable & ~self.too_short
        has_quorum = passes.sum(axis=0) >= _QUORUM * self.motion.present.sum(axis=0)
        return np.asarray(passes & has_quorum)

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
        """The force in pN; NaN where it could not be measured."""
        sound = self.resolved[:, None] & self.measurable
        return np.where(sound, self.wells.stiffness * self.extension, np.nan)


def _camera(run: Run, interval: Array) -> Camera:
    """Returns the camera of groups with these intervals in s. By default it exposes throughout."""
    exposure = run.instrument.exposure
    if exposure is not None and exposure > _LONGEST_EXPOSURE * interval.min():
        raise UsageError(
            f"{run.label} has a frame every {interval.min() * 1e3:.3g} ms, but the config's "
            f'exposure is {exposure * 1e3:.3g} ms. Correct exposure, as in "2ms", or time_unit.'
        )
    noise = float(robust.median(np.array([part.lateral_noise for part in run.parts])))
    return Camera(interval, np.minimum(interval, np.inf if exposure is None else exposure), noise)


def _groups(table: StepTable, level: Index, recordings: int) -> list[Index]:
    """Returns the steps that give an Allan variance, for each magnet height in each recording."""
    resting = table.resting_pairs.any(axis=0)
    group = level * recordings + table.part
    return [np.flatnonzero((group == number) & resting) for number in np.unique(group[resting])]


def _pooled(table: StepTable, groups: list[Index], length: Array) -> tuple[Array, Array, Array]:
    """Returns the Allan sums, mean height and spread over those steps of each group near its top.

    The sums are [axis, sums or counts, bead, group, octave], and the others [bead, group] in nm.
    """
    sums, heights, spreads = [], [], []
    for steps in groups:
        allan = table.allan[..., steps]
        pairs = table.resting_pairs[:, steps]
        height = np.where(pairs > 0, table.height[:, steps], np.nan)
        if len(steps) >= _FEWEST_FOR_QUANTILE:
            top = robust.quantile(height, 0.9)
        else:
            top = np.fmax.reduce(height, axis=1)
        near_top = np.abs(height - top[:, None]) < _DROP * length[:, None]
        sums.append((allan * near_top).sum(axis=-1, dtype=float))
        heights.append(robust.mean(height, pairs * near_top))
        spreads.append(robust.mean(table.spread[:, steps], pairs * near_top))
    return np.array(sums).transpose(1, 2, 4, 0, 3), np.array(heights).T, np.array(spreads).T


def _too_short(motion: Motion, wells: Wells, height: Array) -> Mask:
    """Whether each [bead, group] rests too briefly, by its relaxation time at the next forces up.

    By luck, a bead may keep still through a short rest, and so seem quick and stiffly held. But it
    can only be slower than at the next few heights above.
    """
    not_fitted = motion.present & np.isnan(wells.relaxation)
    relaxation = np.where(not_fitted, wells.duration.max(), wells.relaxation)
    highest_first = np.argsort(-height, axis=1)
    in_order = np.take_along_axis(relaxation, highest_first, 1)
    padded = np.pad(in_order[:, :-1], [(0, 0), (_WITNESSES, 0)], constant_values=np.nan)
    of_those_above = robust.median(sliding_window_view(padded, _WITNESSES, axis=1))
    by_group = np.take_along_axis(of_those_above, highest_first.argsort(axis=1), 1)
    return wells.duration < SHORTEST_REST * by_group


def _stiffer_axis(along_x: Wells, along_y: Wells) -> int:
    """Returns 1 if the beads are clearly held more stiffly along y than along x, and else 0.

    Along the field the bead cannot turn, so its pendulum is the shorter one.
    """
    log_ratio = np.log(along_x.stiffness / along_y.stiffness)
    measurable = along_x.measurable & along_y.measurable
    weight = np.where(measurable, 1 / (along_x.error**2 + along_y.error**2), 0)
    if not weight.any():
        return 0
    usual = float(robust.median(robust.mean(log_ratio, weight)))
    return 1 if usual < -_CLEARLY_STIFFER / np.sqrt(weight.sum()) else 0


def _radii_from_drag(wells: Wells, temperature: float) -> Array:
    """Returns each bead's radius in nm by Stokes' law, or the usual one if its drag is unknown."""
    radii = np.clip(wells.drag / stokes_drag(1, temperature), *_POSSIBLE_RADII)
    return np.asarray(np.nan_to_num(radii, nan=USUAL_RADIUS))


def _with_zero(
    measured: MeasuredForces, stated: StatedGeometry, settings: Settings
) -> MeasuredForces:
    """Returns the measurement with the zeros at which its forces and heights fit the chain.

    A tether of an odd length keeps the zero that the surface gave it.
    """
    odd = measured.lengths.odd if measured.lengths else np.zeros(len(measured.zero), bool)
    # A bead that is too fast for the camera still gives a force that is good enough here.
    stiffness = np.where(measured.measurable, measured.wells.stiffness, np.nan)
    force_error = np.minimum(measured.wells.error, 1)
    for _ in range(_ZERO_ROUNDS):
        force = stiffness * measured.extension
        zero, zero_error = find_zero(measured.tops, force, force_error, stated, settings)
        measured = measured._replace(
            zero=np.where(np.isfinite(zero) & ~odd, zero, measured.zero),
            zero_error=np.where(odd, measured.zero_error, zero_error),
        )
    return measured


def _without_guesses(measured: MeasuredForces) -> MeasuredForces:
    """Returns the measurement with NaN for each zero that has no error, and so is a first guess."""
    return measured._replace(zero=np.where(np.isnan(measured.zero_error), np.nan, measured.zero))


def _with_surface(
    measured: MeasuredForces,
    table: StepTable,
    radius: Array | float,
    stated: StatedGeometry,
    settings: Settings,
) -> MeasuredForces:
    """Returns the measurement with the surface and the check of the lengths, if beads reached it.

    A tether that has not the stated length gets its zero from the surface.
    """
    magnet, level = table.levels()
    force = np.full((len(measured.zero), len(magnet)), np.nan)
    force[:, measured.level] = measured.force
    bound = force_bounds(table, magnet, level, force)
    surface = find_surface(table, bound[level], radius, settings.kT)
    if np.isnan(surface.height).all():
        return measured
    measured = _with_zero(measured._replace(surface=surface.height), stated, settings)
    by_length = np.where(np.isnan(stated.zero), _without_guesses(measured).zero, np.nan)
    lengths = check_lengths(surface, by_length, measured.zero_error)
    by_surface = surface.height - surface.likely_hidden
    by_surface_error = np.hypot(surface.likely_hidden, surface.blur)
    return measured._replace(
        lengths=lengths,
        zero=np.where(lengths.odd, by_surface, measured.zero),
        zero_error=np.where(lengths.odd, by_surface_error, measured.zero_error),
    )


def measure(
    run: Run, table: StepTable, stated: StatedGeometry, settings: Settings
) -> MeasuredForces | None:
    """Returns the most likely forces; None if the magnets never rested on a bead with x and y.

    The drag near the wall depends on the zero and the radius, which themselves come from the wells.
    So the wells are fitted twice: with guesses at these, and then with what that gave.
    """
    _, level = table.levels()
    groups = _groups(table, level, len(run.parts))
    if not groups:
        return None
    first_steps = [steps[0] for steps in groups]
    length = np.nan_to_num(stated.length, nan=_UNKNOWN_LENGTH)
    sums, height, spread = _pooled(table, groups, length)
    tops = relaxed_heights(table, level, length)[:, level[first_steps]]
    camera = _camera(run, table.interval[first_steps])
    instrument = run.instrument

    def motions_along_x_and_y(zero: Array, radius: Array | float) -> list[Motion]:
        wall = wall_factor(np.nan_to_num(height - zero[:, None]), np.reshape(radius, (-1, 1)))
        return [Motion(along_axis, wall, camera, settings.kT) for along_axis in sums]

    guessed_zero = np.fmax.reduce(np.fmax(tops, height), axis=1) - _USUAL_STRETCH * length
    zero = np.where(np.isfinite(stated.zero), stated.zero, guessed_zero)
    motions = motions_along_x_and_y(zero, instrument.bead_radius or USUAL_RADIUS)
    wells = [fit_wells(motion) for motion in motions]
    axis = "xy".index(instrument.field_axis) if instrument.field_axis else _stiffer_axis(*wells)
    radii = instrument.bead_radius or _radii_from_drag(wells[axis], settings.temperature)
    measured = MeasuredForces(
        level=level[first_steps],
        height=height,
        spread=spread,
        tops=tops,
        motion=motions[axis],
        wells=wells[axis],
        across=wells[1 - axis],
        axis=axis,
        unblurred=None,
        zero=zero,
        zero_error=np.full_like(zero, np.nan),
        surface=np.full_like(zero, np.nan),
        too_short=_too_short(motions[axis], wells[axis], height),
    )
    measured = _with_zero(measured, stated, settings)
    measured = _with_surface(measured, table, radii, stated, settings)

    motions = motions_along_x_and_y(measured.zero, radii)
    wells = [fit_wells(motion, start) for motion, start in zip(motions, wells, strict=True)]
    measured = measured._replace(motion=motions[axis], wells=wells[axis], across=wells[1 - axis])
    if instrument.exposure is None:
        half_open = motions[axis]._replace(camera=camera._replace(exposure=camera.interval / 2))
        measured = measured._replace(unblurred=fit_wells(half_open, wells[axis]))
    return _without_guesses(_with_zero(measured, stated, settings))


def without_bias(
    measured: MeasuredForces, expected: Array, stated: StatedGeometry, settings: Settings
) -> MeasuredForces:
    """Returns the measurement without the bias of short rests, as `debiased` describes.

    `expected` [bead, group] is the force that a smooth law gives, in pN.
    """
    expected_stiffness = robust.ratio(expected, measured.height - measured.zero[:, None])
    wells = debiased(measured.motion, measured.wells, expected_stiffness)
    return _without_guesses(_with_zero(measured._replace(wells=wells), stated, settings))
