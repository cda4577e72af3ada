"""What is taken on trust is named, its stated effect is that of a refit, and stating it ends it."""

from functools import cache
from pathlib import Path

import pytest

import twistfit
from twistfit.studies.result import details_of

CASES = Path(__file__).parents[1] / "cases"


@cache
def default_fit():
    """Returns the fit that takes both the height factor and the length on trust."""
    return twistfit.fit(CASES / "no_z_factor.csv", config="lab", bp=7900)


def fit(**options):
    """Returns the same fit with these options changed."""
    if not options:
        return default_fit()
    return twistfit.fit(CASES / "no_z_factor.csv", **{"config": "lab", "bp": 7900} | options)


@pytest.mark.parametrize(
    ("name", "options"), [("z_factor", {"z_factor": 0.88}), ("length", {"bp": 7505})]
)
def test_the_stated_effect_is_that_of_a_refit(name, options):
    before, after = fit(), fit(**options)
    effects = dict(details_of(before).on_trust)[name]
    for key in "AC":
        change = after.parameters[key].value / before.parameters[key].value - 1
        assert effects[key] == pytest.approx(change, abs=0.03)


@pytest.mark.parametrize(
    ("options", "trusted"),
    [
        ({}, ["z_factor", "length"]),
        ({"z_factor": 1}, ["length"]),
        ({"fix": {"L": 2670}}, ["z_factor"]),
        ({"bp": None}, ["z_factor", "z0"]),
        ({"bp": None, "z_factor": 1, "fix": {"z0": 0}}, []),
    ],
)
def test_stating_a_thing_silences_it(options, trusted):
    assert fit(**options).verdict.on_trust == trusted
