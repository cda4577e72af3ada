"""A hat and a stretching curve in one sheet read as they do from two files."""

import re
import shlex
from itertools import zip_longest
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import twistfit
from twistfit import TwistfitError
from twistfit.inputs.loading import load
from twistfit.measurements.units import FACTORS
from twistfit.reading.headers import parse_header
from twistfit.reading.table.columns import role_with_unit

CASES = Path(__file__).parent / "cases"
TURNS, HAT = [-12, -8, -4, 0, 4, 8, 12, 16], [1500, 1750, 1880, 1900, 1890, 1800, 1600, 1400]
FORCES, STRETCH = [0.1, 0.3, 0.8, 2, 4, 6], [1200, 1800, 2080, 2260, 2370, 2400]
HAT_POINTS = [(0.4, n, z) for n, z in zip(TURNS, HAT, strict=True)]
STRETCH_POINTS = [(f, None, z) for f, z in zip(FORCES, STRETCH, strict=True)]
HAT_COLUMNS = {"Turns": TURNS, "Z (nm)": HAT, "F (pN)": [0.4] * 8, "error": [5] * 8}
STRETCH_COLUMNS = {"Force (pN)": FORCES, "Z (nm)": STRETCH, "z_nm": STRETCH, "error": [5] * 6}


def points(datasets):
    """Returns (force, turns, z) of each point. A stretching curve has no turns, and sigma = 0."""
    assert not any(data.sigma.any() for data in datasets if data.turns is None)
    result = []
    for data in datasets:
        turns = [None] * len(data) if data.turns is None else data.turns
        result += zip(data.force_pN, turns, data.value, strict=True)
    return result


def block(columns, names, title=None):
    """Returns the rows of a table of the named columns, under a title if one is given."""
    rows = [list(names), *zip(*(columns[name] for name in names), strict=True)]
    rows = [[str(cell) for cell in row] for row in rows]
    return rows if title is None else [[title] + [""] * (len(names) - 1), *rows]


def hat(title="Rotation curve 0.4 pN", names=("Turns", "Z (nm)")):
    return block(HAT_COLUMNS, names, title)


def stretch(title="Force-extension", names=("Force (pN)", "Z (nm)")):
    return block(STRETCH_COLUMNS, names, title)


def beside(*blocks, gap=1, pad=""):
    """Returns tables side by side, `gap` columns apart. Short ones are filled up with `pad`."""
    rows = []
    for parts in zip_longest(*blocks):
        cells = [p or [pad] * len(b[0]) for p, b in zip(parts, blocks, strict=True)]
        rows.append([cell for part in cells for cell in (*[""] * gap, *part)][gap:])
    return rows


def below(*blocks):
    """Returns tables one below the other."""
    return [row for rows in blocks for row in rows]


def text(rows, delimiter=","):
    """Returns rows as a file's text, with decimal commas between semicolons."""
    lines = "".join(delimiter.join(row) + "\n" for row in rows)
    return lines.replace(".", ",") if delimiter == ";" else lines


def assert_one_clean_molecule(datasets, expected=HAT_POINTS + STRETCH_POINTS):
    assert points(datasets) == expected
    (source,) = {data.source for data in datasets}
    assert (source.rows, source.rows_skipped, source.notices) == (len(expected), 0, ())
    assert len({data.name for data in datasets}) == 1


@pytest.mark.parametrize(
    ("name", "force", "top", "forces"),
    [("side_by_side.csv", 0.4, 1919, 12), ("side_by_side_equal.csv", 0.5, 1982, 31)],
)
def test_two_blocks_are_two_tables(name, force, top, forces):
    datasets = twistfit.read(CASES / name)
    rotated, pulled = sorted(datasets, key=lambda data: data.turns is None)
    assert rotated.force_pN.tolist() == [force] * 31
    assert rotated.value[rotated.turns == 4] == pytest.approx([top])
    assert (len(set(pulled.force_pN)), pulled.sigma.any()) == (forces, False)
    assert pulled.value[pulled.force_pN == 6] == pytest.approx([2400], abs=5)
    assert (rotated.name, rotated.source.notices) == (pulled.name, ())


