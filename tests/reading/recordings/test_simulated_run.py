"""A whole run gives the same steps in every layout, and a bad file gives one clear line."""

import hashlib
import sys

import h5py
import nptdms
import numpy as np
import pytest

import twistfit
from twistfit.reading.recordings import text


def assert_same(found, expected, within=0.02):
    assert [data.name for data in found] == [data.name for data in expected]
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(one.turns, other.turns)
        np.testing.assert_allclose(one.value, other.value, atol=within, rtol=0)
        np.testing.assert_allclose(one.force_pN, other.force_pN, rtol=max(within / 100, 1e-3))


def columns(lab):
    """Time in s, the magnets, and the beads in um."""
    frames = lab.frames()
    return np.column_stack([frames[:, 1] / 1000, lab.frames(lab.motors)[:, 2:], frames[:, 2:]])


LEIDEN = ["Time (s)", "Stepper shift (mm)", "Stepper rot (turns)"]
LEIDEN += [f"{axis}{bead} (um)" for bead in range(3) for axis in "XYZ"]
MADRID = ["Time (s)", "Shift pos (mm)", "Turns"]
MADRID += [f"Bead{bead}-{axis}(um)" for bead in range(3) for axis in "XYZ"]


@pytest.mark.parametrize(
    ("names", "delimiter", "decimal", "encoding"),
    [(LEIDEN, "\t", ".", "utf-8"), (MADRID, "\t", ",", "utf-16"), (MADRID, ",", ".", "utf-8-sig")],
)
def test_a_labs_headers_give_the_same_steps(lab, steps, names, delimiter, decimal, encoding):
    path = lab.path.with_name("named.dat")
    np.savetxt(path, columns(lab), "%.9g", delimiter, "\r\n", delimiter.join(names), comments="")
    path.write_bytes(path.read_bytes().decode().replace(".", decimal).encode(encoding))
    assert_same(twistfit.read(path, config=lab.config, bp=7900), steps)


def test_hdf5_with_a_slow_stage_on_its_own_clock_gives_the_same_steps(lab, steps):
    table, path = columns(lab), lab.path.with_suffix(".h5")
    with h5py.File(path, "w") as file:
        file["timestamp"] = table[:, 0] + 1.7e9
        for name, values in zip(("t_s", "mag_pos_mm", "mag_rot_turn"), table[::3].T, strict=False):
            file[f"stage/{name}"] = values
        for bead, group in enumerate(("M0", "R1", "M2")):
            for place, axis in enumerate("xyz"):
                file[f"{group}/{axis}_nm"] = 1000 * table[:, 3 + 3 * bead + place]
    assert_same(twistfit.read(path, config=lab.config, bp=7900), steps, within=5)


def test_tdms_gives_the_same_steps(lab, steps):
    with nptdms.TdmsWriter(path := lab.path.with_suffix(".tdms")) as writer:
        pairs = zip(LEIDEN, columns(lab).T.copy(), strict=True)
        writer.write_segment([nptdms.ChannelObject("Tracking data", *pair) for pair in pairs])
    assert_same(twistfit.read(path, config=lab.config, bp=7900), steps)


def test_the_beads_of_a_real_tdms_file_are_found(refused, original):
    assert "16 beads in 251 frames" in refused("reduce", original("leiden_024.tdms"))


@pytest.mark.parametrize(("start", "module"), [(b"\x89HDF\r\n", "h5py"), (b"TDSm", "nptdms")])
def test_a_damaged_file_and_a_missing_extra_are_named(refused, write, monkeypatch, start, module):
    path = write(start + bytes(range(200)), "run.bin")
    assert "run.bin" in refused("fit", path)
    monkeypatch.setitem(sys.modules, module, None)
    assert ".[instruments]" in refused("fit", path)


HEIGHTS = [2.31, 2.74, 3.02, 3.11, 3.05, 2.77]
BY_STEP = {
    "cornell": (
        "DAQ time (s)\tTime (ms)\tMagnet Angle (Turns)\tMagnet Height (mm)\tBox 0",
        "{n}\t{n}000\t{turns}\t3\t{z}",
    ),
    "emory": (
        "Hat curve\nPxScale:\t0.07\nMagnetHeight:\t3\n\nDATE\tTime\tMagR\tZavg00\tvarX00\tvarZ00",
        "2020-01-01\t{clock}\t{turns}\t{z}\t0.02\t0.004",
    ),
    "leiden": ("Time (s)\tStepper rot (turns)\tZ0 (um)\tA0 (a.u.)", "{n}\t{turns}\t{z}\t1"),
}


