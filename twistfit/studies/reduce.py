"""What `twistfit reduce` finds: a row for each bead and step."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..inputs.items import Data, Progress, chosen
from ..inputs.options import recorded
from ..inputs.recordings import groups_of, inputs_of, named_recordings, notices_of, reduce_files
from ..instrument.reduce import datasets_of
from ..instrument.run import Trace
from ..measurements.dataset import Dataset
from ..measurements.records import FORMAT, Columns
from ..settings import Settings


@dataclass(frozen=True, eq=False)
class Steps:
    """What `twistfit reduce` finds."""

    datasets: list[Dataset]
    trace: Trace | None
    traced: list[Dataset]  # of the bead whose trace it is

    @property
    def columns(self) -> Columns:
        """A row for each bead and step."""
        parts = [
            {
                "molecule": np.full(len(data), data.name, object),
                "force_pN": np.array([float(f"{force:.6g}") for force in data.force_pN.tolist()]),
                "turns": data.turns.round(4) + 0.0,
                "extension_nm": data.value.round(3),
                "extension_error_nm": np.full(len(data), np.nan)
                if data.error is None
                else data.error.round(4),
                "magnet_mm": data.reduction.magnet_mm,
                "time_s": data.time.round(3),
            }
            for data in self.datasets
            if data.reduction and data.turns is not None and data.time is not None
        ]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def reduce(
    data: Sequence[Data],
    settings: Settings,
    reading: Mapping[str, Any],
    progress: Progress | None = None,
    traced: bool = False,
) -> Steps:
    """`traced` keeps the frames of one bead: the first of --molecule, or the first of all."""
    reading = recorded(reading)
    datasets, trace, shown = list[Dataset](), None, list[Dataset]()
    for group in groups_of(named_recordings(data, reading), reading):
        reduced = reduce_files(group, settings, reading, progress, traced and trace is None)
        own = datasets_of(reduced)
        datasets += own
        if trace is None and (trace := reduced.run.trace):
            shown = [d for d in own if d.name == trace.bead and d.source.path == group[0]]
    return Steps(chosen(datasets, reading), trace, shown)


def steps_document(steps: Steps) -> dict[str, Any]:
    """The JSON document without its points."""
    warnings = [notice.to_dict() for notice in notices_of(steps.datasets)]
    return {"format": FORMAT, "inputs": inputs_of(steps.datasets), "warnings": warnings}
