"""From a recording to C, by the command line."""

import io
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import twistfit


def test_fit_finds_the_rod_and_a_saved_fit_repeats(lab, run, write):
    heights = np.linspace(0.5, 6, 23)
    write(
        "".join(f"{d} {f}\n" for d, f in zip(heights, lab.setup.force_at(heights), strict=True)),
        "f.txt",
    )
    lab.configure(force_law=None, force_table='"f.txt"')
    lab.motors.rename("log.txt")
    first = run(
        "fit --json --output fit.json --motors log.txt --reference bead1", *lab.arguments
    ).json
    for name, true in (("A", 45), ("C", 100)):
        assert first["parameters"][name]["value"] == pytest.approx(true, rel=0.04)
    assert abs(first["parameters"]["A"]["systematic"]["force"]) < 0.04 * 45
    assert "drift" not in first["parameters"]["A"]["systematic"]
    Path("f.txt").unlink()
    assert run("fit --from fit.json --json").json["parameters"] == first["parameters"]


def test_the_reduced_table_gives_the_same_fit(original_lab, lab, run):
    # A recording would otherwise bring its own scatter of the forces, which its table lacks.
    lab.config.write_text(lab.config.read_text() + "\n[errors]\ncurve_force = 0.02\n")
    table = run("reduce", *original_lab.arguments)
    assert table.err == ""
    frame = pd.read_csv(io.StringIO(table.out))
    assert frame.to_dict("records") == run("reduce --json", *original_lab.arguments).json["points"]
    options = {"config": lab.config, "bp": 7900, "molecule": "bead0"}
    direct, through = (twistfit.fit(data, **options) for data in (original_lab.path, frame))
    assert through.parameters["C"].value == pytest.approx(direct.parameters["C"].value, rel=1e-3)


def test_the_z_factor_is_applied_once(original_lab, steps, run):
    points = run("reduce --json --z-factor 0.44", *original_lab.arguments).json["points"]
    assert points[0]["extension_nm"] == pytest.approx(steps[0].value[0] / 2, abs=0.5)


def test_the_printed_law_can_be_pasted(lab, run):
    lab.configure(force_law=None)
    done = run("calibrate --plot forces.svg", *lab.arguments)
    key, _, law = done.out.splitlines()[-1].partition(" = ")
    # Only a path, which is never broken, and the law itself may be longer than the screen.
    assert all(len(line) <= 80 or " " not in line.strip() for line in done.out.splitlines()[:-1])
    assert "fitted law" in Path("forces.svg").read_text()
    lab.configure(**{key: law})
    lab.assert_sound(force_within=0.06)


def test_the_figure_shows_the_chosen_bead(original_lab, run):
    done = run("reduce --molecule bead2 --plot trace.svg --output t.csv", *original_lab.arguments)
    assert "bead2" in done.out and set(pd.read_csv("t.csv").molecule) == {"bead2"}
    assert all(words in Path("trace.svg").read_text() for words in ("bead2", "left out"))


def test_check_takes_a_recording(original_lab, run):
    assert run("check --json --molecule bead0", *original_lab.arguments).json["checks"]


@pytest.mark.parametrize("command", ["fit", "reduce"])
def test_no_output_replaces_the_motor_log(lab, refused, command):
    assert "is an input" in refused(f"{command} --output run_motors.txt", *lab.arguments)


def test_options_that_cannot_apply_are_refused(original_lab, refused):
    assert "one force" in refused("fit --force 1", *original_lab.arguments)
    assert "applies to a recording" in refused("fit --example --reference bead0")
    assert "a reference bead" in refused("fit --molecule bead1", *original_lab.arguments)
    assert "magnet_mm" in refused("reduce --where step=1", *original_lab.arguments)


def test_simulate_writes_what_its_own_advice_fits(run, refused, write):
    done = run("simulate --recording demo.txt --molecules 1 --bp 4000 --set C=80")
    command = shlex.split(done.out.splitlines()[-1])[1:]
    assert run("", *command, "--json").json["summary"]["C"]["mean"] == pytest.approx(80, rel=0.08)
    write("# a lab's own", "mine.toml")
    assert "would replace mine.toml" in refused("simulate --recording mine.txt")


def test_a_repeat_notices_a_changed_log_or_force_table(lab, run, write):
    write("1 5\n6 0.2\n", "forces.txt")
    lab.configure(force_law=None, force_table='"forces.txt"')
    saved = run("fit --output fit.json --json", *lab.arguments).json
    assert run("fit --from fit.json --json run*.txt").json["warnings"] == saved["warnings"]
    write("1 6\n6 0.2\n", "forces.txt")
    lab.motors.write_text(lab.motors.read_text() + "\n")
    found = run("fit --from fit.json --json").json
    table, log = (w["message"] for w in found["warnings"] if w["code"] == "input-changed")
    assert "forces.txt changed" in table and "motor log" in log
    assert found["parameters"] == saved["parameters"]
