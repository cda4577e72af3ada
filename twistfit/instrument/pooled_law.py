"""Pools the beads' measured forces into one law of force against the magnets' height.

Beads differ in their magnetic moment, so each one's forces are the law times a factor of its own.
"""

from typing import NamedTuple

import numpy as np

from ..theory.terms import Array, Mask
from . import robust
from .calibration import MeasuredForces
from .fluctuations import SHORTEST_REST
from .law import fit_law, law_force

LEAST_FORCE_ERROR = 0.005  # relative; no single force is trusted further
FITTED_FROM = 0.25  # pN; lower forces are poorly measured, and have little say in a fit
_BEADS_DIFFER = 0.3  # in log force; a prior so wide only ties the beads' factors to the law
_OUTLIER = 3.0  # standard errors from the law, beyond which a force loses weight
_MOST_ROUNDS = 3  # of fitting the law and weighting the forces
_LINEAR = 0.05  # in log force; a law so near the forces need not be linearised again
_REACH = 0.1  # of the range of heights; a fitted law is trusted so far beyond it
_RIPPLES = np.geomspace(0.007, 0.5, 14)  # that real magnets may have about any law, in log force
_RIPPLE_WIDTH = 0.2  # of the range of heights
_CLEAR_RIPPLE = 2.0  # in chi-square, as for any further parameter
_USEFUL_CHECK = 0.03  # the error of an exponent; a law from elsewhere is seldom further off
_LEAST_TILT = 0.005  # as an exponent; the zero of height and the drag near the wall leave this


class PooledLaw(NamedTuple):
    """The usual bead's force in pN, by magnet height. Errors are relative."""

    force: Array  # from fluctuations alone; NaN where none was measured
    error: Array
    law: dict[str, float] | None
    smooth: Array  # what steps are given; NaN beyond the heights that were measured
    tilt: Array  # one standard error of the slope: how the log forces would move together
    scatter: float  # the error of one height's force that is left beside that


class _Effects(NamedTuple):
    """Log forces as the sum of a term for each height and a term for each bead."""

    by_height: Array  # for the median bead
    covariance: Array  # of those, about their weighted mean
    by_bead: Array


def _covariance_of_logs(measured: MeasuredForces, groups: Mask) -> Array:
    """Returns the covariance of each bead's log forces in these groups, [bead, group, group]."""
    identity = np.eye(groups.sum())
    wells = measured.wells
    covariance: Array = wells.covariance[:, groups][:, :, groups] + LEAST_FORCE_ERROR**2 * identity
    # A bead's zero of height moves all its forces, and those at a small extension most.
    by_zero = np.nan_to_num(measured.zero_error[:, None] / measured.extension)[:, groups]
    covariance += by_zero[:, :, None] * by_zero[:, None, :]
    # A rest that is barely long enough passes only if its force seems high, so it counts for less.
    needed_share = robust.ratio(SHORTEST_REST * wells.relaxation, wells.duration)
    covariance += np.nan_to_num(needed_share[:, groups, None] ** 4) * identity
    return covariance


def _effects(log_force: Array, covariance: Array, design: Array) -> _Effects:
    """Returns the terms for heights and beads, by generalised least squares.

    The beads are random effects. `log_force` is [bead, group], and `design` [group, height] is one
    where a group is at a height.
    """
    known = np.isfinite(log_force)
    both_known = known[:, :, None] & known[:, None, :]
    log_force = np.nan_to_num(log_force)
    with_beads = np.where(both_known, covariance + _BEADS_DIFFER**2, np.eye(log_force.shape[1]))
    precision = np.linalg.inv(with_beads) * both_known
    of_heights = np.linalg.inv(design.T @ precision.sum(axis=0) @ design)
    by_height = of_heights @ design.T @ np.einsum("bij,bj->i", precision, log_force)

    variance = np.diagonal(covariance, axis1=1, axis2=2)
    weight = np.nan_to_num(robust.ratio(known, variance).clip(0))
    by_bead = robust.mean(log_force - design @ by_height, weight)
    median_bead = robust.median(by_bead)

    # Each bead's factor takes up what all heights share, so only their differences have an error.
    share = weight.sum(axis=0) @ design / weight.sum()
    centring = np.eye(len(share)) - share
    about_mean = centring @ of_heights @ centring.T + LEAST_FORCE_ERROR**2 * np.eye(len(share))
    return _Effects(by_height + median_bead, about_mean, by_bead - median_bead)


