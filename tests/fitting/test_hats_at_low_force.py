"""Fits of hats at low force, where loops form before buckling and the noise is large."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from studies.lab_fits import BP, MOSCONI, ROD, lab_fit, mosconi_fit

import twistfit
from benchmarks.imperfect import hat_curves


@pytest.fixture
def other_margins(write):
    """The paths of two configs, whose buckling margins lie on either side of that of `lab`."""
    text = 'extends = "lab"\n[cuts]\nbuckling_margin = {}'
    return [write(text.format(margin), f"{margin}.toml") for margin in (0.6, 0.8)]


@pytest.mark.parametrize("errors", ["covariance", "profile"])
@pytest.mark.parametrize("kappa", [0, 500])
def test_kappa_is_found_and_C_with_it(kappa, errors):
    frame = hat_curves(replace(ROD, kappa=kappa), forces=(0.3, 0.5, 1, 2), noise=0.5, steps=141)
    result = lab_fit(frame, bp=BP, errors=errors)
    fitted = result.parameters["kappa"]
    assert abs(fitted.value - kappa) < 2 * fitted.stderr < 150
    assert fitted.value >= (fitted.interval95[0] or 0) >= 0
    assert abs(result.parameters["C"].value - 100) < 2
    assert result.verdict.against == []
    if kappa:
        assert lab_fit(frame, bp=BP, fix="kappa=0").rod.C > 104


def test_the_bootstrap_draws_kappa(write):
    config = write('extends = "lab"\n[errors]\nmethod = "bootstrap"\nresamples = 40', "c.toml")
    frame = hat_curves(replace(ROD, kappa=300), forces=(0.3, 0.5, 2), noise=1)
    drawn, linear = (
        lab_fit(frame, bp=BP, config=c).parameters["kappa"].stderr for c in (config, "lab")
    )
    assert drawn != linear == pytest.approx(drawn, rel=0.5)


def test_mosconis_C_does_not_depend_on_the_margin(other_margins):
    C = [mosconi_fit().rod.C, *(twistfit.fit(MOSCONI, config=c).rod.C for c in other_margins)]
    assert np.ptp(C) < 0.04 * C[0]
    assert mosconi_fit().verdict.against == []


def test_qians_C_does_not_depend_on_the_margin(original, other_margins):
    data = twistfit.read(original("qian_figure_S5.xlsx"), sheet="S5A", bp=6481)
    C = [twistfit.fit(data, config=config).rod.C for config in ("lab", *other_margins)]
    assert np.ptp(C) < 0.04 * C[0]


def test_a_low_hat_cannot_outweigh_the_others():
    """However precise it is, and though its C is off by as much as a real chain's."""
    good = hat_curves(ROD)
    low = hat_curves(replace(ROD, C=125), forces=(0.15,), noise=0.5, steps=400)
    alone, together = lab_fit(good, bp=BP), lab_fit(pd.concat([low, good]), bp=BP)
    assert together.points_used > alone.points_used + 30
    assert pytest.approx(alone.rod.C, rel=0.03) == together.rod.C
    assert together.verdict.against == []


def test_errors_allow_for_noise_that_rises_toward_low_force():
    clean = hat_curves(replace(ROD, kappa=200), forces=(0.3, 0.5, 1, 2, 4), noise=0, steps=36)
    misses = []
    for seed in range(25):
        noise = np.random.default_rng(seed).normal(0, 4 / clean.force_pN)
        top = lab_fit(clean.assign(extension_nm=clean.extension_nm + noise), bp=BP).parameters[
            "turn0"
        ]
        misses.append(top.value / top.stderr)
    assert 0.6 < np.std(misses) < 1.3
