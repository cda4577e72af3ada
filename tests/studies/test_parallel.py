"""Workers neither outlive their parent nor keep it from ending."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from twistfit import TwistfitError
from twistfit.studies.parallel import parallel_map

# It has no `if __name__ == "__main__"`, as a user's script need not.
SCRIPT = """
import signal, sys, time
from twistfit.studies.parallel import parallel_map

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits SIG_IGN

def work(seconds):
    if seconds:
        print("working", flush=True)
        time.sleep(seconds)
    return bytes(2_000_000)

try:
    with parallel_map(work, {items}, 2) as results:
        next(results)
        print("working", flush=True)
        list(results)
        time.sleep(60)
except KeyboardInterrupt:
    sys.exit(130)
"""


@contextmanager
def working(write, items):
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    line = [sys.executable, write(SCRIPT.format(items=items), "job.py")]
    with subprocess.Popen(line, env=environment, start_new_session=True, **pipes) as parent:
        try:
            assert b"working" in parent.stdout.readline()
            yield parent
        finally:
            parent.kill()


def test_workers_end_when_their_parent_is_killed(write):
    with working(write, [60, 60]) as parent:
        parent.kill()
        parent.communicate(timeout=20)  # returns only when every worker has closed the pipe


@pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal to a process group")
@pytest.mark.parametrize("items", [[60, 60, 60], [0] * 200], ids=["computing", "sending"])
def test_ctrl_c_ends_the_workers_whatever_they_do(write, items):
    with working(write, items) as parent:
        os.killpg(parent.pid, signal.SIGINT)
        _, errors = parent.communicate(timeout=20)
    assert (parent.returncode, errors) == (130, b"")


def test_a_dead_worker_is_an_error():
    with pytest.raises(TwistfitError, match="died"), parallel_map(os._exit, [1, 1], 2) as results:
        list(results)
