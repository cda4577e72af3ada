"""What was released keeps working. surface.json and format_1/ were written by the release itself.

They are never regenerated: users hold programs and files like them.
"""

import json
import re
import shutil
from operator import attrgetter
from pathlib import Path

import pytest

import twistfit
from twistfit.settings import load_settings

HERE = Path(__file__).parent
SURFACE = json.loads((HERE / "surface.json").read_text("utf-8"))
SAVED = sorted(path.name for path in (HERE / "format_1").glob("*.json"))


@pytest.fixture(autouse=True)
def users_folder(tmp_path):
    shutil.copytree(HERE / "format_1", tmp_path, dirs_exist_ok=True)


def key_paths(value, path=""):
    if isinstance(value, dict):
        return {path}.union(*(key_paths(v, f"{path}/{key}") for key, v in value.items()))
    if isinstance(value, list):
        return {path}.union(*(key_paths(item, path) for item in value))
    return {path}


@pytest.mark.parametrize("command", SURFACE["options"])
def test_options(run, command):
    offered = set(re.findall(r"--[a-z0-9-]+", run(f"{command} --help").out))
    assert set(SURFACE["options"][command].split()) <= offered


@pytest.mark.parametrize("line", SURFACE["json"])
def test_json_keys(run, line):
    assert set(SURFACE["json"][line].split()) <= key_paths(run(f"{line} --json").json)


def test_warning_codes():
    page = (HERE.parents[1] / "docs" / "warnings.md").read_text("utf-8")
    assert set(SURFACE["warnings"].split()) <= set(re.findall(r"^\| `(.*?)` \|", page, re.M))


def test_python_names(tmp_path):
    path = tmp_path / "beads.csv"
    result = twistfit.fit(path)
    objects = {
        "twistfit": twistfit,
        "Rod": twistfit.Rod(49, 109, 67, 15600, 1100, 1.85, 0, 20),
        "FitResult": result,
        "Parameter": result.parameters["C"],
        "Notice": result.warnings[0],
        "Population": twistfit.fit(path, each=True),
        "Dataset": twistfit.read(path)[0],
        "Prediction": twistfit.predict(1),
    }
    assert objects["Rod"] == twistfit.Rod()
    assert objects.keys() == SURFACE["python"].keys()
    for kind, names in SURFACE["python"].items():
        assert len(attrgetter(*names.split())(objects[kind])) > 1


def test_python_keywords(tmp_path):
    model = {"model": "exact", "kinks": False, "temperature": "23C", "set": {"A": 45}}
    model |= {"whole_curve": False, "config": "lab"}
    reading = {"bp": 7900, "force": None, "sheet": None, "column": {}, "decimal": "point"}
    fitting = {"fix": ["D=0"], "free": "turn0", "force_range": (0.4, 5), "errors": "covariance"}
    fitting |= {"force_error": 0.05, "seed": 1, "include_all": True, "same_molecule": False}
    path, rod = tmp_path / "offset.csv", twistfit.Rod()
    assert twistfit.predict(force=1, sigma=0, rod=rod, **model).valid
    assert twistfit.ceff(force=1, rod=rod, **model) < rod.C
    assert len(twistfit.read(path=path, **reading)) == 1
    population = twistfit.fit(path, each=True, jobs=1, **model, **reading, **fitting)
    assert population.summary["C"]["n"] == 1


@pytest.mark.parametrize("name", SAVED)
def test_a_saved_fit_repeats_with_its_values(run, name):
    now = run("fit --json --from", name).json
    then = json.loads(Path(name).read_text("utf-8"))
    for old, new in zip(then.get("fits", [then]), now.get("fits", [now]), strict=True):
        assert [p["cut"] for p in new["points"]] == [p["cut"] for p in old["points"]]
        assert (new["dof"], new.get("in_summary")) == (old["dof"], old.get("in_summary"))
        for key, p in old["parameters"].items():
            for field in ("value", "stderr", "interval68", "interval95", "fixed"):
                near = pytest.approx(p[field], abs=0.005 * (p["stderr"] or 1e-9))
                assert new["parameters"][key][field] == near, (key, field)
    for key, entry in then.get("summary", {}).items():
        for field in ("mean", "sd", "sem", "n"):
            assert now["summary"][key][field] == pytest.approx(entry[field], rel=1e-3)


def test_a_users_config_opens_whole(tmp_path):
    saved = json.loads((tmp_path / "user_config.json").read_text("utf-8"))["settings"]
    now = load_settings(tmp_path / "user.toml").to_dict()
    assert (now["temperature"], now["files"]) == (saved["temperature"], saved["files"])
    for table in ("parameters", "fit", "cuts", "errors", "beads"):
        assert now[table].items() >= saved[table].items()
