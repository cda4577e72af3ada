"""The force that each step is given: a law's shape, times one factor for each bead."""

from typing import NamedTuple

import numpy as np

from ..errors import DataError, Notice, UsageError, listed
from ..theory.terms import Array
from . import robust
from .calibration import Measured
from .law import lab_force
from .pooled_law import FLOOR, PooledLaw, pool
from .run import Run
from .zero import Known

MEASURED = "measured"  # in place of force_from: the default, but with no falling back on the law
LENGTH_CURE = "Give --bp N, or --fix L=VALUE."
# The camera's scale enters squared, and the pendulum is an idealisation.
_METHOD_ERROR = 0.02
_BEAD_SCATTER = 0.1  # a factor that is known less well than this adds nothing to the law


class Forces(NamedTuple):
    """`shape` is by magnet height; the other arrays are by bead."""

    source: str  # "given", "law", "both" or "fluctuations"
    shape: Array
    factor: Array  # on the shape, from fluctuations; NaN where they gave none
    factor_error: Array  # relative, and statistical only
    error: Array  # relative, in all; NaN where the factor is not used
    pooled: PooledLaw | None

    def of(self, bead: int) -> Array:
        """At each height of the magnets."""
        own = np.isfinite(self.error)
        usual = np.median(self.factor[own]) if own.any() else 1
        return self.shape * (self.factor[bead] if own[bead] else usual)


def _factors(measured: Measured, shape: Array) -> tuple[Array, Array]:
    """Generalised least squares, since one drag ties a bead's faster wells together."""
    excess = np.log(measured.force / shape[measured.level])
    factor, error = np.full((2, len(excess)), np.nan)
    for bead, own in enumerate(np.isfinite(excess)):
        if own.any():
            covariance = measured.wells.covariance[bead][np.ix_(own, own)]
            weight = np.linalg.solve(covariance + FLOOR**2 * np.eye(own.sum()), np.ones(own.sum()))
            factor[bead] = np.exp(weight @ excess[bead, own] / weight.sum())
            error[bead] = weight.sum() ** -0.5
    return factor, error


def why_unmeasured(run: Run, measured: Measured | None, known: Known) -> tuple[str, str]:
    """Why fluctuations give no force, and what would cure that."""
    if not any(part.lateral for part in run.parts):
        return "the recording has no x and y for each frame", "Save x and y too."
    if measured is None:
        return (
            "the magnets never rest at a whole turn for 16 frames",
            "Let them rest at each height for a minute.",
        )
    if np.isnan(known.length).all() and np.isnan(known.zero).all():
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


def _given(run: Run, magnet: Array, force: float) -> Forces:
    if len(magnet) > 1:
        raise UsageError(
            f"--force gives one force, but in {run.label} the magnets stand at "
            f"{listed((f'{height:g}' for height in magnet), 5)} mm. Leave it out, and give a "
            "force_law or force_table under [instrument], or --bp."
        )
    unknown = np.full(len(run.beads), np.nan)
    return Forces("given", np.array([force]), unknown, unknown, unknown, None)


def choose_forces(
    run: Run,
    magnet: Array,
    measured: Measured | None,
    known: Known,
    force: float | None,
) -> tuple[Forces, list[Notice]]:
    """`force` is that of --force."""
    if force is not None:
        return _given(run, magnet, force), []
    wish, placed = run.instrument.force_from, all(part.has_magnet for part in run.parts)
    if (
        not placed
        and (len(run.parts) > 1 or run.instrument.force_law or run.instrument.force_table)
        and (wish != "fluctuations" or len(run.parts) > 1)
    ):
        raise DataError(
            f"{run.label}: the magnets' height is not stated. Give a motor log with --motors FILE, "
            "or the force with --force PN."
        )
    lab = lab_force(run.instrument, magnet, run.label) if placed else None
    if lab is None and wish in ("law", "both"):
        raise UsageError(
            f'force_from = "{wish}" needs a force_law or a force_table under [instrument]. Add '
            "one, or remove force_from."
        )
    pooled = pool(measured, magnet) if measured else None
    source = "fluctuations" if lab is None else "both" if wish in (None, MEASURED) else str(wish)
    if measured is None or pooled is None:
        reason, cure = why_unmeasured(run, measured, known)
        if wish == MEASURED:
            raise DataError(
                f"{run.label}: fluctuations cannot give the force, since {reason}. {cure}"
            )
        if lab is None or source == "fluctuations":
            other = 'set force_from = "law"' if lab is not None else (
                "give a force_law or force_table under [instrument] in a config"
                + ", or --force PN" * (len(magnet) == 1)
            )  # fmt: skip
            raise DataError(
                f"{run.label}: the force is not known. Fluctuations cannot give it, since "
                f"{reason}. {cure} Or {other}."
            )
        unknown = np.full(len(run.beads), np.nan)
        message = (
            f"Every bead has the force of the law, and not its own, since {reason}. Beads differ "
            f'by about 10%, and A with them. {cure} force_from = "law" accepts this.'
        )
        notices = [Notice("uncalibrated", message)] * (source == "both")
        return Forces("law", lab, unknown, unknown, unknown, None), notices
    shape = pooled.smooth if lab is None or source == "fluctuations" else lab
    factor, factor_error = _factors(measured, shape)
    length_error = robust.mean(measured.zero_error[:, None] / measured.extension)
    # The factor is a mean that is weighted in this way, and so is what the exposure does to it.
    weight = np.where(np.isfinite(measured.force), measured.wells.error**-2.0, 0)
    blur_error = np.nan_to_num(robust.mean(measured.blur_error, weight))
    error = np.sqrt(factor_error**2 + length_error**2 + blur_error**2 + _METHOD_ERROR**2)
    if source != "fluctuations" and wish != MEASURED:
        error[(factor_error > _BEAD_SCATTER) | (source == "law")] = np.nan
    forces = Forces(source, shape, factor, factor_error, error, pooled)
    return forces, []