def _robust_fit(
    log_force: Array, covariance: Array, design: Array, heights: Array, ends: Array
) -> tuple[_Effects, dict[str, float] | None]:
    """Returns the effects and the law through them, by iteratively reweighted least squares.

    A bead that sticks for a while gives a force that is far off, with a small error. Such a force's
    variance is raised until it lies `_OUTLIER` standard errors from the law.
    """
    identity = np.eye(log_force.shape[1])
    variance = np.diagonal(covariance, axis1=1, axis2=2)
    added_variance = np.zeros_like(log_force)
    expected = None
    for _ in range(_MOST_ROUNDS):
        effects = _effects(log_force, covariance + added_variance[..., None] * identity, design)
        force = np.exp(effects.by_height)
        law = fit_law(heights, force, effects.covariance, ends, expected)
        expected = force if law is None else law_force(law, heights)
        misfit = np.nan_to_num(log_force - effects.by_bead[:, None] - design @ np.log(expected))
        needed_variance = np.maximum((misfit / _OUTLIER) ** 2 - variance, 0)
        is_linear = np.abs(np.log(expected) - effects.by_height).max() < _LINEAR
        if is_linear and not (needed_variance > added_variance).any():
            break
        added_variance = needed_variance
    return effects, law


def _kriged(
    magnet: Array, has_force: Mask, residual: Array, covariance: Array, degree: int
) -> tuple[Array, Array]:
    """Returns what the measured log forces add to the law at each height, and the sum's covariance.

    This is kriging of their `residual` from the law. The law was chosen from the same forces, so a
    polynomial is left free beside it. About both, the force may ripple smoothly (a Matern 3/2
    process), by the least that the marginal likelihood allows.
    """
    basis = np.vander((magnet - magnet.mean()) / np.ptp(magnet), degree + 1)
    distance = np.sqrt(3) * np.abs(magnet[:, None] - magnet) / (_RIPPLE_WIDTH * np.ptp(magnet))
    # Each of these has a first axis for the size of the ripple.
    priors = basis @ basis.T + _RIPPLES[:, None, None] ** 2 * (1 + distance) * np.exp(-distance)
    of_residuals = priors[:, has_force][:, :, has_force] + covariance
    weights = np.linalg.solve(of_residuals, residual[None, :, None])[..., 0]
    deviance = weights @ residual + np.linalg.slogdet(of_residuals)[1]
    least = int(np.argmax(deviance < deviance.min() + _CLEAR_RIPPLE))
    cross = priors[least][:, has_force]
    posterior = priors[least] - cross @ np.linalg.solve(of_residuals[least], cross.T)
    return cross @ weights[least], posterior


def _smoothed(
    law: dict[str, float], magnet: Array, has_force: Mask, effects: _Effects
) -> tuple[Mask, Array, Array]:
    """Returns the heights within a law's reach, its kriged forces there, and their covariance.

    The covariance is that of their logarithms.
    """
    ends = magnet[has_force][[0, -1]]
    reached = np.abs(np.clip(magnet, *ends) - magnet) <= _REACH * np.ptp(ends)
    force = law_force(law, magnet[reached])
    residual = effects.by_height - np.log(force[has_force[reached]])
    degree = min(3 if law["A2"] else 2, has_force.sum() - 1)
    change, covariance = _kriged(
        magnet[reached], has_force[reached], residual, effects.covariance, degree
    )
    return reached, force * np.exp(change), covariance


def _slope_and_scatter(force: Array, covariance: Array) -> tuple[float, float]:
    """Returns the error of a power to which all forces are raised, and each one's error besides.

    A common factor is left out of both, since each bead has its own.
    """
    fitted = force > FITTED_FROM
    if fitted.sum() < 2:
        fitted[:] = True
    covariance = covariance[np.ix_(fitted, fitted)]
    line = np.vander(np.log(force[fitted]), 2)
    to_coefficients = np.linalg.pinv(line)
    to_slope = to_coefficients[0]
    to_residuals = np.eye(len(line)) - line @ to_coefficients
    # What is left is smooth, and a fit takes it as independent, so it must cover the worst shape.
    scatter = np.sqrt(max(np.linalg.eigvalsh(to_residuals @ covariance @ to_residuals)[-1], 0))
    slope_error = np.sqrt(to_slope @ covariance @ to_slope + _LEAST_TILT**2)
    return float(slope_error), float(np.hypot(scatter, LEAST_FORCE_ERROR))


