"""What HDF5, TDMS and LabVIEW files can carry is read, or named as left out."""

import errno
import struct
from pathlib import Path
from unittest.mock import patch

import h5py
import nptdms
import numpy as np
import pytest

import twistfit
from benchmarks.large_recordings import write_interleaved
from twistfit import TwistfitError
from twistfit.reading.formats import markup
from twistfit.reading.recordings import hdf5
from twistfit.reading.recordings.frames import FrameCollector

TURNS, MAGNET = "Stepper rot (turns)", "Stepper shift (mm)"


def assert_whole(rows, hat):
    assert rows.molecule.tolist() == ["bead0"] * 40 + ["bead1"] * 40
    np.testing.assert_allclose(rows.extension_nm, 1000 * hat.z.T.ravel(), atol=0.01)
    for name, values in (("turns", hat.turns), ("magnet_mm", hat.magnet), ("time_s", hat.time)):
        np.testing.assert_allclose(rows[name], np.tile(values, 2), atol=1e-4)


def without(columns, name):
    return {key: values for key, values in columns.items() if key != name}


def calisto(hat, groups=("M0", "M1")):
    stage = {"t_s": hat.time, "mag_pos_mm": hat.magnet, "mag_rot_turn": hat.turns}
    columns = {"timestamp": hat.time} | {f"stage/{name}": own for name, own in stage.items()}
    return columns | {f"{name}/z_nm": 1000 * z for name, z in zip(groups, hat.z.T, strict=True)}


def leiden_tables(hat):
    names = ["Time (s)", "Shift (mm)", "Rotation (turns)"]
    tables = {" shared": np.rec.fromarrays(hat[:3], names=names)}
    for bead, z in enumerate(hat.z.T):
        tables[f"{bead}"] = np.rec.fromarrays([0 * z, 0 * z, z], names="X (um),Y (um),Z (um)")
    return tables


def in_two_groups(hat):
    halves = {"Run 1": slice(20), "Run 2": slice(20, 40)}
    return {f"{g}/{name}": v[own] for g, own in halves.items() for name, v in hat.leiden.items()}


def with_units_apart(hat):
    units = {"Time": "s", "Stepper shift": "um", "Stepper rot": "deg", "Z0": "nm", "Z1": "um"}
    scaled = (v * f for v, f in zip(hat.leiden.values(), (1, 1000, 360, 1000, 1), strict=True))
    return {n: (v, {"unit_string": u}) for (n, u), v in zip(units.items(), scaled, strict=True)}


def scaled(kind):
    """Returns the properties of a TDMS channel with a scale of this kind."""
    prefix = "NI_Scale[0]_"
    properties = {"NI_Number_Of_Scales": 1, f"{prefix}Scale_Type": kind}
    return properties | {f"{prefix}Linear_Slope": 0.5, f"{prefix}Linear_Y_Intercept": 1.0}


WHOLE = {
    "two_groups.tdms": in_two_groups,
    "unit_string.tdms": with_units_apart,
    "linear_scale.tdms": lambda hat: hat.leiden | {MAGNET: (np.full(40, 4), scaled("Linear"))},
    "timestamps.tdms": lambda hat: (
        hat.leiden | {"Time (s)": np.datetime64("2025-01-01", "us") + hat.time.astype("m8[s]")}
    ),
    "waveform.tdms": lambda hat: {
        name: (values, {"wf_increment": 1.0, "wf_start_offset": 0.0})
        for name, values in without(hat.leiden, "Time (s)").items()
    },
    "bare_numbers.h5": lambda hat: calisto(hat, ("M0", "1")),
    "row_vectors.h5": lambda hat: {name: own[None] for name, own in calisto(hat).items()},
    "column_vectors.h5": lambda hat: {name: own[:, None] for name, own in calisto(hat).items()},
    "leiden_tables.h5": leiden_tables,
    "named_as_text.h5": lambda hat: hat.leiden,
}


@pytest.mark.parametrize("name", WHOLE)
def test_a_whole_file_gives_every_step(hat, save, reduced, name):
    rows, messages = reduced(save(name, WHOLE[name](hat)))
    assert_whole(rows, hat)
    assert not messages


