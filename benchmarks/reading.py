"""Large files against pandas, and how soon a file past a limit is refused.

Run: python -m benchmarks.reading (needs Linux or macOS, and about two minutes)
"""

import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import twistfit

from . import experiments

MEMORY_CAP = 2 * 2**30
FIT = ("-m", "twistfit", "fit")
PEER = "import sys, pandas, scipy.optimize; pandas.read_csv(sys.argv[1], sep=sys.argv[2])"


def _capped() -> None:
    """Limits the memory of this process."""
    if sys.platform == "linux":
        import resource  # Windows lacks it, and the tests import this module there too

        resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP))


def seconds(*args: object, refused: bool = False) -> tuple[float, float]:
    """Returns the CPU and wall time of a whole process under the memory cap."""
    before, start = os.times(), time.perf_counter()
    done = subprocess.run(
        [sys.executable, *map(str, args)],
        capture_output=True,
        text=True,
        preexec_fn=_capped,
    )
    wall, after = time.perf_counter() - start, os.times()
    assert "past the limit" in done.stderr if refused else done.returncode == 0, done.stderr
    return sum(after[2:4]) - sum(before[2:4]), wall


def against_pandas(path: Path, repeats: int = 9) -> None:
    """Prints the time of `fit` over that of pandas' reading. The two are timed in turn."""
    plain = experiments.traces(0, rows=250_000)
    timed = plain.assign(time_s=np.arange(len(plain)) / 60)
    for label, frame, delimiter, digits in (
        ("3 columns of 8 digits", plain, ",", "%.8g"),
        ("4 columns of 17 digits, between tabs", timed, "\t", None),
    ):
        frame.to_csv(path, sep=delimiter, index=False, float_format=digits)
        pairs = [
            (seconds(*FIT, path), seconds("-c", PEER, path, delimiter)) for _ in range(repeats + 1)
        ][1:]
        cpu, wall = (sorted(a[kind] / b[kind] for a, b in pairs) for kind in (0, 1))
        ours, theirs = (statistics.median(pair[side][0] for pair in pairs) for side in (0, 1))
        print(
            f"a million rows of trace, {label}: {statistics.median(cpu):.2f}x pandas in CPU time "
            f"({cpu[0]:.2f} to {cpu[-1]:.2f}; {ours:.2f} against {theirs:.2f} s), "
            f"{statistics.median(wall):.2f}x in wall time"
        )


def refusals(path: Path) -> None:
    """Prints how soon a file past each limit is refused."""

    wide = "".join(f",bead{n} z_nm" for n in range(1998))
    blocks = ",".join(f"force_pN,turns,bead{n} z_nm,error" for n in range(4))
    for label, head, line, rows in (
        ("rows", "force_pN,z_nm", "1.5,900", 3_000_001),
        ("cells", blocks, ",".join(["1.5,0,9,1"] * 4), 1_875_001),
        ("measurements", f"force_pN,turns{wide}", "1.5,0" + ",900" * 1998, 6000),
        ("points", "force_pN,turns,z_nm", "1.5,0,900", 2_000_001),
    ):
        path.write_text(f"{head}\n" + f"{line}\n" * rows)
        print(f"past the limit on {label}: refused in {seconds(*FIT, path, refused=True)[1]:.1f} s")


def error_columns(path: Path) -> None:
    """Prints the time to read error columns, which should not depend on where they stand."""
    values, errors = ([f"bead{n} {kind}" for n in range(999)] for kind in ("z_nm", "z error"))
    pairs = [name for pair in zip(values, errors, strict=True) for name in pair]
    for label, names in (("interleaved", pairs), ("after all values", values + errors)):
        path.write_text(",".join(["force_pN,turns", *names]) + ("\n1,0" + ",900" * 1998) * 84)
        times = []
        for _ in range(3):
            start = time.process_time()
            assert len(twistfit.read(path)) == 999
            times.append(time.process_time() - start)
        print(f"reading 999 beads with errors {label}: {min(times):.2f} s")


def main() -> None:
    """Prints the figures on reading."""
    print(
        platform.platform(terse=True), f"{os.cpu_count()} cores, Python {platform.python_version()}"
    )
    with tempfile.TemporaryDirectory() as folder:
        # Both sides get one BLAS thread, and bytecode as an installed package has it.
        os.environ.update(OPENBLAS_NUM_THREADS="1", PYTHONPYCACHEPREFIX=folder)
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        for measure in (against_pandas, refusals, error_columns):
            measure(Path(folder, "data.txt"))


if __name__ == "__main__":
    main()
