"""A lab describes its own layout, and the same keys serve every format."""

import re
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from twistfit import TwistfitError

FORMATS = ["run.txt", "run.h5", "run.tdms"]
UNITS = 'length_unit = "um"', 'time_unit = "s"'
DELFT = 'layout = "delft"', *UNITS


def strange(hat):
    """Names that mean nothing to twistfit."""
    columns = {"uhr": hat.time, "hub": hat.magnet, "dreh": hat.turns}
    for bead in range(2):
        columns |= {f"k{bead}{a}": own[:, bead] for a, own in zip("abc", hat[3:], strict=True)}
    return columns


def shown_line(error, key="columns"):
    """Returns the line of config that a message or a raised error suggests."""
    return re.search(rf"\b{key} = {{.*}}", str(getattr(error, "value", error)))[0]


@pytest.mark.parametrize("path", FORMATS)
def test_columns_are_found_by_names_and_patterns(hat, save, frames, path):
    motors = 'time = "uhr", magnet = "hub", turns = "dreh"'
    save(path, strange(hat))
    line = f'columns = {{ {motors}, x = "k{{bead}}a", y = "k{{bead}}b", z = "k{{bead}}c" }}'
    hat.check(found := frames(path, line, *UNITS), lateral=True)
    assert not found.notices
    hat.check(found := frames(path, f'columns = {{ {motors}, z = "k{{bead}}c" }}', *UNITS))
    assert "k0a" in found.notices[0].message


@pytest.mark.parametrize("path", FORMATS)
def test_a_row_per_bead_and_frame_is_put_side_by_side(hat, save, frames, path):
    table = np.column_stack([hat.long, hat.magnet.repeat(2), hat.turns.repeat(2)])
    save(path, dict(zip("abcdefg", np.delete(table, 11, 0).T, strict=True)))
    line = 'time = "a", bead = "b", x = "c", y = "d", z = "e", magnet = "f", turns = "g"'
    x, y, z = (own.copy() for own in hat[3:])
    x[5, 1] = y[5, 1] = z[5, 1] = np.nan
    found = frames(path, f"columns = {{ {line} }}", *UNITS)
    hat._replace(x=x, y=y, z=z).check(found, lateral=True)


def test_beads_that_follow_each_other_in_a_file_keep_their_names(hat, save, frames):
    columns = {n: np.tile(own, 2) for n, own in zip("tmn", hat[:3], strict=True)}
    save("run.txt", columns | {"who": np.repeat(["left", "right"], 40), "z": hat.z.T.ravel()})
    line = 'columns = { time = "t", magnet = "m", turns = "n", bead = "who", z = "z" }'
    hat.check(found := frames("run.txt", line, *UNITS))
    assert found.beads == ["left", "right"]


def test_hdf5_paths_place_the_beads_and_motors_on_their_own_clock(hat, save, frames):
    columns = {f"traces/t{bead}/z": z for bead, z in zip((2, 10), hat.z.T, strict=True)}
    clock = np.linspace(0, 39, 100)
    log = {"log/when": clock, "log/up": np.full(100, 3.0), "log/round": clock - 20}
    save("run.h5", columns | {"clock": hat.time} | log)
    lines = (
        'columns = { time = "/clock", z = "/traces/t{bead}/z" }',
        'motor_columns = { time = "/log/when", magnet = "/log/up", turns = "/log/round" }',
    )
    hat.check(found := frames("run.h5", *lines, *UNITS))
    assert found.beads == ["bead2", "bead10"]


@pytest.mark.parametrize("form", ["frame, column", "frame, bead, axis", "as MATLAB saves it"])
def test_an_hdf5_matrix_of_positions_is_read_in_each_shape(hat, save, frames, form):
    cube = hat.threes.reshape(40, 2, 3)
    matrix = {"frame, column": hat.threes, "frame, bead, axis": cube}.get(form, cube.T)
    save("run.h5", {"xyz_um": matrix, "d": hat.magnet, "n": hat.turns})
    line = 'columns = { magnet = "d", turns = "n", beads = "xyz_um" }'
    hat.check(frames("run.h5", line, "frame_rate = 1"), lateral=True)


