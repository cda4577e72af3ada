"""`lab` finds an instrument's zeros, scales and sense of turning, and the true rod with them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from studies.lab_fits import (
    BP,
    ROD,
    assert_recovers,
    lab_fit,
    total_intervals_hold,
    warning_codes,
    whole_hats,
)

import twistfit
from benchmarks import experiments, imperfect
from benchmarks.imperfect import hat_curves, whole_hat


@pytest.mark.parametrize(
    ("name", "options", "truth"),
    [
        ("clean", {"bp": BP}, {"A": 45, "C": 100, "P": 20, "z0": 0, "turn0": 0}),
        ("clean", {"set": "A=5"}, {"A": 45, "C": 100}),
        ("offset", {"bp": BP}, {"A": 45, "C": 100, "z0": -250}),
        ("offset", {"fix": "L=2670.2"}, {"A": 45, "z0": -250}),
        ("offset", {"prior": "L=2.67+-0.03um"}, {"A": 45, "z0": -250}),
        ("one_force_turn5", {"bp": BP}, {"C": 100, "turn0": 5}),
        ("one_force_centred", {"free": "turn0"}, {"C": 100, "turn0": 0}),
        ("top_at_minus_80", {"force": 0.5}, {"C": 100, "turn0": -80}),
        ("rna", {"bp": 4200, "config": "rna"}, {"A": 57, "C": 100}),
        ("force_offset", {"free": "force0"}, {"A": 45, "force0": 0.5}),
        ("high_clean", {}, {"P": 20, "C": 100}),
    ],
)
def test_the_truth_of_a_case_is_recovered_with_no_warning_against_it(name, options, truth):
    result = lab_fit(name, **options)
    assert_recovers(result, **truth)
    assert warning_codes(result) <= {"length-unknown", "held", "assumed", "poorly-determined"}


def test_randomly_spoiled_experiments_give_the_truth():
    """A small run of benchmarks/imperfect.py."""
    runs = pd.DataFrame(imperfect.run(seed, True) for seed in range(1000, 1030))
    assert runs.C.median() < 0.035
    assert runs.C.max() < 0.12
    assert runs.A.median() < 0.06
    assert runs["sense right"].all()
    assert runs["good points lost"].sum() == 0
    assert runs["C held"].sum() >= 28
    assert runs["C total"].median() < 0.085


@pytest.mark.parametrize("zero", [-9000, 40_000])
def test_heights_may_be_counted_from_anywhere(zero):
    frame = hat_curves(ROD)
    moved = lab_fit(frame.assign(extension_nm=frame.extension_nm + zero), bp=BP)
    assert pytest.approx(lab_fit(frame, bp=BP).rod.C, abs=0.05) == moved.rod.C
    assert_recovers(moved, z0=zero)


def test_at_a_single_force_A_is_assumed_unless_the_zero_is_known():
    free, known = (
        lab_fit("one_force_turn5", bp=BP, fix=fix).parameters["A"] for fix in ((), "z0=0")
    )
    assert (free.assumed, free.prior) == (True, {"value": 45, "error": 8})
    assert (known.assumed, known.prior) == (False, None)


def test_D_leans_on_a_prior_only_where_the_zero_of_turns_imitates_it():
    assert lab_fit("one_force_turn5", bp=BP).parameters["D"].assumed
    assert lab_fit("clean", bp=BP).parameters["D"].prior is None


def test_one_side_of_the_hat_shows_the_zero_of_turns():
    result = lab_fit(hat_curves(ROD, turn0=-1.5).query("turns >= 0"), bp=BP)
    turn0 = result.parameters["turn0"]
    assert abs(turn0.value + 1.5) < 2 * turn0.stderr < 2
    assert {w.code for w in result.warnings if w.level != "remark"} == set()


def test_the_top_is_found_where_even_the_lowest_force_melts():
    """As in low salt. A symmetric hat at 0.5 pN would match best far down the melted side."""
    sigma, forces = np.linspace(-0.06, 0.06, 41), (0.5, 1.6, 5)
    result = lab_fit(whole_hats(replace(ROD, C=110, P=16), forces, sigma, 1, melting=-6), bp=BP)
    assert result.verdict.against == []
    assert total_intervals_hold(result, A=ROD.A, C=110, turn0=0)


@pytest.mark.parametrize("torque_sign", [1, -1])
def test_reversed_turns_give_the_same_rod(torque_sign):
    frame = hat_curves(ROD, turn0=4)
    sigma = (frame.turns[:71] - 4) * 2 * np.pi / (ROD.omega0 * ROD.L)
    torque = np.concatenate([whole_hat(ROD, f, sigma).torque_pNnm for f in imperfect.FORCES])
    frame["torque_pNnm"] = torque + 0.6 + np.random.default_rng(0).normal(0, 0.3, len(frame))
    mirrored = frame.assign(turns=-frame.turns, torque_pNnm=torque_sign * frame.torque_pNnm)
    straight = lab_fit(frame, bp=BP)
    detected = lab_fit(mirrored, bp=BP)
    told = lab_fit(mirrored, bp=BP, reverse_turns=True)
    assert vars(detected.rod) == vars(told.rod) == pytest.approx(vars(straight.rod), rel=1e-3)
    assert_recovers(detected, turn0=-4, torque0=0.6, C=100)
    assert warning_codes(detected) - warning_codes(told) == {"turns-reversed"}


def test_curves_that_never_melt_are_not_reversed():
    frame = experiments.hats(0, ROD, 3, reach=0.05, steps=61, config="lab", whole_curve=True)
    assert warning_codes(lab_fit(frame, bp=BP)) == set()


@pytest.mark.parametrize("forces", [(2.0,), (0.8, 1.1, 1.6, 2.3, 3.2)])
def test_turns_are_not_reversed_unless_a_side_melts_or_buckles(forces):
    """Unwound DNA may buckle at 0.8 pN in high salt, and a crown leans to the overwound side."""
    rod = replace(ROD, C=75, P=16, D=-18)
    result = lab_fit(whole_hats(rod, forces, np.linspace(-0.023, 0.017, 41), 1), bp=BP)
    assert "turns-reversed" not in {warning.code for warning in result.warnings}


def test_torque_alone_has_its_offset_fitted():
    result = lab_fit("torque_offset", force=0.5, fix="L=4200")
    assert twistfit.ceff(0.5, result.rod, config="lab") == pytest.approx(77, abs=2)
    assert_recovers(result, torque0=0.55)
    assert result.parameters["turn0"].fixed


def test_a_noisy_force_does_not_bias_its_offset():
    fits = [lab_fit(experiments.trap_curve(seed, noise=0.15), free="force0") for seed in range(12)]
    assert np.mean([fit.rod.A for fit in fits]) == pytest.approx(45, abs=1.5)
    assert np.mean([fit.parameters["force0"].value for fit in fits]) == pytest.approx(0.5, abs=0.04)


@pytest.mark.parametrize("jitter", [0.01, 0.04])
def test_a_force_that_jitters_only_in_the_file_changes_nothing(jitter):
    frame = hat_curves(ROD, noise=1)
    wobble = np.random.default_rng(1).normal(1, jitter, len(frame))
    steady = lab_fit(frame, bp=BP)
    result = lab_fit(frame.assign(force_pN=frame.force_pN * wobble), bp=BP)
    assert [warning.code for warning in result.warnings if warning.level != "remark"] == []
    assert "force-jitter" in {warning.code for warning in result.warnings}
    for name in "AC":
        assert result.parameters[name].value == pytest.approx(
            steady.parameters[name].value, rel=0.005 + jitter
        )


@pytest.mark.parametrize("smooth", [False, True])
def test_a_force_that_really_varies_is_used_as_measured(smooth):
    frame = hat_curves(ROD).query("-8 < turns < 12")
    random = np.random.default_rng(1)
    change = 0.002 * frame.turns if smooth else random.normal(0, 0.02, len(frame))
    force, sigma = frame.force_pN * (1 + change), frame.turns * 2 * np.pi / (ROD.omega0 * ROD.L)
    height = twistfit.predict(force, sigma, ROD, config="lab").extension_nm
    result = lab_fit(frame.assign(force_pN=force, extension_nm=random.normal(height, 1)), bp=BP)
    assert result.points.force_pN.tolist() == pytest.approx(force.tolist())
    assert result.verdict.against == []
    assert total_intervals_hold(result, A=ROD.A, C=ROD.C)


def test_the_rise_sets_the_length():
    L = lab_fit("clean", bp=BP, set="rise=0.34").parameters["L"]
    assert L.prior["value"] == pytest.approx(2686)


@pytest.mark.parametrize("errors", ["covariance", "profile"])
def test_precise_data_do_not_overrule_the_base_pairs(errors, write):
    """A stretch modulus that is a quarter off would otherwise pass for a length, and so for A."""
    frame = hat_curves(replace(ROD, gamma=850), noise=0.05)
    result = lab_fit(frame, bp=BP, errors=errors)
    held = lab_fit(frame, fix={"L": ROD.L})
    A, L = result.parameters["A"], result.parameters["L"]
    assert (L.value, L.stderr) == pytest.approx((ROD.L, 0.01 * ROD.L), rel=1e-3)
    assert A.value == pytest.approx(held.rod.A, abs=0.02)
    exact = write('extends = "lab"\n[errors]\ncurve_height = 0\ncurve_force = 0', "no_scatter.toml")
    A = lab_fit(hat_curves(ROD, noise=0.05), bp=BP, errors=errors, config=exact).parameters["A"]
    assert np.ptp(A.interval68) / 2 == pytest.approx(0.02 * A.value, rel=0.1)
    assert np.ptp(L.interval68) / 2 == pytest.approx(L.stderr, rel=0.05)
