"""The torque at which unwound DNA melts, from how far the level side lies below the top.

Past that torque, further turns melt base pairs and change neither extension nor torque. AT-rich
DNA, low salt and warmth all bring it closer to zero than the usual cut assumes. It is found by a
grid search, and counts only if an F test prefers it to the usual one.
"""

from dataclasses import replace

import numpy as np

from ..theory.buckling import buckling_tau, hat
from ..theory.terms import Array, Index
from .evaluation import chain_at, own_values, relative_to_length, twist_at, unit_length
from .noise import Levels, weights
from .problem import CEFF, TORQUE, Points, Problem

MARGIN = 0.7  # melting sets in gradually, so the cut keeps this fraction of the melting torque

_GRID = np.linspace(0.35, 1, 14)  # as fractions of the melting torque that the cut allows for
_REACH = 2.0  # times the twist of that torque; further on, the melted part changes the length
_WORTH_A_MOVE = 0.86  # of that torque
_CLEARLY_BETTER = 10.0  # an F ratio, which chance gives less than once in 500 fits
_FEWEST_POINTS = 4
_MOST_POINTS = 1000
_FAR_UNWOUND = -1.0  # a sigma that is past the onset of melting at any torque


@np.errstate(all="ignore")
def melting_torque(problem: Problem, x: Array, levels: Levels) -> float | None:
    """Returns the torque in pN nm at which the unwound side levels off, if that is early.

    It is None unless the curves level off clearly sooner than the cut allows for. Each curve has
    its own offset here, so starting values serve for `x` as well as fitted ones.
    """
    cuts, kT = problem.settings.cuts, problem.chain.kT
    if cuts.denaturation != "torque" or not -np.inf < cuts.torque_window[0] < 0:
        return None
    taus = _GRID * cuts.torque_window[0] / MARGIN / kT  # negative; the last is the usual one
    points = _points_near_melting(problem, x, taus)
    if points is None:
        return None
    chi2, dof = _chi2_of_each_torque(problem, x, levels, points, taus * kT)
    best = int(chi2.argmin())
    is_clearly_better = (chi2[-1] - chi2[best]) * dof > _CLEARLY_BETTER * chi2[best]
    if dof >= _FEWEST_POINTS and is_clearly_better and _GRID[best] < _WORTH_A_MOVE:
        return float(taus[best] * kT)
    return None


def cut_at_melting(problem: Problem, torque: float | None) -> Problem:
    """Returns the problem with its denaturation cut moved to suit a melting torque, in pN nm."""
    if torque is None:
        return problem
    cuts = problem.settings.cuts
    cuts = replace(cuts, torque_window=(round(MARGIN * torque, 2), cuts.torque_window[1]))
    return replace(problem.with_settings(replace(problem.settings, cuts=cuts)), melting=torque)


def _points_near_melting(problem: Problem, x: Array, taus: Array) -> Points | None:
    """Returns the points that can tell these melting torques, in kT, apart; None if too few."""
    points = problem.points
    chain = chain_at(problem, x, np.inf, 1.0)
    earliest, latest = taus[0], taus[-1]
    # Bending takes up some twist too, but little at the forces that melt.
    sigma_per_tau = 1 / (chain.C * points.omega0)
    sigma = twist_at(points, x)
    is_near = (sigma > _REACH * latest * sigma_per_tau) & (sigma < -earliest * sigma_per_tau)
    is_near &= (points.kind != CEFF) & ~points.outlier
    is_near &= ~problem.settings.cuts.outside_forces(points.force)
    stride = 1 + is_near.sum() // _MOST_POINTS
    chosen = np.flatnonzero(is_near)[::stride]
    may_have_melted = sigma[chosen] < earliest * sigma_per_tau[chosen]
    if may_have_melted.sum() < _FEWEST_POINTS:
        return None

    # At a force that buckles first, the unwound side falls whatever the melting torque is.
    force = points.force[chosen] - own_values(points.take(chosen), x)["force0"]
    chosen = chosen[buckling_tau(chain, force) > -latest]
    if len(chosen) < 2 * _FEWEST_POINTS:
        return None
    return points.take(chosen)


def _chi2_of_each_torque(
    problem: Problem, x: Array, levels: Levels, points: Points, torques: Array
) -> tuple[Array, int]:
    """Returns chi-squared for each melting torque in pN nm, and the degrees of freedom.

    Each curve's offset is fitted, which takes the square of its weighted mean out of the sum.
    """
    curves, first, curve = np.unique(points.curve, return_index=True, return_inverse=True)
    predicted = _predicted_with_each_torque(problem, x, points, first, curve, torques)
    residual = relative_to_length(points, x, points.measured) - predicted  # [torque, point]
    weight = (weights(points, x, levels) * unit_length(points, x)) ** 2
    sums_by_curve = np.array([np.bincount(curve, weight * row) for row in residual])
    chi2 = residual**2 @ weight - sums_by_curve**2 @ (1 / np.bincount(curve, weight))
    return np.nan_to_num(chi2, nan=np.inf), points.size - len(curves) - 1


def _predicted_with_each_torque(
    problem: Problem, x: Array, points: Points, first: Index, curve: Index, torques: Array
) -> Array:
    """Returns the z/L or the torque of each point, as [melting torque, point].

    A melted curve stays at one value, so that is worked out once, at the curve's `first` point.
    """
    own = own_values(points, x)
    sigma = twist_at(points, x)
    # One call serves for all: each point with the latest melting, and then each curve far unwound
    # with each torque.
    rows = np.append(np.arange(points.size), np.tile(first, len(torques)))
    chain = chain_at(problem, x, own["L"][rows], points.omega0[rows])._replace(kappa=0)
    force = (points.force - own["force0"])[rows]
    twist = np.append(sigma, np.full(len(rows) - points.size, _FAR_UNWOUND))
    melting = np.append(np.full(points.size, torques[-1]), torques.repeat(len(first)))
    state = hat(chain, force, twist, melting).state
    values = np.where(points.kind[rows] == TORQUE, state.tau * chain.kT, state.z)

    onset = state.sigma[points.size :].reshape(len(torques), -1)[:, curve]
    melted = values[points.size :].reshape(len(torques), -1)[:, curve]
    return np.where(sigma < onset, melted, values[: points.size])