@settings(max_examples=25, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    order=st.permutations(["time", "magnet", "turns", "beads"]),
    turn=st.sampled_from([("turns", 1), ("deg", 360), ("rad", 2 * np.pi)]),
    pixel=st.sampled_from([None, 64.6]),
    marks=st.sampled_from([" .", "\t.", ",.", ";,", "\t,"]),
    clock=st.booleans(),
)
def test_columns_are_found_by_number_in_any_order_and_unit(
    hat, frames, order, turn, pixel, marks, clock
):
    scale = np.tile([1000 / pixel, 1000 / pixel, 1] if pixel else [1, 1, 1], 2)
    values = {"time": hat.time, "magnet": hat.magnet, "turns": hat.turns * turn[1]}
    values["beads"] = hat.threes * scale
    order = [role for role in order if clock or role != "time"]
    np.savetxt("run.txt", np.column_stack([values[role] for role in order]), "%.9f", marks[0])
    Path("run.txt").write_text(Path("run.txt").read_text().replace(".", marks[1]))
    places, column = [], 1
    for role in order:
        places.append(f"{role} = {column}")
        column += 6 if role == "beads" else 1
    lines = [f"columns = {{ {', '.join(places)} }}", f'turn_unit = "{turn[0]}"', *UNITS]
    if pixel:
        lines.append(f"pixel_size = {pixel}")
    if not clock:
        lines.append("frame_rate = 1")
    hat.check(frames("run.txt", *lines), lateral=True)


@pytest.fixture
def folder(hat, save):
    """Ten numbered files without a clock, and the config's lines for them."""
    table = np.column_stack([hat.magnet, hat.turns, hat.threes])
    for number, part in enumerate(np.split(table, 10), 1):
        save(f"run/p{number}.txt", part)
    return "columns = { magnet = 1, turns = 2, beads = 3 }", "frame_rate = 1", UNITS[0]


def test_a_folder_is_read_in_natural_order(hat, frames, folder):
    Path("run/notes.txt").write_text("A good day.\n")
    Path("run/.DS_Store").write_bytes(bytes(99))
    hat.check(found := frames("run", *folder), lateral=True)
    (notice,) = found.notices
    assert "notes.txt" in notice.message and notice.level.value == "remark"


def test_a_missing_file_of_a_folder_is_named_and_a_different_one_refused(hat, save, frames, folder):
    Path("run/p4.txt").unlink()
    assert "after run/p3.txt" in frames("run", *folder).notices[0].message.replace("\\", "/")
    save("run/p4.txt", np.ones((4, 11)))
    with pytest.raises(TwistfitError, match=r"p4\.txt has other columns"):
        frames("run", *folder)


def test_a_saved_fit_of_a_folder_knows_its_files(run, hat, save, folder):
    Path("lab.toml").write_text("\n".join(["[instrument]", *folder]))
    assert run("fit run --config lab.toml --force 0.5 --output fit.json").status == 0
    assert "input-changed" not in run("fit --from fit.json --json").out
    Path("run/p7.txt").write_text(Path("run/p7.txt").read_text() + "\n")
    assert "input-changed" in run("fit --from fit.json --json").out


@pytest.mark.parametrize("path", FORMATS)
def test_the_line_shown_for_an_unknown_layout_cures(hat, save, frames, run, path):
    columns = {"a": hat.time, "b": hat.magnet, "c": hat.turns}
    names = (f"kugel{bead}_{axis}" for bead in range(2) for axis in "xyz")
    save(path, columns | dict(zip(names, hat.threes.T, strict=True)))
    for command in ("reduce", "fit"):
        error = run(command, path).err
        assert "kugel1_z" in error
        hat.check(frames(path, shown_line(error), *UNITS), lateral=True)


def test_a_table_is_sent_to_fit(run, write, hats):
    error = run("reduce", write(hats)).err
    assert "straight to 'twistfit fit'" in error and "columns = " not in error


def test_the_line_shown_for_a_file_without_a_header_cures(hat, save, frames):
    save("run.txt", np.column_stack([*hat[:3], hat.threes]))
    with pytest.raises(TwistfitError, match="9 columns") as error:
        frames("run.txt")
    hat.check(frames("run.txt", shown_line(error), *UNITS), lateral=True)


