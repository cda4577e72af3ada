"""The work of `twistfit calibrate`: each bead's forces, and the law that they share."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import DataError, Notice, Progress, UsageError, counted
from ..inputs.items import Data, chosen_molecules
from ..inputs.options import given_options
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
    Wells,
    allan_sums,
    allan_variance,
    drag_is_resolved,
    fit_wells,
)
from ..instrument.forces import MEASURED
from ..instrument.law import lab_force, law_force
from ..instrument.reduce import ReducedRun, datasets_of
from ..measurements import quantities
from ..measurements.records import FORMAT, Columns, records
from ..reading.recordings.files import read_positions
from ..settings import Settings
from ..theory.terms import Array

_GLITCH = 6.0  # standard deviations from the centre, beyond which a position is dropped
_FEWEST_POSITIONS = 100
_FEWEST_DIFFERENCES = 4  # between blocks of one length, for their Allan variance to be shown
# Outside these ranges, a number was given in the wrong unit.
_RATE_RANGE = (0.1, 1e7)  # Hz
_EXTENSION_RANGE = (30, 1e6)  # nm
_SPREAD_RANGE = (1, 1e4)  # nm, of the positions
# These warnings concern only a fit of the heights, and are no fault of a calibration.
_ONLY_FOR_FITS = ("no-zero", "no-reference")


@dataclass(frozen=True, eq=False)
class Calibration:
    """The forces that the beads' fluctuations give.

    Attributes:
        points: a row for each bead and height of the magnets.
        beads: a row for each bead.
        law: the constants of the force law that was fitted to all beads, if there is one.
        curves: force laws for drawing, by their labels, as magnet heights in mm and forces in pN.
        allan: for one column of positions, four rows: the blocks' duration in s, and their
            measured Allan variance, its error and the fitted one, in nm^2.
        exposure_unknown: the camera's exposure was not stated, so the forces' errors hold the
            range that it allows.
    """

    points: Columns
    beads: Columns
    law: Mapping[str, float] | None
    curves: Mapping[str, tuple[Array, Array]]
    inputs: list[dict[str, Any]]
    warnings: list[Notice]
    allan: Array | None = None
    exposure_unknown: bool = False

    def to_dict(self) -> dict[str, Any]:
        """Returns the document that `twistfit calibrate --json` prints."""
        return {
            "format": FORMAT,
            "force_law": dict(self.law) if self.law else None,
            "beads": list(records(self.beads)),
            "inputs": self.inputs,
            "warnings": [notice.to_dict() for notice in self.warnings],
            "points": list(records(self.points)),
        }


def calibrate(
    data: Sequence[Data],
    settings: Settings,
    reading: Mapping[str, Any],
    rate: object = None,
    extension: object = None,
    progress: Progress | None = None,
) -> Calibration:
    """Returns the forces on the beads of a recording, from their fluctuations along the field.

    A bead's factor is against the config's law if it has one, and else against the fitted one.
    With `rate` and `extension`, the file is one column of positions in nm.
    """
    reading = given_options(reading)
    paths = named_recordings(data, reading)
    groups = groups_of(paths, reading)
    if len(groups) > 1 or (len(paths) > 1 and (rate or extension)):
        raise UsageError(
            "calibrate takes one file at a time, or recordings of the same beads with "
            "--same-molecule."
        )
    if rate is not None or extension is not None:
        return _calibrate_column(paths[0], settings, rate, extension)
    measuring = replace(settings, instrument={**settings.instrument, "force_from": MEASURED})
    reduced = reduce_files(groups[0], measuring, reading, progress)
    return _calibration_of(reduced, settings, reading)


def _calibration_of(
    reduced: ReducedRun, settings: Settings, reading: Mapping[str, Any]
) -> Calibration:
    """Returns the calibration of the chosen beads of a recording whose forces were measured."""
    measured, forces, run = reduced.measured, reduced.forces, reduced.run
    assert measured is not None and forces.pooled is not None
    wells = measured.wells
    datasets = chosen_molecules(datasets_of(reduced), reading)
    names = np.array(run.beads, object)
    is_shown = np.isin(names, [data.name for data in datasets]) & np.isfinite(forces.factor)
    # A group is one height of the magnets in one recording.
    bead, group = np.nonzero(np.isfinite(measured.force) & is_shown[:, None])
    if not len(bead):
        raise DataError("--molecule: the fluctuations of that bead give no force. Choose another.")
    magnet = reduced.magnet if run.parts[0].has_magnet else np.full(len(reduced.magnet), np.nan)
    points = _point_columns(
        molecule=names[bead],
        magnet=magnet[measured.level[group]],
        force=measured.force[bead, group],
        relative_error=np.hypot(wells.error, measured.blur_error)[bead, group],
        across=force_across(run, measured)[bead, group],
        stiffness=wells.stiffness[bead, group],
        relaxation=wells.relaxation[bead, group],
    )
    beads = _bead_columns(
        molecule=names[is_shown],
        factor=forces.factor[is_shown],
        relative_error=forces.error[is_shown],
        drag=wells.drag[is_shown],
        zero=measured.zero[is_shown],
    )
    return Calibration(
        points=points,
        beads=beads,
        law=forces.pooled.law,
        curves=_law_curves(reduced, settings),
        inputs=inputs_of(datasets),
        warnings=[notice for notice in notices_of(datasets) if notice.code not in _ONLY_FOR_FITS],
        exposure_unknown=measured.blur_factor is not None,
    )


def _law_curves(reduced: ReducedRun, settings: Settings) -> dict[str, tuple[Array, Array]]:
    """Returns `Calibration.curves`, over the magnet heights at which forces were measured."""
    pooled = reduced.forces.pooled
    if pooled is None:
        return {}
    measured_at = reduced.magnet[np.isfinite(pooled.force)]
    if len(measured_at) < 2:
        return {}
    heights = np.linspace(measured_at[0], measured_at[-1], 100)
    curves = {}
    if pooled.law:
        curves["fitted law"] = heights, law_force(pooled.law, heights)
    from_config = lab_force(instrument_of(settings), heights, reduced.run.label)
    if from_config is not None:
        curves["the config's law"] = heights, from_config
    return curves


def _point_columns(
    molecule: NDArray[np.object_],
    magnet: Array,
    force: Array,
    relative_error: Array,
    across: Array,
    stiffness: Array,
    relaxation: Array,
) -> Columns:
    """Returns `Calibration.points`. `across` is the force from the motion across the field."""
    return {
        "molecule": molecule,
        "magnet_mm": magnet,
        "force_pN": force,
        "force_error_pN": force * relative_error,
        "force_across_pN": across,
        "stiffness_pN_per_nm": stiffness,
        "relaxation_s": relaxation,
    }


def _bead_columns(
    molecule: NDArray[np.object_], factor: Array, relative_error: Array, drag: Array, zero: Array
) -> Columns:
    """Returns `Calibration.beads`."""
    return {
        "molecule": molecule,
        "force_factor": factor,
        "force_error": relative_error,
        "drag_pNs_per_nm": drag,
        "zero_nm": zero,
    }


def _calibrate_column(
    path: str, settings: Settings, rate: object, extension: object
) -> Calibration:
    """Returns the force on one bead, from a file with one column of positions along the field.

    The force is the extension times the well's stiffness, which is fitted to the Allan variance.
    """
    hertz, length = _rate_and_extension(rate, extension)
    position, checksum = read_positions(path)
    position = _centred_without_glitches(position, path)
    camera = _camera(hertz, instrument_of(settings).exposure)
    sums = allan_sums(position[None], np.arange(len(position)))[:, :, None]
    wells = fit_wells(Motion(sums, np.ones((1, 1)), camera, settings.kT))
    _require_stiffness(wells, camera, path, hertz)

    name = np.array([Path(path).stem], object)
    unknown = np.array([np.nan])
    points = _point_columns(
        molecule=name,
        magnet=unknown,
        force=wells.stiffness[0] * length,
        relative_error=wells.error[0],
        across=unknown,
        stiffness=wells.stiffness[0],
        relaxation=wells.relaxation[0],
    )
    beads = _bead_columns(
        molecule=name, factor=unknown, relative_error=wells.error[0], drag=wells.drag, zero=unknown
    )
    source = {
        "path": path,
        "sha256": checksum,
        "sheet": None,
        "rows": len(position),
        "rows_skipped": int(np.isnan(position).sum()),
        "understood": [
            f"{counted(len(position), 'position')} at {hertz:g} Hz",
            f"in nm; extension {length:g} nm",
        ],
    }
    allan = _allan_rows(sums[:, 0, 0], wells, camera, hertz, settings.kT)
    return Calibration(
        points, beads, law=None, curves={}, inputs=[source], warnings=[], allan=allan
    )


def _rate_and_extension(rate: object, extension: object) -> tuple[float, float]:
    """Returns --rate in Hz and --extension in nm, or raises a UsageError."""
    if rate is None or extension is None:
        raise UsageError("One column of positions needs both --rate HZ and --extension LENGTH.")
    hertz = quantities.hertz("--rate", rate)
    length = quantities.quantity(str(extension), "nm", "--extension")
    if not _RATE_RANGE[0] <= hertz <= _RATE_RANGE[1]:
        raise UsageError(f"--rate must be frames a second, from 0.1 to 1e7, not {hertz:g}.")
    if not _EXTENSION_RANGE[0] <= length <= _EXTENSION_RANGE[1]:
        raise UsageError(
            f"--extension is {length:g} nm, which no tether has. Write it as in 2.5um."
        )
    return hertz, length


def _centred_without_glitches(position: Array, path: str) -> Array:
    """Returns the positions in nm from their centre, with NaN for a glitch.

    Raises a DataError if they are too few, or cannot be in nm.
    """
    if np.isfinite(position).sum() < _FEWEST_POSITIONS:
        raise DataError(f"{path} has under {_FEWEST_POSITIONS} positions. Record for a minute.")
    centre, spread = robust.centre_and_spread(position)
    if not _SPREAD_RANGE[0] < spread < _SPREAD_RANGE[1]:
        raise DataError(
            f"{path}: the positions scatter by {spread:.3g}, which as nm no tethered bead does. "
            "Convert them to nm."
        )
    return np.where(np.abs(position - centre) < _GLITCH * spread, position - centre, np.nan)


def _camera(hertz: float, exposure: float | None) -> Camera:
    """Returns a camera of unknown noise. Without an `exposure` in s, its shutter is always open."""
    interval = np.array([1 / hertz])
    longest_exposure = math.inf if exposure is None else exposure
    return Camera(interval, np.minimum(interval, longest_exposure), math.nan)


def _require_stiffness(wells: Wells, camera: Camera, path: str, hertz: float) -> None:
    """Raises a DataError if the one bead is too slow for its trace, or too fast for its camera."""
    if drag_is_resolved(wells, camera)[0] and wells.measurable[0, 0]:
        return
    if wells.relaxation[0, 0] > camera.interval[0]:
        raise DataError(
            f"{path}: the bead hardly crosses its well in so short a trace. Record for longer."
        )
    raise DataError(
        f"{path}: the bead is too fast for {hertz:g} frames a second, so its stiffness "
        "cannot be told from its drag. Use a faster camera, or calibrate a whole recording, "
        "whose lower forces give the drag."
    )


def _allan_rows(sums: Array, wells: Wells, camera: Camera, hertz: float, kT: float) -> Array:
    """Returns `Calibration.allan`. `sums` are the one bead's `allan_sums`, as [2, octave]."""
    octaves = np.flatnonzero(sums[1] >= _FEWEST_DIFFERENCES)
    squares, count = sums[:, octaves]
    frames = 2.0**octaves
    measured = squares / count
    shape = allan_variance(wells.relaxation[0], camera.interval, camera.exposure, frames)
    fitted = shape * kT / wells.stiffness[0]
    return np.array([frames / hertz, measured, measured * np.sqrt(2 / count), fitted])
