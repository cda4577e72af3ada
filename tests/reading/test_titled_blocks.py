"""Titles, labels and comments that part a table into forces and molecules."""

import pandas as pd
import pytest

import twistfit
from twistfit import TwistfitError
from twistfit.inputs.loading import load

PAIRS = "Turns,z (nm),Turns,z (nm)\n0,900,1,800\n2,890,3,790\n"
HEAD, UPPER, LOWER = "turns,z_nm\n", "0,900\n2,890\n", "0,800\n2,790\n"


def molecules(path, **options):
    return {d.name: d.value.tolist() for d in twistfit.read(path, **options)}


def warnings_by_code(path, **options):
    return {n.code: n.message for n in twistfit.read(path, **options)[0].source.notices}


@pytest.mark.parametrize(
    "text",
    [
        "Bare,,Ligand,\n" + PAIRS,
        ",Bare,,Ligand\n" + PAIRS,
        "Hats of 3 May\nBare,,Ligand,\n" + PAIRS,
        "# Bare,,Ligand,\n" + PAIRS,
        "Bare,Bare,Ligand,Ligand\n" + PAIRS,
        "Bare 1 pN,,Ligand (1 pN),\n" + PAIRS,
        "Bare,,Ligand,\n1 pN,,1 pN,\n" + PAIRS,
        "Bare   Ligand\n" + PAIRS.replace(" (nm)", "_nm").replace(",", " "),
        "Sample,Bare,Ligand\nturns,z (nm),z (nm)\n0,900,800\n2,890,790\n",
        "Turns\tz\tz\n\tnm\tnm\n\tBare\tLigand\n0\t900\t800\n2\t890\t790\n",
        f"Bare\n{HEAD}{UPPER}\nLigand\n{HEAD}{LOWER}",
        f"# Bare\n# {HEAD}{UPPER}\n# Ligand\n# {HEAD}{LOWER}",
    ],
)
def test_titled_blocks_are_molecules(write, text):
    path = write(text)
    assert molecules(path, force=1) == {"Bare": [900, 890], "Ligand": [800, 790]}
    assert molecules(path, force=1, molecule="Ligand") == {"Ligand": [800, 790]}


@pytest.mark.parametrize(
    "second", ["sigma,z_nm", "magnet turns,z_nm", "turns,z/L", "turns,torque_pNnm"]
)
def test_blocks_need_not_have_the_same_headers(write, second):
    path = write(f"Trial 1,,Trial 2,,Notes\nturns,z_nm,{second},\n7,900,-0.01,0.8,lost\n")
    one, two = twistfit.read(path, force=1)
    assert (one.name, one.turns.tolist(), one.value.tolist()) == ("Trial 1", [7], [900])
    assert (two.name, two.value.tolist()) == ("Trial 2", [0.8])
    assert (two.sigma if two.turns is None else two.turns).tolist() == [-0.01]


def test_one_table_in_two_units_is_not_two_blocks(write):
    (data,) = twistfit.read(write("turns,z_nm,sigma,z/L\n-7,900,-0.01,0.8\n"), force=1)
    assert data.value.tolist() == [900]


def test_extension_and_torque_each_keep_their_own_twist(write):
    path = write("Extension,,Torque,\nturns,z_nm,turns,torque_pNnm\n7,900,3,8\n")
    assert [(d.name, *d.turns) for d in twistfit.read(path, force=1)] == [("data", 7), ("data", 3)]


def test_the_outer_column_names_of_a_data_frame_are_titles():
    names = pd.MultiIndex.from_product([["Bare", "Ligand"], ["turns", "z_nm"]])
    frame = pd.DataFrame([[0, 900, 0, 800]], columns=names)
    assert molecules(frame, force=1) == {"Bare": [900], "Ligand": [800]}


def test_a_title_may_reach_over_several_forces(write):
    path = write(",Bare,,Ligand,\nturns,1 pN,2 pN,3 pN,4 pN\n0,900,950,800,850\n")
    assert molecules(path) == {"Bare": [900, 950], "Ligand": [800, 850]}


