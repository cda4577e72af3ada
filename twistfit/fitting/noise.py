"""How noisy the points are, which gives the weights of a fit.

A point without an error bar takes the noise level of its group: its molecule and its family of
observables. A point with one keeps it, though a bar from only a few repeats may be moderated.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc, polygamma

from ..curves.grouping import force_bands
from ..theory.terms import Array, Index, Mask
from .curve_effects import EFFECTS
from .evaluation import unit_length
from .problem import ABSOLUTE, FAMILIES, FAMILY_OF, Points, Problem

# Where the estimates start, by family: in z/L, pN nm and nm. Only their ratios matter.
TYPICAL = np.array([0.01, 1.0, 5.0])
NOISE_FREE = 1e-4  # of the typical level
RARE = 0.002  # a test speaks up when good data would look like this less often

_FLOOR = 1e-9  # of the typical level; it keeps the weights of noise-free data finite
# The same for a mixed model. It is 0.03 nm on 3 µm, which no instrument reaches. With less, a
# smooth curve's shape so outweighs its height that the steps of a fit become chaotic.
_MIXED_FLOOR = 1e-3
_OWN_LEVEL_POINTS = 8  # a molecule with fewer takes the level of all molecules together
_FEWEST_LEVEL_DOF = 0.5  # with no more than this, the residuals say nothing of a level
_QUIET_FORCE = 3.0  # pN; above it the tracker's noise outweighs the bead's own motion
_NOTABLE_VARIANCE_RATIO = 1.5  # a smaller difference does not matter, however significant it is
_FEWEST_POOL_DOF = 20  # error bars are pooled with those of neighbouring forces up to so many
_POOL_ITERATIONS = 8


class Levels(NamedTuple):
    """The noise of the points, and in a mixed model the scatter between curves."""

    level: Array  # the standard deviation of each group's points, in the units of TYPICAL
    dof: Array  # behind each level; infinite where the level is common to all molecules
    # Each kind of scatter between curves, over its starting value.
    between: Array = np.broadcast_to(1.0, EFFECTS)
    measured: Mask = np.broadcast_to(False, EFFECTS)  # the curves had more say than that value
    power: float = 0.0  # the noise of an extension goes as the force to minus this power
    power_error: float = 0.0


def group_of(points: Points) -> Index:
    """Returns each point's place in `Levels.level`, which goes by molecule and then by family."""
    group: Index = points.molecule * len(FAMILIES) + FAMILY_OF[points.kind]
    return group


def first_levels(problem: Problem) -> Levels:
    """Returns the levels that weigh the points before any residual is known."""
    level = np.tile(TYPICAL, len(problem.molecules))
    return Levels(level, np.full(len(level), np.inf), power=starting_power(problem))


def starting_power(problem: Problem) -> float:
    """Returns where Levels.power starts. It is fitted with the scatter between curves, or is 0."""
    curves_scatter = problem.curve_scatter is not None and problem.curve_scatter.any()
    return problem.settings.errors.noise_power if curves_scatter else 0.0


def log_softness(points: Points) -> Array:
    """Returns the logarithm of each point's noise over that at 1 pN, for a Levels.power of 1.

    A slack tether holds its bead loosely, so extensions are noisiest at low force. That is where
    C and the top show most, so one level for all forces would make their errors too small.
    """
    softness = np.hypot(1, _QUIET_FORCE / points.force) / np.hypot(1, _QUIET_FORCE)
    return np.where((points.kind <= ABSOLUTE) & (points.compliance == 0), np.log(softness), 0)


def weights(points: Points, x: Array, levels: Levels) -> Array:
    """Returns one over each point's standard deviation, in the point's own unit."""
    estimated = levels.level[group_of(points)] * unit_length(points, x)
    if levels.power:
        estimated *= np.exp(levels.power * log_softness(points))
    return 1 / (points.spread * np.where(points.has_error, 1, estimated))


def estimate_levels(
    problem: Problem, points: Points, levels: Levels, residual: Array, leverage: Array
) -> Levels:
    """Returns the noise levels that these residuals show. They are weighted by `levels`.

    A variance is a sum of squares over its own share of the degrees of freedom. A group has its own
    if the settings ask for that and it has enough points. Otherwise it takes that of its family.
    """
    group = group_of(points)
    groups = len(levels.level)
    has_no_bar = ~points.has_error
    squares = np.bincount(group, has_no_bar * residual**2, groups) * levels.level**2
    dof = np.bincount(group, has_no_bar * (1 - leverage), groups)
    typical = np.tile(TYPICAL, len(problem.molecules))
    is_mixed = problem.curve_scatter is not None

    family_dof = _family_totals(dof)
    family_variance = _family_totals(squares) / np.maximum(family_dof, _FEWEST_LEVEL_DOF)
    # Where every point is a curve, the curves' errors may leave the points none of their own.
    default_level = levels.level if is_mixed else typical
    variance = np.where(family_dof > _FEWEST_LEVEL_DOF, family_variance, default_level**2)

    has_own_level = np.zeros(groups, bool)
    if problem.settings.weights == "molecule":
        has_own_level = (np.bincount(group, has_no_bar, groups) >= _OWN_LEVEL_POINTS) & (dof > 1)
    variance[has_own_level] = squares[has_own_level] / dof[has_own_level]

    if starting_power(problem):
        variance *= _small_sample_factor(np.where(has_own_level, dof, family_dof))
    floor = (_MIXED_FLOOR if is_mixed else _FLOOR) * typical
    return Levels(np.maximum(np.sqrt(variance), floor), np.where(has_own_level, dof, np.inf))


