"""Warns, or refuses, where a recording contradicts the config or itself."""

from collections.abc import Iterator

import numpy as np

from ..errors import DataError, Level, Notice, listed
from ..settings import Settings
from ..theory.terms import Array, Index, Mask
from . import robust
from .calibration import MeasuredForces
from .fluctuations import stokes_drag
from .forces import BEAD_SCATTER, LENGTH_CURE, Forces
from .pooled_law import FITTED_FROM, PooledLaw
from .run import Run
from .step_table import StepTable
from .surface import hidden_extension

_CLEAR = 3  # standard errors

_SHOWS_DIRECTION = 1.5  # a ratio of forces, over which any tether lengthens
_MOST_SINKING = 30  # nm; drift may lower the beads by this much

# These are differences of logarithms.
_FAR_FROM_LAW = np.log(1.4)  # over three times the scatter between beads
_LAW_DIFFERS = 0.1  # a lab's law is seldom better
_SHAPE_DIFFERS = np.log(1.08)
_AXES_DIFFER = np.log(1.12)
_STIFFER_ACROSS = 0.01
_DRAG_DIFFERS = np.log(2.5)
_DRAG_IMPOSSIBLE = np.log(30)
_USUAL_RADII = (250, 2500)  # nm

_CLEARLY_BETTER = 12.0  # in chi-square, over all beads
_SHOWS_BLUR = 3.0  # s of rest at one height
_BLUR_MATTERS = 0.04  # relative, in force

_TETHERED = 25  # nm^2 of Allan variance; a bead that moves less sideways has no force to measure
_ZERO_MATTERS = 50  # nm
_ROUGH_ZERO_LIMIT = 0.3  # of the extension, which the law's force gives to about 10%


def _names(run: Run, which: Mask, values: Array | None = None) -> str:
    """Returns the names of some beads for a message, each with its value if there are any."""
    beads = np.flatnonzero(which)
    if values is None:
        return listed((run.beads[bead] for bead in beads), 5)
    return listed((f"{run.beads[bead]} ({values[bead]:.2f})" for bead in beads), 5)


def check_direction(run: Run, table: StepTable, level: Index, force: Array) -> None:
    """Refuses heights that fall as the `force`, which is by magnet height, rises."""
    known = np.flatnonzero(np.isfinite(force))
    weakest = known[force[known].argmin()]
    strongest = known[force[known].argmax()]
    if force[strongest] < _SHOWS_DIRECTION * force[weakest]:
        return
    at_weakest = robust.quantile(table.height[:, level == weakest], 0.8)
    at_strongest = robust.quantile(table.height[:, level == strongest], 0.8)
    rise = float(robust.median(at_strongest - at_weakest))
    if rise < -_MOST_SINKING:
        raise DataError(
            f"{run.label}: the beads sink by {-rise:.0f} nm as the force rises from "
            f"{force[weakest]:.2g} to {force[strongest]:.2g} pN. If the tracker counts downwards, "
            "give z_factor under [instrument] a minus sign. Otherwise the motor log is not this "
            "run's, or the force law runs the wrong way."
        )


def creep_notices(run: Run, settings: Settings) -> Iterator[Notice]:
    """Yields a warning for each recording that keeps clearly more drift than the budget allows."""
    for part in run.parts:
        total, error = part.creep
        if not part.drift_removed and abs(total) > settings.errors.drift + _CLEAR * error:
            yield Notice(
                "no-reference",
                f"{part.path} drifts by {total:.0f} +/- {error:.0f} nm in height, judging by how "
                "the beads creep while the magnets rest, and the budget allows for "
                f"{settings.errors.drift:g}. That distorts A and C. Record again, with a stuck "
                "bead in view.",
            )


def drag_notices(run: Run, measured: MeasuredForces, settings: Settings) -> Iterator[Notice]:
    """Yields a warning if the beads' drag does not suit their radius. Refuses an impossible one.

    The drag goes as time over length squared, so it shows a wrong unit of either.
    """
    if not measured.resolved.any():
        return
    radii = measured.wells.drag[measured.resolved] / stokes_drag(1, settings.temperature)
    radius = float(np.median(radii))
    stated = run.instrument.bead_radius
    discrepancy = abs(np.log(radius / (stated or np.clip(radius, *_USUAL_RADII))))
    instead = f", not {stated:g} nm" if stated else ""
    message = (
        f"{run.label}: the beads move as if their radius were {radius:.3g} nm in water{instead}. "
        "Check length_unit, time_unit and bead_radius under [instrument], and give "
        "pixel_size if x and y are in pixels."
    )
    if discrepancy > _DRAG_IMPOSSIBLE:
        raise DataError(message)
    if discrepancy > _DRAG_DIFFERS:
        yield Notice("unusual-drag", f"{message} In a thicker buffer than water, this is no fault.")


