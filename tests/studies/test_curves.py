"""What each curve shows, against known hats, simulated chains and the authors' own values."""

import csv
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from python_calamine import CalamineWorkbook

import twistfit
from benchmarks import curves as simulated
from benchmarks import experiments, known_answers
from twistfit.curves.landmarks import hat_landmarks, plateaus
from twistfit.curves.pieces import averaged
from twistfit.studies.views.curves import QUANTITIES

BEYOND_CROWN = list(QUANTITIES[2:])


def drawn_hat(turns, jump=0.0, floor=-np.inf, seed=0):
    """Returns a hat that is not the model's.

    It is a parabola with its top at 2,100 nm, and has flanks of 50 nm a turn from 12 turns on.
    """
    past = np.maximum(np.abs(turns) - 12, 0)
    z = 2100 - 0.8 * np.minimum(np.abs(turns), 12) ** 2 - 50 * past - jump * (past > 0)
    z = np.maximum(z, floor) + np.random.default_rng(seed).normal(0, 3, len(turns))
    return pd.DataFrame({"force_pN": 0.5, "turns": turns, "extension_nm": z})


def curve_table(frame, **options):
    """Returns the table of curves of a `lab` fit."""
    return twistfit.fit(frame, config="lab", **options).curves


def test_known_hats_are_found_within_their_errors():
    scores = simulated.measure(8)
    assert (scores["given"] > 0.75).all()
    assert (scores["within 2 errors"] > 0.75).all()
    assert (scores["median miss"] < [1.5, 2, 0.4, 0.3, 0.2]).all()


def test_curves_that_do_not_buckle_show_nothing_beyond_the_crown():
    assert simulated.false_features(6) == 0


@pytest.mark.parametrize(
    "spoil",
    [
        lambda turns: drawn_hat(turns),
        lambda turns: drawn_hat(turns, floor=700),
        lambda turns: drawn_hat(turns, jump=60),
        lambda turns: drawn_hat(np.tile(turns, 3)).sample(frac=1, random_state=0),
        lambda turns: drawn_hat(turns).eval("extension_nm = extension_nm - 300 * (turns == 24.5)"),
    ],
    ids=["plain", "foot", "jump", "repeats", "glitch"],
)
def test_the_points_decide_and_not_the_model(spoil):
    table = twistfit.fit(spoil(np.arange(-54.5, 55))).curves
    assert list(table.side) == ["positive", "negative"]
    assert list(table.slope_nm_per_turn) == pytest.approx([-50, 50], abs=0.5)
    assert list(table.buckling_turns) == pytest.approx([12, -12], abs=0.6)
    assert (table.top_turns[0], table.top_nm[0]) == pytest.approx((0, 2100), abs=3)


def test_a_melted_side_has_no_buckling_point_and_a_nicked_tether_does_not_melt():
    frame = simulated.experiment(1)[0]
    under = curve_table(frame).query("side == 'negative'")
    assert list(under.phase) == ["plectoneme", "melted", "melted", "melted"]
    assert list(under.buckling_turns.notna()) == [True, False, False, False]
    level = frame.groupby("force_pN").extension_nm.transform("max")
    noise = np.random.default_rng(0).normal(0, 4, len(frame))
    nicked = curve_table(frame[["force_pN", "turns"]].assign(extension_nm=level + noise))
    assert nicked[["phase", "top_turns", *BEYOND_CROWN]].isna().all(axis=None)


def test_a_helix_that_holds_is_not_called_melted():
    frame = experiments.hats(0, noise=3, reach=0.028, config="lab", whole_curve=True)
    assert "melted" not in set(curve_table(frame).phase)


def test_a_slope_needs_no_length_but_turns_do():
    per_sigma = 1.77 * 2700 / (2 * np.pi)
    frame = drawn_hat(np.arange(-30.0, 31))
    frame = frame.eval(f"sigma = turns / {per_sigma}\nrelative_extension = extension_nm / 2700")
    frame = frame[["force_pN", "sigma", "relative_extension"]]
    unknown, known = curve_table(frame).iloc[0], curve_table(frame, fix={"L": 2700}).iloc[0]
    assert unknown.slope_nm_per_turn == pytest.approx(-50, abs=0.5)
    assert unknown[["top_nm", "top_turns", "buckling_turns"]].isna().all()
    assert known.buckling_turns == pytest.approx(12, abs=0.6)


