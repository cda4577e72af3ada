"""Columns that say when a point was measured, and from how many values."""

import numpy as np
import pytest

import twistfit
from benchmarks import experiments

POINTS = [(1, 0, 900), (1, 5, 890), (2, 0, 950), (2, 5, 945)]


def with_column(write, header, cells, beside="error", **options):
    """Returns POINTS as read with an error column headed `beside`, and one more column."""
    rows = [f"{f},{n},{z},4,{cell}\n" for (f, n, z), cell in zip(POINTS, cells, strict=True)]
    text = f"force_pN,turns,z_nm,{beside},{header}\n" + "".join(rows)
    (data,) = twistfit.read(write(text), **options)
    assert data.value.tolist() == [z for _, _, z in POINTS]
    return data


@pytest.mark.parametrize(
    "header", ["time", "Time (s)", "t (s)", "t", "t_ms", "timestamp", "Elapsed time [min]", "times"]
)
def test_a_column_of_times_is_known_by_its_header(write, header):
    assert with_column(write, header, [30, 40, 10, 20.5]).time.tolist() == [30, 40, 10, 20.5]


def test_the_column_of_times_can_be_chosen_or_declined(write):
    assert with_column(write, "Zeit", "1234", column="time=Zeit").time.tolist() == [1, 2, 3, 4]
    assert with_column(write, "time", "1234", column="time=none").time is None


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("dwell time (s)", "1234"),
        ("T", "1234"),
        ("time", ["Mon", "Mon", "Tue", "Tue"]),
        ("time", ["1", "", "3", "4"]),
        ("time", "5555"),
        ("time", "0101"),
    ],
)
def test_what_is_no_clock_is_ignored(write, header, cells):
    assert with_column(write, header, cells).time is None


def test_a_block_has_the_mean_time_of_its_rows():
    frame = experiments.traces(1, rows=1000)
    (data,) = twistfit.read(frame.assign(time_s=np.arange(1, len(frame) + 1)))
    assert data.rows.max() > 1
    np.testing.assert_allclose(data.time, data.row + (data.rows - 1) / 2)


@pytest.mark.parametrize(("beside", "error"), [("SD", 2), ("SEM", 4)])
def test_counts_are_kept_and_turn_deviations_into_standard_errors(write, beside, error):
    data = with_column(write, "n", "4449", beside)
    assert (data.repeats.tolist(), data.error[0]) == ([4, 4, 4, 9], error)


@pytest.mark.parametrize("cells", ["abcd", [""] * 4])
def test_a_deviation_beside_no_count_only_weighs(write, cells):
    data = with_column(write, "n", cells, "SD")
    assert (data.repeats, data.error, data.relative_error.tolist()) == (None, None, [1] * 4)


@pytest.mark.parametrize("cells", ["abcd", "1234", ["3", "", "3", "3"], ["2.5"] * 4])
def test_what_is_no_count_is_ignored(write, cells):
    data = with_column(write, "n", cells, "SEM")
    assert (data.repeats, data.error.tolist()) == (None, [4] * 4)
