"""From Datasets to the flat arrays of a fit, `Points`. Start at `flatten`."""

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
from .noise import moderated_errors
from .problem import Points

_NEW_FORCE = 0.1  # in ln f; a larger step between two rows is a change of force
# A clock was restarted if it jumps back by this fraction of its range, and if the force changes so
# many times more often in the order of the clock than in the order of the rows.
_CLOCK_JUMP = 0.5
_INTERLEAVED = 3


def datasets_by_molecule(datasets: Sequence[Dataset]) -> dict[str, list[Dataset]]:
    """Returns each molecule's Datasets, with the molecules in the order they were read."""
    groups: dict[str, list[Dataset]] = {}
    for data in datasets:
        groups.setdefault(data.name, []).append(data)
    return groups


def omega0_of(data: Dataset, settings: Settings) -> float:
    """Returns the helical rate, in 1/nm, that this file's sigma was computed with."""
    path = data.source.path
    for key in (path, PurePath(path).name):
        if settings.files.get(key):
            return settings.files[key]["omega0"]
    return settings.parameters["omega0"]


def calibrated(data: Dataset, z_factor: float) -> Dataset:
    """Returns the Dataset with its heights times `z_factor`, unless its reduction applied that."""
    if z_factor == 1 or data.reduction or "extension" not in data.observable:
        return data
    error = None if data.error is None else data.error * z_factor
    return replace(data, value=data.value * z_factor, error=error)


def with_true_torque(data: Dataset) -> Dataset:
    """Returns a Dataset that counts underwinding as positive, with overwinding torque positive.

    Such a file may count its torque either way. The true torque falls as its twist rises.
    """
    twist = twist_of(data)
    if data.observable != "torque_pNnm" or twist is None:
        return data
    rises_with_twist = (twist - twist.mean()) @ data.value > 0
    return replace(data, value=-data.value) if rises_with_twist else data


def clock_times(datasets: Sequence[Dataset]) -> list[Array] | None:
    """Returns the times of each of one molecule's Datasets, or None unless all share one clock."""
    times = []
    for data in datasets:
        if data.time is None or not np.isfinite(data.time).all():
            return None
        times.append(data.time)
    if not times:
        return None
    time = np.concatenate(times)
    force = np.concatenate([data.force_pN for data in datasets])
    if np.ptp(time) == 0 or _clock_restarts(time, force):
        return None
    return times


def _clock_restarts(time: Array, force: Array) -> bool:
    """Whether the clock starts anew for each file or force, so that several share a time."""
    if not (np.diff(time) < -_CLOCK_JUMP * np.ptp(time)).any():
        return False
    force_by_time = force[np.argsort(time, kind="stable")]
    return _force_changes(force_by_time) > _INTERLEAVED * _force_changes(force)


def _force_changes(force: Array) -> int:
    """Returns how often the force changes from one row to the next."""
    return int(np.count_nonzero(np.abs(np.diff(np.log(force))) > _NEW_FORCE))


def flatten(
    datasets: Sequence[Dataset],
    senses: Mapping[str, int],
    per_nm: Sequence[float],
    settings: Settings,
) -> Points:
    """Returns the points of all Datasets, one after another.

    `senses` has `Points.sense` for every molecule, in order, and `per_nm` has `Points.per_nm` for
    every Dataset.
    """
    sizes = [len(data) for data in datasets]
    number_of = {name: number for number, name in enumerate(senses)}
    molecules = [number_of[data.name] for data in datasets]
    kinds = [OBSERVABLES.index(data.observable) for data in datasets]
    spreads = [_spread(data, settings) for data in datasets]
    factors = [data.reduction.force_scatter_factor if data.reduction else None for data in datasets]
    return Points(
        dataset=np.repeat(np.arange(len(datasets), dtype=np.int32), sizes),
        molecule=np.repeat(np.array(molecules, dtype=np.int32), sizes),
        curve=_curve_numbers(datasets),
        kind=np.repeat(np.array(kinds, dtype=np.int8), sizes),
        force=np.concatenate([data.force_pN for data in datasets]),
        sigma=_joined([data.sigma for data in datasets], sizes, default=0.0),
        turns=_joined([data.turns for data in datasets], sizes, default=0.0),
        sense=_repeated([float(senses[data.name]) for data in datasets], sizes),
        omega0=_repeated([omega0_of(data, settings) for data in datasets], sizes),
        measured=np.concatenate([_in_fit_units(data.value, data, settings) for data in datasets]),
        spread=_joined([spread for spread, _ in spreads], sizes, default=1.0),
        has_error=np.repeat([data.error is not None for data in datasets], sizes),
        redundancy=_joined([data.redundancy for data in datasets], sizes, default=0.0),
        error_dof=_joined([dof for _, dof in spreads], sizes, default=np.inf),
        time=_joined(_run_times(datasets, per_nm, settings), sizes, default=0.0),
        compliance=np.broadcast_to(0.0, sum(sizes)),
        outlier=np.broadcast_to(False, sum(sizes)),
        per_nm=_repeated(per_nm, sizes),
        relaxed=_repeated([_is_relaxed(data, settings) for data in datasets], sizes),
        force_scatter_factor=_joined(factors, sizes, default=1.0),
    )


