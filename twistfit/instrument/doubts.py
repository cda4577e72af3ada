"""Where the recording contradicts the config, or itself."""

from collections.abc import Iterator

import numpy as np

from ..errors import DataError, Level, Notice, listed
from ..settings import Settings
from ..theory.terms import Array, Index, Mask
from . import robust
from .calibration import Measured
from .fluctuations import stokes_drag
from .forces import LENGTH_CURE, Forces
from .pooled_law import FITTED_FROM
from .run import Run, StepTable
from .surface import hidden_extension

_FAR_FROM_LAW = np.log(1.4)  # over three times the scatter between beads
_AXES_DIFFER = np.log(1.12)
_SHAPE_DIFFERS = np.log(1.08)
_CLEARLY_BETTER = 12.0  # in chi-square
_SHOWS_BLUR = 3.0  # s of rest at one height
_BLUR_MATTERS = 0.04
_DRAG_DIFFERS, _DRAG_IMPOSSIBLE = np.log(2.5), np.log(30)


def _names(run: Run, which: Mask, values: Array | None = None) -> str:
    tails = [""] * len(which) if values is None else [f" ({value:.2f})" for value in values]
    return listed((run.beads[bead] + tails[bead] for bead in np.flatnonzero(which)), 5)


def check_direction(run: Run, table: StepTable, level: Index, shape: Array) -> None:
    """Refuses heights that fall as the force rises."""
    known = np.flatnonzero(np.isfinite(shape))
    weak, strong = known[shape[known].argmin()], known[shape[known].argmax()]
    if shape[strong] < 1.5 * shape[weak]:
        return
    low, high = (robust.quantiles(table.height[:, level == n], 0.8)[0] for n in (weak, strong))
    if (rise := float(robust.median(high - low))) < -30:
        raise DataError(
            f"{run.label}: the beads sink by {-rise:.0f} nm as the force rises from "
            f"{shape[weak]:.2g} to {shape[strong]:.2g} pN. If the tracker counts downwards, give "
            "z_factor under [instrument] a minus sign. Otherwise the motor log is not this run's, "
            "or the force law runs the wrong way."
        )


def creep_notices(run: Run, settings: Settings) -> Iterator[Notice]:
    """Drift that no reference took out may be far more than the budget allows for."""
    for part in run.parts:
        total, error = part.creep
        if not part.drift_removed and abs(total) > settings.errors.drift + 3 * error:
            yield Notice(
                "no-reference",
                f"{part.path} drifts by {total:.0f} +/- {error:.0f} nm in height, judging by how "
                "the beads creep while the magnets rest, and the budget allows for "
                f"{settings.errors.drift:g}. That distorts A and C. Record again, with a stuck "
                "bead in view.",
            )


def drag_notices(run: Run, measured: Measured, settings: Settings) -> Iterator[Notice]:
    """The drag goes as time over length squared, so it shows a wrong unit of either."""
    if not measured.resolved.any():
        return
    implied = measured.wells.drag[measured.resolved] / stokes_drag(1, settings.temperature)
    radius, stated = float(np.median(implied)), run.instrument.bead_radius
    excess = abs(np.log(radius / (stated or np.clip(radius, 250, 2500))))
    message = (
        f"{run.label}: the beads move as if their radius were {radius:.3g} nm in water"
        + (f", not {stated:g} nm" if stated else "")
        + ". Check length_unit, time_unit and bead_radius under [instrument], and give "
        "pixel_size if x and y are in pixels."
    )
    if excess > _DRAG_IMPOSSIBLE:
        raise DataError(message)
    if excess > _DRAG_DIFFERS:
        yield Notice("unusual-drag", f"{message} In a thicker buffer than water, this is no fault.")


