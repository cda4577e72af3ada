"""Tests the residuals for trends: whether they are more than chance, and whether they matter."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from ..curves.grouping import is_one_force
from ..errors import Notice
from ..fitting.curve_effects import EFFECTS, FORCE_FACTOR, OFFSET
from ..fitting.estimate import Estimate
from ..fitting.noise import RARE
from ..fitting.plans import USUAL_LENGTH
from ..fitting.problem import FAMILIES, FAMILY_OF, per_molecule, slot
from ..fitting.variances import between_curves
from ..theory.terms import Array, Mask
from ..uncertainty.systematics import budget_effects, systematics

_CURES = {
    "trend-force": "Check the calibration of each force, and look for drift during the run.",
    "trend-sigma": "The model misses the shape of the crown. --plot shows how.",
}
# No working instrument has such a scatter between its curves.
_LARGEST_FORCE_SCATTER = 0.08  # of the force
_LARGEST_HEIGHT_SCATTER = 0.0075  # in z/L
_ROUNDING = 1e-8  # of the shapes' sum of squares; the fit has absorbed a direction with less
_FEWEST_DOF = 2  # that must be left to estimate the noise from


class Trend(NamedTuple):
    """A trend that is more than chance. It `matters` unless the total errors already cover it."""

    notice: Notice
    matters: bool


def trends(fit: Estimate) -> Iterator[Trend]:
    """Yields the residuals' trends with force and with sigma, if they are more than chance.

    Without a mixed model, every such trend matters.
    """
    gross = _gross_scatter_notice(fit)
    if gross is not None:
        yield Trend(gross, matters=True)
    for code, shapes in _trend_shapes(fit):
        if gross is not None and code == gross.code:
            continue
        strengths = _strength_by_family(fit, shapes)
        if not strengths:
            continue
        variable = code.removeprefix("trend-")
        finding = f"The {' and '.join(strengths)} residuals trend with {variable}."
        is_mixed = fit.problem.curve_scatter is not None
        matters = not is_mixed or _exceeds_total_errors(fit, code, max(strengths.values()))
        yield Trend(Notice(code, finding, cure=_CURES[code]), matters)


def _gross_scatter_notice(fit: Estimate) -> Notice | None:
    """Returns a warning if whole curves scatter about the fit far more than is usual, or None.

    A mixed model would take any misfit between curves for their scatter, and show no trend.
    """
    problem, errors = fit.problem, fit.problem.settings.errors
    height, force, _ = between_curves(problem, fit.solution.levels)
    length = USUAL_LENGTH if problem.length_unknown else float(np.median(per_molecule(fit.x, "L")))
    # The limits rise where the settings themselves expect a large scatter.
    force_limit = max(_LARGEST_FORCE_SCATTER, 2 * errors.curve_force)
    height_limit = max(_LARGEST_HEIGHT_SCATTER * length, 3 * errors.curve_height)
    if force > force_limit:
        size = f"{force:.0%} in force"
    elif height > height_limit and problem.length_unknown:
        size = f"{height / length:.2g} in z/L"
    elif height > height_limit:
        size = f"{height:.0f} nm in height"
    else:
        return None
    finding = f"The curves scatter about the fit by {size}, far more than is usual."
    return Notice("trend-force", finding, cure=_CURES["trend-force"])


def _trend_shapes(fit: Estimate) -> Iterator[tuple[str, Array]]:
    """Yields each trend's code, and the polynomials that could describe it, as [point, shape]."""
    points = fit.solution.points
    # A noisy force would explain its own residual; the extension is then what was set.
    log_force = np.where(
        points.compliance > 0, -2 / 3 * np.log(points.spread), np.log(points.force)
    )
    force = (log_force - log_force.mean()) / max(log_force.std(), 1e-3)
    if not is_one_force(points.force):
        yield "trend-force", np.column_stack([force, force * force, force * force * force])
    # The torque as a fraction of the critical one is the twist on the scale that the rod feels.
    twist = fit.solution.used_model.tau / np.sqrt(points.force)
    twist /= max(np.abs(twist).max(), 1e-9)
    square = twist * twist
    yield "trend-sigma", np.column_stack([twist * square, square, square * square, square * force])


