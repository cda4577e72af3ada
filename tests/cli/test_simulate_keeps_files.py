"""`simulate --recording` replaces a file only if it wrote that very file."""

import shutil
from pathlib import Path

import pytest

SIMULATE = "simulate --force 1 --sigma 0 --molecules 1 --recording"


def contents():
    """Returns the bytes of each file in the working folder, by its name."""
    return {path.name: path.read_bytes() for path in Path().iterdir()}


@pytest.mark.parametrize("missing", [None, "demo.txt", "demo_motors.txt"])
def test_its_own_files_are_replaced(run, missing):
    assert run(SIMULATE, "demo.txt").status == 0
    before = contents()
    if missing:
        Path(missing).unlink()
    for seed in (1, 2):
        assert run(SIMULATE, Path("demo.txt").resolve(), "--seed", seed).status == 0
    assert contents().keys() == before.keys()
    assert contents()["demo.txt"] != before["demo.txt"]


@pytest.mark.parametrize(
    ("added_to", "recording", "named"),
    [
        ("exp1.txt", "exp1.txt", "exp1.txt"),
        ("exp1_motors.txt", "exp1.txt", "exp1_motors.txt"),
        ("notes.txt", "exp1.txt", "exp1.toml"),
        ("demo.dat", "demo.dat", "demo.dat"),
        ("notes.txt", "demo.dat", "demo_motors.txt"),  # which belongs to demo.txt
        ("demo.txt", "demo.txt", "demo.txt"),
        ("demo_motors.txt", "demo.txt", "demo_motors.txt"),
        ("demo.toml", "demo.txt", "demo.txt"),  # an edited config proves nothing
    ],
)
def test_a_measured_copied_or_edited_file_is_kept(run, added_to, recording, named):
    run(SIMULATE, "demo.txt")
    shutil.copy("demo.toml", "exp1.toml")
    with Path(added_to).open("a") as file:
        file.write("# the lab's own\n")
    before = contents()
    done = run(SIMULATE, recording)
    assert (done.status, contents()) == (2, before)
    assert f"would replace {named}," in done.err
