"""Opens an HDF5 file as channels: its vectors, and the columns of its tables and matrices.

A column's path is /table/field or /matrix/3. The attributes `units`, `scale_factor`, `add_offset`
and `_FillValue` are applied.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np

from ...errors import DataError, Notice, listed
from ...measurements.numbers import lone_number
from ...measurements.text import DECODING_FALLBACK
from .recording import check_size
from .store import ArrayStore, LazyArray, named_channel, optional_library

_MOST_CHANNELS = 50_000


def _text(name: str | bytes) -> str:
    """Returns a name as text. h5py hands on what is not UTF-8, as LabVIEW's names on Windows."""
    raw = name if isinstance(name, bytes) else name.encode("utf-8", "surrogateescape")
    return raw.decode("utf-8", DECODING_FALLBACK).strip()


def _leaves(h5py: Any, group: Any, path: str, visited: set[Any]) -> Iterator[tuple[str, Any]]:
    """Yields the path and the object of all that is no group; None for a broken link.

    Unlike h5py's `visititems`, this follows links.
    """
    visited.add(group.id)
    for name in group:
        node = group.get(name)
        if not isinstance(node, h5py.Group):
            yield path + _text(name), node
        elif node.id not in visited:
            yield from _leaves(h5py, node, f"{path}{_text(name)}/", visited)


def _attribute(dataset: Any, *names: str) -> Any:
    """Returns the single value of an attribute with one of these names in any case, or None."""
    for name in dataset.attrs:
        if _text(name).lower() not in names:
            continue
        values = np.ravel(dataset.attrs[name])
        if values.size == 1:
            value = values.tolist()[0]
            return _text(value) if isinstance(value, str | bytes) else value
    return None


def _packing(dataset: Any, name: str) -> float | None:
    """Returns one of the numbers by which netCDF and xarray pack an array, if it has that."""
    value = _attribute(dataset, name)
    if value is None or isinstance(value, int | float):
        return value
    number = lone_number(str(value))
    if number is None or number[1]:
        raise DataError(
            f"{dataset.file.filename}: the {name} of '{_text(dataset.name)}' is {value!r}, which "
            "is not a number. Correct or remove that attribute."
        )
    return number[0]


def _numeric_fields(dataset: Any) -> list[str | None]:
    """Returns the names of a table's fields that hold numbers, or [None] for plain numbers."""
    if dataset.dtype.names:
        return [name for name in dataset.dtype.names if dataset.dtype[name].kind in "fiu"]
    return [None] if dataset.dtype.kind in "fiu" else []


def _columns(dataset: Any) -> Iterator[tuple[str, LazyArray]]:
    """Yields each column of a dataset with its name within it, which is "" for a vector.

    Time runs along the longest axis. The dataset may be [frame], [frame, column] or
    [frame, bead, x y z]; any other, such as a stack of pictures, has no columns.
    """
    shape = dataset.shape or ()
    if not shape or max(shape) < 2:
        return
    length = max(shape)
    time_axis = shape.index(length)
    row_shape = [size for axis, size in enumerate(shape) if axis != time_axis and size != 1]
    is_reversed = time_axis == len(shape) - 1  # as MATLAB saves its axes
    if is_reversed:
        row_shape.reverse()
    if len(row_shape) > 2 or (len(row_shape) == 2 and row_shape[1] != 3):
        return

    @cache
    def packing() -> list[float | None]:
        return [_packing(dataset, name) for name in ("scale_factor", "add_offset", "_fillvalue")]

    @lru_cache(maxsize=1)  # the columns of one block are asked for in turn
    def rows(start: int, stop: int) -> Any:
        values = dataset[(slice(None),) * time_axis + (slice(start, stop),)]
        values = values.T if is_reversed else np.moveaxis(values, time_axis, 0)
        return values.reshape(stop - start, -1)

    def read(field: str | None, column: int, start: int, stop: int) -> Any:
        scale, offset, fill = packing()
        values = rows(start, stop)[:, column]
        if field is not None:
            values = values[field]
        if fill is not None:
            values = np.where(values == fill, np.nan, values)
        if scale is None and offset is None:
            return values
        return values * float(scale or 1) + float(offset or 0)

    for field in _numeric_fields(dataset):
        for column in range(math.prod(row_shape)):
            parts = [field.strip()] if field else []
            if row_shape:
                parts.append(str(column + 1))
            yield "/".join(parts), LazyArray(length, partial(read, field, column))