def _strength_by_family(fit: Estimate, shapes: Array) -> dict[str, float]:
    """Returns the strength of a trend in each family of observables that shows it, by name.

    In a mixed model, the trend must also stand out of what the systematic errors could cause.
    """
    family_of_point = FAMILY_OF[fit.solution.points.kind]
    strengths = {}
    for family in np.flatnonzero(np.bincount(family_of_point)).tolist():
        among = family_of_point == family
        strength = _strength(fit, shapes, among)
        if strength and fit.problem.curve_scatter is not None:
            strength = _strength(fit, shapes, among, budget_effects(fit))
        if strength:
            strengths[FAMILIES[family]] = strength
    return strengths


def _strength(fit: Estimate, shapes: Array, among: Mask, budget: Array | None = None) -> float:
    """Returns by how many standard deviations these shapes stand out of some points' residuals.

    It is 0 for what chance explains, by an F test. The columns of `budget` count as further random
    errors.
    """
    solution, linear = fit.solution, fit.solution.linear
    shapes = solution.whiten(shapes * among[:, None])
    regressors = linear.unexplained(shapes)
    residual = solution.all_residuals
    if budget is not None:
        # Whiten once more, for the covariance that the budget adds along each of its axes.
        axes, lengths, _ = np.linalg.svd(linear.unexplained(budget), full_matrices=False)
        shrinkage = axes * (1 - 1 / np.hypot(1, lengths))
        regressors = regressors - shrinkage @ (axes.T @ regressors)
        residual = residual - shrinkage @ (axes.T @ residual)

    # An orthonormal basis of the shapes, without those that the fit has absorbed.
    sizes, directions = np.linalg.eigh(regressors.T @ regressors)
    independent = sizes > _ROUNDING * (shapes * shapes).sum()
    rank = independent.sum()
    dof = (1 - linear.leverage()[among]).sum() - rank
    if rank == 0 or dof < _FEWEST_DOF:
        return 0.0
    basis = regressors @ (directions[:, independent] / np.sqrt(sizes[independent]))

    points = len(among)  # the rows after these are the priors'
    tested = residual[:points][among]
    total = tested @ tested
    explained = ((residual @ basis) ** 2).sum()
    F = explained / rank / max((total - explained) / dof, _least_variance(fit))
    # A gross misfit looks like correlated noise, and must not be excused as such.
    if explained < total / 2:
        on_points = basis[:points]
        excess = (
            on_points
            * (linear.residual_covariance_times(on_points, fit.excess.variance) - on_points)
        ).sum()
        F /= 1 + excess / rank
    if fdtrc(rank, dof, F) >= RARE:
        return 0.0
    # The parameters' errors come from all that is left in the residuals, the trend included.
    return float(np.sqrt(min(rank * (F - 1), explained)))


def _least_variance(fit: Estimate) -> float:
    """Returns the least variance that a weighted residual is taken to have.

    Where errors are stated in full, it is 1: what lies within them is no flaw.
    """
    stated = fit.problem.curve_scatter is not None and fit.solution.points.has_error.all()
    return 1.0 if stated else 1e-300


def _exceeds_total_errors(fit: Estimate, code: str, strength: float) -> bool:
    """Whether the total 95% interval of A or C could miss because of a trend of this strength.

    Part of a flaw shows in the residuals, and part goes into the parameters. If the two parts are
    alike, the second moves a parameter by at most `strength` times its error from such flaws.
    """
    shifts = np.array([source.signed for source in systematics(fit).values()])
    total_error = np.sqrt(fit.stderr**2 + np.nansum(shifts**2, axis=0))
    could_miss = strength * _error_from_like_flaws(fit, code) > 2 * total_error
    return bool(could_miss[[slot("A"), slot("C")]].any())


def _error_from_like_flaws(fit: Estimate, code: str) -> Array:
    """Returns the part of each shared parameter's error that is from flaws like this trend.

    A trend with force is a flaw of the curves' heights. One with sigma is a flaw of their points.
    """
    solution, effects = fit.solution, fit.solution.effects
    assert effects is not None
    by_point = effects.whiten(solution.linear.influence())
    if code == "trend-force":
        by_effect = effects.sums(by_point).reshape(effects.curves, EFFECTS, -1)
        variance = (by_effect[:, [OFFSET, FORCE_FACTOR]] ** 2).sum(axis=(0, 1))
    else:
        variance = fit.excess.variance @ by_point**2
    error = np.zeros(len(fit.x))
    error[solution.free.slots[: solution.free.shared]] = np.sqrt(variance)
    return error
