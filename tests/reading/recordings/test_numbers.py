"""Numbers as Windows software writes them, in a text recording and its motor log."""

from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import twistfit
from twistfit import TwistfitError
from twistfit.reading.formats import text as table_text
from twistfit.reading.recordings import text
from twistfit.reading.recordings.files import read_recording
from twistfit.reading.table import cells
from twistfit.settings.instrument import Instrument

HEAD = "Time (s)\tZ0 (um)\tZ1 (um)\n"
ROWS = [f"{n}.5\t1.9038\t1.8823\n" for n in range(60)]
GAPS = ["-nan(ind)", "  NaN ", "-1.#IND000", "1.#QNAN0e+000", "#N/A", "Inf", "∞", "N/A", "--", ""]


def put(name, content, encoding="utf-8"):
    Path(name).write_bytes(content.encode(encoding))
    return name


def motor_log(late, times="{}000"):
    rows = (f"{times.format(n)}\t{1 if n < 40 else late}\n" for n in range(62))
    return put("run_motors.txt", "Time (ms)\tMagnet height (mm)\n" + "".join(rows))


@pytest.mark.parametrize("block_bytes", [100, 2**22])
@pytest.mark.parametrize("late", ["2,125", "2.125", "2,1250", "21,25e-1"])
def test_a_decimal_mark_that_comes_late_is_found(frames, monkeypatch, late, block_bytes):
    monkeypatch.setattr(text, "_BLOCK_BYTES", block_bytes)
    motor_log(late)
    assert frames(put("run.txt", HEAD + "".join(ROWS))).magnet[[0, -1]].tolist() == [1, 2.125]


@pytest.mark.parametrize("times", ["{}000.0", "{}.000"])
def test_a_comma_among_points_is_no_thousand_unless_the_user_says_so(frames, times):
    put("run.txt", HEAD + "".join(ROWS))
    motor_log("2,125", times)
    with pytest.raises(TwistfitError, match=r"row 42, column 2: '2,125' may have.*--decimal"):
        frames("run.txt")
    motor_log("2,125", "{}000.0")
    assert read_recording("run.txt", Instrument(), decimal=".").magnet[-1] == 2125


def test_one_comma_in_a_long_table_is_not_passed_over(write):
    rows = ["1;0;2"] * 4100
    rows[2001] = "1;0;2,125"
    with pytest.raises(TwistfitError, match="'2,125' may have"):
        twistfit.read(write("force_pN;turns;z_um\n" + "\n".join(rows)))


@pytest.mark.parametrize(
    ("line", "encoding"),
    [
        ("MagnetHeight: 1500 um", "utf-8"),
        ("MagnetHeight:\t1500µm", "cp1252"),
        ("Magnet height (µm) = 1500", "utf-16"),
        ("Magnet_Height_um: 1500", "utf-8"),
        ("MagnetHeight [cm]: 0,15", "utf-8"),
        ("MagnetHeight: 1 500 um", "utf-8"),
        ("MagnetHeight: 1500 um PxScale: 0.07", "utf-8"),
        ("MagnetHeight: 1,500", "utf-8"),
        ("MagnetHeight: 1.5\tFrames: 100", "utf-8"),
        ("MagnetHeightOffset: 7\nShift Start (mm) = 1.5", "utf-8"),
    ],
)
def test_a_stated_height_has_its_unit(frames, line, encoding):
    above = put("above.txt", f"{line}\n{HEAD}{''.join(ROWS)}", encoding)
    put("beside.log", f"{line}\r\n", encoding)
    for path in (above, put("beside.txt", HEAD + "".join(ROWS))):
        assert set(frames(path).magnet) == {1.5}


