"""Finds where a bead returns to a condition that it has left, as in a wash-out."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..curves.grouping import same_forces
from ..measurements.dataset import Dataset, some_points, twist_of
from ..theory.terms import Array, Index

_FEWEST_POINTS = 5  # of a visit; conditions that take turns faster are not visited in turn
_TWIST_BANDS = 8  # in which a curve's twists are compared with an earlier curve's


def _force_and_twist_bins(datasets: Sequence[Dataset]) -> Index:
    """Returns a number for each point, which points of like force and twist share."""
    force = np.concatenate([data.force_pN for data in datasets])
    twist = np.concatenate([_twist_or_zero(data) for data in datasets])
    span = np.ptp(twist)
    fraction = (twist - twist.min()) / span if span else np.zeros(len(twist))
    band = (fraction * (_TWIST_BANDS - 0.5)).astype(np.intp)
    bins: Index = same_forces(force) * _TWIST_BANDS + band
    return bins


def _twist_or_zero(data: Dataset) -> Array:
    """Returns each point's sigma or turns, or zeros if the Dataset has neither."""
    twist = twist_of(data)
    return np.zeros(len(data)) if twist is None else twist


def _numbered_by(datasets: Sequence[Dataset], keys: Sequence[str | None]) -> Index:
    """Returns, for each point, the number of its Dataset's key, in order of first appearance."""
    distinct = list(dict.fromkeys(keys))
    return np.repeat([distinct.index(key) for key in keys], [len(data) for data in datasets])


def _orders(datasets: Sequence[Dataset]) -> Iterator[Index]:
    """Yields the orders in which the points may have been measured: by row, and by the clock."""
    file = _numbered_by(datasets, [data.source.path for data in datasets])
    yield np.lexsort((np.concatenate([data.row for data in datasets]), file))
    times: list[Array] = [data.time for data in datasets if data.time is not None]
    if len(times) == len(datasets):
        yield np.lexsort((np.concatenate(times), file))


def _visits_of_one_bead(datasets: Sequence[Dataset]) -> Index:
    """Returns, for each point, how often its curve was measured before in the same condition.

    A repeat counts only if another condition came between the two.
    """
    condition = _numbered_by(datasets, [data.condition for data in datasets])
    bins = _force_and_twist_bins(datasets)
    visit = np.zeros(len(condition), np.intp)
    for order in _orders(datasets):
        times_measured = np.zeros((condition.max() + 1, bins.max() + 1), np.intp)
        changes_of_condition = np.flatnonzero(np.diff(condition[order])) + 1
        for block in np.split(order, changes_of_condition):
            if len(block) >= _FEWEST_POINTS:
                visit[block] = int(np.median(times_measured[condition[block], bins[block]]))
                times_measured[condition[block], bins[block]] += 1
        if visit.any():
            break
    return visit


def by_visit(datasets: Sequence[Dataset]) -> list[tuple[int, Dataset]]:
    """Returns each Dataset's part for each visit, with the visit's number from 0, in that order."""
    by_bead: dict[tuple[str, str], list[Dataset]] = {}
    for data in datasets:
        by_bead.setdefault((data.name, data.observable), []).append(data)
    visits: dict[Dataset, Index] = {}
    for of_bead in by_bead.values():
        ends = np.cumsum([len(data) for data in of_bead])
        by_dataset = np.split(_visits_of_one_bead(of_bead), ends[:-1])
        visits.update(zip(of_bead, by_dataset, strict=True))

    parts = []
    for data in datasets:
        for number in np.unique(visits[data]).tolist():
            part = some_points(data, visits[data] == number) if visits[data].any() else data
            parts.append((number, part))
    return sorted(parts, key=lambda part: part[0])
