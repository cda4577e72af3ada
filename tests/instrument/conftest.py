import shutil
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import twistfit
from benchmarks import recordings
from twistfit.simulation.recordings import Setup, Simulated

SHORT = Setup(dwell=2.5, turns=range(-12, 21, 2), beads=("good", "stuck", "good"))


class Lab(NamedTuple):
    """A simulated recording of 7,900 bp, with A = 45 and C = 100 nm."""

    path: Path
    setup: Setup
    run: Simulated

    @property
    def config(self):
        return self.path.with_suffix(".toml")

    @property
    def motors(self):
        return self.path.with_name(f"{self.path.stem}_motors.txt")

    @property
    def arguments(self):
        return self.path, "--config", self.config, "--bp", 7900

    def read(self, **options):
        return twistfit.read(self.path, **{"config": self.config, "bp": 7900} | options)

    def codes(self, **options):
        return [notice.code for notice in self.read(**options)[0].source.notices]

    def true_force(self, data):
        factor = self.run.truth.factor[int(data.name.removeprefix("bead"))]
        return factor * self.setup.force_at(data.reduction.magnet_mm)

    def force_miss(self, **options):
        """The largest relative miss of any bead's force."""
        return max(np.abs(d.force_pN / self.true_force(d) - 1).max() for d in self.read(**options))

    def configure(self, **keys):
        """Sets keys of [instrument] to TOML text; None removes one."""
        lines = [s for s in self.config.read_text().splitlines() if s.split(" ")[0] not in keys]
        lines += [f"{key} = {value}" for key, value in keys.items() if value is not None]
        self.config.write_text("\n".join(lines))

    def frames(self, path=None):
        options = {"sep": "\t", "header": None, "na_values": "-1.#IND000"}
        return pd.read_csv(path or self.path, **options).to_numpy(float, copy=True)

    def save(self, frames, path=None):
        np.savetxt(path or self.path, frames, "%.9g", "\t")


@pytest.fixture(scope="session")
def original_lab(tmp_path_factory):
    path = tmp_path_factory.mktemp("recording") / "run.txt"
    return Lab(path, SHORT, recordings.record(path, SHORT))


@pytest.fixture
def lab(original_lab, tmp_path):
    """A copy that a test may spoil."""
    shutil.copytree(original_lab.path.parent, tmp_path, dirs_exist_ok=True)
    return original_lab._replace(path=tmp_path / "run.txt")


@pytest.fixture(scope="session")
def steps(original_lab):
    return original_lab.read()


@pytest.fixture
def record(tmp_path):
    def simulated(seed=1, bp=7900, **changes):
        path, setup = tmp_path / "other.txt", replace(SHORT, **changes)
        return Lab(path, setup, recordings.record(path, setup, bp, seed))

    return simulated


@pytest.fixture
def refused(run):
    """Runs a command that must fail with one line, and gives that line."""

    def call(line, *more):
        done = run(line, *more)
        assert done.status in (1, 2) and not done.out
        assert done.err.startswith("Error: ") and done.err.count("\n") == 1
        return done.err

    return call
