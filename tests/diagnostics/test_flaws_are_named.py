"""A table with one flaw draws the warning that names it, and a sound table draws none."""

import re

import numpy as np
import pytest
from studies.lab_fits import (
    BP,
    MOSCONI,
    ROD,
    lab_fit,
    message_of,
    mosconi_fit,
    total_intervals_hold,
    warning_codes,
)

import twistfit
from benchmarks.imperfect import hat_curves


def test_a_sound_experiment_draws_no_warning():
    assert (
        warning_codes(lab_fit("clean", bp=BP))
        == warning_codes(lab_fit("clean", fix="z0=0"))
        == set()
    )


@pytest.mark.parametrize(
    ("name", "trusted"), [("short_free_length", "length"), ("no_z_factor", "z_factor")]
)
def test_what_no_fit_can_see_is_named(name, trusted):
    assert trusted in lab_fit(name, bp=BP).verdict.on_trust


def test_no_top_is_advised_from_the_end_of_the_data():
    frame = hat_curves(ROD, turn0=-9).query("turns >= 0")
    (warning,) = (
        w for w in lab_fit(frame, bp=BP, fix="turn0=0").warnings if w.code == "off-centre"
    )
    assert not any(character.isdigit() for character in warning.message.replace("turn0", ""))
    assert total_intervals_hold(lab_fit(frame, bp=BP), A=45, C=100)


def test_a_trend_counts_by_what_it_could_do():
    def against(size):
        frame = hat_curves(ROD, noise=0.3, steps=211)
        frame["extension_nm"] += size * np.cos(frame.turns / 2.5)
        return lab_fit(frame, bp=BP).verdict.against

    assert against(0.5) == []
    assert "trend-sigma" in against(12)


def test_a_far_point_that_is_not_left_out_stands_against_the_fit(write):
    config = write('extends = "lab"\n[infer]\nglitches = false', "c.toml")
    frame = hat_curves(ROD, noise=2)
    row = frame.query("force_pN == 1").turns.abs().idxmin()
    frame.loc[row, "extension_nm"] += 25
    assert lab_fit(frame, bp=BP, config=config).verdict.against == ["outliers"]
    assert lab_fit(frame.drop(row), bp=BP, config=config).verdict.against == []


@pytest.mark.parametrize("bp", [None, 7900])
def test_curves_of_z_over_L_that_scatter_are_warned_of_with_or_without_a_length(bp):
    assert "scatter about the fit" in message_of(
        lab_fit("scattered_z_over_L", bp=bp), "trend-force"
    )


def test_too_high_an_A_is_not_put_down_to_one_cause():
    text = message_of(lab_fit("tilted_law", bp=BP), "unusual-value")
    assert all(cause in text for cause in ("--bp", "--z-factor", "force law", "RNA"))
    assert "is sound" not in text


def test_a_hat_whose_flanks_come_far_too_late_is_not_bare_dna():
    frame = hat_curves(ROD, forces=(0.5,), steps=100)
    assert lab_fit(frame, bp=BP).verdict.against == []
    late = frame.extension_nm.clip(lower=0.9 * frame.extension_nm.max())
    late = frame.assign(extension_nm=late.where(frame.turns > 0, frame.extension_nm))
    assert "not-bare-dna" in lab_fit(late, bp=BP).verdict.against


def test_chromatin_is_not_bare_dna_and_one_nucleosome_agrees_with_its_prior(original):
    options = {"force": 0.5, "config": "lab", "fix": "z0=0"}
    chromatin = twistfit.fit(
        original("qian_figure_5.xlsx"), sheet="5B", molecule="Before transcription", **options
    )
    assert chromatin.verdict.against == ["not-bare-dna"]
    one = twistfit.fit(
        original("qian_figure_S11.xlsx"), molecule="Single-nucleosome template", **options
    )
    assert one.verdict.against == []


def test_one_cross_check_gives_one_value():
    text = " ".join(notice.message for notice in twistfit.fit(MOSCONI).warnings)
    values = re.findall(r"(?:but |C = )([\d.]+) ± [\d.]+ nm(?: with --config lab|\.)", text)
    assert values
    for value in values:
        assert float(value) == pytest.approx(mosconi_fit().rod.C, abs=0.06)


def test_a_table_without_a_length_is_told_what_it_measured(run, write):
    """Neither turns nor nm mean anything for it, so the top and the scatter are given without."""
    frame = hat_curves(ROD, noise=1)
    relative = frame.assign(
        sigma=frame.turns * 2 * np.pi / (ROD.omega0 * ROD.L) + 0.002,
        relative_extension=frame.extension_nm / ROD.L,
    ).drop(columns=["turns", "extension_nm"])
    text = " ".join(run("fit --config lab", write(relative)).out.split())
    assert float(re.search(r"turn0 (\S+) ± \S+ as σ", text)[1]) == pytest.approx(0.002, abs=2e-4)
    assert not re.search(r"15\.?6|µm| turns |\bL (=|was)", text)
    assert re.search(r"between curves.*: 0\.000\d+ in z/L", text)
