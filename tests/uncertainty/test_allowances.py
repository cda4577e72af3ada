"""Each allowance that widens an error, against a case where the right answer is known."""

import numpy as np
import pytest
from scipy import stats

import twistfit
from benchmarks import experiments
from benchmarks.imperfect import hat_curves
from twistfit.fitting.noise import moderated_errors
from twistfit.studies.result import details_of
from twistfit.uncertainty.allowances import excess_variance
from twistfit.uncertainty.assessment import scatter_between_molecules


def estimate_of(data, **options):
    return details_of(twistfit.fit(data, **options)).estimate


def half_width(parameter):
    return np.ptp(parameter.interval95) / 2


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
    lengths = [fit.rod.L for fit in each.fits.values()]
    moved = [shared.parameters[f"L[bead{n}]"].value - L for n, L in enumerate(lengths)]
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
    better, dof = moderated_errors(force, bars, np.full(600, 3.0))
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


@pytest.mark.parametrize("count", [2, 4])
@pytest.mark.parametrize("spread", [0.0, 0.006, 0.03])
def test_the_scatter_of_like_beads_is_the_standard_error_of_their_mean(count, spread):
    frame = experiments.few_beads(2, count, spread).assign(extension_error_nm=10.0)
    options = {"model": "exact", "kinks": False, "fix": ["C=105", "D=-10"]}
    scatter = scatter_between_molecules(estimate_of(frame, **options))[0]
    sem = twistfit.fit(frame, each=True, **options).summary["A"]["sem"]
    assert scatter.dof == count - 1
    assert (scatter.stderr, scatter.clustered) == pytest.approx((sem, sem), rel=0.06)


def test_a_shared_fit_allows_for_beads_that_differ():
    frame = experiments.beads(5, 25)[0]
    shared, each = twistfit.fit(frame), twistfit.fit(frame, each=True)
    assert "molecules-differ" in {notice.code for notice in shared.warnings}
    assert shared.parameters["A"].stderr == pytest.approx(each.summary["A"]["sem"], rel=0.2)


def test_correlation_widens_the_errors_where_rows_cannot_be_blocked():
    frame = experiments.traces(0, rows=2000)
    blocked = twistfit.fit(frame).parameters["C"]
    frame["force_pN"] *= 1 + 1e-6 * np.random.default_rng(0).standard_normal(len(frame))
    result = twistfit.fit(frame)
    assert result.points_total == len(frame)
    assert result.parameters["C"].stderr == pytest.approx(blocked.stderr, rel=0.4)


def test_slow_drift_under_fast_noise_widens_the_errors():
    fast = experiments.hats(0, noise=100, steps=5000)
    slow = (
        experiments.traces(1).extension_nm - experiments.hats(0, noise=0, steps=5000).extension_nm
    )
    plain, drifting = (
        twistfit.fit(fast.assign(extension_nm=fast.extension_nm + k * slow)) for k in (0, 0.6)
    )
    assert drifting.parameters["A"].stderr > 1.3 * plain.parameters["A"].stderr