def is_less_blurred(measured: MeasuredForces) -> bool:
    """Whether the beads show that the shutter is open for less than the whole frame.

    They do if half the exposure fits clearly better, fits the usual bead better, and changes the
    force by enough to matter.
    """
    wells, unblurred = measured.wells, measured.unblurred
    if unblurred is None:
        return False
    compared = measured.resolved & (unblurred.duration == wells.duration).all(axis=1)
    if not compared.any():
        return False
    # In a short rest, the stiffness can make up for the wrong blur, and chance decides.
    is_long = wells.duration >= _SHOWS_BLUR
    gain = ((wells.deviance - unblurred.deviance) * is_long).sum(axis=1)[compared]
    change = robust.median(robust.mean(unblurred.stiffness / wells.stiffness)[compared]) - 1
    return bool(gain.sum() > _CLEARLY_BETTER and np.median(gain) > 1 and change > _BLUR_MATTERS)


def exposure_notices(measured: MeasuredForces) -> Iterator[Notice]:
    """Yields a warning with the range of the usual bead's force, if the exposure is in doubt."""
    if measured.blur_factor is None:
        return
    force = robust.median(measured.force.T)
    factor = robust.median(measured.blur_factor.T)
    known = np.flatnonzero(np.isfinite(force * factor))
    rising = known[np.argsort(force[known])]
    ranges = [f"from {force[at]:.2g} to {force[at] * factor[at]:.2g} pN" for at in rising]
    message = (
        "The beads are less blurred than a shutter that is open for the whole frame would make "
        "them, so their measured forces are too low."
    )
    if ranges:
        sizes = f"the force lies {ranges[0]}"
        if len(ranges) > 1:
            sizes = f"the highest lies {ranges[-1]} and the lowest {ranges[0]}"
        message += f" Depending on the exposure, {sizes}. The errors allow for that."
    cure = 'Give the camera\'s exposure under [instrument], as in exposure = "2ms".'
    yield Notice("unusual-drag", message, cure=cure)


def _stiffness_across(measured: MeasuredForces) -> Array:
    """Returns the stiffness across the field in pN/nm, where there is also a force along it."""
    compared = np.isfinite(measured.force) & measured.across.measurable
    return np.where(compared, measured.across.stiffness, np.nan)


def force_across(run: Run, measured: MeasuredForces) -> Array:
    """Returns the force in pN from the motion across the field, by [bead, group].

    There the bead turns too, which lengthens the pendulum by its radius. Without a stated radius,
    the force is NaN.
    """
    pendulum = measured.extension + (run.instrument.bead_radius or np.nan)
    return _stiffness_across(measured) * pendulum


def axes_notices(run: Run, table: StepTable, measured: MeasuredForces) -> Iterator[Notice]:
    """Yields a warning if the field lies along the other axis, or the two give different forces."""
    weight = 1 / (measured.wells.error**2 + measured.across.error**2)
    across = _stiffness_across(measured)
    # These are by bead.
    stiffer_across = robust.mean(np.log(across / measured.wells.stiffness), weight)
    error = robust.reciprocal(np.sqrt((weight * np.isfinite(across)).sum(axis=1)))
    compared = np.isfinite(stiffer_across)
    if not compared.any():
        return
    limit = _CLEAR * np.median(error[compared]) / np.sqrt(compared.sum()) + _STIFFER_ACROSS
    if np.median(stiffer_across[compared]) > limit:
        along, other = "xy"[measured.axis], "yx"[measured.axis]
        yield Notice(
            "axes-disagree",
            f"The beads are held more stiffly along {other} than along {along}, so the field lies "
            f'along {other}, and the forces are too low. Set field_axis = "{other}".',
        )
        return
    log_ratio = robust.mean(np.log(force_across(run, measured) / measured.force), weight)
    # A bead that is tethered off its pole turns on a shorter arm, by what that hides.
    radius = run.instrument.bead_radius or np.nan
    hidden = np.nan_to_num(hidden_extension(table, radius))[:, None]
    explicable = robust.mean(-np.log1p(-hidden / (measured.extension + radius)), weight)
    unexplained = np.abs(log_ratio - np.clip(log_ratio, 0, explicable))
    differs = run.wanted & (unexplained > _AXES_DIFFER + _CLEAR * error)
    if not differs.any():
        return
    if differs.sum() > compared.sum() / 2:
        cure = "Check --bp, and that bead_radius is not the diameter."
    else:
        cure = "Such a bead may be a clump, or have a tether of another length."
    yield Notice(
        "axes-disagree",
        "The force across the field differs from that along it, by these factors: "
        f"{_names(run, differs, np.exp(log_ratio))}. {cure}",
    )


def law_notices(run: Run, forces: Forces, magnet: Array) -> Iterator[Notice]:
    """Yields a warning if the beads' forces are off the force law in size, and one if in shape."""
    if forces.pooled is None or not np.isfinite(forces.factor).any():
        return
    yield from _factor_notices(run, forces)
    if forces.source != "fluctuations":
        yield from _shape_notices(forces.pooled, forces.shape, magnet)


