"""Workers do not outlive their parent."""

import os
import subprocess
import sys
from pathlib import Path

SCRIPT = """
import time
from twistfit.studies.parallel import parallel_map

def work(seconds):
    print("working", flush=True)
    time.sleep(seconds)

if __name__ == "__main__":
    with parallel_map(work, [60, 60], 2) as results:
        list(results)
"""


def test_workers_end_when_their_parent_is_killed(write):
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    parent = subprocess.Popen([sys.executable, write(SCRIPT, "job.py")], env=environment, **pipes)
    assert b"working" in parent.stdout.readline()
    parent.kill()
    parent.communicate(timeout=30)  # returns only when every worker has closed the pipe