def test_a_stale_index_is_not_trusted(hat, reduced):
    for part, index in ((slice(20), True), (slice(20, 40), False)):
        with nptdms.TdmsWriter("run.tdms", "w" if index else "a", index_file=index) as writer:
            pairs = ((name, values[part].copy()) for name, values in hat.leiden.items())
            writer.write_segment([nptdms.ChannelObject("Data", *pair) for pair in pairs])
    assert len(nptdms.TdmsFile.read("run.tdms")["Data"]["Z0 (um)"]) == 20
    assert_whole(reduced("run.tdms")[0], hat)


@pytest.mark.parametrize("rows", [1, 7, 40])
def test_interleaved_channels_are_read(hat, frames, rows):
    write_interleaved(Path("run.tdms"), [*hat.leiden], np.array([*hat.leiden.values()]).T, rows)
    hat.check(frames("run.tdms"))


def test_a_group_that_does_not_continue_the_first_is_named(hat, save, reduced):
    columns = {f"{g}/{n}": v for g in ("Run 1", "Run 2") for n, v in hat.leiden.items()}
    rows, messages = reduced(save("run.tdms", columns))
    assert_whole(rows, hat)
    assert "Run 2/" in messages["column-ignored"]


def test_a_short_channel_costs_only_its_own_bead(hat, save, reduced):
    rows, messages = reduced(save("run.tdms", hat.leiden | {"Z1 (um)": hat.z[:37, 1]}))
    assert rows.molecule.value_counts().to_dict() == {"bead0": 40, "bead1": 37}
    assert "Z1 (um)' has 37" in messages["rows-skipped"]


def test_a_file_that_is_cut_short_is_read_up_to_the_cut(hat, save, frames, capfd):
    path = Path(save("run.tdms", hat.leiden))
    path.write_bytes(path.read_bytes()[:-20])
    found = frames("run.tdms")
    assert {notice.code for notice in found.notices} == {"rows-skipped"}
    assert np.isfinite(found.z).sum(axis=1).tolist() == [40, 37]
    assert not capfd.readouterr().err


def test_a_scale_that_cannot_be_applied_is_refused(hat, save, frames):
    save("run.tdms", hat.leiden | {MAGNET: (1 / hat.magnet, scaled("Reciprocal"))})
    with pytest.raises(TwistfitError, match=r"Stepper shift.*raw values"):
        frames("run.tdms")


def test_two_units_for_one_channel_are_refused(hat, save, frames):
    save("run.tdms", hat.leiden | {TURNS: (hat.turns, {"unit_string": "deg"})})
    with pytest.raises(TwistfitError, match="in turns by its name, but in deg"):
        frames("run.tdms")


def test_motors_as_waveforms_of_another_rate_are_interpolated(hat, save, frames):
    fast, slow = ({"wf_increment": step} for step in (1.0, 0.5))
    columns = {name: (hat.leiden[name], fast) for name in ("Z0 (um)", "Z1 (um)")}
    columns |= {MAGNET: (np.full(79, 3.0), slow), TURNS: (np.arange(-20, 19.1, 0.5), slow)}
    hat.check(frames(save("run.tdms", columns)))


def test_zeros_after_the_last_frame_are_left_out_and_counted(hat, save, reduced):
    padded = {name: np.r_[values, np.zeros(8)] for name, values in calisto(hat).items()}
    rows, messages = reduced(save("run.h5", padded))
    assert_whole(rows, hat)
    assert "8 frames of nothing but zeros" in messages["rows-skipped"]


def test_the_limit_is_named_before_an_array_is_read(hat, frames, monkeypatch):
    with h5py.File("run.h5", "w") as file:
        for name in calisto(hat):
            file.create_dataset(name, (10**11,), float, chunks=(1000,))
    monkeypatch.setattr(h5py.Dataset, "__getitem__", lambda *_: pytest.fail("an array was read"))
    with pytest.raises(TwistfitError, match="past the limit of 250,000,000 positions"):
        frames("run.h5")