@given(
    hat_names=st.sampled_from(
        [
            ("Turns", "Z (nm)"),
            ("Z (nm)", "Turns"),
            ("Turns", "Z (nm)", "error"),
            ("F (pN)", "Turns", "Z (nm)"),
            ("Turns", "F (pN)", "Z (nm)"),
        ]
    ),
    stretch_names=st.sampled_from(
        [("Force (pN)", "Z (nm)"), ("z_nm", "Force (pN)"), ("Force (pN)", "z_nm", "error")]
    ),
    hat_first=st.booleans(),
    titled=st.booleans(),
    place=st.sampled_from(["beside", "touching", "below", "below a gap"]),
    delimiter=st.sampled_from(",;\t"),
)
def test_any_arrangement_of_the_two_tables_gives_one_molecule(
    tmp_path_factory, hat_names, stretch_names, hat_first, titled, place, delimiter
):
    blocks = [
        hat("Hat at 0.4 pN" if titled else None, hat_names),
        stretch("Stretching" if titled else None, stretch_names),
    ]
    first, second = blocks if hat_first else blocks[::-1]
    rows = {
        "beside": beside(first, second),
        "touching": beside(first, second, gap=0),
        "below": first + second,
        "below a gap": [*first, [], *second],
    }[place]
    path = tmp_path_factory.getbasetemp() / "both.txt"
    path.write_text(text(rows, delimiter), "utf-8")
    force = None if titled or "F (pN)" in hat_names else 0.4
    expected = HAT_POINTS + STRETCH_POINTS if hat_first else STRETCH_POINTS + HAT_POINTS
    assert_one_clean_molecule(twistfit.read(path, force=force), expected)


@pytest.mark.parametrize(
    "content",
    [
        text(beside(hat(), stretch(), pad="NaN")),
        text(beside(hat(), stretch("Force-extension (0.1-6 pN)"))),
        text(beside(hat("Bead 3: hat 0.4 pN"), stretch("bead 3 F-z"))),
        "# " + text(beside(hat(), stretch())),
        "# F = 0.4 pN\n# " + text(hat(None)) + "# " + text(stretch(None)),
        text(hat() + stretch(), " "),
    ],
)
def test_padding_comments_and_other_titles_give_the_same_molecule(write, content):
    assert_one_clean_molecule(twistfit.read(write(content)))


def test_two_tables_are_found_in_a_workbook_and_in_a_data_frame(tmp_path, write):
    book = openpyxl.Workbook()
    for row in beside(hat(), stretch()):
        book.active.append([float(c) if re.fullmatch(r"[-\d.]+", c) else c or None for c in row])
    book.save(tmp_path / "both.xlsx")
    assert_one_clean_molecule(twistfit.read(tmp_path / "both.xlsx"))
    frame = pd.read_csv(write(text(beside(hat(None), stretch(None)))))
    assert_one_clean_molecule(twistfit.read(frame, force=0.4))


def test_several_hats_and_a_stretching_curve_are_one_molecule(write):
    higher = [(1, n, z) for _, n, z in HAT_POINTS]
    path = write(text(beside(hat("0.4 pN (red)"), hat("1 pN (blue)"), stretch())))
    assert_one_clean_molecule(twistfit.read(path), HAT_POINTS + higher + STRETCH_POINTS)
    wide = block(
        {"Turns": TURNS, "z 0.4 pN nm": HAT, "z 1 pN nm": HAT},
        ["Turns", "z 0.4 pN nm", "z 1 pN nm"],
    )
    for rows in (beside(wide, stretch(None)), wide + stretch(None)):
        datasets = twistfit.read(write(text(rows)))
        assert_one_clean_molecule(datasets, HAT_POINTS + higher + STRETCH_POINTS)


@pytest.mark.parametrize("join", [beside, below])
def test_titles_that_name_different_samples_make_different_molecules(write, join):
    path = write(text(join(hat("Bare DNA hat at 0.4 pN"), stretch("With ligand: stretching"))))
    assert [data.name for data in twistfit.read(path)] == ["Bare DNA", "With ligand"]
    assert points(twistfit.read(path, molecule="With ligand")) == STRETCH_POINTS
    assert_one_clean_molecule(load([path], {"same_molecule": True}).datasets)
    path = write(text(join(hat("Bead 1 0.4 pN"), stretch(), hat("Bead 2 0.4 pN"), stretch())))
    assert [data.name for data in twistfit.read(path)] == ["Bead 1"] * 2 + ["Bead 2"] * 2
    path = write(text(join(hat("Bead 1"), stretch("Bead 2"))).replace("Bead 2,\n", "Bead 2\n"))
    assert [data.name for data in twistfit.read(path, force=0.4)] == ["Bead 1", "Bead 2"]
    path = write(text(join(hat(), stretch("Stretching with ligand"))))
    assert [notice.code for notice in twistfit.read(path)[0].source.notices] == ["blocks-joined"]