def scatter_factor(force: Array) -> Array:
    """Returns how many times `PooledLaw.scatter` a measured force in pN is uncertain by.

    Below FITTED_FROM a bead relaxes so slowly that only the rests in which it seems stiff give a
    force. The law is then too high, by up to twofold at 0.05 pN, which its covariance cannot show.
    """
    factor: Array = np.maximum(FITTED_FROM / force, 1) ** 2
    return factor


def _at_all_heights(values: Array, at: Mask) -> Array:
    """Returns `values` where `at` is true, and NaN elsewhere."""
    everywhere = np.full(len(at), np.nan)
    everywhere[at] = values
    return everywhere


def pool(measured: MeasuredForces, magnet: Array) -> PooledLaw | None:
    """Returns the law that the beads share, at these heights in mm; None if they gave no force."""
    groups = np.asarray(np.isfinite(measured.force).any(axis=0))
    if not groups.any():
        return None
    level = measured.level[groups]
    has_force = np.isin(np.arange(len(magnet)), level)
    effects, law = _robust_fit(
        log_force=np.log(measured.force[:, groups]),
        covariance=_covariance_of_logs(measured, groups),
        design=(level[:, None] == np.flatnonzero(has_force)).astype(float),
        heights=magnet[has_force],
        ends=magnet[[0, -1]],
    )
    force = _at_all_heights(np.exp(effects.by_height), has_force)
    error = _at_all_heights(np.sqrt(np.diagonal(effects.covariance)), has_force)
    if has_force.sum() < 2:
        return PooledLaw(force, error, None, force, np.zeros(len(force)), LEAST_FORCE_ERROR)
    if law is None:
        reached, smooth, covariance = has_force, force[has_force], effects.covariance
    else:
        reached, smooth, covariance = _smoothed(law, magnet, has_force, effects)
    slope_error, scatter = _slope_and_scatter(smooth, covariance)
    smooth = _at_all_heights(smooth, reached)
    # Each bead's factor is found mostly at the heights that were measured best.
    pivot = robust.mean(np.log(smooth), np.nan_to_num(np.hypot(error, scatter) ** -2))
    return PooledLaw(force, error, law, smooth, slope_error * (np.log(smooth) - pivot), scatter)


def tilt_of_given_law(pooled: PooledLaw, given: Array) -> Array | None:
    """Returns `PooledLaw.tilt` for the user's law, as far as the beads' forces have checked it.

    That is the rms of its error in slope, given what is assumed of any law and the slope by which
    the beads differ from it. It is None if they say less than is assumed.
    """
    compared = np.isfinite(pooled.smooth + pooled.tilt) & (given > FITTED_FROM)
    if compared.sum() < 2 or not np.ptp(given[compared]):
        return None
    log_given = np.log(given[compared])
    lines = np.column_stack([pooled.tilt[compared], np.log(pooled.smooth[compared]) - log_given])
    (slope_error, slope_difference), (intercept, _) = np.polyfit(log_given, lines, 1)
    if not 0 < slope_error < _USEFUL_CHECK:
        return None
    credit = _USEFUL_CHECK**2 / (_USEFUL_CHECK**2 + slope_error**2)  # of the beads, against the law
    rms = np.sqrt(credit * slope_error**2 + (credit * slope_difference) ** 2)
    tilt: Array = rms * (np.log(given) + intercept / slope_error)
    return tilt


def expected_forces(measured: MeasuredForces, pooled: PooledLaw, magnet: Array) -> Array:
    """Returns the law, also beyond its reach, times each bead's factor: pN by [bead, group]."""
    smooth = pooled.smooth
    if pooled.law:
        smooth = np.where(np.isnan(smooth), law_force(pooled.law, magnet), smooth)
    by_group = smooth[measured.level]
    log_factor = robust.mean(np.log(measured.force / by_group), measured.wells.error**-2.0)
    return np.asarray(np.exp(log_factor)[:, None] * by_group)
