"""Loops, low forces, and the commonest experiment: one hat with one stretching curve."""

import re
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import twistfit
from benchmarks import hat_and_stretch
from benchmarks.imperfect import hat_curves
from twistfit.report.hat_figures import draw_fit

CASES = Path(__file__).parents[1] / "cases"
MOSCONI = Path(__file__).parents[2] / "data" / "mosconi2009_extension.csv"
ROD = twistfit.Rod(A=45, C=100, D=-12, L=7900 * 0.338, omega0=1.77)


def lab(*data, **options):
    data = [CASES / f"{own}.csv" if isinstance(own, str) else own for own in data]
    return twistfit.fit(*data, **{"config": "lab", "bp": 7900} | options)


@cache
def mosconi():
    return twistfit.fit(MOSCONI, config="lab")


def message(result, code):
    (found,) = (notice.message for notice in result.warnings if notice.code == code)
    return found


@pytest.mark.parametrize("errors", ["covariance", "profile"])
@pytest.mark.parametrize("kappa", [0, 500])
def test_kappa_is_found_and_C_with_it(kappa, errors):
    frame = hat_curves(replace(ROD, kappa=kappa), forces=(0.3, 0.5, 1, 2), noise=0.5, steps=141)
    result = lab(frame, errors=errors)
    found, C = result.parameters["kappa"], result.parameters["C"]
    assert abs(found.value - kappa) < 2 * found.stderr < 150
    assert found.value >= (found.interval95[0] or 0) >= 0
    assert abs(C.value - 100) < 2
    assert result.verdict.against == []
    if kappa:
        assert lab(frame, fix="kappa=0").rod.C > 104


def test_the_bootstrap_draws_kappa(write):
    config = write('extends = "lab"\n[errors]\nmethod = "bootstrap"\nresamples = 40', "c.toml")
    frame = hat_curves(replace(ROD, kappa=300), forces=(0.3, 0.5, 2), noise=1)
    drawn, linear = (lab(frame, config=c).parameters["kappa"].stderr for c in (config, "lab"))
    assert drawn != linear == pytest.approx(drawn, rel=0.5)


def test_mosconis_C_does_not_depend_on_the_margin(write):
    configs = [
        write(f'extends = "lab"\n[cuts]\nbuckling_margin = {m}', f"{m}.toml") for m in (0.6, 0.8)
    ]
    found = [mosconi().rod.C, *(twistfit.fit(MOSCONI, config=c).rod.C for c in configs)]
    assert np.ptp(found) < 0.04 * found[0]
    assert mosconi().verdict.against == []


def test_qians_C_does_not_depend_on_the_margin(original, write):
    data = twistfit.read(original("qian_figure_S5.xlsx"), sheet="S5A", bp=6481)
    configs = [
        write(f'extends = "lab"\n[cuts]\nbuckling_margin = {m}', f"{m}.toml") for m in (0.6, 0.8)
    ]
    found = [twistfit.fit(data, config=config).rod.C for config in ("lab", *configs)]
    assert np.ptp(found) < 0.04 * found[0]


def test_each_of_mosconis_hats_with_his_stretching_curve_gives_the_C_of_all():
    table, held = pd.read_csv(MOSCONI).query("0.2 < force_pN < 1"), []
    for force, own in table.groupby("force_pN"):
        hat = {"turns": own.sigma * 15976 / 10.5, "extension_nm": own.relative_extension * 5400}
        hat = pd.DataFrame(hat).assign(force_pN=force)
        result = lab(hat, "mosconi_stretch", bp=15976, same_molecule=True)
        low, high = result.parameters["C"].total95
        assert result.verdict.against == []
        held.append(low < mosconi().rod.C < high)
    assert len(held) == 8 and sum(held) >= 7


@pytest.mark.parametrize("hat", ["mosconi_hat_0.29pN", "mosconi_hat_0.35pN"])
def test_a_real_hat_at_low_force_shows_its_top(hat):
    result = lab(hat, "mosconi_stretch", bp=15976, same_molecule=True)
    assert result.parameters["turn0"].value == pytest.approx(-1, abs=0.7)
    assert result.parameters["C"].total_error < 0.25 * result.rod.C


def test_simulated_hats_at_low_force_give_C():
    """A small run of benchmarks/hat_and_stretch.py."""
    runs = pd.DataFrame(hat_and_stretch.run(seed, 0.3) for seed in range(500, 510))
    assert runs.error.median() < 0.15
    assert min(runs.A.sum(), runs.C.sum()) >= 9
    assert not runs.against.map(bool).any()


def test_a_low_hat_cannot_outweigh_the_others():
    """However precise it is, and though its C is off by as much as a real chain's."""
    good = hat_curves(ROD)
    low = hat_curves(replace(ROD, C=125), forces=(0.15,), noise=0.5, steps=400)
    alone, together = lab(good), lab(pd.concat([low, good]))
    assert together.points_used > alone.points_used + 30
    assert pytest.approx(alone.rod.C, rel=0.03) == together.rod.C
    assert together.verdict.against == []


