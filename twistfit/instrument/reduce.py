"""From the steps of a run to a Dataset for each bead."""

from collections.abc import Container, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..errors import DataError, Level, Notice, listed
from ..measurements.dataset import Dataset, Source
from ..measurements.reduction import Reduction
from ..settings import Settings
from ..settings.parameters import Name, split_name
from ..theory.terms import Array, Index
from . import doubts, robust
from .calibration import USUAL_RADIUS, Measured, about_the_law, measure
from .choice import tracked_steps
from .forces import Forces, choose_forces
from .pooled_law import expected_forces, pool, tilt_of_given_law
from .run import Part, Run, StepTable
from .steps import TURNS_TOLERANCE, levels_of
from .surface import Lengths, compare_lengths, find_surface, length_notices, odd_length
from .wording import methods, understood
from .zero import Known, find_zero, relaxed_heights

_UNBIASED = 0.05  # the bias of a force is about the square of its relative error
_LAW_ERROR = 0.03  # of one force against the others
_LEAST_ERROR = 1e-3  # nm; a smaller one is that of a repeated number


@dataclass(frozen=True, eq=False)
class Reduced:
    """A run with its forces."""

    run: Run
    table: StepTable
    magnet: Array  # the distinct heights
    level: Index  # each step's place among them
    measured: Measured | None
    forces: Forces
    known: Known
    lengths: Lengths | None  # if the beads reached the surface
    notices: list[Notice]
    bp: float | None


def _listed_for(bead: str, base: str, names: Container[str]) -> str | None:
    """The key under which a parameter of this bead is among `names`."""
    return next((key for key in (str(Name(base, bead)), base) if key in names), None)


def _known(beads: list[str], bp: float | None, settings: Settings) -> Known:
    """A length from --fix, --prior or --bp, and a zero from --fix."""
    values, rows = settings.parameters, []
    for bead in beads:
        length = bp * values["rise"] if bp else np.nan
        error = settings.errors.rise * length
        if _listed_for(bead, "L", settings.fix) and (key := _listed_for(bead, "L", settings.given)):
            length, error = values[key], settings.errors.rise * values[key]
        elif key := _listed_for(bead, "L", settings.priors):
            length, error = settings.priors[key]["value"], settings.priors[key]["error"]
        held = _listed_for(bead, "z0", settings.fix)
        rows.append(
            [length, error, values[_listed_for(bead, "z0", values) or ""] if held else np.nan]
        )
    return Known(*np.array(rows).T)


def _finds_zero(known: Known, settings: Settings) -> bool:
    asked = any(name.startswith("z0") for name in (*settings.free, *settings.fix, *settings.priors))
    return asked or (settings.infer.height and bool(np.isfinite(known.length).all()))


def _calibrated(
    run: Run, table: StepTable, magnet: Array, level: Index, known: Known, settings: Settings
) -> Measured | None:
    """Each bead's forces, of which the law and the estimates improve each other in turn."""
    measured = first = measure(run, table, magnet, level, known, settings)
    for _ in range(2):
        if not (first and measured and (pooled := pool(measured, magnet)) and pooled.law):
            break
        precise = np.nanmax(np.where(np.isfinite(first.force), first.wells.error, 0)) < _UNBIASED
        if precise and np.isfinite(pooled.force).all():
            break
        measured = about_the_law(first, expected_forces(measured, pooled, magnet), known, settings)
    return measured


def _with_blur_factor(
    measured: Measured,
    run: Run,
    table: StepTable,
    levels: tuple[Array, Index],
    known: Known,
    settings: Settings,
) -> Measured:
    """Calibrates again with the shortest exposure, if the beads show that it is not the longest."""
    if not doubts.is_less_blurred(measured):
        return measured
    sharp = replace(run, instrument=replace(run.instrument, exposure=0.0))
    other = _calibrated(sharp, table, *levels, known, settings) or measured
    factor = other.wells.stiffness * other.extension / measured.force
    return measured._replace(blur_factor=np.maximum(factor, 1))


