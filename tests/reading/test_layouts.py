"""Wide tables, files per force, molecules, error bars, and rows that cannot be used."""

import pytest

import twistfit
from twistfit.inputs.loading import load


def points(data):
    return list(zip(data.force_pN.tolist(), data.turns.tolist(), data.value.tolist(), strict=True))


def warnings_by_code(data):
    return {notice.code: notice.message for notice in data.source.notices}


WIDE = {
    "column per force": "turns,z 0.5 pN (nm),z 2 pN (nm)\n-3,900,1200\n0,950,1250\n3,910,\n",
    "bare forces": "turns,0.5 pN,2 pN\n-3,900,1200\n0,950,1250\n3,910,\n",
    "bare numbers": "turns,0.5,2\n-3,900,1200\n0,950,1250\n3,910,\n",
    "pairs": "0.5 pN (red),,2.00 pN (blue),\nTurns,z (nm),Turns,z (nm)\n"
    "-3,900,-3,1200\n0,950,0,1250\n3,910,,\n",
    "row of forces": "Force (pN),0.5,2\nTurns,z (nm),z (nm)\n-3,900,1200\n0,950,1250\n3,910,\n",
    "Origin": "Turns\tz\tz\n\tnm\tnm\n\tF = 0.5 pN\tF = 2 pN\n"
    "-3\t900\t1200\n0\t950\t1250\n3\t910\t\n",
    "Igor": "turns\text_0p5pN\text_2pN\n-3\t900\t1200\n0\t950\t1250\n3\t910\t\n",
    "triples": "F,turns,z_nm,F,turns,z_nm\n"
    "0.5,-3,900,2,-3,1200\n0.5,0,950,2,0,1250\n0.5,3,910,,,\n",
    "sections": "turns z_nm\n# F = 0.5 pN\n-3 900\n0 950\n3 910\n\n# F = 2 pN\n-3 1200\n0 1250\n",
}


@pytest.mark.parametrize("name", WIDE)
def test_several_forces_are_read_without_a_force_column(write, name):
    (data,) = twistfit.read(write(WIDE[name]))
    assert points(data) == [
        (0.5, -3, 900),
        (0.5, 0, 950),
        (0.5, 3, 910),
        (2, -3, 1200),
        (2, 0, 1250),
    ]
    assert (data.source.rows, data.source.rows_skipped) == (5, 0)


def test_each_curve_of_a_wide_table_keeps_its_own_errors(write):
    (data,) = twistfit.read(write("turns,1 pN,error,2 pN,error\n0,900,1,1200,3\n1,910,2,1210,4\n"))
    assert data.error.tolist() == [1, 2, 3, 4]


def test_a_choice_of_unit_holds_for_all_columns_of_a_wide_table(write):
    path = write("turns,1 pN,2 pN\n0,0.5,0.75\n1,0.25,0.5\n")
    assert twistfit.read(path, column="extension_um=2")[0].value.tolist() == [500, 250, 750, 500]


def test_a_column_for_each_bead_gives_a_molecule_each(write):
    datasets = twistfit.read(
        write("force_pN,turns,bead1 z (nm),bead2 z (nm)\n1,0,900,800\n1,2,890,790\n")
    )
    assert {d.name: d.value.tolist() for d in datasets} == {
        "bead1": [900, 890],
        "bead2": [800, 790],
    }


@pytest.mark.parametrize(
    ("name", "force"),
    [
        ("bead3_0.5pN.txt", 0.5),
        ("bead3_5pN.txt", 5),
        ("hat 0p75 pN.txt", 0.75),
        ("a_500fN.txt", 0.5),
    ],
)
def test_the_files_name_gives_the_force_unless_the_option_does(write, name, force):
    path = write("turns,z_nm\n0,900\n1,890\n", name)
    assert twistfit.read(path)[0].force_pN.tolist() == [force, force]
    assert twistfit.read(path, force=3)[0].force_pN.tolist() == [3, 3]


def test_molecules_of_different_files_stay_apart_unless_joined(write):
    text = "molecule,force_pN,turns,z_nm\nb7,1,0,900\n#2,1,0,800\n1_0,1,0,700\n"
    paths = [write(text, "monday.csv"), write(text, "tuesday.csv")]
    assert [d.name for d in load(paths, {})[0]][:2] == ["monday:b7", "monday:#2"]
    assert {d.name for d in load(paths, {"same_molecule": True})[0]} == {"b7", "#2", "1_0"}
    twins = [write("force_pN,z_nm\n1,900\n", f"{day}/bead.csv") for day in "ab"]
    assert len({d.name for d in load(twins, {})[0]}) == 2
    assert len({d.name for d in load(twins, {"same_molecule": True})[0]}) == 1


