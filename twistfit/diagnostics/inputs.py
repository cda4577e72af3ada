"""Warnings about the inputs, which need no fit."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import PurePath

import numpy as np

from ..errors import Notice, listed
from ..measurements.dataset import Dataset
from ..settings import Settings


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
    copies = Counter((source.sha256, source.sheet) for source in sources if source.sha256)
    if twins := [
        source.path for source in sources if copies[source.sha256 or "", source.sheet] > 1
    ]:
        yield Notice(
            "duplicate-input",
            f"{listed(twins, 4)} hold the same bytes. Counting data twice makes errors too small; "
            "give each file once.",
        )
