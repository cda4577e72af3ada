"""`check` repeats a fit with other choices, and says whether C depends on them."""

import pytest
from studies.lab_fits import CASES

from benchmarks import experiments


def test_check_is_calm_where_C_is_stable(run, write):
    path = write(experiments.hats(0, noise=20, forces=(1.5, 2, 3, 4), steps=201, config="lab"))
    document = run("check --config lab --set omega0=1.85 --json", path).json
    assert document["verdict"].startswith("C does not depend")
    names = {check["name"] for check in document["checks"]}
    assert {"P = 28 nm", "buckling margin 0.8", "without 2 pN"} < names


def test_check_does_not_hold_an_approximation_against_the_exact_model(run, write):
    path = write(experiments.hats(0, noise=2, steps=21, config="lab"))
    rows = run("check --config lab --set omega0=1.85 --json", path).json["checks"]
    checks = {check["name"]: check for check in rows}
    default, rough = checks["default"], checks["model closed-form"]
    assert rough["parameters"]["C"]["value"] > 1.05 * default["parameters"]["C"]["value"]
    assert not rough["moved"]


def test_check_explains_a_variant_that_cannot_be_fitted(run, write):
    path = write(experiments.hats(0, forces=(0.33,)))
    checks = {check["name"]: check for check in run("check --json", path).json["checks"]}
    assert checks["K2 > 4.5"]["error"]
    assert checks["K2 > 4.5"]["points_used"] is None
    assert "without 0.33 pN" not in checks
    assert "no fit" in run("check --plot check.png", path).out


def test_check_repeats_the_default_where_nothing_differs(run):
    document = run("check --config lab --bp 7900 --json", CASES / "one_glitch.csv").json
    C = {check["name"]: check["parameters"]["C"]["value"] for check in document["checks"]}
    assert C["K2 > 3"] == pytest.approx(C["default"], abs=0.05)


def test_check_keeps_a_single_force_and_its_offset_out_of_the_rms(run):
    document = run("check --config lab --bp 7900 --json", CASES / "one_hat.csv").json
    rms = {check["name"]: check["rms"] for check in document["checks"]}
    assert "only one point" not in str(document)
    assert not any("without" in name for name in rms)
    assert rms["C held at 85 nm"] < 3 * rms["default"]
