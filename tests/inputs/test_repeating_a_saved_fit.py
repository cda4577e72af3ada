"""--from knows the saved files by any name, and says whatever it does otherwise than was saved."""

import json
import os
import shutil
from contextlib import suppress
from pathlib import Path

import pytest


def warnings(document):
    return {entry["code"]: entry["message"] for entry in document["warnings"]}


@pytest.fixture
def saved(run, write, hats):
    write(hats, "hats.csv")
    return run("fit hats.csv --bp 16000 --output fit.json --json").json


@pytest.mark.parametrize(
    "name", ["./hats.csv", "{}/hats.csv", "h*.csv", "link.txt", "up/../hats.csv"]
)
def test_the_same_file_by_another_name_repeats_the_fit(run, saved, tmp_path, name):
    with suppress(OSError):
        Path("link.txt").symlink_to("hats.csv")
    if name == "link.txt" and os.name == "nt" and not Path(name).exists():
        pytest.skip("Windows lets only some users make symbolic links, and Wine none")
    Path("up").mkdir()
    assert run("fit --json --from fit.json", name.format(tmp_path)).json == saved


def test_a_copy_and_a_moved_folder_repeat_the_fit(run, saved, monkeypatch):
    Path("moved").mkdir()
    shutil.copy("fit.json", "moved")
    shutil.move("hats.csv", "moved")
    shutil.copy("moved/hats.csv", "copy.csv")
    Path("hats.csv").write_text("another day's file of that name")
    for line in ("--from moved/fit.json", "--from fit.json copy.csv"):
        repeat = run(f"fit --json {line}").json
        assert repeat["parameters"] == saved["parameters"]
        assert warnings(repeat) == warnings(saved)


def test_other_files_are_told_what_was_dropped(run, saved, write, hats):
    write(hats[1:], "other.csv")
    for files in ("other.csv", "*.csv"):
        repeat = run(f"fit --json --from fit.json {files}").json
        assert "--bp 16000" in warnings(repeat)["unused-setting"]
    assert "--bp 16000" in run("check --from fit.json other.csv").err
    cured = run("fit --json --from fit.json other.csv --bp 16000").json
    assert warnings(cured).keys() == warnings(saved).keys()


def test_a_changed_file_is_in_the_results_warnings(run, saved, write, hats):
    write(hats.assign(extension_nm=hats.extension_nm * 1.02), "hats.csv")
    repeat = run("fit --json --from fit.json ./hats.csv --report fit.html").json
    assert repeat["settings"]["reading"] == {"bp": 16000}
    assert {"input-changed", "repeat-differs"} <= warnings(repeat).keys()
    assert "changed since the fit was saved" in Path("fit.html").read_text("utf-8")


def test_a_changed_file_is_in_a_populations_warnings(run, write, hats):
    write(hats, "a.csv")
    write(hats[1:], "b.csv")
    run("fit a.csv b.csv --each --output fit.json")
    write(hats[2:], "b.csv")
    assert "b.csv changed" in warnings(run("fit --json --from fit.json").json)["input-changed"]


@pytest.mark.parametrize("each", [False, True])
@pytest.mark.parametrize("what", ["value", "total_error"])
def test_a_repeat_that_differs_names_the_version(run, write, hats, each, what):
    document = run("fit --json --each" if each else "fit --json", write(hats)).json
    path = write(json.dumps(document), "fit.json")
    assert "repeat-differs" not in warnings(run("fit --json --from", path).json)
    C = document["summary" if each else "parameters"]["C"]
    C["mean" if each and what == "value" else what] += 0.2 * C["total_error"]
    write(json.dumps(document | {"twistfit": "0.0.7"}), "fit.json")
    message = warnings(run("fit --json --from", path).json)["repeat-differs"]
    assert "twistfit 0.0.7" in message and "C was" in message and "A was" not in message
    # With another option it is no repeat.
    assert "repeat-differs" not in warnings(run("fit --json --fix D=0 --from", path).json)
