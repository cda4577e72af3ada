"""Simulated recordings, from the file to C.

python -m benchmarks.recordings [RUNS [WORD] | protocols [RUNS [WORD]] | speed | size]
"""

import subprocess
import sys
import tempfile
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

import twistfit
from twistfit.report.recording_files import write_recording
from twistfit.settings import changed, load_settings
from twistfit.simulation.recordings import Setup, simulate_recording

from .protocols import PROTOCOLS

USUAL = Setup(beads=("good", "good", "stuck", "good", "nicked"))
# Each is a length in base pairs, and an instrument with its protocol.
DESIGNS = {
    "60 Hz, 1 µm beads, steps of 4 s": (7900, USUAL),
    "25 Hz, 2.8 µm beads, 21 kbp, steps of 10 s": (
        20_700,
        replace(USUAL, rate=25, radius=1400, dwell=10, turns=range(-36, 65, 5)),
    ),
    "400 Hz, 3.6 kbp, steps of 1.5 s": (
        3600,
        replace(USUAL, rate=400, dwell=1.5, turns=range(-7, 13), field_axis="y"),
    ),
    "30 Hz, 1 µm beads, up to 6 pN": (7900, replace(USUAL, rate=30, forces=(0.4, 1, 2.5, 6))),
    "60 Hz, shutter open for a fifth": (7900, replace(USUAL, exposure=0.2)),
    "100 Hz, turning steadily, rests of 20 s": (7900, replace(USUAL, rate=100, speed=1, dwell=20)),
    "60 Hz, no stuck bead, drift of 1 nm/min": (
        7900,
        replace(USUAL, beads=("good",) * 3, drift=1 / 60),
    ),
}


def record(path, setup=USUAL, bp=7900, seed=0, **rod):
    """Writes a recording with its motor log and config, and gives what was simulated."""
    chain = changed(load_settings("lab"), set={"L": 0.338 * bp, "kappa": 0, **rod}).chain()
    run = simulate_recording(chain, setup, seed)
    write_recording(str(path), run, setup, {"extends": "lab"})
    return run


def without_law(config):
    """Returns the path of a copy of the config that knows nothing of the magnets."""
    lines = [line for line in config.read_text().splitlines() if not line.startswith("force_law")]
    (copy := config.with_name("lawless.toml")).write_text("\n".join(lines))
    return copy


def record_any(path, setup, bp, seed):
    """Writes a recording with random constants and a length 1% off, and returns the truth too."""
    random = np.random.default_rng([seed, 1])
    rod = {"A": random.uniform(40, 52), "C": random.uniform(85, 115), "P": random.uniform(17, 24)}
    return record(path, setup, bp * random.normal(1, 0.01), seed, **rod), rod


def one_run(folder, bp, setup, seed):
    """Yields each good bead's misses and whether they are covered, with the law and without."""
    run, rod = record_any(path := folder / "run.txt", setup, bp, seed)
    for config in (folder / "run.toml", without_law(folder / "run.toml")):
        found = twistfit.fit(path, config=config, bp=bp, each=True)
        datasets = {data.name: data for data in twistfit.read(path, config=config, bp=bp)}
        rows = []
        for bead in (bead for bead, kind in enumerate(setup.beads) if kind == "good"):
            if (name := f"bead{bead}") not in found.fits or name in found.rejected:
                rows.append([np.nan] * 7)
                continue
            data, fitted = datasets[name], found.fits[name].parameters
            true = run.truth.factor[bead] * setup.force_at(data.reduction.magnet_mm)
            miss = np.log(data.force_pN / true)
            rows.append([
                np.sqrt(np.mean(miss**2)),
                *(fitted[key].value / rod[key] - 1 for key in "AC"),
                abs(miss.mean()) < 1.96 * (data.reduction.force_error or 0.1),
                *(fitted[key].total95[0] < rod[key] < fitted[key].total95[1] for key in "AC"),
                fitted["C"].total_error / fitted["C"].value,
            ])  # fmt: skip
        yield rows


