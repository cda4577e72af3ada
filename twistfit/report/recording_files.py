"""Writes a simulated recording as an instrument in the Delft layout would, with its config."""

import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..simulation.recordings import Setup, Simulated
from .files import replacing
from .recording_tables import law_line

_MARK = "# The instrument of a recording from 'twistfit simulate'."


def is_simulated(config: str) -> bool:
    """Whether `write_recording` wrote this config."""
    try:
        with Path(config).open("rb") as file:
            return file.read(len(_MARK)) == _MARK.encode()
    except OSError:
        return False


def recording_paths(path: str) -> tuple[str, str, str]:
    """The recording, its motor log and its config."""
    file = Path(path)
    return (
        path,
        str(file.parent / f"{file.stem}_motors.txt"),
        str(file.parent / f"{file.stem}.toml"),
    )


def write_recording(
    path: str, run: Simulated, setup: Setup, preamble: Mapping[str, object]
) -> None:
    """`preamble` holds the config's lines above [instrument]."""
    _, motors, config = recording_paths(path)
    clock, done = np.column_stack([np.arange(len(run.time)), 1000 * run.time]), 0
    with replacing(path) as file:
        line = "%d\t%.2f" + "\t%.4f" * 3 * len(setup.beads) + "\n"
        for block in run.blocks:
            rows = np.column_stack(
                [clock[done : done + len(block)], block.reshape(len(block), -1) / 1000]
            )
            file.write(
                "".join(line % tuple(row) for row in rows.tolist()).replace("nan", "-1.#IND000")
            )
            done += len(block)
    with replacing(motors) as file:
        np.savetxt(file, np.column_stack([clock, run.magnet, run.turns]), "%d\t%.2f\t%.3f\t%.3f")
    instrument = {
        "layout": "delft",
        "length_unit": "um",
        "time_unit": "ms",
        "z_factor": setup.z_factor,
        "bead_radius": f"{setup.radius:g}nm",
        "field_axis": setup.field_axis,
    } | ({"exposure": f"{1000 * setup.exposure / setup.rate:.4g}ms"} if setup.exposure < 1 else {})
    lines = [f"{key} = {json.dumps(value)}" for key, value in preamble.items()]
    lines += ["", "[instrument]", *(f"{k} = {json.dumps(v)}" for k, v in instrument.items())]
    with replacing(config) as file:
        file.write("\n".join([_MARK, *lines, law_line(setup.law), ""]))
