"""Stretching curves from an optical trap, which sets the distance and measures a noisy force.

Fitting the extension to such a force is biased, most at low force, which is what decides force0.
So where force0 is fitted and the noise is plainly in the force, the force is fitted to the
extension instead.
"""

import numpy as np

from ..theory.rod import Chain
from ..theory.terms import Array
from .problem import ABSOLUTE, Points

_FEWEST = 12
_THERMAL = 0.6  # thermal noise grows as the slope to the power 0.5
_STRETCHED = 30.0  # pN; above it the helix gives way, and the curve is rough for that reason


def _compliance(chain: Chain, slack: Array) -> Array:
    """d(z/L)/df of a worm-like chain."""
    compliance: Array = 2 * chain.A / chain.kT * slack**3 + 1 / min(chain.gamma, 1e4)
    return compliance


def _noise_is_in_force(chain: Chain, force: Array, height: Array) -> bool:
    """Noise in the force roughens the curve in proportion to its slope. Thermal noise does less."""
    order = np.argsort(force, kind="stable")
    force, height = force[order], height[order]
    x = force**-0.5
    share = (x[1:-1] - x[:-2]) / np.minimum(x[2:] - x[:-2], -1e-12)
    rough = np.abs(height[1:-1] - height[:-2] - share * (height[2:] - height[:-2]))
    slack = np.sqrt(chain.kT / (4 * chain.A * np.maximum(force[1:-1], 0.3)))
    slope = np.log(_compliance(chain, slack))
    if np.ptp(slope) < 2 or not rough.any():
        return False
    return bool(np.polyfit(slope, np.log(rough + 0.01 * rough.mean()), 1)[0] > _THERMAL)


def with_compliances(
    points: Points, chain: Chain, offset: Array, length: Array, asked: Array
) -> Points:
    """Marks such curves. The last three arguments have an entry for each molecule."""
    compliance = np.zeros(points.size)
    for own in np.split(np.arange(points.size), np.flatnonzero(np.diff(points.dataset)) + 1):
        part, molecule = points.take(own), points.molecule[own[0]]
        plain = not (part.sigma.any() or part.turns.any() or part.has_error.any())
        low = part.force < _STRETCHED
        if not (asked[molecule] and plain and part.kind[0] == ABSOLUTE):
            continue
        distinct = len(np.unique(part.force[low]))
        if distinct >= max(_FEWEST, 0.8 * low.sum()) and _noise_is_in_force(
            chain, part.force[low], part.measured[low]
        ):
            slack = np.maximum(1 - (part.measured - offset[molecule]) / length[molecule], 0.02)
            compliance[own] = length[molecule] * _compliance(chain, np.minimum(slack, 0.5))
    if not compliance.any():
        return points
    spread = np.where(
        compliance > 0, compliance / np.median(compliance[compliance > 0]), points.spread
    )
    return points._replace(compliance=compliance, spread=spread)
