"""The block elimination by molecule, against the dense least-squares solution."""

import numpy as np

from twistfit.fitting.linear import Free, Linear, prior_rows
from twistfit.fitting.problem import Priors, per_molecule, slot
from twistfit.settings.parameters import PER_MOLECULE, SHARED


def full_jacobian(compact, molecule, free):
    """Returns a compact Jacobian spread out, with a column for each free parameter."""
    dense = np.zeros((len(compact), len(free) + 1))  # held entries go to the spare last column
    dense[np.arange(len(compact))[:, None], free.columns(molecule)] = compact
    return dense[:, :-1]


def test_elimination_by_molecule_is_the_dense_solution():
    random = np.random.default_rng(0)
    mask = np.zeros(len(SHARED) + 3 * len(PER_MOLECULE), dtype=bool)
    mask[[slot("A"), slot("C"), slot("gamma"), slot("L", 0), slot("L", 2), slot("turn0", 2)]] = True
    per_molecule(mask, "z0")[:] = True
    free = Free(mask)
    molecule = np.arange(60) % 3
    slopes = random.normal(size=(60, 6))
    variance = random.uniform(1, 3, 60)
    change = random.normal(size=(60, 2))
    dense = full_jacobian(slopes, molecule, free)
    inverse = np.linalg.pinv(dense)

    linear = Linear(slopes, molecule, free)
    covariance = linear.covariance(variance, len(free))
    np.testing.assert_allclose(covariance.leading, inverse * variance @ inverse.T, atol=1e-12)
    np.testing.assert_allclose(covariance.variance, covariance.leading.diagonal())
    np.testing.assert_allclose(linear.response(change), inverse @ change)
    np.testing.assert_allclose(linear.unexplained(change), change - dense @ inverse @ change)
    np.testing.assert_allclose(linear.leverage(), (dense @ inverse).diagonal())


def test_priors_are_rows_of_the_dense_solution():
    mask = np.zeros(len(SHARED) + 2 * len(PER_MOLECULE), dtype=bool)
    mask[[slot("A"), slot("C"), slot("L", 0), slot("L", 1)]] = True
    weight = np.zeros(len(mask))
    weight[[slot("C"), slot("L", 1), slot("D")]] = 3, 5, 7  # D is held, so it gets no row
    free = Free(mask)
    molecule = np.arange(20) % 2
    slopes = np.random.default_rng(1).normal(size=(20, 3))
    dense = np.vstack([full_jacobian(slopes, molecule, free), [0, 3, 0, 0], [0, 0, 0, 5]])
    inverse = np.linalg.pinv(dense)

    linear = Linear(slopes, molecule, free, prior_rows(free, Priors(weight, weight)))
    covariance = linear.covariance(np.ones(20), 4)
    np.testing.assert_allclose(covariance.leading, inverse @ inverse.T, atol=1e-12)
    np.testing.assert_allclose(linear.leverage(), (dense @ inverse).diagonal()[:20])
    np.testing.assert_allclose(linear.prior_response[:, 1:], inverse[:, 20:], atol=1e-12)
