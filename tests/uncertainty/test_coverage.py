"""Intervals hold the truth as often as they claim, over many simulated experiments."""

import pytest

from benchmarks import coverage


@pytest.mark.parametrize("name", ["shipped data's", "four forces, dense σ", "fivefold noise"])
def test_intervals_cover_the_truth_and_false_alarms_are_rare(name):
    """A small run of benchmarks/coverage.py; the limits are three binomial deviations."""
    covered, alarms = coverage.coverage(coverage.DESIGNS[name], 120)
    for in_68, in_95 in covered.values():
        assert 55 < in_68 < 81
        assert in_95 > 89
    assert alarms["any"] <= 5


def test_the_interval_of_C_covers_the_truth_on_raw_traces():
    covered, _ = coverage.coverage(coverage.DESIGNS["raw traces"], 50)
    _, in_95 = covered["C"]
    assert in_95 >= 90


@pytest.mark.parametrize(
    ("name", "runs"),
    [("`lab`, 2 beads", 60), ("`lab`, mean and SD of 3", 60), ("`lab`, traces of 150 rows", 30)],
)
def test_small_samples_are_covered(name, runs):
    """Without the allowances these cover A 30 to 77% of the time."""
    covered, _ = coverage.coverage(coverage.DESIGNS[name], runs)
    _, in_95 = covered["A"]
    assert in_95 > 88
