"""Tables with one flaw each: the total interval holds the truth, or the flaw is named."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import twistfit
from benchmarks import real_curves
from benchmarks.imperfect import hat_curves
from twistfit.uncertainty.maxwell import maxwell_ratio

CASES = Path(__file__).parents[1] / "cases"
ROD = twistfit.Rod(A=45, C=100, D=-12, L=7900 * 0.338, omega0=1.77)


def fit(data, **options):
    data = CASES / f"{data}.csv" if isinstance(data, str) else data
    return twistfit.fit(data, **{"config": "lab", "bp": 7900} | options)


def holds(result, **truth):
    ends = {name: result.parameters[name].total95 for name in truth}
    return all(ends[name][0] < value < ends[name][1] for name, value in truth.items())


@pytest.mark.parametrize(
    ("name", "A", "C", "largest"),
    [
        ("force_scatter", 51.6, 91.2, 9),
        ("z_over_L", 44.6, 94.0, 10.5),
        ("overwound_only", 51.6, 91.2, 15),
        ("off_centre_advice", 47.1, 113.5, 15),
        ("force_law_tilt", 42.9, 92.1, 11),
        ("early_melting", 48.4, 93.1, 9),
    ],
)
def test_the_total_interval_holds_the_truth(name, A, C, largest):
    result = fit(name)
    assert result.verdict.against == []
    assert holds(result, A=A, C=C)
    assert result.parameters["C"].total_error < largest


@pytest.mark.parametrize(
    ("name", "trusted"), [("short_free_length", "length"), ("no_z_factor", "z_factor")]
)
def test_what_no_fit_can_see_is_named(name, trusted):
    assert trusted in fit(name).verdict.on_trust


def test_drift_that_nobody_timed_is_in_the_budget():
    """This file has 35 nm of it, and is the worst of its kind."""
    C = fit("drift_untimed").parameters["C"]
    known = fit("drift_untimed", fix="drift=-35").parameters["C"]
    assert C.systematic["drift"] == pytest.approx(15 / 35 * (C.value - known.value), rel=0.35)
    assert known.total95[0] < 109.5 < known.total95[1]


@pytest.mark.parametrize("torque", [-5, -7.5, -10.5])
def test_the_cut_follows_the_melted_side(torque):
    frame, rod = real_curves.experiment(1, real_curves.Scenario(melting=torque))
    result = fit(frame)
    used = result.points.query("cut.isna()")
    lowest = twistfit.predict(used.force_pN, used.sigma, result.rod, config="lab").torque_pNnm.min()
    assert lowest == pytest.approx(max(0.7 * torque, -7), abs=0.9)
    assert ("early-melting" in {w.code for w in result.warnings}) == (torque > -10)
    assert holds(result, A=rod.A, C=rod.C)


def test_no_top_is_advised_from_the_end_of_the_data():
    frame = hat_curves(ROD, turn0=-9).query("turns >= 0")
    (warning,) = (w for w in fit(frame, fix="turn0=0").warnings if w.code == "off-centre")
    assert not any(character.isdigit() for character in warning.message.replace("turn0", ""))
    assert holds(fit(frame), A=45, C=100)


def test_a_held_zero_of_turns_is_budgeted_unless_the_user_fixed_it(write):
    frame = hat_curves(ROD, noise=0.5).query("turns >= 0")
    config = write('extends = "lab"\n[infer]\nturns = false\n[errors]\nturn0 = 0.0002', "c.toml")
    held, moved = fit(frame, config=config), fit(frame, config=config, fix="turn0=0.15")
    assert held.parameters["C"].systematic["turn0"] == pytest.approx(
        abs(moved.rod.C - held.rod.C), rel=0.3
    )
    assert "turn0" not in moved.parameters["C"].systematic


def test_a_trend_counts_by_what_it_could_do():
    def against(size):
        frame = hat_curves(ROD, noise=0.3, steps=211)
        frame["extension_nm"] += size * np.cos(frame.turns / 2.5)
        return fit(frame).verdict.against

    assert against(0.5) == []
    assert "trend-sigma" in against(12)


def test_a_jump_at_buckling_is_no_glitch():
    frame = hat_curves(ROD, steps=141)
    frame.loc[frame.eval("force_pN == 4 and turns > 23"), "extension_nm"] -= 80
    assert "outlier" not in set(fit(frame).points.cut)


def test_no_interval_of_a_stiffness_reaches_below_zero():
    result = fit(hat_curves(ROD, noise=25, forces=(1, 4), steps=15), prior="C=100+-90")
    C = result.parameters["C"]
    assert C.value < 2 * C.stderr
    assert C.interval95[0] == C.total95[0] == 0


@pytest.mark.parametrize("factor", [1.0, 1.3])
def test_the_maxwell_ratio_is_the_error_of_the_torque(factor):
    frame = hat_curves(ROD, forces=(0.5, 1, 2, 3), steps=106).query("turns > -7")
    rod = twistfit.predict(frame.force_pN, frame.turns / 752.2, ROD, config="lab", whole_curve=True)
    noise = np.random.default_rng(0).normal(0, 0.2, len(frame))
    result = fit(frame.assign(torque_pNnm=factor * np.asarray(rod.torque_pNnm) + noise))
    assert result.to_dict()["maxwell"]["ratio"] == pytest.approx(factor, abs=0.05)
    said = [w.message for w in result.warnings if w.code == "observables-disagree"]
    assert ["That accounts for it" in message for message in said] == [True] * (factor > 1)
    assert fit(frame).maxwell is None


def test_the_maxwell_ratio_of_a_power_law_is_exact():
    force = np.array([0.3, 1.0, 2.5, 4.0])
    torque, slope = 12 * force**0.5, 2 * np.pi * 6 * force**-0.5
    assert maxwell_ratio(force, slope, 0 * slope, 2 + 1.2 * torque, 0.1 + 0 * force).ratio == (
        pytest.approx(1.2)
    )


def test_a_far_point_that_is_not_left_out_stands_against_the_fit(write):
    config = write('extends = "lab"\n[infer]\nglitches = false', "c.toml")
    frame = hat_curves(ROD, noise=2)
    row = frame.query("force_pN == 1").turns.abs().idxmin()
    frame.loc[row, "extension_nm"] += 25
    assert fit(frame, config=config).verdict.against == ["outliers"]
    assert fit(frame.drop(row), config=config).verdict.against == []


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


@pytest.mark.parametrize("jitter", [0.01, 0.04])
def test_a_force_that_jitters_only_in_the_file_changes_nothing(jitter):
    frame = hat_curves(ROD, noise=1)
    wobble = np.random.default_rng(1).normal(1, jitter, len(frame))
    steady, result = fit(frame), fit(frame.assign(force_pN=frame.force_pN * wobble))
    assert [warning.code for warning in result.warnings if warning.level != "remark"] == []
    assert "force-jitter" in {warning.code for warning in result.warnings}
    for name in "AC":
        assert result.parameters[name].value == pytest.approx(
            steady.parameters[name].value, rel=0.005 + jitter
        )


@pytest.mark.parametrize("smooth", [False, True])
def test_a_force_that_really_varies_is_used_as_measured(smooth):
    frame = hat_curves(ROD).query("-8 < turns < 12")
    random = np.random.default_rng(1)
    change = 0.002 * frame.turns if smooth else random.normal(0, 0.02, len(frame))
    force, sigma = frame.force_pN * (1 + change), frame.turns * 2 * np.pi / (ROD.omega0 * ROD.L)
    height = twistfit.predict(force, sigma, ROD, config="lab").extension_nm
    result = fit(frame.assign(force_pN=force, extension_nm=random.normal(height, 1)))
    assert result.points.force_pN.tolist() == pytest.approx(force.tolist())
    assert result.verdict.against == []
    assert holds(result, A=ROD.A, C=ROD.C)


def simulated(rod, forces, sigma, noise, melting=-11):
    height = [real_curves.real_hat(rod, force, sigma, melting) for force in forces]
    return pd.DataFrame({
        "force_pN": np.repeat(forces, len(sigma)),
        "turns": np.tile(sigma * 7900 / 10.5, len(forces)),
        "extension_nm": np.random.default_rng(0).normal(np.concatenate(height), noise),
    })  # fmt: skip


def test_a_long_table_of_whole_hats_is_no_raw_trace():
    result = fit(simulated(ROD, (0.5, 1, 2), np.linspace(-0.06, 0.06, 240), 3))
    assert (result.points_total, result.verdict.against) == (720, [])
    assert result.parameters["C"].stderr < 5


@pytest.mark.parametrize("forces", [(2.0,), (0.8, 1.1, 1.6, 2.3, 3.2)])
def test_turns_are_not_reversed_unless_a_side_melts_or_buckles(forces):
    """Unwound DNA may buckle at 0.8 pN in high salt, and a crown leans to the overwound side."""
    rod = replace(ROD, C=75, P=16, D=-18)
    result = fit(simulated(rod, forces, np.linspace(-0.023, 0.017, 41), 1))
    assert "turns-reversed" not in {warning.code for warning in result.warnings}


def test_the_top_is_found_where_even_the_lowest_force_melts():
    """As in low salt. A symmetric hat at 0.5 pN would match best far down the melted side."""
    sigma, forces = np.linspace(-0.06, 0.06, 41), (0.5, 1.6, 5)
    result = fit(simulated(replace(ROD, C=110, P=16), forces, sigma, 1, melting=-6))
    assert result.verdict.against == []
    assert holds(result, A=ROD.A, C=110, turn0=0)