def _factor_notices(run: Run, forces: Forces) -> Iterator[Notice]:
    """Yields a warning if the factor on the law is far from one, for the usual bead or some."""
    known = np.isfinite(forces.factor)
    usual = float(np.median(forces.factor[known]))
    usual_error = BEAD_SCATTER / np.sqrt(known.sum()) + float(np.median(forces.factor_error[known]))
    far = run.wanted & (np.abs(np.log(forces.factor)) > _FAR_FROM_LAW + 2 * forces.factor_error)
    if forces.source == "law":
        used = "The law was used all the same"
    else:
        used = "The beads' own forces were used"
    if abs(np.log(usual)) > min(_LAW_DIFFERS + 2 * usual_error, _FAR_FROM_LAW + usual_error):
        yield Notice(
            "off-law",
            f"The beads' fluctuations give {usual:.3g} times the force of the law. {used}. Check "
            "the law, --bp and the scale of x and y; 'twistfit calibrate' fits a new law.",
        )
    elif far.any():
        yield Notice(
            "off-law",
            f"Some beads' forces are far from the law, by these factors: "
            f"{_names(run, far, forces.factor)}. {used}. Such a bead may be a clump, or have a "
            "tether of another length; choose the others with --molecule.",
        )


def _shape_notices(pooled: PooledLaw, by_config: Array, magnet: Array) -> Iterator[Notice]:
    """Yields a warning if no one factor brings the config's forces to the beads' at all heights."""
    log_ratio = np.log(pooled.smooth / by_config)
    log_ratio -= robust.mean(log_ratio, np.nan_to_num(pooled.error**-2.0))
    error = np.hypot(pooled.tilt, pooled.scatter)
    matters = (by_config > FITTED_FROM) & np.isfinite(pooled.force)
    differs = matters & (np.abs(log_ratio) - _CLEAR * error > _SHAPE_DIFFERS)
    if differs.any():
        worst = int(np.where(differs, np.abs(log_ratio), 0).argmax())
        yield Notice(
            "off-law",
            f"The law's shape differs from the beads' forces: at {magnet[worst]:g} mm they are "
            f"{np.expm1(log_ratio[worst]):+.0%} from it, after each bead's factor. That distorts A "
            'and C. Set force_from = "fluctuations", or paste the law from '
            "'twistfit calibrate'.",
        )


def _only_weak_forces_lack(force: Array) -> bool:
    """Whether every height without a force lies next to ones that are too weak for a fit."""
    known = np.flatnonzero(np.isfinite(force))
    of_neighbours = np.interp(np.flatnonzero(np.isnan(force)), known, force[known])
    return bool((of_neighbours < FITTED_FROM).all())


def _should_give_a_force(table: StepTable) -> Mask:
    """Whether each bead has heights, and moves sideways as a tether does or was never measured."""
    squares = table.allan[:, 0, :2].sum(axis=(0, 1, 3))  # of the two shortest blocks
    pairs = table.allan[:, 1, :2].sum(axis=(0, 1, 3))
    variance = squares / (pairs + 1)
    has_heights = np.isfinite(table.height).any(axis=1)
    return np.asarray(has_heights & ((variance > _TETHERED) | (variance == 0)))


def uncalibrated_notices(
    run: Run, table: StepTable, forces: Forces, magnet: Array
) -> Iterator[Notice]:
    """Yields a warning for the beads that got no force of their own, and one for such heights."""
    without_factor = run.wanted & _should_give_a_force(table) & np.isnan(forces.error)
    if forces.source in ("both", "fluctuations") and without_factor.any():
        yield Notice(
            "uncalibrated",
            f"{_names(run, without_factor)} got the force of a typical bead, since their own "
            "fluctuations gave none: they are too fast for the camera, or rested too briefly near "
            "the top of the hat.",
        )
    without_force = np.isnan(forces.shape)
    if not without_force.any():
        return
    if forces.source == "fluctuations":
        why = (
            "fluctuations gave no force there, as when a rest is short or the beads touch the "
            "surface; a force_law would keep them"
        )
    else:
        why = "the law gives no force there"
    heights = listed((f"{height:g}" for height in magnet[without_force]), 5)
    level = Level.REMARK if _only_weak_forces_lack(forces.shape) else None
    yield Notice("uncalibrated", f"The steps at {heights} mm were left out, since {why}.", level)


def zero_notices(
    run: Run, table: StepTable, measured: MeasuredForces | None, forces: Forces
) -> Iterator[Notice]:
    """Yields a warning for the beads whose heights are not counted from the surface.

    A tracker counts height from anywhere, which matters to a fit that does not find the zero.
    """
    offset = robust.quantile(table.height, 0.9) < 0
    cure = LENGTH_CURE
    if measured is not None and np.isfinite(measured.zero).any():
        offset |= np.abs(measured.zero) > _CLEAR * measured.zero_error + _ZERO_MATTERS
        cure = 'Write extends = "lab" in the config, or add --free z0.'
    elif measured is not None:
        # With the force of the law, the well's stiffness gives the extension roughly.
        extension = forces.shape[measured.level] / measured.wells.stiffness
        extension[~measured.resolved] = np.nan
        zero = robust.median(measured.height - extension)
        offset |= np.abs(zero) > _ROUGH_ZERO_LIMIT * robust.median(extension)
    offset &= run.wanted
    if offset.any():
        yield Notice(
            "no-zero",
            f"The heights of {_names(run, offset)} are not counted from the surface, and a fit "
            f"that takes them so gives a wrong A and C. {cure}",
        )
