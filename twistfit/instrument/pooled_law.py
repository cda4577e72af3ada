"""The pooled force law: how the force depends on the magnets' height, as all beads show it."""

from typing import NamedTuple

import numpy as np

from ..theory.terms import Array, Index, Mask
from . import robust
from .calibration import Measured
from .fluctuations import SHORTEST_REST
from .law import fit_law, law_force

FLOOR = 0.005  # relative; no single force is trusted further
_BEADS_DIFFER = 0.3  # in log force; a prior so wide only ties the beads' factors to the law
_OUTLIER = 3.0  # standard errors from the law, beyond which a force loses weight
_REACH = 0.1  # of the range of heights; a fitted law is trusted so far beyond it
_RIPPLES = np.geomspace(0.007, 0.5, 14)  # that real magnets may have about any law, in log force
_RIPPLE_WIDTH = 0.2  # of the range of heights
_CLEAR_RIPPLE = 2.0  # in chi-square, as for any further parameter
FITTED_FROM = 0.25  # pN; the theory fails below, so lower forces hardly enter a fit
_USEFUL_CHECK = 0.03  # the error of an exponent; a law from elsewhere is seldom further off
_LEAST_TILT = 0.005  # as an exponent; the zero of height and the drag near the wall leave this


class PooledLaw(NamedTuple):
    """By magnet height, for the usual bead. Errors are relative."""

    force: Array  # from fluctuations alone; NaN where none was measured
    error: Array
    law: dict[str, float] | None
    smooth: Array  # what steps are given; NaN beyond the heights that were measured
    tilt: Array  # one standard error of the slope: how the log forces would move together
    scatter: float  # the error of one height's force that is left beside that


def _combined(logs: Array, covariance: Array, design: Array) -> tuple[Array, Array, Array]:
    """Generalised least squares: a log force is a term for its height plus one for its bead.

    Gives the first, their covariance about their weighted mean, and the second.
    """
    known = np.isfinite(logs)
    pairs, logs = known[:, :, None] & known[:, None, :], np.nan_to_num(logs)
    whole = np.where(pairs, covariance + _BEADS_DIFFER**2, np.eye(logs.shape[1]))
    precision = np.linalg.inv(whole) * pairs
    inverse = np.linalg.inv(design.T @ precision.sum(axis=0) @ design)
    common = inverse @ design.T @ np.einsum("bij,bj->i", precision, logs)
    weight = robust.ratio(known, np.diagonal(covariance, axis1=1, axis2=2)).clip(0)
    weight = np.nan_to_num(weight)
    own = robust.mean(logs - design @ common, weight)
    usual, share = robust.median(own), weight.sum(axis=0) @ design / weight.sum()
    relative = np.eye(len(share)) - share
    covariance = relative @ inverse @ relative.T + FLOOR**2 * np.eye(len(share))
    return common + usual, covariance, own - usual


def _kriged(
    magnet: Array, seen: Mask, residual: Array, covariance: Array, degree: int
) -> tuple[Array, Array]:
    """What the measured forces add to the law at each height, and the covariance of the sum.

    The law was chosen from the same forces, so a polynomial is left free beside it. About both, the
    force may ripple smoothly (a Matern process), by the least that the marginal likelihood allows.
    """
    basis = np.vander((magnet - magnet.mean()) / np.ptp(magnet), degree + 1)
    apart = np.sqrt(3) * np.abs(magnet[:, None] - magnet) / (_RIPPLE_WIDTH * np.ptp(magnet))
    priors = basis @ basis.T + _RIPPLES[:, None, None] ** 2 * (1 + apart) * np.exp(-apart)
    totals = priors[:, seen][:, :, seen] + covariance
    pulls = np.linalg.solve(totals, residual[None, :, None])[..., 0]
    deviance = pulls @ residual + np.linalg.slogdet(totals)[1]
    best = int(np.argmax(deviance < deviance.min() + _CLEAR_RIPPLE))
    cross = priors[best][:, seen]
    return cross @ pulls[best], priors[best] - cross @ np.linalg.solve(totals[best], cross.T)


def _remaining_error(force: Array, covariance: Array) -> tuple[float, float]:
    """The error of the exponent of the forces, and each one's beside that and a common factor."""
    fitted = force > FITTED_FROM
    fitted |= fitted.sum() < 2
    line = np.vander(np.log(force[fitted]), 2)
    covariance, inverse = covariance[np.ix_(fitted, fitted)], np.linalg.pinv(line)
    rest = np.eye(len(line)) - line @ inverse
    # What is left is smooth, and a fit takes it as independent, so it must cover the worst shape.
    scatter = np.sqrt(max(np.linalg.eigvalsh(rest @ covariance @ rest)[-1], 0))
    exponent = np.sqrt(inverse[0] @ covariance @ inverse[0] + _LEAST_TILT**2)
    return float(exponent), float(np.hypot(scatter, FLOOR))


