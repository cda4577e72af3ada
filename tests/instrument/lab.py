"""A simulated recording on disk, and its fixtures. The tests of reading/recordings use it too."""

import shutil
from dataclasses import replace
from functools import cache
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
        """What a command line needs to read it."""
        return self.path, "--config", self.config, "--bp", 7900

    def read(self, **options):
        """Returns a Dataset for each tether."""
        return twistfit.read(self.path, **{"config": self.config, "bp": 7900} | options)

    def codes(self, **options):
        """Returns the codes of the warnings from reading it."""
        return [notice.code for notice in self.read(**options)[0].source.notices]

    def true_force(self, data):
        """Returns the simulated force at each of a Dataset's points, in pN."""
        factor = self.run.truth.factor[int(data.name.removeprefix("bead"))]
        return factor * self.setup.force_at(data.reduction.magnet_mm)

    def force_miss(self, datasets):
        """Returns the largest relative miss of any bead's force."""
        return max(np.abs(data.force_pN / self.true_force(data) - 1).max() for data in datasets)

    def assert_sound(self, force_within):
        """Asserts that it is read with no warning, and with forces this near the true ones."""
        datasets = self.read()
        assert self.force_miss(datasets) < force_within
        assert datasets[0].source.notices == ()

    def configure(self, **keys):
        """Sets keys of [instrument] to TOML text; None removes one."""
        lines = [s for s in self.config.read_text().splitlines() if s.split(" ")[0] not in keys]
        lines += [f"{key} = {value}" for key, value in keys.items() if value is not None]
        self.config.write_text("\n".join(lines))

    def frames(self, path=None):
        """Returns the file's rows: frame, time in ms, then x, y and z of each bead in um.

        Those of the motor log are frame, time, height and turns.
        """
        options = {"sep": "\t", "header": None, "na_values": "-1.#IND000"}
        return pd.read_csv(path or self.path, **options).to_numpy(float, copy=True)

    def save(self, frames, path=None):
        """Writes rows in place of the recording's, or to another file."""
        np.savetxt(path or self.path, frames, "%.9g", "\t")


@cache  # pytest would run a session's fixture again for each folder that imports it
def _original(base_folder):
    path = base_folder / "recording" / "run.txt"
    path.parent.mkdir()
    original = Lab(path, SHORT, recordings.record(path, SHORT))
    return original, original.read()


@pytest.fixture(scope="session")
def original_lab(tmp_path_factory):
    """The usual recording, which no test may change."""
    return _original(tmp_path_factory.getbasetemp())[0]


@pytest.fixture
def lab(original_lab, tmp_path):
    """A copy that a test may spoil."""
    shutil.copytree(original_lab.path.parent, tmp_path, dirs_exist_ok=True)
    return original_lab._replace(path=tmp_path / "run.txt")


@pytest.fixture(scope="session")
def steps(tmp_path_factory):
    """The Datasets of the usual recording's two tethers."""
    return _original(tmp_path_factory.getbasetemp())[1]


@pytest.fixture
def record(tmp_path):
    """Simulates a Lab whose setup has these changes."""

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