def accuracy(runs, word):
    """Prints the misses and the coverage for each instrument whose name has `word`."""
    print("design | law | beads kept | rms miss: force, A, C | in the 95% interval | error of C")
    for number, (name, (bp, setup)) in enumerate(DESIGNS.items()):
        if word not in name:
            continue
        with tempfile.TemporaryDirectory() as folder:
            found = [[*one_run(Path(folder), bp, setup, 1000 * number + n)] for n in range(runs)]
        for law, rows in zip(("yes", "no"), np.swapaxes(found, 0, 1), strict=True):
            rows = rows.reshape(-1, 7)
            kept = rows[np.isfinite(rows[:, 0])]
            misses = ", ".join(f"{v:.1%}" for v in np.sqrt(np.mean(kept[:, :3] ** 2, axis=0)))
            covered = ", ".join(f"{v:.0%}" for v in kept[:, 3:6].mean(axis=0))
            counts, error = f"{len(kept)}/{len(rows)}", f"{np.median(kept[:, 6]):.1%}"
            print(name, law, counts, misses, covered, error, sep=" | ", flush=True)


def protocol_run(folder, protocol, seed):
    """Returns the population that one run of a protocol gives, and the true constants."""
    _, rod = record_any(path := folder / "run.txt", protocol.setup, 7900, seed)
    config = folder / "run.toml" if protocol.law else without_law(folder / "run.toml")
    return twistfit.fit(path, config=config, bp=7900, each=True), rod


def protocols(runs, word):
    """Prints the bias and the coverage for each protocol whose name has `word`."""
    print("protocol | of A, then C: runs, bias, rms, held, total error | quotable | what was said")
    for number, (name, protocol) in enumerate(PROTOCOLS.items()):
        if word not in name:
            continue
        with tempfile.TemporaryDirectory() as folder:
            found = [protocol_run(Path(folder), protocol, 100 * number + n) for n in range(runs)]
        cells = []
        for key in "AC":
            rows = np.array([
                (own["mean"] / rod[key] - 1, low < rod[key] < high, own["total_error"] / rod[key])
                for fit, rod in found
                if (own := fit.summary[key])["n"]
                for low, high in [own["total95"]]
            ])  # fmt: skip
            if not len(rows):
                cells.append("none")
                continue
            miss, held, error = rows.T
            cells.append(
                f"{len(rows)}, {miss.mean():+.1%}, {np.sqrt(np.mean(miss**2)):.1%}, "
                f"{held.mean():.0%}, {np.median(error):.1%}"
            )
        said = Counter(code for fit, _ in found for code in {n.code for n in fit.warnings})
        said.update(f"rejected as {n.code}" for fit, _ in found for n in fit.rejected.values())
        quotable = sum(fit.verdict.quotable for fit, _ in found)
        print(name, *cells, quotable, dict(said), sep=" | ", flush=True)


def measured(*line):
    """Returns the CPU seconds and peak megabytes of a Python process that may use 2 GB."""
    import os
    import resource

    def capped():
        resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))

    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    process = subprocess.Popen([sys.executable, *line], env=environment, preexec_fn=capped, **quiet)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, line
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def speed(dwell, repeats):
    """Prints the commands' times on a hundred beads, taken in turn."""
    setup = replace(USUAL, turns=range(-14, 27), dwell=dwell, beads=("good",) * 96 + ("stuck",) * 4)
    with tempfile.TemporaryDirectory() as folder:
        path, start = Path(folder, "run.txt"), time.perf_counter()
        frames = len(record(path, setup).time)
        size, spent = path.stat().st_size / 1e6, time.perf_counter() - start
        print(f"{frames:,} frames, {size:.0f} MB, simulated in {spent:.0f} s")
        common = [str(path), "--config", str(path.with_suffix(".toml")), "--bp", "7900"]
        reading = f"pandas.read_csv({str(path)!r}, sep='\\t', header=None, na_values='-1.#IND000')"
        lines = {
            "pandas reads it": ["-c", f"import pandas, scipy.optimize; {reading}"],
            "reduce": ["-m", "twistfit", "reduce", *common],
            "fit --each": ["-m", "twistfit", "fit", *common, "--each"],
        }
        rounds = [[measured(*line) for line in lines.values()] for _ in range(repeats)]
    seconds, memory = np.median(rounds, axis=0).T
    for name, own, peak in zip(lines, seconds, memory, strict=True):
        print(f"{name}: {own:.1f} s, {own / seconds[0]:.1f} times; {peak:.0f} MB")


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["speed"]:
            speed(3.95, 3)
        case ["size"]:
            speed(21.8, 1)
        case ["protocols", *more]:
            protocols(int(more[0]) if more else 20, "".join(more[1:]))
        case other:
            accuracy(int(other[0]) if other else 20, "".join(other[1:]))
