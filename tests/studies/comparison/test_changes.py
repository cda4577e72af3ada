"""The changes that a comparison finds, and their errors."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from studies.comparison.cases import codes, first_bead, message, split_conditions

import twistfit
from benchmarks.compare import BP, DRUG, LOW_FORCE_TURNS, NONE, ROD, TURNS, experiment
from benchmarks.imperfect import hat_curves
from twistfit.curves.pieces import Averages
from twistfit.curves.symmetry import symmetry_axis
from twistfit.settings import load_settings
from twistfit.simulation.recordings import Setup, simulate_recording
from twistfit.uncertainty.changes import Sample, holm, paired_change

NO_DRIFT = {"bp": BP, "fix": {"drift": 0}}
ONE_MOLECULE = {"same_molecule": True, **NO_DRIFT}


def is_within_errors(entry, truth):
    return abs(entry["value"] - truth) < 3 * entry["total_error"]


def test_every_simulated_change_is_found_within_its_errors(compared):
    changes = compared.changes["drug"]
    assert [name for name, true in DRUG.items() if not is_within_errors(changes[name], true)] == []
    assert changes["L"]["total_error"] < 0.005
    assert changes["L"]["significant"]
    assert not changes["D"]["significant"]
    assert changes["twist"]["value"] == pytest.approx(360 * changes["turn0"]["value"] / 7.9)


def test_shared_errors_cancel(compared):
    alone, change = compared.conditions["bare"].summary["A"], compared.changes["drug"]["A"]
    assert alone["systematic"]["force"] / alone["mean"] > 0.08
    assert np.hypot.reduce(list(change["systematic"].values())) < 0.01


@pytest.fixture(scope="module")
def unlike_forces():
    """One molecule's precise curves in two conditions at unlike forces, and their changes."""
    drug = replace(ROD, C=80, L=1.1 * ROD.L)
    frames = [
        hat_curves(ROD, 0, (0.6, 0.8, 1.1, 1.5), noise=0.02, steps=121),
        hat_curves(drug, 1, (2.0, 3.0, 6.0), noise=0.02, steps=121),
    ]
    return frames, twistfit.compare(*frames, **ONE_MOLECULE).changes["data2"]


@pytest.mark.parametrize(
    ("source", "spoil"),
    [
        ("force", lambda frame: frame.assign(force_pN=frame.force_pN * 1.1)),
        ("height", lambda frame: frame.assign(extension_nm=frame.extension_nm * 1.02)),
    ],
)
def test_what_remains_of_a_source_is_what_refitting_gives(unlike_forces, source, spoil):
    """At unlike forces, and with the control's zero carried into the other fit."""
    frames, plain = unlike_forces
    spoilt = twistfit.compare(*map(spoil, frames), **ONE_MOLECULE).changes["data2"]
    for name in "AL":
        moved = abs(spoilt[name]["value"] - plain[name]["value"])
        assert plain[name]["systematic"][source] == pytest.approx(moved, rel=0.35, abs=1e-4)
    assert plain["A"]["systematic"][source] > 5e-4


def test_unmeasured_drift_does_not_cancel(pair, compared):
    drifting = twistfit.compare(first_bead(pair), by="condition", bp=BP).changes["drug"]
    nanometres = load_settings("lab").errors.drift
    assert drifting["L"]["systematic"]["drift_between"] == pytest.approx(
        nanometres / ROD.L, rel=0.2
    )
    assert drifting["A"]["systematic"]["drift"] > 0.01
    assert {"drift", "drift_between"}.isdisjoint(compared.changes["drug"]["L"]["systematic"])


@pytest.mark.parametrize("length", [{"fix": {"L": ROD.L}}, {"prior": {"L": (ROD.L, 5)}}])
def test_a_stated_length_holds_only_for_the_control(pair, length):
    changes = twistfit.compare(first_bead(pair), by="condition", **length).changes["drug"]
    assert changes["L"]["value"] == pytest.approx(1.04, abs=0.01)


def test_unpaired_lengths_are_taken_on_trust(write):
    frame = experiment(3, {"bare": NONE, "drug": DRUG}, beads=2, paired=False)
    config = write(f'[conditions."drug"]\nbp = {BP * DRUG["L"]}', "lengths.toml")
    result = twistfit.compare(frame, by="condition", unpaired=True, config=config, **NO_DRIFT)
    changes = result.changes["drug"]
    assert changes["L"] is None
    assert "length" in result.verdict.on_trust
    assert all(is_within_errors(changes[name], DRUG[name]) for name in ("A", "C", "turn0"))
    # Two beads cannot show how beads differ in force, so that is assumed.
    assert changes["A"]["total_error"] > 0.06
    assert result.conditions["drug"].summary["L"]["mean"] == pytest.approx(1.04 * ROD.L, rel=1e-3)


