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
    ranks: Array = values.argsort().argsort() - (len(values) - 1) / 2
    return ranks


def _rise_together(one: Array, other: Array) -> bool:
    """By Spearman's rank correlation, which a knee or a noisy flank does not disturb."""
    one, other = _ranks(one), _ranks(other)
    return bool(one @ other * np.sqrt(len(one) / _OVERLAP) > _FOLLOWS * (one @ one))


def steadied(data: Dataset) -> tuple[Dataset, float]:
    """The data at each curve's median force, and the relative jitter that this removed.

    The forces stay as measured if they vary smoothly, or if the measurement follows their jitter.
    """
    if (twist := twist_of(data)) is None or data.reduction:
        return data, 0.0
    curve, setting, forces = curves_of(data)
    if np.array_equal(forces[setting], data.force_pN):
        return data, 0.0
    order = np.lexsort((twist, curve))
    jitter = np.log(data.force_pN / forces[setting])[order]
    inside = curve[order][2:] == curve[order][:-2]
    if lag_one_correlation(jitter) > _SMOOTH or _rise_together(
        np.diff(jitter, 2)[inside], np.diff(data.value[order], 2)[inside]
    ):
        return data, 0.0
    return replace(data, force_pN=forces[setting]), float(np.sqrt(np.mean(jitter**2)))
