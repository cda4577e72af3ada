"""A small hat in every format, and the simulated recording of the instrument's tests."""

import tomllib
from pathlib import Path
from typing import NamedTuple

import h5py
import nptdms
import numpy as np
import pandas as pd
import pytest
from instrument.lab import lab, original_lab, refused, steps

from twistfit.reading.recordings.files import read_recording
from twistfit.settings.instrument import Instrument, checked_instrument

__all__ = ["lab", "original_lab", "refused", "steps"]


class Hat(NamedTuple):
    """Two beads in 40 steps of a second each, at 3 mm. Positions are [frame, bead], in um."""

    time: np.ndarray
    magnet: np.ndarray
    turns: np.ndarray
    x: np.ndarray
    y: np.ndarray
    z: np.ndarray

    @property
    def leiden(self):
        """Heights alone, by the names of Leiden's channels."""
        return {
            "Time (s)": self.time,
            "Stepper shift (mm)": self.magnet,
            "Stepper rot (turns)": self.turns,
            "Z0 (um)": self.z[:, 0],
            "Z1 (um)": self.z[:, 1],
        }

    @property
    def threes(self):
        """x, y and z of each bead in turn."""
        return np.stack([self.x, self.y, self.z], axis=2).reshape(len(self.time), -1)

    @property
    def long(self):
        """A row per bead and frame: time, bead, x, y, z."""
        beads = np.tile([0, 1], len(self.time))
        return np.column_stack([self.time.repeat(2), beads, self.threes.reshape(-1, 3)])

    def check(self, found, lateral=False):
        """Asserts that a recording holds just these frames."""
        assert len(found.beads) == 2 and bool(found.lateral) == lateral
        np.testing.assert_allclose(found.time - found.time[0], self.time, atol=1e-5)
        np.testing.assert_allclose(found.magnet, self.magnet, atol=1e-5)
        np.testing.assert_allclose(found.turns, self.turns, atol=1e-5)
        np.testing.assert_allclose(found.z.T, 1000 * self.z, atol=0.01)
        for own, true in zip(found.lateral, (self.x, self.y), strict=False):
            np.testing.assert_allclose(np.diff(own).T, 1000 * np.diff(true, axis=0), atol=0.01)


@pytest.fixture(scope="session")
def hat():
    turns = np.arange(-20.0, 20)
    x, y = np.random.default_rng(0).normal([[[30, 60]], [[40, 20]]], 0.1, (2, 40, 2)).round(4)
    z = (3.2 - 0.002 * turns[:, None] ** 2 + [0, 0.05]).round(4)
    return Hat(np.arange(40.0), np.full(40, 3.0), turns, x, y, z)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def frames():
    """Reads a recording under these lines of an [instrument] table."""

    def read(path, *lines, motors=None):
        table = checked_instrument(tomllib.loads("\n".join(lines)), Path())
        return read_recording(path, Instrument(**table), motors)

    return read


@pytest.fixture(scope="session")
def save():
    """Writes named columns in the format that the file's name ends in, or an array as text."""

    def to_file(path, columns, header=""):
        Path(path).parent.mkdir(exist_ok=True)
        if path.endswith(".h5"):
            with h5py.File(path, "w") as file:
                file.update(columns)
        elif path.endswith(".tdms"):
            with nptdms.TdmsWriter(path) as writer:
                writer.write_segment([channel(*pair) for pair in columns.items()])
        elif isinstance(columns, dict):
            pd.DataFrame(columns).to_csv(path, sep="\t", index=False)
        else:
            np.savetxt(path, columns, "%.15g", header=header)
        return path

    def channel(path, values):
        """`values` may come with the channel's properties."""
        group, _, name = path.rpartition("/")
        values, properties = values if isinstance(values, tuple) else (values, None)
        return nptdms.ChannelObject(group or "Tracking data", name, values.copy(), properties)

    return to_file


@pytest.fixture
def reduced(run):
    """The rows of `reduce` as a DataFrame, and the messages of the warnings by their codes."""

    def call(line):
        if "force" not in line:
            line += " --force 0.5"
        found = run(f"reduce --json --bp 11000 {line}").json
        messages = {
            w["code"]: w["message"] for w in found["warnings"] if w["code"] != "no-reference"
        }
        return pd.DataFrame(found["points"]), messages

    return call