def test_patterns_are_expanded_and_each_file_is_read_once(write, tmp_path):
    paths = [write("force_pN,z_nm\n1,900\n", name) for name in ("a.csv", "b[1].csv")]
    assert [d.name for d in load([tmp_path / "*.csv", *paths], {})[0]] == ["a", "b[1]"]


def test_an_absolute_extension_is_preferred_and_takes_its_own_error(write):
    head = "force_pN,relative_extension,relative_extension_error,extension_um,extension_error_nm\n"
    (data,) = twistfit.read(write(head + "1,0.8,0.01,2.4,30\n"))
    assert (data.observable, data.value[0], data.error[0]) == ("extension_nm", 2400, 30)


def test_deviations_and_errors_are_told_apart(write):
    def read(header):
        return twistfit.read(
            write(f"force_pN,turns,z (um),{header}\n1,0,2.0,0.04,16\n1,5,1.9,0.06,9\n")
        )[0]

    assert read("SEM,time").error.tolist() == [40, 60]
    assert read("SD,n").error.tolist() == [10, 20]
    assert read("SD,time").error is None
    assert "standard-deviation" in warnings_by_code(read("SD,time"))


def test_unusable_rows_are_counted_and_named(write):
    text = "force_pN,sigma,z_nm,error\n1,0,900,5\n\n0,0,900,5\n1,0,,5\n"
    text += "1,0.01,890,0\n1,0.02,880,\n2,0,950,4\nMean,,905,\n"
    (data,) = twistfit.read(write(text))
    assert data.row.tolist() == [2, 8]
    assert (data.source.rows, data.source.rows_skipped) == (6, 4)
    messages = " ".join(notice.message for notice in data.source.notices)
    for part in ("at or below zero: row 4", "missing value: row 5", "rows 6, 7", "rows: row 9"):
        assert part in messages


def test_a_short_row_between_spaces_is_not_shifted(write):
    (data,) = twistfit.read(
        write("force_pN turns z_nm time\n1 0 900 1\n1 890 2\n1 2 880 3\n1 3 870 4\n")
    )
    assert data.row.tolist() == [2, 4, 5]
    assert "row 3" in warnings_by_code(data)["rows-skipped"]


def test_a_repeated_header_is_skipped(write):
    (data,) = twistfit.read(write("force_pN,turns,z_nm\n1,0,900\n1,1,890\n" * 2))
    assert data.row.tolist() == [2, 3, 5, 6]


@pytest.mark.parametrize(("values", "nm"), [("2.5", 2500), ("2500", 2500), ("2.5e-6", 2500)])
def test_an_inferred_unit_is_announced(write, values, nm):
    (data,) = twistfit.read(write(f"force_pN,turns,extension\n1,0,{values}\n"))
    assert data.value[0] == pytest.approx(nm)
    assert "unit-inferred" in warnings_by_code(data)


def test_names_that_look_alike_are_one_molecule_and_a_total_is_none(write):
    text = "bead,force_pN,z (µm)\nMü 1,1,2\nMu\u0308\xa01,2,2\n".encode()
    (data,) = twistfit.read(write(text + "Mü 1,3,2\nTotal,6,6\n".encode("cp1252")))
    assert (data.name, data.value.tolist()) == ("Mü 1", [2000] * 3)


@pytest.mark.parametrize(
    "header", ["F,n,z", "forcepN,nturns,extensionnm", "Kraft (pN),turns,Höhe (nm)"]
)
def test_terse_and_foreign_headers_are_understood(write, header):
    (data,) = twistfit.read(write(f"{header}\n1,-5,900\n1,0,950\n"))
    assert points(data) == [(1, -5, 900), (1, 0, 950)]


def test_an_igor_text_wave_is_read(write):
    text = "IGOR\nWAVES/D\tforce\tturns\tz_nm\nBEGIN\n\t1\t-5\t900\n\t1\t0\t950\nEND\nX SetScale\n"
    assert points(twistfit.read(write(text))[0]) == [(1, -5, 900), (1, 0, 950)]


def test_sigma_beside_turns_is_the_twist_only_if_it_follows_them(write):
    text = "force_pN,turns,sigma,z_um\n1,5,0.01,1\n1,20,{},1\n"
    assert twistfit.read(write(text.format(0.04)))[0].sigma.tolist() == [0.01, 0.04]
    with pytest.raises(twistfit.TwistfitError, match="--column turns=2"):
        twistfit.read(write(text.format(0.011)))
