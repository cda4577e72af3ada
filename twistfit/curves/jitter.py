"""A measured force that jitters along a hat, although the magnets stood still.

Such jitter is an error in a predictor. A fit would see the force change and the extension not
follow, and would take the molecule for a stiffer one: 1% can raise A by half.
"""

from dataclasses import replace

import numpy as np

from ..measurements.dataset import Dataset, twist_of
from ..theory.terms import Array
from .grouping import curves_of
from .traces import lag_one_correlation

_SMOOTH = 0.5  # a correlation between neighbours; a force that varies so smoothly really does vary
_FOLLOWS = 3.0  # standard errors of a correlation
_OVERLAP = 35 / 18  # second differences of white noise overlap, so this many count as one


def _ranks(values: Array) -> Array:
    """Returns the values' ranks, less their mean."""
    ranks: Array = values.argsort().argsort() - (len(values) - 1) / 2
    return ranks


def _rise_together(one: Array, other: Array) -> bool:
    """Whether two series of second differences are surely correlated, and positively.

    The test is Spearman's rank correlation, which a knee or a noisy flank does not disturb.
    """
    one, other = _ranks(one), _ranks(other)
    return bool(one @ other * np.sqrt(len(one) / _OVERLAP) > _FOLLOWS * (one @ one))


def steadied(data: Dataset) -> tuple[Dataset, float]:
    """Returns the data at each curve's median force, and the relative jitter that this removed.

    The forces stay as measured if they vary smoothly, or if the measurement follows their jitter.
    """
    twist = twist_of(data)
    if twist is None or data.reduction:
        return data, 0.0
    curve, setting, forces = curves_of(data)
    if np.array_equal(forces[setting], data.force_pN):
        return data, 0.0
    order = np.lexsort((twist, curve))
    jitter = np.log(data.force_pN / forces[setting])[order]
    if lag_one_correlation(jitter) > _SMOOTH:
        return data, 0.0
    # Second differences take out the shape of the curve, and leave what changes from row to row.
    in_one_curve = curve[order][2:] == curve[order][:-2]
    force_wiggle = np.diff(jitter, 2)[in_one_curve]
    value_wiggle = np.diff(data.value[order], 2)[in_one_curve]
    if _rise_together(force_wiggle, value_wiggle):
        return data, 0.0
    return replace(data, force_pN=forces[setting]), float(np.sqrt(np.mean(jitter**2)))
