"""Error bars mean what they say."""

import numpy as np
import pytest
from scipy import stats

import twistfit
from benchmarks import coverage, experiments
from twistfit.settings.shipped import example_paths


@pytest.mark.parametrize("name", ["shipped data's", "four forces, dense σ", "fivefold noise"])
def test_coverage_and_false_alarms(name):
    """A small run of benchmarks/coverage.py; the limits are three binomial deviations."""
    covered, alarms = coverage.coverage(coverage.DESIGNS[name], 120)
    for narrow, wide in covered.values():
        assert 55 < narrow < 81
        assert wide > 89
    assert alarms["any"] <= 5


def test_coverage_on_raw_traces():
    assert coverage.coverage(coverage.DESIGNS["raw traces"], 50)[0]["C"][1] >= 90


def test_correlation_widens_the_errors_where_rows_cannot_be_blocked():
    frame = experiments.traces(0, rows=2000)
    blocked = twistfit.fit(frame).parameters["C"]
    frame["force_pN"] *= 1 + 1e-6 * np.random.default_rng(0).standard_normal(len(frame))
    result = twistfit.fit(frame)
    assert result.points_total == len(frame)
    assert result.parameters["C"].stderr == pytest.approx(blocked.stderr, rel=0.4)


def test_intervals_are_students(example):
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
    for end in (low, high):
        ratio = (twistfit.fit(frame, fix={"C": end}).points.residual ** 2).sum() / (
            best.points.residual**2
        ).sum()
        assert (ratio - 1) * best.dof == pytest.approx(stats.f.ppf(0.95, 1, best.dof), rel=0.01)


def test_an_open_end_is_open():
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


def test_systematic_errors_are_what_refits_give():
    frame = experiments.hats(2, noise=1, forces=(0.7,))

    def C(data=frame, **fixed):
        return twistfit.fit(data, fix={"A": 48} | fixed).parameters["C"]

    stronger, weaker = (frame.assign(force_pN=frame.force_pN * k) for k in (1.1, 0.9))
    refits = {
        "force": (C(stronger), C(weaker)),
        "A": (C(A=56), C(A=40)),
        "z0": (C(z0=50), C(z0=-50)),
    }
    for source, (up, down) in refits.items():
        assert C().systematic[source] == pytest.approx(abs(up.value - down.value) / 2, rel=0.05)
    halved = twistfit.fit(frame, fix="A=48", force_error=0.05).parameters["C"]
    assert halved.systematic["force"] == pytest.approx(C().systematic["force"] / 2)


def test_P_carries_the_doubt_of_a_held_C():
    """With the untwisted points and the flanks alone, C is held, and P follows it."""
    frame = experiments.hats(3, noise=2, reach=0.08, steps=81, config="lab", whole_curve=True)
    frame = frame.query("sigma == 0 or (force_pN == 1 and 0.026 < sigma < 0.04)")
    fits = [
        twistfit.fit(frame, config="lab", whole_curve=True, set=vars(experiments.TRUTH), fix=fix)
        for fix in ({"turn0": 0}, {"turn0": 0, "C": 105.1}, {"turn0": 0, "C": 104.9})
    ]
    assert {fit.points_used for fit in fits} == {len(frame)}
    P, up, down = (fit.parameters["P"] for fit in fits)
    assert P.systematic["C"] == pytest.approx(25 * abs(up.value - down.value) / 0.2, rel=0.05)
    assert "C" not in up.systematic


def test_a_shared_fit_allows_for_beads_that_differ():
    frame = experiments.beads(5, 25)[0]
    shared, each = twistfit.fit(frame), twistfit.fit(frame, each=True)
    assert "molecules-differ" in {notice.code for notice in shared.warnings}
    assert shared.parameters["A"].stderr == pytest.approx(each.summary["A"]["sem"], rel=0.2)


def test_slow_drift_under_fast_noise_widens_the_errors():
    fast = experiments.hats(0, noise=100, steps=5000)
    slow = (
        experiments.traces(1).extension_nm - experiments.hats(0, noise=0, steps=5000).extension_nm
    )
    plain, drifting = (
        twistfit.fit(fast.assign(extension_nm=fast.extension_nm + k * slow)) for k in (0, 0.6)
    )
    assert drifting.parameters["A"].stderr > 1.3 * plain.parameters["A"].stderr
