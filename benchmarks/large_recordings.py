"""`reduce` and `fit --each` against a process that only reads the file.

Run: python -m benchmarks.large_recordings
It needs Linux or macOS, the `instruments` extra, and about five minutes.
"""

import os
import statistics
import struct
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from twistfit.reading.recordings.files import read_recording
from twistfit.settings import load_settings
from twistfit.settings.instrument import Instrument

from .reading import seconds
from .recordings import USUAL, record

SETUP = replace(USUAL, turns=range(-14, 27), dwell=3.95, beads=("good",) * 96 + ("stuck",) * 4)
# Any script that fits must import an optimiser too.
_IMPORTS = "import sys, scipy.optimize"
PANDAS = f"{_IMPORTS}, pandas; pandas.read_csv(sys.argv[1], sep='\\t', na_values='-1.#IND000')"
NPTDMS = f"{_IMPORTS}, nptdms; nptdms.TdmsFile.read(sys.argv[1])"

# From National Instruments' "TDMS File Format Internal Structure".
_METADATA, _NEW_OBJECTS, _RAW_DATA, _INTERLEAVED = 2, 4, 8, 32
_VERSION, _FLOAT32, _NO_DATA = 4713, 9, 0xFFFFFFFF


def write_interleaved(path: Path, names: list[str], table: np.ndarray, rows: int) -> None:
    """Writes an interleaved TDMS file, which npTDMS cannot, with `rows` rows to a segment."""

    def named(text: str) -> bytes:
        return struct.pack("<I", len(text.encode())) + text.encode()

    metadata = struct.pack("<I", len(names) + 1) + named("/'Tracking data'")
    metadata += struct.pack("<II", _NO_DATA, 0)
    for name in names:
        metadata += named(f"/'Tracking data'/'{name}'")
        metadata += struct.pack("<IIIQI", 20, _FLOAT32, 1, 1, 0)  # a value to a chunk, as Leiden's
    with path.open("wb") as file:
        for start in range(0, len(table), rows):
            values = table[start : start + rows].astype("<f4").tobytes()
            contents = _RAW_DATA | _INTERLEAVED
            if metadata:
                contents |= _METADATA | _NEW_OBJECTS
            sizes = len(metadata) + len(values), len(metadata)
            file.write(b"TDSm" + struct.pack("<IIQQ", contents, _VERSION, *sizes))
            file.write(metadata + values)
            metadata = b""


def as_leiden(text: Path) -> tuple[list[str], np.ndarray]:
    """Returns the names and columns of a simulated recording in Leiden's layout."""
    import pandas as pd

    frames, log = (
        pd.read_csv(path, sep="\t", header=None, na_values="-1.#IND000").to_numpy(float)
        for path in (text, text.with_name(f"{text.stem}_motors.txt"))
    )
    names = ["Time (s)", "Stepper shift (mm)", "Stepper rot (turns)"]
    names += [f"{axis}{bead} (um)" for bead in range(frames.shape[1] // 3) for axis in "XYZ"]
    return names, np.column_stack([frames[:, 1] / 1000, log[:, 2:], frames[:, 2:]])


def compare(label: str, path: Path, config: Path, peer: str, repeats: int = 3) -> None:
    """Prints the wall times of reading alone, `reduce` and `fit --each`, taken in turn."""
    given = (path, "--config", config, "--bp", 7900)
    lines = [("-c", peer, path), ("-m", "twistfit", "reduce", *given)]
    lines.append(("-m", "twistfit", "fit", "--each", *given))
    rounds = [[seconds(*line)[1] for line in lines] for _ in range(repeats + 1)][1:]
    theirs, *ours = map(statistics.median, zip(*rounds, strict=True))
    print(f"{label}, {path.stat().st_size / 1e6:.0f} MB: read in {theirs:.2f} s")
    for name, taken in zip(("reduce", "fit --each"), ours, strict=True):
        print(f"  {name}: {taken:.2f} s, {taken / theirs:.2f} times")


def odd_cells(clean: Path, config: Path, repeats: int = 7) -> None:
    """Prints the CPU time for a file with a few odd cells, against that for the clean file."""
    lines, odd = clean.read_bytes().split(b"\n"), clean.with_name("odd.txt")
    instrument = Instrument(**load_settings(config).instrument)
    motors = str(clean.with_name(f"{clean.stem}_motors.txt"))

    def cpu_time(path: Path) -> float:
        start = time.process_time()
        read_recording(str(path), instrument, motors)
        return time.process_time() - start

    for label, spoil in {
        "40 cells of -nan(ind)": lambda line: line.rpartition(b"\t")[0] + b"\t-nan(ind)",
        "40 cells of a padded NaN": lambda line: line.rpartition(b"\t")[0] + b"\t  NaN ",
        "40 blank lines": lambda line: line + b"\n",
        "two returns in every line": None,
    }.items():
        spoilt = lines.copy()
        for row in np.linspace(500, len(lines) - 500, 40).astype(int) if spoil else ():
            spoilt[row] = spoil(spoilt[row])
        odd.write_bytes((b"\n" if spoil else b"\r\r\n").join(spoilt))
        usual, slow = np.min([(cpu_time(clean), cpu_time(odd)) for _ in range(repeats)], axis=0)
        print(f"  with {label}: read in {slow / usual:.2f} times the CPU time")


def main() -> None:
    """Prints the times for a hundred beads in 40,000 frames."""
    with tempfile.TemporaryDirectory() as folder:
        # Both sides get one BLAS thread, and bytecode as an installed package has it.
        os.environ.update(OPENBLAS_NUM_THREADS="1", PYTHONPYCACHEPREFIX=folder)
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        text, tdms, config = (Path(folder, f"run.{end}") for end in ("txt", "tdms", "toml"))
        record(text, SETUP)
        compare("text", text, config, PANDAS)
        odd_cells(text, config)
        names, table = as_leiden(text)
        for rows in (len(table), 100):
            write_interleaved(tdms, names, table, rows)
            compare(f"interleaved TDMS, {rows:,} frames to a segment", tdms, config, NPTDMS)


if __name__ == "__main__":
    main()
