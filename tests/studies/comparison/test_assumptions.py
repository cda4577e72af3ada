"""A change that rests on an assumption is not shown as real without a word about that."""

import numpy as np
import pandas as pd
import pytest
from studies.comparison.cases import CASES, compared_case, message, significant_changes

import twistfit
from benchmarks import halving
from benchmarks.compare import BP, DRUG, NONE, TURNS, experiment
from twistfit.report.comparison_tables import quote
from twistfit.studies.comparison.result import workings_of


def test_two_halves_of_a_real_molecule_do_not_differ():
    result = twistfit.compare(CASES / "half_a.csv", CASES / "half_b.csv", same_molecule=True)
    assert all(result.changes["half_b"][name] for name in ("C", "A", "twist"))
    assert significant_changes(result) == set()
    assert result.verdict.against == []


def test_random_halves_of_a_real_molecule_differ_by_about_their_errors():
    table = pd.read_csv(halving.MOSCONI)
    misses = []
    for seed in range(8):
        changes = twistfit.compare(halving.halves(table, 1, seed), same_molecule=True).changes["b"]
        misses += [changes["twist"]["value"] / changes["twist"]["stderr"]]
        misses += [(changes["C"]["value"] - 1) / changes["C"]["stderr"]]
    assert 0.4 < np.sqrt(np.mean(np.square(misses))) < 1.4


def test_hats_of_one_shape_give_no_change_of_C_either_way_round(original):
    options = {"sheet": "5B", "force": 0.5, "same_molecule": True, "by": "molecule"}
    path = original("qian_figure_5.xlsx")
    before, after = "Before transcription", "After transcription"
    forth, back = (twistfit.compare(path, control=name, **options) for name in (before, after))
    assert not forth.changes[after]["C"]["significant"]
    round_trip = forth.changes[after]["C"]["value"] * back.changes[before]["C"]["value"]
    assert round_trip == pytest.approx(1)
    assert forth.verdict == back.verdict


@pytest.mark.parametrize(
    ("options", "lengths", "tolerance"),
    [
        ({}, (None, None), 0.02),
        ({"unpaired": True}, (BP, BP), 1e-6),
        ({}, (BP, DRUG["L"] * BP), 0.3),
    ],
)
def test_swapping_the_control_inverts_the_changes(pair, options, lengths, tolerance):
    """The tolerance is in total errors. A paired bead's stated length is that in the control."""
    forth, back = (
        twistfit.compare(pair, by="condition", control=name, bp=bp, **options)
        for name, bp in zip(("bare", "drug"), lengths, strict=True)
    )
    for name in ("C", "A", "P", "D", "turn0"):
        there, again = forth.changes["drug"][name], back.changes["bare"][name]
        inverse = 1 / again["value"] if name in ("C", "A", "P") else -again["value"]
        assert there["value"] == pytest.approx(inverse, abs=tolerance * there["total_error"])
    assert significant_changes(forth) == significant_changes(back)
    assert forth.verdict == back.verdict


def test_longer_unpaired_molecules_are_doubted_until_their_length_is_given(write):
    result = compared_case("unpaired_longer", "buffer", unpaired=True)
    assert result.verdict.against == ["lengths-differ"]
    assert 'bp under [conditions."drug"]' in message(result, "lengths-differ")
    config = write(f"conditions.drug.bp = {1.2 * BP}", "longer.toml")
    cured = compared_case("unpaired_longer", "buffer", unpaired=True, config=config)
    assert cured.verdict.against == []
    assert significant_changes(cured).isdisjoint({"C", "A"})


def test_unpaired_molecules_of_one_length_draw_no_doubt():
    frame = experiment(0, {"bare": NONE, "drug": NONE | {"C": 0.7}}, beads=4, paired=False)
    result = twistfit.compare(frame, by="condition", bp=BP, unpaired=True)
    assert "C" in significant_changes(result)
    assert result.verdict.against == []
    assert "length" in result.verdict.on_trust


def test_a_single_force_shows_no_change_that_a_softer_molecule_could_imitate():
    assert significant_changes(compared_case("one_force_softer", "buffer")) == set()
    # Whoever states that A is the same has the smaller errors.
    assert "L" in significant_changes(compared_case("one_force_softer", "buffer", fix={"A": 45}))


@pytest.mark.parametrize(
    ("case", "assumption", "times", "cause"),
    [("zero_shift", "z0", 2, "zero of height"), ("index", "z_factor", 1, "factor of 1.05")],
)
def test_what_is_on_trust_has_the_size_of_its_effect(case, assumption, times, cause):
    """The zero moved by -200 nm in one case, and heights were scaled by 1.05 in the other."""
    result = compared_case(case, "buffer")
    assert assumption in result.verdict.on_trust
    (effects,) = (item.effects for item in workings_of(result).on_trust if item.name == assumption)
    for name, effect in effects.items():
        entry = result.changes["drug"][name]
        assert (1 + effect) ** times == pytest.approx(
            entry["value"], abs=1.5 * entry["total_error"]
        )
    assert f"L {effects['L']:+.0%}" in " ".join(quote(result).notes)
    assert cause in message(result, "heights-changed")


def test_a_real_change_of_length_is_not_put_down_to_the_heights(compared):
    assert "L" in significant_changes(compared)
    assert compared.verdict.against == []
    assert set(compared.verdict.on_trust) == {"z0", "z_factor"}


def test_a_condition_has_its_own_height_factor(write):
    config = write(f"conditions.drug.z_factor = {1 / 1.05}", "index.toml")
    result = compared_case("index", "buffer", config=config)
    assert significant_changes(result) == set()
    assert result.verdict.against == []
    assert "z_factor" not in result.verdict.on_trust


@pytest.mark.parametrize("sense", [1, -1])
def test_a_top_outside_the_scan_gives_nothing_to_quote(sense):
    table = pd.read_csv(CASES / "top_outside.csv")
    result = twistfit.compare(table.assign(turns=sense * table.turns), by="buffer", bp=BP)
    assert not any(result.changes["drug"].values())
    assert not result.verdict.quotable
    assert "top outside the scan" in message(result, "not-compared")


def test_a_scan_that_starts_at_the_top_still_counts():
    moved = DRUG | {"turn0": 0.0}
    frame = experiment(0, {"bare": NONE, "drug": moved}, beads=2, turns=TURNS[TURNS >= -2])
    assert twistfit.compare(frame, by="condition", bp=BP).changes["drug"]["C"]["n"] == 2


def test_published_hats_get_no_extrapolated_top_and_true_reasons(original):
    options = {"force": 0.5, "by": "molecule"}
    left, right = (
        twistfit.compare(original("qian_figure_S9.xlsx"), sheet=sheet, **options)
        for sheet in ("B_Left", "B_right")
    )
    assert left.changes["Blue"]["turn0"] is None
    assert "Blue" in message(left, "top-outside")
    assert not right.verdict.quotable
    assert "not-bare-dna" in right.verdict.against
    assert not any("nicked" in notice.message for notice in right.warnings)


def test_loops_on_the_flanks_are_no_change_of_P(run):
    """The simulated drug leaves P alone, but changes how far the loops round off the corner."""
    run("simulate --titration doses.csv")
    table = pd.read_csv("doses.csv").query("drug_uM in (0, 10) and molecule <= 'bead3'")
    result = twistfit.compare(table, by="drug_uM", bp=BP)
    assert result.changes["10"]["P"]["value"] < 0.98
    assert "P" not in significant_changes(result)
