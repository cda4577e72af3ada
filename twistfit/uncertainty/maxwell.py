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


def _implied(force: Array, slope: Array) -> Array:
    """The rise of the torque from the first force, with the slope a power of f between two."""
    work = force * slope
    steps = work[:-1] * np.diff(np.log(force)) * exprel(np.diff(np.log(work)))
    rise: Array = np.append(0, steps.cumsum()) / (2 * np.pi)
    return rise


def maxwell_ratio(
    force: Array, slope: Array, slope_error: Array, torque: Array, torque_error: Array
) -> Maxwell:
    """By generalised least squares. Forces rise, and slopes are positive, in nm per turn."""
    implied = _implied(force, slope)
    moves = np.array([_implied(force, slope + step) - implied for step in np.diag(slope_error)])
    design, ratio = np.column_stack([implied, np.ones(len(force))]), 1.0
    for _ in range(2):  # the slopes' errors count in proportion to the ratio
        weight = np.linalg.inv(np.diag(torque_error**2 + 1e-12) + ratio**2 * moves.T @ moves)
        covariance = np.linalg.inv(design.T @ weight @ design)
        line = covariance @ design.T @ weight @ torque
        ratio, miss = float(line[0]), torque - design @ line
    scatter = max(float(miss @ weight @ miss) / (len(force) - 2), 1.0)
    return Maxwell(ratio, float(np.sqrt(covariance[0, 0] * scatter)))
