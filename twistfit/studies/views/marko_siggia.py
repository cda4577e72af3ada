"""The A that the Marko-Siggia formula gives, for comparison with the papers that quote it.

That formula (Macromolecules 28, 8759, 1995) interpolates between the two limits of the worm-like
chain, and overstates the force by up to 17% in between. A fit makes up for it with a larger A.
"""

import numpy as np
from scipy.optimize import leastsq

from ...curves.grouping import same_forces
from ...fitting.estimate import Estimate
from ...fitting.evaluation import evaluate, own_values, relative_to_length
from ...fitting.problem import ABSOLUTE, slot
from ...theory.terms import Array
from ...uncertainty.assessment import FittedStiffness

_A = slot("A")
_FEWEST_FORCES = 3  # two for A and L, and one to show how well they fit
_HIGHEST_FORCE = 10.0  # pN; the formula has no stretch modulus
# The formula's A f / kT at each slack, 1 - z/L. It is inverted by interpolation.
_SLACK = np.geomspace(0.999, 1e-3, 2000)
_REDUCED_FORCE = 1 / (4 * _SLACK**2) - 1 / 4 + (1 - _SLACK)


def _untwisted_extensions(fit: Estimate) -> tuple[Array, Array]:
    """Returns each force in pN, and the mean z/L there less the fitted effect of twist."""
    points = fit.solution.points
    points = points.take((points.kind <= ABSOLUTE) & (points.force <= _HIGHEST_FORCE))
    force = points.force - own_values(points, fit.x)["force0"]
    points, force = points.take(force > 0), force[force > 0]
    if not points.size:
        return force, force
    points = points._replace(compliance=np.zeros(points.size))
    relaxed = points._replace(sigma=np.zeros(points.size), relaxed=np.ones(points.size, bool))
    twisted = evaluate(fit.problem, points, fit.x).predicted
    untwisted = evaluate(fit.problem, relaxed, fit.x).predicted
    z = relative_to_length(points, fit.x, points.measured - twisted + untwisted)
    force, z = force[np.isfinite(z)], z[np.isfinite(z)]
    setting = same_forces(force)
    count = np.bincount(setting)
    return np.bincount(setting, force) / count, np.bincount(setting, z) / count


def marko_siggia_A(fit: Estimate) -> FittedStiffness | None:
    """Returns A in nm from an equally weighted fit of A and L, or None without three forces.

    Heights are counted from the zero that the fit used. Its own error of A is added, since that
    holds the error of this zero.
    """
    if _A not in fit.fitted or fit.assumed[_A]:
        return None
    force, z = _untwisted_extensions(fit)
    if len(force) < _FEWEST_FORCES:
        return None

    def residuals(values: Array) -> Array:
        A, length = values
        slack = np.interp(A * force / fit.problem.chain.kT, _REDUCED_FORCE, _SLACK)
        misses: Array = length * (1 - slack) - z
        return misses

    (A, _), unscaled_covariance, report, *_ = leastsq(residuals, [fit.x[_A], 1.0], full_output=True)
    if unscaled_covariance is None or not A > 0:
        return None
    residual_variance = report["fvec"] @ report["fvec"] / (len(force) - 2)
    from_scatter = np.sqrt(residual_variance * unscaled_covariance[0, 0])
    from_main_fit = fit.stderr[_A] * A / fit.x[_A]
    return FittedStiffness(float(A), float(np.hypot(from_scatter, from_main_fit)))
