"""Stretching curves from an optical trap, which sets the distance and measures a noisy force.

Fitting the extension to such a force is biased, most at low force, which is what decides force0.
So where force0 is fitted and the noise is plainly in the force, the force is fitted to the
extension instead. `Points.compliance` marks those points.
"""

import numpy as np

from ..theory.rod import Chain
from ..theory.terms import Array, Mask
from .problem import ABSOLUTE, Points

_STRETCHED = 30.0  # pN; above it the helix gives way, and the curve is rough for that reason
# A measured force hardly ever repeats. So many of a curve's forces must differ, and such a share.
_FEWEST_FORCES = 12
_DISTINCT_SHARE = 0.8
# Roughness goes as a power of the compliance: 0.5 for thermal noise, and 1 for noise in the force.
_LARGEST_THERMAL_POWER = 0.6
_LEAST_LOG_RANGE = 2  # of the compliance, for that power to show
# The formula for the compliance holds for a taut chain, and its inputs are kept within these.
_LOWEST_FORCE = 0.3  # pN
_SLACK_RANGE = (0.02, 0.5)
_STIFFEST_GAMMA = 1e4  # pN


def with_compliances(
    points: Points, chain: Chain, z0: Array, length: Array, fits_force0: Mask
) -> Points:
    """Returns the points, with a compliance and a spread for the curves whose force is noisy.

    `z0` and `length`, in nm, and `fits_force0` have an entry for each molecule.
    """
    compliance = np.zeros(points.size)
    dataset_starts = np.flatnonzero(np.diff(points.dataset)) + 1
    for rows in np.split(np.arange(points.size), dataset_starts):
        curve = points.take(rows)
        molecule = curve.molecule[0]
        if fits_force0[molecule] and _is_from_a_trap(chain, curve):
            slack = np.clip(1 - (curve.measured - z0[molecule]) / length[molecule], *_SLACK_RANGE)
            compliance[rows] = length[molecule] * _compliance(chain, slack)
    if not compliance.any():
        return points
    by_force = compliance > 0
    spread = np.where(by_force, compliance / np.median(compliance[by_force]), points.spread)
    return points._replace(compliance=compliance, spread=spread)


def _compliance(chain: Chain, slack: Array) -> Array:
    """Returns d(z/L)/df of a worm-like chain, in 1/pN, where 1 - z/L is `slack`."""
    compliance: Array = 2 * chain.A / chain.kT * slack**3 + 1 / min(chain.gamma, _STIFFEST_GAMMA)
    return compliance


def _is_from_a_trap(chain: Chain, curve: Points) -> bool:
    """Whether one Dataset is an untwisted stretching curve in nm, whose noise is in the force."""
    if curve.kind[0] != ABSOLUTE or curve.sigma.any() or curve.turns.any() or curve.has_error.any():
        return False
    intact = curve.force < _STRETCHED
    force, height = curve.force[intact], curve.measured[intact]
    if len(np.unique(force)) < max(_FEWEST_FORCES, _DISTINCT_SHARE * len(force)):
        return False
    return _noise_is_in_force(chain, force, height)


def _noise_is_in_force(chain: Chain, force: Array, height: Array) -> bool:
    """Whether a stretching curve is rough in proportion to its slope, as a noisy force makes it.

    A point's roughness is its distance from the line between its two neighbours.
    """
    order = np.argsort(force, kind="stable")
    force, height = force[order], height[order]
    x = force**-0.5  # a worm-like chain is straight in this
    fraction = (x[1:-1] - x[:-2]) / np.minimum(x[2:] - x[:-2], -1e-12)
    roughness = np.abs(height[1:-1] - height[:-2] - fraction * (height[2:] - height[:-2]))
    slack = np.sqrt(chain.kT / (4 * chain.A * np.maximum(force[1:-1], _LOWEST_FORCE)))
    log_compliance = np.log(_compliance(chain, slack))
    if np.ptp(log_compliance) < _LEAST_LOG_RANGE or not roughness.any():
        return False
    log_roughness = np.log(roughness + 0.01 * roughness.mean())  # some points lie on the line
    power = np.polyfit(log_compliance, log_roughness, 1)[0]
    return bool(power > _LARGEST_THERMAL_POWER)
