"""Tests whether some points of a hat lie flat, where an intact molecule would respond to twist."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..curves.traces import lag_one_correlation
from ..fitting.estimate import Estimate
from ..fitting.evaluation import chain_at
from ..fitting.problem import Points, Problem, slot
from ..theory.buckling import EARLY_MELTING_TORQUE, MELTING_TORQUE, OVERWINDING_TORQUE, hat
from ..theory.cuts import crown_edge
from ..theory.rod import Chain, turns_per_sigma
from ..theory.terms import Array, Index, Mask, distinct

CLEAR_DROP = 0.004  # in z/L, below a curve's mean; twist-stretch coupling could hide a smaller one
LEAST_NOISE = 1e-5  # in z/L; simulated curves may have none
POOLED_DOF = 4  # what the molecule's usual noise counts for, in the estimate of one curve's noise
FEWEST_DOF = 3  # so few cannot show whether points lie flat
_LARGEST_CORRELATION = 0.95  # between neighbours; a higher one cannot be estimated
_INTACT_EVIDENCE = -2.0  # in chi-square; below it, a crown does respond
# Shares of ordinary DNA's response. Flat points may show about none, and surely show under half.
_ABOUT_NONE = 0.1
_UNDER_HALF = 0.5
# A fit to some of the curves foretells the others no better than this: C in nm, D in nm, turn0.
_LEAST_ERRORS = (8.0, 6.0, 0.5)


class Curves(NamedTuple):
    """Extensions in z/L, ordered by curve and then by time. Each array has an entry per point."""

    place: Index  # among the Problem's points
    curve: Index
    time: Array
    force: Array
    sigma: Array  # from the top, and positive for overwinding
    measured: Array
    expected: Array  # the change that twist makes to an intact molecule

    def take(self, which: Index | Mask) -> "Curves":
        """Returns some of the points."""
        return Curves._make([column[which] for column in self])


class Flatness(NamedTuple):
    """How much of the expected response to twist some points show."""

    share: float  # 1 for an intact molecule, and 0 for a nicked one
    error: float  # of the share
    evidence: float  # twice the log likelihood ratio of no response over the expected one


def ordinary_dna(problem: Problem) -> Chain:
    """Returns a long molecule of ordinary DNA, under the problem's model and temperature."""
    return problem.chain._replace(A=45, C=100, D=0, F=0, P=20, L=np.inf, kappa=0)


def sigma_from(points: Points, top: Array | float, length: Array | float) -> Array:
    """Returns each point's sigma in the file's sense, for a `top` in turns and a length in nm."""
    from_turns = (points.turns - top) / turns_per_sigma(points.omega0, length)
    return np.where(points.relaxed, 0, points.sigma + from_turns)


def twist_response(
    chain: Chain, force: Array, sigma: Array, melting: float = MELTING_TORQUE
) -> Array:
    """Returns the change of z/L that twist makes at each point, along a whole hat.

    `force` is in pN, and `melting` is the torque in pN nm at which unwound DNA melts.
    """
    forces, force_of_point = distinct(force)
    # Each force is evaluated once more, without twist. Buckling stands in for the paper's kinks.
    z = hat(
        chain._replace(kinks=False),
        np.append(force, forces),
        np.append(sigma, np.zeros(len(forces))),
        melting,
        OVERWINDING_TORQUE,
    ).state.z
    twisted, untwisted = z[: len(force)], z[len(force) :]
    response: Array = np.nan_to_num(twisted - untwisted[force_of_point])
    return response


def centred(values: Array, curve: Index) -> Array:
    """Returns the values less the mean of each curve. `curve` counts from 0, without gaps."""
    means = np.bincount(curve, values) / np.bincount(curve)
    deviations: Array = values - means[curve]
    return deviations


def _redundancy(noise: Array, curves: int) -> float:
    """Returns how many neighbours count as one point. A shallow crown is smooth, and so is drift.

    That is (1 + r) / (1 - r), for a correlation r between neighbours. Taking the mean from each of
    `curves` lowers r, by Kendall's (1 + 3r) / n. One standard error of it is put down to chance.
    """
    r = lag_one_correlation(noise)
    bias = (1 + 3 * r) * curves / len(noise)
    standard_error = np.sqrt((1 - r**2) / len(noise))
    r = float(np.clip(r + (bias - standard_error), 0, _LARGEST_CORRELATION))
    return (1 + r) / (1 - r)


