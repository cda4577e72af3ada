"""From the steps of a run to a Dataset for each bead."""

from collections.abc import Container, Iterator
from dataclasses import dataclass

import numpy as np

from ..errors import DataError, Level, Notice, listed
from ..measurements.dataset import Dataset, Source
from ..measurements.reduction import Reduction
from ..settings import Settings
from ..settings.parameters import Name
from ..theory.terms import Array, Index
from . import doubts
from .calibration import Measured, measure
from .forces import Forces, choose_forces
from .run import Part, Run, StepTable
from .steps import levels_of
from .wording import methods, understood
from .zero import Known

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


def reduce_run(
    run: Run, table: StepTable, settings: Settings, bp: float | None, force: float | None
) -> Reduced:
    """`bp` and `force` are those of the options."""
    known = _known(run.beads, bp, settings)
    if np.isnan(table.height).all():
        raise DataError(f"{run.label}: no bead was tracked through any step. Check the tracking.")
    magnet, level = levels_of(table.magnet)
    measured = measure(run, table, level, known, settings)
    notices = list(doubts.drag_notices(run, measured, settings)) if measured else []
    forces, fallback = choose_forces(run, magnet, measured, known, force, settings)
    doubts.check_direction(run, table, level, forces.shape)
    notices += doubts.creep_notices(run, settings)
    notices += doubts.zero_notices(run, table, measured, forces, _finds_zero(known, settings))
    if measured and forces.pooled:
        notices += doubts.exposure_notices(measured)
        notices += doubts.axes_notices(run, measured)
        notices += doubts.law_notices(run, forces, magnet)
    motion = table.allan[:, 0, :2].sum(axis=(0, 1, 3)) / (
        table.allan[:, 1, :2].sum(axis=(0, 1, 3)) + 1
    )
    tethered = run.wanted & np.isfinite(table.height).any(axis=1) & ((motion > 25) | (motion == 0))
    notices += [*fallback, *doubts.uncalibrated_notices(run, forces, magnet, tethered)]
    return Reduced(run, table, magnet, level, measured, forces, known, notices, bp)


def _ending_notices(part: Part) -> Iterator[Notice]:
    if part.endings:
        told = listed((f"{bead} {how}" for bead, how in part.endings.items()), 6)
        message = f"In {part.path}, beads that did not last are used up to there: {told}."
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
    sentences, datasets = methods(run, table, forces, reduced.known), []
    measured_shape = forces.pooled if forces.source == "fluctuations" else None
    tilt = None if measured_shape is None else measured_shape.tilt[reduced.level]
    sources = [
        Source(
            part.path, part.sha256, None, part.frames, part.skipped,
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
                force_tilt=None if tilt is None else tilt[own],
                force_factor=float(forces.factor[bead]) if calibrated else None,
                frames_used=float(table.frames[bead, own].sum() / part.frames),
                ended=part.endings.get(name, ""),
                magnet_mm=reduced.magnet[reduced.level[own]]
                if part.has_magnet
                else np.full(own.sum(), np.nan),
                measured=_measured_rows(reduced, bead),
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