def test_hdf5_attributes_are_applied_and_a_broken_link_is_named(hat, save, frames):
    packed = np.rint((hat.z[:, 1] - 2) * 1e4).astype(np.int16)
    packed[5] = -1
    save("run.h5", without(hat.leiden, "Z1 (um)") | {"Z1": packed})
    with h5py.File("run.h5", "a") as file:
        file["Z1"].attrs.update(units=b"nm", scale_factor=0.1, add_offset=2000, _FillValue=-1)
        file["gone"] = h5py.ExternalLink("missing.h5", "/")
    found = frames("run.h5")
    z = hat.z.copy()
    z[5, 1] = np.nan
    hat._replace(z=z).check(found)
    assert "gone" in found.notices[0].message


@pytest.mark.parametrize("unit", [np.bytes_(b"\xb5m"), b"\xb5m", "µm"])
def test_hdf5_names_and_units_may_be_in_windows_1252(hat, save, frames, unit):
    columns = {name: own for name, own in hat.leiden.items() if name[0] != "Z"}
    with h5py.File(save("run.h5", columns), "a") as file:
        file[b"Temp (\xb0C)"] = np.full(40, 23.0)
        file[b"Z0 (\xb5m)"], file["Z1"] = hat.z.T
        file["Z1"].attrs["units"] = unit
        file["Z1"].attrs[b"H\xf6he"] = 1
    hat.check(frames("run.h5"))


def test_tdms_names_may_be_in_windows_1252(hat, save, frames):
    path = Path(save("run.tdms", hat.leiden))
    path.write_bytes(path.read_bytes().replace(b"(um)", b"(\xb5m)"))
    found = frames("run.tdms")
    hat.check(found)
    assert found.notices == []


def two_segments(hat):
    """Writes run.tdms in two segments of different versions, and returns its bytes."""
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
def test_tdms_that_is_cut_short_anywhere_says_so(hat, frames, fault):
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


@pytest.mark.parametrize(
    ("name", "owner", "function"),
    [
        ("run.h5", hdf5, "_columns"),
        ("run.tdms", FrameCollector, "add"),
        (Path(__file__).parents[1] / "cases" / "plain.xlsx", markup, "_pieces"),
    ],
)
@pytest.mark.parametrize("fault", [KeyError(), ValueError(), OSError(errno.EMFILE, "Too many")])
def test_a_fault_of_twistfit_is_not_blamed_on_the_file(hat, save, name, owner, function, fault):
    path = save(name, hat.leiden) if isinstance(name, str) else name
    with patch.object(owner, function, side_effect=fault), pytest.raises(type(fault)):
        twistfit.read(path, force=1)


LVM = """LabVIEW Measurement\t
Writer_Version\t2
Separator\tTab
***End_of_Header***\t
\t
Channels\t4
Y_Unit_Label\tmm\tturns\tum\tum
X0\t0.0E+0\t0.0E+0\t0.0E+0\t0.0E+0
Delta_X\t1.0\t1.0\t1.0\t1.0
***End_of_Header***
X_Value\tMagnet height\tRotation\tZ0\tZ1\tComment
"""


@pytest.mark.parametrize("form", ["plain", "decimal comma", "no x column", "two segments"])
def test_labview_measurement_files_give_every_step(hat, reduced, form):
    rows = [
        "\t".join(["" if form == "no x column" else f"{time}", *map(str, row)]) + "\n"
        for time, *row in np.array([*hat.leiden.values()]).T.tolist()
    ]
    if form == "two segments":
        rows.insert(20, LVM.split("***\t\n")[1])
    text = LVM + "".join(rows)
    Path("run.lvm").write_text(text.replace(".", ",") if form == "decimal comma" else text)
    rows, messages = reduced("run.lvm")
    assert_whole(rows, hat)
    assert not messages


def test_madrids_clock_and_decimal_commas_are_understood(hat, save, reduced):
    names = ["Time (sg)", "Shift pos (mm)", "Turns", "Bead0-Z(um)", "Bead1-Z(um)"]
    path = Path(save("run.dat", dict(zip(names, hat.leiden.values(), strict=True))))
    path.write_text(path.read_text().replace(".", ",").replace("\n", "\t\n"))
    assert_whole(reduced("run.dat")[0], hat)


