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
_BANDS_PER_E = 8  # bands of like noise in each factor e of the force
_ONE_FORCE = 1.1  # the highest force over the lowest, below which they count as one


class Grouping(NamedTuple):
    """The curves that the points of one Dataset form, and the forces at which they were measured.

    Attributes:
        curve: each point's curve, numbered from 0.
        setting: each point's setting of the force, numbered from the lowest. A curve that was
            measured again has the same setting.
        forces: each setting's force in pN, the median of its points'.
    """

    curve: Index
    setting: Index
    forces: Array


_GROUPINGS = WeakKeyDictionary[Dataset, Grouping]()


def curves_of(data: Dataset) -> Grouping:
    """Returns the grouping of a Dataset's points, which is made once and kept while it lives."""
    if data not in _GROUPINGS:
        _GROUPINGS[data] = _group_dataset(data)
    return _GROUPINGS[data]


def _group_dataset(data: Dataset) -> Grouping:
    """Returns a Dataset's grouping, from its points in the order of the file's rows."""
    twist = twist_of(data)
    is_blocked = data.redundancy is not None
    if not is_blocked or twist is None:
        return group_points(data.force_pN, twist)
    # Blocking has sorted the points by force, and only their rows tell two visits apart.
    order = np.argsort(data.row, kind="stable")
    curve, setting, forces = group_points(data.force_pN[order], twist[order])
    unsort = order.argsort()
    return Grouping(curve[unsort], setting[unsort], forces)


def group_points(force: Array, twist: Array | None) -> Grouping:
    """Returns the curves and the settings of the force that these points form.

    The points must be in the order in which they were measured, if that is known.
    """
    log_force = np.log(force)
    if twist is None or not len(twist) or not np.ptp(twist):
        forces, setting = np.unique(force, return_inverse=True)
        return Grouping(setting, setting, forces)
    curve = _runs_of_rows(log_force, twist)
    if curve is None:
        curve = _clusters(log_force)
    return Grouping(curve, *settings_of(force, twist, curve))


def _runs_of_rows(log_force: Array, twist: Array) -> Index | None:
    """Numbers the runs of consecutive rows at one setting, and returns each row's number.

    None if the rows of different curves are mixed, so that the force jumps from row to row.
    """
    force_steps = np.abs(np.diff(log_force))
    turned = np.diff(twist) != 0
    if not turned.any():
        return None
    jitter = float(np.quantile(force_steps[turned], _JITTER_QUANTILE)) / _JITTER_SCALE
    if jitter > _LARGEST_JITTER:
        return None
    starts_run = np.zeros(len(log_force), dtype=np.intp)
    if jitter:
        starts_run[_change_points(log_force, jitter)] = 1
    else:
        starts_run[np.flatnonzero(force_steps) + 1] = 1
    return starts_run.cumsum()


def _change_points(log_force: Array, jitter: float) -> list[int]:
    """Returns the rows at which a new setting of the force starts, by binary segmentation."""
    ends = [len(log_force)]
    pending = [(0, len(log_force))]
    while pending:
        first, end = pending.pop()
        segment = log_force[first:end]
        if len(segment) < 2:
            continue
        split = _best_split(segment)
        # Settings that take turns have like means on both sides of any one split.
        is_mixed = segment.std() > max(2 * jitter, _SAME_FORCE)
        if is_mixed or _settings_differ(segment[:split], segment[split:], jitter):
            ends.append(first + split)
            pending += [(first, first + split), (first + split, end)]
    # A first split through many settings may miss its boundary, and leave a sliver.
    starts = [0]
    for start, end in pairwise(sorted(ends)):
        if _settings_differ(log_force[starts[-1] : start], log_force[start:end], jitter):
            starts.append(start)
    return starts[1:]


def _best_split(values: Array) -> int:
    """Returns the place where a step in the mean explains most of the values' variance."""
    count_before = np.arange(1, len(values))
    cusum = (values - values.mean()).cumsum()[:-1]
    return int((cusum**2 / (count_before * (len(values) - count_before))).argmax()) + 1


def _settings_differ(one: Array, other: Array, jitter: float) -> bool:
    """Whether two runs of ln f have means that differ by more than their jitter explains."""
    error = jitter * np.sqrt(1 / len(one) + 1 / len(other))
    return bool(abs(one.mean() - other.mean()) > max(_CHANGE * error, _SAME_FORCE))


def _clusters(log_force: Array) -> Index:
    """Returns each force's cluster, numbered from the lowest, by single linkage in ln f.

    A cluster that is too wide for one setting is a sweep, and each of its forces stands alone.
    """
    values, which_value = np.unique(log_force, return_inverse=True)
    after_gap = np.diff(values, prepend=-np.inf) > _SAME_FORCE
    starts = np.flatnonzero(after_gap)
    is_sweep = np.maximum.reduceat(values, starts) - values[starts] > _WIDEST_SETTING
    starts_cluster = after_gap | is_sweep[after_gap.cumsum() - 1]
    cluster: Index = (starts_cluster.cumsum() - 1)[which_value]
    return cluster


def varies_within(values: Array, group: Index) -> Mask:
    """Returns, for each point, whether the values differ among the points of its group."""
    sample = np.empty(group.max(initial=0) + 1)  # any one value of each group
    sample[group] = values
    varies: Mask = (np.bincount(group, values != sample[group]) > 0)[group]
    return varies


def settings_of(force: Array, twist: Array, curve: Index) -> tuple[Index, Array]:
    """Returns `Grouping.setting` and `Grouping.forces` for points whose curves are known.

    The points may be from several Datasets.
    """
    nominal = force.copy()
    jitters = varies_within(force, curve) & varies_within(twist, curve)
    if jitters.any():
        nominal[jitters] = _median_forces(force[jitters], curve[jitters])
    forces, setting = np.unique(nominal, return_inverse=True)
    return setting, forces


def _median_forces(force: Array, curve: Index) -> Array:
    """Returns, for each point, the median force of all curves at its curve's setting."""
    curve = np.unique(curve, return_inverse=True)[1]
    mean_log_force = np.bincount(curve, np.log(force)) / np.bincount(curve)
    setting = _clusters(mean_log_force)[curve]
    sizes = np.bincount(setting)
    ranked = force[np.lexsort((force, setting))]
    medians: Array = ranked[sizes.cumsum() - sizes + (sizes - 1) // 2]
    return medians[setting]


def group_members(number: Index) -> list[Index]:
    """Returns the indices of each group's members, given each point's group, in rising order."""
    if not len(number):
        return []
    order = np.argsort(number, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(number[order])) + 1)


def is_one_force(force: Array) -> bool:
    """Whether these forces are so alike that they show no more than one force does."""
    return bool(force.max() < _ONE_FORCE * force.min())


def same_forces(force: Array) -> Index:
    """Returns each force's setting, numbered from the lowest. Close forces share a setting."""
    return _clusters(np.log(force))


def force_bands(force: Array, owner: Index | None = None) -> Index:
    """Returns each point's band of force, within which the noise is alike and can be pooled.

    A band is an eighth wide in ln f. With `owner`, such as each point's Dataset, every owner has
    its own bands. The numbers rise with the owner and then with the force, and may have gaps.
    """
    band: Index = np.round(np.log(force) * _BANDS_PER_E).astype(np.intp)
    band -= band.min()
    if owner is not None:
        band += owner.astype(np.intp) * (band.max() + 1)
    return band
