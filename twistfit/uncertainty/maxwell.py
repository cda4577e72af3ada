"""Measured torque against the torque that the extension implies, with no model of the rod.

Both are derivatives of one free energy. So between two forces the plateau torque rises by the
integral of the flank's slope in nm per turn, over 2 pi (Mosconi et al., PRL 102, 078301, 2009).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from ..theory.terms import Array

FEWEST_FORCES = 3  # two for a line, and one to show how well it fits


class Maxwell(NamedTuple):
    """Measured over implied torque. It is 1 if torque, force and height are calibrated alike."""

    ratio: float
    error: float


def _implied_rise(force: Array, slope: Array) -> Array:
    """Returns the rise of the plateau torque from the first force to each, in pN nm.

    Between two forces, the flank's slope in nm per turn is taken to be a power of the force.
    """
    integrand = force * slope  # over ln f
    steps = integrand[:-1] * np.diff(np.log(force)) * exprel(np.diff(np.log(integrand)))
    rise: Array = np.append(0, steps.cumsum()) / (2 * np.pi)
    return rise


def maxwell_ratio(
    force: Array, slope: Array, slope_error: Array, torque: Array, torque_error: Array
) -> Maxwell:
    """Returns the slope of the measured plateau torque against the one that the flanks imply.

    It is fitted by generalised least squares, and its error grows if the line fits badly. Forces
    are in pN and rise. The flanks' slopes are positive, in nm per turn, and torques are in pN nm.
    """
    implied = _implied_rise(force, slope)
    # What one standard error of each slope does to the implied torques, as [slope, torque].
    shifts = np.array(
        [_implied_rise(force, slope + step) - implied for step in np.diag(slope_error)]
    )
    design = np.column_stack([implied, np.ones(len(force))])
    ratio = 1.0
    for _ in range(2):  # the slopes' errors count in proportion to the ratio
        weight = np.linalg.inv(np.diag(torque_error**2 + 1e-12) + ratio**2 * shifts.T @ shifts)
        covariance = np.linalg.inv(design.T @ weight @ design)
        line = covariance @ design.T @ weight @ torque
        ratio = float(line[0])
    residual = torque - design @ line
    reduced_chi2 = float(residual @ weight @ residual) / (len(force) - 2)
    return Maxwell(ratio, float(np.sqrt(covariance[0, 0] * max(reduced_chi2, 1.0))))