def _add_channel(store: ArrayStore, group: str, name: str, array: LazyArray, unit: str) -> None:
    """Adds one channel to the store. Refuses a file with too many."""
    if len(store.channels) == _MOST_CHANNELS:
        raise DataError(
            f"{store.path} is past the limit of {_MOST_CHANNELS:,} arrays and columns. Save the "
            "beads' positions in a file without the camera's pictures."
        )
    store.append(named_channel(len(store.channels), name, group, unit), array)


def _add_dataset(store: ArrayStore, path: str, dataset: Any) -> None:
    """Adds a channel for each column of a dataset."""
    unit = str(_attribute(dataset, "unit", "units") or "")
    group, _, name = path.rpartition("/")
    for column, array in _columns(dataset):
        if not column:
            _add_channel(store, group, name, array, unit)
        elif column.isdigit():  # a matrix's name may end in the unit of all its columns
            _add_channel(store, path, column, array, unit or named_channel(0, name).unit or "")
        else:
            _add_channel(store, path, column, array, unit)


def _add_magscope_tracking(store: ArrayStore, group: Any) -> None:
    """Adds MagScope's /tracking as a row per bead and frame, as its text files have it.

    A frame's time is saved only once, with the offset of the frame's first row.
    """
    stamps = group["frame_timestamps_ns"]
    offsets = group["frame_offsets"]
    beads = group["bead_ids"]
    positions = [array for _, array in _columns(group["positions_nm"])]
    if len(positions) != 3 or any(array.ndim != 1 for array in (stamps, offsets, beads)):
        raise DataError(
            f"{store.path}: /tracking does not hold rows of x, y and z as MagScope 1.0 saves them. "
            "Name a file with at least four rows."
        )
    check_size(store.path, max(len(stamps), len(offsets), 3 * len(beads)))

    @cache
    def times_and_later_offsets() -> tuple[Any, Any]:
        return stamps[...], offsets[1 : len(stamps)].astype(np.int64)

    def read_time(start: int, stop: int) -> Any:
        times, later_offsets = times_and_later_offsets()
        return times[np.searchsorted(later_offsets, np.arange(start, stop), "right")]

    def read_beads(start: int, stop: int) -> Any:
        return beads[start:stop]

    store.counts_frames = False
    store.in_order = False  # several processes hand in batches of frames
    _add_channel(store, "", "Time", LazyArray(len(beads), read_time), "ns")
    _add_channel(store, "", "Bead-ID", LazyArray(len(beads), read_beads), "")
    for axis, array in zip("XYZ", positions, strict=True):
        _add_channel(store, "", axis, array, "nm")


@contextmanager
def open_hdf5(path: str) -> Iterator[ArrayStore]:
    """Yields an HDF5 file as a store. No array is read before its channel is asked for."""
    with optional_library("h5py", path, "an HDF5 file") as h5py, h5py.File(path, "r") as file:
        store = ArrayStore(path, [])
        is_magscope = "tracking/frame_offsets" in file
        if is_magscope:
            _add_magscope_tracking(store, file["tracking"])
        broken_links = []
        for node_path, node in _leaves(h5py, file, "", set()):
            is_added = is_magscope and node_path.startswith("tracking/")
            if node is None:
                broken_links.append(node_path)
            elif isinstance(node, h5py.Dataset) and not is_added:
                _add_dataset(store, node_path, node)
        if broken_links:
            message = (
                f"{path} links to data that are not there, and were left out: "
                f"{listed(broken_links)}."
            )
            store.notices.append(Notice("column-ignored", message))
        yield store
