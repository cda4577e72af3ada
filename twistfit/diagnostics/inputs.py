"""Warnings about the inputs, which need no fit."""

from collections.abc import Iterator, Sequence
from pathlib import PurePath

import numpy as np

from ..errors import Notice, listed
from ..measurements.dataset import Dataset, twist_of
from ..settings import Settings

_SAME_HEIGHT = 0.2  # of the rise of a stretching curve; drift and a force error give less


def input_notices(datasets: Sequence[Dataset], settings: Settings) -> Iterator[Notice]:
    """What the readers had to say, and what only shows with all files side by side."""
    sources = list(dict.fromkeys(data.source for data in datasets))
    for source in sources:
        yield from source.notices
    paths = {name for source in sources for name in (source.path, PurePath(source.path).name)}
    if settings.files and not paths & settings.files.keys():
        yield Notice(
            "unused-setting",
            f"The config sets omega0 for {listed(settings.files)}, but no input has such a name.",
        )
    curves = {
        data.name: data.force_pN[0]
        for data in datasets
        if not data.named_in_table
        and data.observable == "extension_nm"
        and not np.ptp(data.force_pN)
    }
    if len(set(curves.values())) > 1:
        yield Notice(
            "separate-files",
            f"{listed(curves, 4)} have one force each, and count as different molecules with "
            "their own lengths. If they are one molecule, add --same-molecule.",
        )
    elif pair := _hat_and_stretching_curve(datasets):
        yield Notice(
            "separate-files",
            f"{pair[0]} and {pair[1]} look like a hat and a stretching curve of one molecule, but "
            "count as two molecules with their own lengths.",
            cure="If they are one, add --same-molecule.",
        )
    if twins := _twins(datasets):
        yield Notice(
            "duplicate-input",
            f"{listed(twins, 4)} hold the same data. Counting data twice makes errors too small; "
            "give them once.",
        )


def _hat_and_stretching_curve(datasets: Sequence[Dataset]) -> tuple[str, str] | None:
    """Returns the names of two inputs whose heights agree, if only the first has twist."""
    hats, stretched = list[Dataset](), list[Dataset]()
    for data in datasets:
        twist = twist_of(data)
        if data.observable == "extension_nm" and not data.named_in_table and twist is not None:
            (hats if np.ptp(twist) else stretched).append(data)
    with_twist = {data.name for data in hats}
    for curve in (data for data in stretched if data.name not in with_twist):
        order = np.argsort(curve.force_pN)
        for data in hats:
            top = data.value.argmax()
            height = np.interp(data.force_pN[top], curve.force_pN[order], curve.value[order])
            if abs(data.value[top] - height) < _SAME_HEIGHT * np.ptp(curve.value):
                return data.name, curve.name
    return None


def _twins(datasets: Sequence[Dataset]) -> list[str]:
    """Those with the same numbers, be they from copies of a file, other formats or Python."""
    alike: dict[object, list[Dataset]] = {}
    for data in datasets:
        # A few equal numbers may be chance, unless the files are the same too.
        origin = (data.source.sha256, data.name.rpartition(":")[2] * data.named_in_table)
        ends = f"{data.value[0]:.7g} {data.value[-1]:.7g}" if len(data) else ""
        key = (data.observable, len(data), ends, origin if len(data) < 3 else None)
        alike.setdefault(key, []).append(data)
    twins = []
    for first, *others in alike.values():
        if same := [data for data in others if _same_numbers(first, data)]:
            twins += [first, *same]
    several_files = len({data.source.path for data in twins}) > 1
    names = list(dict.fromkeys(d.source.path if several_files else d.name for d in twins))
    return names + ["a copy"] * (len(names) == 1)


def _same_numbers(one: Dataset, other: Dataset) -> bool:
    return all(
        a is b or (a is not None and b is not None and np.allclose(a, b, rtol=1e-9, atol=0))
        for a, b in (
            (one.value, other.value),
            (one.force_pN, other.force_pN),
            (one.sigma, other.sigma),
            (one.turns, other.turns),
        )
    )
