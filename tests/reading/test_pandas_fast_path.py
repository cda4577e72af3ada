"""pandas' parser and the careful path give the same result, errors and row numbers included."""

import dataclasses
import random
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import twistfit
from twistfit.reading import limits
from twistfit.reading.formats import text
from twistfit.reading.table import cells

ODD_CELLS = [
    "", " ", "NA", "nan", "NaN", "-inf", "Infinity", "1e999", "-1.#IND00", "#N/A", "None", "True",
    "x", "1_0", "0x10", "1e", "1d2", "1,5", "1.5", "1,234", "1.234", "1 234", "+ 1", "-0", "5.",
    ".5", "5%", "2 nm", "−1", "１", '"7"', '"', '"1\n2"', "7 # note", "1e-400", "9" * 25, "1\t",
    "0.000000000000000000000081", "0.1234567890123456789", "\0", "\x0c1", "\r", "1 2", "1;2",
    "Mean",
]  # fmt: skip
ODD_LINES = [
    "",
    "   ",
    "# note",
    "// 1,2,3",
    "% 1 2 3",
    "!",
    "END",
    "HEAD",
    "EMPTY",
    "LONG",
    "SHORT",
]


@st.composite
def tables(draw):
    """Draws the text of a table with a few odd cells and lines, and a value for --where."""

    def pick(*options):
        return draw(st.sampled_from(options))

    delimiter = pick(",", ";", "\t", " ", "  ", ", ", "|")
    end = pick("\n", "\r\n", "\r")
    mark = "." if "," in delimiter else pick(".", ",")
    form = pick("{:.4f}", "{!r}", "{:.18e}", "{:.0f}")
    name = pick("b{}", '"b{}"', "{}")
    extra = draw(st.lists(st.sampled_from(["bead", "time", "note", "error"]), unique=True))
    names = draw(st.permutations(["force_pN", "turns", "z_nm", *extra]))
    chance = random.Random(draw(st.integers(0, 99)))

    def cell(column):
        if column in ("bead", "note"):
            return name.format(chance.randrange(3))
        return form.format(chance.uniform(1, 900)).replace(".", mark)

    rows = [[cell(column) for column in names] for _ in range(90)]
    places = st.tuples(st.integers(35, 89), st.integers(0, len(names) - 1))
    for row, column in draw(st.lists(places, max_size=2)):
        rows[row][column] = pick(*ODD_CELLS)
    special = {
        "HEAD": names,
        "EMPTY": [""] * len(names),
        "LONG": [*rows[0], "7"],
        "SHORT": rows[0][1:],
    }
    for row in draw(st.lists(st.integers(35, 90), max_size=1)):
        line = pick(*ODD_LINES)
        rows.insert(row, special.get(line, [line]))
    trailing = pick("", "", delimiter)
    lines = [delimiter.join(names), *(delimiter.join(row) + trailing for row in rows)]
    where = pick(None, None, "turns=100:", *(["note=b1"] if "note" in names else []))
    return end.join(lines) + pick("", end, end * 3), where


def outcome(path, worth_pandas, **options):
    """Returns the Datasets or the error that reading gives, and how many batches pandas took."""
    by_pandas = []
    add_clean = cells._BodyCollector.add_clean

    def counting(reader, *batch):
        by_pandas.append(add_clean(reader, *batch))
        return by_pandas[-1]

    with (
        patch.multiple(text, _FIRST_BATCH=200, _BATCH=400),
        patch.object(cells, "WORTH_PANDAS", worth_pandas),
        patch.object(cells._BodyCollector, "add_clean", counting),
    ):
        try:
            result = [dataclasses.asdict(data) for data in twistfit.read(path, **options)]
        except twistfit.TwistfitError as error:
            result = str(error)
    return result, sum(by_pandas)


@settings(max_examples=120)
@given(tables())
def test_pandas_and_the_careful_path_give_the_same_outcome(tmp_path_factory, table):
    path = tmp_path_factory.getbasetemp() / "either.txt"
    content, where = table
    path.write_bytes(content.encode())
    fast, _ = outcome(path, worth_pandas=0, where=where)
    careful, _ = outcome(path, worth_pandas=np.inf, where=where)
    np.testing.assert_equal(fast, careful)


@pytest.mark.parametrize(
    "line",
    ["b,1.5,0,900\n", '"b",1.5,0,900\r\n', "b;1,5;0;900;\n", " b  1.5  0  900\n", "b\t1.5\t0\t\n"],
)
def test_pandas_takes_what_is_clean_despite_a_footer(write, line):
    delimiter = next(mark for mark in ";\t, " if mark in line)
    head = delimiter.join(["bead", "force_pN", "turns", "z_nm"])
    first = delimiter.join(["b", "2", "0", "900"])
    path = write(f"{head}\n{first}\n{line * 300}# saved\n")
    (data,), batches = outcome(path, 0)
    assert batches >= 5
    assert data["source"]["rows"] == 301


def test_a_table_past_a_limit_is_refused_before_its_cells_are_converted(write, monkeypatch):
    rows = "force_pN,turns,z_nm\n" + "1,0,900\n" * 50 + "1,x,900\n" + "1,0,900\n" * 30_000
    with pytest.raises(twistfit.TwistfitError, match=r"row 30053, is past the limit"):
        twistfit.read(write(rows + "1" * (limits.LINE_LENGTH + 1)))
    monkeypatch.setattr(limits, "VALUES", 90_000)
    with pytest.raises(twistfit.TwistfitError, match="90,000 cells"):
        twistfit.read(write(rows))
