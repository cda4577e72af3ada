"""What was released keeps working.

The first release (e278ba6) wrote surface.json and format_1/. The second (3c1c6a5) wrote
surface_second.json and second/, and the third (bc19a15) surface_third.json and third/. They are
never regenerated: users hold files like them.
"""

import ast
import json
import lzma
import math
import re
import shutil
from operator import attrgetter
from pathlib import Path

import pytest

import twistfit
from twistfit.errors import WARNINGS, Notice
from twistfit.settings import load_settings

HERE = Path(__file__).parent
SURFACES = {
    folder: json.loads((HERE / name).read_text("utf-8"))
    for folder, name in {
        "format_1": "surface.json",
        "second": "surface_second.json",
        "third": "surface_third.json",
    }.items()
}
SAVED = [
    (folder, path.name)
    for folder in SURFACES
    for path in sorted((HERE / folder).glob("*.json"))
    if path.name != "comparison.json"
]


def released(part):
    return [(folder, name) for folder, surface in SURFACES.items() for name in surface[part]]


@pytest.fixture(autouse=True)
def users_folder(tmp_path, monkeypatch, folder):
    """The files of one release, in the working folder."""
    shutil.copytree(HERE / folder, tmp_path, dirs_exist_ok=True)
    for packed in tmp_path.glob("*.xz"):
        packed.with_suffix("").write_bytes(lzma.decompress(packed.read_bytes()))
    monkeypatch.chdir(tmp_path)


def key_paths(value, path=""):
    if path.endswith("/warnings") and not value:  # a sound fit may have lost its last remark
        value = [Notice("held", "").to_dict()]
    if isinstance(value, dict):
        return {path}.union(*(key_paths(v, f"{path}/{key}") for key, v in value.items()))
    if isinstance(value, list):
        return {path}.union(*(key_paths(item, path) for item in value))
    return {path}


@pytest.mark.parametrize(("folder", "command"), released("options"))
def test_released_options_remain(run, folder, command):
    offered = set(re.findall(r"--[a-z0-9-]+", run(f"{command} --help").out))
    assert set(SURFACES[folder]["options"][command].split()) <= offered


@pytest.mark.parametrize(("folder", "line"), released("json"))
def test_released_json_keys_remain(run, folder, line):
    assert (
        set(SURFACES[folder]["json"][line].split()) - key_paths(run(f"{line} --json").json) == set()
    )


def codes_in_use():
    """The strings that the program passes as a Notice's code, directly or by a variable."""
    for path in Path(twistfit.__file__).parent.rglob("*.py"):
        if path.name == "errors.py" or "Notice(" not in (source := path.read_text("utf-8")):
            continue
        tree = ast.parse(source)
        calls = [
            node
            for node in ast.walk(tree)
            if isinstance(node, ast.Call) and ast.unparse(node.func) == "Notice" and node.args
        ]
        for call in calls:
            scope = tree if isinstance(call.args[0], ast.Name) else call.args[0]
            yield from (node.value for node in ast.walk(scope) if isinstance(node, ast.Constant))


@pytest.mark.parametrize("folder", ["second"])
def test_released_warning_codes_remain():
    codes = {code for surface in SURFACES.values() for code in surface["warnings"].split()}
    assert codes - WARNINGS.keys() == set()
    assert codes - set(codes_in_use()) == set()


@pytest.mark.parametrize(
    ("folder", "line", "code"),
    [
        ("format_1", "fit reversed.csv --config lab --bp 7900", "turns-reversed"),
        ("format_1", "fit glitch.csv --config lab", "outliers"),
        ("format_1", "fit --example", "preset-disagrees"),
        ("second", "fit drift.csv --config lab --bp 7900", "drift-unmeasured"),
        ("second", "fit beads.csv --molecule bead1", "length-unknown"),
        ("second", "fit beads.csv --molecule bead1 --config lab --prior A=30+-1", "prior-conflict"),
    ],
)
def test_a_cause_keeps_its_code(run, line, code):
    assert code in [notice["code"] for notice in run(f"{line} --json").json["warnings"]]


@pytest.mark.parametrize("folder", SURFACES)
def test_released_python_names_remain(tmp_path, folder):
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
    if folder == "third":
        objects["Verdict"], objects["BetweenCurves"] = result.verdict, result.between_curves
        objects["Comparison"] = twistfit.compare("doses.csv", by="dose", bp=7900, molecule="bead1")
    assert objects["Rod"] == twistfit.Rod()
    assert objects.keys() == SURFACES[folder]["python"].keys()
    for kind, names in SURFACES[folder]["python"].items():
        assert len(attrgetter(*names.split())(objects[kind])) > 1


@pytest.mark.parametrize("folder", ["format_1"])
def test_released_keywords_of_fit_work(tmp_path):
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


