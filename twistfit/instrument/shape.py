"""How the force depends on the magnets' height, as all beads together show it.

Fluctuations give each force to a few per cent. The heights of the relaxed molecules are far more
precise, so a fit that takes such forces as exact sees a misfit. They are therefore adjusted,
within their errors, until those heights lie on a worm-like chain. Each bead's zero and stiffness
are free in that, so the scale of force, and with it A, still comes from the fluctuations alone.
"""

from typing import NamedTuple

import numpy as np

from ..settings import Settings
from ..theory.terms import Array, Mask
from . import robust
from .calibration import Measured
from .law import fit_law, law_force
from .zero import Known, Tops, on_the_chain, relaxed_chain

_FLOOR = 0.005  # no pooled force is trusted further
_BETWEEN = 0.05  # the error of a law between the heights that it was fitted to
_TOP_FLOOR = 0.1  # nm


class Pooled(NamedTuple):
    """By magnet height, for the usual bead. Errors are relative."""

    force: Array  # from fluctuations alone; NaN where none was measured
    error: Array
    law: dict[str, float] | None
    smooth: Array  # what steps are given; NaN beyond the heights that were measured
    adjusted: bool  # to the relaxed heights
    tilt: Array  # one standard error of the shape: how its log forces would move together


def _common(measured: Measured, levels: int) -> tuple[Array, Array, Array]:
    """Each log force is a term for its magnet height plus one for its bead.

    Gives the first with its error, and the second.
    """
    logs = np.log(measured.force)
    weight = np.where(np.isfinite(logs), measured.wells.error**-2.0, 0)
    at_level = measured.level == np.arange(levels)[:, None]
    own: Array = np.zeros(len(logs))
    trusted = weight
    for _ in range(12):
        totals = at_level @ trusted.sum(axis=0)
        common = robust.ratio(at_level @ np.nansum((logs - own[:, None]) * trusted, axis=0), totals)
        own = robust.mean(logs - common[measured.level], weight)
        own -= robust.median(own)
        # An odd tether's extension is misjudged, and so is the shape of its forces.
        misfit = np.nan_to_num(logs - own[:, None] - common[measured.level]) ** 2 * weight
        trusted = weight * np.minimum(1, 9 / np.maximum(misfit, 1e-9))
    return common, np.hypot(robust.ratio(np.ones(1), np.sqrt(totals)), _FLOOR), own


def _plausible(chi2: Array | float, freedom: Array | int) -> Array:
    """Within about three standard deviations (Wilson and Hilferty)."""
    spread = 2 / (9 * np.maximum(freedom, 1))
    return np.asarray(chi2 <= np.maximum(freedom, 1) * (1 - spread + 3.3 * np.sqrt(spread)) ** 3)


def _adjusted(
    logs: Array, error: Array, own: Array, tops: Tops, length: Array, settings: Settings
) -> tuple[Array, Array] | None:
    """The log forces and their inverse covariance; None if the heights add nothing or disagree."""
    prior, change = np.diag(error**-2.0), np.zeros(len(logs))
    usable = np.isfinite(tops.height + length[:, None]) & on_the_chain(np.exp(logs + own[:, None]))
    usable &= usable.sum(axis=1, keepdims=True) >= 3
    if not (counted := usable.any(axis=1)).any():
        return None
    weight = np.where(usable, 1 / np.hypot(tops.error, _TOP_FLOOR), 0)
    trust = counted.astype(float)
    for _ in range(6):
        force = np.where(usable, np.exp(logs + change + own[:, None]), 1.0)
        extension, slack, rise = relaxed_chain(force, length, settings)
        free = np.stack([weight, weight * slack], axis=-1)
        inverse = np.linalg.pinv(free)
        residual = (weight * np.nan_to_num(tops.height - extension))[..., None]
        # The bead's own A scales its slack, and so its rise with force.
        stiffer = np.clip(1 - (inverse @ residual)[:, 1], 0.3, 3)
        leftover = np.eye(len(logs)) - free @ inverse
        slopes = leftover * (weight * (rise + (stiffer - 1) * slack / 2))[:, None, :]
        residual = (leftover @ residual)[..., 0]
        precision = prior + np.einsum("b,bij,bik->jk", trust, slopes, slopes, optimize=True)
        pull = np.einsum("b,bij,bi->j", trust, slopes, residual) - prior @ change
        step = np.linalg.solve(precision, pull)
        change = np.clip(change + step, -1, 1)
        # A bead that lies on no chain has less say.
        misfit = ((residual - slopes @ step) ** 2).sum(axis=1) / np.maximum(
            usable.sum(axis=1) - 2, 1
        )
        trust = counted * np.minimum(1, 4 / np.maximum(misfit, 1e-9))
    if not _plausible(change @ prior @ change, len(logs) - 2):
        return None
    return logs + change, precision


def _tilt(precision: Array, error: Array, kept: Mask) -> Array:
    """The leading error of the log forces, but for the common factor, which each bead finds."""
    relative = np.eye(len(error)) - error**-2.0 / (error**-2.0).sum()
    variances, directions = np.linalg.eigh(relative @ np.linalg.solve(precision, relative.T))
    tilt = np.zeros(len(kept))
    tilt[kept] = (
        np.sqrt(max(variances[-1], 0)) * np.copysign(1, directions[-1, -1]) * directions[:, -1]
    )
    return tilt


def pool(measured: Measured, magnet: Array, known: Known, settings: Settings) -> Pooled | None:
    """None if no force was measured."""
    if not np.isfinite(measured.force).any():
        return None
    logs, error, own = _common(measured, len(magnet))
    force, seen = np.exp(logs), np.isfinite(logs)
    if (fitted := fit_law(magnet[seen], force[seen], np.diag(error[seen] ** -2.0))) is None:
        return Pooled(force, error, None, force, False, np.zeros(len(force)))
    law, chi2 = fitted
    smooth = law_force(law, magnet)
    # A fitted law is trusted between the heights that it was fitted to, and hardly beyond.
    beyond = np.abs(np.clip(magnet, *magnet[seen][[0, -1]]) - magnet) > 0.1 * np.ptp(magnet[seen])
    smooth[beyond | ~(smooth > 0)] = np.nan
    start, kept = np.where(seen, force, smooth), seen | np.isfinite(smooth)
    tops = Tops(*(values[:, kept] for values in measured.tops))
    errors = np.where(seen, error, _BETWEEN)[kept]
    adjusted = _adjusted(np.log(start[kept]), errors, own, tops, known.length, settings)
    if adjusted is None:
        tilt = _tilt(np.diag(errors**-2.0), errors, kept)
        return Pooled(force, error, law, start if chi2 > 4 else smooth, False, tilt)
    smooth[kept] = np.exp(adjusted[0])
    closer = fit_law(magnet[kept], smooth[kept], adjusted[1])
    return Pooled(
        force, error, closer[0] if closer else law, smooth, True, _tilt(adjusted[1], errors, kept)
    )