def _tilt(reduced: Reduced) -> Array | None:
    """Returns how the log forces would move with one standard error of their slope, if known."""
    forces, measured = reduced.forces, reduced.measured
    if forces.pooled is None or measured is None:
        return None
    if forces.source != "fluctuations":
        # Forces that an unknown exposure has bent cannot check the lab's law.
        is_check = measured.blur_factor is None
        return tilt_of_given_law(forces.pooled, forces.shape) if is_check else None
    if measured.blur_factor is None:
        return forces.pooled.tilt
    # The blur matters more at high force, so an unknown exposure leaves the slope open too.
    blur = robust.median(np.log(measured.blur_factor.T))
    log_force, tilt = np.log(forces.shape), forces.pooled.tilt
    both = np.isfinite(blur + (log_force + tilt)[measured.level])
    if len(set(measured.level[both])) < 2:
        return tilt
    lines = np.column_stack([tilt[measured.level], blur / np.sqrt(3)])[both]
    (own, added), (offset, _) = np.polyfit(log_force[measured.level][both], lines, 1)
    widened: Array = np.hypot(own, added) * (log_force + offset / own)
    return widened


def _lengths_by_law(
    run: Run, table: StepTable, level: Index, force: Array, known: Known, settings: Settings
) -> Lengths:
    """Where fluctuations gave no force, the law's is used to find the surface and the zero."""
    radius = run.instrument.bead_radius or USUAL_RADIUS
    surface = find_surface(table, np.nan_to_num(force)[level], radius, settings.kT)
    tops = relaxed_heights(table, level, known.length)
    forces = np.broadcast_to(force, tops.shape)
    zero, error = find_zero(tops, forces, np.full(tops.shape, _LAW_ERROR), known, settings)
    return compare_lengths(surface, np.where(np.isnan(known.zero), zero, np.nan), error)


def _without_jitter(table: StepTable) -> StepTable:
    """Rests at one turn count form one stretching curve, whatever the encoder's last digits."""
    turns = table.turns.copy()
    if (resting := ~table.turning).any():
        counts, which = levels_of(turns[resting], TURNS_TOLERANCE)
        turns[resting] = counts[which].round(3) + 0.0
    return replace(table, turns=turns)


def _untwisted(run: Run, table: StepTable, settings: Settings) -> tuple[StepTable, list[Notice]]:
    """Where a rotor was left standing says nothing of the molecule's twist."""
    stated = (*settings.given, *settings.fix, *settings.free, *settings.priors)
    if (parked := run.parked) is None or any(split_name(n).base == "turn0" for n in stated):
        return table, []
    message = (
        f"{run.label}: the magnets stand at {parked:.4g} turns and never turn, so the molecules "
        "are taken as untwisted. If they are twisted, give the turn count at which they are "
        "relaxed, with --fix turn0=VALUE."
    )
    notices = [Notice("untwisted", message)] * (abs(parked) > TURNS_TOLERANCE)
    return replace(table, turns=np.zeros_like(table.turns)), notices


def reduce_run(
    run: Run, table: StepTable, settings: Settings, bp: float | None, force: float | None
) -> Reduced:
    """`bp` and `force` are those of the options."""
    known = _known(run.beads, bp, settings)
    if np.isnan(table.height).all():
        raise DataError(f"{run.label}: no bead was tracked through any step. Check the tracking.")
    table, notices = _untwisted(run, _without_jitter(tracked_steps(table)), settings)
    magnet, level = levels_of(table.magnet)
    measured = _calibrated(run, table, magnet, level, known, settings)
    if measured:
        measured = _with_blur_factor(measured, run, table, (magnet, level), known, settings)
    notices += doubts.drag_notices(run, measured, settings) if measured else []
    forces, fallback = choose_forces(run, magnet, measured, known, force)
    doubts.check_direction(run, table, level, forces.shape)
    lengths = measured.lengths if measured else None
    if lengths is None and forces.source in ("law", "both"):
        lengths = _lengths_by_law(run, table, level, forces.shape, known, settings)
    notices += length_notices(run, lengths) if lengths else []
    notices += doubts.creep_notices(run, settings)
    notices += doubts.zero_notices(run, table, measured, forces, _finds_zero(known, settings))
    if measured and forces.pooled:
        notices += doubts.exposure_notices(measured)
        notices += doubts.axes_notices(run, table, measured)
        notices += doubts.law_notices(run, forces, magnet)
    motion = table.allan[:, 0, :2].sum(axis=(0, 1, 3)) / (
        table.allan[:, 1, :2].sum(axis=(0, 1, 3)) + 1
    )
    tethered = run.wanted & np.isfinite(table.height).any(axis=1) & ((motion > 25) | (motion == 0))
    notices += [*fallback, *doubts.uncalibrated_notices(run, forces, magnet, tethered)]
    return Reduced(run, table, magnet, level, measured, forces, known, lengths, notices, bp)


