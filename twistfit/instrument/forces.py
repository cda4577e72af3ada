"""Chooses the force that each step is given: a law's shape, times one factor for each bead."""

from typing import NamedTuple

import numpy as np

from ..errors import DataError, Notice, UsageError, listed
from ..theory.terms import Array
from . import robust
from .calibration import MeasuredForces
from .law import lab_force
from .pooled_law import LEAST_FORCE_ERROR, PooledLaw, pool
from .run import Run
from .zero import StatedGeometry

MEASURED = "measured"  # in place of force_from: the default, but with no falling back on the law
LENGTH_CURE = "Give --bp N, or --fix L=VALUE."
# Relative. The camera's scale enters squared, and the pendulum is an idealisation.
_METHOD_ERROR = 0.02
BEAD_SCATTER = 0.1  # relative; a factor that is known less well than this adds nothing to the law


class Forces(NamedTuple):
    """The forces that a run's steps are given, and where they come from."""

    source: str  # "given" by --force, or as force_from: "law", "both" or "fluctuations"
    shape: Array  # pN, by magnet height
    # These are by bead.
    factor: Array  # on the shape, from fluctuations; NaN where they gave none
    factor_error: Array  # relative, and statistical only
    error: Array  # relative, in all; NaN where the factor is not used
    pooled: PooledLaw | None

    def of(self, bead: int) -> Array:
        """Returns a bead's force in pN at each height. Without a factor, it gets the median one."""
        has_factor = np.isfinite(self.error)
        if has_factor[bead]:
            return np.asarray(self.shape * self.factor[bead])
        if has_factor.any():
            return np.asarray(self.shape * np.median(self.factor[has_factor]))
        return self.shape


def _without_factors(source: str, shape: Array, run: Run) -> Forces:
    """Returns forces that are the same for every bead."""
    unknown = np.full(len(run.beads), np.nan)
    return Forces(source, shape, unknown, unknown, unknown, None)


def _factors(measured: MeasuredForces, shape: Array) -> tuple[Array, Array]:
    """Returns each bead's factor on the shape, and its relative error.

    It is found by generalised least squares, since one drag ties a bead's faster wells together.
    """
    log_ratio = np.log(measured.force / shape[measured.level])
    factor, error = np.full((2, len(log_ratio)), np.nan)
    for bead, known in enumerate(np.isfinite(log_ratio)):
        count = known.sum()
        if not count:
            continue
        covariance = measured.wells.covariance[bead][np.ix_(known, known)]
        weight = np.linalg.solve(covariance + LEAST_FORCE_ERROR**2 * np.eye(count), np.ones(count))
        factor[bead] = np.exp(weight @ log_ratio[bead, known] / weight.sum())
        error[bead] = weight.sum() ** -0.5
    return factor, error


def _total_error(measured: MeasuredForces, factor_error: Array) -> Array:
    """Returns the relative error of each bead's factor, with that of zero, exposure and method."""
    length_error = robust.mean(measured.zero_error[:, None] / measured.extension)
    # The factor is a mean that is weighted in this way, and so is what the exposure does to it.
    weight = np.where(np.isfinite(measured.force), measured.wells.error**-2.0, 0)
    blur_error = np.nan_to_num(robust.mean(measured.blur_error, weight))
    return np.sqrt(factor_error**2 + length_error**2 + blur_error**2 + _METHOD_ERROR**2)


def _why_unmeasured(
    run: Run, measured: MeasuredForces | None, stated: StatedGeometry
) -> tuple[str, str]:
    """Returns a clause that says why fluctuations give no force, and a sentence with the cure."""
    if not any(part.has_lateral for part in run.parts):
        return "the recording has no x and y for each frame", "Save x and y too."
    if measured is None:
        return (
            "the magnets never rest at a whole turn for 16 frames",
            "Let them rest at each height for a minute.",
        )
    if np.isnan(stated.length).all() and np.isnan(stated.zero).all():
        return "the length of the molecule is not known", LENGTH_CURE
    if not measured.resolved.any():
        return (
            "the beads are too fast for the camera, or the rests too short, to tell stiffness "
            "from drag",
            "Record a lower force too, or use a faster camera.",
        )
    if not measured.measurable.any():
        return "the rests are too short", "Let the magnets rest at each height for ten seconds."
    return (
        "the extension could not be found where the magnets rest",
        "Let them rest near the top of the hat, and check --bp and length_unit.",
    )


