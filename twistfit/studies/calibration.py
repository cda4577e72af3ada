"""What `twistfit calibrate` finds: each bead's forces, and the law that they share."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import DataError, Notice, UsageError, counted
from ..inputs.items import Data, Progress, chosen
from ..inputs.options import recorded
from ..inputs.recordings import (
    groups_of,
    inputs_of,
    instrument_of,
    named_recordings,
    notices_of,
    reduce_files,
)
from ..instrument import robust
from ..instrument.doubts import force_across
from ..instrument.fluctuations import (
    Camera,
    Motion,
    allan_sums,
    allan_variance,
    fit_wells,
    resolved,
)
from ..instrument.forces import MEASURED
from ..instrument.law import lab_force, law_force
from ..instrument.reduce import Reduced, datasets_of
from ..measurements import quantities
from ..measurements.records import FORMAT, Columns, records
from ..reading.recordings.files import read_positions
from ..settings import Settings
from ..theory.terms import Array

_GLITCH = 6.0  # standard deviations
_FEWEST_POSITIONS = 100


@dataclass(frozen=True, eq=False)
class Calibration:
    """`curves` are laws for drawing, by their labels: magnet heights and forces."""

    points: Columns
    beads: Columns
    law: Mapping[str, float] | None
    curves: Mapping[str, tuple[Array, Array]]
    inputs: list[dict[str, Any]]
    warnings: list[Notice]
    allan: Array | None = None  # of one column, in rows: s, nm^2 seen, its error, nm^2 fitted
    exposure_unknown: bool = False  # and so the forces' errors hold the range that it allows

    def to_dict(self) -> dict[str, Any]:
        """The document that `twistfit calibrate --json` prints."""
        return {
            "format": FORMAT,
            "force_law": dict(self.law) if self.law else None,
            "beads": list(records(self.beads)),
            "inputs": self.inputs,
            "warnings": [notice.to_dict() for notice in self.warnings],
            "points": list(records(self.points)),
        }


def _bare(path: str, settings: Settings, rate: object, extension: object) -> Calibration:
    """One column of positions along the field."""
    if rate is None or extension is None:
        raise UsageError("One column of positions needs both --rate HZ and --extension LENGTH.")
    hertz = quantities.hertz("--rate", rate)
    length = quantities.quantity(str(extension), "nm", "--extension")
    if not 0.1 <= hertz <= 1e7:
        raise UsageError(f"--rate must be frames a second, from 0.1 to 1e7, not {hertz:g}.")
    if not 30 <= length <= 1e6:
        raise UsageError(
            f"--extension is {length:g} nm, which no tether has. Write it as in 2.5um."
        )
    position, checksum = read_positions(path)
    if np.isfinite(position).sum() < _FEWEST_POSITIONS:
        raise DataError(f"{path} has under {_FEWEST_POSITIONS} positions. Record for a minute.")
    centre, spread = robust.centre_and_spread(position)
    if not 1 < spread < 1e4:
        raise DataError(
            f"{path}: the positions scatter by {spread:.3g}, which as nm no tethered bead does. "
            "Convert them to nm."
        )
    position = np.where(np.abs(position - centre) < _GLITCH * spread, position - centre, np.nan)
    interval = np.array([1 / hertz])
    exposure = instrument_of(settings).exposure
    camera = Camera(
        interval, np.minimum(interval, math.inf if exposure is None else exposure), math.nan
    )
    sums = allan_sums(position[None], np.arange(len(position)))[:, :, None]
    wells = fit_wells(Motion(sums, np.ones((1, 1)), camera, settings.kT))
    if not resolved(wells, camera)[0] or not wells.measurable[0, 0]:
        slow = wells.relaxation[0, 0] > interval[0]
        raise DataError(
            f"{path}: the bead hardly crosses its well in so short a trace. Record for longer."
            if slow
            else f"{path}: the bead is too fast for {hertz:g} frames a second, so its stiffness "
            "cannot be told from its drag. Use a faster camera, or calibrate a whole recording, "
            "whose lower forces give the drag."
        )
    name, nothing = np.array([Path(path).stem], object), np.array([np.nan])
    force = wells.stiffness[0] * length
    points = _points(
        name, nothing, force, wells.error[0], nothing, wells.stiffness[0], wells.relaxation[0]
    )
    understood = [
        f"{counted(len(position), 'position')} at {hertz:g} Hz",
        f"in nm; extension {length:g} nm",
    ]
    source = {
        "path": path,
        "sha256": checksum,
        "sheet": None,
        "rows": len(position),
        "rows_skipped": int(np.isnan(position).sum()),
        "understood": understood,
    }
    beads = _beads(name, nothing, wells.error[0], wells.drag, nothing)
    squares, count = sums[:, 0, 0, sums[1, 0, 0] >= 4]
    frames = 2.0 ** np.flatnonzero(sums[1, 0, 0] >= 4)
    shape = allan_variance(wells.relaxation[0], interval, camera.exposure, frames)
    seen, fitted = squares / count, shape * settings.kT / wells.stiffness[0]
    allan = np.array([frames / hertz, seen, seen * np.sqrt(2 / count), fitted])
    return Calibration(points, beads, None, {}, [source], [], allan)


def _points(*columns: Any) -> Columns:
    name, magnet, force, error, across, stiffness, relaxation = columns
    return {
        "molecule": name,
        "magnet_mm": magnet,
        "force_pN": force,
        "force_error_pN": force * error,
        "force_across_pN": across,
        "stiffness_pN_per_nm": stiffness,
        "relaxation_s": relaxation,
    }


def _beads(*columns: Any) -> Columns:
    keys = ("molecule", "force_factor", "force_error", "drag_pNs_per_nm", "zero_nm")
    return dict(zip(keys, columns, strict=True))


def _curves(reduced: Reduced, settings: Settings) -> dict[str, tuple[Array, Array]]:
    """Over the heights at which forces were measured."""
    pooled = reduced.forces.pooled
    if pooled is None or len(seen := reduced.magnet[np.isfinite(pooled.force)]) < 2:
        return {}
    heights, curves = np.linspace(seen[0], seen[-1], 100), {}
    if pooled.law:
        curves["fitted law"] = heights, law_force(pooled.law, heights)
    if (lab := lab_force(instrument_of(settings), heights, reduced.run.label)) is not None:
        curves["the config's law"] = heights, lab
    return curves


def calibrate(
    data: Sequence[Data],
    settings: Settings,
    reading: Mapping[str, Any],
    rate: object = None,
    extension: object = None,
    progress: Progress | None = None,
) -> Calibration:
    """The factors are against the config's law if it has one, else against the fitted one."""
    reading = recorded(reading)
    paths = named_recordings(data, reading)
    if len(groups := groups_of(paths, reading)) > 1 or (len(paths) > 1 and (rate or extension)):
        raise UsageError(
            "calibrate takes one file at a time, or recordings of the same beads with "
            "--same-molecule."
        )
    if rate is not None or extension is not None:
        return _bare(paths[0], settings, rate, extension)
    measuring = replace(settings, instrument={**settings.instrument, "force_from": MEASURED})
    reduced = reduce_files(groups[0], measuring, reading, progress)
    measured, forces, run = reduced.measured, reduced.forces, reduced.run
    assert measured is not None and forces.pooled is not None
    datasets = chosen(datasets_of(reduced), reading)
    names = np.array(run.beads, object)
    shown = np.isin(names, [d.name for d in datasets]) & np.isfinite(forces.factor)
    bead, group = np.nonzero(np.isfinite(measured.force) & shown[:, None])
    if not len(bead):
        raise DataError("--molecule: the fluctuations of that bead give no force. Choose another.")
    magnet = reduced.magnet if run.parts[0].has_magnet else reduced.magnet * np.nan
    wells = measured.wells
    by_cell = (
        measured.force,
        np.hypot(wells.error, measured.blur_error),
        force_across(run, measured),
        wells.stiffness,
        wells.relaxation,
    )
    points = _points(names[bead], magnet[measured.level[group]], *(v[bead, group] for v in by_cell))
    beads = _beads(
        *(v[shown] for v in (names, forces.factor, forces.error, wells.drag, measured.zero))
    )
    # What concerns only a fit of the heights is no fault of a calibration.
    warnings = [n for n in notices_of(datasets) if n.code not in ("no-zero", "no-reference")]
    return Calibration(
        points,
        beads,
        forces.pooled.law,
        _curves(reduced, settings),
        inputs_of(datasets),
        warnings,
        exposure_unknown=measured.blur_factor is not None,
    )