def test_other_beads_under_the_same_names_are_doubted():
    frame = experiment(4, {"bare": NONE, "drug": NONE}, beads=3, paired=False)
    assert "pairs-differ" in twistfit.compare(frame, by="condition", **NO_DRIFT).verdict.against


def test_a_bad_or_missing_bead_leaves_its_pair(pair):
    frame = pair[(pair.molecule != "bead2") | (pair.condition == "bare")].copy()
    nicked = (frame.molecule == "bead3") & (frame.condition == "bare")
    level = frame[nicked].groupby("force_pN").extension_nm.transform("max")
    frame.loc[nicked, "extension_nm"] = level + np.random.default_rng(0).normal(0, 3, len(level))
    result = twistfit.compare(frame, by="condition", **NO_DRIFT)
    left_out = result.pairs["drug"]["left_out"]
    assert left_out["bead2"] == "missing in drug"
    assert left_out["bead3"].endswith(" in bare")
    assert result.changes["drug"]["C"]["n"] == 1
    assert "bead2" in message(result, "pair-broken")


def test_sigma_and_reversed_turns_give_what_turns_give(pair):
    frame = first_bead(pair)
    as_sigma = frame.assign(sigma=frame.turns * 2 * np.pi / (1.77 * ROD.L)).drop(columns="turns")
    plain, sigma, turned = (
        twistfit.compare(one, by="condition", **NO_DRIFT).changes["drug"]
        for one in (frame, as_sigma, frame.assign(turns=-frame.turns))
    )
    for other in (sigma, turned):
        for name in ("C", "L", "twist"):
            assert other[name]["value"] == pytest.approx(plain[name]["value"], rel=0.01)
    assert turned["turn0"]["value"] == pytest.approx(-plain["turn0"]["value"], rel=0.01)


def test_a_strong_intercalator_unwinds_whatever_its_curves_seem_to_melt():
    strong = NONE | {"C": 0.45, "A": 0.85, "L": 1.25, "turn0": -45.0}
    conditions = {"bare": NONE, "drug": strong}
    # Each condition is scanned about its own top.
    bare = first_bead(experiment(1, conditions, 3)).query("condition == 'bare'")
    drug = first_bead(experiment(1, conditions, 3, turns=TURNS - 45)).query("condition == 'drug'")
    result = twistfit.compare(bare, drug, **NO_DRIFT)
    changes = result.changes["data2"]
    assert all(is_within_errors(changes[name], strong[name]) for name in ("C", "L", "turn0"))
    assert changes["twist"]["value"] < 0
    assert result.verdict.quotable


def test_a_condition_is_fitted_at_its_own_temperature(write):
    """The same curves at forces higher by the ratio of the temperatures are the same rod."""
    cold = hat_curves(replace(ROD, gamma=1e9), noise=0.05)
    warm = cold.assign(force_pN=cold.force_pN * 318.15 / 298.15)
    data = {"25C": cold, "45C": warm}
    options = {"set": {"gamma": 1e9}, **ONE_MOLECULE}
    at_default = twistfit.compare(data, **options)
    config = write('[conditions."45C"]\ntemperature = "45C"', "warm.toml")
    at_stated = twistfit.compare(data, config=config, **options)
    assert at_default.changes["45C"]["A"]["value"] < 0.98
    assert at_stated.changes["45C"]["A"]["value"] == pytest.approx(1, abs=0.005)
    assert "one-temperature" in codes(at_default)
    assert "one-temperature" not in codes(at_stated)


@pytest.mark.parametrize(("force", "min_K2"), [(0.2, 3), (0.2, 0.8), (0.35, 0.8)])
def test_one_low_hat_gives_the_shift_of_its_top(force, min_K2, write):
    config = write(f'extends = "lab"\n[cuts]\nmin_K2 = {min_K2}', "cuts.toml")
    design = {"beads": 2, "forces": (force,), "turns": LOW_FORCE_TURNS, "noise": 10}
    frame = experiment(5, {"bare": NONE, "drug": DRUG}, **design)
    result = twistfit.compare(frame, by="condition", bp=BP, config=config)
    changes = result.changes["drug"]
    assert is_within_errors(changes["turn0"], -2.5)
    assert changes["turn0"]["total_error"] < 0.2
    assert changes["A"] is None
    assert result.verdict.quotable
    theory_has_no_points = min_K2 == 3
    assert (changes["C"] is None) == theory_has_no_points
    assert ("top-only" in codes(result)) == theory_has_no_points