def _ending_notices(part: Part) -> Iterator[Notice]:
    if part.endings:
        told = listed((f"{bead} {how}" for bead, how in part.endings.items()), 6)
        message = f"In {part.path}, some beads are used only until they stuck or were lost: {told}."
        yield Notice("bead-lost", message, Level.REMARK)


def _measured_rows(reduced: Reduced, bead: int) -> Array:
    if (measured := reduced.measured) is None:
        return np.empty((0, 3))
    force = measured.force[bead]
    rows = np.column_stack(
        [reduced.magnet[measured.level], force, force * measured.wells.error[bead]]
    )
    return np.compress(np.isfinite(force), rows, axis=0)


def datasets_of(reduced: Reduced) -> list[Dataset]:
    """One for each bead and recording."""
    run, table, forces = reduced.run, reduced.table, reduced.forces
    lengths = reduced.lengths
    sentences, datasets = methods(run, table, forces, reduced.known), []
    measured_shape = forces.pooled if forces.source == "fluctuations" else None
    tilt = _tilt(reduced)
    sources = [
        Source(
            part.path, part.sha256 or None, None, part.frames, part.skipped,
            understood(run, number, table, forces, reduced.level),
            (*part.notices, *_ending_notices(part), *(reduced.notices if number == 0 else ())),
        )
        for number, part in enumerate(run.parts)
    ]  # fmt: skip
    for bead, name in enumerate(run.beads):
        force, calibrated = forces.of(bead)[reduced.level], bool(np.isfinite(forces.error[bead]))
        for number, (part, source) in enumerate(zip(run.parts, sources, strict=True)):
            own = (table.part == number) & np.isfinite(table.height[bead] + force)
            if not own.any():
                continue
            error = table.error[bead, own]
            reduction = Reduction(
                force_error=float(forces.error[bead]) if calibrated else None,
                drift_removed=all(part.drift_removed for part in run.parts),
                methods=sentences,
                force_tilt=None if tilt is None else tilt[reduced.level[own]],
                force_scatter=measured_shape.scatter if measured_shape else Reduction.force_scatter,
                odd_length=odd_length(lengths.missing[bead])
                if lengths and lengths.odd[bead]
                else "",
                force_factor=float(forces.factor[bead]) if calibrated else None,
                frames_used=float(table.frames[bead, own].sum() / part.frames),
                ended=part.endings.get(name, ""),
                magnet_mm=reduced.magnet[reduced.level[own]]
                if part.has_magnet
                else np.full(own.sum(), np.nan),
                measured=_measured_rows(reduced, bead),
                references=run.reference_heights,
            )
            datasets.append(
                Dataset(
                    name=name,
                    observable="extension_nm",
                    force_pN=force[own],
                    sigma=None,
                    turns=table.turns[own],
                    value=table.height[bead, own],
                    error=error if (error > _LEAST_ERROR).all() else None,
                    row=table.row[own],
                    rows=table.frames[bead, own].astype(np.intp),
                    source=source,
                    bp=reduced.bp,
                    named_in_table=True,
                    time=table.time[own],
                    reduction=reduction,
                )
            )
    return datasets
