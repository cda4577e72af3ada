"""Warnings about the inputs, which need no fit."""

from collections.abc import Iterator, Sequence
from pathlib import PurePath

import numpy as np

from ..errors import Notice, listed
from ..measurements.dataset import Dataset, twist_of
from ..settings import Settings
from ..theory.terms import Array

_SAME_HEIGHT = 0.2  # of the rise of a stretching curve; drift and a force error give less
_FEWEST_POINTS_OF_A_COPY = 3  # fewer may be equal by chance, unless the files are the same too


def input_notices(datasets: Sequence[Dataset], settings: Settings) -> Iterator[Notice]:
    """Yields the readers' warnings, and those that only show with all files side by side."""
    sources = list(dict.fromkeys(data.source for data in datasets))
    for source in sources:
        yield from source.notices
    paths = {name for source in sources for name in (source.path, PurePath(source.path).name)}
    if settings.files and paths.isdisjoint(settings.files):
        yield Notice(
            "unused-setting",
            f"The config sets omega0 for {listed(settings.files)}, but no input has such a name.",
        )
    yield from _separate_files_notices(datasets)
    if duplicates := _names_of_duplicates(datasets):
        yield Notice(
            "duplicate-input",
            f"{listed(duplicates, 4)} hold the same data. Counting data twice makes errors too "
            "small; give them once.",
        )


def _separate_files_notices(datasets: Sequence[Dataset]) -> Iterator[Notice]:
    """Yields a warning if files that count as different molecules look like those of one."""
    named_after_files = [
        data for data in datasets if data.observable == "extension_nm" and not data.named_in_table
    ]
    single_forces = {
        data.name: data.force_pN[0] for data in named_after_files if np.ptp(data.force_pN) == 0
    }
    if len(set(single_forces.values())) > 1:
        yield Notice(
            "separate-files",
            f"{listed(single_forces, 4)} have one force each, and count as different molecules "
            "with their own lengths. If they are one molecule, add --same-molecule.",
        )
    elif pair := _hat_and_stretching_curve(named_after_files):
        yield Notice(
            "separate-files",
            f"{pair[0]} and {pair[1]} look like a hat and a stretching curve of one molecule, but "
            "count as two molecules with their own lengths.",
            cure="If they are one, add --same-molecule.",
        )


def _hat_and_stretching_curve(extensions: Sequence[Dataset]) -> tuple[str, str] | None:
    """Returns the names of a hat and of a stretching curve that passes through its top, or None."""
    hats: list[Dataset] = []
    stretching_curves: list[Dataset] = []
    for data in extensions:
        twist = twist_of(data)
        if twist is None:
            continue
        if np.ptp(twist) == 0:
            stretching_curves.append(data)
        else:
            hats.append(data)

    molecules_with_hats = {hat.name for hat in hats}
    for curve in stretching_curves:
        if curve.name in molecules_with_hats:
            continue
        order = np.argsort(curve.force_pN)
        for hat in hats:
            top = hat.value.argmax()
            height = np.interp(hat.force_pN[top], curve.force_pN[order], curve.value[order])
            if abs(hat.value[top] - height) < _SAME_HEIGHT * np.ptp(curve.value):
                return hat.name, curve.name
    return None


def _names_of_duplicates(datasets: Sequence[Dataset]) -> list[str]:
    """Returns the names of the inputs that hold the same numbers as another.

    They may be copies of a file, the same table in two formats, or data from Python.
    """
    candidates: dict[object, list[Dataset]] = {}
    for data in datasets:
        candidates.setdefault(_fingerprint(data), []).append(data)
    duplicates = []
    for first, *others in candidates.values():
        if copies := [data for data in others if _same_numbers(first, data)]:
            duplicates += [first, *copies]

    names = list(dict.fromkeys(data.source.path for data in duplicates))
    if len(names) == 1:  # all are in one file, so their molecules tell them apart
        names = list(dict.fromkeys(data.name for data in duplicates))
    if len(names) == 1:
        names.append("a copy")
    return names


def _fingerprint(data: Dataset) -> tuple[object, ...]:
    """Returns a key that copies of a Dataset share, so that few pairs need comparing in full."""
    ends = f"{data.value[0]:.7g} {data.value[-1]:.7g}" if len(data) else ""
    key = (data.observable, len(data), ends)
    if len(data) >= _FEWEST_POINTS_OF_A_COPY:
        return key
    name_in_table = data.name.rpartition(":")[2] if data.named_in_table else ""
    return (*key, data.source.sha256, name_in_table)


def _same_numbers(one: Dataset, other: Dataset) -> bool:
    """Whether two Datasets of one length have the same values, forces and twists."""
    return (
        _same_column(one.value, other.value)
        and _same_column(one.force_pN, other.force_pN)
        and _same_column(one.sigma, other.sigma)
        and _same_column(one.turns, other.turns)
    )


def _same_column(one: Array | None, other: Array | None) -> bool:
    """Whether two columns are equal but for rounding, or are both absent."""
    if one is other:
        return True
    if one is None or other is None:
        return False
    return np.allclose(one, other, rtol=1e-9, atol=0)
