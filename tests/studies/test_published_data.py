"""Labs' published files, against independent fits and the authors' own values."""

import numpy as np
import pandas as pd
import pytest
from studies.lab_fits import message_of, warning_codes

import twistfit
from benchmarks import known_answers


def test_lipferts_measured_ceff_gives_C():
    result = twistfit.fit(known_answers.KNOWN / "lipfert2011_ceff.csv", config="lab", fix="A=43")
    assert abs(result.rod.C - 97.4) < 0.1
    assert result.rms is None


def test_a_force_extension_curve_gives_A_and_L_but_no_C(original):
    result = twistfit.fit(original("dna_exp.txt"))
    assert (round(result.rod.A, 1), round(result.rod.L, -1)) == (49.5, 15540)
    assert result.parameters["C"].fixed


def test_an_overstretched_curve_misfits_until_its_forces_are_limited(original):
    path = original("fdfit_sample01.csv")
    result = twistfit.fit(path, fix="z0=3.05um", force_range="2:30")
    assert (round(result.rod.A), round(result.rod.L, -1)) == (52, 16560)
    assert "misfit" in warning_codes(twistfit.fit(path, fix="z0=3.05um")) - warning_codes(result)


def test_qians_raw_traces_show_that_their_torque_and_extension_disagree(original):
    extension, torque = twistfit.read(
        original("qian_figure_S5.xlsx"), sheet=["S5A", "S5B"], bp=6481
    )
    assert extension.rows.sum() == 86_440
    alone, joint = (
        twistfit.fit(data, config="lab", temperature="23C", set="ends=1")
        for data in (extension, [extension, torque])
    )
    assert pytest.approx((37.5, 2205), rel=0.01) == (alone.rod.A, alone.rod.L)
    parts = [part["value"] for part in joint.to_dict()["C_by_observable"].values()]
    assert parts == pytest.approx([81, 102], abs=2)  # half an error; block edges are a choice
    assert joint.parameters["C"].stderr > 9
    assert joint.parameters["A"].stderr > 0.7 * abs(joint.rod.A - alone.rod.A)
    assert alone.parameters["C"].stderr < 4
    assert alone.parameters["D"].stderr < 2.5
    assert alone.verdict.against == []
    # The authors' own slopes and plateaus, in sheets S5C and S5D, give 1.33.
    assert joint.maxwell.ratio == pytest.approx(1.33, abs=0.05)
    assert "That accounts for it" in message_of(joint, "observables-disagree")


def test_the_top_of_a_published_curve_is_found_unasked(original):
    columns = {"turns": 1, "extension": 2}
    path = original("qian_figure_S9.xlsx")
    result = twistfit.fit(path, config="lab", sheet="B_Left", force=0.5, column=columns)
    assert result.parameters["turn0"].value == pytest.approx(4.3, abs=0.5)


def test_the_advice_on_a_published_curves_force_offset_works(original):
    options = {"config": "lab", "fix": "z0=3.05um"}
    path = original("fdfit_sample01.csv")
    assert "--force-range 0:30 --free force0" in message_of(twistfit.fit(path, **options), "misfit")
    result = twistfit.fit(path, force_range="0:30", free="force0", **options)
    assert pytest.approx(43, abs=2) == result.rod.A


def test_a_freed_zero_of_height_does_not_run_away(original):
    result = twistfit.fit(original("qian_figure_S5.xlsx"), sheet="S5A", config="lab", free="z0")
    assert "--bp" in result.parameters["A"].held_because
    assert 70 < result.rod.C < 115


@pytest.mark.parametrize("seed", [2, 3])
def test_the_fit_of_a_smooth_curve_does_not_depend_on_rounding(original, seed):
    sheet = pd.read_excel(original("qian_figure_S9.xlsx"), "B_Left", header=1, engine="calamine")
    turns, height = sheet.iloc[:, 6:8].dropna().astype(float).to_numpy().T
    jitter = np.random.default_rng(seed).normal(0, 1e-9, len(turns))
    results = [
        twistfit.fit(pd.DataFrame({"turns": turns, "extension_um": z}), force=0.5, config="lab")
        for z in (height, height + jitter)
    ]
    assert all(result.converged for result in results)
    assert pytest.approx(results[0].rod.C, rel=1e-3) == results[1].rod.C
