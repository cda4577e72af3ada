"""Writes a simulated recording as an instrument in the Delft layout would, with its config."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..simulation.recordings import Setup, Simulated
from .files import replacing
from .recording_tables import law_line

_MARK = "# From 'twistfit simulate', which replaces a file only while its SHA-256 is listed here.\n"
_LARGEST_CONFIG = 100_000  # bytes; far above any that is written here


def recording_paths(path: str) -> tuple[str, str, str]:
    """The recording, its motor log and its config."""
    file = Path(path)
    return (
        path,
        str(file.parent / f"{file.stem}_motors.txt"),
        str(file.parent / f"{file.stem}.toml"),
    )


def _checksum_line(path: str) -> str:
    with Path(path).open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    return f"# {digest} {json.dumps(Path(path).name)}\n"


def _sealed(text: str, path: str) -> str:
    """A config under a checksum of itself and of its recording's name. An edit breaks the seal."""
    digest = hashlib.sha256((json.dumps(Path(path).name) + text).encode()).hexdigest()
    return f"{_MARK}# {digest} the rest of this file\n{text}"


def _own_config(path: str) -> str:
    """The config's text if it stands as it was written for this recording; otherwise nothing."""
    config = Path(recording_paths(path)[2])
    if not config.is_file() or config.stat().st_size > _LARGEST_CONFIG:
        return ""
    text = config.read_bytes().decode(errors="replace")
    return text if text == _sealed(text.split("\n", 2)[-1], path) else ""


def foreign_file(path: str) -> str | None:
    """The first of a recording's files that exists, and is not as `write_recording` left it."""
    *data, config = recording_paths(path)
    name = config
    try:
        listed = _own_config(path)
        for name in (name for name in data if Path(name).exists()):
            if not (listed and Path(name).is_file() and _checksum_line(name) in listed):
                return name
        return config if Path(config).exists() and not listed else None
    except OSError:
        return name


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
    checksums = _checksum_line(path) + _checksum_line(motors)
    with replacing(config) as file:
        file.write(_sealed(checksums + "\n".join([*lines, law_line(setup.law), ""]), path))
