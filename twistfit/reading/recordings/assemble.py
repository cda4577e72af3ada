"""From named channels, a block of frames at a time, to a Recording."""

from collections.abc import Iterable

import numpy as np

from ...errors import DataError, Notice, counted, listed
from ...measurements.units import infer
from ...settings.instrument import Instrument
from ...theory.terms import Array, Index
from . import scales
from .channels import Channel, Channels
from .recording import Positions, Recording, check_size, checked_time


def wanted(named: Channels) -> list[Channel]:
    """Time and the magnets, then every bead's z, x and y. Lateral axes count if all have both."""
    axes = "zxy" if all(len(own) == 3 for own in named.beads.values()) else "z"
    shared = [channel for channel in (named.time, named.magnet, named.turns) if channel]
    return shared + [own[axis] for axis in axes for own in named.beads.values()]


def _usual(values: Array) -> Array:
    """The median of each column's first values, or zero."""
    ordered = np.sort(values[:101], axis=0)
    middle = ordered[np.isfinite(ordered).sum(axis=0) // 2, np.arange(values.shape[1])]
    return np.where(np.isnan(middle), 0.0, middle)


def assemble(
    path: str,
    layout: str,
    named: Channels,
    blocks: Iterable[tuple[Index, Array]],
    instrument: Instrument,
    row_word: str = "row",
) -> Recording:
    """`blocks` hold the `wanted` channels. The checksum is left to the caller."""
    if named.twice:
        raise DataError(
            f"{path}: {listed(map(repr, named.twice), 4)} would mean the same as an earlier "
            "column. Rename or remove what is not to be used."
        )
    assert named.time is not None
    channels, count, notices = wanted(named), len(named.beads), []
    shared = 1 + bool(named.magnet) + bool(named.turns)
    seconds = scales.to_seconds(path, named.time, instrument)
    rows, narrow = list[Index](), list[Array]()
    axes: list[list[Positions]] = [[] for _ in range((len(channels) - shared) // count)]
    factors: Array = np.empty(0)
    origin: Array = np.empty(0)
    untimed = list[int]()
    for numbers, values in blocks:
        if (lacking := np.isnan(values[:, 0])).any():
            untimed += numbers[lacking & ~np.isnan(values).all(axis=1)].tolist()
            numbers, values = numbers[~lacking], values[~lacking]
        if not len(numbers):
            continue
        positions = values[:, shared:]
        if not rows:
            unstated = layout != "Delft" and not (channels[shared].unit or instrument.length_unit)
            if unstated and (unit := infer("extension", positions[:, :count].ravel(), None)):
                channels[shared:] = [c._replace(unit=c.unit or unit) for c in channels[shared:]]
                message = (
                    f"{path} states no unit for the beads' positions; by their size it is {unit}. "
                    f'Confirm it with length_unit = "{unit}" under [instrument].'
                )
                notices.append(Notice("unit-inferred", message))
            factors = np.array([scales.to_nm(path, c, instrument) for c in channels[shared:]])
            # Single precision holds a place on the stage only to a nanometre.
            origin = _usual(positions) * (np.arange(len(factors)) >= count)
        rows.append(numbers)
        narrow.append(values[:, :shared].copy())
        check_size(path, sum(map(len, rows)) * len(factors))
        with np.errstate(over="ignore"):
            scaled = ((positions - origin) * factors).T
        scaled[np.abs(scaled) > 1e15] = np.nan
        for number, pieces in enumerate(axes):
            pieces.append(scaled[number * count : (number + 1) * count].astype(np.float32, "C"))
    row = np.concatenate([np.empty(0, np.intp), *rows])
    columns = np.concatenate([np.empty((0, shared)), *narrow])
    time = checked_time(path, columns[:, 0] * seconds, row, row_word)
    skipped = sorted([*untimed, *row[np.isnan(columns).any(axis=1)].tolist()])
    if skipped:
        message = (
            f"{path}: left out {counted(len(skipped), row_word)} without the time or the magnets' "
            f"place: {listed(skipped)}."
        )
        notices.append(Notice("rows-skipped", message))
    z, *lateral = (np.concatenate(axes.pop(0), axis=1) for _ in range(len(axes)))
    unit = channels[shared].unit or instrument.length_unit
    understood = [f"positions in {unit}" + ", z only" * (not lateral)]
    understood += [
        f"{role}: '{channel.name}'"
        for role, channel in (
            ("time", named.time),
            ("magnets", named.magnet),
            ("turns", named.turns),
        )
        if channel and layout != "Delft"
    ]
    return Recording(
        path=path,
        sha256="",
        beads=list(named.beads),
        time=time,
        row=row,
        z=z,
        x=lateral[0] if lateral else None,
        y=lateral[1] if lateral else None,
        magnet=columns[:, 1] * scales.to_mm(path, named.magnet) if named.magnet else None,
        turns=columns[:, -1] * scales.to_turns(path, named.turns) if named.turns else None,
        marked=named.marked,
        understood=understood,
        notices=notices,
        skipped=len(skipped),
    )
