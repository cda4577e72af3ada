"""Gives the steps of a run their forces, and makes a Dataset of each bead's steps."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..errors import DataError, Level, Notice, listed
from ..measurements.dataset import Dataset, DataSource, Reduction
from ..settings import Settings
from ..settings.parameters import split_name
from ..theory.terms import Array, Index, Mask
from . import doubts, robust
from .calibration import USUAL_RADIUS, MeasuredForces, measure, without_bias
from .forces import Forces, choose_forces
from .pooled_law import expected_forces, pool, scatter_factor, tilt_of_given_law
from .run import Run, RunPart
from .step_table import StepTable, tracked_steps
from .steps import TURNS_TOLERANCE, levels_of
from .surface import LengthCheck, check_lengths, find_surface, length_notices, odd_length
from .wording import methods, understood
from .zero import StatedGeometry, find_zero, relaxed_heights, stated_geometry

_UNBIASED = 0.05  # the bias of a force is about the square of its relative error
_BIAS_ROUNDS = 2  # in which the law and the beads' forces improve each other
_LAW_ERROR = 0.03  # of one force against the others
_LEAST_ERROR = 1e-3  # nm; a smaller one is that of a repeated number


@dataclass(frozen=True, eq=False)
class ReducedRun:
    """A run with its forces."""

    run: Run
    table: StepTable
    magnet: Array  # the distinct heights, in mm
    level: Index  # each step's index among them
    measured: MeasuredForces | None
    forces: Forces
    stated: StatedGeometry
    lengths: LengthCheck | None  # if the beads reached the surface
    notices: list[Notice]
    bp: float | None


def _without_jitter(table: StepTable) -> StepTable:
    """Returns the table with one turn count for all rests that differ only by the encoder's jitter.

    They then form one stretching curve.
    """
    turns = table.turns.copy()
    resting = ~table.turning
    if resting.any():
        counts, count_of_step = levels_of(turns[resting], TURNS_TOLERANCE)
        turns[resting] = counts[count_of_step].round(3) + 0.0  # adding zero turns -0 into 0
    return replace(table, turns=turns)


def _untwisted(run: Run, table: StepTable, settings: Settings) -> tuple[StepTable, list[Notice]]:
    """Returns the table at zero turns if the magnets never turn, with a warning if that moves it.

    Where a rotor was left standing says nothing of the molecule's twist, unless turn0 is stated.
    """
    parked = run.parked_turns
    names = (*settings.given, *settings.fix, *settings.free, *settings.priors)
    if parked is None or any(split_name(name).base == "turn0" for name in names):
        return table, []
    notices = []
    if abs(parked) > TURNS_TOLERANCE:
        message = (
            f"{run.label}: the magnets stand at {parked:.4g} turns and never turn, so the "
            "molecules are taken as untwisted. If they are twisted, give the turn count at which "
            "they are relaxed, with --fix turn0=VALUE."
        )
        notices.append(Notice("untwisted", message))
    return replace(table, turns=np.zeros_like(table.turns)), notices


def _unbiased_forces(
    run: Run, table: StepTable, stated: StatedGeometry, settings: Settings
) -> MeasuredForces | None:
    """Returns each bead's forces, corrected for short rests with the law that all beads share."""
    most_likely = measure(run, table, stated, settings)
    if most_likely is None:
        return None
    magnet, _ = table.levels()
    errors = np.where(np.isfinite(most_likely.force), most_likely.wells.error, 0)
    measured = most_likely
    for _ in range(_BIAS_ROUNDS):
        pooled = pool(measured, magnet)
        if pooled is None or not pooled.law:
            break
        if np.nanmax(errors) < _UNBIASED and np.isfinite(pooled.force).all():
            break
        expected = expected_forces(measured, pooled, magnet)
        measured = without_bias(most_likely, expected, stated, settings)
    return measured


def _measured_forces(
    run: Run, table: StepTable, stated: StatedGeometry, settings: Settings
) -> MeasuredForces | None:
    """Returns each bead's forces, with a `blur_factor` if the exposure is shorter than assumed.

    That factor comes from calibrating again with no exposure at all.
    """
    measured = _unbiased_forces(run, table, stated, settings)
    if measured is None or not doubts.is_less_blurred(measured):
        return measured
    without_blur = replace(run, instrument=replace(run.instrument, exposure=0.0))
    sharp = _unbiased_forces(without_blur, table, stated, settings) or measured
    factor = sharp.wells.stiffness * sharp.extension / measured.force
    return measured._replace(blur_factor=np.maximum(factor, 1))


