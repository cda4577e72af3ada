"""The slope of a change against conditions that are numbers."""

import numpy as np
import pytest
from studies.comparison.cases import compared_case, significant_changes

import twistfit
from benchmarks.compare import BP, LOW_FORCE_TURNS, NONE, experiment
from twistfit.report.comparison_tables import quote


def series(tops, seed=0, **options):
    """One low hat of each of three beads, with these shifts of the top by condition."""
    conditions = {name: NONE | {"turn0": top} for name, top in tops.items()}
    frame = experiment(seed, conditions, 3, forces=(0.35,), turns=LOW_FORCE_TURNS, noise=10)
    return twistfit.compare(frame, by="condition", bp=BP, **options)


def test_a_temperature_series_gives_its_twist_per_degree():
    result = compared_case("temperatures", "Temperature (C)", fix={"drift": 0})
    twist = result.to_dict()["trends"]["twist"]
    assert twist["per"] == "°C"
    assert twist["slope"] == pytest.approx(-11, abs=2 * twist["total_error"])
    assert twist["total_error"] < 1
    assert significant_changes(result) == {"turn0", "twist"}
    assert result.changes["37"]["A"]["value"] == pytest.approx(1, abs=0.015)
    assert "°/kbp per °C" in quote(result).notes[0]


def test_a_slope_is_that_of_all_conditions_whichever_is_the_control():
    tops = {"0 mM": 0, "1 mM": -1, "3000 uM": -3}
    first, last = (series(tops, control=name) for name in ("0 mM", "3000 uM"))
    shifts = [0, *(changes["turn0"]["value"] for changes in first.changes.values())]
    assert first.trends["turn0"]["slope"] == pytest.approx(np.polyfit([0, 1, 3], shifts, 1)[0])
    assert first.trends["turn0"]["per"] == "mM"
    for key in ("slope", "total_error"):
        assert last.trends["turn0"][key] == pytest.approx(first.trends["turn0"][key], rel=0.05)


def test_a_curve_that_saturates_has_no_slope():
    result = series({str(dose): -4 * dose / (dose + 2) for dose in (0, 1, 3, 10)})
    assert not any(result.trends.values())
    assert not any("Slope" in note for note in quote(result).notes)


@pytest.mark.parametrize("names", [("0", "1"), ("0", "1", "much"), ("1 mM", "2 mM", "3 °C")])
def test_there_are_no_trends_without_three_amounts_of_one_kind(names):
    assert series(dict.fromkeys(names, 0.0)).to_dict()["trends"] is None
