"""Writes a simulated recording as an instrument in the Delft layout would, with its config."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..simulation.recordings import Setup, Simulated
from ..theory.terms import Array
from .files import replacing
from .recording_tables import law_line

_MARK = "# From 'twistfit simulate', which replaces a file only while its SHA-256 is listed here.\n"
_LARGEST_CONFIG = 100_000  # bytes; far above any that is written here
_LOST_BEAD = "-1.#IND000"  # NaN, as programs on Windows write it


def recording_paths(path: str) -> tuple[str, str, str]:
    """Returns the paths of a recording, of its motor log and of its config."""
    file = Path(path)
    return (
        path,
        str(file.parent / f"{file.stem}_motors.txt"),
        str(file.parent / f"{file.stem}.toml"),
    )


def _checksum_line(path: str) -> str:
    """Returns the comment in which a config lists a file's SHA-256 and name."""
    with Path(path).open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    return f"# {digest} {json.dumps(Path(path).name)}\n"


def _sealed(text: str, path: str) -> str:
    """Returns a config's text under two lines with a checksum of it and of its recording's name.

    An edit breaks this seal.
    """
    digest = hashlib.sha256((json.dumps(Path(path).name) + text).encode()).hexdigest()
    return f"{_MARK}# {digest} the rest of this file\n{text}"


def _unedited_config(path: str) -> str:
    """Returns the text of a recording's config if its seal is unbroken, and otherwise ''."""
    _, _, config_path = recording_paths(path)
    config = Path(config_path)
    if not config.is_file() or config.stat().st_size > _LARGEST_CONFIG:
        return ""
    text = config.read_bytes().decode(errors="replace")
    below_seal = text.split("\n", 2)[-1]
    return text if text == _sealed(below_seal, path) else ""


def _is_foreign_data(path: str, config_text: str) -> bool:
    """Whether a file exists whose checksum this config does not list, or cannot be read."""
    try:
        if not Path(path).exists():
            return False
        return not (config_text and Path(path).is_file() and _checksum_line(path) in config_text)
    except OSError:
        return True


def foreign_file(path: str) -> str | None:
    """Returns the first of a recording's files that is not as `write_recording` left it.

    If each is so, or does not exist, it returns None, and they can safely be replaced.
    """
    recording, motors, config = recording_paths(path)
    try:
        config_text = _unedited_config(path)
    except OSError:
        return config
    for name in (recording, motors):
        if _is_foreign_data(name, config_text):
            return name
    if Path(config).exists() and not config_text:
        return config
    return None


def _write_positions(path: str, run: Simulated, clock: Array, bead_count: int) -> None:
    """Writes a line for each frame: its row of `clock`, then each bead's x, y and z in µm."""
    line = "%d\t%.2f" + "\t%.4f" * 3 * bead_count + "\n"
    first = 0
    with replacing(path) as file:
        for block in run.blocks:
            positions = block.reshape(len(block), -1) / 1000
            rows = np.column_stack([clock[first : first + len(block)], positions])
            text = "".join(line % tuple(row) for row in rows.tolist())
            file.write(text.replace("nan", _LOST_BEAD))
            first += len(block)


def _config_text(setup: Setup, preamble: Mapping[str, object]) -> str:
    """Returns the TOML with which a recording of this setup is read, without its checksums."""
    instrument = {
        "layout": "delft",
        "length_unit": "um",
        "time_unit": "ms",
        "z_factor": setup.z_factor,
        "bead_radius": f"{setup.radius:g}nm",
        "field_axis": setup.field_axis,
    }
    if setup.exposure < 1:
        instrument["exposure"] = f"{1000 * setup.exposure / setup.rate:.4g}ms"
    lines = [
        *(f"{key} = {json.dumps(value)}" for key, value in preamble.items()),
        "",
        "[instrument]",
        *(f"{key} = {json.dumps(value)}" for key, value in instrument.items()),
        law_line(setup.law),
    ]
    return "\n".join(lines) + "\n"


def write_recording(
    path: str, run: Simulated, setup: Setup, preamble: Mapping[str, object]
) -> None:
    """Writes a simulated recording, its motor log and its config.

    `preamble` holds the config's settings above [instrument].
    """
    _, motors, config = recording_paths(path)
    clock = np.column_stack([np.arange(len(run.time)), 1000 * run.time])  # frame number, and ms
    _write_positions(path, run, clock, len(setup.beads))
    with replacing(motors) as file:
        np.savetxt(file, np.column_stack([clock, run.magnet, run.turns]), "%d\t%.2f\t%.3f\t%.3f")
    checksums = _checksum_line(path) + _checksum_line(motors)
    with replacing(config) as file:
        file.write(_sealed(checksums + _config_text(setup, preamble), path))