def test_errors_allow_for_noise_that_rises_toward_low_force():
    clean = hat_curves(replace(ROD, kappa=200), forces=(0.3, 0.5, 1, 2, 4), noise=0, steps=36)
    misses = []
    for seed in range(25):
        noise = np.random.default_rng(seed).normal(0, 4 / clean.force_pN)
        top = lab(clean.assign(extension_nm=clean.extension_nm + noise)).parameters["turn0"]
        misses.append(top.value / top.stderr)
    assert 0.6 < np.std(misses) < 1.3


def test_a_stretching_curve_is_relaxed_and_its_hat_keeps_its_turns():
    result = lab("hat_0.3pN", "stretch", same_molecule=True)
    assert result.parameters["turn0"].value > 2
    stretched = result.points.tail(12)
    assert (stretched.sigma == 0).all()
    assert stretched[stretched.force_pN > 0.1].cut.isna().all()
    draw_fit(result, figure := Figure())
    assert figure.axes[0].get_xlabel() == "turns"


def test_two_inputs_that_look_like_one_molecule_are_named():
    assert "--same-molecule" in message(lab("hat_0.4pN", "stretch"), "separate-files")
    higher = pd.read_csv(CASES / "stretch.csv").add([0, 1])
    for result in (lab("hat_0.4pN", "stretch", same_molecule=True), lab("hat_0.4pN", higher)):
        assert "separate-files" not in {notice.code for notice in result.warnings}


def test_the_marko_siggia_formula_gives_back_its_own_A():
    z = np.linspace(0.5, 0.95, 12)
    force = (1 / (4 * (1 - z) ** 2) - 1 / 4 + z) * 4.1164 / 50
    noise = np.random.default_rng(0).normal(0, 0.5, len(z))
    result = twistfit.fit(
        pd.DataFrame({"force_pN": force, "extension_nm": 2700 * z + noise}), config="lab"
    )
    assert result.A_marko_siggia.value == pytest.approx(50, abs=0.3)
    assert result.rod.A < 48
    assert mosconi().to_dict()["A_marko_siggia"]["value"] == pytest.approx(49.4, abs=0.5)
    assert lab("one_hat").to_dict()["A_marko_siggia"] is None


def test_a_table_of_z_over_L_has_a_zero_and_a_drift():
    C = mosconi().parameters["C"]
    assert min(C.systematic["z0"], C.systematic["drift"], C.systematic["ends"]) > 0.5
    assert "z0" in mosconi().verdict.on_trust
    frame = hat_curves(ROD, noise=1)
    relative = frame.assign(
        sigma=frame.turns * 10.5 / 7900, relative_extension=frame.extension_nm / ROD.L - 0.06
    ).drop(columns=["turns", "extension_nm"])
    z0 = lab(relative, bp=None, free="z0", fix="scale=1").parameters["z0"]
    assert (z0.value, z0.unit) == (pytest.approx(-0.06, abs=0.01), "z/L")
    assert lab(relative, free="z0", fix="scale=1").parameters["z0"].value == pytest.approx(
        -0.06 * ROD.L, abs=25
    )
    assert "--bp" in message(lab(relative, bp=None, fix="z0=-160"), "unused-setting")


@pytest.mark.parametrize("bp", [None, 7900])
def test_curves_of_z_over_L_that_scatter_are_warned_of_with_or_without_a_length(bp):
    assert "scatter about the fit" in message(lab("scattered_z_over_L", bp=bp), "trend-force")


def test_too_high_an_A_is_not_put_down_to_one_cause():
    said = message(lab("tilted_law"), "unusual-value")
    assert all(cause in said for cause in ("--bp", "--z-factor", "force law", "RNA"))
    assert "is sound" not in said


def test_a_hat_whose_flanks_come_far_too_late_is_not_bare_dna():
    frame = hat_curves(ROD, forces=(0.5,), steps=100)
    assert lab(frame).verdict.against == []
    late = frame.extension_nm.clip(lower=0.9 * frame.extension_nm.max())
    late = frame.assign(extension_nm=late.where(frame.turns > 0, frame.extension_nm))
    assert "not-bare-dna" in lab(late).verdict.against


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
    said = " ".join(notice.message for notice in twistfit.fit(MOSCONI).warnings)
    values = re.findall(r"(?:but |C = )([\d.]+) ± [\d.]+ nm(?: with --config lab|\.)", said)
    assert values and all(
        float(value) == pytest.approx(mosconi().rod.C, abs=0.06) for value in values
    )


def test_check_keeps_a_single_force_and_its_offset_out_of_the_rms(run):
    found = run("check --config lab --bp 7900 --json", CASES / "one_hat.csv").json
    rms = {check["name"]: check["rms"] for check in found["checks"]}
    assert "only one point" not in str(found) and not any("without" in name for name in rms)
    assert rms["C held at 85 nm"] < 3 * rms["default"]


def test_the_force_law_error_of_P_is_what_a_refit_gives():
    frame = hat_curves(ROD, noise=0.5)
    tilted = frame.assign(force_pN=frame.force_pN * (frame.force_pN / 2**0.5) ** 0.03)
    result = lab(frame)
    moved = abs(lab(tilted).rod.P - result.rod.P)
    assert result.parameters["P"].systematic["force_law"] == pytest.approx(moved, rel=0.3)