def _weights(measured: Array, curve: Index, dof: Index) -> Array:
    """Returns one over each point's noise: its curve's scatter, drawn toward that of all curves.

    `measured` is centred on each curve's mean, and `dof` has an entry for each curve.
    """
    squares = np.bincount(curve, measured**2)
    variance = (squares + POOLED_DOF * squares.sum() / dof.sum()) / (dof + POOLED_DOF)
    weight: Array = (variance + LEAST_NOISE**2)[curve] ** -0.5
    return weight


def flatness(
    problem: Problem, curves: Curves, expected: Array, leeway: Sequence[Array] | None = None
) -> Flatness:
    """Returns how these points compare with the expected response, each curve at its own height.

    Each of `leeway` is how `expected` would change with one standard error of a parameter. If it
    is None, nothing is known of those errors, and only a clear drop is judged.
    """
    curve = np.unique(curves.curve, return_inverse=True)[1]
    dof = np.bincount(curve) - 1
    least_drop = CLEAR_DROP if leeway is None else LEAST_NOISE
    if dof.sum() <= FEWEST_DOF or centred(expected, curve).min() > -least_drop:
        return Flatness(share=1.0, error=np.inf, evidence=0.0)

    measured = centred(curves.measured, curve)
    weight = _weights(measured, curve, dof)
    redundancy_of_blocks = float(np.median(problem.points.redundancy[curves.place]))
    redundancy = max(_redundancy(measured * weight, len(dof)), redundancy_of_blocks)
    weight /= np.sqrt(redundancy)
    measured = measured * weight
    expected = centred(expected, curve) * weight

    residual = measured - expected
    chi2_intact = np.dot(residual, residual)
    if leeway:
        # Each parameter moves to its best value, under a prior of one standard error.
        slopes = np.array([centred(change, curve) * weight for change in leeway])
        pull = slopes @ residual
        chi2_intact -= pull @ np.linalg.solve(slopes @ slopes.T + np.eye(len(slopes)), pull)
    chi2_flat = np.dot(measured, measured)
    # A ratio and not a difference: the noise is itself estimated, which a short curve does badly.
    evidence = dof.sum() / redundancy * np.log(max(chi2_intact, 1e-30) / max(chi2_flat, 1e-30))
    information = np.dot(expected, expected)
    return Flatness(np.dot(measured, expected) / information, information**-0.5, evidence)


def is_flat_beside_ordinary_dna(problem: Problem, curves: Curves) -> bool:
    """Whether these points surely show under half, and about none, of ordinary DNA's response.

    Whether unwound DNA buckles or melts depends on the salt, so only the lesser fall is expected.
    """
    least = twist_response(ordinary_dna(problem), curves.force, curves.sigma, EARLY_MELTING_TORQUE)
    share, error, _ = flatness(problem, curves, least)
    return share < _ABOUT_NONE + 2 * error and abs(share) + 3 * error < _UNDER_HALF


def flatness_against_fit(problem: Problem, flat: Curves, intact: Estimate, sense: int) -> Flatness:
    """Returns how the points `flat` compare with the hats of `intact`, the fit to the other points.

    `sense` is the sign of overwinding in the file, for where those other points do not show it.
    """
    points = problem.points.take(flat.place)
    match = intact.problem.matches[0]
    if match and match.sense:
        sense = match.sense
    length = intact.x[slot("L")]
    top = intact.x[slot("turn0")]
    chain = chain_at(intact.problem, intact.x, length, problem.chain.omega0)
    errors = intact.stderr[[slot("C"), slot("D"), slot("turn0")]]
    C_error, D_error, top_error = np.fmax(errors, _LEAST_ERRORS)

    def response(rod: Chain, top: float) -> Array:
        sigma = sense * sigma_from(points, top, length)
        return twist_response(rod, points.force, sigma, EARLY_MELTING_TORQUE)

    expected = response(chain, top)
    softer = response(chain._replace(C=0.9 * chain.C), top)
    leeway = [
        # The response goes as the square of C, so it falls to nothing at half its first slope.
        (softer - expected) * C_error / (0.1 * chain.C) / 2,
        response(chain._replace(D=chain.D + D_error), top) - expected,
        response(chain, top + top_error) - expected,
    ]
    whole = flatness(problem, flat, expected, leeway)

    # A wrong force moves the onset of buckling, so a flank may be missing from an intact curve.
    on_crown = sense * sigma_from(points, top, length) < crown_edge(chain, 1, points.force)
    if on_crown.sum() <= FEWEST_DOF:
        return whole
    crown_leeway = [change[on_crown] for change in leeway]
    crown = flatness(problem, flat.take(on_crown), expected[on_crown], crown_leeway)
    return crown if crown.evidence < _INTACT_EVIDENCE else whole