@pytest.mark.parametrize("folder", ["second"])
def test_released_keywords_of_priors_and_recordings_work():
    chosen = {"molecule": ["bead1"], "where": {"force_pN": (0.9, 3)}}
    result = twistfit.fit(
        "beads.csv", prior={"A": (45, 3)}, z_factor=0.98, reverse_turns=True, **chosen
    )
    saved = json.loads(Path("paper_prior.json").read_text("utf-8"))["parameters"]
    assert result.parameters["C"].value == pytest.approx(saved["C"]["value"], rel=1e-3)
    rig = {"config": "rig.toml", "motors": "run_motors.txt", "reference": ["bead1"], "bp": 7900}
    assert [data.name for data in twistfit.read("run.txt", **rig)] == ["bead0", "bead2"]
    more = {"molecule": ["bead0"], "where": None, "decimal": "point", "same_molecule": False}
    more |= {"fix": {}, "z_factor": 1, "temperature": "25C", "rate": None, "extension": None}
    assert len(twistfit.calibrate("run.txt", **rig, **more)["points"]) == 3


@pytest.mark.parametrize("folder", ["third"])
def test_released_keywords_of_comparisons_and_arrays_work():
    design = {"by": "dose", "control": "drug", "unpaired": True, "config": "lab", "jobs": 1}
    comparison = twistfit.compare("doses.csv", bp=7900, molecule="bead1", **design)
    assert (comparison.control, comparison.pairs["none"]["paired"]) == ("drug", False)
    arrays = {"time_s": [0, 1], "magnet_mm": 1, "turns": 0, "positions_nm": [[1.0], [2.0]]}
    assert list(twistfit.Recording(**arrays, names=["mine"]).names) == ["mine"]


def same_fit(old, new):
    assert [p["cut"] for p in new["points"]] == [p["cut"] for p in old["points"]]
    assert new["dof"] == old["dof"]
    for key, p in old["parameters"].items():
        # The first release had no total error, and its model error was corrected in the second.
        totals = ("systematic", "total_error", "total95") if "total_error" in p else ()
        for field in ("value", "stderr", "interval68", "interval95", "fixed", *totals):
            near = pytest.approx(p[field], abs=0.005 * (p["stderr"] or 1e-9))
            assert new["parameters"][key][field] == near, (key, field)


def near_values(old, new, value, error):
    """A `lab` fit may gain from a better heuristic, by up to a quarter of its total errors."""
    for key, p in old.items():
        total = p.get("total_error") or math.hypot(p[error] or 0, *p["systematic"].values())
        assert new[key][value] == pytest.approx(p[value], abs=total / 4 + 1e-9), key


@pytest.mark.parametrize(("folder", "name"), SAVED)
def test_a_saved_fit_repeats_with_its_values(run, name):
    now = run("fit --json --from", name).json
    then = json.loads(Path(name).read_text("utf-8"))
    exactly = then["settings"]["config"] == "paper"
    for old, new in zip(then.get("fits", [then]), now.get("fits", [now]), strict=True):
        assert new.get("in_summary") == old.get("in_summary")
        assert len(new["points"]) == len(old["points"])
        near_values(old["parameters"], new["parameters"], "value", "stderr")
        if exactly:
            same_fit(old, new)
    near_values(then.get("summary", {}), now.get("summary"), "mean", "sem")
    for key, entry in then.get("summary", {}).items() if exactly else ():
        for field in ("mean", "sd", "sem", "n"):
            assert now["summary"][key][field] == pytest.approx(entry[field], rel=1e-3)


@pytest.mark.parametrize("folder", ["third"])
def test_a_saved_comparison_repeats_with_its_values(run):
    now = run("compare --json --from comparison.json").json
    then = json.loads(Path("comparison.json").read_text("utf-8"))
    assert (now["control"], now["pairs"]) == (then["control"], then["pairs"])
    assert now["options"].items() >= then["options"].items()
    near_values(then["changes"]["drug"], now["changes"]["drug"], "value", "stderr")


@pytest.mark.parametrize(
    ("folder", "config", "fit"),
    [
        ("format_1", "user.toml", "user_config.json"),
        ("second", "rig.toml", "recording.json"),
        ("second", "table_rig.toml", "force_table.json"),
        ("third", "doses.toml", "comparison.json"),
    ],
)
def test_a_users_config_opens_whole(config, fit):
    saved = json.loads(Path(fit).read_text("utf-8"))["settings"]
    now = load_settings(config).to_dict()
    assert (now["temperature"], now["files"]) == (saved["temperature"], saved["files"])
    assert now["conditions"] == saved.get("conditions", {})
    if saved["errors"].get("drift") == 10:  # the preset's figure, and not one of the user's
        saved["errors"]["drift"] = load_settings("lab").errors.drift
    if (saved["cuts"]["min_K2"], saved["cuts"]["tunneling"]) == (3, True):  # these too
        saved["cuts"] |= {"min_K2": load_settings("lab").cuts.min_K2, "tunneling": False}
    for table in ("parameters", "priors", "fit", "infer", "cuts", "errors", "beads", "instrument"):
        assert now.get(table, {}).items() >= saved.get(table, {}).items(), table