def _widened(values: Array, at: Index | Mask, size: int) -> Array:
    wide = np.full(size, np.nan)
    wide[at] = values
    return wide


def pool(measured: Measured, magnet: Array) -> PooledLaw | None:
    """None if no force was measured."""
    groups = np.isfinite(measured.force).any(axis=0)
    if not groups.any():
        return None
    logs, level = np.log(measured.force[:, groups]), measured.level[groups]
    seen = np.isin(np.arange(len(magnet)), level)
    design, eye = (level[:, None] == np.flatnonzero(seen)).astype(float), np.eye(len(level))
    # A bead's zero of height moves all its forces, and those at a small extension most.
    by_zero = np.nan_to_num(measured.zero_error[:, None] / measured.extension)[:, groups]
    stated = measured.wells.covariance[:, groups][:, :, groups] + FLOOR**2 * eye
    stated += by_zero[:, :, None] * by_zero[:, None, :]
    # A rest that is barely long enough passes only if its force seems high, so it counts for less.
    barely = robust.ratio(SHORTEST_REST * measured.wells.relaxation, measured.wells.duration)
    stated += np.nan_to_num(barely[:, groups, None] ** 4) * eye
    variance = np.diagonal(stated, axis1=1, axis2=2)
    added, law, expected = np.zeros_like(logs), None, None
    for _ in range(3):
        common, covariance, own = _combined(logs, stated + added[..., None] * eye, design)
        law = fit_law(magnet[seen], np.exp(common), covariance, magnet[[0, -1]], expected)
        expected = np.exp(common) if law is None else law_force(law, magnet[seen])
        # A bead that sticks for a while gives a force that is far off, with a small error.
        misfit = np.nan_to_num(logs - own[:, None] - design @ np.log(expected))
        before, added = added, np.maximum((misfit / _OUTLIER) ** 2 - variance, 0)
        if np.abs(np.log(expected) - common).max() < 0.05 and not (added > before).any():
            break
    force = _widened(np.exp(common), seen, len(magnet))
    error = _widened(np.sqrt(np.diagonal(covariance)), seen, len(magnet))
    if seen.sum() < 2:
        return PooledLaw(force, error, None, force, np.zeros(len(force)), FLOOR)
    if law is None:
        kept, smooth = seen, force[seen]
    else:
        ends = magnet[seen][[0, -1]]
        kept = np.abs(np.clip(magnet, *ends) - magnet) <= _REACH * np.ptp(ends)
        smooth, degree = law_force(law, magnet[kept]), min(3 if law["A2"] else 2, seen.sum() - 1)
        residual = common - np.log(smooth[seen[kept]])
        change, covariance = _kriged(magnet[kept], seen[kept], residual, covariance, degree)
        smooth *= np.exp(change)
    exponent, scatter = _remaining_error(smooth, covariance)
    smooth = _widened(smooth, kept, len(magnet))
    # Each bead's factor is found mostly at the heights that were measured best.
    pivot = robust.mean(np.log(smooth), np.nan_to_num(np.hypot(error, scatter) ** -2))
    return PooledLaw(force, error, law, smooth, exponent * (np.log(smooth) - pivot), scatter)


def tilt_of_given_law(pooled: PooledLaw, given: Array) -> Array | None:
    """Like `PooledLaw.tilt`, for a law of the user's, as far as the beads' forces have checked it.

    That is the rms of its error in slope, given what is assumed of any law and the slope by which
    the beads differ from it. None if they say less than is assumed.
    """
    both = np.isfinite(pooled.smooth + pooled.tilt) & (given > FITTED_FROM)
    if both.sum() < 2 or not np.ptp(given[both]):
        return None
    log = np.log(given[both])
    lines = np.column_stack([pooled.tilt[both], np.log(pooled.smooth[both]) - log])
    (error, differs), (offset, _) = np.polyfit(log, lines, 1)
    if not 0 < error < _USEFUL_CHECK:
        return None
    credit = _USEFUL_CHECK**2 / (_USEFUL_CHECK**2 + error**2)  # of the beads, against the law
    tilt: Array = np.sqrt(credit * error**2 + (credit * differs) ** 2) * (
        np.log(given) + offset / error
    )
    return tilt


def expected_forces(measured: Measured, pooled: PooledLaw, magnet: Array) -> Array:
    """[bead, group]: the law, also beyond its range, times each bead's factor."""
    smooth = pooled.smooth
    if pooled.law:
        smooth = np.where(np.isnan(smooth), law_force(pooled.law, magnet), smooth)
    smooth = smooth[measured.level]
    excess = robust.mean(np.log(measured.force / smooth), measured.wells.error**-2.0)
    return np.asarray(np.exp(excess)[:, None] * smooth)
