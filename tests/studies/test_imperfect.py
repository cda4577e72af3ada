"""`lab` finds what an instrument got wrong. Truth: A 45, C 100, D -12, P 20 nm and 7,900 bp."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import twistfit
from benchmarks import experiments, imperfect
from benchmarks.imperfect import hat_curves, whole_hat
from twistfit.fitting import settling

CASES = Path(__file__).parents[1] / "cases"
ROD = twistfit.Rod(A=45, C=100, D=-12, L=7900 * 0.338, omega0=1.77)


def lab(data, **options):
    return twistfit.fit(
        CASES / f"{data}.csv" if isinstance(data, str) else data, **{"config": "lab"} | options
    )


def codes(result):
    return {notice.code for notice in result.warnings} - {"selection-cycle"}


def message(result, code):
    (found,) = (notice.message for notice in result.warnings if notice.code == code)
    return found


def assert_recovers(result, **truth):
    for name, value in truth.items():
        p = result.parameters[name]
        assert abs(p.value - value) < 2.5 * p.stderr, name


@pytest.mark.parametrize(
    ("name", "options", "truth"),
    [
        ("clean", {"bp": 7900}, {"A": 45, "C": 100, "P": 20, "z0": 0, "turn0": 0}),
        ("clean", {"set": "A=5"}, {"A": 45, "C": 100}),
        ("offset", {"bp": 7900}, {"A": 45, "C": 100, "z0": -250}),
        ("offset", {"fix": "L=2670.2"}, {"A": 45, "z0": -250}),
        ("offset", {"prior": "L=2.67+-0.03um"}, {"A": 45, "z0": -250}),
        ("one_force_turn5", {"bp": 7900}, {"C": 100, "turn0": 5}),
        ("one_force_centred", {"free": "turn0"}, {"C": 100, "turn0": 0}),
        ("top_at_minus_80", {"force": 0.5}, {"C": 100, "turn0": -80}),
        ("rna", {"bp": 4200, "config": "rna"}, {"A": 57, "C": 100}),
        ("force_offset", {"free": "force0"}, {"A": 45, "force0": 0.5}),
        ("high_clean", {}, {"P": 20, "C": 100}),
    ],
)
def test_cases(name, options, truth):
    result = lab(name, **options)
    assert_recovers(result, **truth)
    assert codes(result) <= {"length-unknown", "held", "assumed", "poorly-determined"}


def test_a_sound_experiment_draws_no_warning():
    assert codes(lab("clean", bp=7900)) == codes(lab("clean", fix="z0=0")) == set()


def test_spoiled_experiments():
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
    moved = lab(frame.assign(extension_nm=frame.extension_nm + zero), bp=7900)
    assert pytest.approx(lab(frame, bp=7900).rod.C, abs=0.05) == moved.rod.C
    assert_recovers(moved, z0=zero)


def test_an_unknown_zero_of_height_is_in_the_budget_and_its_effect_is_right():
    trusted, known, off = (lab("clean", fix=fix) for fix in ((), "z0=0", "z0=-100"))
    assert trusted.parameters["C"].systematic["z0"] == pytest.approx(
        4 * known.parameters["C"].systematic["z0"]
    )
    stated = float(message(trusted, "length-unknown").split("move A by ")[1].split()[0])
    assert stated == pytest.approx(off.rod.A - known.rod.A, rel=0.1)


def test_at_a_single_force_A_is_assumed_unless_the_zero_is_known():
    free, known = (lab("one_force_turn5", bp=7900, fix=fix).parameters["A"] for fix in ((), "z0=0"))
    assert (free.assumed, free.prior) == (True, {"value": 45, "error": 8})
    assert (known.assumed, known.prior) == (False, None)


def test_D_leans_on_a_prior_only_where_the_zero_of_turns_imitates_it():
    assert lab("one_force_turn5", bp=7900).parameters["D"].assumed
    assert lab("clean", bp=7900).parameters["D"].prior is None


def test_one_side_of_the_hat_shows_the_zero_of_turns():
    result = lab(hat_curves(ROD, turn0=-1.5).query("turns >= 0"), bp=7900)
    turn0 = result.parameters["turn0"]
    assert abs(turn0.value + 1.5) < 2 * turn0.stderr < 2
    assert {w.code for w in result.warnings if w.level != "remark"} == set()


@pytest.mark.parametrize("torque_sign", [1, -1])
def test_reversed_turns_give_the_same_rod(torque_sign):
    frame = hat_curves(ROD, turn0=4)
    sigma = (frame.turns[:71] - 4) * 2 * np.pi / (ROD.omega0 * ROD.L)
    torque = np.concatenate([whole_hat(ROD, f, sigma).torque_pNnm for f in imperfect.FORCES])
    frame["torque_pNnm"] = torque + 0.6 + np.random.default_rng(0).normal(0, 0.3, len(frame))
    mirrored = frame.assign(turns=-frame.turns, torque_pNnm=torque_sign * frame.torque_pNnm)
    straight, found, told = (
        lab(frame, bp=7900),
        lab(mirrored, bp=7900),
        lab(mirrored, bp=7900, reverse_turns=True),
    )
    assert vars(found.rod) == vars(told.rod) == pytest.approx(vars(straight.rod), rel=1e-3)
    assert_recovers(found, turn0=-4, torque0=0.6, C=100)
    assert codes(found) - codes(told) == {"turns-reversed"}


def test_curves_that_never_melt_are_not_reversed():
    frame = experiments.hats(0, ROD, 3, reach=0.05, steps=61, config="lab", whole_curve=True)
    assert codes(lab(frame, bp=7900)) == set()


@pytest.mark.parametrize("row", [0, 1, 25, 30, 44, 70, 100, 101, 172, 283])
@pytest.mark.parametrize("size", [-300, 80])
def test_a_glitch_anywhere_moves_nothing(row, size):
    frame = hat_curves(ROD, 1)
    without = lab(frame.drop(index=row), bp=7900)
    frame.loc[row, "extension_nm"] += size
    result = lab(frame, bp=7900)
    assert vars(result.rod) == pytest.approx(vars(without.rod), rel=4e-3, abs=0.1)
    assert set(result.points.query("cut == 'outlier'").row) <= {row + 1}


def test_a_glitch_is_named():
    result = lab("one_glitch", bp=7900)
    assert "row 111" in message(result, "outliers")
    assert result.points_used == lab("no_glitch", bp=7900).points_used - 1


def test_a_small_glitch_that_only_the_fit_shows():
    frame = experiments.hats(0, ROD, 3, steps=6, config="lab")
    frame.loc[14, "extension_nm"] += 60
    assert lab(frame, bp=7900).points.query("cut == 'outlier'").row.tolist() == [15]


@pytest.mark.parametrize("rows", [range(28, 33), range(0, 284, 7)])
def test_a_misfit_is_not_trimmed_into_a_good_fit(rows):
    frame = hat_curves(ROD)
    frame.loc[list(rows), "extension_nm"] -= 150
    result = lab(frame, bp=7900)
    assert "outlier" not in set(result.points.cut)
    missed = [
        not lo < getattr(ROD, n) < hi for n in "AC" for lo, hi in [result.parameters[n].total95]
    ]
    assert {"misfit", "trend-sigma", "trend-force", "large-residuals"} & {
        *result.verdict.against
    } or not any(missed)


@pytest.mark.parametrize("P", [16, 26])
def test_the_cut_follows_the_flanks(P):
    frame = hat_curves(replace(ROD, P=P))
    found, told = lab(frame, bp=7900), lab(frame, bp=7900, fix={"P": P})
    assert_recovers(found, P=P)
    assert abs(found.points_used - told.points_used) <= 1
    assert found.points_used != lab(frame, bp=7900, fix="P=20").points_used


def test_torque_alone_has_its_offset_fitted():
    result = lab("torque_offset", force=0.5, fix="L=4200")
    assert twistfit.ceff(0.5, result.rod, config="lab") == pytest.approx(77, abs=2)
    assert_recovers(result, torque0=0.55)
    assert result.parameters["turn0"].fixed


def test_drift_is_in_the_budget_and_the_advice_measures_it():
    def drifting(forces):
        frame = hat_curves(ROD, forces=forces)
        time = np.linspace(0, 3600, len(frame))
        return frame.assign(time_s=time, extension_nm=frame.extension_nm + 50 * time / 3600)

    once, again = (lab(drifting(f), bp=7900) for f in ((0.5, 1, 2, 4), (0.5, 1, 2, 4, 0.5)))
    assert "repeat the first force" in message(once, "drift-unmeasured")
    assert pytest.approx(5 * once.parameters["A"].systematic["drift"], rel=0.3) == 45 - once.rod.A
    assert_recovers(again, A=45, C=100, drift=50)
    assert codes(again) == set()
    assert "drift" not in again.parameters["A"].systematic


def test_the_scale_of_height():
    frame = hat_curves(ROD)
    oil = frame.assign(extension_nm=frame.extension_nm / 0.88)
    right = lab(frame, bp=7900)
    assert vars(lab(oil, bp=7900, z_factor=0.88).rod) == pytest.approx(vars(right.rod), rel=1e-5)
    shift = right.rod.A - lab(frame, bp=7900, z_factor=1.02).rod.A
    assert right.parameters["A"].systematic["height"] == pytest.approx(shift, rel=0.1)


def test_the_rise_sets_the_length():
    assert lab("clean", bp=7900, set="rise=0.34").parameters["L"].prior["value"] == pytest.approx(
        2686
    )


def test_a_noisy_force_does_not_bias_its_offset():
    fits = [lab(experiments.trap_curve(seed, noise=0.15), free="force0") for seed in range(12)]
    assert np.mean([fit.rod.A for fit in fits]) == pytest.approx(45, abs=1.5)
    assert np.mean([fit.parameters["force0"].value for fit in fits]) == pytest.approx(0.5, abs=0.04)


def test_each_bead_has_its_own_zero():
    population = lab("beads", bp=7900, each=True, set="ends=1")  # as they were simulated
    A, C, L = (population.summary[name] for name in "ACL")
    assert (A["n"], population.rejected) == (10, {})
    assert abs(A["mean"] - 52) < 1
    assert abs(C["mean"] - 100) < 4
    assert (L["n"], L["assumed"]) == (0, True)
    # A rise that is 1% off moves every A by 2%, however many beads there are.
    assert A["systematic"]["priors"] == pytest.approx(0.02 * 52, rel=0.15)
    assert lab("beads", bp=7900).parameters["A"].systematic["priors"] == pytest.approx(
        0.02 * 52, rel=0.15
    )


def test_each_never_counts_a_misfit_or_a_tent():
    tent = pd.read_csv(CASES / "braid.csv").assign(force_pN=3)
    population = twistfit.fit(CASES / "each_counts_misfits.csv", tent, config="lab", each=True)
    reasons = [why.code for why in population.rejected.values()]
    assert reasons == ["misfit", "misfit", "double-tether"]
    assert population.summary["A"]["n"] == 0


def test_check_repeats_the_default_where_nothing_differs(run):
    document = run("check --config lab --bp 7900 --json", CASES / "one_glitch.csv").json
    C = {check["name"]: check["parameters"]["C"]["value"] for check in document["checks"]}
    assert C["K2 > 3"] == pytest.approx(C["default"], abs=0.05)


def test_dense_curves_settle_in_few_rounds(monkeypatch):
    rounds, step = [], settling.gauss_newton_step
    monkeypatch.setattr(settling, "gauss_newton_step", lambda *a: rounds.append(1) or step(*a))
    result = lab(hat_curves(ROD, noise=20, steps=2000), bp=7900)
    assert_recovers(result, A=45, C=100)
    assert len(rounds) <= 12


@pytest.mark.parametrize("errors", ["covariance", "profile"])
def test_precise_data_do_not_overrule_the_base_pairs(errors, write):
    """A stretch modulus that is a quarter off would otherwise pass for a length, and so for A."""
    frame = hat_curves(replace(ROD, gamma=850), noise=0.05)
    result, held = lab(frame, bp=7900, errors=errors), lab(frame, fix={"L": ROD.L})
    A, L = result.parameters["A"], result.parameters["L"]
    assert (L.value, L.stderr) == pytest.approx((ROD.L, 0.01 * ROD.L), rel=1e-3)
    assert A.value == pytest.approx(held.rod.A, abs=0.02)
    exact = write('extends = "lab"\n[errors]\ncurve_height = 0\ncurve_force = 0', "no_scatter.toml")
    A = lab(hat_curves(ROD, noise=0.05), bp=7900, errors=errors, config=exact).parameters["A"]
    assert np.ptp(A.interval68) / 2 == pytest.approx(0.02 * A.value, rel=0.1)
    assert np.ptp(L.interval68) / 2 == pytest.approx(L.stderr, rel=0.05)


def test_each_never_counts_an_absurd_fit_that_misses_its_error_bars():
    frame = hat_curves(replace(ROD, A=20), noise=10).assign(extension_error_nm=1.0)
    assert [why.code for why in lab(frame, bp=7900, each=True).rejected.values()] == ["misfit"]
