"""Which files of a folder are the parts of its recording."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path

from ...errors import Notice, listed


def series_of(files: Sequence[str]) -> list[list[str]]:
    """The files whose names differ only in their numbers, the largest such series first."""
    series: dict[str, list[str]] = {}
    for file in files:
        series.setdefault(re.sub(r"[\W\d_]", "", Path(file).name.lower()), []).append(file)
    return sorted(series.values(), key=lambda own: -sum(Path(f).stat().st_size for f in own))


def gaps_in(files: Sequence[str]) -> Iterator[Notice]:
    """A warning if files are counted one by one, and some number is missing."""
    numbers = [tuple(map(int, re.findall(r"[0-9]+", Path(file).stem))) for file in files]
    changing = [column for column in zip(*numbers, strict=False) if len(set(column)) > 1]
    if len(changing) != 1:
        return
    steps = [after - before for before, after in pairwise(changing[0])]
    if steps.count(1) >= len(steps) / 2 and max(steps) > 1:
        before = [file for file, step in zip(files, steps, strict=False) if step > 1]
        message = f"A file is missing in the numbering after {listed(before, 3)}."
        yield Notice("rows-skipped", message)
