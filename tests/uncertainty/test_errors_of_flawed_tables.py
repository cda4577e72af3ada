"""For a table with one flaw, the total error holds the truth and budgets what the flaw does."""

import numpy as np
import pytest
from studies.lab_fits import (
    BP,
    ROD,
    assert_recovers,
    lab_fit,
    message_of,
    mosconi_fit,
    total_intervals_hold,
    warning_codes,
)

import twistfit
from benchmarks.imperfect import hat_curves
from twistfit.uncertainty.maxwell import maxwell_ratio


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
    result = lab_fit(name, bp=BP)
    assert result.verdict.against == []
    assert total_intervals_hold(result, A=A, C=C)
    assert result.parameters["C"].total_error < largest


def test_no_interval_of_a_stiffness_reaches_below_zero():
    result = lab_fit(hat_curves(ROD, noise=25, forces=(1, 4), steps=15), bp=BP, prior="C=100+-90")
    C = result.parameters["C"]
    assert C.value < 2 * C.stderr
    assert C.interval95[0] == C.total95[0] == 0


def test_an_unknown_zero_of_height_is_in_the_budget_and_its_effect_is_right():
    trusted, known, off = (lab_fit("clean", fix=fix) for fix in ((), "z0=0", "z0=-100"))
    assert trusted.parameters["C"].systematic["z0"] == pytest.approx(
        4 * known.parameters["C"].systematic["z0"]
    )
    stated = float(message_of(trusted, "length-unknown").split("move A by ")[1].split()[0])
    assert stated == pytest.approx(off.rod.A - known.rod.A, rel=0.1)


def test_a_table_of_z_over_L_has_a_zero_and_a_drift():
    C = mosconi_fit().parameters["C"]
    assert min(C.systematic["z0"], C.systematic["drift"], C.systematic["ends"]) > 0.5
    assert "z0" in mosconi_fit().verdict.on_trust
    frame = hat_curves(ROD, noise=1)
    relative = frame.assign(
        sigma=frame.turns * 10.5 / 7900, relative_extension=frame.extension_nm / ROD.L - 0.06
    ).drop(columns=["turns", "extension_nm"])
    z0 = lab_fit(relative, free="z0", fix="scale=1").parameters["z0"]
    assert (z0.value, z0.unit) == (pytest.approx(-0.06, abs=0.01), "z/L")
    z0_in_nm = lab_fit(relative, bp=BP, free="z0", fix="scale=1").parameters["z0"]
    assert z0_in_nm.value == pytest.approx(-0.06 * ROD.L, abs=25)
    assert "--bp" in message_of(lab_fit(relative, fix="z0=-160"), "unused-setting")


def test_drift_is_in_the_budget_and_the_advice_measures_it():
    def drifting(forces):
        frame = hat_curves(ROD, forces=forces)
        time = np.linspace(0, 3600, len(frame))
        return frame.assign(time_s=time, extension_nm=frame.extension_nm + 50 * time / 3600)

    once, again = (lab_fit(drifting(f), bp=BP) for f in ((0.5, 1, 2, 4), (0.5, 1, 2, 4, 0.5)))
    assert "repeat the first force" in message_of(once, "drift-unmeasured")
    assert pytest.approx(5 * once.parameters["A"].systematic["drift"], rel=0.3) == 45 - once.rod.A
    assert_recovers(again, A=45, C=100, drift=50)
    assert warning_codes(again) == set()
    assert "drift" not in again.parameters["A"].systematic


def test_drift_that_nobody_timed_is_in_the_budget():
    """This file has 35 nm of it, and is the worst of its kind."""
    C = lab_fit("drift_untimed", bp=BP).parameters["C"]
    known = lab_fit("drift_untimed", bp=BP, fix="drift=-35").parameters["C"]
    assert C.systematic["drift"] == pytest.approx(15 / 35 * (C.value - known.value), rel=0.35)
    assert known.total95[0] < 109.5 < known.total95[1]


def test_z_factor_undoes_a_wrong_scale_of_height_and_its_error_is_what_a_refit_gives():
    frame = hat_curves(ROD)
    oil = frame.assign(extension_nm=frame.extension_nm / 0.88)
    right = lab_fit(frame, bp=BP)
    assert vars(lab_fit(oil, bp=BP, z_factor=0.88).rod) == pytest.approx(vars(right.rod), rel=1e-5)
    shift = right.rod.A - lab_fit(frame, bp=BP, z_factor=1.02).rod.A
    assert right.parameters["A"].systematic["height"] == pytest.approx(shift, rel=0.1)


def test_a_held_zero_of_turns_is_budgeted_unless_the_user_fixed_it(write):
    frame = hat_curves(ROD, noise=0.5).query("turns >= 0")
    config = write('extends = "lab"\n[infer]\nturns = false\n[errors]\nturn0 = 0.0002', "c.toml")
    held, moved = (
        lab_fit(frame, bp=BP, config=config),
        lab_fit(frame, bp=BP, config=config, fix="turn0=0.15"),
    )
    assert held.parameters["C"].systematic["turn0"] == pytest.approx(
        abs(moved.rod.C - held.rod.C), rel=0.3
    )
    assert "turn0" not in moved.parameters["C"].systematic


def test_the_force_law_error_of_P_is_what_a_refit_gives():
    frame = hat_curves(ROD, noise=0.5)
    tilted = frame.assign(force_pN=frame.force_pN * (frame.force_pN / 2**0.5) ** 0.03)
    result = lab_fit(frame, bp=BP)
    moved = abs(lab_fit(tilted, bp=BP).rod.P - result.rod.P)
    assert result.parameters["P"].systematic["force_law"] == pytest.approx(moved, rel=0.3)


@pytest.mark.parametrize("factor", [1.0, 1.3])
def test_the_maxwell_ratio_is_the_error_of_the_torque(factor):
    frame = hat_curves(ROD, forces=(0.5, 1, 2, 3), steps=106).query("turns > -7")
    rod = twistfit.predict(frame.force_pN, frame.turns / 752.2, ROD, config="lab", whole_curve=True)
    noise = np.random.default_rng(0).normal(0, 0.2, len(frame))
    result = lab_fit(frame.assign(torque_pNnm=factor * np.asarray(rod.torque_pNnm) + noise), bp=BP)
    assert result.to_dict()["maxwell"]["ratio"] == pytest.approx(factor, abs=0.05)
    if factor > 1:
        assert "That accounts for it" in message_of(result, "observables-disagree")
    else:
        assert "observables-disagree" not in warning_codes(result)
    assert lab_fit(frame, bp=BP).maxwell is None


def test_the_maxwell_ratio_of_a_power_law_is_exact():
    force = np.array([0.3, 1.0, 2.5, 4.0])
    torque, slope = 12 * force**0.5, 2 * np.pi * 6 * force**-0.5
    maxwell = maxwell_ratio(force, slope, np.zeros(4), 2 + 1.2 * torque, np.full(4, 0.1))
    assert maxwell.ratio == pytest.approx(1.2)