def _lengths_by_law(
    run: Run, table: StepTable, force: Array, stated: StatedGeometry, settings: Settings
) -> LengthCheck:
    """Returns the check of the tethers' lengths, with the law's `force` at each magnet height."""
    _, level = table.levels()
    radius = run.instrument.bead_radius or USUAL_RADIUS
    surface = find_surface(table, np.nan_to_num(force)[level], radius, settings.kT)
    tops = relaxed_heights(table, level, stated.length)
    forces = np.broadcast_to(force, tops.shape)
    zero, error = find_zero(tops, forces, np.full(tops.shape, _LAW_ERROR), stated, settings)
    return check_lengths(surface, np.where(np.isnan(stated.zero), zero, np.nan), error)


def _fit_finds_zero(stated: StatedGeometry, settings: Settings) -> bool:
    """Whether a fit with these settings will allow for the beads' zeros of height."""
    if any(name.startswith("z0") for name in (*settings.free, *settings.fix, *settings.priors)):
        return True
    return settings.infer.height and bool(np.isfinite(stated.length).all())


def reduce_run(
    run: Run, table: StepTable, settings: Settings, bp: float | None, force: float | None
) -> ReducedRun:
    """Returns the run with a force for each of the `table`'s steps, and its warnings.

    `bp` and `force` are the values of --bp and --force.
    """
    stated = stated_geometry(run.beads, bp, settings)
    if np.isnan(table.height).all():
        raise DataError(f"{run.label}: no bead was tracked through any step. Check the tracking.")
    table = _without_jitter(tracked_steps(table))
    table, notices = _untwisted(run, table, settings)
    magnet, level = table.levels()

    measured = _measured_forces(run, table, stated, settings)
    if measured:
        notices += doubts.drag_notices(run, measured, settings)
    forces, fallback_notices = choose_forces(run, magnet, measured, stated, force)
    doubts.check_direction(run, table, level, forces.shape)

    lengths = measured.lengths if measured else None
    if lengths is None and forces.source in ("law", "both"):
        lengths = _lengths_by_law(run, table, forces.shape, stated, settings)
    if lengths:
        notices += length_notices(run, lengths)
    notices += doubts.creep_notices(run, settings)
    if not _fit_finds_zero(stated, settings):
        notices += doubts.zero_notices(run, table, measured, forces)
    if measured and forces.pooled:
        notices += doubts.exposure_notices(measured)
        notices += doubts.axes_notices(run, table, measured)
        notices += doubts.law_notices(run, forces, magnet)
    notices += fallback_notices
    notices += doubts.uncalibrated_notices(run, table, forces, magnet)
    return ReducedRun(run, table, magnet, level, measured, forces, stated, lengths, notices, bp)


def _tilt_with_blur(tilt: Array, log_force: Array, level: Index, blur_factor: Array) -> Array:
    """Returns the `tilt` of the log forces, widened by the slope that an unknown exposure allows.

    The blur matters more at high force. `blur_factor` is by [bead, group], and `level` by group.
    """
    log_blur = robust.median(np.log(blur_factor.T))
    known = np.isfinite(log_blur + (log_force + tilt)[level])
    if len(set(level[known])) < 2:
        return tilt
    # The root of three is that of `MeasuredForces.blur_error`.
    lines = np.column_stack([tilt[level], log_blur / np.sqrt(3)])[known]
    (slope_error, blur_slope), (intercept, _) = np.polyfit(log_force[level][known], lines, 1)
    widened: Array = np.hypot(slope_error, blur_slope) * (log_force + intercept / slope_error)
    return widened


def _tilt(forces: Forces, measured: MeasuredForces | None) -> Array | None:
    """Returns how the log forces would move with one standard error of their slope, if known."""
    if forces.pooled is None or measured is None:
        return None
    if forces.source != "fluctuations":
        # Forces that an unknown exposure has bent cannot check the lab's law.
        is_check = measured.blur_factor is None
        return tilt_of_given_law(forces.pooled, forces.shape) if is_check else None
    if measured.blur_factor is None:
        return forces.pooled.tilt
    log_force = np.log(forces.shape)
    return _tilt_with_blur(forces.pooled.tilt, log_force, measured.level, measured.blur_factor)


