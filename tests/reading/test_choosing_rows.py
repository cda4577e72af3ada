"""--molecule and --where, and reading options as Python gives them."""

import json

import numpy as np
import pandas as pd
import pytest

import twistfit
from benchmarks import experiments
from twistfit import TwistfitError
from twistfit.inputs.loading import load
from twistfit.inputs.options import given_options
from twistfit.reading import limits

STEPS = pd.DataFrame(
    {
        "bead": ["a", "a", "b", "b"],
        "step": [1, 2, 2, 3],
        "phase": ["up", "Down", "up", "down"],
        "F (pN)": [0.5, 1, 1, 2],
        "turns": [0, 1, 2, 3],
        "z_nm": [900, 901, 902, 903],
    }
)


def turns(source, **options):
    return [turn for data in twistfit.read(source, **options) for turn in data.turns]


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ("step=2", [1, 2]),
        ("STEP=2.0", [1, 2]),
        ("2=2:", [1, 2, 3]),
        ("phase=down", [1, 3]),
        (["step=1", "step=3"], [0, 3]),
        (["step=:2", "phase=up"], [0, 2]),
        ("F=500fN:1", [0, 1, 2]),
        ("force=2", [3]),
        ("bead=b", [2, 3]),
        ({"step": (2, None)}, [1, 2, 3]),
        ({"step": np.array([1, 3]), "phase": "up"}, [0]),
    ],
)
def test_where_keeps_the_same_rows_of_a_file_and_a_data_frame(write, where, kept):
    assert turns(write(STEPS), where=where) == turns(STEPS, where=where) == kept


def test_where_applies_to_each_block_and_section(write):
    pairs = write("1 pN,,2 pN,\nTurns,z_nm,Turns,z_nm\n-1,900,1,950\n2,890,7,940\n")
    assert turns(pairs, where="Turns=0:5") == [2, 1]
    sections = write("turns,z_nm\n# F = 1 pN\n0,900\n# F = 2 pN\n1,950\n2,940\n")
    assert twistfit.read(sections, where="turns=2")[0].force_pN.tolist() == [2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": "step=7"}, r"column 2 \('step'\) holds 1, 2, 3"),
        ({"where": "phase=flat"}, "holds up, Down, down"),
        ({"where": "stage=1"}, "no such column"),
        ({"where": "step"}, "HEADER=VALUE"),
        ({"where": "step>=2"}, "LOW:HIGH"),
        ({"molecule": ["a", "B"]}, "no 'B'. Did you mean 'b'"),
        ({"bp": "long"}, "--bp"),
    ],
)
def test_a_choice_that_cannot_be_met_is_refused_with_advice(write, options, message):
    with pytest.raises(TwistfitError, match=message):
        twistfit.read(write(STEPS), **options)


def test_molecules_of_several_files_are_chosen_by_short_or_long_name(write):
    paths = [write(STEPS, "mon.csv"), write(STEPS, "tue.csv"), write(STEPS.iloc[:, 1:], "c.csv")]

    def names(*molecule):
        return [data.name for data in load(paths, {"molecule": molecule})[0]]

    assert names("b") == ["mon:b", "tue:b"]
    assert names("tue:a", "c") == ["a", "c"]


def test_a_choice_is_saved_and_repeated(run, write):
    frame = experiments.beads(0, 3)[0]
    path = write(frame.assign(step=np.arange(len(frame)) % 2))
    first = run("fit --json --output a.json --molecule bead2 --where step=1", path).json
    assert [point["row"] for point in first["points"]] == list(range(87, 170, 2))
    assert run("fit --json --from a.json").json["points"] == first["points"]


def test_options_may_be_numpy_values(write):
    options = {
        "bp": np.array(7900),
        "force": np.float32(0.5),
        "column": {"turns": np.int64(5), "force": None},
        "molecule": np.array(["a"]),
    }
    (data,) = twistfit.read(write(STEPS), **options)
    assert (data.bp, data.force_pN.tolist()) == (7900, [0.5, 0.5])
    assert json.loads(json.dumps(given_options(options)))["molecule"] == ["a"]


def test_none_in_a_column_of_numbers_is_a_missing_value():
    frame = pd.DataFrame({"F (pN)": 1, "z_um": pd.Series([1.234, None, 1.5], dtype=object)})
    assert twistfit.read(frame)[0].value.tolist() == [1234, 1500]


def test_options_on_data_already_read_apply_or_say_why_not(hats):
    datasets = twistfit.read(hats)
    direct, later = twistfit.fit(hats, bp=16000), twistfit.fit(datasets, bp=16000)
    assert later.parameters["A"].value == direct.parameters["A"].value
    assert load(datasets, {"bp": 16000})[0][0].bp == 16000
    assert load(datasets, {"force": 1})[0][0].source.notices[0].code == "unused-setting"
    assert [d.name for d in load(twistfit.read(STEPS), {"molecule": "b"})[0]] == ["b"]
    with pytest.raises(TwistfitError, match=r"Give it to read\(\)"):
        twistfit.fit(datasets, where="sigma=0:")


def test_the_same_data_given_twice_raise_a_warning(hats, write):
    def is_duplicate(*data):
        return "duplicate-input" in {notice.code for notice in twistfit.fit(*data).warnings}

    datasets = twistfit.read(hats)
    assert is_duplicate(datasets, datasets)
    assert is_duplicate(hats, write(hats))
    assert not is_duplicate(hats, experiments.hats(1))


def test_too_many_measurements_or_points_are_refused(write, monkeypatch):
    path = write("force_pN,bead1 z_nm,bead2 z_nm\n" + "1,900,800\n" * 6)
    monkeypatch.setattr(limits, "MEASUREMENTS", 10)
    with pytest.raises(TwistfitError, match="limit of 10 measurements"):
        twistfit.read(path)
    assert len(twistfit.read(path, molecule="bead2")[0]) == 6
    monkeypatch.setattr(limits, "POINTS", 7)
    with pytest.raises(TwistfitError, match="limit of 7 points"):
        twistfit.fit(STEPS, STEPS)