def test_a_plateau_is_found_where_the_torque_rises_again_after_it():
    path = known_answers.KNOWN / "segers2024_torque.csv"
    table = curve_table(path, fix={"A": 40}).query("side == 'positive'").set_index("force_pN")
    assert list(table.plateau_torque_pNnm[[0.5, 1.0]]) == pytest.approx([7.3, 10.8], abs=0.2)
    assert np.isnan(table.plateau_torque_pNnm[0.1])


def test_slopes_and_plateaus_agree_with_those_of_qian_et_al(original):
    path = original("qian_figure_S5.xlsx")
    table = curve_table(path, sheet=["S5A", "S5B"], bp=6481)
    for sheet, name in (("S5C", "slope_nm_per_turn"), ("S5D", "plateau_torque_pNnm")):
        theirs = np.array(CalamineWorkbook.from_path(path).get_sheet_by_name(sheet).to_python()[2:])
        assert list(table.force_pN[::2]) == list(theirs[:, 0])
        values, errors = theirs[:, 1:].reshape(-1, 2).T
        assert (np.abs(table[name] - values) < errors).all()


@given(
    st.lists(st.floats(-0.1, 0.1), min_size=1, max_size=40),
    st.sampled_from([0.0, 0.01, 1.0]),
    st.integers(0, 9),
)
def test_any_points_give_a_finite_answer_or_none(twists, scatter, seed):
    x = np.round(twists, 5)
    curve = averaged(x, np.random.default_rng(seed).normal(0.8, scatter, len(x)), np.ones(len(x)))
    landmarks = hat_landmarks(curve, 1e-14, 1.0)
    values = [landmarks.top, landmarks.top_sigma]
    for side in landmarks.sides:
        values += [side.knee, side.slope]
    for plateau in plateaus(curve, 1e-14):
        if plateau:
            values += plateau
    assert np.isfinite([value for value in values if value]).all()


def test_the_csv_holds_what_the_json_does(run, write):
    frames = [
        simulated.experiment(n)[0].assign(molecule=name) for n, name in enumerate(["a", "=b"])
    ]
    path = write(pd.concat(frames))
    fits = run("fit --config lab --each --json --curves c.csv", path).json["fits"]
    listed = [row for fit in fits for row in fit["curves"]]
    with Path("c.csv").open() as file:
        written = list(csv.DictReader(file))
    assert [row["molecule"] for row in written] == ["a"] * 8 + ["'=b"] * 8
    for row, cells in zip(listed, written, strict=True):
        assert list(row) == list(cells)
        assert [str(value or "") for value in row.values()][1:] == list(cells.values())[1:]


def test_without_twist_there_are_no_curves(run, write, hats):
    assert run("fit --json --curves c.csv", write(hats[hats.sigma == 0])).json["curves"] == []
    assert Path("c.csv").read_text().startswith("molecule,force_pN,side,")


def test_D_as_length_per_turn_is_the_tilt_of_the_model(hats):
    result = twistfit.fit(hats)
    one_turn = 2 * np.pi / (result.rod.omega0 * result.rod.L)
    under, over = twistfit.predict(2, [-one_turn, one_turn], result.rod).extension_nm
    stretch, D = result.to_dict()["D_nm_per_turn"], result.parameters["D"]
    assert stretch["value"] == pytest.approx((over - under) / 2)
    assert stretch["stderr"] / abs(stretch["value"]) == pytest.approx(D.stderr / abs(D.value))


def test_a_reversed_file_keeps_its_own_turns_but_names_the_true_sides():
    frame = simulated.experiment(1)[0]
    plain, other = (curve_table(frame.assign(turns=7 + sense * frame.turns)) for sense in (1, -1))
    assert list(other.phase) == list(plain.phase)
    for name in QUANTITIES:
        expected = 14 - plain[name] if name.endswith("turns") else plain[name]
        assert list(other[name]) == pytest.approx(list(expected), abs=0.01, nan_ok=True)