@pytest.mark.parametrize(
    "text",
    [
        "1 pN (red),,2 pN (blue),\n" + PAIRS,
        "1 pN,red,2 pN,blue\n" + PAIRS,
        "F = 1e0 pN,,F = 2.0(1) pN,\n" + PAIRS,
        "1 pN   2 pN\n" + PAIRS.replace(" (nm)", "_nm").replace(",", " "),
        "turns,ext_1pN_nm,ext_2pN_nm\n0,900,800\n2,890,790\n",
        "Salt,150,Buffer,10\n1 pN,,2 pN,\n" + PAIRS,
        "Force (fN),1e3,2e3\nturns,z (nm),z (nm)\n0,900,800\n2,890,790\n",
        f"{HEAD}-,-\n# F = 1 pN\n{UPPER}# F = 2 pN\n{LOWER}",
        f"F = 1 pN\n{HEAD}{UPPER}F = 2 pN\n{HEAD}{LOWER}",
        f"# hats from 1 to 2 pN\n{HEAD}# F = 1 pN\n{UPPER}# 2e-12 N\n{LOWER}",
    ],
)
def test_blocks_at_different_forces_are_one_molecule(write, text):
    (data,) = twistfit.read(write(text))
    assert (data.force_pN.tolist(), data.value.tolist()) == ([1, 1, 2, 2], [900, 890, 800, 790])


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        (PAIRS, "A,,B,\n" + PAIRS),
        (
            f"{HEAD}# Bare\n{UPPER}# Ligand\n{LOWER}",
            f"{HEAD}# molecule 1\n{UPPER}# molecule 2\n{LOWER}",
        ),
    ],
)
def test_blocks_that_may_differ_are_not_joined_in_silence(write, text, cure):
    assert "blocks-joined" in warnings_by_code(write(text), force=1)
    assert len(molecules(write(cure), force=1)) == 2
    (joined,) = load([write(cure)], {"force": 1, "same_molecule": True})[0]
    assert (len(joined), joined.source.notices) == (4, ())


@pytest.mark.parametrize(
    ("text", "row"),
    [
        (f"# F = 1-2 pN\n{HEAD}{UPPER}", 1),
        (f"{HEAD}# F = 1 pN\n{UPPER}# F = two pN\n{LOWER}", 5),
        (f"{HEAD}# F = 1 pN\n{UPPER}# from 1 pN to 2 pN\n{LOWER}", 5),
        (f"{HEAD}{UPPER}# F = 2 pN\n{LOWER}", 4),
        ("1 pN,,1/2 pN,\n" + PAIRS, 1),
        ("note\nturns,z 1 pN (nm),z 2-3 pN (nm)\n0,900,800\n", 2),
        ("turns,1 pN,2..5 pN\n0,900,800\n", 1),
    ],
)
def test_a_force_in_doubt_is_refused_with_its_row(write, text, row):
    with pytest.raises(TwistfitError, match=rf"row {row}\b"):
        twistfit.read(write(text))


@pytest.mark.parametrize("title", ["Hat at 0,4 pN", "hat_0,4pN", "Hat, F=0,4pN, 25,5 C"])
@pytest.mark.parametrize(("delimiter", "quote"), [(";", ""), ("\t", ""), (",", '"')])
def test_a_force_in_a_title_may_have_a_decimal_comma(write, title, delimiter, quote):
    rows = "Turns;Z (nm)\n0;900\n2;890\n".replace(";", delimiter)
    path = write(f"{quote}{title}{quote}\n{rows}")
    assert twistfit.read(path)[0].force_pN.tolist() == [0.4, 0.4]


def test_the_force_option_settles_a_doubt_above_the_table(write):
    path = write(f"# F = 1-2 pN\n{HEAD}{UPPER}")
    assert twistfit.read(path, force=2)[0].force_pN.tolist() == [2, 2]


@pytest.mark.parametrize(
    ("second", "mark"),
    [
        ("# z_nm,turns", ","),
        ("# turns,z_um", ","),
        ("# turns, torque (pN nm)", ","),
        ("z_nm,turns", ","),
        ("z_nm turns", " "),
        ("# z_nm turns", " "),
    ],
)
def test_a_second_header_is_refused(write, second, mark):
    text = f"{HEAD}{UPPER}".replace(",", mark) + f"{second}\n" + LOWER.replace(",", mark)
    with pytest.raises(TwistfitError, match="row 4: a second header"):
        twistfit.read(write(text), force=1)


def test_a_header_of_many_words_between_spaces_recurs_only_whole(write):
    first = "Turns added z (nm)\n0 900\n2 890\n"
    assert len(twistfit.read(write(first * 2), force=1)[0]) == 4
    with pytest.raises(TwistfitError, match="row 4: a second header"):
        twistfit.read(write(first + first.replace("nm", "um")), force=1)