def _family_totals(by_group: NDArray[Any]) -> Array:
    """Returns, for each group, the sum over the groups of all molecules in its family."""
    by_molecule = by_group.reshape(-1, len(FAMILIES))
    return np.tile(by_molecule.sum(axis=0), len(by_molecule))


def _small_sample_factor(dof: Array) -> Array:
    """Returns what to multiply variances by that have these degrees of freedom, 3 at most.

    A small crown leaves its noise few degrees of freedom, and may lie on the model by luck.
    A variance from d of them is, in the mean, d / (d - 2) times what it seems.
    """
    d = np.maximum(dof, 3)
    return np.where(dof > _FEWEST_LEVEL_DOF, d / (d - 2), 1)


def variances_differ(squares: NDArray[Any], dof: NDArray[Any]) -> bool:
    """Whether groups with these residual sums of squares differ in noise, and by enough to matter.

    This is Bartlett's test, at the significance RARE.
    """
    if len(dof) < 2 or squares.min() <= 0:
        return False
    variance = squares / dof
    total_dof = dof.sum()
    statistic = total_dof * np.log(squares.sum() / total_dof) - dof @ np.log(variance)
    statistic /= 1 + ((1 / dof).sum() - 1 / total_dof) / (3 * (len(dof) - 1))
    is_notable = variance.max() > _NOTABLE_VARIANCE_RATIO * variance.min()
    return bool(is_notable and chdtrc(len(dof) - 1, statistic) < RARE)


def moderated_errors(force: Array, error: Array, repeats: Array) -> tuple[Array, Array]:
    """Returns better standard errors for means of a few repeats, and the pooled dof behind each.

    Taken as exact, such error bars give most weight to the points whose repeats agreed by luck. So
    each variance is drawn toward that of the others at its force, as far as their spread is just
    sampling. This is an empirical Bayes estimate, known as a moderated variance (Smyth, Stat. Appl.
    Genet. Mol. Biol. 3, article 3, 2004). A point of one repeat keeps its bar, with infinite dof.
    """
    error = error.copy()
    pooled_dof = np.full(len(error), np.inf)
    repeated = np.flatnonzero(repeats > 1)
    if not repeated.size:
        return error, pooled_dof
    count = repeats[repeated]
    variance = error[repeated] ** 2 * count  # of a single repeat
    dof = count - 1
    pool = _pools(force[repeated], dof)
    pooled_dof[repeated] = np.bincount(pool, dof)[pool]
    common = np.bincount(pool, dof * variance)[pool] / pooled_dof[repeated]

    # The logarithm of a variance from d degrees of freedom scatters by trigamma(d/2), near 2/(d-1).
    real_scatter = np.log(variance / common).var() - polygamma(1, dof / 2).mean()
    prior_dof = 1 + 2 / max(real_scatter, 1e-3)
    # Find the likeliest common variance, which a few large ones do not dominate.
    for _ in range(_POOL_ITERATIONS):
        shrunk = (prior_dof * common + dof * variance) / (prior_dof + dof)
        weighted_sum = np.bincount(pool, dof * variance / shrunk)
        common = (weighted_sum / np.bincount(pool, dof / shrunk))[pool]
    # A variance from d degrees of freedom is, in the mean, d/(d - 2) times what it seems.
    error[repeated] = np.sqrt(shrunk / count * (1 + 2 / np.maximum(prior_dof + dof - 2, 1)))
    return error, pooled_dof


def _pools(force: Array, dof: Array) -> Index:
    """Returns each point's pool: neighbouring bands of force, with enough degrees of freedom."""
    band = np.unique(force_bands(force), return_inverse=True)[1]
    pool_of_band = []
    full_pools = 0
    dof_in_pool = 0.0
    for band_dof in np.bincount(band, dof).tolist():
        pool_of_band.append(full_pools)
        dof_in_pool += band_dof
        if dof_in_pool >= _FEWEST_POOL_DOF:
            full_pools += 1
            dof_in_pool = 0.0
    last_full_pool = max(full_pools - 1, 0)  # the bands that are left over join it
    pool: Index = np.minimum(pool_of_band, last_full_pool)[band]
    return pool


class Excess(NamedTuple):
    """How much noisier the used points are than their weights say, for a sandwich estimate."""

    variance: Array  # what to multiply each weighted residual's variance by
    shared: Array  # the part of that which is from neighbours that count as one
    worth: Array  # of each point, in independent ones, if its trace is short; otherwise 1
    correlated: dict[int, float]  # by Dataset: rows that count as one, where that was unexpected


def no_excess(size: int) -> Excess:
    """Returns the Excess of so many independent points that are as noisy as their weights say."""
    ones = np.broadcast_to(1.0, size)
    return Excess(ones, ones, ones, {})


def effective_dof(points: Points, excess: Excess, shares: Array) -> Array:
    """Returns the degrees of freedom behind some variances, by Satterthwaite's approximation.

    `shares` has a column for each variance, with each point's part of it. Each band of force in
    each Dataset counts as one estimate of the noise. The result is 2 at least.
    """
    band = np.unique(force_bands(points.force, points.dataset), return_inverse=True)[1]
    independent_points = np.bincount(band, excess.worth)
    parts = np.array([np.bincount(band, column) for column in shares.T])
    dof: Array = parts.sum(axis=1) ** 2 / np.maximum(parts**2 @ (1 / independent_points), 1e-300)
    return np.maximum(dof, 2)
