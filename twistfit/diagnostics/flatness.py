"""Whether some points of a hat lie flat, where an intact molecule would respond to twist."""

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
POOLED_DOF = 4  # that the molecule's usual noise counts for, in that of one curve
FEWEST_DOF = 3
_MOST_ALIKE = 0.95  # a correlation between neighbours; a higher one cannot be estimated
_INTACT = -2.0  # in chi-square: evidence that a crown does respond
# A fit to some of the curves foretells the others no better than this: C in nm, D in nm, turn0.
_LEAST_ERRORS = (8.0, 6.0, 0.5)


class Curves(NamedTuple):
    """Extensions in z/L, by curve and then by time."""

    place: Index  # among the Problem's points
    curve: Index
    time: Array
    force: Array
    sigma: Array  # from the top, and positive for overwinding
    seen: Array
    expected: Array  # the change that twist makes to an intact molecule

    def take(self, which: Index | Mask) -> "Curves":
        """Returns some of the points."""
        return Curves._make([column[which] for column in self])


class Flatness(NamedTuple):
    """The share of the expected response that is seen, its error, and the evidence for none."""

    share: float
    error: float
    evidence: float  # twice the log likelihood ratio


def ordinary_dna(problem: Problem) -> Chain:
    """Returns a long molecule of ordinary DNA, under the problem's model and temperature."""
    return problem.chain._replace(A=45, C=100, D=0, F=0, P=20, L=np.inf, kappa=0)


def sigma_from(points: Points, top: Array | float, length: Array | float) -> Array:
    """Returns each point's sigma from a top at these turns, in the file's own sense."""
    from_turns = (points.turns - top) / turns_per_sigma(points.omega0, length)
    return np.where(points.relaxed, 0, points.sigma + from_turns)


def twist_response(
    chain: Chain, force: Array, sigma: Array, melting: float = MELTING_TORQUE
) -> Array:
    """Returns the change of z/L that twist makes, along a whole hat."""
    forces, back = distinct(force)
    # Each force is evaluated once more, without twist. Buckling stands in for the paper's kinks.
    force, sigma = np.append(force, forces), np.append(sigma, np.zeros(len(forces)))
    z = hat(chain._replace(kinks=False), force, sigma, melting, OVERWINDING_TORQUE).state.z
    response: Array = np.nan_to_num(z[: len(back)] - z[len(back) :][back])
    return response


def centred(values: Array, curve: Index) -> Array:
    """Returns the values less the mean of each curve. `curve` counts from 0, without gaps."""
    rest: Array = values - (np.bincount(curve, values) / np.bincount(curve))[curve]
    return rest


def _redundancy(noise: Array, curves: int) -> float:
    """Returns how many neighbours count as one point. A shallow crown is smooth, and so is drift.

    Taking the mean from each of `curves` lowers the correlation, by Kendall's (1 + 3r) / n.
    One standard error of it is put down to chance.
    """
    alike = lag_one_correlation(noise)
    alike += (1 + 3 * alike) * curves / len(noise) - np.sqrt((1 - alike**2) / len(noise))
    alike = float(np.clip(alike, 0, _MOST_ALIKE))
    return (1 + alike) / (1 - alike)


def flatness(
    problem: Problem, curves: Curves, expected: Array, leeway: Sequence[Array] | None = None
) -> Flatness:
    """Returns how these points compare with the expected response, each curve at its own height.

    Each of `leeway` is how `expected` would change with one standard error of something. Without
    any knowledge of its errors, only a clear drop is judged.
    """
    curve = np.unique(curves.curve, return_inverse=True)[1]
    dof, least_drop = np.bincount(curve) - 1, CLEAR_DROP if leeway is None else LEAST_NOISE
    if dof.sum() <= FEWEST_DOF or centred(expected, curve).min() > -least_drop:
        return Flatness(1.0, np.inf, 0.0)
    seen = centred(curves.seen, curve)
    squares = np.bincount(curve, seen**2)
    variance = (squares + POOLED_DOF * squares.sum() / dof.sum()) / (dof + POOLED_DOF)
    weight = (variance + LEAST_NOISE**2)[curve] ** -0.5
    from_blocks = float(np.median(problem.points.redundancy[curves.place]))
    redundancy = max(_redundancy(seen * weight, len(dof)), from_blocks)
    weight /= np.sqrt(redundancy)

    seen, expected = seen * weight, centred(expected, curve) * weight
    size, miss = expected @ expected, seen - expected
    chi2 = miss @ miss
    if leeway:
        slopes = np.array([centred(change, curve) * weight for change in leeway])
        pull = slopes @ miss
        chi2 -= pull @ np.linalg.solve(slopes @ slopes.T + np.eye(len(slopes)), pull)
    # The noise is itself estimated, which a short curve does badly.
    evidence = dof.sum() / redundancy * np.log(max(chi2, 1e-30) / max(seen @ seen, 1e-30))
    return Flatness(seen @ expected / size, size**-0.5, evidence)


def is_flat_beside_ordinary_dna(problem: Problem, curves: Curves) -> bool:
    """Whether these points surely show under half, and about none, of its response to twist.

    Whether unwound DNA buckles or melts depends on the salt, so only the lesser fall is expected.
    """
    least = twist_response(ordinary_dna(problem), curves.force, curves.sigma, EARLY_MELTING_TORQUE)
    share, error, _ = flatness(problem, curves, least)
    return share < 0.1 + 2 * error and abs(share) + 3 * error < 0.5


def flatness_against_fit(problem: Problem, flat: Curves, rest: Estimate, sense: int) -> Flatness:
    """Returns how these points compare with the hats of a fit to the molecule's other points.

    `sense` is the sign of overwinding in the file, for where those points do not show it.
    """
    points, match = problem.points.take(flat.place), rest.problem.matches[0]
    if match and match.sense:
        sense = match.sense
    length, top = rest.x[slot("L")], rest.x[slot("turn0")]
    chain = chain_at(rest.problem, rest.x, length, problem.chain.omega0)
    errors = rest.stderr[[slot("C"), slot("D"), slot("turn0")]]
    C_error, D_error, top_error = np.fmax(errors, _LEAST_ERRORS)

    def response(rod: Chain, top: float) -> Array:
        sigma = sense * sigma_from(points, top, length)
        return twist_response(rod, points.force, sigma, EARLY_MELTING_TORQUE)

    expected, softer = response(chain, top), response(chain._replace(C=0.9 * chain.C), top)
    leeway = [
        # The response goes as the square of C, so it falls to nothing at half its first slope.
        (softer - expected) * C_error / (0.1 * chain.C) / 2,
        response(chain._replace(D=chain.D + D_error), top) - expected,
        response(chain, top + top_error) - expected,
    ]
    whole = flatness(problem, flat, expected, leeway)
    # A wrong force moves the onset of buckling, so a flank may be missing from an intact curve.
    own = sense * sigma_from(points, top, length) < crown_edge(chain, 1, points.force)
    if own.sum() <= FEWEST_DOF:
        return whole
    crown = flatness(problem, flat.take(own), expected[own], [change[own] for change in leeway])
    return crown if crown.evidence < _INTACT else whole