def test_a_hat_without_a_length_gives_turns_and_no_twist(low_hats, write):
    no_fit = write('extends = "lab"\n[cuts]\nmin_K2 = 3', "no_fit.toml")
    changes = twistfit.compare(low_hats, by="condition", config=no_fit).changes["drug"]
    assert is_within_errors(changes["turn0"], -2.5)
    assert changes["twist"] is None


def test_the_axis_of_a_hat_has_honest_errors_and_a_lopsided_one_has_none():
    x = np.linspace(-20, 20, 41)
    random = np.random.default_rng(0)
    misses = []
    for centre in random.uniform(-3, 3, 60):
        y = np.exp(-(((x - centre) / 12) ** 2)) + random.normal(0, 0.01, len(x))
        if axis := symmetry_axis(Averages(x, y, np.ones(len(x))), centre + 1):
            misses.append((axis.value - centre) / axis.error)
    assert len(misses) > 55
    assert 0.7 < np.std(misses) < 1.3
    lopsided = np.exp(-((x / np.where(x < 0, 16, 12)) ** 2)) + random.normal(0, 0.003, len(x))
    assert symmetry_axis(Averages(x, lopsided, np.ones(len(x))), 0) is None


def test_recorded_beads_keep_their_forces_and_their_height_above_the_reference(write):
    """The focus has moved by 300 nm between the two recordings."""
    setup = Setup(dwell=2.5, turns=range(-12, 21, 2), beads=("good", "stuck", "good"))
    bare = load_settings("lab").chain()._replace(L=ROD.L)
    recordings = {}
    for name, chain, focus in (("bare", bare, 0), ("drug", bare._replace(L=1.04 * ROD.L), 300)):
        run = simulate_recording(chain, setup, 0)
        positions = np.concatenate(list(run.blocks)) + np.array([0, 0, focus])
        recordings[name] = twistfit.Recording(run.time, run.magnet, run.turns, positions)
    config = write("[instrument]\nz_factor = 0.88\nbead_radius = 500\nfield_axis = 'x'", "rig.toml")
    changes = twistfit.compare(recordings, config=config, bp=BP).changes["drug"]
    assert changes["L"]["value"] == pytest.approx(1.04, abs=0.005)
    assert changes["A"]["value"] == pytest.approx(1, abs=0.02)
    assert "drift_between" not in changes["L"]["systematic"]


def test_scatter_alone_gives_the_paired_t_test():
    values = [0.3, 0.1, 0.5, 0.2, -0.1]
    pairs = {str(n): Sample(v, 1e-6, 100, {}) for n, v in enumerate(values)}
    change = paired_change(pairs, lambda *_: 0)
    test = stats.ttest_1samp(values, 0)
    assert change.p_value == pytest.approx(test.pvalue, rel=1e-4)
    assert change.value + change.half_width() == pytest.approx(test.confidence_interval().high)


def test_holms_test_relaxes_its_threshold_after_each_finding():
    assert holm({"a": 0.01, "b": 0.04, "c": 0.03, "d": 0.005}) == {"a", "d"}
    assert holm({"a": 0.01, "b": 0.04}) == {"a", "b"}


def test_a_marginal_change_is_real_alone_and_not_among_many(low_hats):
    bare = split_conditions(first_bead(low_hats))["bare"]
    error = twistfit.compare(bare, bare, bp=BP).changes["data2"]["turn0"]["total95"][1]
    data = {"bare": bare, "moved": bare.assign(turns=bare.turns + 1.1 * error)}
    for others, real in ((0, True), (6, False)):
        result = twistfit.compare(data | dict.fromkeys(range(others), bare), bp=BP)
        assert result.changes["moved"]["turn0"]["significant"] == real


def test_samples_side_by_side_in_a_published_workbook_give_their_shift(original):
    """Two blocks are the authors' smooth model curves, whose highest rows are their tops."""
    path = original("qian_figure_S9.xlsx")
    sheet = pd.read_excel(path, "B_Left", header=1, engine="calamine")
    green, magenta = (sheet.iloc[sheet.iloc[:, at + 1].argmax(), at] for at in (4, 6))
    options = {"sheet": "B_Left", "by": "molecule", "force": 0.5}
    options["molecule"] = ["Green dash", "Magenta dash"]
    result = twistfit.compare(path, **options)
    assert result.changes["Magenta dash"]["turn0"]["value"] == pytest.approx(magenta - green, abs=1)
    assert not result.changes["Magenta dash"]["C"]["significant"]
    assert "unpaired" in codes(result)


def test_chromatin_is_not_compared_as_if_it_were_dna(original):
    result = twistfit.compare(original("qian_figure_S11.xlsx"), by="molecule", force=0.5)
    assert result.changes["Nucleosome-array template"]["C"] is None
    assert not result.verdict.quotable
