"""How `twistfit compare` finds its conditions, what it refuses, and what it writes."""

import io
import json
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd
import pytest
from studies.comparison.cases import first_bead, split_conditions

import twistfit
from twistfit.report.comparison_tables import quote
from twistfit.report.comparison_words import comparison_methods

BY = "--by condition --bp 7900"


def shift(document, name="drug"):
    """Returns the shift of the top in a condition, in turns."""
    return document["changes"][name]["turn0"]["value"]


def codes(document):
    return [warning["code"] for warning in document["warnings"]]


def test_files_folders_sheets_and_columns_give_one_answer(run, write, low_hats):
    with pd.ExcelWriter("book.xlsx") as book:
        for name, frame in split_conditions(low_hats).items():
            write(frame, f"{name}.csv")
            write(frame, f"{name}/all.txt")
            frame.to_excel(book, sheet_name=name, index=False)
            for bead, rows in frame.groupby("molecule"):
                write(rows.drop(columns="molecule"), f"{name}_beads/{bead}.csv")
    write(low_hats.rename(columns={"condition": "sample", "molecule": "bead"}), "samples.csv")
    expected = twistfit.compare(low_hats, by="condition", bp=7900).to_dict()
    for data in (
        "bare.csv drug.csv",
        "drug.csv bare.csv --control bare.csv",
        "bare/all.txt drug/all.txt",
        "bare_beads drug_beads",
        "book.xlsx --sheet bare --sheet drug",
        "samples.csv --by sample",
    ):
        document = run(f"compare {data} --bp 7900 --json").json
        (name,) = document["changes"]
        assert name.startswith("drug"), data
        assert document["pairs"][name]["paired"]
        assert shift(document, name) == pytest.approx(shift(expected))


def test_files_that_name_no_bead_pair_only_if_told(run, write, low_hats):
    for name, frame in split_conditions(first_bead(low_hats)).items():
        write(frame.drop(columns="molecule"), f"{name}.csv")
    apart, joined = (
        run(f"compare bare.csv drug.csv --bp 7900 --json {cure}").json
        for cure in ("", "--same-molecule")
    )
    assert "unpaired" in codes(apart)
    assert "unpaired" not in codes(joined)
    errors = [document["changes"]["drug"]["turn0"]["total_error"] for document in (apart, joined)]
    assert errors[0] > 1 > 0.2 > errors[1]


def test_molecules_as_conditions_pair_only_if_they_are_the_same(low_hats):
    frame = first_bead(low_hats)
    frame = frame.drop(columns="molecule").rename(columns={"condition": "molecule"})
    for same in (False, True):
        result = twistfit.compare(frame, by="molecule", same_molecule=same, bp=7900)
        assert result.pairs["drug"]["paired"] == same


def test_numbers_as_names_stay_text(run, write, low_hats):
    write(low_hats.assign(condition=low_hats.condition.map({"bare": "0.10", "drug": "0"})))
    document = run(f"compare data.csv {BY} --control 0.0 --json").json
    assert (document["control"], list(document["changes"])) == ("0", ["0.10"])
    assert shift(document, "0.10") == pytest.approx(2.5, abs=0.3)


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("", "no data"),
        ("data.csv", "only one condition"),
        ("data.csv data.csv", "only one condition"),
        ("data.csv --by day", "only one condition, 'Monday'"),
        ("data.csv --by condition --control placebo", "Choose from bare, drug"),
        ("data.csv --by frame", "164 different values in 164 rows"),
        ("data.csv --by extension_nm", "cannot be conditions"),
        ("data.csv --by note", "is empty"),
        ("data.csv --by dose", "--by dose: data.csv has no such column"),
        ("data.csv --by=", "needs the header"),
        ("data.csv missing.csv", "missing.csv"),
        ("data.csv empty", "holds no files"),
        ("data.csv --by condition --json --csv", "either"),
        ("data.csv --by condition --output data.csv", "is an input"),
        ("data.csv --by condition --fix z0[bead9]=0", "no molecule has that name"),
        ("data.csv --by condition --jobs 0", "--jobs"),
        ("data.csv --by condition --config key.toml", "takes temperature and bp"),
        ("data.csv --by condition --config bp.toml", "at least 50"),
        ("data.csv key.toml --motors log.txt", "one log"),
        ("--from damaged.json", "is damaged"),
    ],
)
def test_a_wrong_call_is_one_line_with_its_cure(run, write, low_hats, line, complaint):
    write(low_hats.assign(day="Monday", frame=range(len(low_hats)), note=""))
    write('[conditions."drug"]\nsalt = 1', "key.toml")
    write('[conditions."drug"]\nbp = 7.9', "bp.toml")
    write('{"changes": {}}', "damaged.json")
    Path("empty").mkdir()
    done = run(f"compare {line}")
    assert done.status == 2
    assert complaint in done.err
    assert done.err.count("\n") == 1


