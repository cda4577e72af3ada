"""twistfit's speed against a peer and against bare imports. Each pair is timed in turn, in one run.

Run: python -m benchmarks.speed (needs lmfit; the memory figure needs Linux or macOS)
"""

import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import pandas as pd

import twistfit
from twistfit.inputs.loading import load
from twistfit.settings import load_settings
from twistfit.settings.shipped import example_paths
from twistfit.studies.fit import fit_datasets

from . import experiments, peer


def medians(*tasks: Callable[[], object], repeats: int) -> list[float]:
    """Returns the median seconds of each task. They alternate, as the machine may be busy."""
    times: list[list[float]] = [[] for _ in tasks]
    for _ in range(repeats + 1):
        for own, task in zip(times, tasks, strict=True):
            start = time.perf_counter()
            task()
            own.append(time.perf_counter() - start)
    return [statistics.median(own[1:]) for own in times]


def python(*args: object) -> Callable[[], object]:
    """Returns a function that runs a whole Python command."""
    command = [sys.executable, *map(str, args)]
    return lambda: subprocess.run(command, check=True, capture_output=True)


def peak_megabytes(*args: object) -> float:
    """Returns the peak memory of a whole command.

    A small process starts it, because a child inherits its parent's peak.
    """
    script = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], capture_output=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    peak = int(python("-c", script, sys.executable, *args)().stdout)
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def against_peer(label: str, frames: list[pd.DataFrame], repeats: int) -> None:
    """Prints a fit's time against the peer's, after checking that both give the same answer."""
    datasets, full = load(frames, {})[0], load_settings()
    plain = replace(full, cross_check=False)
    ours, theirs = fit_datasets(datasets, plain), peer.fit(frames)
    assert ours.points_used == theirs.ndata
    for name, p in theirs.params.items():
        assert abs(ours.parameters[name].value - p.value) < 0.1 * p.stderr, name
        assert abs(ours.parameters[name].stderr / p.stderr - 1) < 0.02, name
    slow, fast, checked = medians(
        lambda: peer.fit(frames),
        lambda: fit_datasets(datasets, plain),
        lambda: fit_datasets(datasets, full),
        repeats=repeats,
    )
    print(
        f"{label}: {slow / fast:.1f}x faster than the peer ({fast * 1e3:.1f} against "
        f"{slow * 1e3:.0f} ms); with the cross-check {slow / checked:.1f}x"
    )


def exact_against_series(frame: pd.DataFrame) -> None:
    """Prints the time of the exact model over that of the series."""
    datasets, series = load([frame], {})[0], replace(load_settings(), cross_check=False)
    exact = replace(series, model="exact")
    fits = (
        lambda settings=settings: fit_datasets(datasets, settings) for settings in (series, exact)
    )
    fast, slow = medians(*fits, repeats=15)
    print(f"exact against series, {len(frame):,} points: {slow / fast:.1f}x the time")


def commands(folder: Path) -> None:
    """Prints the times of whole commands, with everything that they do by default."""
    tool = ("-m", "twistfit")
    example, lmfit = medians(
        python(*tool, "fit", "--example"), python("-c", "import lmfit"), repeats=9
    )
    print(f"fit --example: {example / lmfit:.2f}x importing lmfit ({example:.2f} s)")
    bare, drawing, *times = medians(
        python("-c", "import numpy, click, rich"),
        python("-c", "import numpy, click, rich.console, rich.table"),
        python(*tool, "predict", "--force", 1.3, "--sigma", 0.02),
        python(*tool, "ceff", "--force", 0.5),
        repeats=21,
    )
    for name, own in zip(("predict", "ceff"), times, strict=True):
        print(
            f"{name}: {own / bare:.2f}x importing numpy, click and rich; "
            f"{own / drawing:.2f}x with rich.console and rich.table ({own:.2f} s)"
        )
    beads = folder / "beads.csv"
    experiments.beads(0, 500)[0].to_csv(beads, index=False)
    each = python(*tool, "fit", beads, "--each", "--jobs", 1)
    one, many = medians(python(*tool, "fit", "--example"), each, repeats=3)
    print(f"500 beads with --each: {many / one:.1f}x fit --example ({many:.1f} s)")
    paths = [folder / "small.csv", folder / "large.csv"]
    for path, steps in zip(paths, (25_000, 250_000), strict=True):
        experiments.hats(0, steps=steps).to_csv(path, index=False, float_format="%.8g")
    small, large = medians(*(python(*tool, "fit", path) for path in paths), repeats=2)
    peak = peak_megabytes(*tool, "fit", paths[1])
    print(f"a million rows: {large / small:.1f}x 100,000 rows ({large:.1f} s), {peak:.0f} MB")


def shared_fit() -> None:
    """Prints the time of one fit of many molecules, which should grow linearly with them."""
    frames = [experiments.beads(0, count)[0] for count in (100, 1000)]
    few, many = medians(*(lambda frame=frame: twistfit.fit(frame) for frame in frames), repeats=2)
    print(f"one fit of 1,000 molecules: {many / few:.1f}x that of 100 ({many:.1f} s)")


def main() -> None:
    """Prints the figures of docs/validation.md."""
    print(
        platform.platform(terse=True), f"{os.cpu_count()} cores, Python {platform.python_version()}"
    )
    against_peer("shipped data", [pd.read_csv(path) for path in example_paths()], 41)
    dense = experiments.hats(0, steps=500)
    against_peer("2,000 points", [dense], 7)
    exact_against_series(experiments.hats(0))
    exact_against_series(dense)
    shared_fit()
    with tempfile.TemporaryDirectory() as folder:
        commands(Path(folder))


if __name__ == "__main__":
    main()
