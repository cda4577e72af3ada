"""Numbers as Windows software writes them: in a recording, its motor log and a force table."""

import errno
import struct
from pathlib import Path
from unittest.mock import patch

import h5py
import nptdms
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import twistfit
from twistfit import TwistfitError
from twistfit.reading.formats import markup
from twistfit.reading.formats import text as table_text
from twistfit.reading.recordings import frames as frames_module
from twistfit.reading.recordings import hdf5, text
from twistfit.reading.recordings.files import read_recording
from twistfit.reading.table import cells
from twistfit.settings import load_settings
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
def test_a_decimal_mark_that_comes_late(frames, monkeypatch, late, block_bytes):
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
    ("table", "rows"),
    [
        ("1\t5\n2,125\t1,250\n", [[1, 5], [2.125, 1.25]]),
        ("1;5,5\n2,125;1,250\n", [[1, 5.5], [2.125, 1.25]]),
        ("Force against height, 1 um beads\nmm\tpN\n1\t5\n2\t3\n", [[1, 5], [2, 3]]),
        ("1\t5.5\n2,125\t1.5\n", "a point and numbers with a comma"),
        ("height (cm)\tF (pN)\n1\t5\n2\t3\n", "other units"),
        ("height (mm)\tF (N)\n1\t5\n2\t3\n", "other units"),
    ],
)
def test_a_force_table(table, rows):
    put("forces.txt", table)
    config = put("lab.toml", '[instrument]\nforce_table = "forces.txt"')
    if isinstance(rows, str):
        with pytest.raises(TwistfitError, match=rows):
            load_settings(config)
    else:
        assert load_settings(config).instrument["force_table"]["rows"] == rows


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
    careful, add_rows = [], cells._Reader.add_rows
    monkeypatch.setattr(cells._Reader, "add_rows", lambda s, r: careful.extend(r) or add_rows(s, r))
    rows = [f"1.5,{n},{gap if n % 50 == 49 else 900 + n}" for n in range(300)]
    (data,) = twistfit.read(write("\r\r\n".join(["force_pN,turns,z_nm", *rows, ""])))
    assert data.value.tolist() == [900 + n for n in range(300) if n % 50 != 49]
    assert data.row.tolist() == [3 + 2 * n for n in range(300) if n % 50 != 49]
    assert len(careful) < 60


@pytest.mark.parametrize("unit", [np.bytes_(b"\xb5m"), b"\xb5m", "µm"])
def test_hdf5_names_and_units_in_windows_1252(hat, save, frames, unit):
    columns = {name: own for name, own in hat.leiden.items() if name[0] != "Z"}
    with h5py.File(save("run.h5", columns), "a") as file:
        file[b"Temp (\xb0C)"] = np.full(40, 23.0)
        file[b"Z0 (\xb5m)"], file["Z1"] = hat.z.T
        file["Z1"].attrs["units"] = unit
        file["Z1"].attrs[b"H\xf6he"] = 1
    hat.check(frames("run.h5"))


def test_tdms_names_in_windows_1252(hat, save, frames):
    path = Path(save("run.tdms", hat.leiden))
    path.write_bytes(path.read_bytes().replace(b"(um)", b"(\xb5m)"))
    found = frames("run.tdms")
    hat.check(found)
    assert found.notices == []


def two_segments(hat):
    for part, mode, version in ((slice(20), "w", 4712), (slice(20, 40), "a", 4713)):
        with nptdms.TdmsWriter("run.tdms", mode, version) as writer:
            pairs = ((name, values[part].copy()) for name, values in hat.leiden.items())
            writer.write_segment([nptdms.ChannelObject("Data", *pair) for pair in pairs])
    return Path("run.tdms").read_bytes()


def test_tdms_segments_of_two_versions_are_no_damage(hat, frames):
    two_segments(hat)
    found = frames("run.tdms")
    hat.check(found)
    assert found.notices == []


@pytest.mark.parametrize("fault", ["cut in the names", "cut in the values", "never closed"])
def test_tdms_that_is_cut_short(hat, frames, fault):
    raw = two_segments(hat)
    second = raw.rindex(b"TDSm")
    unclosed = raw[: second + 12] + struct.pack("<q", -1) + raw[second + 20 :]
    cuts = {"cut in the names": raw[: second + 60], "cut in the values": raw[:-8]}
    Path("run.tdms").write_bytes(cuts.get(fault, unclosed))
    assert "cut short" in frames("run.tdms").notices[0].message


def test_tdms_needs_no_open_file_for_each_channel(hat, save, frames, monkeypatch):
    """Whatever its size, so the file is made to look large."""
    real = Path.stat
    huge = type("Status", (), {"st_size": 2**30, "st_mode": 0o100644})
    monkeypatch.setattr(Path, "stat", lambda p, **k: huge if p.suffix == ".tdms" else real(p, **k))
    monkeypatch.setattr(np, "memmap", lambda *_, **__: pytest.fail("a file was mapped"))
    hat.check(frames(save("run.tdms", hat.leiden)))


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


@pytest.mark.parametrize(
    ("name", "owner", "function"),
    [
        ("run.h5", hdf5, "_columns"),
        ("run.tdms", frames_module.FrameCollector, "add"),
        (Path(__file__).parents[1] / "cases" / "plain.xlsx", markup, "_pieces"),
    ],
)
@pytest.mark.parametrize("fault", [KeyError(), ValueError(), OSError(errno.EMFILE, "Too many")])
def test_a_fault_of_twistfit_is_not_blamed_on_the_file(hat, save, name, owner, function, fault):
    path = save(name, hat.leiden) if isinstance(name, str) else name
    with patch.object(owner, function, side_effect=fault), pytest.raises(type(fault)):
        twistfit.read(path, force=1)
