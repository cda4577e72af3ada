"""Which points a `lab` fit leaves out: lone glitches, the flanks and the melted side."""

from dataclasses import replace
from functools import cache
from unittest.mock import Mock

import numpy as np
import pytest
from studies.lab_fits import (
    BP,
    ROD,
    assert_recovers,
    lab_fit,
    message_of,
    total_intervals_hold,
    whole_hats,
)

import twistfit
from benchmarks import experiments, real_curves
from benchmarks.imperfect import hat_curves
from twistfit.fitting import settling


@cache
def fit_without_row(row):
    """Returns the fit of the hats that get a glitch, with that row taken out instead."""
    return lab_fit(hat_curves(ROD, 1).drop(index=row), bp=BP)


@pytest.mark.parametrize("row", [0, 1, 25, 30, 44, 70, 100, 101, 172, 283])
@pytest.mark.parametrize("size", [-300, 80])
def test_a_glitch_anywhere_moves_nothing(row, size):
    frame = hat_curves(ROD, 1)
    without = fit_without_row(row)
    frame.loc[row, "extension_nm"] += size
    result = lab_fit(frame, bp=BP)
    assert vars(result.rod) == pytest.approx(vars(without.rod), rel=4e-3, abs=0.1)
    assert set(result.points.query("cut == 'outlier'").row) <= {row + 1}


def test_a_glitch_is_named():
    result = lab_fit("one_glitch", bp=BP)
    assert "row 111" in message_of(result, "outliers")
    assert result.points_used == lab_fit("no_glitch", bp=BP).points_used - 1


def test_a_small_glitch_that_only_the_fit_shows_is_left_out():
    frame = experiments.hats(0, ROD, 3, steps=6, config="lab")
    frame.loc[14, "extension_nm"] += 60
    assert lab_fit(frame, bp=BP).points.query("cut == 'outlier'").row.tolist() == [15]


def test_a_jump_at_buckling_is_no_glitch():
    frame = hat_curves(ROD, steps=141)
    frame.loc[frame.eval("force_pN == 4 and turns > 23"), "extension_nm"] -= 80
    assert "outlier" not in set(lab_fit(frame, bp=BP).points.cut)


@pytest.mark.parametrize("rows", [range(28, 33), range(0, 284, 7)])
def test_a_misfit_is_not_trimmed_into_a_good_fit(rows):
    frame = hat_curves(ROD)
    frame.loc[list(rows), "extension_nm"] -= 150
    result = lab_fit(frame, bp=BP)
    assert "outlier" not in set(result.points.cut)
    misfit_codes = {"misfit", "trend-sigma", "trend-force", "large-residuals"}
    is_warned_of = bool(misfit_codes & set(result.verdict.against))
    assert is_warned_of or total_intervals_hold(result, A=ROD.A, C=ROD.C)


@pytest.mark.parametrize("P", [16, 26])
def test_the_cut_follows_the_flanks(P):
    frame = hat_curves(replace(ROD, P=P))
    inferred = lab_fit(frame, bp=BP)
    told = lab_fit(frame, bp=BP, fix={"P": P})
    assert_recovers(inferred, P=P)
    assert abs(inferred.points_used - told.points_used) <= 1
    assert inferred.points_used != lab_fit(frame, bp=BP, fix="P=20").points_used


@pytest.mark.parametrize("torque", [-5, -7.5, -10.5])
def test_the_cut_follows_the_melted_side(torque):
    frame, rod = real_curves.experiment(1, real_curves.Scenario(melting=torque))
    result = lab_fit(frame, bp=BP)
    used = result.points.query("cut.isna()")
    lowest = twistfit.predict(used.force_pN, used.sigma, result.rod, config="lab").torque_pNnm.min()
    assert lowest == pytest.approx(max(0.7 * torque, -7), abs=0.9)
    assert ("early-melting" in {w.code for w in result.warnings}) == (torque > -10)
    assert total_intervals_hold(result, A=rod.A, C=rod.C)


def test_a_long_table_of_whole_hats_is_no_raw_trace():
    result = lab_fit(whole_hats(ROD, (0.5, 1, 2), np.linspace(-0.06, 0.06, 240), 3), bp=BP)
    assert (result.points_total, result.verdict.against) == (720, [])
    assert result.parameters["C"].stderr < 5


def test_dense_curves_settle_in_few_rounds(monkeypatch):
    step = Mock(wraps=settling.gauss_newton_step)
    monkeypatch.setattr(settling, "gauss_newton_step", step)
    result = lab_fit(hat_curves(ROD, noise=20, steps=2000), bp=BP)
    assert_recovers(result, A=45, C=100)
    assert step.call_count <= 12