EPOCH = 1_749_060_912


def magscope(hat, frames):
    """Returns the arrays that MagScope saves for these frames."""
    rows = hat.long.reshape(40, 2, 5)[frames].reshape(-1, 5)
    return {
        "tracking/frame_timestamps_ns": (EPOCH + hat.time[frames].astype(np.uint64)) * 10**9,
        "tracking/frame_offsets": np.arange(0, len(rows) + 1, 2, np.uint64),
        "tracking/bead_ids": rows[:, 1].astype(np.uint16),
        "tracking/positions_nm": 1000 * rows[:, 2:],
    }


def test_magscopes_hdf5_is_joined_to_a_log_for_each_motor(hat, save, frames):
    save("run/Tracking Data 13-15-12.h5", magscope(hat, np.r_[10:20, :10]))
    save("run/Tracking Data 13-15-32.h5", magscope(hat, np.r_[20:40]))
    with pytest.raises(TwistfitError, match=r"2 beads in 40 frames.*--motors"):
        frames("run")
    for name, values in (("Lift", hat.magnet), ("Spin", hat.turns)):
        log = np.column_stack([EPOCH + hat.time, values, values])
        save(f"run/{name}.txt", log, "timestamp value_1 value_2")
    line = 'motor_columns = { time = "timestamp", magnet = "Lift/value_1", turns = "Spin/value_1" }'
    with pytest.raises(TwistfitError, match=line):
        frames("run")
    hat.check(frames("run", line), lateral=True)
    hat.check(frames("run", line, motors="run/*.txt"), lateral=True)


MOTORS = (
    "Objective(nm), Linear(mm), Rotary (turns) for each: time(sec), position, target, "
    "is-moving(bool)"
)


@pytest.mark.parametrize("line", ["", "motor_columns = { time = 5, magnet = 6, turns = 10 }"])
def test_magscopes_text_is_read_with_or_without_a_description(hat, save, frames, line):
    beads = hat.long[:, [0, 2, 3, 4, 1]] * [1, 1000, 1000, 1000, 1] + [EPOCH, 0, 0, 0, 0]
    motors = (hat.x[:, 0], hat.magnet, hat.turns)
    log = np.column_stack([c for own in motors for c in (EPOCH + hat.time, own, own, 0 * own)])
    halves = zip(("09.5", "29.5"), np.split(beads, 2), np.split(log, 2), strict=True)
    for second, positions, rows in halves:
        save(
            f"run/Bead Positions 13-{second}.txt", positions, "Time(sec) X(nm) Y(nm) Z(nm) Bead-ID"
        )
        save(f"run/Motor Positions 13-{second}.txt", rows, MOTORS)
    for motors in (None, "run/Motor*"):
        found = frames("run", line, motors=motors)
        hat.check(found, lateral=True)
        assert all(notice.level.value == "remark" for notice in found.notices)


def test_magscopes_own_files_are_refused_for_logs_of_another_minute(frames, original):
    with pytest.raises(TwistfitError, match=r"from 1749060190.1 to .* from 1749060912.9 to"):
        frames(original("magscope"))


def test_a_labview_trackers_own_folder_is_read_to_its_last_frame(frames, original):
    config = """
        columns = { beads = 4, magnet = 2, turns = 3 }
        length_unit = "um"
        pixel_size = "64.6nm"
        turn_unit = "deg"
        frame_rate = 400
    """
    folder = original("cmaddry_run3")
    found, last = frames(folder, config), np.loadtxt(Path(folder, "054.txt"))[-2:]
    assert found.z.shape == (4, 219_199) and found.interval == pytest.approx(1 / 400)
    assert (found.magnet[-1], found.turns[-1]) == pytest.approx((21.7, 100), abs=0.01)
    np.testing.assert_allclose(found.z[:, -1], 1000 * last[1, 5::3], atol=0.01)
    np.testing.assert_allclose(
        np.diff(found.x)[:, -1], 64.6 * np.diff(last.T[3::3])[:, 0], atol=0.01
    )