def test_errors_are_matched_to_values_by_their_force(write):
    path = write("turns,z 1 pN (nm),z 2 pN (nm),z error 2 pN,z error 1 pN\n0,900,950,4,3\n")
    assert twistfit.read(path)[0].error.tolist() == [3, 4]


@pytest.mark.parametrize("remark", ["turns,z_nm", "Turns, z (nm)", "force and extension drifted"])
def test_a_remark_is_no_second_header(write, remark):
    assert len(twistfit.read(write(f"{HEAD}{UPPER}# {remark}\n{LOWER}"), force=1)[0]) == 4


@pytest.mark.parametrize(
    ("header", "role"),
    [("z ligand (nm)", "extension"), ("Drehmoment (pN nm)", "torque"), ("trapTorq_pNnm", "torque")],
)
def test_a_measurement_that_is_not_read_is_named(write, header, role):
    path = write(f"force_pN,turns,z (nm),{header}\n1,0,900,700\n")
    message = warnings_by_code(path)["column-ignored"]
    assert f"column 4 ('{header}')" in message
    assert f"--column {role}=4" in message
    assert [700] in [d.value.tolist() for d in twistfit.read(path, column=f"{role}=4")]


def test_an_error_column_that_follows_no_quantity_is_named(write):
    path = write("SEM,z_nm,turns,force_pN\n4,900,0,1\n")
    assert "--column extension_error=1" in warnings_by_code(path)["column-ignored"]
    assert twistfit.read(path, column="extension_error=1")[0].error.tolist() == [4]
    assert not warnings_by_code(path, column="extension_error=none")
    assert not warnings_by_code(write("force_pN,SEM,turns,z_nm\n1,0.1,0,900\n"))


def test_empty_columns_are_named(write):
    path = write("turns,1 pN,2 pN,3 pN\n0,900,,950\n1,890,,940\n")
    assert "no values in column 3 ('2 pN')" in warnings_by_code(path)["column-ignored"]
    path = write("force_pN,turns,z_nm\n,0,900\n,1,890\n")
    with pytest.raises(TwistfitError, match=r"column 1 .* is empty.*force=none and give --force"):
        twistfit.read(path)
    assert len(twistfit.read(path, column="force=none", force=1)[0]) == 2


def test_rows_above_the_header_are_named(write):
    assert "row 1, 2" in warnings_by_code(write(UPPER + HEAD + LOWER), force=1)["rows-skipped"]


@pytest.mark.parametrize(
    "header",
    [
        "bead1 z_nm,bead2 z_nm,bead1 z err,bead2 z err",
        "bead1 z_nm,bead2 z_nm,bead1 error,bead2 error",
        "bead1 z_nm,bead2 z_nm,error,error",
    ],
)
def test_errors_may_follow_all_the_values(write, header):
    datasets = twistfit.read(write(f"force_pN,turns,{header}\n1,0,900,800,3,4\n"))
    assert [d.error.tolist() for d in datasets] == [[3], [4]]


def test_a_chosen_block_keeps_its_force_and_errors(write):
    path = write("F,turns,z_nm,error,F,turns,z_nm,error\n1,0,900,3,2,5,800,4\n")
    (data,) = twistfit.read(path, column="extension=7")
    assert [c.tolist() for c in (data.force_pN, data.turns, data.error)] == [[2], [5], [4]]


def test_each_force_keeps_its_own_twist_under_a_choice(write):
    path = write("Turns,z 1 pN,Turns,z 2 pN\n0,900,5,950\n")
    assert twistfit.read(path, column=["turns=1", "extension_nm=2"])[0].turns.tolist() == [0, 5]


def test_advice_on_a_unit_reaches_every_block(write):
    path = write("A,,B,\nTurns,z,Turns,z\n0,0.9,0,0.8\n")
    with pytest.raises(TwistfitError, match='--column extension_um="z"'):
        twistfit.read(path, force=1)
    assert molecules(path, force=1, column="extension_um=z") == {"A": [900], "B": [800]}


def test_a_unit_in_some_cells_does_not_pass_to_the_others(write):
    with pytest.raises(TwistfitError, match="some cells in %"):
        twistfit.read(write("force_pN,sigma,z_nm\n1,1%,900\n1,0.02,890\n"))
