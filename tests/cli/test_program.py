"""The program as a process: what it imports, its console, Ctrl-C, and its own faults."""

import os
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest
from console import press_ctrl_c, started

from benchmarks import experiments
from twistfit import cli

PROGRAM = [sys.executable, "-m", "twistfit"]
ENVIRONMENT = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}


@cache
def finished(line):
    """Returns the process of a command, run on an ASCII console with its imports logged."""
    environment = ENVIRONMENT | {"PYTHONIOENCODING": "ascii", "PYTHONPROFILEIMPORTTIME": "1"}
    command = [*PROGRAM, *line.split()]
    return subprocess.run(command, capture_output=True, env=environment, check=True)


@pytest.mark.parametrize(
    ("line", "unwanted"),
    [
        ("predict --force 1", "scipy pandas matplotlib"),
        ("ceff --force 1", "scipy pandas matplotlib"),
        ("fit --example", "pandas matplotlib jinja2"),
    ],
)
def test_a_command_imports_only_what_it_uses(line, unwanted):
    log = finished(line).stderr.decode()
    loaded = {row.rpartition("|")[2].strip() for row in log.splitlines()}
    assert "numpy" in loaded
    assert not loaded & set(unwanted.split())


def test_a_console_without_unicode_gets_ascii_and_no_escapes():
    out = finished("fit --example").stdout.decode("ascii")
    assert "51.6 +/- 1.0" in out
    assert "\\" not in out


def test_ctrl_c_stops_the_workers_too(write):
    path = write(experiments.beads(0, 16)[0])
    config = write('[errors]\nmethod = "bootstrap"\nresamples = 40', "slow.toml")
    line = [*PROGRAM, "fit", path, "--each", "--jobs", "2", "--config", config]
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    with started(line, env=ENVIRONMENT, **pipes) as process:
        try:
            assert b"Fitting" in process.stderr.readline()
            press_ctrl_c(process)
            _, errors = process.communicate(timeout=30)  # waits until each worker closes the pipe
        finally:
            process.kill()
    assert process.returncode == 130
    assert b"Traceback" not in errors


def test_a_fault_in_restoring_is_not_blamed_on_the_saved_fit(run, monkeypatch):
    monkeypatch.setattr("twistfit.settings.saved.rod_of", lambda _: {}["key"])
    with pytest.raises(KeyError):
        run("predict --force 1 --from", Path(__file__).parents[1] / "release/second/lab.json")


def test_a_fault_of_the_program_is_reported_as_its_own(monkeypatch, capsys):
    monkeypatch.setattr(cli, "run", lambda _: {}["key"])
    monkeypatch.setattr(cli, "gc", type("gc", (), {"set_threshold": int, "freeze": int}))
    with pytest.raises(SystemExit, match="1"):
        cli.main()
    errors = capsys.readouterr().err
    assert "KeyError" in errors and "a fault in twistfit" in errors
