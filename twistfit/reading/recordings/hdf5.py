"""The numbers in an HDF5 file as channels: its vectors, and the columns of its tables."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np

from ...errors import DataError, Notice, listed
from ...measurements.numbers import lone_number
from ...measurements.text import FALLBACK
from .recording import check_size
from .store import ArrayStore, Series, channel, library

_MOST_CHANNELS = 50_000


def _text(name: str | bytes) -> str:
    """Returns a name as text. h5py hands on what is not UTF-8, as LabVIEW's names on Windows."""
    raw = name if isinstance(name, bytes) else name.encode("utf-8", "surrogateescape")
    return raw.decode("utf-8", FALLBACK).strip()


def _datasets(h5py: Any, group: Any, path: str, seen: set[Any]) -> Iterator[tuple[str, Any]]:
    """By path, also behind links, which `visititems` leaves out. A broken link gives None."""
    seen.add(group.id)
    for name in group:
        node = group.get(name)
        if not isinstance(node, h5py.Group):
            yield path + _text(name), node
        elif node.id not in seen:
            yield from _datasets(h5py, node, f"{path}{_text(name)}/", seen)


def _attribute(dataset: Any, *names: str) -> Any:
    for name in (name for name in dataset.attrs if _text(name).lower() in names):
        if (values := np.ravel(dataset.attrs[name])).size == 1:
            value = values.tolist()[0]
            return _text(value) if isinstance(value, str | bytes) else value
    return None


def _packing(dataset: Any, name: str) -> float | None:
    """Returns one of the numbers by which netCDF and xarray pack an array, if it has that."""
    value = _attribute(dataset, name)
    if value is None or isinstance(value, int | float):
        return value
    if (number := lone_number(str(value))) is None or number[1]:
        raise DataError(
            f"{dataset.file.filename}: the {name} of '{_text(dataset.name)}' is {value!r}, which "
            "is not a number. Correct or remove that attribute."
        )
    return number[0]


def _columns(dataset: Any) -> Iterator[tuple[str, Series]]:
    """Each with its name within the dataset. Time runs along the longest axis."""
    shape = dataset.shape or ()
    if not shape or max(shape) < 2:
        return
    axis = shape.index(length := max(shape))
    others = [size for at, size in enumerate(shape) if at != axis and size != 1]
    # MATLAB saves its axes in the reverse order.
    flipped = axis == len(shape) - 1
    if len(others) > 2 or (len(others) == 2 and others[0 if flipped else 1] != 3):
        return

    @cache
    def packing() -> list[float | None]:
        return [_packing(dataset, name) for name in ("scale_factor", "add_offset", "_fillvalue")]

    @lru_cache(maxsize=1)
    def rows(start: int, stop: int) -> Any:
        values = dataset[(slice(None),) * axis + (slice(start, stop),)]
        return (values.T if flipped else np.moveaxis(values, axis, 0)).reshape(stop - start, -1)

    def read(name: str | None, column: int, start: int, stop: int) -> Any:
        scale, offset, fill = packing()
        values = rows(start, stop)[:, column]
        values = values if name is None else values[name]
        values = values if fill is None else np.where(values == fill, np.nan, values)
        return (
            values if scale is offset is None else values * float(scale or 1) + float(offset or 0)
        )

    for name in dataset.dtype.names or [None]:
        if (dataset.dtype if name is None else dataset.dtype[name]).kind in "fiu":
            for column in range(math.prod(others)):
                parts = [name.strip()] if name else []
                parts += [str(column + 1)] if others else []
                yield "/".join(parts), Series(length, partial(read, name, column))


def _add(store: ArrayStore, group: str, name: str, series: Series, unit: str) -> None:
    if len(store.channels) == _MOST_CHANNELS:
        raise DataError(
            f"{store.path} is past the limit of {_MOST_CHANNELS:,} arrays and columns. Save the "
            "beads' positions in a file without the camera's pictures."
        )
    store.channels.append(channel(len(store.channels), name, group, unit))
    store.series.append(series)


def _magscope(store: ArrayStore, group: Any) -> None:
    """A row per bead and frame, as in its text files. A frame's time is saved only once."""
    stamps, offsets, beads = (
        group[name] for name in ("frame_timestamps_ns", "frame_offsets", "bead_ids")
    )
    positions = [series for _, series in _columns(group["positions_nm"])]
    if len(positions) != 3 or any(array.ndim != 1 for array in (stamps, offsets, beads)):
        raise DataError(
            f"{store.path}: /tracking does not hold rows of x, y and z as MagScope 1.0 saves them. "
            "Name a file with at least four rows."
        )
    check_size(store.path, max(len(stamps), len(offsets), 3 * len(beads)))

    @cache
    def frames() -> tuple[Any, Any]:
        return stamps[...], offsets[1 : len(stamps)].astype(np.int64)

    def time(start: int, stop: int) -> Any:
        times, starts = frames()
        return times[np.searchsorted(starts, np.arange(start, stop), "right")]

    store.word, store.in_order = "row", False  # several processes hand in batches of frames
    _add(store, "", "Time", Series(len(beads), time), "ns")
    _add(store, "", "Bead-ID", Series(len(beads), lambda start, stop: beads[start:stop]), "")
    for axis, series in zip("XYZ", positions, strict=True):
        _add(store, "", axis, series, "nm")


@contextmanager
def open_hdf5(path: str) -> Iterator[ArrayStore]:
    """No array is read before its channel is asked for."""
    with library("h5py", path, "an HDF5 file") as h5py, h5py.File(path, "r") as file:
        store, broken = ArrayStore(path, []), []
        if is_magscope := "tracking/frame_offsets" in file:
            _magscope(store, file["tracking"])
        for where, node in _datasets(h5py, file, "", set()):
            if node is None:
                broken.append(where)
            elif isinstance(node, h5py.Dataset) and not (is_magscope and where[:9] == "tracking/"):
                unit = str(_attribute(node, "unit", "units") or "")
                group, _, own = where.rpartition("/")
                for name, series in _columns(node):
                    if name.isdigit():  # a matrix's name may end in the unit of all its columns
                        _add(store, where, name, series, unit or channel(0, own).unit or "")
                    else:
                        _add(store, where if name else group, name or own, series, unit)
        if broken:
            message = (
                f"{path} links to data that are not there, and were left out: {listed(broken)}."
            )
            store.notices.append(Notice("column-ignored", message))
        yield store
