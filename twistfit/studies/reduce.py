"""The work of `twistfit reduce`: recordings become a row for each bead and step."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import Progress
from ..inputs.items import Data, chosen_molecules
from ..inputs.options import given_options
from ..inputs.recordings import groups_of, inputs_of, named_recordings, notices_of, reduce_files
from ..instrument.reduce import datasets_of
from ..instrument.run import Trace
from ..measurements.dataset import Dataset
from ..measurements.records import FORMAT, Columns
from ..settings import Settings


@dataclass(frozen=True, eq=False)
class Steps:
    """The result of `twistfit reduce`.

    Attributes:
        datasets: the steps of every chosen bead.
        trace: the frames of one bead, if they were asked for.
        traced: the steps of that bead.
    """

    datasets: list[Dataset]
    trace: Trace | None
    traced: list[Dataset]

    @property
    def columns(self) -> Columns:
        """The table with a row for each bead and step, rounded to the digits that mean anything."""
        tables = []
        for data in self.datasets:
            if not data.reduction or data.turns is None or data.time is None:
                continue
            forces = [float(f"{force:.6g}") for force in data.force_pN.tolist()]
            errors = np.full(len(data), np.nan) if data.error is None else data.error.round(4)
            tables.append(
                {
                    "molecule": np.full(len(data), data.name, object),
                    "force_pN": np.array(forces),
                    "turns": data.turns.round(4) + 0.0,  # adding zero turns -0.0 into 0.0
                    "extension_nm": data.value.round(3),
                    "extension_error_nm": errors,
                    "magnet_mm": data.reduction.magnet_mm,
                    "time_s": data.time.round(3),
                }
            )
        return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def reduce(
    data: Sequence[Data],
    settings: Settings,
    reading: Mapping[str, Any],
    progress: Progress | None = None,
    traced: bool = False,
) -> Steps:
    """Reads recordings, and returns the force, turns and mean extension of each bead and step.

    `traced` keeps the frames of one bead: the first of --molecule, or the first of all.
    """
    reading = given_options(reading)
    datasets: list[Dataset] = []
    trace = None
    of_traced_bead: list[Dataset] = []
    for paths in groups_of(named_recordings(data, reading), reading):
        wants_trace = traced and trace is None
        reduced = reduce_files(paths, settings, reading, progress, wants_trace)
        of_group = datasets_of(reduced)
        datasets += of_group
        if trace is None and reduced.run.trace:
            trace = reduced.run.trace
            of_traced_bead = [
                steps
                for steps in of_group
                if steps.name == trace.bead and steps.source.path == paths[0]
            ]
    return Steps(chosen_molecules(datasets, reading), trace, of_traced_bead)


def steps_document(steps: Steps) -> dict[str, Any]:
    """Returns what `twistfit reduce --json` prints, without its points."""
    warnings = [notice.to_dict() for notice in notices_of(steps.datasets)]
    return {"format": FORMAT, "inputs": inputs_of(steps.datasets), "warnings": warnings}
