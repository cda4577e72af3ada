"""Error bars that were estimated from a few repeats each.

Taken as exact, they give most weight to the points whose repeats agreed by luck. So each variance
is drawn toward that of the others at its force, as far as their spread is just sampling. This is
an empirical Bayes estimate, known as a moderated variance.
"""

import numpy as np
from scipy.special import polygamma

from ..curves.grouping import force_bands
from ..theory.terms import Array

_FEWEST_DOF = 20  # in a pool; forces are pooled with their neighbours until they have as many


def moderated(force: Array, error: Array, repeats: Array) -> tuple[Array, Array]:
    """Better standard errors, and the degrees of freedom of the pool behind each."""
    known = np.flatnonzero(repeats > 1)
    error, pooled_dof = error.copy(), np.full(len(error), np.inf)
    if not known.size:
        return error, pooled_dof
    count = repeats[known]
    variance, dof = error[known] ** 2 * count, count - 1
    cell = np.unique(force_bands(force[known]), return_inverse=True)[1]
    pools, filled, pool = [], 0.0, 0
    for size in np.bincount(cell, dof).tolist():
        pools.append(pool)
        filled += size
        pool, filled = (pool + 1, 0.0) if filled >= _FEWEST_DOF else (pool, filled)
    cell = np.minimum(pools, max(pool - 1, 0))[cell]
    pooled_dof[known] = np.bincount(cell, dof)[cell]
    common = np.bincount(cell, dof * variance)[cell] / pooled_dof[known]
    # The logarithm of a variance from d degrees of freedom scatters by trigamma(d/2), near 2/(d-1).
    real = np.log(variance / common).var() - polygamma(1, dof / 2).mean()
    prior_dof = 1 + 2 / max(real, 1e-3)
    for _ in range(8):  # the likeliest common variance, which a few large ones do not dominate
        each = (prior_dof * common + dof * variance) / (prior_dof + dof)
        common = (np.bincount(cell, dof * variance / each) / np.bincount(cell, dof / each))[cell]
    # A variance from d degrees of freedom is, in the mean, d/(d - 2) times what it seems.
    error[known] = np.sqrt(each / count * (1 + 2 / np.maximum(prior_dof + dof - 2, 1)))
    return error, pooled_dof