@pytest.mark.parametrize("path", FORMATS)
def test_a_motor_under_an_unknown_name_is_named(hat, save, frames, path):
    columns = hat.leiden | {"trans (mm)": hat.magnet + hat.time // 10, "gain": np.ones(40)}
    del columns["Stepper shift (mm)"]
    (notice,) = frames(save(path, columns)).notices
    assert notice.code == "column-ignored" and notice.level.value == "fault"
    assert "trans (mm)" in notice.message and "gain" not in notice.message
    cured = frames(path, shown_line(notice.cure))
    assert not cured.notices and np.unique(cured.magnet).tolist() == [3, 4, 5, 6]


def test_a_description_that_forgets_moving_magnets_draws_a_warning(hat, save, frames):
    line = "columns = { time = 3, turns = 4, beads = 5 }"
    for magnet, level in ((hat.magnet, "remark"), (hat.magnet + hat.time // 10, "input")):
        save("run.txt", np.column_stack([np.arange(40), magnet, hat.time, hat.turns, hat.threes]))
        (notice,) = frames("run.txt", line, *UNITS).notices
        assert notice.level.value == level
    assert "magnet = 2" in notice.cure


@pytest.fixture
def delft(hat, save):
    """Writes a recording of one bead, and gives its motor log as an array."""
    save("run.txt", np.column_stack([hat.time, hat.time, hat.threes[:, :3]]))
    Path("lab.toml").write_text("\n".join(["[instrument]", *DELFT]))
    return np.column_stack([hat.time, *hat[:3]])


@pytest.mark.parametrize(("unit", "factor"), [("deg", 360), ("rad", 2 * np.pi)])
def test_a_log_in_degrees_names_turn_unit(hat, save, frames, delft, unit, factor):
    save("run_motors.txt", delft * [1, 1, 1, factor])
    with pytest.raises(TwistfitError, match=f'turn_unit = "{unit}"'):
        frames("run.txt", *DELFT)
    found = frames("run.txt", *DELFT, f'turn_unit = "{unit}"')
    np.testing.assert_allclose(found.turns, hat.turns, atol=1e-9)


@pytest.mark.parametrize(
    ("ends", "refused"),
    [((-6 * np.pi, 20 * np.pi), True), ((-12.5, 12.5), False), ((0, 44), False)],
)
def test_steady_turning_shows_its_unit_where_it_reverses(save, frames, delft, ends, refused):
    delft[:, 3] = np.linspace(*ends, 40) + 0.01
    save("run_motors.txt", delft)
    with pytest.raises(TwistfitError, match="radians") if refused else nullcontext():
        assert frames("run.txt", *DELFT).turns[-1] == pytest.approx(ends[1] + 0.01)


@pytest.mark.parametrize("readings", [40, 79])
def test_the_line_shown_for_unknown_motors_cures(hat, save, frames, readings):
    fast, own = {"wf_increment": 1.0}, {"wf_increment": 39 / (readings - 1)}
    columns = {f"Beads/{name}": (hat.leiden[name], fast) for name in ("Z0 (um)", "Z1 (um)")}
    columns["Stage/lift"] = 3 + np.linspace(0, 1e-6, readings), own
    columns["Stage/spin"] = np.linspace(-20, 19, readings), own
    with pytest.raises(TwistfitError) as error:
        frames(save("run.tdms", columns))
    hat.check(frames("run.tdms", shown_line(error, r"\w*columns")))
    hat.check(
        frames("run.tdms", """motor_columns = { magnet = "/'Stage'/'lift'", turns = "spin" }""")
    )


def test_a_log_whose_first_row_lacks_the_turns_loses_only_that_row(hat, delft, reduced):
    np.savetxt("log.txt", delft, "%.1f", "\t")
    Path("log.txt").write_text(Path("log.txt").read_text().replace("-20.0", ""))
    rows, _ = reduced("run.txt --config lab.toml --motors log.txt")
    assert rows.turns.tolist() == hat.turns[1:].tolist()


def test_further_columns_of_a_log_are_named_only_if_they_vary(hat, save, delft, reduced):
    save("log.txt", np.column_stack([delft, np.full(40, 50)]))
    rows, messages = reduced("run.txt --config lab.toml --motors log.txt")
    assert rows.turns.tolist() == hat.turns.tolist() and not messages
    save("log.txt", np.column_stack([delft, hat.time % 3]))
    assert "column 5" in reduced("run.txt --config lab.toml --motors log.txt")[1]["column-ignored"]


def test_a_force_table_with_notes_gives_the_force(save, delft, reduced):
    save("run_motors.txt", delft)
    Path("forces.txt").write_text("mm\tpN\tnote\n1\t5.2\tok\n3\t1.2\tok\n5\t0.3\tok\n")
    Path("force.toml").write_text(Path("lab.toml").read_text() + '\nforce_table = "forces.txt"')
    assert reduced("run.txt --config force.toml")[0].force_pN.tolist() == [1.2] * 40


def test_a_described_log_is_joined_from_several_files(hat, save, frames, delft):
    for number, part in zip((9, 10), np.split(delft[:, [3, 2, 1]], 2), strict=True):
        save(f"log{number}.txt", part)
    line = "motor_columns = { turns = 1, magnet = 2, time = 3 }"
    found = frames("run.txt", *DELFT, line, motors="log*.txt")
    assert found.turns.tolist() == hat.turns.tolist() and set(found.magnet) == {3}
    in_the_folder = frames(".", *DELFT, line)
    assert in_the_folder.turns.tolist() == hat.turns.tolist()


def test_a_log_supplies_the_motor_that_the_recording_lacks(hat, save, frames):
    columns = dict(hat.leiden)
    save("run_motors.txt", {"Time (s)": hat.time, "Turns": columns.pop("Stepper rot (turns)")})
    hat.check(frames(save("run.txt", columns)))


def test_names_between_commas_may_head_numbers_between_spaces(hat, save, frames):
    hat.check(frames(save("run.txt", np.array([*hat.leiden.values()]).T, ", ".join(hat.leiden))))


def test_a_clock_in_the_file_comes_before_frame_rate(hat, save, frames):
    hat.check(found := frames(save("run.txt", hat.leiden), "frame_rate = 60"))
    assert [notice.code for notice in found.notices] == ["unused-setting"]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('columns = { time = "uhr", magnet = "hubb", z = "k{bead}c" }', "Did you mean 'hub'?"),
        ("columns = { time = 1, magnet = 12, beads = 4 }", "It has 9 columns"),
        ("columns = { time = 1, magnet = 2, beads = 5 }", "no number of beads"),
        ("columns = { magnet = 2, beads = 4 }", "frame_rate"),
        ('columns = { time = 1, magnet = 2, z = "q{bead}" }', "no column 'q{bead}'"),
        ("columns = { time = 1, magnet = 1, beads = 4 }", "both"),
        ("columns = { time = 0, beads = 4 }", "counted from 1"),
        ('columns = { beads = 4, z = "k{bead}c" }', "one of three ways"),
        ("columns = { time = 1, beads = 4 }", "'hub'|'dreh'"),
        ("pixel_size = 0.065", '"65nm"'),
    ],
)
def test_a_wrong_description_is_refused(hat, save, frames, line, words):
    with pytest.raises(TwistfitError) as error:
        frames(save("run.txt", strange(hat)), line, *UNITS)
    assert any(word in str(error.value) for word in words.split("|"))


def test_pixels_need_their_size(hat, save, frames):
    lateral = {
        f"{a}{b} (px)": 10 * v[:, b] for a, v in (("X", hat.x), ("Y", hat.y)) for b in (0, 1)
    }
    with pytest.raises(TwistfitError, match="pixel_size"):
        frames(save("run.txt", hat.leiden | lateral))
    hat.check(frames("run.txt", 'pixel_size = "100nm"'), lateral=True)


@pytest.mark.parametrize("headers", [("", ""), ("Frame Time X0 Y0 Z0", "Frame Time Magnet Turns")])
def test_a_time_of_day_is_in_seconds_whatever_time_unit_says(hat, frames, headers):
    tables = {"run.txt": hat.threes[:, :3], "run_motors.txt": np.column_stack(hat[1:3])}
    for (name, table), header in zip(tables.items(), headers, strict=True):
        rows = (f"{n} 10:00:{n:02} {' '.join(map(str, row))}\n" for n, row in enumerate(table))
        Path(name).write_text(f"{header}\n" + "".join(rows))
    found = frames("run.txt", *DELFT[:2], 'time_unit = "ms"')
    assert found.interval == 1 and found.turns.tolist() == hat.turns.tolist()
