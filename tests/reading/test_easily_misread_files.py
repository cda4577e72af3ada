"""Synthetic files that are easily misread, each with its right answer."""

from pathlib import Path

import numpy as np
import pytest

import twistfit

CASES = Path(__file__).parent / "cases"


def read(name, **options):
    return twistfit.read(CASES / name, **options)


def twist_stiffness(name, **options):
    return twistfit.fit(CASES / name, config="lab", **options).parameters["C"]


@pytest.mark.parametrize(
    ("name", "forces"),
    [("force_exp.csv", [0.5]), ("force_pm.csv", [0.5]), ("sections_pm.csv", [0.5, 1, 2, 4])],
)
def test_forces_are_read_from_comments(name, forces):
    assert read(name)[0].force_pN.tolist() == np.repeat(forces, 21).tolist()


@pytest.mark.parametrize(("molecule", "truth"), [("Bare DNA", 100), ("With ligand", 60)])
def test_two_titled_samples_each_give_their_own_C(molecule, truth):
    assert [d.name for d in read("two_samples.csv", force=0.5)] == ["Bare DNA", "With ligand"]
    C = twist_stiffness("two_samples.csv", force=0.5, molecule=molecule, fix={"A": 45})
    assert C.value == pytest.approx(truth, rel=0.12)


@pytest.mark.parametrize("column", [["turns=4", "extension=5"], "extension=5", "turns=4"])
def test_a_chosen_block_keeps_its_own_torque(column):
    height, torque = read("second_block_torque.csv", force=0.5, column=column)
    assert (height.value[0], torque.value[0]) == (3062.2, -7.9833)


def test_a_second_table_is_refused_with_its_row():
    with pytest.raises(twistfit.TwistfitError, match="row 28: a second header"):
        read("two_tables.csv")


def test_a_row_with_microsofts_not_a_number_is_left_out():
    (data,) = read("ind_token.txt", force=0.5, column=["turns=3", "extension_um=6"])
    assert (len(data), 8 in data.row) == (30, False)


def test_headers_whose_words_run_together_are_understood():
    height, torque = read("angular_trap.txt")
    assert (height.force_pN[0], height.value[0], torque.value[0]) == (0.49519, 2394.1, -8.0335)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("plain.xlsx", {"decimal": "comma"}),
        ("merged_force.xlsx", {}),
        ("percent.xlsx", {}),
        ("hidden_sheet.xlsx", {}),
        ("other_wide.xlsx", {"sheet": "Data"}),
        ("other_wide.xlsx", {}),
        ("bigdur.xlsx", {}),
        ("spill_side.xlsx", {}),
    ],
)
def test_a_workbook_with_odd_formatting_reads_as_the_plain_one(name, options):
    (data,), (plain,) = read(name, **options), read("plain.xlsx")
    for column in ("force_pN", "sigma", "value", "row"):
        np.testing.assert_allclose(getattr(data, column), getattr(plain, column), rtol=1e-12)
    assert data.source.notices == ()


def test_hidden_rows_are_named_in_a_warning():
    (notice,) = read("hidden_rows.xlsx")[0].source.notices
    assert notice.code == "hidden-rows"
    assert "rows 10, 11, 12, 13, 14, 15." in notice.message


def test_formulas_without_results_are_refused():
    with pytest.raises(twistfit.TwistfitError, match=r"row 2, column 4.*never calculated"):
        read("formula_uncached.xlsx")


def test_sheets_share_one_budget_of_cells():
    with pytest.raises(twistfit.TwistfitError, match=r"sheet s1 .*row 1,000,000.*all the sheets"):
        read("far3.xlsx", sheet=["s0", "s1", "s2", "s3"])


def test_published_samples_side_by_side_are_read_apart(original):
    datasets = twistfit.read(original("qian_figure_S11.xlsx"), force=0.5)
    assert {d.name for d in datasets} == {"Single-nucleosome template", "Nucleosome-array template"}
    assert "795 rows were averaged" in datasets[0].source.notices[0].message
    path = original("qian_figure_S9.xlsx")
    (black,) = twistfit.read(path, force=0.5, sheet="B_Left", molecule="Black")
    assert len(black) == 75


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
def test_a_force_with_its_error_in_a_header_is_one_force(write, delimiter):
    text = (CASES / "error_in_header.csv").read_text("utf-8").replace(",", delimiter)
    (data,) = twistfit.read(write(text))
    assert data.force_pN.tolist() == [1] * 11 + [3] * 11
    assert (data.sigma[11], data.value[11], data.error) == (-0.01, 2465.3, None)