@pytest.mark.parametrize("stated", [": 1500 steps", " (V): 2", " (mm): 1500 um"])
def test_a_stated_height_in_an_unknown_unit_is_refused(stated):
    with pytest.raises(TwistfitError, match="the unit of 'MagnetHeight"):
        twistfit.read(put("run.txt", f"MagnetHeight{stated}\n{HEAD}{''.join(ROWS)}"))


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=40)
@given(
    delimiter=st.sampled_from("\t; ,"),
    comma=st.booleans(),
    end=st.sampled_from(["\n", "\r\n", "\r\r\n"]),
    gaps=st.dictionaries(st.integers(3, 58), st.sampled_from(GAPS), max_size=4),
    lines=st.dictionaries(st.integers(3, 58), st.sampled_from(["", "  ", "# a b c d e", "% 1"])),
    block_bytes=st.sampled_from([300, 2**22]),
)
def test_odd_cells_and_lines_cost_only_themselves(delimiter, comma, end, gaps, lines, block_bytes):
    z = np.random.default_rng(0).normal(2, 0.1, (60, 2)).round(4)
    written, rows = ["MagnetHeight: 3", delimiter.join(["Time(s)", "Z0(um)", "Z1(um)"])], []
    for n in range(60):
        row = [f"{n}.5", *map(str, z[n])]
        if n in gaps and (gaps[n] or delimiter != " "):
            row[1 + n % 2], z[n, n % 2] = gaps[n], np.nan
        written += [lines[n]] if n in lines else []
        line = delimiter.join(row)
        written.append(line.replace(".", ",") if comma and delimiter != "," else line)
        rows.append(len(written))
    put("run.txt", end.join(written) + end)
    split, careful = text.TextStore._cells, []
    with (
        patch.object(text, "_BLOCK_BYTES", block_bytes),
        patch.object(text.TextStore, "_cells", lambda *a: careful.append(a[1]) or split(*a)),
    ):
        found = read_recording("run.txt", Instrument())
    np.testing.assert_allclose(found.z.T, 1000 * z, atol=0.01)
    assert (found.row.tolist(), found.notices) == (rows, [])
    if "  " not in lines.values():  # at the start of a block it hides the width from pandas
        assert len([line for line in careful if line[:1].isdigit()]) <= 20


@pytest.mark.parametrize("gap", ["-nan(ind)", "-1.#IND000", " NaN "])
def test_pandas_takes_a_table_with_odd_gaps_and_blank_lines(write, monkeypatch, gap):
    monkeypatch.setattr(cells, "WORTH_PANDAS", 0)
    monkeypatch.setattr(table_text, "_FIRST_BATCH", 600)
    read_by_cell = []
    add_rows = cells._BodyCollector.add_rows

    def counting_add_rows(collector, rows):
        read_by_cell.extend(rows)
        add_rows(collector, rows)

    monkeypatch.setattr(cells._BodyCollector, "add_rows", counting_add_rows)
    rows = [f"1.5,{n},{gap if n % 50 == 49 else 900 + n}" for n in range(300)]
    (data,) = twistfit.read(write("\r\r\n".join(["force_pN,turns,z_nm", *rows, ""])))
    assert data.value.tolist() == [900 + n for n in range(300) if n % 50 != 49]
    assert data.row.tolist() == [3 + 2 * n for n in range(300) if n % 50 != 49]
    assert len(read_by_cell) < 60


def test_a_clock_without_values_is_named(hat, save, frames):
    table = np.column_stack([np.full(40, np.inf), hat.magnet, hat.turns, hat.threes])
    keys = 'length_unit = "um"', 'time_unit = "s"'
    with pytest.raises(TwistfitError, match=r"column 1 has no value in 40 rows.*frame_rate"):
        frames(save("run.txt", table), "columns = { time = 1, magnet = 2, beads = 4 }", *keys)
    line = "columns = { magnet = 2, turns = 3, beads = 4 }"
    hat.check(frames("run.txt", line, "frame_rate = 1", *keys), lateral=True)
    put("other_motors.txt", "Time (s)\tMagnet height (mm)\tTurns\n" + "nan\t3\t0\n" * 40)
    with pytest.raises(TwistfitError, match=r"other_motors.txt: 'Time \(s\)' has no value"):
        frames(put("other.txt", HEAD + "".join(ROWS)))