def test_curves_that_show_nothing_are_refused(run, write, low_hats):
    write(low_hats.assign(extension_nm=1500.0))
    done = run(f"compare data.csv {BY}")
    assert done.status == 1
    assert "No change could be measured in drug" in done.err


def test_what_is_left_unused_is_named(run, write, low_hats):
    frame = low_hats.copy()
    frame.loc[3, "condition"] = ""
    write(frame)
    write('[conditions."drugg"]\ntemperature = 310', "slip.toml")
    document = run(f"compare data.csv {BY} --config slip.toml --fix z0[bead2]=0 --json").json
    messages = {warning["code"]: warning["message"] for warning in document["warnings"]}
    assert "row 5" in messages["rows-skipped"]
    assert "Did you mean 'drug'?" in messages["unused-setting"]
    assert document["settings"]["model"] == "exact"  # the file extends lab


def test_a_saved_comparison_repeats(run, write, low_hats):
    write(low_hats)
    printed = run(f"compare data.csv {BY} --control drug --json --output saved.json").json
    assert json.loads(Path("saved.json").read_text("utf-8")) == printed
    assert printed["format"] == 1
    assert run("compare --from saved.json --json").json["changes"] == printed["changes"]
    assert "twistfit compare --from" in run("fit --from saved.json").err
    write(low_hats.iloc[1:])
    assert "input-changed" in codes(run("compare --from saved.json --json").json)


def test_the_control_is_what_fit_each_gives(pair, compared):
    bare = pair[pair.condition == "bare"].drop(columns="condition")
    alone = twistfit.fit(bare, config="lab", each=True, bp=7900, fix={"drift": 0}).to_dict()
    document = compared.to_dict()["conditions"]["bare"]
    assert document.keys() == alone.keys()
    assert document["summary"] == alone["summary"]


def test_the_last_lines_and_the_methods_say_what_was_found(compared):
    last = quote(compared)
    assert last.title.startswith("Quote: From condition = bare to condition = drug, C changes by -")
    assert "(3 paired beads; total errors)" in last.title
    real, within = last.notes[0].split("Within their errors")
    assert "L and the top" in real
    assert "D" in within
    text, references = comparison_methods(compared)
    assert "zero of height was held at its value in the control" in text
    assert "Holm" not in text + "".join(references)


def test_a_name_stays_text_in_every_output(run, write, pair):
    name = "=$x^2$ <b>[red]\x1b[31m"
    frame = first_bead(pair)
    write(frame.assign(condition=frame.condition.replace("drug", name)))
    files = "--plot a.svg --report a.html --curves a.csv --residuals b.csv"
    done = run(f"compare data.csv {BY} --details {files}")
    assert done.status == 0
    assert "[red]" in done.out
    assert max(map(len, done.out.splitlines())) <= 80
    page = Path("a.html").read_text("utf-8")
    drawn = ElementTree.parse("a.svg").getroot()
    assert "&lt;b&gt;[red]" in page
    assert "<b>[red]" not in page
    assert "$x^2$" in "".join(drawn.itertext())
    assert "\x1b" not in done.out + done.err + page
    for table in ("a.csv", "b.csv"):
        assert pd.read_csv(table).condition.unique()[1].startswith("'=$x^2$")


def test_csv_has_a_row_for_each_change(run, write, low_hats):
    write(low_hats)
    table = pd.read_csv(io.StringIO(run(f"compare data.csv {BY} --csv").out), index_col="parameter")
    assert table.value["turn0"] == pytest.approx(-2.5, abs=0.3)
    assert table.unit["twist"] == "deg/kbp"
    assert pd.isna(table.value["A"])
