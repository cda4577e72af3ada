"""Workers neither outlive their parent nor keep it from ending."""

import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
from console import press_ctrl_c, started

from twistfit import TwistfitError
from twistfit.studies.parallel import parallel_map

# It has no `if __name__ == "__main__"`, as a user's script need not.
SCRIPT = """
import sys, time
from twistfit.studies.parallel import parallel_map

def work(seconds):
    if seconds:
        print("working", flush=True)
        time.sleep(seconds)
    return bytes(2_000_000)

try:
    with parallel_map(work, {items}, 2) as results:
        if {at_once}:
            print("working", flush=True)
        next(results)
        print("working", flush=True)
        list(results)
        time.sleep(60)
except KeyboardInterrupt:
    sys.exit(130)
"""


@contextmanager
def working(write, items, at_once=False):
    """Yields a running SCRIPT, once it has said that it is working."""
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    line = [sys.executable, write(SCRIPT.format(items=items, at_once=at_once), "job.py")]
    with started(line, env=environment, **pipes) as parent:
        try:
            assert b"working" in parent.stdout.readline()
            yield parent
        finally:
            parent.kill()


def test_workers_end_when_their_parent_is_killed(write):
    with working(write, [60, 60]) as parent:
        parent.kill()
        parent.communicate(timeout=20)  # returns only when every worker has closed the pipe


@pytest.mark.parametrize(
    ("items", "at_once"),
    [([60, 60, 60], True), ([60, 60, 60], False), ([0] * 200, False)],
    ids=["starting", "computing", "sending"],
)
def test_ctrl_c_ends_the_workers_whatever_they_do(write, items, at_once):
    with working(write, items, at_once) as parent:
        press_ctrl_c(parent)
        _, errors = parent.communicate(timeout=20)
    assert (parent.returncode, errors) == (130, b"")


def test_a_dead_worker_is_an_error():
    with pytest.raises(TwistfitError, match="died"), parallel_map(os._exit, [1, 1], 2) as results:
        list(results)
