"""Each systematic error is what a refit with that error gives."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import twistfit
from benchmarks import experiments
from benchmarks.imperfect import hat_curves
from twistfit.measurements.dataset import Reduction
from twistfit.studies.result import details_of
from twistfit.uncertainty.model_error import MODEL_ERRORS

ROD = twistfit.Rod(A=45, C=100, D=-12, L=7900 * 0.338, omega0=1.77)


def lab(*data, **options):
    return twistfit.fit(*data, config="lab", **options)


def test_the_labels_state_the_sizes():
    labels = details_of(lab(hat_curves(ROD))).source_labels
    assert list(labels.values()) == [
        "force 10%",
        "force law",
        "z0 ±200",
        "drift ±15",
        "height 2%",
        "ends ±1",
        "model",
    ]


def test_what_the_user_knows_is_known_for_that_molecule_alone():
    beads = [hat_curves(ROD, seed).assign(molecule=name) for seed, name in enumerate("ab")]
    fix = ["z0[a]=0", "drift[a]=0"]
    a, b = (fit.parameters["A"].systematic for fit in lab(*beads, fix=fix, each=True).fits.values())
    assert b["z0"] == pytest.approx(4 * a["z0"], rel=0.05)
    assert b.keys() - a.keys() == {"drift"}


def test_the_error_of_the_force_law_is_what_a_refit_with_tilted_forces_gives():
    (data,) = twistfit.read(experiments.hats(0, ROD, 1, config="lab"), bp=7900)
    tilt = 0.03 * np.log(data.force_pN)
    stated = lab(
        replace(data, reduction=Reduction(0.03, True, (), force_tilt=tilt, force_scatter=0.02))
    )
    tilted = lab(replace(data, force_pN=data.force_pN * (1 + tilt)))
    for name in "AC":
        p = stated.parameters[name]
        assert p.systematic["force_law"] == pytest.approx(
            abs(tilted.parameters[name].value - p.value), rel=0.1
        )


def test_a_held_length_has_an_error_even_if_it_only_converts_turns_to_sigma():
    frame = hat_curves(ROD, noise=0.1, steps=141).query("abs(turns) < 6")
    frame = frame.assign(relative_extension=frame.pop("extension_nm") / ROD.L)
    held, longer = twistfit.fit(frame, bp=7900), twistfit.fit(frame, fix={"L": 1.03 * ROD.L})
    assert held.parameters["C"].systematic["L"] == pytest.approx(
        longer.rod.C - held.rod.C, rel=0.05
    )
    assert "L" not in longer.parameters["C"].systematic


@pytest.mark.parametrize("source", ["force", "height"])
def test_the_systematic_error_of_P_is_what_a_refit_gives(source):
    frame = hat_curves(ROD, noise=1)
    column, factor = ("force_pN", 1.01) if source == "force" else ("extension_nm", 1.002)
    fit, moved = (
        lab(f, bp=7900) for f in (frame, frame.assign(**{column: frame[column] * factor}))
    )
    assert fit.parameters["P"].systematic[source] == pytest.approx(
        10 * abs(moved.rod.P - fit.rod.P), rel=0.25
    )


def test_two_molecules_share_the_error_of_the_rise():
    frame = hat_curves(ROD, noise=0.01)
    pair = pd.concat([frame.assign(molecule=name) for name in "ab"])
    single = lab(frame, bp=7900)
    one, two = single.parameters["A"], lab(pair, bp=7900).parameters["A"]
    from_rise = details_of(single).from_priors["A"]
    assert two.systematic["priors"] == pytest.approx(from_rise / 2**0.5, rel=0.02)
    assert np.hypot(two.stderr, two.systematic["priors"]) < one.stderr


def test_with_precise_torque_the_model_error_of_C_is_that_of_torque(hats, write):
    torque = twistfit.predict(
        hats.force_pN, hats.sigma, experiments.TRUTH, config="lab"
    ).torque_pNnm
    precise = hats.assign(torque_pNnm=torque + np.random.default_rng(0).normal(0, 0.05, len(hats)))
    config = write('extends = "lab"\n[errors]\nlow_force = 0', "no_low_force.toml")
    options, sizes = {"config": config, "set": "omega0=1.85"}, MODEL_ERRORS["exact", "loops"]
    A = twistfit.fit(precise, **options).parameters["A"]
    assert A.systematic["model"] == pytest.approx(sizes["A"] * A.value)
    C = twistfit.fit(precise, fix="A=48", **options).parameters["C"]
    assert C.systematic["model"] == pytest.approx(sizes["torque"] * C.value, rel=0.05)


def test_systematic_errors_are_what_refits_give():
    frame = experiments.hats(2, noise=1, forces=(0.7,))

    def C(data=frame, **fixed):
        return twistfit.fit(data, fix={"A": 48} | fixed).parameters["C"]

    stronger, weaker = (frame.assign(force_pN=frame.force_pN * k) for k in (1.1, 0.9))
    refits = {
        "force": (C(stronger), C(weaker)),
        "A": (C(A=56), C(A=40)),
        "z0": (C(z0=50), C(z0=-50)),
    }
    systematic = C().systematic
    for source, (up, down) in refits.items():
        assert systematic[source] == pytest.approx(abs(up.value - down.value) / 2, rel=0.05)
    halved = twistfit.fit(frame, fix="A=48", force_error=0.05).parameters["C"]
    assert halved.systematic["force"] == pytest.approx(systematic["force"] / 2)


def test_P_carries_the_doubt_of_a_held_C():
    """With the untwisted points and the flanks alone, C is held, and P follows it."""
    frame = experiments.hats(3, noise=2, reach=0.08, steps=81, config="lab", whole_curve=True)
    frame = frame.query("sigma == 0 or (force_pN == 1 and 0.026 < sigma < 0.04)")
    fits = [
        twistfit.fit(frame, config="lab", whole_curve=True, set=vars(experiments.TRUTH), fix=fix)
        for fix in ({"turn0": 0}, {"turn0": 0, "C": 105.1}, {"turn0": 0, "C": 104.9})
    ]
    assert {fit.points_used for fit in fits} == {len(frame)}
    P, up, down = (fit.parameters["P"] for fit in fits)
    assert P.systematic["C"] == pytest.approx(25 * abs(up.value - down.value) / 0.2, rel=0.05)
    assert "C" not in up.systematic


def test_the_model_error_is_that_of_the_observable(hats, write):
    config = write('extends = "lab"\n[errors]\nlow_force = 0', "no_low_force.toml")
    torque = twistfit.predict(
        hats.force_pN, hats.sigma, experiments.TRUTH, config="lab"
    ).torque_pNnm
    frame = hats.assign(torque_pNnm=torque + np.random.default_rng(0).normal(0, 1, len(hats)))
    sizes = MODEL_ERRORS["exact", "loops"]
    fractions = []
    for unused in ("torque_pNnm", [], "extension_nm"):
        C = twistfit.fit(frame.drop(columns=unused), config=config).parameters["C"]
        fractions.append(C.systematic["model"] / C.value)
    extension_alone, joint, torque_alone = fractions
    assert [extension_alone, torque_alone] == pytest.approx([sizes["extension"], sizes["torque"]])
    assert 1.1 * sizes["torque"] < joint < 0.95 * sizes["extension"]


def test_a_calibration_of_the_beads_own_replaces_the_flat_figure(hats):
    (data,) = twistfit.read(hats)
    recorded = replace(data, reduction=Reduction(0.03, True, (), force_scatter=0.02))
    flat, calibrated, told = (
        twistfit.fit(d, config="lab", force_error=size).parameters["A"].systematic
        for d, size in ((data, None), (recorded, None), (recorded, 0.2))
    )
    assert (calibrated["force"], told["force"]) == pytest.approx(
        (0.3 * flat["force"], 2 * flat["force"])
    )
    assert flat.keys() - calibrated.keys() == {"drift"}