def is_less_blurred(measured: Measured) -> bool:
    """Returns whether the beads show that the shutter is open for less than the whole frame."""
    if (other := measured.unblurred) is None:
        return False
    same_rests = (other.duration == measured.wells.duration).all(axis=1)
    if not (judged := measured.resolved & same_rests).any():
        return False
    # In a short rest, the stiffness can make up for the wrong blur, and chance decides.
    long = measured.wells.duration >= _SHOWS_BLUR
    gain = ((measured.wells.deviance - other.deviance) * long).sum(axis=1)[judged]
    change = robust.median(robust.mean(other.stiffness / measured.wells.stiffness)[judged]) - 1
    return bool(gain.sum() > _CLEARLY_BETTER and np.median(gain) > 1 and change > _BLUR_MATTERS)


def exposure_notices(measured: Measured) -> Iterator[Notice]:
    """Gives the range of force that an unknown exposure allows, for the usual bead."""
    if measured.blur_factor is None:
        return
    force, factor = (robust.median(own.T) for own in (measured.force, measured.blur_factor))
    known = np.flatnonzero(np.isfinite(force * factor))
    order = known[np.argsort(force[known])]
    ranges = [f"from {force[at]:.2g} to {force[at] * factor[at]:.2g} pN" for at in order]
    sizes = ""
    if ranges:
        highest = (
            f"the highest lies {ranges[-1]} and the lowest" if ranges[1:] else "the force lies"
        )
        sizes = f" Depending on the exposure, {highest} {ranges[0]}. The errors allow for that."
    yield Notice(
        "unusual-drag",
        "The beads are less blurred than a shutter that is open for the whole frame would make "
        f"them, so their measured forces are too low.{sizes}",
        cure='Give the camera\'s exposure under [instrument], as in exposure = "2ms".',
    )


def force_across(run: Run, measured: Measured) -> Array:
    """[bead, group]. Across the field the bead turns too, which lengthens the pendulum."""
    lever = measured.extension + (run.instrument.bead_radius or np.nan)
    return np.where(
        np.isfinite(measured.force) & measured.across.measurable,
        measured.across.stiffness * lever,
        np.nan,
    )


def axes_notices(run: Run, table: StepTable, measured: Measured) -> Iterator[Notice]:
    """Both axes feel one force."""
    along, other = "xy"[measured.axis], "yx"[measured.axis]
    weight = 1 / (measured.wells.error**2 + measured.across.error**2)
    softer = np.where(
        np.isfinite(measured.force) & measured.across.measurable, measured.across.stiffness, np.nan
    )
    stiffer = robust.mean(np.log(softer / measured.wells.stiffness), weight)
    error = robust.ratio(np.ones(1), np.sqrt((weight * np.isfinite(softer)).sum(axis=1)))
    judged = np.isfinite(stiffer)
    if not judged.any():
        return
    if np.median(stiffer[judged]) > 3 * np.median(error[judged]) / np.sqrt(judged.sum()) + 0.01:
        yield Notice(
            "axes-disagree",
            f"The beads are held more stiffly along {other} than along {along}, so the field lies "
            f'along {other}, and the forces are too low. Set field_axis = "{other}".',
        )
        return
    excess = robust.mean(np.log(force_across(run, measured) / measured.force), weight)
    # A bead that is tethered off its pole turns on a shorter arm, by what that hides.
    radius = run.instrument.bead_radius or np.nan
    hidden = np.nan_to_num(hidden_extension(table, radius))[:, None]
    shorter = robust.mean(-np.log1p(-hidden / (measured.extension + radius)), weight)
    if (
        apart := run.wanted
        & (np.abs(excess - np.clip(excess, 0, shorter)) > _AXES_DIFFER + 3 * error)
    ).any():
        cure = (
            "Check --bp, and that bead_radius is not the diameter."
            if apart.sum() > judged.sum() / 2
            else "Such a bead may be a clump, or have a tether of another length."
        )
        yield Notice(
            "axes-disagree",
            "The force across the field differs from that along it, by these factors: "
            f"{_names(run, apart, np.exp(excess))}. {cure}",
        )