def test_options_reach_the_table_that_they_name(write):
    side, stacked = write(text(beside(hat(), stretch())), "a.csv"), write(text(hat() + stretch()))
    assert points(twistfit.read(side, column="extension=5")) == STRETCH_POINTS
    for path in (side, stacked):
        assert points(twistfit.read(path, where="Turns=0:")) == HAT_POINTS[3:] + STRETCH_POINTS
        with pytest.raises(TwistfitError, match="no such column"):
            twistfit.read(path, where="step=1")
    with pytest.raises(TwistfitError, match="by its header"):
        twistfit.read(stacked, column="turns=1")
    odd = write(text(hat() + stretch()).replace("Turns", "Wind"))
    assert_one_clean_molecule(twistfit.read(odd, column="turns=Wind"))


def test_a_hat_whose_extension_is_not_found_lends_no_turns(write):
    path = write(text(beside(hat(), stretch())).replace("Z (nm)", "Höhe", 1))
    with pytest.raises(TwistfitError, match="as if a stretching curve stood beside a hat"):
        twistfit.read(path)
    assert points(twistfit.read(path, column=["extension=2", "extension=5"])) == (
        HAT_POINTS + STRETCH_POINTS
    )
    assert twistfit.read(path, column="force=4")[0].turns.tolist() == TURNS[:6]


def test_blocks_that_share_a_column_stay_one_table(write):
    rows = [f"{n},{f},{z},{2 * f},{z}\n" for f in FORCES for n, z in zip(TURNS, HAT, strict=True)]
    (data,) = twistfit.read(write("Turns,F,z_nm,F,z_nm\n" + "".join(rows)))
    assert data.turns.tolist() == TURNS * 12
    rows = [f"20,{f},{z},{f},{z}\n" for f, z in zip(FORCES, STRETCH, strict=True)]
    (data,) = twistfit.read(write("Turns,F,z_nm,F,z_nm\n" + "".join(rows)))
    assert data.turns.tolist() == [20] * 12


@pytest.mark.parametrize("gap", ["", "NaN", "-"])
@pytest.mark.parametrize("hat_first", [True, False])
def test_a_sweep_of_force_with_empty_turns_is_a_stretching_curve(write, gap, hat_first):
    expected = HAT_POINTS + STRETCH_POINTS if hat_first else STRETCH_POINTS + HAT_POINTS
    rows = "".join(f"{f},{gap if n is None else n},{z}\n" for f, n, z in expected)
    assert_one_clean_molecule(twistfit.read(write("F (pN),Turns,z_nm\n" + rows)), expected)


def test_other_empty_turns_are_left_out(write):
    lost = [f"0.4,{n if at < 3 else ''},{z}\n" for at, (_, n, z) in enumerate(HAT_POINTS)]
    filled_down = [f"{f},{20 if f == 0.1 else ''},{z}\n" for f, _, z in STRETCH_POINTS]
    for rows in (lost, filled_down):
        (data,) = twistfit.read(write("F (pN),Turns,z_nm\n" + "".join(rows)))
        assert (data.source.rows_skipped, data.source.notices[0].code) == (5, "rows-skipped")


@pytest.mark.parametrize(
    "content",
    [
        (CASES / "wide.csv").read_text("utf-8"),
        "force_pN,turns,bead1 z,bead2 z\n1,0,2.1,2.2\n",
        "force_pN,turns,bead1 z,bead2 z (nm)\n1,0,2.1,2200\n",
        "turns,z 1 pN,z 2 pN (nm)\n0,2.1,2200\n",
        "F,turns,z,Force,turns,z\n1e-12,0,2.1e-6,2e-12,0,2.2e-6\n",
        "force_pN,sigma,z_nm,torque\n1,-2,900,8e-21\n",
    ],
)
def test_advice_on_an_inferred_unit_keeps_the_result(write, content):
    path = write(content)
    before = twistfit.read(path)
    advice = [n.message.partition("To state it: ")[2][:-1] for n in before[0].source.notices]
    after = twistfit.read(path, column=shlex.split(" ".join(advice))[1::2])
    assert any(advice)
    assert "unit-inferred" not in [notice.code for notice in after[0].source.notices]
    for old, new in zip(before, after, strict=True):
        for field in ("name", "force_pN", "sigma", "turns", "value"):
            np.testing.assert_equal(getattr(new, field), getattr(old, field))


@pytest.mark.parametrize("role", FACTORS)
def test_every_role_with_a_unit_can_be_typed(role):
    for unit in FACTORS[role].keys() - {"pN nm^2"}:
        header = parse_header(role_with_unit(role, unit))
        assert (header.role, header.unit, header.is_plain) == (role, unit, True)
