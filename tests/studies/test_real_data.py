"""Simulated chains with a known answer, and labs' files against an independent fit."""

import pytest

import twistfit
from benchmarks import known_answers
from twistfit.uncertainty.model_error import MODEL_ERRORS


def codes(result):
    return {notice.code for notice in result.warnings}


@pytest.mark.parametrize(("model", "buckling"), MODEL_ERRORS)
def test_the_reported_model_error_is_the_measured_one(model, buckling):
    found = known_answers.found(model, "lab" if buckling else "paper")
    assert known_answers.model_errors(*found) == pytest.approx(
        MODEL_ERRORS[model, buckling], abs=0.002
    )


def test_lab_finds_the_simulated_chains():
    A, from_extension, from_torque = known_answers.found("exact", "lab")
    assert abs(A - 40) < 1.2
    assert abs(from_extension - 100) < 7
    assert abs(from_torque - 100) < 8


def test_whole_curves_of_the_simulated_chains():
    extension, torque = (
        known_answers.fit_known(o, "exact", "lab", True) for o in ("extension", "torque")
    )
    assert abs(extension.rod.C - 100) < 8
    assert 15 < extension.rod.P < 22
    plateaus = torque.points.groupby("force_pN").predicted.max()
    assert [plateaus[0.5], plateaus[1.0]] == pytest.approx([7.3, 10.8], abs=0.2)


def test_measured_ceff():
    result = twistfit.fit(known_answers.KNOWN / "lipfert2011_ceff.csv", config="lab", fix="A=43")
    assert abs(result.rod.C - 96.6) < 0.1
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
        twistfit.fit(d, config="lab", temperature="23C") for d in (extension, [extension, torque])
    )
    assert pytest.approx((37.5, 2205), rel=2e-3) == (alone.rod.A, alone.rod.L)
    parts = [part["value"] for part in joint.to_dict()["C_by_observable"].values()]
    assert parts == pytest.approx([81, 106], abs=2)  # half an error; block edges are a choice
    assert joint.parameters["C"].stderr > 10