def _ending_notices(part: RunPart) -> Iterator[Notice]:
    """Yields a remark that names a recording's beads that stuck or were lost, if any."""
    if part.endings:
        which = listed((f"{bead} {how}" for bead, how in part.endings.items()), 6)
        message = (
            f"In {part.path}, some beads are used only until they stuck or were lost: {which}."
        )
        yield Notice("bead-lost", message, Level.REMARK)


def _source(reduced: ReducedRun, number: int) -> DataSource:
    """Returns the source of the recording of this number. The first has the run's warnings."""
    part = reduced.run.parts[number]
    notices = [*part.notices, *_ending_notices(part)]
    if number == 0:
        notices += reduced.notices
    return DataSource(
        path=part.path,
        sha256=part.sha256 or None,
        sheet=None,
        rows=part.frames,
        rows_skipped=part.skipped_rows,
        understood=understood(reduced.run, number, reduced.table, reduced.forces, reduced.level),
        notices=tuple(notices),
    )


def _measured_rows(reduced: ReducedRun, bead: int) -> Array:
    """Returns a row for each force that a bead gave: the height in mm, the force and its error."""
    measured = reduced.measured
    if measured is None:
        return np.empty((0, 3))
    force = measured.force[bead]
    error = force * measured.wells.error[bead]
    rows = np.column_stack([reduced.magnet[measured.level], force, error])
    return np.compress(np.isfinite(force), rows, axis=0)


class _DatasetMaker:
    """Makes the Datasets of a reduced run, and holds what they all share."""

    def __init__(self, reduced: ReducedRun):
        self.reduced = reduced
        self.methods = methods(reduced.run, reduced.table, reduced.forces, reduced.stated)
        self.tilt = _tilt(reduced.forces, reduced.measured)
        self.sources = [_source(reduced, number) for number in range(len(reduced.run.parts))]

    def of_bead(self, bead: int) -> Iterator[Dataset]:
        """Yields a Dataset for each recording in which a bead has a height and a force."""
        reduced, table = self.reduced, self.reduced.table
        force = reduced.forces.of(bead)[reduced.level]
        for number, part in enumerate(reduced.run.parts):
            steps = (table.part == number) & np.isfinite(table.height[bead] + force)
            if not steps.any():
                continue
            error = table.error[bead, steps]
            yield Dataset(
                name=reduced.run.beads[bead],
                observable="extension_nm",
                force_pN=force[steps],
                sigma=None,
                turns=table.turns[steps],
                value=table.height[bead, steps],
                error=error if (error > _LEAST_ERROR).all() else None,
                row=table.row[steps],
                rows=table.frames[bead, steps].astype(np.intp),
                source=self.sources[number],
                bp=reduced.bp,
                named_in_table=True,
                time=table.time[steps],
                reduction=self._reduction(bead, part, steps),
            )

    def _reduction(self, bead: int, part: RunPart, steps: Mask) -> Reduction:
        """Returns what a fit and its report need to know of how these steps were made."""
        reduced = self.reduced
        run, forces, lengths = reduced.run, reduced.forces, reduced.lengths
        level = reduced.level[steps]
        has_factor = np.isfinite(forces.error[bead])
        force_scatter = Reduction.force_scatter  # the default
        force_scatter_factor = None
        if forces.source == "fluctuations" and forces.pooled:
            force_scatter = forces.pooled.scatter
            force_scatter_factor = scatter_factor(forces.pooled.smooth[level])
        return Reduction(
            force_error=float(forces.error[bead]) if has_factor else None,
            drift_removed=all(each.drift_removed for each in run.parts),
            methods=self.methods,
            force_tilt=None if self.tilt is None else self.tilt[level],
            force_scatter=force_scatter,
            force_scatter_factor=force_scatter_factor,
            odd_length=odd_length(lengths.missing[bead]) if lengths and lengths.odd[bead] else "",
            force_factor=float(forces.factor[bead]) if has_factor else None,
            frames_used=float(reduced.table.frames[bead, steps].sum() / part.frames),
            ended=part.endings.get(run.beads[bead], ""),
            magnet_mm=reduced.magnet[level] if part.has_magnet else np.full(len(level), np.nan),
            measured=_measured_rows(reduced, bead),
            references=dict(run.reference_heights),
        )


def datasets_of(reduced: ReducedRun) -> list[Dataset]:
    """Returns a Dataset of extension against force and turns, for each bead and recording."""
    maker = _DatasetMaker(reduced)
    return [dataset for bead in range(len(reduced.run.beads)) for dataset in maker.of_bead(bead)]
