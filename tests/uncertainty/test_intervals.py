"""Intervals from the covariance, from the profile and by the bootstrap."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import twistfit
from benchmarks import experiments
from benchmarks.imperfect import hat_curves
from twistfit.settings.shipped import example_paths


def test_the_default_intervals_are_those_of_students_t(example):
    C = example.parameters["C"]
    assert C.interval95 == pytest.approx(stats.t.interval(0.95, 28, C.value, C.stderr))
    assert C.interval68 == pytest.approx(stats.t.interval(0.6827, 28, C.value, C.stderr), rel=1e-5)


def test_error_bars_are_taken_at_their_word(hats):
    honest, large = (twistfit.fit(hats.assign(extension_error_nm=bar)) for bar in (10, 30))
    assert honest.chi2 == pytest.approx((honest.points.residual**2).sum() / 100)
    assert large.parameters["C"].stderr == pytest.approx(
        3 * honest.parameters["C"].stderr, rel=1e-3
    )
    assert twistfit.fit(hats).chi2 is None


def test_profile_ends_are_where_the_residual_sum_has_risen():
    frame = experiments.hats(1, noise=25, steps=9)
    best = twistfit.fit(frame, errors="profile")
    low, high = best.parameters["C"].interval95
    assert (best.rod.C - low) / (high - best.rod.C) != pytest.approx(1, abs=0.03)
    least_squares = (best.points.residual**2).sum()
    for end in (low, high):
        at_end = twistfit.fit(frame, fix={"C": end})
        ratio = (at_end.points.residual**2).sum() / least_squares
        assert (ratio - 1) * best.dof == pytest.approx(stats.f.ppf(0.95, 1, best.dof), rel=0.01)


def test_a_profile_that_never_rises_far_enough_leaves_that_end_open():
    C = twistfit.fit(example_paths()[0], errors="profile").parameters["C"]
    assert C.interval95[0] is None
    assert 0 < C.interval68[0] < C.value < C.interval95[1]


def test_bootstrap_is_seeded_and_near_the_covariance(hats, write):
    config = write("[errors]\nresamples = 100", "c.toml")
    first, again, other = (
        twistfit.fit(hats, config=config, errors="bootstrap", seed=s) for s in (1, 1, 2)
    )
    assert first.parameters == again.parameters != other.parameters
    assert first.to_dict()["bootstrap"] == {"resamples": 100, "failed": 0}
    assert first.parameters["C"].stderr == pytest.approx(
        twistfit.fit(hats).parameters["C"].stderr, rel=0.3
    )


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


def test_the_bootstrap_of_a_few_points_is_as_wide_as_students_interval(write):
    """For a plain mean of six, percentiles alone would be 0.70 of it."""
    frame = experiments.hats(3, forces=(2.0,), reach=0, steps=6)
    options = {"fix": ["A", "C", "D"], "config": write("[errors]\nresamples = 300", "c.toml")}
    plain, drawn = (
        twistfit.fit(frame, errors=m, **options).parameters["L"]
        for m in ("covariance", "bootstrap")
    )
    assert np.ptp(drawn.interval95) == pytest.approx(np.ptp(plain.interval95), rel=0.12)
    assert drawn.stderr == pytest.approx(plain.stderr, rel=0.15)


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
    two_twisted = pd.concat([frame.iloc[[0, 2]], flat])
    fit = twistfit.fit(two_twisted, errors="bootstrap", config=config, fix="D")
    assert 0 < fit.to_dict()["bootstrap"]["failed"] < 30
    assert "bootstrap-failures" in {notice.code for notice in fit.warnings}
    with pytest.raises(twistfit.TwistfitError, match="--errors profile"):
        twistfit.fit(two_twisted, errors="bootstrap", config=config)
