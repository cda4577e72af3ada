"""The torque at which unwound DNA melts, from how far the level side lies below the top.

Past that torque, further turns melt base pairs and change neither extension nor torque. AT-rich
DNA, low salt and warmth all bring it closer to zero than the usual cut assumes.
"""

from dataclasses import replace

import numpy as np

from ..theory.buckling import buckling_tau, hat
from ..theory.terms import Array, Index
from .evaluation import chain_at, own_values, relative_to_length, twist_at, unit_length
from .noise import Levels, weights
from .problem import CEFF, TORQUE, Points, Problem

MARGIN = 0.7  # melting sets in gradually, so the cut keeps this fraction of the melting torque
_TRIED = np.linspace(0.35, 1, 14)  # as fractions of the melting torque that the cut allows for
_REACH = 2.0  # times the twist of that torque; further on, the melted part changes the length
_WORTH_A_MOVE = 0.86  # of that torque
_CLEARLY_BETTER = 10.0  # in chi-squared, which chance gives less than once in 500 fits
_FEWEST, _MOST = 4, 1000  # points


@np.errstate(all="ignore")
def melting_torque(problem: Problem, x: Array, levels: Levels) -> float | None:
    """In pN nm. None unless the curves level off clearly sooner than the cut allows for.

    Each curve has its own offset here, so starting values serve for `x` as well as fitted ones.
    """
    cuts, points = problem.settings.cuts, problem.points
    if cuts.denaturation != "torque" or not -np.inf < cuts.torque_window[0] < 0:
        return None
    tried = _TRIED * cuts.torque_window[0] / MARGIN / problem.chain.kT
    # Bending takes up some twist too, but little at the forces that melt.
    per_tau = 1 / (chain_at(problem, x, np.inf, 1.0).C * points.omega0)
    sigma = twist_at(points, x)
    near = (sigma > _REACH * tried[-1] * per_tau) & (sigma < -tried[0] * per_tau)
    near &= (points.kind != CEFF) & ~points.outlier & ~cuts.outside_forces(points.force)
    chosen = np.flatnonzero(near)[:: 1 + near.sum() // _MOST]
    if (sigma[chosen] < tried[0] * per_tau[chosen]).sum() < _FEWEST:
        return None
    # At a force that buckles first, the unwound side falls whatever the melting torque is.
    force = points.force[chosen] - own_values(points.take(chosen), x)["force0"]
    chosen = chosen[buckling_tau(chain_at(problem, x, np.inf, 1.0), force) > -tried[-1]]
    if len(chosen) < 2 * _FEWEST:
        return None

    points = points.take(chosen)
    curves, first, curve = np.unique(points.curve, return_index=True, return_inverse=True)
    predicted = _with_each_melting_torque(
        problem, x, points, first, curve, tried * problem.chain.kT
    )
    miss = relative_to_length(points, x, points.measured) - predicted
    weight = (weights(points, x, levels) * unit_length(points, x)) ** 2
    sums = np.array([np.bincount(curve, weight * row) for row in miss])
    chi2 = np.nan_to_num(miss**2 @ weight - sums**2 @ (1 / np.bincount(curve, weight)), nan=np.inf)
    best, dof = int(chi2.argmin()), len(chosen) - len(curves) - 1
    clear = dof >= _FEWEST and (chi2[-1] - chi2[best]) * dof > _CLEARLY_BETTER * chi2[best]
    return float(tried[best] * problem.chain.kT) if clear and _TRIED[best] < _WORTH_A_MOVE else None


def _with_each_melting_torque(
    problem: Problem, x: Array, points: Points, first: Index, curve: Index, torques: Array
) -> Array:
    """Returns the z/L or the torque of each point, as [melting torque, point].

    A melted curve stays at one value, so that is worked out once, at the curve's `first` point.
    """
    own, sigma = own_values(points, x), twist_at(points, x)
    which = np.append(np.arange(points.size), np.tile(first, len(torques)))
    chain = chain_at(problem, x, own["L"][which], points.omega0[which])._replace(kappa=0)
    far_unwound = np.full(len(which) - points.size, -1.0)
    melting = np.append(np.full(points.size, torques[-1]), torques.repeat(len(first)))
    force = (points.force - own["force0"])[which]
    state = hat(chain, force, np.append(sigma, far_unwound), melting).state
    values = np.where(points.kind[which] == TORQUE, state.tau * chain.kT, state.z)
    onset, level = (
        v[points.size :].reshape(len(torques), -1)[:, curve] for v in (state.sigma, values)
    )
    return np.where(sigma < onset, level, values[: points.size])


def cut_at_melting(problem: Problem, torque: float | None) -> Problem:
    """The same problem, with the denaturation cut moved to suit this melting torque."""
    if torque is None:
        return problem
    cuts = problem.settings.cuts
    cuts = replace(cuts, torque_window=(round(MARGIN * torque, 2), cuts.torque_window[1]))
    return replace(problem.under(replace(problem.settings, cuts=cuts)), melting=torque)
