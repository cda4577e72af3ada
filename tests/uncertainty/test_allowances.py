"""Each allowance that widens an error, against a case where the right answer is known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import twistfit
from benchmarks import coverage, experiments
from benchmarks.imperfect import hat_curves
from twistfit.fitting.repeats import moderated
from twistfit.measurements.reduction import Reduction
from twistfit.studies.result import details_of
from twistfit.uncertainty.allowances import excess_variance
from twistfit.uncertainty.assessment import scatter_between_molecules
from twistfit.uncertainty.model_error import MODEL_ERRORS
from twistfit.uncertainty.total import total


def estimate_of(data, **options):
    return details_of(twistfit.fit(data, **options)).estimate


def half_width(p):
    return np.ptp(p.interval95) / 2


@pytest.mark.parametrize(
    "name", ["`lab`, 2 beads", "`lab`, mean and SD of 3", "`lab`, traces of 150 rows"]
)
def test_small_samples_are_covered(name):
    """Without the allowances these cover A 30 to 77% of the time."""
    assert coverage.coverage(coverage.DESIGNS[name], 60)[0]["A"][1] > 88


def test_one_molecule_with_plain_noise_is_not_widened(hats, write):
    config = write('extends = "lab"\n[errors]\nsmall_samples = false', "c.toml")
    careful, plain = (twistfit.fit(hats, config=c).parameters["C"] for c in ("lab", config))
    assert careful.interval95 == plain.interval95


def test_meiers_correction_is_the_true_variance_of_a_mean_with_estimated_weights():
    """Four groups of twelve, by simulation. Without the correction the ratio would be 1.3."""
    samples = np.random.default_rng(0).standard_normal((40_000, 4, 12))
    weight = 12 / samples.var(axis=2, ddof=1)
    means = (weight * samples.mean(axis=2)).sum(axis=1) / weight.sum(axis=1)
    frames = [experiments.hats(n, steps=3).assign(molecule=str(n)) for n in range(4)]
    solution = estimate_of(frames).solution
    levels = solution.levels._replace(dof=np.full(12, 11.0))
    excess = excess_variance(solution.points, solution.residual, 0 * solution.residual, levels)
    assert means.var() / (1 / weight.sum(axis=1)).mean() == pytest.approx(
        excess.variance.mean(), rel=0.05
    )


def test_beads_that_differ_get_the_interval_of_their_mean():
    frame = experiments.few_beads(1, 3, spread=0.03)
    shared, each = (twistfit.fit(frame, config="lab", each=each) for each in (False, True))
    A, summary = shared.parameters["A"], each.summary["A"]
    assert A.stderr == pytest.approx(summary["sem"], rel=0.15)
    assert half_width(A) == pytest.approx(stats.t.ppf(0.975, 2) * A.stderr, rel=0.01)
    own = [fit.rod.L for fit in each.fits.values()]
    moved = [shared.parameters[f"L[bead{n}]"].value - L for n, L in enumerate(own)]
    assert shared.parameters["L[bead0]"].stderr == pytest.approx(np.std(moved), rel=0.3)


def test_beads_that_agree_are_not_widened(hats):
    twins = [
        hats.assign(molecule=name, extension_nm=hats.extension_nm + k)
        for k, name in enumerate("ab")
    ]
    A = twistfit.fit(*twins, config="lab").parameters["A"]
    assert half_width(A) == pytest.approx(1.97 * A.stderr, rel=0.01)


@pytest.mark.parametrize(("spread", "worst"), [(0.0, 0.06), (1.0, 0.55)])
def test_error_bars_of_three_repeats_are_pooled_as_far_as_they_are_alike(spread, worst):
    random = np.random.default_rng(0)
    force = np.repeat([0.5, 4.0], 300)
    true = force**-0.5 * np.exp(spread * random.standard_normal(600))
    bars = (true * random.standard_normal((3, 600))).std(axis=0, ddof=1) / 3**0.5
    better, dof = moderated(force, bars, np.full(600, 3.0))
    assert (
        np.corrcoef(np.log(better), np.log(true))[0, 1]
        > np.corrcoef(np.log(bars), np.log(true))[0, 1] - 0.03
    )
    assert np.std(np.log(better / true)) < max(worst, 0.7 * spread)
    assert np.mean((true / 3**0.5 / better) ** 2) == pytest.approx(1, abs=0.25)
    assert dof.max() <= 600


def test_a_short_trace_has_few_degrees_of_freedom():
    short, long = (
        estimate_of(experiments.traces(0, rows, config="lab"), config="lab") for rows in (150, 5000)
    )
    assert 2 <= short.dof[0] < 12
    assert long.dof[0] == long.solution.dof > 4 * short.dof[0]


def test_the_profile_and_the_bootstrap_allow_for_correlation(write):
    frame = experiments.traces(0, rows=199, memory=8)  # too short to be blocked
    config = write("[errors]\nresamples = 60", "c.toml")
    plain = twistfit.fit(frame).parameters["A"]
    assert estimate_of(frame).excess.shared.min() > 6
    for method, most in (("profile", 1.1), ("bootstrap", 2)):
        other = twistfit.fit(frame, errors=method, config=config).parameters["A"]
        assert 0.9 < np.ptp(other.interval68) / np.ptp(plain.interval68) < most


def test_the_bootstrap_of_a_few_points_is_as_wide_as_students_interval(write):
    """For a plain mean of six, percentiles alone would be 0.70 of it."""
    frame = experiments.hats(3, forces=(2.0,), reach=0, steps=6)
    options = {"fix": ["A", "C", "D"], "config": write("[errors]\nresamples = 300", "c.toml")}
    plain, drawn = (
        twistfit.fit(frame, errors=m, **options).parameters["L"]
        for m in ("covariance", "bootstrap")
    )
    assert half_width(drawn) == pytest.approx(half_width(plain), rel=0.12)
    assert drawn.stderr == pytest.approx(plain.stderr, rel=0.15)


def test_the_error_of_P_allows_for_waves_in_the_flanks():
    frame = hat_curves(twistfit.Rod(A=45, C=100, D=-12, L=2670, omega0=1.77), noise=1, steps=141)
    wave = 15 * np.sin(frame.turns / 3) * (frame.extension_nm < 1700)
    shuffled = wave * np.random.default_rng(0).choice([-1, 1], len(wave))
    errors = [
        estimate_of(
            frame.assign(extension_nm=frame.extension_nm + off), config="lab", bp=7900
        ).flanks.stderr()
        for off in (wave, shuffled)
    ]
    assert errors[0] > 2 * errors[1]


def test_totals_add_in_quadrature_and_keep_their_shape():
    error, (low, high) = total(100, 3, (92, None), {"force": 2.4, "model": 3.2})
    assert error == pytest.approx(5)
    assert (low, high) == (pytest.approx(100 - np.hypot(8, 1.96 * 4), abs=1e-3), None)


@pytest.mark.parametrize(("options", "agree_by_luck"), [({}, True), ({"spread": 0.15}, False)])
def test_the_total_of_a_population_takes_the_larger_of_noise_and_scatter(options, agree_by_luck):
    population = twistfit.fit(experiments.few_beads(0, 4, **options), config="lab", each=True)
    A = population.summary["A"]
    common = np.linalg.norm(list(A["systematic"].values()))
    noise = np.linalg.norm([fit.parameters["A"].stderr for fit in population.fits.values()]) / 4
    assert (A["sem"] < noise) == agree_by_luck
    assert A["total_error"] == pytest.approx(np.hypot(max(A["sem"], noise), common))
    assert A["total95"][1] - A["mean"] == pytest.approx(
        np.hypot(3.182 * A["sem"], 1.96 * common), rel=1e-3
    )


def test_a_population_of_one_has_the_total_of_its_bead():
    alone = twistfit.fit(experiments.hats(0), each=True)
    p = alone.fits["data"].parameters["C"]
    assert alone.summary["C"]["total95"] == pytest.approx(p.total95)


def test_the_model_error_is_that_of_the_observable(hats, write):
    config = write('extends = "lab"\n[errors]\nlow_force = 0', "no_low_force.toml")
    torque = twistfit.predict(
        hats.force_pN, hats.sigma, experiments.TRUTH, config="lab"
    ).torque_pNnm
    frame = hats.assign(torque_pNnm=torque + np.random.default_rng(0).normal(0, 1, len(hats)))
    fractions, sizes = [], MODEL_ERRORS["exact", "loops"]
    for unused in ("torque_pNnm", [], "extension_nm"):
        C = twistfit.fit(frame.drop(columns=unused), config=config).parameters["C"]
        fractions.append(C.systematic["model"] / C.value)
    assert fractions[::2] == pytest.approx([sizes["extension"], sizes["torque"]])
    assert 1.1 * sizes["torque"] < fractions[1] < 0.95 * sizes["extension"]


def test_a_calibration_of_the_beads_own_replaces_the_flat_figure(hats):
    (data,) = twistfit.read(hats)
    own = replace(data, reduction=Reduction(0.03, True, (), force_scatter=0.02))
    flat, calibrated, told = (
        twistfit.fit(d, config="lab", force_error=size).parameters["A"].systematic
        for d, size in ((data, None), (own, None), (own, 0.2))
    )
    assert (calibrated["force"], told["force"]) == pytest.approx(
        (0.3 * flat["force"], 2 * flat["force"])
    )
    assert flat.keys() - calibrated.keys() == {"drift"}


def test_bootstrap_intervals_lie_where_the_covariances_do(write):
    frame = hat_curves(twistfit.Rod(A=45, C=100, D=-12, L=2670, omega0=1.77))
    config = write('extends = "lab"\n[errors]\nresamples = 60', "c.toml")
    plain, drawn = (
        twistfit.fit(frame, config=config, bp=7900, errors=m) for m in ("covariance", "bootstrap")
    )
    for name in ("A", "C", "L", "z0"):
        p = plain.parameters[name]
        assert drawn.parameters[name].interval68 == pytest.approx(p.interval68, abs=0.7 * p.stderr)
    assert drawn.parameters["P"].stderr == plain.parameters["P"].stderr
    assert drawn.to_dict()["bootstrap"] == {"resamples": 60, "failed": 0}


def test_a_bootstrap_that_often_fails_says_so(write):
    """Without one of its few twisted points, a resample has no C."""
    config = write("[errors]\nresamples = 60", "c.toml")
    frame = experiments.hats(0, noise=2, steps=3, forces=(0.5, 1, 2, 4))
    flat = pd.concat([experiments.hats(n, noise=2, reach=0, steps=2) for n in (1, 2)])
    two = twistfit.fit(
        pd.concat([frame.iloc[[0, 2]], flat]), errors="bootstrap", config=config, fix="D"
    )
    assert 0 < two.to_dict()["bootstrap"]["failed"] < 30
    assert "bootstrap-failures" in {notice.code for notice in two.warnings}
    with pytest.raises(twistfit.TwistfitError, match="--errors profile"):
        twistfit.fit(pd.concat([frame.iloc[[0, 2]], flat]), errors="bootstrap", config=config)


@pytest.mark.parametrize("noise", [1e-7, 1])
def test_the_profile_of_a_linear_fit_is_its_covariance(noise):
    frame = experiments.hats(0, noise=noise, steps=9)
    plain, profiled = (
        twistfit.fit(frame, errors=m).parameters["A"] for m in ("covariance", "profile")
    )
    for level in ("interval68", "interval95"):
        assert getattr(profiled, level) == pytest.approx(
            getattr(plain, level), abs=0.03 * plain.stderr, rel=0
        )


@pytest.mark.parametrize("count", [2, 4])
@pytest.mark.parametrize("spread", [0.0, 0.006, 0.03])
def test_the_scatter_of_like_beads_is_the_standard_error_of_their_mean(count, spread):
    frame = experiments.few_beads(2, count, spread).assign(extension_error_nm=10.0)
    options = {"model": "exact", "kinks": False, "fix": ["C=105", "D=-10"]}
    scatter = scatter_between_molecules(estimate_of(frame, **options))[0]
    sem = twistfit.fit(frame, each=True, **options).summary["A"]["sem"]
    assert scatter.dof == count - 1
    assert (scatter.stderr, scatter.clustered) == pytest.approx((sem, sem), rel=0.06)
