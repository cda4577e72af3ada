"""The program as a process: what it imports, its console, and Ctrl-C."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from console import press_ctrl_c, started

from benchmarks import experiments

PROGRAM = [sys.executable, "-m", "twistfit"]
ENVIRONMENT = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}


def call(line, **environment):
    return subprocess.run(
        [*PROGRAM, *line.split()], capture_output=True, env=ENVIRONMENT | environment, check=True
    )


@pytest.mark.parametrize(
    ("line", "unwanted"),
    [
        ("predict --force 1", "scipy pandas matplotlib"),
        ("ceff --force 1", "scipy pandas matplotlib"),
        ("fit --example", "pandas matplotlib jinja2"),
    ],
)
def test_a_command_imports_only_what_it_uses(line, unwanted):
    log = call(line, PYTHONPROFILEIMPORTTIME="1").stderr.decode()
    loaded = {row.rpartition("|")[2].strip() for row in log.splitlines()}
    assert "numpy" in loaded
    assert not loaded & set(unwanted.split())


def test_a_console_without_unicode():
    out = call("fit --example", PYTHONIOENCODING="ascii").stdout.decode("ascii")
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
            _, rest = process.communicate(timeout=30)  # only when every worker has closed the pipe
        finally:
            process.kill()
    assert process.returncode == 130
    assert b"Traceback" not in rest
