"""From Datasets to the flat arrays of a fit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import PurePath
from typing import Any

import numpy as np

from ..curves.grouping import curves_of
from ..measurements.dataset import OBSERVABLES, Dataset, twist_of
from ..settings import Settings
from ..settings.parameters import split_name
from ..theory.terms import Array, Index
from .problem import Points
from .repeats import moderated


def by_name(datasets: Sequence[Dataset]) -> dict[str, list[Dataset]]:
    """Each molecule's Datasets, with the molecules in the order they were read."""
    groups: dict[str, list[Dataset]] = {}
    for data in datasets:
        groups.setdefault(data.name, []).append(data)
    return groups


def omega0_of(data: Dataset, settings: Settings) -> float:
    """The helical rate that this file's sigma was computed with."""
    path = data.source.path
    entry = settings.files.get(path) or settings.files.get(PurePath(path).name)
    return (entry or settings.parameters)["omega0"]


def calibrated(data: Dataset, z_factor: float) -> Dataset:
    """With the scale of height applied, unless the reduction of a recording has done so."""
    if z_factor == 1 or data.reduction or "extension" not in data.observable:
        return data
    error = None if data.error is None else data.error * z_factor
    return replace(data, value=data.value * z_factor, error=error)


def with_true_torque(data: Dataset) -> Dataset:
    """For a file that counts underwinding as positive. Its torque may be counted either way."""
    twist = twist_of(data)
    if data.observable != "torque_pNnm" or twist is None:
        return data
    rises = (twist - twist.mean()) @ data.value > 0
    return replace(data, value=-data.value) if rises else data


def clock_times(own: Sequence[Dataset]) -> list[Array] | None:
    """The times of one molecule's heights, if they are all on one clock."""
    times = [data.time for data in own if data.time is not None and np.isfinite(data.time).all()]
    if len(times) < len(own) or not times:
        return None
    # A clock that starts anew for each file or force gives several forces the same time.
    time, force = np.concatenate(times), np.concatenate([data.force_pN for data in own])
    as_read, by_time = (
        int(np.count_nonzero(np.abs(np.diff(np.log(forces))) > 0.1))
        for forces in (force, force[np.argsort(time, kind="stable")])
    )
    restarts = (np.diff(time) < -0.5 * np.ptp(time)).any() and by_time > 3 * as_read
    return None if restarts or not np.ptp(time) else times


def _run_times(datasets: Sequence[Dataset], per_nm: Sequence[float]) -> list[Array | None]:
    """Each height's place in its molecule's run: by the clock, or else by the order of rows."""
    found: dict[Dataset, Array] = {}
    heights = [data for data, factor in zip(datasets, per_nm, strict=True) if factor]
    for own in by_name(heights).values():
        times, done = clock_times(own) or [], 0
        for data in own if not times else ():
            # Curves that stand side by side share their rows, and were measured in turn.
            in_rows = len(np.unique(data.row)) == len(data)
            times.append(
                float(done) + (data.row.argsort().argsort() if in_rows else np.arange(len(data)))
            )
            done += len(data)
        first, last = min(t.min() for t in times), max(t.max() for t in times)
        found |= {d: (t - first) / (last - first or 1) for d, t in zip(own, times, strict=True)}
    return [found.get(data) for data in datasets]


def _error_bars(data: Dataset, settings: Settings) -> tuple[Array | None, Array | None]:
    """With their degrees of freedom, where those are few and the settings allow for it."""
    if data.error is None or data.repeats is None or not settings.errors.small_samples:
        return data.error, None
    return moderated(data.force_pN, data.error, data.repeats)


def _is_relaxed(data: Dataset, settings: Settings) -> bool:
    """Whether the zero of turns has no bearing on these points.

    A stretching curve that states no turns was taken on the relaxed molecule, not at the count of
    zero in the file of its hat.
    """
    untwisted = data.sigma is not None and not data.sigma.any()
    return data.observable == "ceff_nm" or (untwisted and settings.infer.turns)


def flatten(
    datasets: Sequence[Dataset],
    senses: Mapping[str, int],
    per_nm: Sequence[float],
    settings: Settings,
) -> Points:
    """The points of all Datasets, one after another. `senses` has every molecule, in order."""
    number_of = {name: number for number, name in enumerate(senses)}
    names = (*settings.free, *settings.given, *settings.priors)
    drifts = (
        settings.infer.drift
        or settings.errors.drift
        or any(split_name(n).base == "drift" for n in names)
    )
    bars = [_error_bars(data, settings) for data in datasets]
    curves = [curves_of(data).curve.astype(np.int32) for data in datasets]
    firsts = np.cumsum([0, *(own.max() + 1 for own in curves)]).tolist()
    sizes = [len(data) for data in datasets]

    def each(values: list[int], dtype: type) -> Index:
        return np.repeat(np.array(values, dtype=dtype), sizes)

    def joined(arrays: list[Array | None], default: float) -> Array:
        if all(array is None for array in arrays):
            return np.broadcast_to(default, sum(sizes))
        return np.concatenate(
            [np.full(n, default) if a is None else a for a, n in zip(arrays, sizes, strict=True)]
        )

    def by_dataset(values: list[Any]) -> Any:
        if len(set(values)) == 1:  # one number repeated takes no memory
            return np.broadcast_to(values[0], sum(sizes))
        return np.repeat(values, sizes)

    def scaled(values: Array, data: Dataset) -> Array:
        return values * settings.kT**data.kT_power

    return Points(
        dataset=each(list(range(len(datasets))), np.int32),
        molecule=each([number_of[data.name] for data in datasets], np.int32),
        curve=np.concatenate([own + first for own, first in zip(curves, firsts, strict=False)]),
        kind=each([OBSERVABLES.index(data.observable) for data in datasets], np.int8),
        force=np.concatenate([data.force_pN for data in datasets]),
        sigma=joined([data.sigma for data in datasets], 0.0),
        turns=joined([data.turns for data in datasets], 0.0),
        sense=joined(
            [np.full(len(d), -1.0) if senses[d.name] < 0 else None for d in datasets], 1.0
        ),
        omega0=by_dataset([omega0_of(data, settings) for data in datasets]),
        measured=np.concatenate([scaled(data.value, data) for data in datasets]),
        spread=joined(
            [
                d.relative_error if e is None else scaled(e, d)
                for d, (e, _) in zip(datasets, bars, strict=True)
            ],
            1.0,
        ),
        has_error=np.repeat([data.error is not None for data in datasets], sizes),
        redundancy=joined([data.redundancy for data in datasets], 0.0),
        error_dof=joined([dof for _, dof in bars], np.inf),
        time=joined(
            _run_times(datasets, per_nm)
            if drifts or any(d.time is not None for d in datasets)
            else [None],
            0.0,
        ),
        compliance=joined([None], 0.0),
        outlier=np.broadcast_to(False, sum(sizes)),
        per_nm=by_dataset(list(per_nm)),
        relaxed=by_dataset([_is_relaxed(data, settings) for data in datasets]),
    )
