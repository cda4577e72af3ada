"""Finds where a bead returns to a condition that it has left, as in a wash-out."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..curves.grouping import same_forces
from ..measurements.dataset import Dataset, some_points, twist_of
from ..theory.terms import Array, Index

_FEWEST_POINTS = 5  # of a visit; conditions that take turns faster are not visited in turn
_TWIST_BANDS = 8  # in which a curve's twists are compared with an earlier curve's


def _settings(datasets: Sequence[Dataset]) -> Index:
    """Returns a number for each point, which points of like force and twist share."""
    force = np.concatenate([data.force_pN for data in datasets])
    twists = [np.zeros(len(data)) if (t := twist_of(data)) is None else t for data in datasets]
    twist = np.concatenate(twists)
    band = ((twist - twist.min()) / (np.ptp(twist) or 1) * (_TWIST_BANDS - 0.5)).astype(np.intp)
    setting: Index = same_forces(force) * _TWIST_BANDS + band
    return setting


def _orders(datasets: Sequence[Dataset]) -> Iterator[Index]:
    """Yields the orders in which the points may have been measured: by row, and by the clock."""
    paths = list(dict.fromkeys(data.source.path for data in datasets))
    file = np.concatenate([np.full(len(d), paths.index(d.source.path)) for d in datasets])
    yield np.lexsort((np.concatenate([data.row for data in datasets]), file))
    times: list[Array] = [data.time for data in datasets if data.time is not None]
    if len(times) == len(datasets):
        yield np.lexsort((np.concatenate(times), file))


def _visits_of_one_bead(datasets: Sequence[Dataset]) -> Index:
    """Returns, for each point, how often its curve was measured before in the same condition.

    A repeat counts only if another condition came between the two.
    """
    labels = list(dict.fromkeys(data.condition for data in datasets))
    label = np.concatenate([np.full(len(d), labels.index(d.condition)) for d in datasets])
    setting, visit = _settings(datasets), np.zeros(len(label), np.intp)
    for order in _orders(datasets):
        measured = np.zeros((len(labels), setting.max() + 1), np.intp)
        for block in np.split(order, np.flatnonzero(np.diff(label[order])) + 1):
            if len(block) >= _FEWEST_POINTS:
                visit[block] = int(np.median(measured[label[block], setting[block]]))
                measured[label[block], setting[block]] += 1
        if visit.any():
            break
    return visit


def by_visit(datasets: Sequence[Dataset]) -> list[tuple[int, Dataset]]:
    """Returns each Dataset's part for each visit, with the visit's number from 0, in that order."""
    beads: dict[tuple[str, str], list[Dataset]] = {}
    for data in datasets:
        beads.setdefault((data.name, data.observable), []).append(data)
    visits: dict[Dataset, Index] = {}
    for own in beads.values():
        ends = np.cumsum([len(data) for data in own])
        visits |= dict(zip(own, np.split(_visits_of_one_bead(own), ends[:-1]), strict=True))
    parts = [
        (number, some_points(data, visits[data] == number) if visits[data].any() else data)
        for data in datasets
        for number in np.unique(visits[data]).tolist()
    ]
    return sorted(parts, key=lambda part: part[0])
