"""Known truth comes back, and what the data cannot determine is held."""

import numpy as np
import pandas as pd
import pytest

import twistfit
from benchmarks import experiments
from benchmarks.experiments import TRUTH
from twistfit.settings.shipped import example_paths

TURNS_PER_SIGMA = TRUTH.omega0 * TRUTH.L / (2 * np.pi)


def held(result):
    """Returns the names of the parameters that the data could not determine."""
    return {name for name, p in result.parameters.items() if p.held_because}


def assert_recovers(result, **truth):
    """Checks that the fit converged, to within 3.5 standard errors of these values."""
    assert result.converged
    for name, value in truth.items():
        p = result.parameters[name]
        assert abs(p.value - value) < 3.5 * p.stderr + 1e-6 * abs(value), name


def in_turns(frame, turn0=0.0):
    """Returns the table with its sigma as turns, counted so that the top lies at `turn0`."""
    return frame.assign(turns=frame.sigma * TURNS_PER_SIGMA + turn0).drop(columns="sigma")


@pytest.mark.parametrize("config", ["paper", "lab"])
def test_noiseless_data_give_the_exact_rod_and_a_warning(config):
    result = twistfit.fit(
        experiments.hats(0, noise=0, config=config), config=config, set="omega0=1.85"
    )
    assert result.rod.kappa < 1e-3 * 200  # its prior pulls a little, as the noise has a floor
    assert vars(result.rod) | {"kappa": 0} == pytest.approx(vars(TRUTH), rel=1e-6)
    assert "noise-free" in {notice.code for notice in result.warnings}


def test_the_zeros_of_turns_and_of_height_are_recovered():
    frame = in_turns(experiments.hats(1, noise=3, reach=0.02), turn0=60)
    result = twistfit.fit(frame.assign(extension_nm=frame.extension_nm + 300), free=["turn0", "z0"])
    assert_recovers(result, A=48, C=105, L=5400, turn0=60, z0=300)


def test_the_scale_and_the_stretch_modulus_are_recovered():
    frame = experiments.hats(2, noise=2, forces=(0.5, 1, 3, 10, 25))
    frame["relative_extension"] = frame.pop("extension_nm") / 5600
    result = twistfit.fit(frame, free=["scale", "gamma"], fix="L=5400")
    assert_recovers(result, A=48, C=105, gamma=1100, scale=5400 / 5600)


def test_relative_extension_against_turns_needs_a_length(hats):
    frame = (
        in_turns(hats)
        .assign(relative_extension=hats.extension_nm / TRUTH.L)
        .drop(columns="extension_nm")
    )
    with pytest.raises(twistfit.TwistfitError, match="--bp"):
        twistfit.fit(frame)
    result = twistfit.fit(frame, bp=TRUTH.L / 0.338)
    assert held(result) == {"L"}
    assert_recovers(result, A=48, C=105)


def test_noise_does_not_lengthen_the_molecule():
    """Dividing the residuals by the fitted L would put it some eight errors too high here."""
    assert_recovers(twistfit.fit(experiments.hats(3, noise=150, steps=5000)), A=48, L=5400)


def test_torque_and_ceff_join_the_extension(hats):
    random = np.random.default_rng(4)
    true_torque = twistfit.predict(hats.force_pN, hats.sigma, TRUTH).torque_pNnm
    torque = true_torque + random.normal(0, 0.5, len(hats))
    force = np.geomspace(0.4, 5, 12)
    ceff = pd.DataFrame(
        {"force_pN": force, "ceff_nm": twistfit.ceff(force, TRUTH) + random.normal(0, 2, 12)}
    )
    result = twistfit.fit(in_turns(hats).assign(torque_pNnm=torque), ceff, same_molecule=True)
    assert_recovers(result, A=48, C=105, D=-10, L=5400)
    assert set(result.to_dict()["C_by_observable"]) == {"extension", "torque", "ceff"}
    assert "observables-disagree" not in {notice.code for notice in result.warnings}


