"""Trends in the residuals: whether they are more than chance, and whether they matter."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from ..curves.grouping import is_one_force
from ..errors import Notice
from ..fitting.curve_effects import EFFECTS, FORCE_FACTOR, OFFSET
from ..fitting.estimate import Estimate
from ..fitting.molecule import USUAL_LENGTH
from ..fitting.noise import RARE
from ..fitting.problem import FAMILIES, FAMILY_OF, per_molecule, slot
from ..fitting.variances import between_curves
from ..theory.terms import Array, Mask
from ..uncertainty.systematics import budget_effects, systematics

_CURES = {
    "trend-force": "Check the calibration of each force, and look for drift during the run.",
    "trend-sigma": "The model misses the shape of the crown. --plot shows how.",
}
# A scatter between curves that no working instrument has: in force, and in height over L.
_LARGEST_SCATTER = (0.08, 0.0075)


class Trend(NamedTuple):
    """One that is more than chance. It `matters` unless the total errors already cover it."""

    notice: Notice
    matters: bool


def _least_variance(fit: Estimate) -> float:
    """Of a weighted residual. Where errors are stated in full, what lies within them is no flaw."""
    stated = fit.problem.curve_scatter is not None and fit.solution.points.has_error.all()
    return 1.0 if stated else 1e-300


def _strength(fit: Estimate, shapes: Array, among: Mask, budget: Array | None = None) -> float:
    """By how many standard deviations these shapes stand out of the residuals, by an F test.

    It is 0 for what chance explains. The columns of `budget` count as further random errors.
    """
    solution = fit.solution
    shapes = solution.whiten(shapes * among[:, None])
    rest, residual = solution.linear.unexplained(shapes), solution.all_residuals
    if budget is not None:
        axes, lengths, _ = np.linalg.svd(solution.linear.unexplained(budget), full_matrices=False)
        shrunk = axes * (1 - 1 / np.hypot(1, lengths))
        rest, residual = (values - shrunk @ (axes.T @ values) for values in (rest, residual))
    sizes, directions = np.linalg.eigh(rest.T @ rest)
    real = sizes > 1e-8 * (shapes * shapes).sum()
    count = real.sum()
    dof = (1 - solution.linear.leverage()[among]).sum() - count
    if not count or dof < 2:
        return 0.0
    basis, own = rest @ (directions[:, real] / np.sqrt(sizes[real])), residual[: len(among)][among]
    total, explained = own @ own, ((residual @ basis) ** 2).sum()
    ratio = explained / count / max((total - explained) / dof, _least_variance(fit))
    on_points = basis[: len(among)]
    excess = (on_points * (solution.linear.noisy(on_points, fit.excess.variance) - on_points)).sum()
    # A gross misfit looks like correlated noise, and must not be excused as such.
    ratio /= 1 + excess / count if explained < total / 2 else 1
    if fdtrc(count, dof, ratio) >= RARE:
        return 0.0
    # The parameters' errors come from all that is left in the residuals, the trend included.
    return float(np.sqrt(min(count * (ratio - 1), explained)))


def _error_from_like_flaws(fit: Estimate, code: str) -> Array:
    """Returns the part of each shared parameter's error that is from flaws like this trend.

    A trend with force is a flaw of the curves' heights. One with sigma is a flaw of their points.
    """
    solution, error = fit.solution, np.zeros(len(fit.x))
    effects = solution.effects
    assert effects is not None
    by_point = effects.whiten(solution.linear.influence())
    variance = fit.excess.variance @ by_point**2
    if code == "trend-force":
        by_effect = effects.sums(by_point).reshape(effects.curves, EFFECTS, -1)
        variance = (by_effect[:, [OFFSET, FORCE_FACTOR]] ** 2).sum(axis=(0, 1))
    error[solution.free.slots[: solution.free.shared]] = np.sqrt(variance)
    return error


def _matters(fit: Estimate, code: str, strength: float) -> bool:
    """Whether the total 95% interval of A or C could miss because of a trend of this strength.

    Part of a flaw shows in the residuals, and part goes into the parameters. If the two parts are
    alike, the second moves a parameter by at most `strength` times its error from such flaws.
    """
    shifts = np.array([source.signed for source in systematics(fit).values()])
    total = np.sqrt(fit.stderr**2 + np.nansum(shifts**2, axis=0))
    return bool(
        (strength * _error_from_like_flaws(fit, code) > 2 * total)[[slot("A"), slot("C")]].any()
    )


def _shapes(fit: Estimate) -> Iterator[tuple[str, Array]]:
    solution, points = fit.solution, fit.solution.points
    # A noisy force would explain its own residual; the extension is then what was set.
    log = np.where(points.compliance > 0, -2 / 3 * np.log(points.spread), np.log(points.force))
    log = (log - log.mean()) / max(log.std(), 1e-3)
    if not is_one_force(points.force):
        yield "trend-force", np.column_stack([log, log * log, log * log * log])
    # The torque as a fraction of the critical one is the twist on the scale that the rod feels.
    twist = solution.known.tau / np.sqrt(points.force)
    twist /= max(np.abs(twist).max(), 1e-9)
    square = twist * twist
    yield "trend-sigma", np.column_stack([twist * square, square, square * square, square * log])


def _gross_scatter(fit: Estimate) -> Notice | None:
    """A mixed model would take any misfit between curves for their scatter."""
    height, force, _ = between_curves(fit.problem, fit.solution.levels)
    errors, length = fit.problem.settings.errors, float(np.median(per_molecule(fit.x, "L")))
    length = USUAL_LENGTH if fit.problem.length_unknown else length
    if force > max(_LARGEST_SCATTER[0], 2 * errors.curve_force):
        size = f"{force:.0%} in force"
    elif height > max(_LARGEST_SCATTER[1] * length, 3 * errors.curve_height):
        unknown = fit.problem.length_unknown
        size = f"{height / length:.2g} in z/L" if unknown else f"{height:.0f} nm in height"
    else:
        return None
    finding = f"The curves scatter about the fit by {size}, far more than is usual."
    return Notice("trend-force", finding, cure=_CURES["trend-force"])


def trends(fit: Estimate) -> Iterator[Trend]:
    """Without a mixed model every trend that is more than chance matters."""
    family, mixed = FAMILY_OF[fit.solution.points.kind], fit.problem.curve_scatter is not None
    if gross := _gross_scatter(fit):
        yield Trend(gross, True)
    for code, shapes in _shapes(fit):
        strengths = {}
        for number in np.flatnonzero(np.bincount(family)).tolist():
            strength = _strength(fit, shapes, family == number)
            if strength and mixed:
                strength = _strength(fit, shapes, family == number, budget_effects(fit))
            if strength:
                strengths[FAMILIES[number]] = strength
        if strengths and not (gross and code == gross.code):
            finding = (
                f"The {' and '.join(strengths)} residuals trend with {code.removeprefix('trend-')}."
            )
            matters = not mixed or _matters(fit, code, max(strengths.values()))
            yield Trend(Notice(code, finding, cure=_CURES[code]), matters)
