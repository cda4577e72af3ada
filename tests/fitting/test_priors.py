"""A prior is one more measurement, wherever errors are made."""

import numpy as np
import pytest

import twistfit
from benchmarks import experiments
from twistfit.errors import UsageError
from twistfit.settings import changed, load_settings


@pytest.fixture
def barred(hats):
    """The simulated hats, with error bars."""
    return hats.assign(extension_error_nm=10.0)


@pytest.mark.parametrize("name", ["A", "C", "L"])
def test_a_prior_combines_with_the_data_as_two_gaussians_do(barred, name):
    alone = twistfit.fit(barred)
    p = alone.parameters[name]
    with_prior = twistfit.fit(barred, prior={name: (p.value + p.stderr, p.stderr)})
    combined = with_prior.parameters[name]
    assert combined.value == pytest.approx(p.value + p.stderr / 2, abs=0.02 * p.stderr)
    assert combined.stderr == pytest.approx(p.stderr / 2**0.5, rel=0.01)
    assert with_prior.dof == alone.dof + 1
    assert with_prior.chi2 == pytest.approx(alone.chi2 + 0.5, abs=0.02)
    assert not combined.assumed


def test_the_weight_of_a_prior_follows_the_noise_that_the_fit_finds(hats):
    p = twistfit.fit(hats).parameters["C"]
    combined = twistfit.fit(hats, prior={"C": (p.value, p.stderr)}).parameters["C"]
    assert combined.stderr == pytest.approx(p.stderr / 2**0.5, rel=0.02)


@pytest.mark.parametrize(("method", "tolerance"), [("profile", 0.1), ("bootstrap", 0.3)])
def test_profile_and_bootstrap_carry_the_error_of_a_prior(write, method, tolerance):
    frame = experiments.hats(0, noise=1, forces=(0.7,))
    options = {"prior": "A=48+-3", "config": write("[errors]\nresamples = 80", "c.toml")}
    plain, other = (
        twistfit.fit(frame, errors=m, **options).parameters for m in ("covariance", method)
    )
    assert plain["C"].stderr > 3 * twistfit.fit(frame, fix="A=48").parameters["C"].stderr
    for name in "AC":
        width = np.ptp(plain[name].interval68)
        assert np.ptp(other[name].interval68) == pytest.approx(width, rel=tolerance)


def test_the_sparse_fit_agrees_with_the_dense_one(monkeypatch):
    frame = experiments.beads(0, 5)[0]
    options = {"prior": {"L": (5400, 30), "D": (0, 1)}}
    dense = twistfit.fit(frame, **options)
    monkeypatch.setattr("twistfit.fitting.solver._DENSE_PARAMETERS", 0)
    assert vars(twistfit.fit(frame, **options).rod) == pytest.approx(vars(dense.rod), rel=1e-4)
    assert dense.dof == dense.points_used + 6 - 8


def test_what_the_data_do_not_improve_is_assumed(run, write):
    path = write(experiments.hats(0, reach=0))
    C = run("fit --prior C=95±4 --json", path).json["parameters"]["C"]
    assert (C["value"], C["stderr"], C["assumed"]) == (pytest.approx(95), pytest.approx(4), True)
    assert "nothing to say" in run("check --prior C=95±4 --json", path).json["verdict"]
    summary = run("fit --prior C=95±4 --each --json", path).json["summary"]["C"]
    assert (summary["n"], summary["mean"]) == (0, None)


def test_check_and_a_saved_fit_keep_a_prior(run, write, hats):
    write(hats)
    saved = run("fit data.csv --prior C=100+-0.5 --output fit.json --json").json
    assert run("fit --from fit.json --json").json["parameters"] == saved["parameters"]
    checks = {c["name"]: c for c in run("check data.csv --prior C=100+-0.5 --json").json["checks"]}
    assert checks["model exact"]["parameters"]["C"]["prior"] == {"value": 100, "error": 0.5}


def test_fix_overrides_a_prior(hats):
    A = twistfit.fit(hats, prior="A=40+-1", fix="A=47").parameters["A"]
    assert (A.value, A.fixed, A.prior) == (47, True, None)


def test_without_flanks_P_is_its_prior(hats):
    P = twistfit.fit(hats, config="lab", prior="P=24+-2").parameters["P"]
    assert (P.value, P.stderr, P.assumed) == (24, 2, True)


@pytest.mark.parametrize(
    "given",
    [
        "2700+-27",
        "2700 ± 27",
        "2.7+/-0.027um",
        "2.7um+-27nm",
        "2.7e3+-1%",
        (2700, 27),
        np.array([2700, 27]),
    ],
)
def test_every_spelling_of_a_prior_gives_the_same_one(given):
    prior = changed(load_settings(), prior={"L": given}).priors["L"]
    assert prior == pytest.approx({"value": 2700, "error": 27})


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("A=45", "VALUE\\+-ERROR"),
        ("A", "VALUE"),
        ("A=45+-0", "--fix"),
        ("A=45+-inf", "finite"),
        ("A=-4+-1", "positive"),
        ("rise=0.3+-0.1", "never fitted"),
        ("B=1+-1", "Unknown"),
        ("A=45+-x", "not a number"),
    ],
)
def test_a_bad_prior_is_refused_with_the_reason(given, message):
    with pytest.raises(UsageError, match=message):
        changed(load_settings(), prior=given)