def _given_force(run: Run, magnet: Array, force: float) -> Forces:
    """Returns the force of --force for every step. Refuses it if the magnets change height."""
    if len(magnet) > 1:
        raise UsageError(
            f"--force gives one force, but in {run.label} the magnets stand at "
            f"{listed((f'{height:g}' for height in magnet), 5)} mm. Leave it out, and give a "
            "force_law or force_table under [instrument], or --bp."
        )
    return _without_factors("given", np.array([force]), run)


def _config_force(run: Run, magnet: Array) -> Array | None:
    """Returns the force of the config's law or table at each height in pN, if it gives one.

    Refuses a run that needs the magnets' height and lacks it, and a `force_from` without its law.
    """
    instrument = run.instrument
    force = None
    if all(part.has_magnet for part in run.parts):
        force = lab_force(instrument, magnet, run.label)
    else:
        has_law = bool(instrument.force_law or instrument.force_table)
        if len(run.parts) > 1 or (has_law and instrument.force_from != "fluctuations"):
            raise DataError(
                f"{run.label}: the magnets' height is not stated. Give a motor log with --motors "
                "FILE, or the force with --force PN."
            )
    if force is None and instrument.force_from in ("law", "both"):
        raise UsageError(
            f'force_from = "{instrument.force_from}" needs a force_law or a force_table under '
            "[instrument]. Add one, or remove force_from."
        )
    return force


def _fallback_on_law(
    run: Run, magnet: Array, by_config: Array | None, reason: str, cure: str
) -> tuple[Forces, list[Notice]]:
    """Returns the config's forces where fluctuations gave none, with a warning unless it asked to.

    Refuses a run that has no such law, or whose `force_from` rules that out.
    """
    force_from = run.instrument.force_from
    if force_from == MEASURED:
        raise DataError(f"{run.label}: fluctuations cannot give the force, since {reason}. {cure}")
    if by_config is None or force_from == "fluctuations":
        if by_config is not None:
            alternative = 'set force_from = "law"'
        else:
            alternative = "give a force_law or force_table under [instrument] in a config"
            if len(magnet) == 1:
                alternative += ", or --force PN"
        raise DataError(
            f"{run.label}: the force is not known. Fluctuations cannot give it, since "
            f"{reason}. {cure} Or {alternative}."
        )
    forces = _without_factors("law", by_config, run)
    if force_from == "law":
        return forces, []
    message = (
        f"Every bead has the force of the law, and not its own, since {reason}. Beads differ "
        f'by about 10%, and A with them. {cure} force_from = "law" accepts this.'
    )
    return forces, [Notice("uncalibrated", message)]


def choose_forces(
    run: Run,
    magnet: Array,
    measured: MeasuredForces | None,
    stated: StatedGeometry,
    given_force: float | None,
) -> tuple[Forces, list[Notice]]:
    """Returns the forces at these heights in mm, and a warning if they had to come from the law.

    The `given_force` of --force comes first. Otherwise the config's `force_from` decides.
    """
    if given_force is not None:
        return _given_force(run, magnet, given_force), []
    by_config = _config_force(run, magnet)
    pooled = pool(measured, magnet) if measured else None
    if measured is None or pooled is None:
        return _fallback_on_law(run, magnet, by_config, *_why_unmeasured(run, measured, stated))
    force_from = run.instrument.force_from
    if by_config is None or force_from == "fluctuations":
        source, shape = "fluctuations", pooled.smooth
    else:
        source, shape = "law" if force_from == "law" else "both", by_config
    factor, factor_error = _factors(measured, shape)
    error = _total_error(measured, factor_error)
    if source == "law":
        error[:] = np.nan
    elif source == "both" and force_from != MEASURED:
        error[factor_error > BEAD_SCATTER] = np.nan
    return Forces(source, shape, factor, factor_error, error, pooled), []
