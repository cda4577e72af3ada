"""Which points form a curve: those of one molecule and observable at one setting of the force.

A force that is set again later in the run starts a new curve. In a stretching curve each force is
a setting, so each of its points is a curve.
"""

from itertools import pairwise
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ..measurements.dataset import Dataset, twist_of
from ..theory.terms import Array, Index, Mask

# In ln f. Measured forces that differ by less are one setting; nobody steps the magnets so finely
# between two hats.
_SAME_FORCE = 0.04
_WIDEST_SETTING = 0.3  # in ln f: forces that spread further without a gap were swept
_LARGEST_JITTER = 0.06  # relative; if neighbouring rows differ by more, they are not of one curve
_CHANGE = 5.0  # standard errors between the mean forces before and after a change of setting
# Most steps between rows lie within a curve, so this quantile of them shows the jitter. For
# Gaussian jitter it is at 1.47 standard deviations.
_JITTER_QUANTILE, _JITTER_SCALE = 0.7, 1.47
_BANDS_PER_E = 8
_ONE_FORCE = 1.1  # highest over lowest


class Grouping(NamedTuple):
    """Of one Dataset.

    Attributes:
        curve: each point's curve, numbered from 0.
        setting: each point's setting of the force, numbered from the lowest. A curve that was
            measured again has the same setting.
        forces: each setting's force, the median of its points'.
    """

    curve: Index
    setting: Index
    forces: Array


_GROUPINGS = WeakKeyDictionary[Dataset, Grouping]()


def members(number: Index) -> list[Index]:
    """For each number that occurs, in rising order, the places that hold it."""
    order = np.argsort(number, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(number[order])) + 1) if len(order) else []


def _differ(one: Array, other: Array, jitter: float) -> bool:
    """Whether two runs of rows are at different settings."""
    error = jitter * np.sqrt(1 / len(one) + 1 / len(other))
    return bool(abs(one.mean() - other.mean()) > max(_CHANGE * error, _SAME_FORCE))


def _change_points(log: Array, jitter: float) -> list[int]:
    """Where the mean changes, by binary segmentation."""
    ends, parts = [len(log)], [(0, len(log))]
    while parts:
        first, end = parts.pop()
        own, before = log[first:end], np.arange(1, end - first)
        if len(own) < 2:
            continue
        excess = (own - own.mean()).cumsum()[:-1]
        cut = int((excess**2 / (before * (len(own) - before))).argmax()) + 1
        # Settings that take turns have like means on both sides of any one cut.
        if own.std() > max(2 * jitter, _SAME_FORCE) or _differ(own[:cut], own[cut:], jitter):
            ends.append(first + cut)
            parts += [(first, first + cut), (first + cut, end)]
    # A first cut through many settings may miss its boundary, and leave a sliver.
    starts = [0]
    for cut, end in pairwise(sorted(ends)):
        if _differ(log[starts[-1] : cut], log[cut:end], jitter):
            starts.append(cut)
    return starts[1:]


def _runs(log: Array, twist: Array) -> Index | None:
    """Each row's run of one setting. None unless the curves follow each other."""
    steps, turned = np.abs(np.diff(log)), np.diff(twist) != 0
    if not turned.any():
        return None
    jitter = float(np.quantile(steps[turned], _JITTER_QUANTILE)) / _JITTER_SCALE
    if jitter > _LARGEST_JITTER:
        return None
    starts = np.zeros(len(log), dtype=np.intp)
    starts[_change_points(log, jitter) if jitter else np.flatnonzero(steps) + 1] = 1
    return starts.cumsum()


def _clusters(log: Array, tolerance: float) -> Index:
    """Numbers the values from the lowest; those linked by gaps within `tolerance` share one."""
    values, back = np.unique(log, return_inverse=True)
    new = np.diff(values, prepend=-np.inf) > tolerance
    starts = np.flatnonzero(new)
    swept = np.maximum.reduceat(values, starts) - values[starts] > _WIDEST_SETTING
    numbers: Index = ((new | swept[new.cumsum() - 1]).cumsum() - 1)[back]
    return numbers


def _varies(values: Array, number: Index) -> Mask:
    """For each point, whether the values differ among the points that share its number."""
    one = np.empty(number.max(initial=0) + 1)
    one[number] = values
    varies: Mask = (np.bincount(number, values != one[number]) > 0)[number]
    return varies


def settings_of(force: Array, twist: Array, curve: Index) -> tuple[Index, Array]:
    """`Grouping.setting` and `forces` of points whose curves are known, from any Datasets."""
    nominal, jitters = force.copy(), _varies(force, curve) & _varies(twist, curve)
    if jitters.any():
        own, number = force[jitters], np.unique(curve[jitters], return_inverse=True)[1]
        means = np.bincount(number, np.log(own)) / np.bincount(number)
        cluster = _clusters(means, _SAME_FORCE)[number]
        sizes, ranked = np.bincount(cluster), own[np.lexsort((own, cluster))]
        nominal[jitters] = ranked[sizes.cumsum() - sizes + (sizes - 1) // 2][cluster]
    forces, setting = np.unique(nominal, return_inverse=True)
    return setting, forces


def is_one_force(force: Array) -> bool:
    """Whether these forces are so alike that they show no more than one force does."""
    return bool(force.max() < _ONE_FORCE * force.min())


def same_forces(force: Array) -> Index:
    """Numbers forces from the lowest, with one number for those that are one setting."""
    return _clusters(np.log(force), _SAME_FORCE)


def group_points(force: Array, twist: Array | None) -> Grouping:
    """The points must be in the order in which they were measured, if that is known."""
    log = np.log(force)
    if twist is None or not len(twist) or not np.ptp(twist):
        forces, setting = np.unique(force, return_inverse=True)
        return Grouping(setting, setting, forces)
    curve = _clusters(log, _SAME_FORCE) if (runs := _runs(log, twist)) is None else runs
    return Grouping(curve, *settings_of(force, twist, curve))


def curves_of(data: Dataset) -> Grouping:
    """Returns the grouping of a Dataset's points, which is made once and kept while it lives."""
    if data not in _GROUPINGS:
        _GROUPINGS[data] = _grouping_of(data)
    return _GROUPINGS[data]


def _grouping_of(data: Dataset) -> Grouping:
    """Returns a Dataset's grouping. Curves that share their rows in a file are taken in turn."""
    twist = twist_of(data)
    if data.redundancy is None or twist is None:
        return group_points(data.force_pN, twist)
    # Blocking has sorted the points by force, and only their rows tell two visits apart.
    order = np.argsort(data.row, kind="stable")
    curve, setting, forces = group_points(data.force_pN[order], twist[order])
    back = order.argsort()
    return Grouping(curve[back], setting[back], forces)


def force_bands(force: Array, owner: Index | None = None) -> Index:
    """Forces within an eighth of each other, whose noise is alike and can be pooled.

    The numbers rise with the owner and then with the force, and may have gaps.
    """
    band: Index = np.round(np.log(force) * _BANDS_PER_E).astype(np.intp)
    band -= band.min()
    return band if owner is None else band + owner.astype(np.intp) * (band.max() + 1)
