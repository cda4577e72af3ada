"""A nick in mid-run is found among curves that scatter, and what only looks flat is no nick."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import twistfit
from benchmarks import compare, experiments, real_curves
from benchmarks.nicks import BP, hats
from twistfit.settings import load_settings
from twistfit.studies.fit import fit_up_to_nicks

ROD = twistfit.Rod(A=45, C=100, D=-12, L=0.338 * BP, omega0=1.77)
TURNS = np.arange(-14.0, 31, 2)


def twins(nick, forces=(0.5, 1, 2, 4), seed=0, **more):
    """Returns sound hats, and the same with a nick after the fraction `nick` of the run."""
    return hats(ROD, forces, TURNS, nick, np.random.default_rng(seed), **more)


def nick_notices(frame, config="lab"):
    """Returns the warnings about nicks from a fit of this table."""
    return fit_up_to_nicks(twistfit.read(frame, bp=BP), load_settings(config))[2]


@pytest.mark.parametrize("config", ["paper", "lab"])
@pytest.mark.parametrize(
    ("nick", "forces", "named"),
    [(0.3, (0.5, 1, 2, 4), "1, 2, 4 pN"), (0.85, (4, 2, 1, 0.5), "at 0.5 pN")],
)
def test_the_flat_curves_are_named_and_a_sound_twin_is_not(config, nick, forces, named):
    sound, spoiled = twins(nick, forces)
    assert nick_notices(sound, config) == []
    (notice,) = nick_notices(spoiled, config)
    assert notice.code == "nicked"
    assert named in notice.message


def test_a_nick_is_found_in_a_table_that_was_sorted_afterwards():
    _, spoiled = twins(0.6, (4, 2, 1, 0.5), to_and_fro=True)
    (notice,) = nick_notices(spoiled.sort_values(["force_pN", "turns"]))
    assert "at 0.5, 1 pN" in notice.message


def test_the_cure_gives_the_true_C():
    _, spoiled = twins(0.5)
    assert "nicked" in twistfit.fit(spoiled, config="lab", bp=BP).verdict.against
    cured = twistfit.fit(spoiled, config="lab", bp=BP, force_range=(0, 1.5))
    assert "nicked" not in cured.verdict.against
    C = cured.parameters["C"]
    assert C.value == pytest.approx(100, abs=2 * C.total_error)


def test_with_a_clock_lab_fits_up_to_the_nick_and_paper_only_warns():
    _, spoiled = twins(0.45)
    spoiled["time_s"] = 5.0 * spoiled.index
    cut = twistfit.fit(spoiled, config="lab", bp=BP)
    assert "bead-lost" in {notice.code for notice in cut.warnings}
    assert not cut.verdict.against
    assert 0.45 * len(spoiled) - 3 < cut.points_total < 0.45 * len(spoiled) + 1
    assert [notice.code for notice in nick_notices(spoiled, "paper")] == ["nicked"]


def test_a_melted_side_is_no_nick():
    """Underwound DNA coils at low force and is flat at high force, whichever sign it is given."""
    frame, _ = hats(ROD, (0.3, 1, 2), np.arange(-30.0, 5, 2), 1, np.random.default_rng(0))
    assert nick_notices(frame) == nick_notices(frame.assign(turns=-frame.turns)) == []


@pytest.mark.parametrize("config", ["paper", "lab"])
def test_the_flat_crowns_of_measured_curves_are_no_nick(config):
    datasets = twistfit.read(Path(__file__).parents[2] / "data" / "mosconi2009_extension.csv")
    assert fit_up_to_nicks(datasets, load_settings(config))[2] == []


def test_a_curve_that_ends_before_a_late_buckling_is_no_nick():
    """The beads feel a third more force than is stated, so the last curve has no flank."""
    frame = compare.experiment(8, {"a": compare.NONE})
    population = twistfit.fit(frame.drop(columns="condition"), config="lab", bp=7900, each=True)
    assert population.rejected == {}


@pytest.mark.parametrize("forces", [(0.25, 0.7), (0.7, 1.5, 4, 6)])
def test_unwound_DNA_that_melts_where_it_might_have_buckled_is_no_nick(forces):
    case = real_curves.Scenario(forces=forces, reach=(-0.04, 0))
    for seed in range(4):
        assert nick_notices(real_curves.experiment(seed, case)[0]) == []


def test_the_shallow_crown_of_one_soft_hat_is_no_nick():
    soft = replace(ROD, C=75, D=-18)
    turns = np.linspace(-17, 13, 81)
    height = real_curves.real_hat(soft, 1.5, turns * 10.5 / BP, -9.5)
    for seed in range(10):
        noisy = height + np.random.default_rng(seed).normal(0, 6, len(turns))
        assert (
            nick_notices(pd.DataFrame({"force_pN": 1.5, "turns": turns, "extension_nm": noisy}))
            == []
        )


@pytest.mark.parametrize("seed", [22, 36, 75, 82])
def test_slow_noise_that_hides_a_crown_is_no_nick(seed):
    result = twistfit.fit(experiments.traces(seed, rows=150, config="lab"), config="lab")
    assert "nicked" not in result.verdict.against
