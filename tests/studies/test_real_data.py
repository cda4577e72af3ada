"""Simulated chains with a known answer, and labs' files against an independent fit."""

import numpy as np
import pytest
from scipy.integrate import quad

import twistfit
from benchmarks import known_answers
from twistfit.uncertainty.model_error import MODEL_ERRORS


def codes(result):
    return {notice.code for notice in result.warnings}


@pytest.mark.parametrize(("model", "buckling"), MODEL_ERRORS)
def test_the_reported_model_error_is_the_measured_one(model, buckling):
    found = known_answers.biases(model, known_answers.METHODS[buckling])
    assert known_answers.model_errors(found) == pytest.approx(
        MODEL_ERRORS[model, buckling], abs=0.002
    )


def test_lab_finds_the_simulated_chains():
    """Their ends have a coefficient near 1. Skoruppa's C is 3 to 4% low at each force alone."""
    assert max(map(abs, known_answers.biases("exact", "lab", "ends=1")["A"].values())) < 0.02
    found = known_answers.biases("exact", "lab")["C"]
    limits = {"Skoruppa": 0.045, "own extension": 0.02, "Segers": 0.01, "own torque": 0.01}
    assert [name for name, limit in limits.items() if abs(found[name]) > limit] == []


@pytest.mark.parametrize("name", ["Skoruppa", "own extension"])
def test_the_chains_are_found_within_the_errors_if_taken_as_measured_data(name):
    fit = known_answers.fit_known(name, "exact", "lab", as_measured=True)
    for key in "AC":
        p = fit.parameters[key]
        error = np.hypot(p.stderr, p.systematic["ends"])
        assert abs(p.value - getattr(known_answers.CHAINS[name], key)) < 2 * error
        assert p.stderr < 0.05 * p.value
    assert fit.verdict.quotable
    assert fit.verdict.against == []


@pytest.mark.parametrize("name", known_answers.CHAINS)
def test_the_C_of_a_chain_does_not_depend_on_the_margin(name):
    found = [
        known_answers.fit_known(name, "exact", "lab", as_measured=True, margin=margin).rod.C
        for margin in (0.6, 0.7, 0.8)
    ]
    assert np.ptp(found) < 0.04 * found[1]


@pytest.mark.parametrize("name", ["own extension", "own torque"])
def test_the_model_error_grows_toward_low_force_and_holds_the_miss(name):
    errors = []
    for force in known_answers.LOW_FORCES:
        fit = known_answers.fit_known(name, "exact", "lab", as_measured=True, low_force=force)
        C = fit.parameters["C"]
        assert abs(C.value - 100) < C.systematic["model"]
        assert fit.verdict.against == []
        errors.append(C.systematic["model"])
    assert 30 > errors[0] > errors[1] > errors[2]


@pytest.mark.parametrize("segment", [0.85, 3.4])
def test_segments_lack_the_writhe_that_the_truth_allows_for(segment):
    """In the harmonic limit, by summing the modes of a discrete chain and of a smooth rod."""
    A, pull = 40, 1 / 4.1

    def compliance(area, stiffness, end):
        return (
            quad(lambda q: (area(q) / (A * stiffness(q) + pull)) ** 2, 0, end, limit=200)[0] / np.pi
        )

    b = segment
    discrete = compliance(
        lambda q: np.sin(q * b) / b, lambda q: (2 * np.sin(q * b / 2) / b) ** 2, np.pi / b
    )
    smooth = compliance(lambda q: q, lambda q: q * q, np.inf)
    assert smooth == pytest.approx(1 / (4 * A * np.sqrt(A * pull)))  # the paper's 1/4AK
    lacking = 1 / 100 - 1 / known_answers.smooth_C(A, 100, segment)
    assert smooth - discrete == pytest.approx(lacking, rel=0.12)


def test_whole_curves_of_the_simulated_chains():
    extension, torque = (
        known_answers.fit_known(name, "exact", "lab", whole_curve=True)
        for name in ("Skoruppa", "Segers")
    )
    assert abs(extension.rod.C - 105.6) < 1.5 * extension.parameters["C"].systematic["model"]
    assert 15 < extension.rod.P < 22
    plateaus = torque.points.groupby("force_pN").predicted.max()
    assert [plateaus[0.5], plateaus[1.0]] == pytest.approx([7.3, 10.8], abs=0.2)


def test_measured_ceff():
    result = twistfit.fit(known_answers.KNOWN / "lipfert2011_ceff.csv", config="lab", fix="A=43")
    assert abs(result.rod.C - 97.4) < 0.1
    assert result.rms is None


def test_force_extension_curve(original):
    result = twistfit.fit(original("dna_exp.txt"))
    assert (round(result.rod.A, 1), round(result.rod.L, -1)) == (49.5, 15540)
    assert result.parameters["C"].fixed


def test_overstretched_curve(original):
    path = original("fdfit_sample01.csv")
    result = twistfit.fit(path, fix="z0=3.05um", force_range="2:30")
    assert (round(result.rod.A), round(result.rod.L, -1)) == (52, 16560)
    assert "misfit" in codes(twistfit.fit(path, fix="z0=3.05um")) - codes(result)


def test_raw_traces_of_extension_and_torque(original):
    extension, torque = twistfit.read(
        original("qian_figure_S5.xlsx"), sheet=["S5A", "S5B"], bp=6481
    )
    assert extension.rows.sum() == 86_440
    alone, joint = (
        twistfit.fit(data, config="lab", temperature="23C", set="ends=1")
        for data in (extension, [extension, torque])
    )
    assert pytest.approx((37.5, 2205), rel=0.01) == (alone.rod.A, alone.rod.L)
    parts = [part["value"] for part in joint.to_dict()["C_by_observable"].values()]
    assert parts == pytest.approx([81, 102], abs=2)  # half an error; block edges are a choice
    assert joint.parameters["C"].stderr > 9
    assert joint.parameters["A"].stderr > 0.7 * abs(joint.rod.A - alone.rod.A)
    assert alone.parameters["C"].stderr < 4
    assert alone.parameters["D"].stderr < 2.5
    assert alone.verdict.against == []
    # The authors' own slopes and plateaus, in sheets S5C and S5D, give 1.33.
    assert joint.maxwell.ratio == pytest.approx(1.33, abs=0.05)
    (message,) = (w.message for w in joint.warnings if w.code == "observables-disagree")
    assert "That accounts for it" in message


def test_the_top_of_a_published_curve_is_found_unasked(original):
    columns = {"turns": 1, "extension": 2}
    path = original("qian_figure_S9.xlsx")
    result = twistfit.fit(path, config="lab", sheet="B_Left", force=0.5, column=columns)
    assert result.parameters["turn0"].value == pytest.approx(4.3, abs=0.5)


def test_the_force_offset_of_a_published_curve(original):
    options = {"config": "lab", "fix": "z0=3.05um"}
    path = original("fdfit_sample01.csv")
    (message,) = (w.message for w in twistfit.fit(path, **options).warnings if w.code == "misfit")
    assert "--force-range 0:30 --free force0" in message
    result = twistfit.fit(path, force_range="0:30", free="force0", **options)
    assert pytest.approx(43, abs=2) == result.rod.A


def test_a_freed_zero_of_height_does_not_run_away(original):
    result = twistfit.fit(original("qian_figure_S5.xlsx"), sheet="S5A", config="lab", free="z0")
    assert "--bp" in result.parameters["A"].held_because
    assert 70 < result.rod.C < 115
