"""Conditions and beads are told apart by their labels, as people type them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from studies.comparison.cases import CASES, codes, compared_case, message

import twistfit
from benchmarks.compare import BP
from twistfit.inputs.conditions import load_conditions
from twistfit.measurements.amounts import first_spellings, in_one_unit
from twistfit.settings import load_settings


def tops(result):
    """Returns the shift of the top in each condition, in turns."""
    return {name: changes["turn0"]["value"] for name, changes in result.changes.items()}


def conditions_in(table, by="dose", config="lab"):
    """Returns the conditions that are read from a table, by name, without fitting them."""
    return {c.name: c for c in load_conditions([table], {}, load_settings(config), by)}


def blocks(labels, **columns):
    """One short hat of one bead for each label."""
    hat = pd.DataFrame({"force_pN": 0.5, "turns": range(-4, 4), "extension_nm": 2000.0})
    table = pd.concat([hat] * len(labels), ignore_index=True)
    by_block = {"dose": labels, **columns}
    return table.assign(**{name: np.repeat(values, len(hat)) for name, values in by_block.items()})


@pytest.mark.parametrize(
    ("case", "by", "expected", "pairs"),
    [
        ("label_forms", "dose", {"2": -1.95, "10": -4.07}, 3),
        ("first_row_label", "dose", {"drug": -1.95}, 3),
        ("bead_unit", "ligand", {"spermine": -4.0}, 2),
        ("flow_cells", "dose", {"10": -4.0}, 6),
        ("footer", "conc", {"50": -4.0}, 2),
        ("footer_dashes", "drug_uM", {"2.5": -2.19, "10": -3.98}, 1),
        ("stray_label", "drug_uM", {"2.5": -2.19, "10": -3.98}, 1),
    ],
)
def test_a_table_gives_its_conditions_and_pairs(case, by, expected, pairs):
    result = compared_case(case, by)
    assert tops(result) == pytest.approx(expected, abs=0.2)
    assert {changes["turn0"]["n"] for changes in result.changes.values()} == {pairs}
    assert ("rows-skipped" in codes(result)) == case.startswith(("footer", "stray"))


@pytest.mark.parametrize("stray", ["#DIV/0!", "NaN", "contrl"])
def test_a_stray_label_is_named_and_left_out(write, stray):
    table = blocks(["control", "drug"])
    table.loc[0, "dose"] = stray
    found = conditions_in(write(table))
    assert list(found) == ["control", "drug"]
    (notice,) = found["control"].datasets[0].source.notices
    assert f"'{stray}'" in notice.message
    assert notice.message.count("row 2") == 1


@pytest.mark.parametrize("label", ["none", "-", "Na"])
def test_a_word_for_nothing_is_a_condition_if_it_has_the_rows_of_one(write, label):
    assert list(conditions_in(write(blocks([label, "Mg"])))) == [label, "Mg"]


@pytest.mark.parametrize(
    "spellings",
    [
        ("control", "Control "),
        ("5 uM", "5 µM", "5μM", "5000 nM"),
        ("0", "0.0", "0 mM"),
        ("0,5", "0.5"),
    ],
)
def test_spellings_of_one_value_are_one_condition(spellings):
    beads = [f"bead{number}" for number in range(len(spellings) + 1)]
    found = conditions_in(blocks([*spellings, "7 uM"], molecule=beads))
    assert [len(condition.beads) for condition in found.values()] == [len(spellings), 1]


def test_unlike_units_stay_apart():
    names = ["1 mM", "1 M", "1 uM", "1 uM NaCl", "1 uM KCl"]
    assert len(set(first_spellings(names).values())) == len(names)
    assert in_one_unit(["0", "500 nM", "2 µM"], "drug (uM)") == {
        "0": (0, "uM"),
        "500 nM": (pytest.approx(0.5), "uM"),
        "2 µM": (2, "uM"),
    }
    assert in_one_unit(["1 mM", "2 °C"]) is None


@given(st.lists(st.text("01.,e- µuMmC°a#", max_size=7), max_size=6))
def test_every_name_is_spelt_as_one_that_came_no_later(names):
    spellings = first_spellings(names)
    assert all(spellings[name] in names[: at + 1] for at, name in enumerate(names))
    assert all(spellings[first] == first for first in spellings.values())


def test_a_wash_out_is_a_condition_of_its_own():
    result = compared_case("washout", "dose")
    assert list(result.conditions) == ["0", "10", "0 (visit 2)"]
    assert tops(result)["10"] == pytest.approx(-4, abs=0.2)
    assert "0 (visit 2)" in message(result, "condition-returns")


def test_a_return_shows_in_the_clock_of_a_sorted_table():
    table = blocks(["0", "10", "0"]).assign(time_s=lambda table: 2.0 * table.index)
    found = conditions_in(table.sort_values(["dose", "turns"]))
    assert found["0 (visit 2)"].datasets[0].time.min() > found["10"].datasets[0].time.max()


@pytest.mark.parametrize(
    "other", [{"molecule": ["a", "a", "b", "b"]}, {"force_pN": [0.5, 0.5, 1, 1]}]
)
def test_a_label_that_recurs_for_another_bead_or_force_is_no_return(other):
    assert list(conditions_in(blocks(["0", "10", "0", "10"], **other))) == ["0", "10"]


@pytest.mark.parametrize(("header", "named"), [("day", True), ("sweep", False)])
def test_an_unread_column_that_tells_a_beads_curves_apart_is_named(write, header, named):
    table = blocks(["0", "0", "10", "10"], molecule=["a"] * 4, **{header: [1, 2, 1, 2]})
    for source in (table, write(table)):
        notices = conditions_in(source)["0"].datasets[0].source.notices
        assert len(notices) == (1 if named else 0)
        assert all(f'--where "{header}=1"' in notice.message for notice in notices)


def test_beads_of_two_flow_cells_are_apart_in_a_fit_too():
    names = [data.name for data in twistfit.read(CASES / "flow_cells.csv", where="dose=0")]
    assert sorted(names) == [f"{cell}:bead{number}" for cell in "AB" for number in (1, 2, 3)]


def test_a_later_control_draws_a_doubt_until_it_is_named(low_hats):
    assert compared_case("control_not_first", "dose").verdict.against == ["control-not-first"]
    doses = low_hats.assign(condition=low_hats.condition.map({"bare": "5", "drug": "0"}))
    by_default = twistfit.compare(doses, by="condition", bp=BP)
    named = twistfit.compare(doses, by="condition", bp=BP, control="5")
    assert '--control "0"' in message(by_default, "control-not-first")
    assert "control-not-first" not in codes(named)


@pytest.mark.parametrize(
    ("table", "by"),
    [
        (blocks([22, 37]).rename(columns={"dose": "Temperature (C)"}), "Temperature"),
        (blocks([295.15, 310.15]).rename(columns={"dose": "T_K"}), "T_K"),
        (blocks(["22 °C", "37 °C"]), "dose"),
        (blocks(["cold", "warm"], temp=[22, 37]), "dose"),
    ],
)
def test_a_column_of_temperatures_sets_each_conditions_own(write, table, by):
    found = conditions_in(write(table), by).values()
    assert [c.settings.temperature for c in found] == pytest.approx([295.15, 310.15])


def test_a_config_overrides_a_measured_temperature(write):
    config = write('extends = "lab"\nconditions.warm.temperature = "40C"', "warm.toml")
    found = conditions_in(blocks(["cold", "warm"], temp=[22, 37]), config=config)
    assert found["warm"].settings.temperature == pytest.approx(313.15)