def test_the_flanks_give_P_and_the_crown_alone_does_not():
    rod = twistfit.Rod(**vars(TRUTH) | {"P": 25, "omega0": 1.77})
    frame = experiments.hats(5, rod, noise=4, reach=0.07, steps=141, config="lab", whole_curve=True)
    assert_recovers(twistfit.fit(frame, config="lab", whole_curve=True), A=48, C=105, P=25)

    unasked = twistfit.fit(frame, config="lab")
    assert_recovers(unasked, A=48, C=105, P=25)
    assert "plectoneme-differs" not in {notice.code for notice in unasked.warnings}
    wrong = twistfit.fit(frame, config="lab", fix="P=20")
    assert "plectoneme-differs" in {notice.code for notice in wrong.warnings}

    crown = twistfit.fit(frame.query("abs(sigma) < 0.008"), config="lab", whole_curve=True)
    assert held(crown) == {"P"}


def test_hundreds_of_molecules_share_one_rod():
    lengths = np.random.default_rng(6).normal(5400, 300, 120)
    frames = [
        experiments.hats(n, twistfit.Rod(**vars(TRUTH) | {"L": L}), steps=7).assign(
            molecule=f"m{n}"
        )
        for n, L in enumerate(lengths)
    ]
    result = twistfit.fit(pd.concat(frames), fix={"L[m3]": lengths[3]})
    assert_recovers(result, A=48, C=105, D=-10, **{"L[m7]": lengths[7]})
    assert result.parameters["L[m3]"].fixed
    assert "molecules-differ" not in {notice.code for notice in result.warnings}
    assert result.dof == result.points_used - 122


def test_each_shipped_file_alone_holds_what_it_cannot_determine():
    strick, allemand = (twistfit.fit(path) for path in example_paths())
    assert (held(strick), held(allemand)) == ({"L"}, {"A"})
    assert allemand.parameters["A"].value == 49
    assert allemand.parameters["A"].stderr is None
    assert "several forces" in allemand.parameters["A"].held_because
    assert allemand.dof == allemand.points_used - 3


@pytest.mark.parametrize("noise", [0, 5])
def test_a_single_force_gives_A_or_L_but_not_both(noise):
    frame = experiments.hats(7, noise=noise, forces=(0.6,))
    assert held(twistfit.fit(frame)) == {"A"}
    sequenced = twistfit.fit(frame, bp=TRUTH.L / 0.338)
    assert held(sequenced) == {"L"}
    assert_recovers(sequenced, A=48, C=105)


@pytest.mark.parametrize("reach", [0, 1e-4])
def test_without_twist_there_is_no_C(reach):
    result = twistfit.fit(experiments.hats(8, reach=reach, steps=5))
    assert held(result) == {"C", "D"}
    assert_recovers(result, A=48, L=5400)


def test_a_C_that_sinks_to_zero_for_lack_of_points_is_held():
    """A falling C narrows the buckling cut, until no twist is left that could stop it."""
    result = twistfit.fit(*example_paths(), whole_curve=True, fix="P=20")
    assert "C" in held(result)
    assert "at-bound" not in {notice.code for notice in result.warnings}


def test_a_file_may_have_its_own_omega0(write, hats):
    path = write(hats.assign(sigma=hats.sigma * 1.85 / 1.77), "old.csv")
    config = write('[files."old.csv"]\nomega0 = 1.77\n[cuts]\ndenaturation = "none"', "c.toml")
    result = twistfit.fit(path, config=config)
    assert result.parameters["omega0"].value == result.inputs[0]["omega0"] == 1.77
    assert pytest.approx(twistfit.fit(hats).rod.C, abs=0.01) == result.rod.C
    assert twistfit.fit(path, config=config, set="omega0=1.8").inputs[0]["omega0"] == 1.8


@pytest.mark.parametrize("bp", [None, TRUTH.L / 0.338])
def test_heights_may_be_counted_from_the_top_of_the_tether(bp):
    frame = experiments.hats(9, noise=2)
    result = twistfit.fit(frame.assign(extension_nm=frame.extension_nm - 5200), free="z0", bp=bp)
    assert_recovers(result, z0=-5200)
    assert abs(result.rod.C - 105) < 5