def _joined(arrays: Sequence[Array | None], sizes: list[int], default: float) -> Array:
    """Returns one column from an array for each Dataset, with `default` where that is None."""
    if all(array is None for array in arrays):
        return np.broadcast_to(default, sum(sizes))  # one number repeated takes no memory
    return np.concatenate(
        [
            np.full(size, default) if array is None else array
            for array, size in zip(arrays, sizes, strict=True)
        ]
    )


def _repeated(values: Sequence[Any], sizes: list[int]) -> Any:
    """Returns one column from a single value for each Dataset."""
    if len(set(values)) == 1:
        return np.broadcast_to(values[0], sum(sizes))  # one number repeated takes no memory
    return np.repeat(values, sizes)


def _curve_numbers(datasets: Sequence[Dataset]) -> Index:
    """Returns each point's curve, numbered through all Datasets."""
    numbers = []
    curves_so_far = 0
    for data in datasets:
        curve = curves_of(data).curve.astype(np.int32)
        numbers.append(curve + curves_so_far)
        curves_so_far += int(curve.max()) + 1
    return np.concatenate(numbers)


def _in_fit_units(values: Array, data: Dataset, settings: Settings) -> Array:
    """Returns values or error bars of a Dataset, with any kT in their unit put in as pN nm."""
    return values * settings.kT**data.kT_power


def _spread(data: Dataset, settings: Settings) -> tuple[Array | None, Array | None]:
    """Returns a Dataset's `Points.spread` and `Points.error_dof`, or None for the default.

    Error bars from a few repeats are moderated, if the settings allow for small samples.
    """
    if data.error is None:
        return data.relative_error, None
    if data.repeats is None or not settings.errors.small_samples:
        return _in_fit_units(data.error, data, settings), None
    error, dof = moderated_errors(data.force_pN, data.error, data.repeats)
    return _in_fit_units(error, data, settings), dof


def _is_relaxed(data: Dataset, settings: Settings) -> bool:
    """Whether the zero of turns has no bearing on these points.

    A stretching curve that states no turns was taken on the relaxed molecule, not at the count of
    zero in the file of its hat.
    """
    untwisted = data.sigma is not None and not data.sigma.any()
    return data.observable == "ceff_nm" or (untwisted and settings.infer.turns)


def _run_times(
    datasets: Sequence[Dataset], per_nm: Sequence[float], settings: Settings
) -> list[Array | None]:
    """Returns, for each Dataset that can drift, its points' places in their run, from 0 to 1.

    They go by the clock, or else by the order of rows. Other Datasets get None, and so do all if
    there is neither a clock nor any use for one.
    """
    if not _drift_matters(settings) and all(data.time is None for data in datasets):
        return [None] * len(datasets)
    heights = [data for data, factor in zip(datasets, per_nm, strict=True) if factor]
    run_times: dict[Dataset, Array] = {}
    for run in datasets_by_molecule(heights).values():
        times = clock_times(run)
        if times is None:
            times = _row_times(run)
        start = min(time.min() for time in times)
        end = max(time.max() for time in times)
        duration = end - start if end > start else 1
        for data, time in zip(run, times, strict=True):
            run_times[data] = (time - start) / duration
    return [run_times.get(data) for data in datasets]


def _drift_matters(settings: Settings) -> bool:
    """Whether a drift may be fitted, was given, or is a source of error."""
    if settings.infer.drift or settings.errors.drift:
        return True
    names = (*settings.free, *settings.given, *settings.priors)
    return any(split_name(name).base == "drift" for name in names)


def _row_times(datasets: Sequence[Dataset]) -> list[Array]:
    """Returns the rank of each point in the order of the rows, counted on through the Datasets."""
    times = []
    points_so_far = 0.0
    for data in datasets:
        # Curves that stand side by side share their rows, and were measured in turn.
        shares_rows = len(np.unique(data.row)) < len(data)
        rank = np.arange(len(data)) if shares_rows else data.row.argsort().argsort()
        times.append(points_so_far + rank)
        points_so_far += len(data)
    return times
