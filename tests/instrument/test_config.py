"""The keys under [instrument] and the force table: what is taken, and what is refused."""

import json
from pathlib import Path

import pytest

from twistfit import TwistfitError
from twistfit.settings import load_settings


def test_the_example_config_is_valid():
    settings = load_settings(Path(__file__).parents[2] / "configs" / "instrument.toml")
    assert json.loads(json.dumps(settings.to_dict()))["instrument"]["bead_radius"] == 500


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"layout": None}, 'layout = "delft"'),
        ({"length_unit": None}, 'length_unit = "um"'),
        ({"length_unit": '"nm"'}, "length_unit"),
        ({"length_unit": '"mm"'}, "length_unit"),
        ({"time_unit": '"s"'}, "time_unit"),
        ({"time_unit": '"us"'}, "time_unit"),
        ({"bead_radius": "0.5"}, '"500nm"'),
        ({"exposure": "5"}, "exposure"),
        ({"z_factor": "-0.88"}, "sink"),
        ({"force_law": "{ A1 = 9000, d1 = 1.5 }"}, "in pN"),
        ({"force_law": "{ A1 = 9 }"}, "needs A1 and d1"),
        ({"force_law": None, "force_from": '"law"'}, "needs a force_law"),
        ({"force_table": '"none.txt"'}, "cannot read"),
        ({"feild_axis": '"x"'}, "Did you mean 'field_axis'?"),
    ],
)
def test_a_wrong_config_gives_no_number(lab, refused, keys, words):
    lab.configure(**keys)
    assert words in refused("fit", *lab.arguments)


def test_a_magnet_height_outside_the_force_table_is_refused(lab, refused, write):
    write("force (pN);height (mm)\n2,0;2\n0,3;5\n", "forces.txt")
    lab.configure(force_law=None, force_table='"forces.txt"')
    assert "outside the 2 to 5 mm" in refused("fit", *lab.arguments)


@pytest.mark.parametrize(
    "table",
    [
        "mm\tpN\tnote\n2\t4\tok\n4\t1\tmeasured 2 times\n",
        "magnet,# calibrated in May\nM270,2,4\n\n# again\nM270,4,1.0\n",
        "# force (pN)  height (mm)\n4,0  2\n1,0  4  # noisy\n",
    ],
)
def test_notes_in_a_force_table_are_passed_over(force_table_rows, table):
    assert force_table_rows(table) == [[2, 4], [4, 1]]


@pytest.fixture
def force_table_rows(write):
    """Returns the rows that a config reads from a force table with this text."""

    def rows_of(table):
        write(table, "forces.txt")
        config = write('[instrument]\nforce_table = "forces.txt"', "lab.toml")
        return load_settings(config).instrument["force_table"]["rows"]

    return rows_of


@pytest.mark.parametrize(
    ("table", "rows"),
    [
        ("1\t5\n2,125\t1,250\n", [[1, 5], [2.125, 1.25]]),
        ("1;5,5\n2,125;1,250\n", [[1, 5.5], [2.125, 1.25]]),
        ("Force against height, 1 um beads\nmm\tpN\n1\t5\n2\t3\n", [[1, 5], [2, 3]]),
    ],
)
def test_a_force_table_may_have_decimal_commas_or_a_title(force_table_rows, table, rows):
    assert force_table_rows(table) == rows


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("1\t5.5\n2,125\t1.5\n", "a point and numbers with a comma"),
        ("height (cm)\tF (pN)\n1\t5\n2\t3\n", "other units"),
        ("height (mm)\tF (N)\n1\t5\n2\t3\n", "other units"),
    ],
)
def test_a_force_table_with_mixed_marks_or_other_units_is_refused(force_table_rows, table, words):
    with pytest.raises(TwistfitError, match=words):
        force_table_rows(table)
