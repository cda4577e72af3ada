"""Fits of simulated chains, whose A and C are known."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

from benchmarks import known_answers
from twistfit.uncertainty.model_error import MODEL_ERRORS

biases = cache(known_answers.biases)  # each call fits every set of chains


@pytest.mark.parametrize(("model", "buckling"), MODEL_ERRORS)
def test_the_reported_model_error_is_the_measured_one(model, buckling):
    measured = known_answers.model_errors(biases(model, known_answers.METHODS[buckling]))
    assert measured == pytest.approx(MODEL_ERRORS[model, buckling], abs=0.002)


def test_lab_finds_the_simulated_chains():
    """Their ends have a coefficient near 1. Skoruppa's C is 3 to 4% low at each force alone."""
    assert max(map(abs, biases("exact", "lab", "ends=1")["A"].values())) < 0.02
    bias_of_C = biases("exact", "lab")["C"]
    limits = {"Skoruppa": 0.045, "own extension": 0.02, "Segers": 0.01, "own torque": 0.01}
    assert [name for name, limit in limits.items() if abs(bias_of_C[name]) > limit] == []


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
    C = [
        known_answers.fit_known(name, "exact", "lab", as_measured=True, margin=margin).rod.C
        for margin in (0.6, 0.7, 0.8)
    ]
    assert np.ptp(C) < 0.04 * C[1]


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
        def integrand(q):
            return (area(q) / (A * stiffness(q) + pull)) ** 2

        return quad(integrand, 0, end, limit=200)[0] / np.pi

    b = segment
    discrete = compliance(
        lambda q: np.sin(q * b) / b, lambda q: (2 * np.sin(q * b / 2) / b) ** 2, np.pi / b
    )
    smooth = compliance(lambda q: q, lambda q: q * q, np.inf)
    assert smooth == pytest.approx(1 / (4 * A * np.sqrt(A * pull)))  # the paper's 1/4AK
    lacking = 1 / 100 - 1 / known_answers.smooth_C(A, 100, segment)
    assert smooth - discrete == pytest.approx(lacking, rel=0.12)


def test_whole_curves_give_the_chains_C_P_and_plateaus():
    extension, torque = (
        known_answers.fit_known(name, "exact", "lab", whole_curve=True)
        for name in ("Skoruppa", "Segers")
    )
    assert abs(extension.rod.C - 105.6) < 1.5 * extension.parameters["C"].systematic["model"]
    assert 15 < extension.rod.P < 22
    plateaus = pd.DataFrame(torque.to_dict()["points"]).groupby("force_pN").predicted.max()
    assert [plateaus[0.5], plateaus[1.0]] == pytest.approx([7.3, 10.8], abs=0.2)
