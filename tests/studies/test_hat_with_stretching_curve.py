"""The commonest experiment: one hat, with one stretching curve of the same molecule."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from studies.lab_fits import BP, CASES, MOSCONI, lab_fit, message_of, mosconi_fit

import twistfit
from benchmarks import hat_and_stretch
from twistfit.report.hat_figures import draw_fit


def test_each_of_mosconis_hats_with_his_stretching_curve_gives_the_C_of_all():
    table = pd.read_csv(MOSCONI).query("0.2 < force_pN < 1")
    agrees = []
    for force, rows in table.groupby("force_pN"):
        hat = {"turns": rows.sigma * 15976 / 10.5, "extension_nm": rows.relative_extension * 5400}
        hat = pd.DataFrame(hat).assign(force_pN=force)
        result = lab_fit(hat, "mosconi_stretch", bp=15976, same_molecule=True)
        low, high = result.parameters["C"].total95
        assert result.verdict.against == []
        agrees.append(low < mosconi_fit().rod.C < high)
    assert len(agrees) == 8 and sum(agrees) >= 7


@pytest.mark.parametrize("hat", ["mosconi_hat_0.29pN", "mosconi_hat_0.35pN"])
def test_a_real_hat_at_low_force_shows_its_top(hat):
    result = lab_fit(hat, "mosconi_stretch", bp=15976, same_molecule=True)
    assert result.parameters["turn0"].value == pytest.approx(-1, abs=0.7)
    assert result.parameters["C"].total_error < 0.25 * result.rod.C


def test_simulated_hats_at_low_force_give_C():
    """A small run of benchmarks/hat_and_stretch.py."""
    runs = pd.DataFrame(hat_and_stretch.run(seed, 0.3) for seed in range(500, 510))
    assert runs.error.median() < 0.15
    assert min(runs.A.sum(), runs.C.sum()) >= 9
    assert not runs.against.map(bool).any()


def test_a_stretching_curve_is_relaxed_and_its_hat_keeps_its_turns():
    result = lab_fit("hat_0.3pN", "stretch", bp=BP, same_molecule=True)
    assert result.parameters["turn0"].value > 2
    stretched = result.points.tail(12)
    assert (stretched.sigma == 0).all()
    assert stretched[stretched.force_pN > 0.1].cut.isna().all()
    figure = Figure()
    draw_fit(result, figure)
    assert figure.axes[0].get_xlabel() == "turns"


def test_two_inputs_that_look_like_one_molecule_are_named():
    assert "--same-molecule" in message_of(lab_fit("hat_0.4pN", "stretch", bp=BP), "separate-files")
    higher = pd.read_csv(CASES / "stretch.csv").add([0, 1])
    for result in (
        lab_fit("hat_0.4pN", "stretch", bp=BP, same_molecule=True),
        lab_fit("hat_0.4pN", higher, bp=BP),
    ):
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
    assert mosconi_fit().to_dict()["A_marko_siggia"]["value"] == pytest.approx(49.4, abs=0.5)
    assert lab_fit("one_hat", bp=BP).to_dict()["A_marko_siggia"] is None