def law_notices(run: Run, forces: Forces, magnet: Array) -> Iterator[Notice]:
    """A bead that is far from the law, or a law that is far from all beads."""
    pooled, known = forces.pooled, np.isfinite(forces.factor)
    if pooled is None or not known.any():
        return
    usual = float(np.median(forces.factor[known]))
    used = (
        "The law was used all the same"
        if forces.source == "law"
        else "The beads' own forces were used"
    )
    far = run.wanted & (np.abs(np.log(forces.factor)) > _FAR_FROM_LAW + 2 * forces.factor_error)
    scatter = 0.1 / np.sqrt(known.sum()) + float(np.median(forces.factor_error[known]))
    if abs(np.log(usual)) > min(0.1 + 2 * scatter, _FAR_FROM_LAW + scatter):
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
    if forces.source != "fluctuations":
        excess = np.log(pooled.smooth / forces.shape)
        excess -= robust.mean(excess, np.nan_to_num(pooled.error**-2.0))
        error = np.hypot(pooled.tilt, pooled.scatter)
        bent = (np.abs(excess) - 3 * error > _SHAPE_DIFFERS) & (forces.shape > FITTED_FROM)
        if (bent := bent & np.isfinite(pooled.force)).any():
            at = int(np.where(bent, np.abs(excess), 0).argmax())
            yield Notice(
                "off-law",
                f"The law's shape differs from the beads' forces: at {magnet[at]:g} mm they are "
                f"{np.expm1(excess[at]):+.0%} from it, after each bead's factor. That distorts A "
                'and C. Set force_from = "fluctuations", or paste the law from '
                "'twistfit calibrate'.",
            )


def _too_weak(shape: Array) -> bool:
    """Whether every height without a force lies next to ones that are too weak for a fit."""
    known = np.flatnonzero(np.isfinite(shape))
    beside = np.interp(np.flatnonzero(np.isnan(shape)), known, shape[known])
    return bool((beside < FITTED_FROM).all())


def uncalibrated_notices(
    run: Run, forces: Forces, magnet: Array, tethered: Mask
) -> Iterator[Notice]:
    """Beads and heights that fluctuations left without a force of their own."""
    if (
        forces.source in ("both", "fluctuations")
        and (left := tethered & np.isnan(forces.error)).any()
    ):
        yield Notice(
            "uncalibrated",
            f"{_names(run, left)} got the force of a typical bead, since their own fluctuations "
            "gave none: they are too fast for the camera, or rested too briefly near the top of "
            "the hat.",
        )
    if (lost := np.isnan(forces.shape)).any():
        why = (
            "fluctuations gave no force there, as when a rest is short or the beads touch the "
            "surface; a force_law would keep them"
            if forces.source == "fluctuations"
            else "the law gives no force there"
        )
        heights = listed((f"{height:g}" for height in magnet[lost]), 5)
        message = f"The steps at {heights} mm were left out, since {why}."
        yield Notice("uncalibrated", message, Level.REMARK if _too_weak(forces.shape) else None)


def zero_notices(
    run: Run, table: StepTable, measured: Measured | None, forces: Forces, finds_zero: bool
) -> Iterator[Notice]:
    """A tracker counts height from anywhere. `finds_zero` is whether the fit will allow for it."""
    if finds_zero:
        return
    zero, cure, limit = np.full(len(run.beads), np.nan), LENGTH_CURE, np.full(len(run.beads), 300.0)
    if measured is not None and np.isfinite(measured.zero).any():
        zero, limit = measured.zero, 3 * measured.zero_error + 50
        cure = 'Write extends = "lab" in the config, or add --free z0.'
    elif measured is not None:
        # With the force of the law, the well's stiffness gives the extension to about 10%.
        extension = forces.shape[measured.level] / measured.wells.stiffness
        extension[~measured.resolved] = np.nan
        zero, limit = robust.median(measured.height - extension), 0.3 * robust.median(extension)
    far = (np.abs(zero) > limit) | (robust.quantiles(table.height, 0.9)[0] < 0)
    if (far := far & run.wanted).any():
        yield Notice(
            "no-zero",
            f"The heights of {_names(run, far)} are not counted from the surface, and a fit that "
            f"takes them so gives a wrong A and C. {cure}",
        )
