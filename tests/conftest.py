import json
import os
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import settings

import twistfit
from benchmarks import experiments
from twistfit import cli
from twistfit.settings.shipped import example_paths

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=lambda name: pytest.fail(f"{name} in JSON"))


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    """Runs a command line in an empty folder, at 80 columns."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")

    def call(line, *more):
        status = cli.run([*line.split(), *map(str, more)])
        return Outcome(status, *capsys.readouterr())

    return call


@pytest.fixture
def write(tmp_path):
    """Writes text, bytes or a DataFrame to a file, and gives its path."""

    def to_file(content, name="data.csv"):
        if hasattr(content, "to_csv"):
            content = content.to_csv(index=False, lineterminator="\n")
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return str(path)

    return to_file


@pytest.fixture(scope="session")
def example():
    return twistfit.fit(*example_paths())


@pytest.fixture
def hats():
    return experiments.hats(0)


@pytest.fixture
def original():
    """A lab's published file. These may not be copied here, so the environment names a folder."""

    def find(name):
        folder = os.environ.get("TWISTFIT_ORIGINALS")
        if not (folder and (Path(folder) / name).exists()):
            pytest.skip(
                f"Download {name} as data/SOURCES.md says, and set TWISTFIT_ORIGINALS to its folder"
            )
        return str(Path(folder).resolve() / name)

    return find