@pytest.mark.parametrize("layout", BY_STEP)
def test_rows_that_are_means_each_become_a_step(write, layout):
    header, row = BY_STEP[layout]
    clocks = ["23:59:58", "23:59:59", *(f"00:00:0{n}" for n in range(4))]
    rows = [row.format(n=n, turns=9 * n, z=z, clock=clocks[n]) for n, z in enumerate(HEIGHTS)]
    write("Shift Start (mm) = 3,000\n", "hat.log")
    write("mm\tpN\n2\t4\n4\t1\n", "forces.txt")
    config = write('[instrument]\nforce_table = "forces.txt"', "lab.toml")
    (data,) = twistfit.read(write("\n".join([header, *rows]), "hat.txt"), config=config)
    assert data.name == "bead0" and data.error is None
    np.testing.assert_allclose(data.value, 1000 * np.array(HEIGHTS), atol=1e-3)
    np.testing.assert_allclose(data.force_pN, 2)
    assert data.turns.tolist() == [0, 9, 18, 27, 36, 45]
    assert data.time.tolist() == [0, 1, 2, 3, 4, 5]


def test_a_table_stays_a_table(lab, write, hats):
    (data,) = twistfit.read(write(hats.assign(time_s=1.0, magnet_mm=2.0)), config=lab.config)
    assert data.reduction is None
    np.testing.assert_allclose(data.value, hats.extension_nm)
    assert [notice.code for notice in data.source.notices] == ["unused-setting"]
    rows = "".join(f"{n}\t3\t{n}\t{z}\n" for n, z in enumerate(HEIGHTS))
    path = write("Time (s)\tShift pos (mm)\tTurns\tBead0-Z(um)\n" + rows)
    assert twistfit.read(path, force=0.5)[0].reduction is None
    path = write(
        "time (s),turns,z (um)\n" + "".join(f"{n},{n},{z}\n" for n, z in enumerate(HEIGHTS))
    )
    assert twistfit.read(path, force=0.5, config=lab.config)[0].reduction is None


@pytest.mark.parametrize("tick", [13, 100])
def test_coarse_time_stamps_give_the_true_rate_and_force(lab, tick):
    for path in (lab.path, lab.motors):
        table = lab.frames(path)
        table[:, 1] = table[:, 1] // tick * tick
        lab.save(table, path)
    datasets = lab.read()
    assert "at 60 Hz" in datasets[0].source.understood[0]
    assert lab.force_miss(datasets) < 0.04


def test_small_blocks_spaces_comments_and_blank_lines_change_no_step(lab, steps, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK_BYTES", 150_001)
    lines = lab.path.read_text().replace("\t", "  ").splitlines()
    lines[5000:5000] = ["", "# paused"]
    lab.path.write_text("# tracker 2.1\n" + "\n".join(lines) + "\n\n")
    found = lab.read()
    assert_same(found, steps)
    assert found[0].source.sha256 == hashlib.sha256(lab.path.read_bytes()).hexdigest()
    assert found[0].row[-1] == steps[0].row[-1] + 3


@pytest.mark.parametrize(("cut", "tail"), [(3, b""), (30, b""), (30, b"\0" * 99), (30, b"\n")])
def test_a_last_line_cut_short_costs_only_that_line(lab, steps, cut, tail):
    lab.path.write_bytes(lab.path.read_bytes()[:-cut] + tail)
    source = lab.read()[0].source
    assert source.rows == steps[0].source.rows - 1
    assert [notice.code for notice in source.notices] == ["rows-skipped"]


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda cells: cells[:4] + cells[5:], "row 101, has 10 columns"),
        (lambda cells: [*cells, "1"], "row 101, has 12 columns"),
        (lambda cells: [*cells[:4], "1.2x", *cells[5:]], "row 101, column 5: '1.2x'"),
        (lambda cells: [cells[0], "5", *cells[2:]], "row 101: time runs backwards"),
    ],
)
def test_a_bad_row_is_named(lab, refused, spoil, words):
    lines = lab.path.read_text().splitlines()
    lines[100] = "\t".join(spoil(lines[100].split("\t")))
    lab.path.write_text("\n".join(lines) + "\n")
    assert words in refused("fit", *lab.arguments)


def test_a_column_count_that_is_no_number_of_beads_is_refused(lab, refused):
    lab.save(lab.frames()[:50, :-1])
    assert "10 columns, which fits no number of beads" in refused("fit", *lab.arguments)


def test_a_missing_motor_log_is_refused_and_the_cure_works(lab, steps, refused):
    moved = lab.motors.rename(lab.path.with_name("log.txt"))
    assert "--motors FILE" in refused("fit", *lab.arguments)
    assert_same(lab.read(motors=moved), steps)


def test_rows_without_a_time_are_named(lab):
    frames = lab.frames()
    frames[100, 1] = frames[200] = np.nan
    lab.save(frames)
    (notice,) = lab.read()[0].source.notices
    assert notice.code == "rows-skipped" and notice.message.endswith(": 101.")
